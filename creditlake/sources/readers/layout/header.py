"""Find the rows that hold a table's titles and its header.

A row under the first row of names is data unless something shows that it belongs to the header. Text in a column of
numbers does not show that, because an applicant's row may have it too.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from creditlake.sources.parsing.missing_and_boolean import fold_name
from creditlake.sources.readers.layout.column_names import (
    has_only_placeholders,
    is_period,
    is_unit,
    join_header_rows,
    naming_faults,
)
from creditlake.sources.readers.layout.merged_cells import MergedRange
from creditlake.sources.readers.layout.rows import (
    SAMPLE_ROWS,
    Row,
    Texts,
    column_sample,
    has_digit,
    is_label,
    is_value,
    label_count,
    line_list,
    shape,
    skipped_note,
    value_columns,
    value_count,
)

_MAX_HEADER_ROWS = 5
# With more rows than this, the widest row is ignored, because it may have a stray cell.
_FEW_ROWS = 10
# A cell of a line under the header, such as "-----" or "=====".
_UNDERLINE = re.compile(r"[-–=_]+")
# An amount that could stand in one column with 2023.
_LIKE_A_YEAR = re.compile(r"\d{3,5}(?:[.,]\d+)?")
# The first cell of a row of units.
_UNITS_LABEL = re.compile(r"(?:units?|unità(?: di misura)?|einheit(?:en)?|unités?|unidad(?:e|es)?):?", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    names: Texts  # None for a column without a name
    titles: list[Row]
    rows: list[Row]  # the rows of names and units; there are none if the table has no header
    notes: list[str]

    @property
    def first_data_row(self) -> int:
        return len(self.titles) + len(self.rows)


def find_header(rows: list[Row], merged: Sequence[MergedRange] = ()) -> Header:
    """Find the column names, which may be on one row, on several rows or absent.

    `rows` are the first rows of the file that are not empty.
    """
    start = _find_table_start(rows)
    values = value_columns(rows[start + 1 :])
    if values and not _heads_columns(rows[start], values, rows[start + 1 :]):
        # The rows above have few cells, but they are data too from the first one that could be a record.
        start = next((at for at in range(start) if _is_sparse_record(rows[at], rows[start:], values)), start)
        notes = ["no header row, so the columns are numbered", *_title_note(rows[:start])]
        return Header([None] * len(rows[0].cells), rows[:start], [], notes)

    end = start + 1
    start -= _count_group_rows(rows[:start], rows[start], merged)
    while end + 1 < len(rows) and end - start < _MAX_HEADER_ROWS:
        if not _continues_header(rows[start:end], rows[end], rows[end + 1 :], merged):
            break
        end += 1

    name_rows = [rows[start], *(row for row in rows[start + 1 : end] if not _is_underline(row))]
    notes = skipped_note("dashed", [row.line for row in rows[start + 1 : end] if _is_underline(row)])
    if len(name_rows) > 1:
        notes.append(f"{len(name_rows)} header rows, on {line_list(row.line for row in name_rows)}")
    return Header(join_header_rows(name_rows, merged), rows[:start], rows[start:end], notes + _title_note(rows[:start]))


def _title_note(titles: list[Row]) -> list[str]:
    return skipped_note("title", [row.line for row in titles])


def _find_table_start(rows: list[Row]) -> int:
    """Return the position of the first row below the titles."""
    filled_counts = [len(row.filled) for row in rows]
    table_width = sorted(filled_counts)[-2] if len(rows) > _FEW_ROWS else max(filled_counts)
    start = next(
        position
        for position, filled in enumerate(filled_counts)
        if filled > table_width / 2 and not _is_comment(rows, position)
    )
    # A title of several cells, such as "Report, Loan book, Date, 2024-01-31", can fill most of the width.
    for position in range(start + 1, min(start + SAMPLE_ROWS, len(rows) - 1)):
        above, row, below = rows[position - 1], rows[position], rows[position + 1 :]
        is_apart = row.line > above.line + 1 + above.text.count("\n")
        # The first column may have no name.
        is_full = len(above.filled) >= table_width - (above.first_position > row.first_position)
        values = value_columns(below)
        names_values = len(above.filled) > 2 and label_count(above, values) == len(values)
        if not is_apart and table_width > 2 and (is_full or names_values) and all(map(is_label, above.filled)):
            break
        if value_count(above, values) * 2 > len(values):
            break
        if len(row.filled) < table_width or not values or not _could_be_names(row, below):
            continue
        if is_apart or not (is_full or _is_units(row, values)):
            return position
    return start


def _is_comment(rows: list[Row], position: int) -> bool:
    """A comment starts with "# ", has fewer cells than the last row, and has at least two rows below it.

    A command in an Oracle spool file is a comment too.
    """
    row = rows[position]
    if row.filled[0].startswith("SQL>"):
        return position + 2 < len(rows)
    starts_with_hash = (row.cells[0] or "").startswith("# ")
    return starts_with_hash and position + 2 < len(rows) and len(row.filled) < len(rows[-1].filled)


def _is_sparse_record(row: Row, below: list[Row], values: list[int]) -> bool:
    """Return whether a row has a value in a value column, or starts with a code like those below it."""
    return value_count(row, values) > 0 or _starts_with_code(row, below)


def _starts_with_code(row: Row, below: list[Row]) -> bool:
    first_cell = row.cells[row.first_position] or ""
    shapes_below = {shape(cell) for cell in column_sample(below[:SAMPLE_ROWS], row.first_position)}
    return has_digit(first_cell) and shape(first_cell) in shapes_below


def _heads_columns(row: Row, values: list[int], below: list[Row]) -> bool:
    """Return whether a row heads the value columns with labels, periods, column numbers or nothing at all."""
    labels = label_count(row, values)
    numbers = [cell for column in values if is_value(cell := row.cells[column])]
    if labels >= len(numbers):
        return True
    if _has_periods_over_amounts(row, values, below):
        has_no_id = row.cells[below[0].first_position] is None
        return len(set(numbers)) > 1 or labels > 0 or has_no_id or _is_one_year_among_names(row, values, below)
    # pandas calls unnamed columns 0, 1, 2 and so on.
    return len(numbers) > 2 and numbers == [str(number) for number in range(len(numbers))]


def _is_one_year_among_names(row: Row, values: list[int], below: list[Row]) -> bool:
    """Return whether a row such as "country, 2023" is a header. In a record, 2023 would resemble the amounts below."""
    names = row._replace(cells=[None if column in values else cell for column, cell in enumerate(row.cells)])
    amounts = [cell for column in values for cell in column_sample(below[:SAMPLE_ROWS], column)]
    return bool(names.filled) and _could_be_names(names, below) and not any(map(_LIKE_A_YEAR.fullmatch, amounts))


def _has_periods_over_amounts(row: Row, values: list[int], below: list[Row]) -> bool:
    """Return whether the row's values are all years or dates, in columns that do not hold years or dates."""
    columns = [column for column in values if is_value(row.cells[column]) or is_period(row.cells[column])]
    if not columns or not all(is_period(row.cells[column]) for column in columns):
        return False
    sample = below[:SAMPLE_ROWS]
    return not all(all(map(is_period, filter(is_value, column_sample(sample, column)))) for column in columns)


