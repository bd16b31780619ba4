"""Store and read files in a workspace's data_lake folder. Recorded paths are relative, so the lake can be moved."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import polars as pl
from filelock import FileLock, Timeout

from creditlake.config.workspace import LAKE_FOLDER
from creditlake.data_lake.atomic_files import read_parquet, scan_parquet, write_atomically, write_parquet
from creditlake.errors import LakeError

FORMAT_VERSION = 2
# An index is a JSON file whose key "files" lists other files. It stands for their rows, in that order.
INDEX_SUFFIX = ".index"
DATABASE = "creditlake.duckdb"
_FILE_NAME_HASH_DIGITS = 24


class Lake:
    """A workspace's data lake. In its methods, a file's `name` is its path relative to the lake's root."""

    def __init__(self, workspace: Path) -> None:
        self.root = workspace.resolve() / LAKE_FOLDER
        self.runs = self.root / "runs"
        self.models = self.root / "models"
        self.published = self.root / "published"
        self.database = self.published / DATABASE
        self._marker = self.root / "lake.json"

    def check_format(self) -> int | None:
        """Return the lake's format, or None for a new lake. Raise LakeError if it is too new or cannot be told."""
        if not self._marker.exists():
            return None
        try:
            version = int(json.loads(self._marker.read_bytes())["format_version"])
        except (ValueError, KeyError, TypeError):
            raise LakeError(f"{self._marker} is damaged. Restore it from a backup.") from None
        if version > FORMAT_VERSION:
            raise LakeError(
                f"{self.root} is in format {version}, and this creditlake reads up to format "
                f"{FORMAT_VERSION}. Upgrade creditlake."
            )
        return version

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Lock the lake for one run, creating it if necessary. Raise LakeError if another run has the lock.

        The operating system releases the lock when the process ends, even if it is killed.
        """
        self.check_format()
        self.root.mkdir(exist_ok=True)
        # The lock is re-entrant, because the command line takes it before starting a server, and the flow again.
        lock = FileLock(self.root / "run.lock", timeout=0, is_singleton=True)
        try:
            lock.acquire()
        except Timeout:
            raise LakeError(f"Another run is using {self.root}. Run again when it has finished.") from None
        try:
            # Every file of format 1 is valid in format 2, so this one atomic write is the whole migration. It comes
            # first, so that an earlier release never meets a file that it cannot read.
            if self.check_format() != FORMAT_VERSION:
                write_atomically(self._marker, json.dumps({"format_version": FORMAT_VERSION}))
            yield
        finally:
            lock.release()

    def raw(self, sha256: str) -> Path:
        """Return the path of the raw input that has this hash."""
        return self.root / "raw" / sha256[:2] / sha256

    def store_raw(self, source: Path | bytes) -> str:
        """Copy an input unchanged into the lake, and return its SHA-256 hash.

        The hash is computed from the copy, because the copy is what is read later.
        """
        with self._temporary_file() as temporary:
            if isinstance(source, bytes):
                temporary.write_bytes(source)
            else:
                shutil.copyfile(source, temporary)
            sha256 = _sha256_of(temporary)
            # Any earlier copy is replaced, in case it has been damaged.
            _sync_and_move(temporary, self.raw(sha256))
        return sha256

    @contextmanager
    def _temporary_file(self) -> Iterator[Path]:
        file = self.root / f".{uuid4().hex}.partial"
        try:
            yield file
        finally:
            file.unlink(missing_ok=True)

    def verified_raw(self, sha256: str) -> Path:
        """Return a raw input's path. Raise LakeError if it is missing or no longer matches its hash."""
        path = self.raw(sha256)
        with naming_damaged_file(path):
            if _sha256_of(path) != sha256:
                raise ValueError("the content does not match its hash")
        return path

    def read_raw(self, sha256: str) -> bytes:
        return self.verified_raw(sha256).read_bytes()

    def is_intact(self, name: str, trusted_before: float = 0) -> bool:
        """Return whether a stored file exists and matches the hash in its name.

        A file that was last changed before the POSIX time `trusted_before` counts as intact without being read.
        """
        try:
            # Each run asks this of every file, and making a Path costs more than the answer.
            if os.stat(f"{self.root}/{name}").st_ctime < trusted_before:  # noqa: PTH116
                return True
            path = self.root / name
            return _sha256_of(path).startswith(path.stem)
        except OSError:
            return False

    def store(
        self, folder: str, content: pl.DataFrame | str, text_suffix: str = ".json", *, compact: bool = False
    ) -> str:
        """Store a frame as Parquet, or a JSON text, in `folder`, and return the file's name.

        The file is named after the hash of its content, so that a run with no new data adds no files.
        With `compact`, a large frame of numbers takes a little longer to write, and about half the space.
        """
        with self._temporary_file() as temporary:
            if isinstance(content, str):
                suffix = text_suffix
                temporary.write_bytes(content.encode())
            else:
                suffix = ".parquet"
                write_parquet(content, temporary, quickly=folder.startswith(("clean/", "cache/")), compact=compact)
            name = f"{folder}/{_sha256_of(temporary)[:_FILE_NAME_HASH_DIGITS]}{suffix}"
            if not self.is_intact(name):
                _sync_and_move(temporary, self.root / name)
        return name

    def store_index(self, folder: str, files: list[str]) -> str:
        """Return one name that stands for the rows of these Parquet files. Every method that reads rows takes it."""
        return files[0] if len(files) == 1 else self.store(folder, json.dumps({"files": files}), INDEX_SUFFIX)

    def members(self, name: str) -> list[str]:
        """Return the files that an index lists, or else the file itself."""
        if not name.endswith(INDEX_SUFFIX):
            return [name]
        with naming_damaged_file(self.root / name):
            return list(json.loads(self.text(name)).get("files", []))

    def with_members(self, names: Iterable[str]) -> set[str]:
        """Return the names, and those of the files that the whole indexes among them list."""
        names = set(names)
        indexes = [name for name in names if name.endswith(INDEX_SUFFIX) and self.is_intact(name)]
        return names.union(*map(self.members, indexes))

    def read_frame(self, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        """Return the rows of a stored Parquet file."""
        if name.endswith(INDEX_SUFFIX):
            return self.scan([name], columns=columns)
        with naming_damaged_file(self.root / name):
            return read_parquet(self.root / name, columns)

    def schema(self, name: str) -> pl.Schema:
        """Return the names and types of a Parquet file's columns, without reading its rows."""
        name = self.members(name)[0]
        with naming_damaged_file(self.root / name):
            return pl.scan_parquet(self.root / name, glob=False).collect_schema()

    def columns(self, name: str) -> list[str]:
        return self.schema(name).names()

    def row_count(self, name: str) -> int:
        """Return the number of rows in a Parquet file."""
        if name.endswith(INDEX_SUFFIX):
            return sum(map(self.row_count, self.members(name)))
        with naming_damaged_file(self.root / name):
            return int(pl.scan_parquet(self.root / name, glob=False).select(pl.len()).collect().item())

    def scan(
        self,
        names: list[str],
        where: pl.Expr | bool = True,
        columns: list[str] | None = None,
        schema: dict[str, Any] | None = None,
    ) -> pl.DataFrame:
        """Return the rows of several Parquet files that match `where`, in order.

        If an older file lacks a column, that column is null in its rows. With a `schema`, all files may lack it.
        """
        names = [file for name in names for file in self.members(name)]
        try:
            parts = [scan_parquet(self.root / name) for name in names]
            if schema:
                parts.insert(0, pl.LazyFrame(schema=schema))
            return pl.concat(parts, how="diagonal").filter(where).select(columns or pl.all()).collect()
        except (OSError, pl.exceptions.PolarsError):
            # Read each file alone, so that the error names the one that is damaged.
            for name in names:
                self.read_frame(name)
            raise

    def text(self, name: str) -> str:
        """Return the content of a stored text file."""
        with naming_damaged_file(self.root / name):
            return (self.root / name).read_text(encoding="utf-8")


def _sha256_of(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _sync_and_move(temporary: Path, destination: Path) -> None:
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    destination.parent.mkdir(parents=True, exist_ok=True)
    temporary.replace(destination)


@contextmanager
def naming_damaged_file(path: Path) -> Iterator[None]:
    """Turn a failure to read a file of the lake into a LakeError that names `path`."""
    try:
        yield
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise LakeError(f"{path} is missing or damaged. Restore it from a backup.", str(path)) from error
