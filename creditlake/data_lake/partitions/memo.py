"""Call a function on each chunk or partition. In a large portfolio, a run remembers the results for later runs.

The function must depend on its arguments alone, and these should be no more than it needs. Its result is then used
again for as long as they stay the same. This is what makes a night's cost follow what is new, and why the tables equal
those of a rebuild. creditlake.run.stored_memo has the class that remembers.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import polars as pl

from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.partitions.parts import LoadedPart, Part, StoredPart

Item = TypeVar("Item")
Value = TypeVar("Value")

# A function yields frames under a name, or as rows of a published table. Several frames may have one name.
Outputs = Iterable[tuple[str | Table, pl.DataFrame]]
Results = dict[str, Part]  # by that name


class Memo:
    """This class remembers nothing, and keeps results in memory."""

    def map(
        self, function: Callable[..., Outputs], calls: Iterable[Sequence[Any]], *, local_threads: int = 2
    ) -> list[Results]:
        """The function's results for each list of arguments."""
        return [self.remember(function, arguments, function(*arguments)) for arguments in calls]

    def call(self, function: Callable[..., Outputs], *arguments: Any) -> Results:
        return self.map(function, [arguments])[0]

    def recall(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Results | None:
        """With `remember`, this is for results that are cheaper to compute together than one at a time."""
        return None

    def remember(self, function: Callable[..., Any], arguments: Sequence[Any], outputs: Outputs) -> Results:
        frames = defaultdict(list)
        for name, rows in outputs:
            frames[name_of(name)].append(rows)
        return {name: LoadedPart(tuple(rows)) for name, rows in frames.items()}

    def parallel_map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
        """For work whose results are not remembered."""
        return map(function, items)


def name_of(output: str | Table) -> str:
    return output.name if isinstance(output, Table) else output


def parts_named(results: Iterable[Results], output: str | Table) -> list[Part]:
    return [result[name_of(output)] for result in results if name_of(output) in result]


def table_part(results: Iterable[Results], table: Table) -> Part:
    """The rows that all the calls gave for a published table, without reading those that are stored."""
    parts = parts_named(results, table)
    stored = [part for part in parts if isinstance(part, StoredPart)]
    if stored:
        return StoredPart(stored[0].lake, tuple(file for part in stored for file in part.files))
    return LoadedPart(tuple(part.read() for part in parts) or (table.empty(),))


def gathered(results: Iterable[Results], output: str | Table) -> pl.DataFrame:
    """The rows that all the calls gave under this name. At least one call must have given that name."""
    return pl.concat((part.read() for part in parts_named(results, output)), how="diagonal")
