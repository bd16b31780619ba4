"""Read text whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, zip_longest
from typing import NamedTuple

import polars as pl

from creditlake.columns import LINE
from creditlake.errors import InputError
from creditlake.sources.cells import Cells, trimmed
from creditlake.sources.parsing.numbers import NumberStyle
from creditlake.sources.readers.encoding import count_byte
from creditlake.sources.readers.layout import HEAD_ROWS, extract_table
from creditlake.sources.readers.limits import check_columns
from creditlake.sources.readers.listings import fixed_width, ruled

# In a tie the earlier one is chosen. The comma is last because it also appears inside numbers.
_SEPARATORS = ("\t", ";", "|", ",")
# A table with one column is read with this control character as its separator, because no text contains it.
_NO_SEPARATOR = "\x1f"
# Excel's way to state the separator on the first line, such as "sep=;".
_SEPARATOR_DECLARATION = re.compile(rb'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_QUOTED_TEXT = re.compile(rb'"[^"]*"')

# In ASCII text without these, no cell has spaces around it, and Polars reads every empty cell as null.
_SPACES_AND_QUOTE = b' \t\r\x0b\x0c"'

_SAMPLE_BYTES = 2**20
_ROWS_PER_BATCH = 50_000
_MAX_CELL_CHARACTERS = 2**24
_END_MARKER = "\x00"

# A line with an unusual number of cells still counts, because the empty cells at its end may have been left out.
_WEIGHT_OF_UNEVEN_LINE = 0.9
_MIN_SEPARATOR_SCORE = 0.3
# A title or a footer often has a comma, so the other separators are chosen even if they score a little lower.
_COMMA_PENALTY = 0.25
# Spaces also appear inside text, so they must fit every line, or nearly every line of a table of several columns.
_MIN_SCORE_FOR_SPACES = 0.9
_MIN_WIDTH_FOR_SPACES = 4

# A cell of several lines is taken for a stray quote if this share of its lines look like whole rows.
_STRAY_QUOTE_ROW_SHARE = 0.8


class _SeparatorFit(NamedTuple):
    score: float  # from 0 to 1; it is 1 if the separator gives every line the same number of cells
    width: int  # the most common number of cells


def read(text: bytes, file: str) -> Cells:
    if declaration := _SEPARATOR_DECLARATION.match(text):
        separator = declaration[1].decode()
        text = b"\n" + text[declaration.end() :]
        may_be_aligned = False
    else:
        sample = text[:_SAMPLE_BYTES].decode(errors="ignore")
        separator = _detect_separator(sample)
        may_be_aligned = _may_have_fixed_widths(sample, separator)
        listing = ruled.read(text, sample, file)
        if listing is None and may_be_aligned:
            listing = fixed_width.read(text, sample, file, is_even_on_spaces=separator == " ")
        if listing:
            return replace(listing, is_plain=False)
    style: NumberStyle = "point" if separator in (",", " ", _NO_SEPARATOR) else "open"
    grid = _read_regular_grid(text, separator, file)
    if grid is not None:
        cells = extract_table(grid, file, style)
        cells.is_plain &= not may_be_aligned  # Whether columns are aligned depends on all their rows.
        return cells
    grid, widths = read_irregular_grid(text, separator, file)
    return extract_table(grid, file, style, widths, keeps_empty_cells=separator != " ")


def _may_have_fixed_widths(sample: str, separator: str) -> bool:
    """In aligned columns, the likeliest separator is only part of the values."""
    if separator != ",":
        return separator in (" ", _NO_SEPARATOR)
    # In CSV, the header has commas too, and few lines are padded.
    lines = [line for line in sample.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()]
    padded_lines = [line for line in lines if "  " in line.strip()]
    return len(padded_lines) * 2 > len(lines) and not all("," in line for line in padded_lines)


def _detect_separator(sample: str) -> str:
    """Return the separator that gives the most lines the same number of cells."""
    scores = {separator: _separator_fit(sample, separator).score for separator in _SEPARATORS}
    if max(scores.values()) >= _MIN_SEPARATOR_SCORE:
        scores[","] -= _COMMA_PENALTY
        return max(_SEPARATORS, key=lambda separator: scores[separator])
    spaces = _separator_fit(sample, " ")
    if spaces.score == 1 or (spaces.score > _MIN_SCORE_FOR_SPACES and spaces.width >= _MIN_WIDTH_FOR_SPACES):
        return " "
    return _NO_SEPARATOR


def _separator_fit(sample: str, separator: str) -> _SeparatorFit:
    try:
        widths = [len(row) for _, row in islice(_numbered_rows(sample, separator), HEAD_ROWS) if any(row)]
    except csv.Error:
        return _SeparatorFit(score=0, width=0)
    lines_by_width = Counter(width for width in widths if width > 1)
    if not lines_by_width:
        return _SeparatorFit(score=0, width=0)
    common_width = max(lines_by_width, key=lambda width: (lines_by_width[width], width))
    even_lines = lines_by_width[common_width]
    uneven_lines = lines_by_width.total() - even_lines
    return _SeparatorFit(score=(even_lines + _WEIGHT_OF_UNEVEN_LINE * uneven_lines) / len(widths), width=common_width)


def _numbered_rows(text: str, separator: str, quote: str = '"') -> Iterator[tuple[int, list[str]]]:
    """Yield the line on which each row starts, and the row's cells."""
    lines: Iterable[str] = io.StringIO(text, newline="\n")
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    csv.field_size_limit(_MAX_CELL_CHARACTERS)
    reader = csv.reader(
        lines,
        delimiter=separator,
        quotechar=quote,
        skipinitialspace=True,
        escapechar="\\" if quote == "'" else None,
    )
    first_line = 1
    for row in reader:
        yield first_line, row
        first_line = reader.line_num + 1


