"""Write the files of a new publication, reusing whatever has not changed since the last one."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from creditlake import progress
from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.database import connect
from creditlake.data_lake.journal import Run
from creditlake.data_lake.lake import DATABASE, Lake
from creditlake.data_lake.publication.contents import (
    ByteRange,
    Contents,
    Difference,
    Fragmentation,
    TableFile,
    parquet_name,
    size_and_time,
)
from creditlake.data_lake.publication.database_file import DatabaseFile
from creditlake.data_lake.publication.journal_tables import FROM_JOURNAL
from creditlake.data_lake.publication.parquet_file import ParquetPlan, write_frame
from creditlake.data_lake.publication.parts import batches
from creditlake.data_lake.publication.spares import Spares, link_or_copy


@dataclass
class Builder:
    """Fills `folder` with the tables whose parts `contents` lists, and completes `contents` with how it did that."""

    lake: Lake
    folder: Path
    contents: Contents
    earlier: Contents | None  # of the last publication, if its database can be built on
    memory_bytes: int

    def write(self, runs: list[Run], views: list[Path]) -> None:
        files = {
            name: write_frame(TABLES[name], rows_of(runs), self.folder / parquet_name(name))
            for name, rows_of in FROM_JOURNAL.items()
        }
        for name in TABLES:
            if name not in FROM_JOURNAL and not self._keep_table(name):
                files[name] = self._write_parquet(name)
        with ThreadPoolExecutor(max_workers=1) as pool:
            # The disk takes the Parquet files while the processors fill the database from them.
            flushed = pool.map(_flush, [file.path for file in files.values()])
            try:
                self._write_database(files, views)
            except (duckdb.Error, pl.exceptions.PolarsError):
                self._name_damaged_part(files)
                raise
            list(flushed)
        for name in (DATABASE, *map(parquet_name, self.contents.views)):
            _flush(self.folder / name)
        names = (DATABASE, *map(parquet_name, (*TABLES, *self.contents.views)))
        self.contents.files = {name: size_and_time(self.folder / name) for name in names}

    def _earlier_file(self, table: str) -> TableFile | None:
        """Return the table's file in the last publication, unless someone has changed or deleted it."""
        name = parquet_name(table)
        path = self.lake.published / name
        if self.earlier and table in self.earlier.layouts and self.earlier.files.get(name) == size_and_time(path):
            return TableFile(path, self.earlier.parts[table], self.earlier.layouts[table])
        return None

    def _keep_table(self, table: str) -> bool:
        """Take over a table whose parts have not changed, and return whether it is one."""
        file = self._earlier_file(table)
        if self.earlier is None or file is None or file.parts != self.contents.parts[table]:
            return False
        name = parquet_name(table)
        link_or_copy(file.path, self.folder / name)
        if (self.folder / name).stat().st_nlink == 1:
            _flush(self.folder / name)
        self.contents.layouts[table] = file.layout
        if table in self.earlier.fragmentation:
            self.contents.fragmentation[table] = self.earlier.fragmentation[table]
        if name in self.earlier.differences:
            self.contents.differences[name] = self.earlier.differences[name]
        return True

    def _write_parquet(self, table: str) -> TableFile:
        name = parquet_name(table)
        plan = ParquetPlan(self.lake, TABLES[table], self.contents.parts[table], self._earlier_file(table))
        wants_spare = plan.kept_bytes > 0 and self._copy_published(name, plan.kept_bytes)
        file = plan.write(self.folder / name)
        self.contents.layouts[table] = file.layout
        if wants_spare:
            self._record_difference(name, [(plan.kept_bytes, file.path.stat().st_size - plan.kept_bytes)])
        return file

    def _write_database(self, files: dict[str, TableFile], views: list[Path]) -> None:
        wants_spare = self.earlier is not None and self._copy_published(DATABASE, self.earlier.files[DATABASE][0])
        progress.expect(sum(file.row_count for file in files.values()))
        with connect() as db:
            database = DatabaseFile(db, self.folder / DATABASE, self.memory_bytes, log_writes=wants_spare)
            for view in self.earlier.views if self.earlier else []:
                database.drop(view)
            for name, file in files.items():
                if self.earlier and (earlier_file := self._earlier_file(name)):
                    waste = self.earlier.fragmentation.get(name, Fragmentation())
                    self.contents.fragmentation[name] = database.update(TABLES[name], earlier_file, file, waste)
                else:
                    database.rewrite(TABLES[name], file)
            for sql_file in views:
                database.create_view(sql_file, self.folder / parquet_name(sql_file.stem))
            database.close()
            if wants_spare:
                self._record_difference(DATABASE, database.written_ranges())

    def _copy_published(self, name: str, length: int) -> bool:
        assert self.earlier is not None
        return Spares(self.lake).copy_published(self.earlier, name, self.folder / name, length)

    def _record_difference(self, name: str, ranges: list[ByteRange]) -> None:
        assert self.earlier is not None
        self.contents.differences[name] = Difference(earlier_file=self.earlier.files[name], ranges=ranges)

    def _name_damaged_part(self, files: dict[str, TableFile]) -> None:
        """A large part is copied unread, so its damage shows only later. Reading it raises an error that names it."""
        for file in files.values():
            for _ in batches(self.lake, file.parts):
                pass


def _flush(file: Path) -> None:
    with file.open("rb+") as written:
        os.fsync(written.fileno())