def _count_group_rows(above: list[Row], names: Row, merged: Sequence[MergedRange]) -> int:
    """Return how many of the rows above the names tell apart columns that the names alone do not."""
    header = [names]
    count = 0
    fewest_faults = naming_faults(names.cells)
    for row in reversed(above[1 - _MAX_HEADER_ROWS :]):
        if len(row.filled) < 2:
            break
        faults = naming_faults(join_header_rows([row, *header], merged))
        if row.line + 1 < header[0].line and faults:
            break
        if faults < fewest_faults or _is_merged_down(row, header[0], merged):
            count, fewest_faults = len(header), faults
        header.insert(0, row)
    return count


def _continues_header(header: list[Row], row: Row, below: list[Row], merged: Sequence[MergedRange]) -> bool:
    if _is_underline(row) or _is_merged_down(header[-1], row, merged):
        return True
    values = value_columns(below)
    names = join_header_rows(header, merged)
    tells_columns_apart = naming_faults(join_header_rows([*header, row], merged)) < naming_faults(names)
    has_no_id = row.cells[min(other.first_position for other in below)] is None
    if not has_no_id and _starts_with_code(row, below) and not is_period(row.filled[0]):
        return False
    if _has_periods_over_amounts(row, values, below):
        return tells_columns_apart or (has_no_id and len(row.filled) > 1 and all(map(is_period, row.filled)))
    if value_count(row, values):
        return has_no_id and tells_columns_apart and _fills_only_groups(row, names)
    if _is_units(row, values):
        return True
    if label_count(row, values) < min(2, len(values)) or not values or _shares_a_category(row, below):
        return False
    value_names = [names[column] for column in values]
    if tells_columns_apart and (has_no_id or not names[0] or naming_faults([None, *value_names])):
        return True
    if not _could_be_names(row, below):
        return False
    return has_only_placeholders(names) or _describes(names, row) or _differs_from_every_id(row, below)


