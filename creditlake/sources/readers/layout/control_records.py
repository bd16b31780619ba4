"""Take off the header and trailer records that banking systems put around a table, such as "H|20240131" and "T|5"."""

import re

import polars as pl

from creditlake.sources.readers.layout.footer import wrong_count_error
from creditlake.sources.readers.layout.rows import WIDTH, Row, as_rows, cell_columns, is_label, is_value

# The type of a record. In fixed-width text, the record's first field may follow it at once, as in "TRL000005".
HEADER_TYPE = re.compile(r"(?:H|HD|HDR|HEAD|HEADER)(?: ?\d{6,}.*)?", re.IGNORECASE)
_TRAILER_TYPE = re.compile(r"(?:T|TR|TRL|TLR|TRLR|TRAIL|TRAILER|F|FTR|FOOTER|EOF|Z)(?: ?\d+)?", re.IGNORECASE)
_DETAIL_TYPES = ["D", "DT", "DTL", "DET", "DETAIL", "DATA", "R", "B"]
# A whole number of eight digits or more that starts like a date, such as 20240131, is not a count.
_COUNT = re.compile(r"(?!(?:19|20)\d{6})\d+")


def without_control_records(grid: pl.DataFrame) -> tuple[pl.DataFrame, Row | None, list[str]]:
    """Return the grid without these records and without the record types, the trailer if any, and notes."""
    if grid.height < 3:
        return grid, None, []
    grid = _with_letters_as_types(grid)
    first, second, before_last, last = as_rows(pl.concat([grid.head(2), grid.tail(2)]))
    has_header_type = bool(HEADER_TYPE.fullmatch(first.filled[0]))
    if not has_header_type and not _TRAILER_TYPE.fullmatch(last.filled[0]):
        return grid, None, []

    types = grid[:, 0]
    detail_type = before_last.cells[0]
    has_detail_types = detail_type in _DETAIL_TYPES and bool(types[2:-1].eq_missing(detail_type).all())
    # A column may be called H, but then the row below it is not a header.
    is_above_names = not any(map(is_value, second.filled)) and second.cells[0] != detail_type
    has_header = has_header_type and (has_detail_types or (is_above_names and any(map(is_value, first.filled))))
    # With a header type alone, a full last row that starts with "T" may be a record.
    is_short = len(last.filled) < len(before_last.filled)
    is_expected = has_header or (has_header_type and (is_short or is_above_names))
    trailer = last if _is_trailer(last, before_last, is_expected=is_expected) else None
    if trailer is None and not has_header:
        return grid, None, []

    notes = []
    if trailer is not None:
        grid = grid[:-1]
        notes.append(f"the trailer record on line {last.line} skipped")
    else:
        notes.append("there is a header record but no trailer record, so the file may have been cut short")
    names = first.filled[1:]
    holds_names = all(map(is_label, names)) and len(names) >= len(before_last.filled) - has_detail_types
    tagged_types = [detail_type] if has_detail_types and has_header_type else []
    if has_header_type and holds_names and not is_above_names:
        if has_detail_types or first.width > before_last.width:
            tagged_types.append(first.cells[0])
    elif has_header_type:
        grid = grid[1:]
        notes.insert(0, f"the header record on line {first.line} skipped")
        # The row of names may have a name for the record type, or none.
        if tagged_types and is_above_names and len(second.filled) >= before_last.width:
            tagged_types.append(second.cells[0])
    if tagged_types:
        grid = _without_record_types(grid, tagged_types)
        notes.append("the record type at the start of each line left out")
    return grid, trailer, notes


def check_trailer(trailer: Row, row_count: int, record_count: int, file: str) -> list[str]:
    """Raise an InputError unless the trailer counts the table's rows, or else all the records in the file."""
    counts = _stated_counts(trailer)
    if not counts or row_count in counts:
        return []
    if record_count not in counts:
        raise wrong_count_error(trailer, counts[0], row_count, file)
    return [f"the trailer's count of {record_count} was taken to include the header and the trailer"]


def _with_letters_as_types(grid: pl.DataFrame) -> pl.DataFrame:
    """Write numbered record types, such as 00, 01 and 99, as H, D and T. The trailer's count must confirm them."""
    types = grid[:, 0]
    header, detail, trailer = (cell or "" for cell in types[[0, 1, -1]])
    if not re.fullmatch(r"9+", trailer) or not (header.isdecimal() and detail.isdecimal()):
        return grid
    [last] = as_rows(grid.tail(1))
    counts = {int(field) for field in last.filled[1:] if field.isdecimal()}
    has_one_detail_type = header < detail < trailer and types[1:-1].eq_missing(detail).all()
    if not has_one_detail_type or not counts & {grid.height - 2, grid.height}:
        return grid
    return grid.with_columns(types.replace({header: "H", detail: "D", trailer: "T"}))


def _stated_counts(trailer: Row) -> list[int]:
    record_type, *fields = trailer.filled
    fields = [*re.findall(r"\d+", record_type), *fields]
    return [int(field) for field in fields if _COUNT.fullmatch(field)]


def _is_trailer(row: Row, previous: Row, *, is_expected: bool) -> bool:
    record_type = row.filled[0]
    if not _TRAILER_TYPE.fullmatch(record_type) or _TRAILER_TYPE.fullmatch(previous.filled[0]):
        return False
    is_short = len(row.filled) < len(previous.filled)
    if is_expected:
        return is_short or record_type.isalpha()
    # Without a header record, a short type such as "F" may be an id or a flag.
    if record_type == "T":
        return row.width == 2 < previous.width and row.filled[-1].isdecimal()
    return is_short and len(record_type) > 2 and record_type.isalpha()


def _without_record_types(grid: pl.DataFrame, types: list[str | None]) -> pl.DataFrame:
    """Move the cells one place to the left, in the rows that start with one of these types."""
    columns = cell_columns(grid)
    has_type = grid[:, 0].is_in(types).fill_null(False)
    next_cells = [*map(pl.col, columns[1:]), pl.lit(None, pl.String)]
    moved = [
        pl.when(has_type).then(next_cell).otherwise(name).alias(name)
        for name, next_cell in zip(columns, next_cells, strict=True)
    ]
    return grid.with_columns(*moved, pl.col(WIDTH) - has_type.cast(pl.Int64))