def _read_regular_grid(text: bytes, separator: str, file: str) -> pl.DataFrame | None:
    """Read quickly with Polars. Return None unless each line is one row, and all rows have the same number of cells."""
    if separator == " " or not separator.isascii():
        return None
    separator_byte = separator.encode()
    first_line = text[: text.find(b"\n")]
    check_columns(_QUOTED_TEXT.sub(b"", first_line).count(separator_byte) + 1, file)
    try:
        grid = pl.read_csv(text, has_header=False, separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    check_columns(grid.width, file)

    separators_in_cells = 0
    if b'"' in text:
        # Polars does not recognise a quote that has a space before it.
        if separator_byte + b' "' in text:
            return None
        count_by_column = pl.all().str.count_matches(separator, literal=True).sum()
        separators_in_cells = grid.select(pl.sum_horizontal(count_by_column)).item()
    line_count = count_byte(text, b"\n")
    if not text.endswith(b"\n"):
        line_count += 1
    # Polars fills a short line with nulls and does not report it, so count the separators.
    separator_count = count_byte(text, separator_byte) - separators_in_cells
    if line_count != grid.height or separator_count != line_count * (grid.width - 1):
        return None
    if not text.isascii() or any(byte in text for byte in _SPACES_AND_QUOTE.replace(separator_byte, b"")):
        grid = grid.select(trimmed(pl.all()))
    return grid.with_columns(pl.int_range(1, line_count + 1, dtype=pl.Int64).alias(LINE))


def read_irregular_grid(text: bytes, separator: str, file: str, quote: str = '"') -> tuple[pl.DataFrame, pl.Series]:
    """Read rows of any length. Return the grid (columns c0, c1 and so on, then LINE) and each row's number of cells."""
    # The marker becomes a last row of its own, unless a quote that never closes makes it part of a cell.
    rows = _numbered_rows(text.decode().rstrip("\n") + "\n" + _END_MARKER, separator, quote)
    frames = []
    last_line = 0
    last_row = [_END_MARKER]
    try:
        while batch := list(islice(rows, _ROWS_PER_BATCH)):
            last_line, last_row = batch[-1]
            frames.append(_batch_as_frame(batch, file))
    except csv.Error as error:
        raise InputError(f"{file} cannot be read as a table ({error}). Look for a quote that never closes.") from None
    if last_row != [_END_MARKER]:
        raise InputError(f"{file}: a quote on line {last_line} never closes. Close it, or export the file again.")
    grid = pl.concat(frames, how="diagonal")
    _refuse_stray_quotes(text, separator, grid, file)
    grid = grid[:-1]
    return grid.select(trimmed(pl.exclude(LINE, "width")), LINE), grid["width"]


def _batch_as_frame(batch: list[tuple[int, list[str]]], file: str) -> pl.DataFrame:
    widths = [len(row) for _, row in batch]
    check_columns(max(widths), file)
    columns = zip_longest(*(row for _, row in batch))
    cells = {f"c{position}": pl.Series(column, dtype=pl.String) for position, column in enumerate(columns)}
    return pl.DataFrame({LINE: [line for line, _ in batch], "width": widths, **cells})


def _refuse_stray_quotes(text: bytes, separator: str, grid: pl.DataFrame, file: str) -> None:
    """A stray quote is closed by the next one, so that the rows between the two are read as the lines of one cell."""
    row_spans = grid.select(LINE, next_line=pl.col(LINE).shift(-1))
    multiline_rows = row_spans.filter(pl.col("next_line") > pl.col(LINE) + 1)
    if multiline_rows.is_empty():
        return
    width = grid["width"].mode().sort()[-1]
    if width < 2:
        return
    lines = text.split(b"\n")
    for first_line, next_line in multiline_rows.rows():
        row_lines = lines[first_line - 1 : next_line - 1]
        line_count = next_line - first_line
        lines_like_rows = sum(line.count(separator.encode()) in (width - 1, width) for line in row_lines)
        # In a narrow table, two lines of real text can look like rows by chance.
        may_be_chance = width <= 3 and line_count <= 2
        if lines_like_rows >= max(2, _STRAY_QUOTE_ROW_SHARE * line_count) and not may_be_chance:
            raise InputError(
                f"{file}: a quote on line {first_line} runs on to line {next_line - 1}, so the rows between would "
                "be read as one cell. Close the quote or remove it."
            )
