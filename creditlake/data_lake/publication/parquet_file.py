"""Write a published table as one Parquet file, encoding as few rows as possible.

The row groups of a large part are copied as they are. Consecutive small parts are encoded together, so that the file
does not collect tiny row groups. The start of the earlier publication's file is kept, as far as it has the same parts.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

import polars as pl

from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.lake import Lake, naming_damaged_file
from creditlake.data_lake.publication import row_groups
from creditlake.data_lake.publication.contents import Layout, Segment, TableFile
from creditlake.data_lake.publication.parts import batches

LARGE_PART_ROWS = 20_000


@dataclass
class ParquetPlan:
    """How to write the file of a table that has these parts."""

    lake: Lake
    table: Table
    parts: list[str]
    earlier: TableFile | None

    def __post_init__(self) -> None:
        earlier_parts = self.earlier.parts if self.earlier else []
        known_rows = dict(zip(earlier_parts, self.earlier.layout.part_rows, strict=True)) if self.earlier else {}
        self._part_rows = [known_rows[part] if part in known_rows else self.lake.row_count(part) for part in self.parts]
        self._groups = _groups(self._part_rows)
        self._shared_parts = _shared_length(self.parts, earlier_parts)
        self._kept: list[Segment] = []
        for group, segment in zip(self._groups, self.earlier.layout.segments if self.earlier else [], strict=False):
            if len(group) != segment.parts or group.stop > self._shared_parts:
                break
            self._kept.append(segment)

    @property
    def kept_bytes(self) -> int:
        """How many bytes at the start of the earlier file stay as they are."""
        return self._kept[-1].end if self._kept else 0

    def write(self, path: Path) -> TableFile:
        """Write the file. If any bytes are kept, it must already exist and start with them."""
        segments = list(self._kept)
        entries = [self._kept_entries()]
        with path.open("rb+" if self._kept else "wb") as sink:
            sink.write(row_groups.MAGIC)
            sink.seek(self.kept_bytes or len(row_groups.MAGIC))
            for group in self._groups[len(self._kept) :]:
                added = self._append(group, sink)
                footer_bytes = sum(map(len, added))
                segments.append(
                    Segment(parts=len(group), row_groups=len(added), end=sink.tell(), footer_bytes=footer_bytes)
                )
                entries += added
            group_count = sum(segment.row_groups for segment in segments)
            offset = row_groups.write_footer(sink, self.table, sum(self._part_rows), group_count, b"".join(entries))
            sink.truncate()
        return TableFile(path, self.parts, Layout(part_rows=self._part_rows, segments=segments, entries_offset=offset))

    def _kept_entries(self) -> bytes:
        if self.earlier is None:
            return b""
        with self.earlier.path.open("rb") as file:
            file.seek(self.earlier.layout.entries_offset)
            return file.read(sum(segment.footer_bytes for segment in self._kept))

    def _append(self, group: range, sink: BinaryIO) -> list[bytes]:
        if self._part_rows[group.start] < LARGE_PART_ROWS:
            return _append_frames(self.table, [self._rows_of_small_parts(group)], sink)
        part = self.parts[group.start]
        path = self.lake.root / part
        with naming_damaged_file(path), path.open("rb") as source:
            footer = row_groups.read_footer(source)
        if not row_groups.has_schema_of(self.table, footer):  # An earlier release wrote the part.
            return _append_frames(self.table, batches(self.lake, [part]), sink)
        with path.open("rb") as source:
            return row_groups.copy_row_groups(source, footer, sink)

    def _rows_of_small_parts(self, group: range) -> pl.DataFrame:
        """Rows that are already published come from the earlier file, and not from a tiny file for each night."""
        frames = []
        if self.earlier and group.start < self._shared_parts:
            shared_stop = min(group.stop, self._shared_parts)
            span = range(sum(self._part_rows[: group.start]), sum(self._part_rows[:shared_stop]))
            frames.append(self.earlier.read(span))
            group = range(shared_stop, group.stop)
        frames += [self.lake.read_frame(self.parts[number]) for number in group]
        return pl.concat(_with_columns_of(self.table, frame) for frame in frames)


def write_frame(table: Table, frame: pl.DataFrame, path: Path) -> TableFile:
    """Write the file of a table that is not made from stored parts."""
    with path.open("wb") as sink:
        sink.write(row_groups.MAGIC)
        entries = _append_frames(table, [frame], sink)
        offset = row_groups.write_footer(sink, table, frame.height, len(entries), b"".join(entries))
    return TableFile(path, [], Layout(part_rows=[frame.height], segments=[], entries_offset=offset))


def _groups(part_rows: list[int]) -> list[range]:
    """Divide the parts into those of each segment: one large part, or small ones until together they are large."""
    groups = []
    start = rows = 0
    for number, count in enumerate(part_rows):
        if number > start and max(rows, count) >= LARGE_PART_ROWS:
            groups.append(range(start, number))
            start, rows = number, 0
        rows += count
    return [*groups, range(start, len(part_rows))] if part_rows else []


def _shared_length(first: list[str], second: list[str]) -> int:
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))))


def _with_columns_of(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Columns are matched by name, because a part from an older run may lack one."""
    if list(frame.schema.items()) == list(table.schema.items()):
        return frame
    return pl.concat([table.empty(), frame], how="diagonal_relaxed").select(*table.schema).cast(pl.Schema(table.schema))


def _append_frames(table: Table, frames: Iterable[pl.DataFrame], sink: BinaryIO) -> list[bytes]:
    entries = []
    for frame in frames:
        if frame.height:
            source = row_groups.encoded(_with_columns_of(table, frame))
            entries += row_groups.copy_row_groups(source, row_groups.read_footer(source), sink)
    return entries
