"""Read a large, plain, comma-separated file quickly, by letting Polars parse the numbers as it reads.

The result is the same as that of the general reader. A file with anything unusual is left to the general reader.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from creditlake.columns import LINE, READ_ERROR
from creditlake.config.dialect import Dialect
from creditlake.errors import InputError
from creditlake.sources import readers
from creditlake.sources.cells import Cells, trimmed
from creditlake.sources.parsing.column_types import (
    MAX_NUMBER_DIGITS,
    as_integers_if_whole,
    convert_to_natural_types,
    infer_types,
)
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER
from creditlake.sources.readers.layout import may_hold_totals

_HEAD_BYTES = 2**15
_TAIL_BYTES = _HEAD_BYTES // 4
_MIN_FILE_BYTES = 4 * _HEAD_BYTES
_SCAN_BYTES = 2**18
_FIRST_DATA_LINE = 2
# A point that cannot separate thousands, as in "1.5", "0.125" or "1234.567".
_DECIMAL_POINT = r"\d\.(?:\d\d?$|\d{4})|^-?(?:0|\d{4,})\.\d"
# A mark whose meaning may depend on the file's other columns, as in "1,5" or "1.250".
_DOUBTFUL_MARK = r",|\.\d{3}(?:\D|$)"
# Polars and the general reader treat these characters differently inside a cell.
_IRREGULAR_CHARACTERS = ['"', "\n", "\r", "\x00", "\x1a"]


@dataclass
class _NumberColumns:
    """The columns that hold only plain numbers in the sample."""

    decimals: list[str] = field(default_factory=list)
    integers: list[str] = field(default_factory=list)
    missing_words: dict[str, str] = field(default_factory=dict)  # a column's one word for a missing value


def read_plain_csv(path: Path, dialect: Dialect) -> pl.DataFrame | None:
    """Return the typed table, or None if the file needs the general reader."""
    if dialect.encoding is not None or dialect.decimal == ",":
        return None
    try:
        sample = _read_sample(path)
        if sample is None:
            return None
        return _read_whole_file(path, sample, dialect)
    # The sample of a workbook or a zip file is a damaged archive, which may raise a ValueError.
    except (InputError, OSError, ValueError, pl.exceptions.PolarsError):
        return None


def _read_sample(path: Path) -> Cells | None:
    """Return the first and last rows of a large file, if they are one header line and comma-separated data."""
    if path.stat().st_size < _MIN_FILE_BYTES:
        return None
    with path.open("rb") as file:
        first_lines, _, _ = file.read(_HEAD_BYTES).rpartition(b"\n")
        file.seek(-_TAIL_BYTES, os.SEEK_END)
        _, _, last_lines = file.read().partition(b"\n")
    if first_lines.count(b"\n") < _FIRST_DATA_LINE:  # The table is too wide for a sample of this size.
        return None
    cells = readers.read(first_lines + b"\n" + last_lines, str(path), Dialect())
    if cells.number_style != "point" or cells.notes or cells.frame[READ_ERROR].count():
        return None
    if cells.frame[LINE][0] != _FIRST_DATA_LINE:
        return None
    header_line, _, _ = first_lines.partition(b"\n")
    comma_count = header_line.count(b",")
    if comma_count == 0 or comma_count != len(cells.names) - 1:
        return None
    return cells


def _find_number_columns(sample: Cells) -> _NumberColumns:
    columns = _NumberColumns()
    types = infer_types(sample.frame.select(sample.names).get_columns())
    for text in sample.frame.select(name for name in sample.names if types[name] == "number"):
        is_number = text.cast(pl.Float64, strict=False).is_finite().fill_null(False)
        words = text.filter(~is_number).drop_nulls().unique().to_list()
        # Polars accepts only one word for a missing value in each column.
        if not is_number.any() or len(words) > 1 or any(word.lower() not in MISSING_NUMBER for word in words):
            continue
        if text.str.contains(_DECIMAL_POINT).any():
            columns.decimals.append(text.name)
        else:
            columns.integers.append(text.name)
        if words:
            columns.missing_words[text.name] = words[0]
    return columns


def _read_whole_file(path: Path, sample: Cells, dialect: Dialect) -> pl.DataFrame | None:
    numbers = _find_number_columns(sample)
    # Among numbers, a row that is not data shows as a bad cell.
    if not numbers.decimals and not numbers.integers:
        return None
    # Integers are read as text, because a leading zero later in the file would show that they are codes.
    schema = {name: pl.Float64 if name in numbers.decimals else pl.String for name in sample.names}
    frame = pl.read_csv(
        path, schema=schema, has_header=False, skip_rows=1, null_values=numbers.missing_words or None, glob=False
    )
    if _has_bare_row_or_non_finite_number(frame, numbers.decimals) or may_hold_totals(frame):
        return None
    # A short line leaves a null in the last column, so the slower test is needed only if there is one.
    if frame[:, -1].null_count() and not _has_only_full_lines(path, frame):
        return None

    parsed = frame.select(_parse_integers(name) for name in numbers.integers)
    integer_columns = [column for column in parsed if column.count() == frame[column.name].count()]
    other_columns = frame.select(pl.exclude(numbers.decimals)).drop(column.name for column in integer_columns)
    if any(column.str.contains_any(_IRREGULAR_CHARACTERS).any() for column in other_columns):
        return None
    typed = convert_to_natural_types(Cells(sample.file, other_columns.select(trimmed(pl.all())), "point"), dialect)
    formatted_numbers = [other_columns[column.name] for column in typed.frame if column.dtype.is_numeric()]
    if typed.unreadable or any(text.str.contains(_DOUBTFUL_MARK).any() for text in formatted_numbers):
        return None
    decimal_columns = [as_integers_if_whole(frame[name]) for name in numbers.decimals]
    return frame.with_columns(*integer_columns, *typed.frame, *decimal_columns)


def _has_bare_row_or_non_finite_number(frame: pl.DataFrame, decimal_columns: list[str]) -> bool:
    """A row with at most one cell may be a heading or a page number."""
    has_bare_row = (pl.sum_horizontal(pl.all().is_not_null()) <= 1).any()
    has_non_finite = [pl.col(name).is_finite().not_().any() for name in decimal_columns]
    return bool(frame.select(pl.any_horizontal(has_bare_row, *has_non_finite)).item())


def _parse_integers(name: str) -> pl.Expr:
    """The result is null for a cell that is not an integer, or that looks like a code, such as 007."""
    text = pl.col(name)
    max_length = pl.when(text.str.starts_with("0")).then(1).otherwise(MAX_NUMBER_DIGITS)
    is_code = text.str.len_bytes() > max_length
    return pl.when(~is_code).then(text.cast(pl.Int64, strict=False)).alias(name)


def _has_only_full_lines(path: Path, frame: pl.DataFrame) -> bool:
    """Count the commas, because Polars fills a short line with nulls and does not report it."""
    data = np.memmap(path, dtype=np.uint8, mode="r")
    comma_count = sum(
        np.count_nonzero(data[start : start + _SCAN_BYTES] == ord(",")) for start in range(0, len(data), _SCAN_BYTES)
    )
    line_count = frame.height + 1  # with the header
    expected_count = line_count * (frame.width - 1)
    if comma_count == expected_count:
        return True
    text_columns = [column for column in frame if column.dtype == pl.String]
    commas_in_cells = sum(int(column.str.count_matches(",", literal=True).sum()) for column in text_columns)
    return comma_count - commas_in_cells == expected_count
