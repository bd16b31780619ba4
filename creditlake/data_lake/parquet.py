"""Write a published table as one Parquet file, reusing the encoded rows of the previous publication.

A Parquet file consists of the bytes PAR1, the row groups, a footer that lists the offset of each row group, the
footer's length, and PAR1 again. Earlier row groups are copied to the same offsets, so the earlier footer's entries
stay valid, and are merged with those of the new row groups.
"""

import io
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from creditlake.data_lake.database import identifier

ROW_GROUP_ROWS = 250_000
MIN_REUSED_FILE_BYTES = 8 << 20  # a smaller file is rewritten, so that it does not collect tiny row groups
_MAGIC = b"PAR1"
_TRAILER_BYTES = 8  # the footer's length and the closing PAR1
_COPY_CHUNK_BYTES = 8 << 20


def export(db: duckdb.DuckDBPyConnection, table: str, file: Path, earlier: Path | None = None) -> None:
    """Write `table` to `file`. `earlier` is a Parquet file that holds the table's first rows, if there is one."""
    query = f"from {identifier(table)}"
    schema = db.sql(f"{query} limit 0").to_arrow_table().schema
    earlier_footer = _reusable_footer(earlier, schema) if earlier else None
    with pa.OSFile(str(file), "wb") as sink, _writer(sink, schema) as writer:
        if earlier and earlier_footer:
            _copy_row_groups(earlier, earlier_footer, sink)
            # No row is ever deleted, so a rowid is the row's position in the table.
            query += f" where rowid >= {earlier_footer.num_rows}"
        for batch in db.sql(query).to_arrow_reader(ROW_GROUP_ROWS):
            writer.write_batch(batch)
    if earlier_footer:
        _merge_footers(file, earlier_footer)
        # As a safeguard, write the whole table again if the file and the table differ in their number of rows.
        if db.sql(f"select count(*) from {identifier(table)}").fetchall() != [(_read_footer(file).num_rows,)]:
            export(db, table, file)


def _writer(sink: pa.NativeFile | io.BytesIO, schema: pa.Schema) -> pq.ParquetWriter:
    # A dictionary of values that hardly repeat costs time, and makes the file larger.
    repeating = [field.name for field in schema if field.name != "entity_id" and not pa.types.is_floating(field.type)]
    return pq.ParquetWriter(sink, schema, compression="zstd", use_dictionary=repeating, store_schema=False)


def _reusable_footer(file: Path, schema: pa.Schema) -> pq.FileMetaData | None:
    """Return the file's footer if it is large enough to reuse, and has the same writer and schema as new rows."""
    if file.stat().st_size < MIN_REUSED_FILE_BYTES:
        return None
    empty_file = io.BytesIO()
    _writer(empty_file, schema).close()
    footer = _read_footer(file)
    new_footer = pq.read_metadata(empty_file)
    if footer.created_by == new_footer.created_by and footer.schema.equals(new_footer.schema):
        return footer
    return None


def _read_footer(file: Path) -> pq.FileMetaData:
    with pa.OSFile(str(file)) as source:
        return pq.read_metadata(source)


def _footer_offset(file: Path, footer: pq.FileMetaData) -> int:
    return file.stat().st_size - int(footer.serialized_size) - _TRAILER_BYTES


def _copy_row_groups(file: Path, footer: pq.FileMetaData, sink: pa.NativeFile) -> None:
    with pa.OSFile(str(file)) as source:
        source.seek(len(_MAGIC))  # the writer has already put these bytes in the sink
        while remaining_bytes := _footer_offset(file, footer) - source.tell():
            sink.write(source.read(min(remaining_bytes, _COPY_CHUNK_BYTES)))


def _merge_footers(file: Path, earlier_footer: pq.FileMetaData) -> None:
    """Replace the file's footer, which lists only the new row groups, by one that also lists the copied ones."""
    new_footer = _read_footer(file)
    earlier_footer.append_row_groups(new_footer)
    merged = io.BytesIO()
    earlier_footer.write_metadata_file(merged)
    with file.open("rb+") as written:
        written.seek(_footer_offset(file, new_footer))
        written.write(merged.getvalue().removeprefix(_MAGIC))
        written.truncate()
