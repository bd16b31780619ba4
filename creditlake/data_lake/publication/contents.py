"""The record of what a publication was built from. The next publication uses it to write only what has changed."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from creditlake.data_lake.catalogue import TABLES

CONTENTS_FILE = "publication.json"
CATALOGUE_HASH = hashlib.sha256(repr(TABLES).encode()).hexdigest()[:16]

ByteRange = tuple[int, int]  # the offset of the first byte, and the number of bytes


class Segment(BaseModel):
    """The row groups of a published Parquet file that hold one large part, or several consecutive small ones."""

    parts: int
    row_groups: int
    end: int  # the offset after its last byte
    footer_bytes: int  # the length of the footer's entries for these row groups


class Layout(BaseModel):
    """Where a table's parts are in its Parquet file."""

    part_rows: list[int]
    segments: list[Segment]
    entries_offset: int  # where the footer's entries for the row groups begin


class Fragmentation(BaseModel):
    """The waste that changes have left in a table of the database since it was last written whole."""

    deleted_rows: int = 0
    small_additions: list[int] = []  # the rows in each of the small row groups at the table's end


class Difference(BaseModel):
    """How a large published file differs from the one that it replaced."""

    earlier_file: list[int]  # that file's size and modification time
    ranges: list[ByteRange]


class Contents(BaseModel):
    run_id: str  # the latest run that is included
    started_at: datetime  # when that run started, which distinguishes it from a run of another lake
    catalogue: str = CATALOGUE_HASH
    parts: dict[str, list[str]]  # by table
    views: list[str] = []  # the tables that come from the workspace's sql/views folder
    files: dict[str, list[int]] = {}  # each published file's size and modification time
    layouts: dict[str, Layout] = {}  # by table
    fragmentation: dict[str, Fragmentation] = {}  # by table
    differences: dict[str, Difference] = {}  # by file

    def added_since(self, earlier: "Contents | None", table: str) -> list[str] | None:
        """Return the parts appended to the table since `earlier`, or None if any other part has changed."""
        if earlier is None or table not in earlier.parts:
            return None
        earlier_parts = earlier.parts[table]
        parts = self.parts[table]
        if parts[: len(earlier_parts)] != earlier_parts:
            return None
        return parts[len(earlier_parts) :]


@dataclass(frozen=True)
class TableFile:
    """A table's Parquet file in one publication. It holds the rows of the parts in their order."""

    path: Path
    parts: list[str]
    layout: Layout

    @property
    def row_count(self) -> int:
        return sum(self.layout.part_rows)

    def spans(self) -> list[range]:
        """Return the positions of each part's rows."""
        return [range(*ends) for ends in pairwise(accumulate(self.layout.part_rows, initial=0))]

    def read(self, span: range, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.scan_parquet(self.path, glob=False).slice(span.start, len(span)).select(columns or pl.all()).collect()


def parquet_name(table: str) -> str:
    """Return the name of a table's Parquet file in a publication's folder."""
    return f"parquet/{table}.parquet"


def size_and_time(file: Path) -> list[int]:
    """Return the file's size and modification time, or zeros if it does not exist."""
    if not file.exists():
        return [0, 0]
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]
