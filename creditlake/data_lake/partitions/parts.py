"""A part is a set of rows that is read as one: from files of the lake or, in a small portfolio, from memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from creditlake.data_lake.lake import Lake


@dataclass(frozen=True)
class StoredPart:
    lake: Lake = field(compare=False)
    files: tuple[str, ...]

    @property
    def schema(self) -> pl.Schema:
        return self.lake.schema(self.files[0])

    def read(self, columns: Sequence[str] | None = None, where: pl.Expr | bool = True) -> pl.DataFrame:
        if where is True and len(self.files) == 1:  # This needs no query plan, and so is faster.
            rows = self.lake.read_frame(self.files[0], None if columns is None else list(columns))
            return rows if columns is None else pl.DataFrame([rows[name] for name in columns])
        return self.lake.scan(list(self.files), where, None if columns is None else list(columns))

    def pieces(self) -> Iterator["StoredPart"]:
        """Each file as a part of its own."""
        return (StoredPart(self.lake, (file,)) for file in self.files)


@dataclass(frozen=True, eq=False)
class LoadedPart:
    frames: tuple[pl.DataFrame, ...]

    @property
    def schema(self) -> pl.Schema:
        return self.frames[0].schema

    def read(self, columns: Sequence[str] | None = None, where: pl.Expr | bool = True) -> pl.DataFrame:
        rows = pl.concat(self.frames, how="diagonal") if len(self.frames) > 1 else self.frames[0]
        rows = rows if where is True else rows.filter(where)
        return rows if columns is None else pl.DataFrame([rows[name] for name in columns])

    def pieces(self) -> Iterator["LoadedPart"]:
        return (LoadedPart((frame,)) for frame in self.frames)


Part = StoredPart | LoadedPart
