"""Build the published folder beside the old one, then swap the two in one step."""

import json
import os
import re
import shutil
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

import duckdb
import polars as pl

from creditlake.config.workspace import read_text
from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.database import complaint, connect, identifier, literal, user_select
from creditlake.data_lake.files import exchange
from creditlake.data_lake.journal import Run
from creditlake.data_lake.lake import DATABASE, Lake
from creditlake.data_lake.table import Table
from creditlake.errors import ConfigError

_STORAGE_VERSION = "v1.0.0"  # BI drivers lag behind DuckDB


def added_rows(run_id: str, portfolio: str, table: str) -> str:
    """Where a run keeps the rows that it adds to a table."""
    return f"runs/{run_id}/{portfolio}/{table}.parquet"


class Publication:
    def __init__(self, lake: Lake) -> None:
        self.lake = lake
        self._next = lake.root / ".publishing"
        self._previous = lake.root / ".previous"

    def recover(self) -> None:
        """Finish what a run that was killed during the swap left undone."""
        if self._previous.exists() and not self.lake.published.exists():
            self._previous.rename(self.lake.published)
        for folder in (self._next, self._previous):
            shutil.rmtree(folder, ignore_errors=True)

    def build(self, runs: list[Run], configured: Collection[str], views: list[Path]) -> None:
        self.recover()
        (self._next / "parquet").mkdir(parents=True)
        parts = _parts(runs, configured)
        with connect() as db:
            path = literal(str(self._next / DATABASE))
            db.execute(f"attach {path} as creditlake (storage_version '{_STORAGE_VERSION}'); use creditlake")
            for table in TABLES.values():
                frames = map(self.lake.frame, parts[table.name])
                _create(db, table, iter([_runs_table(runs)]) if table.name == "runs" else frames)
            for file in views:
                _create_view(db, file)
            for name in (*TABLES, *(file.stem for file in views)):
                target = literal(str(self._next / "parquet" / f"{name}.parquet"))
                db.execute(f"copy {identifier(name)} to {target} (format parquet, compression zstd)")
        (self._next / "publication.json").write_text(json.dumps({"run_id": runs[-1].run_id}))
        for path_on_disk in self._next.rglob("*.*"):
            with path_on_disk.open("rb+") as written:
                os.fsync(written.fileno())

    def swap(self) -> None:
        published = self.lake.published
        if not (published.exists() and exchange(self._next, published)):
            if published.exists():
                published.rename(self._previous)
            self._next.rename(published)
        self.recover()


def _parts(runs: list[Run], configured: Collection[str]) -> dict[str, list[str]]:
    """A table is all the rows that runs have added to it, and the current rows that were set last."""
    parts: dict[str, list[str]] = defaultdict(list)
    current: dict[str, dict[str, str]] = defaultdict(dict)
    for run in runs:
        for portfolio, result in run.results.items():
            for table in result.added:
                parts[table].append(added_rows(run.run_id, portfolio, table))
            if result.status == "completed":
                current[portfolio].clear()
            current[portfolio] |= result.tables
    for portfolio, tables in current.items():
        for table, part in tables.items():
            if portfolio in configured or not TABLES[table].follows_configuration:
                parts[table].append(part)
    return parts


def _runs_table(runs: list[Run]) -> pl.DataFrame:
    table = TABLES["runs"]
    names = set(table.schema)
    return table.conform(
        [
            run.model_dump(include=names)
            | result.model_dump(include=names)
            | {"portfolio": portfolio, "versions": json.dumps(run.versions)}
            for run in runs
            for portfolio, result in run.results.items()
        ]
    )


def _create(db: duckdb.DuckDBPyConnection, table: Table, frames: Iterator[pl.DataFrame]) -> None:
    name = identifier(table.name)
    columns = ", ".join(f"{identifier(column.name)} {column.type}" for column in table.columns)
    statements = [f"create table {name} ({columns})", f"comment on table {name} is {literal(table.meaning)}"]
    statements += [
        f"comment on column {name}.{identifier(column.name)} is {literal(column.meaning)}" for column in table.columns
    ]
    db.execute("begin; " + "; ".join(statements))
    for frame in frames:
        db.register("part", frame.to_arrow())
        db.execute(f"insert into {name} by name from part")  # by name: an older run may lack a column
        db.unregister("part")
    db.execute("commit")


def _create_view(db: duckdb.DuckDBPyConnection, file: Path) -> None:
    """A real table, because BI tools that read Parquet cannot see a view."""
    if file.stem in TABLES or not re.fullmatch(r"[a-z_][a-z0-9_]*", file.stem):
        raise ConfigError(
            f"{file} cannot name a table. Rename it with lower-case letters, digits and _, "
            "and not after a table of creditlake's own."
        )
    try:
        user_select(db, read_text(file), file).create(identifier(file.stem))
    except duckdb.Error as error:
        raise ConfigError(f"{file} failed: {complaint(error)}. Mend or remove the file.") from None
