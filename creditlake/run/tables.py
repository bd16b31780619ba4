"""Write one portfolio's rows of the published tables into the lake."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from creditlake.data_lake.atomic_files import parquet_bytes, write_atomically
from creditlake.data_lake.catalogue.table import Rows, Table
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.parts import LoadedPart, Part, StoredPart
from creditlake.data_lake.publication import added_rows_file
from creditlake.run.context import PortfolioRun

TableRows = dict[Table, Rows]
CurrentRows = Mapping[Table, Rows | Part]  # A stored part holds the rows as `replace_rows` has written them.

_LARGE_TABLE_ROWS = 100_000


@dataclass(frozen=True)
class TableStore:
    """Writes the tables that a stage has declared, and refuses any other.

    A table is either a record, to which runs append rows, or a snapshot, whose rows a later run replaces. Each
    writing method returns the name of the file in the lake.
    """

    lake: Lake
    portfolio: str
    run_id: str
    declared: Collection[Table]

    @classmethod
    def of(cls, run: PortfolioRun, declared: Collection[Table]) -> Self:
        return cls(run.lake, run.name, run.run_id, declared)

    def conform(self, table: Table, rows: Rows, **constants: Any) -> pl.DataFrame:
        """Return the rows as they are stored. Rows that name no run get this run's id."""
        self._require_declared(table)
        frame = table.conform(rows, portfolio=self.portfolio, **constants)
        return frame.with_columns(pl.col("run_id").fill_null(self.run_id))

    def append_rows(self, table: Table, rows: Rows, *, partition: int | None = None, **constants: Any) -> str:
        """Add rows permanently. A run may do so once for each table and partition."""
        stem = table.name if partition is None else f"{table.name}.{partition:05d}"
        part = added_rows_file(self.run_id, self.portfolio, stem)
        if len(rows):
            write_atomically(self.lake.root / part, parquet_bytes(self.conform(table, rows, **constants)))
        return part

    def replace_rows(self, table: Table, rows: Rows) -> str:
        """Store the table's current rows. They are published once the state's `tables` name the file."""
        return self.lake.store(f"runs/current/{self.portfolio}/{table.name}", self.conform(table, rows))

    def replace_current_rows(self, table: Table, rows: Rows | Part, earlier_part: str | None) -> str | None:
        """Like `replace_rows`, but keep the earlier file if only the run's id would differ. No rows need no file."""
        if isinstance(rows, StoredPart):
            self._require_declared(table)
            return self.lake.store_index(f"runs/current/{self.portfolio}/{table.name}", list(rows.files))
        rows = rows.read() if isinstance(rows, LoadedPart) else rows
        if not len(rows):
            return None
        frame = self.conform(table, rows)
        if earlier_part and self._holds_same_rows(earlier_part, frame):
            return earlier_part
        return self.replace_rows(table, frame)

    def _require_declared(self, table: Table) -> None:
        if table not in self.declared:
            raise ValueError(f"the stage does not declare that it writes {table.name}")

    def _holds_same_rows(self, part: str, frame: pl.DataFrame) -> bool:
        if self.lake.row_count(part) != frame.height or self.lake.columns(part) != frame.columns:
            return False
        names = frame.drop("run_id").columns
        # A large table is compared one column at a time, so that reading stops at the first difference.
        groups = [[name] for name in names] if frame.height > _LARGE_TABLE_ROWS else [names]
        return all(self.lake.read_frame(part, group).equals(frame.select(group)) for group in groups)
