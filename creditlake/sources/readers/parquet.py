"""Read Parquet files. A row's line is its position, from 1."""

import io
from typing import Any

import polars as pl

from creditlake.errors import InputError
from creditlake.sources.cells import Cells, distinct_names, with_line_numbers
from creditlake.sources.readers.limits import (
    MAX_NESTING,
    check_cells,
    check_columns,
    nesting_error,
    unpacked_limit,
    unpacking_error,
)
from creditlake.sources.readers.native import column_as_text

_SIGNATURE = b"PAR1"  # the first and the last bytes of a Parquet file
_SAMPLE_BYTES = 100


def recognises(data: bytes) -> bool:
    """Accept a Parquet file that is cut short too, but not a text file that happens to start with "PAR1"."""
    if not data.startswith(_SIGNATURE):
        return False
    sample = data[:_SAMPLE_BYTES]
    is_binary = b"\0" in sample or not sample.isascii()
    return data.endswith(_SIGNATURE) or is_binary


def read(data: bytes, file: str) -> Cells:
    try:
        _check_declared_size(data, file)
        frame = pl.read_parquet(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError):
        raise InputError(
            f"{file} is a damaged Parquet file. If it is still being copied, wait; otherwise fetch it again."
        ) from None
    # A long text that is stored once can be repeated in every row, and is copied for each when it is trimmed.
    text_bytes = sum(column.str.len_bytes().cast(pl.Int64).sum() for column in frame if column.dtype == pl.String)
    if text_bytes > unpacked_limit(len(data)):
        raise unpacking_error(file, unpacked_limit(len(data)))
    names = distinct_names(frame.columns)
    text = pl.DataFrame([column_as_text(column).alias(name) for column, name in zip(frame, names, strict=True)])
    return Cells(file, with_line_numbers(text, range(1, frame.height + 1)), "native")


def _check_declared_size(data: bytes, file: str) -> None:
    """A few bytes of Parquet can stand for billions of cells, so look at the footer before reading any."""
    from pyarrow.parquet import read_metadata

    schema = pl.read_parquet_schema(io.BytesIO(data))
    check_columns(len(schema), file)
    if any(_nesting(dtype) > MAX_NESTING for dtype in schema.values()):
        raise nesting_error(file)
    metadata = read_metadata(io.BytesIO(data))
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    chunks = [group.column(number) for group in groups for number in range(group.num_columns)]
    check_cells(max(metadata.num_rows * len(schema), sum(chunk.num_values for chunk in chunks)), len(data), file)
    if sum(chunk.total_uncompressed_size for chunk in chunks) > unpacked_limit(len(data)):
        raise unpacking_error(file, unpacked_limit(len(data)))


def _nesting(dtype: Any) -> int:
    if isinstance(dtype, pl.Struct):
        return 1 + max((_nesting(field.dtype) for field in dtype.fields), default=0)
    return 1 + _nesting(dtype.inner) if isinstance(dtype, pl.List | pl.Array) else 0
