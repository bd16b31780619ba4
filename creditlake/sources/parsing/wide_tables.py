"""Parse many short columns together, with the same result as one by one.

Each call of Polars has a fixed cost, which is nearly all the time that a table of 5,000 columns and a few rows takes.
"""

import polars as pl

from creditlake.errors import InputError
from creditlake.sources.parsing.numbers import NumberColumn, Numbers, NumberStyle, read_numbers

_MIN_COLUMNS = 50
_MAX_ROWS = 1000

# A cell's shape keeps all that bears on its decimal mark, and drops the digits: "-12,500.75" has the shape "-S,T.9".
_SHORT_WHOLE_PART = r"^(\D*)[1-9]\d{0,2}(\D|$)"
_THREE_DIGITS = r"(\D)\d{3}(\D|$)"


def is_wide(columns: list[pl.Series]) -> bool:
    return len(columns) >= _MIN_COLUMNS and 0 < len(columns[0]) <= _MAX_ROWS


def by_column(cells: pl.Series, column_count: int) -> list[list]:
    """Split the cells of columns that were joined end to end."""
    values = cells.to_list()
    height = len(values) // column_count
    return [values[start : start + height] for start in range(0, len(values), height)]


def read_number_columns(
    columns: list[pl.Series], style: NumberStyle, decimal: str | None, file: str
) -> dict[str, Numbers]:
    """Parse the number columns of one file, as `read_numbers` does."""
    if not is_wide(columns):
        return read_numbers([NumberColumn(column) for column in columns], style, decimal, file)
    groups = _with_equal_shapes(columns)
    try:
        joined = _read_groups(groups, style, decimal, file)
    except InputError:
        # Read the first column of each group, so that the error quotes a cell of the column that it names.
        _read_groups([group[:1] for group in groups], style, decimal, file)
        raise
    # Where cells contradict each other, each column follows its own majority.
    is_mixed = [len(group) > 1 and _has_other_mark(joined[group[0].name]) for group in groups]
    if any(is_mixed):
        singles = [[column] for group, mixed in zip(groups, is_mixed, strict=True) if mixed for column in group]
        groups = [group for group, mixed in zip(groups, is_mixed, strict=True) if not mixed] + singles
        joined = _read_groups(groups, style, decimal, file)

    height = len(columns[0])
    numbers = {}
    for group in groups:
        values, unreadable = joined[group[0].name].values, joined[group[0].name].unreadable
        for position, column in enumerate(group):
            start = position * height
            numbers[column.name] = Numbers(
                values.slice(start, height).alias(column.name), unreadable.slice(start, height).alias(column.name)
            )
    return numbers


def _has_other_mark(numbers: Numbers) -> bool:
    return numbers.unreadable.str.contains(r"[.,]").any()


def _with_equal_shapes(columns: list[pl.Series]) -> list[list[pl.Series]]:
    """Group the columns whose cells have the same set of shapes. Such columns have the same decimal mark."""
    shapes = (
        pl.concat(columns)
        .str.replace(_SHORT_WHOLE_PART, "${1}S${2}")
        .str.replace_all(_THREE_DIGITS, "${1}T${2}")
        .str.replace_all(_THREE_DIGITS, "${1}T${2}")  # The first pass misses every second one of adjacent groups.
        .str.replace_all(r"\d+", "9")
    )
    groups: dict[frozenset[str], list[pl.Series]] = {}
    for column, cell_shapes in zip(columns, by_column(shapes, len(columns)), strict=True):
        groups.setdefault(frozenset(filter(None, cell_shapes)), []).append(column)
    return list(groups.values())


def _read_groups(
    groups: list[list[pl.Series]], style: NumberStyle, decimal: str | None, file: str
) -> dict[str, Numbers]:
    """Read each group as one long column, which has the name of the group's first."""
    return read_numbers([NumberColumn(pl.concat(group)) for group in groups], style, decimal, file)