def _fills_only_groups(row: Row, names: Texts) -> bool:
    """Return whether a row has whole numbers under groups and nowhere else, as "30", "60" are under "Arrears"."""
    is_in_group = [not name or not next_name for name, next_name in pairwise([*names, "end"])]
    fills_groups = [bool(cell) for cell in row.cells[1:]] == is_in_group[1:]
    return fills_groups and all(map(str.isdecimal, row.filled))


def _is_merged_down(upper: Row, lower: Row, merged: Sequence[MergedRange]) -> bool:
    return any(cells.first_line <= upper.line and lower.line <= cells.last_line for cells in merged)


def _is_underline(row: Row) -> bool:
    """One dash in every column is a record whose values are missing."""
    is_record = set(row.cells[: row.width]) <= {"-", "–"}
    return all(_UNDERLINE.fullmatch(cell) for cell in row.filled) and not is_record


def _is_units(row: Row, values: list[int]) -> bool:
    first_cell, *other_cells = row.filled
    if _UNITS_LABEL.fullmatch(first_cell):
        return bool(other_cells) and not value_count(row, values)
    has_unit_over_values = any(is_label(cell := row.cells[column]) and is_unit(cell) for column in values)
    return has_unit_over_values and all(is_unit(cell) or not is_label(cell) for cell in row.filled)


def _could_be_names(row: Row, below: list[Row]) -> bool:
    """Names are labels that differ from each other and from the cells below them."""
    cells = row.filled
    if not all(map(is_label, cells)) or len(set(cells)) < len(cells):
        return False
    return not _starts_with_code(row, below) and not _shares_a_category(row, below)


def _shares_a_category(row: Row, below: list[Row]) -> bool:
    # A header that is repeated on a later page shares every cell.
    records = [other for other in below if other.cells != row.cells]
    return any(is_label(cell) and cell in column_sample(records, at) for at, cell in enumerate(row.cells))


def _describes(names: Texts, row: Row) -> bool:
    """Return whether most cells spell out the name above them, as "Loan amount" does for "amt"."""

    def spells_out(name: str, cell: str) -> bool:
        shorter, longer = sorted((fold_name(name), fold_name(cell)), key=len)
        letters = iter(longer)
        return len(shorter) > 1 and all(letter in letters for letter in shorter)

    matches = [spells_out(name, cell) for name, cell in zip(names, row.cells, strict=True) if name and cell]
    # The first cell of a record is an id or a name, whatever the others say.
    return sum(matches) >= 2 and matches[0] and sum(matches) * 2 > len(row.filled)


def _differs_from_every_id(row: Row, below: list[Row]) -> bool:
    """Return whether a full row has a word in the first column, where each of many rows has a different code."""
    ids = column_sample(below, row.first_position)
    is_full = len(row.filled) >= max(len(other.filled) for other in below)
    has_ids = len(set(ids)) == len(below) >= _FEW_ROWS and all(map(has_digit, ids))
    return is_full and has_ids and not has_digit(row.filled[0])
