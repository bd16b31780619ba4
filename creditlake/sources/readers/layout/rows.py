"""The rows of a grid, and the kinds of cell in them.

A *grid* has columns of trimmed text, and then LINE and WIDTH. A cell is a *value* if it is a number or a date, and a
*label* if it is other text. A *value column* holds more values than labels.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import polars as pl

from creditlake.columns import LINE
from creditlake.errors import listing
from creditlake.sources.parsing.dates import looks_like_day
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER
from creditlake.sources.parsing.numbers import looks_like_number

# The number of cells that the row has in the file, including empty ones.
WIDTH = "width"
# The layout is worked out from this many rows at the start of a file, and as many at its end.
HEAD_ROWS = 200
SAMPLE_ROWS = 30
_MIN_DATE_CHARACTERS = 6  # as in 1/2/24
_MAX_LINE_RANGES_IN_NOTE = 100

_DIGITS = re.compile(r"\d+")
_LETTERS = re.compile(r"[^\W\d]+")

Texts = Sequence[str | None]


class Row(NamedTuple):
    line: int
    cells: Texts
    width: int

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def text(self) -> str:
        return " ".join(self.filled)

    @property
    def first_position(self) -> int:
        """The position of the first cell that is not empty."""
        return next(position for position, cell in enumerate(self.cells) if cell)


def cell_columns(grid: pl.DataFrame) -> list[str]:
    return [name for name in grid.columns if name not in (LINE, WIDTH)]


def as_rows(grid: pl.DataFrame) -> list[Row]:
    return list(map(Row, grid[LINE], grid.drop(LINE, WIDTH).rows(), grid[WIDTH]))


def without_lines(grid: pl.DataFrame, lines: Sequence[int]) -> pl.DataFrame:
    return grid.filter(~grid[LINE].is_in(lines)) if lines else grid


def is_number(cell: str | None) -> bool:
    return cell is not None and looks_like_number(cell) and not is_day(cell)


@lru_cache(maxsize=2**14)
def is_day(cell: str) -> bool:
    is_possible = len(cell) >= _MIN_DATE_CHARACTERS and not cell.replace(".", "", 1).isdecimal()
    return is_possible and bool(_DIGITS.search(cell)) and looks_like_day(cell)


@lru_cache(maxsize=2**14)
def is_value(cell: str | None) -> bool:
    return cell is not None and (looks_like_number(cell) or is_day(cell))


@lru_cache(maxsize=2**14)
def is_label(cell: str | None) -> bool:
    return cell is not None and not is_value(cell) and cell.lower() not in MISSING_NUMBER


def value_columns(rows: Sequence[Row]) -> list[int]:
    columns = zip(*(row.cells for row in rows[:SAMPLE_ROWS]), strict=True)
    return [position for position, cells in enumerate(columns) if sum(map(is_value, cells)) > sum(map(is_label, cells))]


def value_count(row: Row, columns: Iterable[int]) -> int:
    return sum(is_value(row.cells[column]) for column in columns)


def label_count(row: Row, columns: Iterable[int]) -> int:
    return sum(is_label(row.cells[column]) for column in columns)


def column_sample(rows: Sequence[Row], position: int) -> list[str]:
    """Return the cells of one column that are not empty."""
    return [cell for row in rows if (cell := row.cells[position])]


def has_digit(cell: str) -> bool:
    return bool(_DIGITS.search(cell))


def shape(cell: str) -> str:
    """Return a form that the codes in one column share: "LN-007" and "AB-12" both give "a-9"."""
    return _DIGITS.sub("9", _LETTERS.sub("a", cell))


def without_digits(title: str) -> str:
    """Return a form that a page's title shares with that of the next page, which has another number or time."""
    return re.sub(r"[\d\s]+", " ", title).strip()


def line_list(lines: Iterable[int]) -> str:
    """Return text such as "line 4" or "lines 1-3, 9"."""
    ordered = sorted(lines)
    ranges = []
    for _, run in groupby(enumerate(ordered), key=lambda pair: pair[1] - pair[0]):
        first, *others = (line for _, line in run)
        ranges.append(f"{first}-{others[-1]}" if others else str(first))
    return f"{'line' if len(ordered) == 1 else 'lines'} {listing(ranges, _MAX_LINE_RANGES_IN_NOTE)}"


def skipped_note(kind: str, lines: Sequence[int]) -> list[str]:
    """Return a note such as "2 total rows skipped, on lines 5, 9", or no note if there are no lines."""
    if not lines:
        return []
    return [f"{len(lines)} {kind} {'row' if len(lines) == 1 else 'rows'} skipped, on {line_list(lines)}"]
