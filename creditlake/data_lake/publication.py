"""Publish the tables: build a new `published` folder beside the old one, then swap the two atomically.

A table is assembled from parts. A part is a Parquet file of rows that one run stored for one portfolio.
"""

import hashlib
import os
import re
import shutil
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

import duckdb
import polars as pl
from pydantic import BaseModel

from creditlake import progress
from creditlake.config.workspace import read_text
from creditlake.data_lake import parquet
from creditlake.data_lake.atomic_files import exchange, write_atomically
from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.database import connect, error_sentence, identifier, literal, user_select
from creditlake.data_lake.journal import Run
from creditlake.data_lake.journal_tables import FROM_JOURNAL
from creditlake.data_lake.lake import DATABASE, Lake, naming_damaged_file
from creditlake.errors import ConfigError

_STORAGE_VERSION = "v1.0.0"  # BI drivers often cannot open the files of the latest DuckDB
_CONTENTS_FILE = "publication.json"
_CATALOGUE_HASH = hashlib.sha256(repr(TABLES).encode()).hexdigest()[:16]
_SMALL_PART_BYTES = 1 << 20
_BATCH_ROWS = 500_000
_LARGE_BATCH_ROWS = _BATCH_ROWS // 10


def added_rows_file(run_id: str, portfolio: str, table: str) -> str:
    """Return the name, in the lake, of the file in which a run stores the rows that it adds to a table."""
    return f"runs/{run_id}/{portfolio}/{table}.parquet"


def attach_statement(file: Path, name: str) -> str:
    """Return the SQL that opens or creates a database in the format that is published."""
    return f"attach {literal(str(file))} as {name} (storage_version '{_STORAGE_VERSION}')"


class Contents(BaseModel):
    """What a publication was built from. The next publication uses this to write only what has changed."""

    run_id: str  # the latest run that is included
    started_at: datetime  # when that run started, which distinguishes it from a run of another lake
    catalogue: str = _CATALOGUE_HASH
    parts: dict[str, list[str]]  # by table
    views: list[str] = []  # the tables that come from the workspace's sql/views folder
    files: dict[str, list[int]] = {}  # each published file's size and modification time

    def added_since(self, earlier: "Contents | None", table: str) -> list[str] | None:
        """Return the parts appended to the table since `earlier`, or None if the whole table must be rewritten."""
        if earlier is None or table not in earlier.parts:
            return None
        earlier_parts = earlier.parts[table]
        parts = self.parts[table]
        if parts[: len(earlier_parts)] != earlier_parts:
            return None
        return parts[len(earlier_parts) :]


def batches(lake: Lake, parts: list[str]) -> Iterator[pl.DataFrame]:
    """Yield the parts' rows in order. Consecutive small parts form one batch, and a large part is split in several."""
    small_parts: list[str] = []
    for part in parts:
        path = lake.root / part
        size_bytes, _ = _size_and_time(path)
        if size_bytes < _SMALL_PART_BYTES:
            small_parts.append(part)
            continue
        if small_parts:
            yield lake.scan(small_parts)
            small_parts = []
        with naming_damaged_file(path):
            yield from pl.scan_parquet(path, glob=False).collect_batches(chunk_size=_BATCH_ROWS)
    if small_parts:
        yield lake.scan(small_parts)


def _size_and_time(file: Path) -> list[int]:
    """Return the file's size and modification time, or zeros if it does not exist."""
    if not file.exists():
        return [0, 0]
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]


def link_or_copy(source: Path | str, destination: Path | str) -> None:
    try:
        os.link(source, destination)
    except OSError:
        shutil.copyfile(source, destination)


