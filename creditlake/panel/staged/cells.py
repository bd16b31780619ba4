"""Read stored cells a few columns at a time, because a cell takes much more memory as text than as a number."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import polars as pl

from creditlake.columns import LINE, READ_FROM
from creditlake.config.memory import MemoryBudget
from creditlake.data_lake.lake import Lake
from creditlake.run.parallel import parallel_map
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.numbers import NeedsOtherColumnsError

Result = TypeVar("Result")

_THREADS = 2
_BYTES_PER_CELL = 64  # while it is converted


class Selection(NamedTuple):
    """Some of the rows of one batch."""

    parts: list[str]
    is_chosen: pl.Series  # for each row of the batch


@dataclass(frozen=True)
class StoredCells:
    """Some rows of a file, which stay on disk until their columns are asked for."""

    lake: Lake
    selections: list[Selection]
    header: Cells  # without rows; its columns may be spelt differently from the stored ones
    stored_names: list[str]  # in the same order

    @classmethod
    def of(cls, lake: Lake, selections: list[Selection], file: Cells) -> Self:
        """`file` gives the name and the number style."""
        schema = {name: dtype for parts, _ in selections for name, dtype in lake.schema(parts[0]).items()}
        return cls(lake, selections, replace(file, frame=pl.DataFrame(schema=schema)), list(schema))

    @property
    def height(self) -> int:
        return sum(int(is_chosen.sum()) for _, is_chosen in self.selections)

    def renamed(self, rename: Callable[[Cells], Cells]) -> Self:
        return replace(self, header=rename(self.header))

    def read(self, names: Collection[str] | None = None) -> Cells:
        """Return these columns or else all, and always those that say where a row comes from."""
        columns = self._columns(self.header.frame.columns if names is None else [*names, LINE, READ_FROM])
        frames = []
        for parts, is_chosen in self.selections:
            # The batches of a file may differ in the columns that have no name.
            present = set(self.lake.columns(parts[0]) if len(self.selections) > 1 else columns)
            frame = self.lake.scan(parts, columns=[name for name in columns if name in present])
            frames.append(frame if is_chosen.all() else frame.filter(is_chosen))
        frame = pl.concat([pl.DataFrame(schema=self._schema(columns)), *frames], how="diagonal")
        return replace(self.header, frame=frame.rename(columns))

    def read_rows(self, names: Collection[str], positions: pl.Series) -> pl.DataFrame:
        """Return these columns of the rows at ascending positions. The cells must be those of one batch."""
        [(parts, is_chosen)] = self.selections
        columns = self._columns(names)
        rows = is_chosen.arg_true().gather(positions)
        frames = [pl.DataFrame(schema=self._schema(columns))]
        for part, start, stop in self._spans(parts):
            if len(own := rows.filter(rows.is_between(start, stop, closed="left"))):
                frames.append(self.lake.read_frame(part, list(columns))[own - start])
        return pl.concat(frames).rename(columns)

    def _spans(self, parts: list[str]) -> Iterator[tuple[str, int, int]]:
        start = 0
        for part in parts:
            stop = start + self.lake.row_count(part)
            yield part, start, stop
            start = stop

    def _columns(self, names: Collection[str]) -> dict[str, str]:
        """Those of the names that the file has, by their stored names."""
        wanted = set(names)
        pairs = zip(self.stored_names, self.header.frame.columns, strict=True)
        return {stored: name for stored, name in pairs if name in wanted}

    def _schema(self, columns: dict[str, str]) -> dict[str, pl.DataType]:
        schema = self.header.frame.schema
        return {stored: schema[name] for stored, name in columns.items()}


def in_column_groups(
    work: Callable[[list[str]], Result], names: list[str], shape: tuple[int, int], memory: MemoryBudget
) -> list[Result] | None:
    """Apply `work` to the names, a few at a time. `shape` has the rows and the columns of the whole table.

    The result is None if the table should be read whole: because it is small, or because only its other columns show
    the decimal mark of one of them.
    """
    rows, columns = shape
    columns_in_budget = memory.buffer_bytes // (_BYTES_PER_CELL * max(rows, 1))
    if columns <= columns_in_budget:
        return None
    threads = _THREADS if columns_in_budget >= _THREADS else 1
    size = max(1, columns_in_budget // threads)
    groups = [names[start : start + size] for start in range(0, len(names), size)]
    try:
        return list(parallel_map(work, groups, None, local_threads=threads))
    except NeedsOtherColumnsError:
        return None
