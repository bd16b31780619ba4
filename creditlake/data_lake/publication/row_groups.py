"""Join Parquet files by copying their row groups, without decoding them.

A Parquet file consists of the bytes PAR1, the row groups, a footer, the footer's length, and PAR1 again. The footer has
an entry for each row group, with the offsets of its columns. A row group can be moved if those offsets move with it.
"""

import io
import os
from functools import cache
from typing import BinaryIO

import polars as pl

from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.publication import thrift
from creditlake.data_lake.publication.thrift import I64, Field, Struct

MAGIC = b"PAR1"
ROW_GROUP_ROWS = 122_880  # DuckDB's own size, so that it loads one row group into one
_LENGTH_BYTES = 4

# The ids of the fields in parquet.thrift, the format's specification, by the struct that has them.
_FILE_SCHEMA, _FILE_ROWS, _FILE_ROW_GROUPS, _FILE_KEY_VALUES = 2, 3, 4, 5
_GROUP_COLUMNS, _GROUP_BYTES, _GROUP_ROWS = 1, 2, 3
_CHUNK_OFFSET, _CHUNK_METADATA = 2, 3
_COLUMN_BYTES, _COLUMN_DATA_OFFSET, _COLUMN_DICTIONARY_OFFSET = 7, 9, 11
# Type, encodings, name, codec, number of values, sizes and statistics. None of these depends on the position.
_COLUMN_DESCRIPTION = (1, 2, 3, 4, 5, 6, 7, 12, 13)


def encoded(frame: pl.DataFrame) -> BinaryIO:
    """Return the rows as a Parquet file in memory."""
    file = io.BytesIO()
    frame.rechunk().write_parquet(file, row_group_size=ROW_GROUP_ROWS)
    return file


def read_footer(file: BinaryIO) -> Struct:
    file.seek(-_LENGTH_BYTES - len(MAGIC), os.SEEK_END)
    length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
    if file.read() != MAGIC:
        raise ValueError("this is not a Parquet file")
    file.seek(-length - _LENGTH_BYTES - len(MAGIC), os.SEEK_END)
    return thrift.decode(file.read(length))


def has_schema_of(table: Table, footer: Struct) -> bool:
    """Return whether a file stores exactly the table's columns, in the same order and form."""
    return footer.get(_FILE_SCHEMA) == _empty_footer(table)[_FILE_SCHEMA]


def copy_row_groups(source: BinaryIO, footer: Struct, sink: BinaryIO) -> list[bytes]:
    """Append the source's row groups to the sink, and return the entries for them in the sink's footer."""
    entries = []
    for group in footer[_FILE_ROW_GROUPS].value.values:
        chunks = group[_GROUP_COLUMNS].value
        moved = [_copy_column(source, chunk[_CHUNK_METADATA], sink) for chunk in chunks.values]
        columns = group[_GROUP_COLUMNS]._replace(value=chunks._replace(values=moved))
        entry = {_GROUP_COLUMNS: columns, _GROUP_BYTES: group[_GROUP_BYTES], _GROUP_ROWS: group[_GROUP_ROWS]}
        entries.append(thrift.encode(entry))
    return entries


def _copy_column(source: BinaryIO, metadata: Field, sink: BinaryIO) -> Struct:
    """Copy the pages of one column of a row group. Its optional indexes are left behind."""
    column = metadata.value
    offsets = {key: column[key].value for key in (_COLUMN_DICTIONARY_OFFSET, _COLUMN_DATA_OFFSET) if key in column}
    start = min(offsets.values())
    moved = {key: column[key] for key in _COLUMN_DESCRIPTION if key in column}
    moved |= {key: Field(I64, offset - start + sink.tell()) for key, offset in offsets.items()}
    source.seek(start)
    sink.write(source.read(column[_COLUMN_BYTES].value))
    # The specification requires the chunk's own offset, but deprecates it and asks for 0.
    return {_CHUNK_OFFSET: Field(I64, 0), _CHUNK_METADATA: metadata._replace(value=moved)}


def write_footer(sink: BinaryIO, table: Table, rows: int, row_groups: int, entries: bytes) -> int:
    """End the file, and return the offset at which the entries for its row groups begin."""
    before, after = thrift.encode_around(
        _empty_footer(table) | {_FILE_ROWS: Field(I64, rows)}, _FILE_ROW_GROUPS, row_groups
    )
    entries_offset = sink.tell() + len(before)
    footer = before + entries + after
    sink.write(footer + len(footer).to_bytes(_LENGTH_BYTES, "little") + MAGIC)
    return entries_offset


@cache
def _empty_footer(table: Table) -> Struct:
    footer = read_footer(encoded(table.empty()))
    footer.pop(_FILE_KEY_VALUES, None)  # Polars' own types are of no use to other readers.
    return footer