class Publication:
    """Builds and replaces a lake's `published` folder. Call `build`, commit the run, and then call `swap`."""

    def __init__(self, lake: Lake) -> None:
        self.lake = lake
        self.new_folder = lake.root / ".publishing"
        self._old_folder = lake.root / ".previous"

    def recover(self) -> None:
        """Restore the last publication if a run was killed during the swap, and delete the temporary folders."""
        if self._old_folder.exists() and not self.lake.published.exists():
            self._old_folder.rename(self.lake.published)
        for folder in (self.new_folder, self._old_folder):
            shutil.rmtree(folder, ignore_errors=True)

    def build(self, runs: list[Run], configured: Collection[str], views: list[Path]) -> Path:
        """Build a publication in a temporary folder, and return that folder.

        `configured` names the portfolios in creditlake.toml, and `views` are the workspace's SQL files that define
        further tables. Whatever has not changed is reused from the last publication.
        """
        self.recover()
        (self.new_folder / "parquet").mkdir(parents=True)
        latest_run = runs[-1]
        contents = Contents(
            run_id=latest_run.run_id,
            started_at=latest_run.started_at,
            parts={
                table: [file for part in parts for file in self.lake.members(part)]
                for table, parts in parts_of(runs, configured).items()
            },
            views=[file.stem for file in views],
        )
        # Listing the run's id as the part of a table from the journal makes each run rewrite that table.
        contents.parts |= {name: [latest_run.run_id] for name in FROM_JOURNAL}

        earlier = self._reusable_contents(runs)
        if earlier:
            shutil.copyfile(self.lake.database, self.new_folder / DATABASE)
        with connect() as db:
            self._fill_database(db, runs, contents, earlier, views)
            with ThreadPoolExecutor(max_workers=2) as pool:
                list(pool.map(partial(self._write_parquet, db, contents, earlier), (*TABLES, *contents.views)))

        for file in (self.new_folder / DATABASE, *(self.new_folder / "parquet").iterdir()):
            contents.files[file.relative_to(self.new_folder).as_posix()] = _size_and_time(file)
            if file.stat().st_nlink == 1:  # a file linked from the last publication is already on disk
                with file.open("rb+") as written:
                    os.fsync(written.fileno())
        write_atomically(self.new_folder / _CONTENTS_FILE, contents.model_dump_json())
        return self.new_folder

    def _fill_database(
        self,
        db: duckdb.DuckDBPyConnection,
        runs: list[Run],
        contents: Contents,
        earlier: Contents | None,
        views: list[Path],
    ) -> None:
        db.execute(f"set temp_directory = {literal(str(self.new_folder / 'spill'))}; set memory_limit = '1GB'")
        # The rows of each run fill a storage block of their own until DuckDB merges them. Merging rewrites the rows,
        # so each run is allowed only one merge.
        db.execute(f"set max_vacuum_tasks = {1 if earlier else 0}")
        db.execute(f"{attach_statement(self.new_folder / DATABASE, 'creditlake')}; use creditlake; begin")
        if earlier:
            for name in earlier.views:
                db.execute(f"drop table {identifier(name)}")
        new_parts = {name: contents.added_since(earlier, name) for name in TABLES}
        to_insert = {name: contents.parts[name] if parts is None else parts for name, parts in new_parts.items()}
        stored = [part for name, parts in to_insert.items() if name not in FROM_JOURNAL for part in parts]
        progress.expect(sum(map(self.lake.row_count, stored)))
        for name, table in TABLES.items():
            if new_parts[name] is None:
                _create_table(db, table)
            from_journal = FROM_JOURNAL.get(name)
            _insert(db, table, [from_journal(runs)] if from_journal else batches(self.lake, to_insert[name]))
        if views:
            db.execute("reset memory_limit")  # the user's own statements may need more memory
        for file in views:
            _create_view(db, file)
        db.execute("commit")

    def _write_parquet(
        self, db: duckdb.DuckDBPyConnection, contents: Contents, earlier: Contents | None, table: str
    ) -> None:
        """Write one table's Parquet file, in the cheapest way that applies."""
        name = f"parquet/{table}.parquet"
        file = self.new_folder / name
        earlier_file = self.lake.published / name
        new_parts = None
        if earlier and earlier.files.get(name) == _size_and_time(earlier_file):
            new_parts = contents.added_since(earlier, table)
        parts = contents.parts[table] if table in TABLES and table not in FROM_JOURNAL else []

        if new_parts == []:  # the table has not changed
            link_or_copy(earlier_file, file)
        elif len(parts) == 1 and self.lake.columns(parts[0]) == list(TABLES[table].schema):
            shutil.copyfile(self.lake.root / parts[0], file)
        else:
            with db.cursor().execute("use creditlake") as cursor:
                if table in TABLES:
                    parquet.export(cursor, table, file, earlier=earlier_file if new_parts else None)
                else:  # a user's view may have types that only DuckDB can write
                    cursor.execute(f"copy {identifier(table)} to {literal(str(file))} (compression zstd)")

    def contents(self) -> Contents | None:
        """Return the contents of the current publication, or None if there is none or they cannot be read."""
        try:
            return Contents.model_validate_json((self.lake.published / _CONTENTS_FILE).read_bytes())
        except (OSError, ValueError):
            return None

    def _reusable_contents(self, runs: list[Run]) -> Contents | None:
        """Return the contents of the last publication, if the new one can be built on it.

        It must have the same catalogue of tables and come from this lake, and its database must be unchanged.
        """
        earlier = self.contents()
        if earlier is None or earlier.catalogue != _CATALOGUE_HASH:
            return None
        if (earlier.run_id, earlier.started_at) not in [(run.run_id, run.started_at) for run in runs]:
            return None
        if earlier.files.get(DATABASE) != _size_and_time(self.lake.database):
            return None
        return earlier

    def swap(self) -> None:
        """Replace the published folder by the one that `build` made, atomically where the system allows that."""
        published = self.lake.published
        if not published.exists():
            self.new_folder.rename(published)
        elif not exchange(self.new_folder, published):
            published.rename(self._old_folder)
            self.new_folder.rename(published)
        self.recover()


