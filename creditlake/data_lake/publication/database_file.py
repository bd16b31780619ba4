"""Bring the tables of the published database up to date with the published Parquet files."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path

import duckdb
import polars as pl

from creditlake import progress
from creditlake.config.workspace import read_text
from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.catalogue.table import Column, Table
from creditlake.data_lake.database import error_sentence, identifier, literal, user_select
from creditlake.data_lake.publication.contents import ByteRange, Fragmentation, TableFile
from creditlake.data_lake.publication.row_changes import RowChanges, key_columns, row_changes
from creditlake.data_lake.publication.row_groups import ROW_GROUP_ROWS
from creditlake.errors import ConfigError

LARGE_TABLE_ROWS = 50_000  # A smaller table is written whole, and so has the order of its Parquet file.
MAX_SMALL_ADDITIONS = 8

_STORAGE_VERSION = "v1.0.0"  # BI drivers often cannot open the files of the latest DuckDB
_STATEMENT_ROWS = 1_000_000  # Progress is reported after each statement.
# DuckDB tries every compression on every row group, unless a column names one. That is a quarter of its work.
_LABELS = (
    "run_id portfolio model from_model grade from_grade final_grade rating rating_best rating_worst sample decision "
    "status basis cause override_reason column_name method scenario"
)
_COMPRESSION = dict.fromkeys(_LABELS.split(), "dictionary") | dict.fromkeys(
    ["entity_id", "reason_1", "reason_2", "reason_3"], "fsst"
)


def attach_statement(file: Path, name: str) -> str:
    """Return the SQL that opens or creates a database in the format that is published."""
    return f"attach {literal(str(file))} as {name} (storage_version '{_STORAGE_VERSION}')"


class DatabaseFile:
    """Changes a database that no reader can see yet, in one transaction."""

    def __init__(self, db: duckdb.DuckDBPyConnection, path: Path, memory_bytes: int, *, log_writes: bool) -> None:
        self.db = db
        self.path = path
        self.memory_bytes = memory_bytes
        db.execute(f"set temp_directory = {literal(str(path.parent / 'spill'))}; set memory_limit = '{memory_bytes}B'")
        # DuckDB's own merging of row groups would write old rows again, so `_merge_small_additions` replaces it.
        db.execute("set max_vacuum_tasks = 0")
        if log_writes:
            db.execute("call enable_logging('FileSystem')")
        db.execute(f"{attach_statement(path, 'creditlake')}; use creditlake; begin")

    def rewrite(self, table: Table, file: TableFile) -> None:
        name = identifier(table.name)
        statements = [
            f"create or replace table {name} ({', '.join(map(_definition, table.columns))})",
            f"comment on table {name} is {literal(table.meaning)}",
            *(f"comment on column {name}.{identifier(c.name)} is {literal(c.meaning)}" for c in table.columns),
        ]
        self.db.execute("; ".join(statements))
        self._insert_spans(table, file, [range(file.row_count)])

    def update(self, table: Table, earlier: TableFile, present: TableFile, waste: Fragmentation) -> Fragmentation:
        """Turn the table's rows, which are those of `earlier`, into those of `present`."""
        changes = None
        if present.row_count >= LARGE_TABLE_ROWS:
            # Deleted rows keep their space until the table is rewritten.
            max_removed = present.row_count // 2 - waste.deleted_rows
            changes = row_changes(table, earlier, present, max_removed, self.memory_bytes // 4)
        if changes is None or not self._delete(table, changes):
            self.rewrite(table, present)
            return Fragmentation()

        additions = self._merge_small_additions(table, waste.small_additions)
        for rows in changes.added_rows:
            self._execute_on(rows, f"insert into {identifier(table.name)} from frame")
        self._insert_spans(table, present, changes.added_spans)
        progress.expect(changes.added_count - present.row_count)
        progress.advance(sum(map(len, changes.added_rows)))
        if changes.added_count:
            additions = [*additions, changes.added_count]
        return Fragmentation(
            deleted_rows=waste.deleted_rows + changes.removed_count,
            small_additions=additions if sum(additions) < ROW_GROUP_ROWS else [],
        )

    def _delete(self, table: Table, changes: RowChanges) -> bool:
        """Delete rows by key. Return False if that hit other rows than intended, because a key is not unique."""
        if not changes.removed_count:
            return True
        name = identifier(table.name)
        equals = "is not distinct from" if table.has_blank_keys else "="
        matches = " and ".join(f"{name}.{key} {equals} frame.{key}" for key in map(identifier, key_columns(table)))
        keys = pl.concat(changes.removed_keys)
        if not table.has_blank_keys and any(column.has_nulls() for column in keys):
            return False
        return self._execute_on(keys, f"delete from {name} using frame where {matches}") == keys.height

    def _merge_small_additions(self, table: Table, additions: list[int]) -> list[int]:
        """Each night's rows take a row group and a storage block of their own, until they are inserted together."""
        if len(additions) < MAX_SMALL_ADDITIONS:
            return additions
        name = identifier(table.name)
        [(first,)] = self.db.execute(f"select max(rowid) + 1 - {sum(additions)} from {name}").fetchall()
        if first is not None:
            self.db.execute(
                f"""create temporary table last_rows as from {name} where rowid >= {first};
                delete from {name} where rowid >= {first}; insert into {name} from last_rows; drop table last_rows"""
            )
        return [sum(additions)]

    def _insert_spans(self, table: Table, file: TableFile, spans: list[range]) -> None:
        # DuckDB would take brackets in a folder's name for a pattern, and a name such as portfolio=x for a column.
        source = f"read_parquet({literal(glob.escape(str(file.path)))}, hive_partitioning = false)"
        for span in _for_statements(spans):
            rows = f"from {source}"
            if len(span) < file.row_count:
                rows += f" where file_row_number between {span[0]} and {span[-1]}"
            self.db.execute(f"insert into {identifier(table.name)} {rows}")
            progress.advance(len(span))

    def _execute_on(self, frame: pl.DataFrame, statement: str) -> int:
        """Run a statement that reads the table `frame`, and return the number of rows that it changed."""
        self.db.register("frame", frame.to_arrow())
        [(count,)] = self.db.execute(statement).fetchall()
        self.db.unregister("frame")
        return int(count)

    def drop(self, table: str) -> None:
        self.db.execute(f"drop table {identifier(table)}")

    def create_view(self, sql_file: Path, parquet_file: Path) -> None:
        """Store the result of a workspace's SQL file as a real table, because readers of Parquet cannot see views."""
        name = sql_file.stem
        if name in TABLES or not re.fullmatch(r"[a-z_][a-z0-9_]*", name):
            raise ConfigError(
                f"The name of {sql_file} cannot be used as a table's name. Rename the file, using only lower-case "
                "letters, digits and _, and avoiding the names of creditlake's own tables."
            )
        self.db.execute("reset memory_limit")  # the user's own statements may need more memory
        try:
            user_select(self.db, read_text(sql_file), sql_file).create(identifier(name))
        except duckdb.Error as error:
            raise ConfigError(f"{sql_file} failed: {error_sentence(error)} Correct or remove the file.") from None
        self.db.execute(f"copy {identifier(name)} to {literal(str(parquet_file))} (compression zstd)")

    def close(self) -> None:
        self.db.execute("commit; checkpoint creditlake; use memory; detach creditlake")

    def written_ranges(self) -> list[ByteRange]:
        """Return the ranges of the closed file that DuckDB has written, according to its log."""
        writes = "select distinct pos, bytes from duckdb_logs_parsed('FileSystem') where op = 'WRITE' and path = ?"
        return sorted(self.db.execute(writes, [str(self.path)]).fetchall())


def _definition(column: Column) -> str:
    definition = f"{identifier(column.name)} {column.type}"
    if column.type == "VARCHAR" and column.name in _COMPRESSION:
        return f"{definition} using compression {_COMPRESSION[column.name]}"
    return definition


def _for_statements(spans: list[range]) -> Iterator[range]:
    """Join the spans that touch each other, and split those that are long."""
    joined: list[range] = []
    for span in spans:
        if joined and joined[-1].stop == span.start:
            span = range(joined.pop().start, span.stop)
        joined.append(span)
    for span in joined:
        yield from (span[start : start + _STATEMENT_ROWS] for start in range(0, len(span), _STATEMENT_ROWS))
