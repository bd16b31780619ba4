"""A part is a set of rows that is read as one: from files of the lake or, in a small portfolio, from memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from creditlake.data_lake.lake import Lake


@dataclass(frozen=True)
class StoredPart:
    lake: Lake
    files: tuple[str, ...]

    @property
    def schema(self) -> pl.Schema:
        return self.lake.schema(self.files[0])

    @property
    def height(self) -> int:
        return sum(map(self.lake.row_count, self.files))

    def read(self, columns: Sequence[str] | None = None, where: pl.Expr | bool = True) -> pl.DataFrame:
        return self.lake.scan(list(self.files), where, None if columns is None else list(columns))

    def pieces(self) -> Iterator["StoredPart"]:
        """Each file as a part of its own."""
        return (StoredPart(self.lake, (file,)) for file in self.files)


@dataclass(frozen=True, eq=False)
class LoadedPart:
    frame: pl.DataFrame

    @property
    def schema(self) -> pl.Schema:
        return self.frame.schema

    @property
    def height(self) -> int:
        return self.frame.height

    def read(self, columns: Sequence[str] | None = None, where: pl.Expr | bool = True) -> pl.DataFrame:
        rows = self.frame if where is True else self.frame.filter(where)
        return rows if columns is None else rows.select(rows[name] for name in columns)

    def pieces(self) -> Iterator["LoadedPart"]:
        yield self


Part = StoredPart | LoadedPart
