"""Write a published table as one Parquet file, without encoding again the rows that the last one held."""

import io
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from creditlake.data_lake.database import identifier

ROW_GROUP_ROWS = 250_000
WORTH_KEEPING_BYTES = 8 << 20  # a smaller file is written afresh, and so gathers no tiny row groups
_MAGIC = b"PAR1"
_ENDING_BYTES = 8  # the footer's length, and the magic again
_CHUNK_BYTES = 8 << 20


def export(db: duckdb.DuckDBPyConnection, table: str, file: Path, earlier: Path | None = None) -> None:
    """`earlier` holds the table's first rows. Its row groups stay at their offsets, so its footer still fits them."""
    rows = f"from {identifier(table)}"
    schema = db.sql(f"{rows} limit 0").to_arrow_table().schema
    kept = _footer(earlier, schema) if earlier else None
    with pa.OSFile(str(file), "wb") as sink, _writer(sink, schema) as writer:
        if earlier and kept:
            with pa.OSFile(str(earlier)) as source:
                source.seek(len(_MAGIC))
                while left := _data_end(earlier, kept) - source.tell():
                    sink.write(source.read(min(left, _CHUNK_BYTES)))
            rows += f" where rowid >= {kept.num_rows}"  # no row is ever deleted
        for batch in db.sql(rows).to_arrow_reader(ROW_GROUP_ROWS):
            writer.write_batch(batch)
    if kept:
        _join_footers(file, kept)
        if db.sql(f"select count(*) from {identifier(table)}").fetchall() != [(_metadata(file).num_rows,)]:
            export(db, table, file)


def _writer(sink: pa.NativeFile | io.BytesIO, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(sink, schema, compression="zstd", store_schema=False)


def _footer(file: Path, schema: pa.Schema) -> pq.FileMetaData | None:
    """That of a file whose row groups can stand beside new ones."""
    if file.stat().st_size < WORTH_KEEPING_BYTES:
        return None
    _writer(empty := io.BytesIO(), schema).close()
    theirs, ours = _metadata(file), pq.read_metadata(empty)
    return theirs if theirs.created_by == ours.created_by and theirs.schema.equals(ours.schema) else None


def _metadata(file: Path) -> pq.FileMetaData:
    with pa.OSFile(str(file)) as source:
        return pq.read_metadata(source)


def _data_end(file: Path, footer: pq.FileMetaData) -> int:
    return file.stat().st_size - int(footer.serialized_size) - _ENDING_BYTES


def _join_footers(file: Path, kept: pq.FileMetaData) -> None:
    added = _metadata(file)
    kept.append_row_groups(added)
    kept.write_metadata_file(joined := io.BytesIO())
    with file.open("rb+") as written:
        written.seek(_data_end(file, added))
        written.write(joined.getvalue().removeprefix(_MAGIC))
        written.truncate()
