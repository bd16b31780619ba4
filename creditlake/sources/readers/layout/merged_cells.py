"""Repeat the value of a merged cell in the cells that it covers. A workbook stores it only in the first."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import polars as pl

from creditlake.columns import LINE


class MergedRange(NamedTuple):
    first_line: int
    last_line: int
    first_column: int  # a position in the grid
    last_column: int


def fill_down(body: pl.DataFrame, merged: Iterable[MergedRange]) -> tuple[pl.DataFrame, set[int]]:
    """Fill the first column of each range. Return the grid, and the lines in which a cell was filled."""
    return _fill(body, [(cells, cells.first_column) for cells in merged if cells.last_line > cells.first_line])


def fill_across(
    body: pl.DataFrame, merged: Iterable[MergedRange], names: Sequence[str | None]
) -> tuple[pl.DataFrame, set[int]]:
    """Fill the other columns. One without a name is left, because it only makes its neighbour wider."""
    targets = [
        (cells, column)
        for cells in merged
        for column in range(cells.first_column + 1, min(cells.last_column + 1, len(names)))
        if names[column]
    ]
    return _fill(body, targets)


def _fill(body: pl.DataFrame, targets: list[tuple[MergedRange, int]]) -> tuple[pl.DataFrame, set[int]]:
    if not targets:
        return body, set()
    lines = body[LINE].to_numpy()
    columns = body.get_columns()
    new_cells: dict[int, dict[int, str]] = defaultdict(dict)
    for cells, column in targets:
        start, stop = map(int, lines.searchsorted([cells.first_line, cells.last_line + 1]))
        # A range that starts in a title or in the header gives no value to the rows below.
        if start == stop or (start == 0 and lines[0] != cells.first_line):
            continue
        if (value := columns[cells.first_column][start]) is not None:
            first_empty = start + 1 if column == cells.first_column else start
            new_cells[column].update(dict.fromkeys(range(first_empty, stop), value))
    filled = [
        columns[column].clone().scatter(sorted(values), [values[row] for row in sorted(values)])
        for column, values in new_cells.items()
        if values
    ]
    return body.with_columns(filled), {int(lines[row]) for values in new_cells.values() for row in values}