def parts_of(runs: list[Run], configured: Collection[str]) -> dict[str, list[str]]:
    """Return the parts of each table: all that runs have appended to it, then each portfolio's current rows.

    `configured` names the portfolios in creditlake.toml. Other portfolios lose their current rows in the tables that
    follow the configuration.
    """
    parts: dict[str, list[str]] = {name: [] for name in TABLES}
    current_parts: dict[str, dict[str, str]] = defaultdict(dict)  # by portfolio and table
    for run in runs:
        for portfolio, result in run.results.items():
            for file_stem in result.added:
                table = file_stem.partition(".")[0]
                parts[table].append(added_rows_file(run.run_id, portfolio, file_stem))
            # A completed run replaces all current rows. A failed run replaces only the tables that it lists.
            if result.status == "completed":
                current_parts[portfolio].clear()
            current_parts[portfolio].update(result.tables)
    for portfolio, tables in current_parts.items():
        for table, part in tables.items():
            if portfolio in configured or not TABLES[table].follows_configuration:
                parts[table].append(part)
    return parts


def _create_table(db: duckdb.DuckDBPyConnection, table: Table) -> None:
    name = identifier(table.name)
    columns = ", ".join(f"{identifier(column.name)} {column.type}" for column in table.columns)
    statements = [f"create or replace table {name} ({columns})", f"comment on table {name} is {literal(table.meaning)}"]
    statements += [
        f"comment on column {name}.{identifier(column.name)} is {literal(column.meaning)}" for column in table.columns
    ]
    db.execute("; ".join(statements))


def _insert(db: duckdb.DuckDBPyConnection, table: Table, frames: Iterable[pl.DataFrame]) -> None:
    for frame in frames:
        db.register("part", frame.to_arrow())
        # Columns are matched by name, because a part from an older run may lack one.
        db.execute(f"insert into {identifier(table.name)} by name from part")
        db.unregister("part")
        progress.advance(frame.height)
        if frame.height > _LARGE_BATCH_ROWS:
            # A transaction keeps every frame that it has read in memory until it is committed.
            db.execute("commit; begin")


def _create_view(db: duckdb.DuckDBPyConnection, file: Path) -> None:
    """Store the result of a workspace's SQL file as a real table, because tools that read Parquet cannot see views."""
    if file.stem in TABLES or not re.fullmatch(r"[a-z_][a-z0-9_]*", file.stem):
        raise ConfigError(
            f"The name of {file} cannot be used as a table's name. Rename the file, using only lower-case letters, "
            "digits and _, and avoiding the names of creditlake's own tables."
        )
    try:
        user_select(db, read_text(file), file).create(identifier(file.stem))
    except duckdb.Error as error:
        raise ConfigError(f"{file} failed: {error_sentence(error)} Correct or remove the file.") from None
