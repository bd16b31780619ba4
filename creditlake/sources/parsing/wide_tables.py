"""Parse many short columns together, with the same result as one by one.

Each call of Polars has a fixed cost, which is nearly all the time that a table of 5,000 columns and a few rows takes.
"""

from collections.abc import Iterator

import polars as pl

from creditlake.errors import InputError
from creditlake.sources.parsing.numbers import NumberColumn, Numbers, NumberStyle, read_numbers

_MIN_COLUMNS = 50
_MAX_ROWS = 1000
_MIN_GROUP_COLUMNS = 8  # Searching among fewer columns than this saves no time.

# A cell's shape keeps all that bears on how it is read, and drops the digits: "-12,500.75" has the shape "-S,Z.9".
# These replacements are made in order. Those of three digits appear twice, because their matches may overlap.
_SHAPE_REPLACEMENTS = (
    (r"^(\D*)[1-9]\d{0,2}(\D|$)", "${1}S${2}"),  # a short whole part
    *[(r"([^\d+-])\d\d0(\D|$)", "${1}Z${2}"), (r"([^\d+-])\d{3}(\D|$)", "${1}T${2}")] * 2,
    (r"^0\d+", "C"),  # a leading zero
    (r"\d*[1-9]\d*", "9"),
    (r"0+", "0"),
)


def is_wide(columns: list[pl.Series]) -> bool:
    return len(columns) >= _MIN_COLUMNS and 0 < len(columns[0]) <= _MAX_ROWS


def read_number_columns(
    columns: list[pl.Series], style: NumberStyle, decimal: str | None, file: str
) -> dict[str, Numbers]:
    """Parse the number columns of one file, as `read_numbers` does."""
    if not is_wide(columns):
        return read_numbers([NumberColumn(column) for column in columns], style, decimal, file)
    groups = with_equal_shapes(columns)
    try:
        joined = _read_groups(groups, style, decimal, file)
    except InputError:
        # Read the first column of each group, so that the error quotes a cell of the column that it names.
        _read_groups([group[:1] for group in groups], style, decimal, file)
        raise
    # Where cells contradict each other, each column follows its own majority.
    is_mixed = [len(group) > 1 and joined[group[0].name].unreadable.count() > 0 for group in groups]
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


def with_equal_shapes(columns: list[pl.Series]) -> list[list[pl.Series]]:
    """Group the columns whose cells have the same set of shapes. Such columns are read in the same way."""
    shapes = pl.concat(columns)
    for pattern, symbol in _SHAPE_REPLACEMENTS:
        shapes = shapes.str.replace_all(pattern, symbol)
    height = len(columns[0])
    cell_shapes = shapes.to_list()
    groups: dict[frozenset[str], list[pl.Series]] = {}
    for position, column in enumerate(columns):
        key = frozenset(filter(None, cell_shapes[position * height : (position + 1) * height]))
        groups.setdefault(key, []).append(column)
    return list(groups.values())


def without_numbers(columns: list[pl.Series]) -> Iterator[tuple[str, list[str]]]:
    """Yield the name and the values of each column that holds no number. Missing values are left out."""
    cells = NumberColumn(pl.concat(columns))
    if cells.readable_share == 0:
        height = len(columns[0])
        texts = cells.text.to_list()
        for position, column in enumerate(columns):
            yield column.name, list(filter(None, texts[position * height : (position + 1) * height]))
    elif len(columns) > _MIN_GROUP_COLUMNS:
        half = len(columns) // 2
        yield from without_numbers(columns[:half])
        yield from without_numbers(columns[half:])


def _read_groups(
    groups: list[list[pl.Series]], style: NumberStyle, decimal: str | None, file: str
) -> dict[str, Numbers]:
    """Read each group as one long column, which has the name of the group's first."""
    return read_numbers([NumberColumn(pl.concat(group)) for group in groups], style, decimal, file)
