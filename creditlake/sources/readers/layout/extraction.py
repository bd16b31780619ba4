"""Extract the table from a grid of cells: name its columns, drop the rows that are not data, and mark ragged rows.

A row is *ragged* if it has more or fewer cells than the table has columns.
"""

from collections.abc import Sequence

import polars as pl

from creditlake.columns import LINE, READ_ERROR
from creditlake.errors import InputError
from creditlake.sources.cells import Cells, distinct_names
from creditlake.sources.parsing.numbers import NumberStyle
from creditlake.sources.readers.layout.control_records import check_trailer, without_control_records
from creditlake.sources.readers.layout.footer import check_row_count, find_footer, footer_note
from creditlake.sources.readers.layout.header import Header, find_header
from creditlake.sources.readers.layout.merged_cells import MergedRange, fill_across, fill_down
from creditlake.sources.readers.layout.page_breaks import without_page_breaks
from creditlake.sources.readers.layout.rows import HEAD_ROWS, WIDTH, Texts, as_rows, cell_columns, line_list
from creditlake.sources.readers.layout.totals import is_free_of_totals, without_totals


def extract_table(
    grid: pl.DataFrame,
    file: str,
    style: NumberStyle,
    widths: pl.Series | None = None,
    merged: Sequence[MergedRange] = (),
    *,
    keeps_empty_cells: bool = True,
) -> Cells:
    """Return the table in `grid`, which has columns of trimmed text and then LINE.

    `widths` holds the number of cells in each row. It is None if all rows have the same number.
    `keeps_empty_cells` is False if an empty cell leaves no trace, so that a short row may lack any of its cells.
    """
    grid = grid.with_columns((widths if widths is not None else pl.lit(grid.width - 1)).alias(WIDTH))
    grid, empty_row_count = _without_empty_rows(grid, file)
    record_count = grid.height
    grid, trailer, notes = without_control_records(grid)

    header = find_header(as_rows(grid.head(HEAD_ROWS)), merged)
    body = grid[header.first_data_row :]
    body, page_notes = without_page_breaks(body, _first_cells(body), header, merged, file)
    last_rows = as_rows(body.tail(HEAD_ROWS))
    footer = find_footer(last_rows, max((len(row.filled) for row in (*header.rows, *last_rows)), default=0))
    body = body.head(body.height - len(footer))
    count_with_totals = body.height
    has_only_records = not merged and is_free_of_totals(body, _first_cells(body))
    body, body_notes = (body, []) if has_only_records else _records(body, header, merged)
    notes += header.notes + page_notes + body_notes + footer_note(footer)

    # A query can return empty rows and totals of its own, and then the database client counts them.
    check_row_count(footer, body.height, count_with_totals + empty_row_count, file)
    if trailer is not None:
        notes += check_trailer(trailer, body.height, record_count, file)

    remarks = "\n".join(row.text for row in (*header.titles, *footer))
    frame = _named_columns(body, header, widths_vary=widths is not None, keeps_empty_cells=keeps_empty_cells)
    return Cells(file, frame, style, notes, remarks, is_plain=has_only_records and widths is None)


def _without_empty_rows(grid: pl.DataFrame, file: str) -> tuple[pl.DataFrame, int]:
    """Return the other rows, and the number of empty rows that have separators and so may be records."""
    if cell_columns(grid):
        has_content = _first_cells(grid).is_not_null()
        if has_content.all() and grid.height:
            return grid, 0
        if has_content.any():
            return grid.filter(has_content), int((grid[WIDTH].filter(~has_content) > 1).sum())
    raise InputError(f"{file} is empty. Export it again, or take it out of the source.")


def _first_cells(grid: pl.DataFrame) -> pl.Series:
    """Return the first cell of each row that is not empty."""
    first_cells = grid.to_series(0)
    for position in range(1, len(cell_columns(grid))):
        if not first_cells.has_nulls():
            break
        first_cells = first_cells.zip_with(first_cells.is_not_null(), grid.to_series(position))
    return first_cells


def _records(body: pl.DataFrame, header: Header, merged: Sequence[MergedRange]) -> tuple[pl.DataFrame, list[str]]:
    """Return the rows without totals and with their merged cells filled, and notes."""
    body, lines_filled_down = fill_down(body, merged)
    body, notes = without_totals(body, _first_cells(body))
    # This comes last, because a total's label may be merged over the empty cells that show it to be a total.
    body, lines_filled_across = fill_across(body, merged, header.names)
    if filled_lines := lines_filled_down | lines_filled_across:
        notes.append(f"the values of merged cells repeated on {line_list(filled_lines)}")
    return body, notes


def _named_columns(body: pl.DataFrame, header: Header, *, widths_vary: bool, keeps_empty_cells: bool) -> pl.DataFrame:
    """Return the columns that are in use under their names, and then LINE and READ_ERROR."""
    columns = cell_columns(body)
    names = header.names
    if header.rows:
        width = max(row.width for row in header.rows)
        if widths_vary and _has_row_names(body, columns, header_width=width):
            names = [None, *names[:-1]]
            width += 1
    else:
        width = body[WIDTH].mode().sort()[-1]

    headers = _headers_of_used_columns(body, columns, names, width, widths_vary=widths_vary)
    table_width = columns.index(list(headers)[-1]) + 1
    named = [body[column].alias(name) for column, name in zip(headers, distinct_names(headers.values()), strict=True)]
    faults = body.select(LINE, _ragged_row_fault(body, columns, table_width, keeps_empty_cells).alias(READ_ERROR))
    return pl.DataFrame([*named, *faults])


def _has_row_names(body: pl.DataFrame, columns: list[str], header_width: int) -> bool:
    """R writes row names without a header for them, so every row has one more cell than the header."""
    if body.is_empty() or not (body[WIDTH] == header_width + 1).all():
        return False
    return body[columns[header_width]].count() > 0


def _headers_of_used_columns(
    body: pl.DataFrame, columns: list[str], names: Texts, width: int, *, widths_vary: bool
) -> dict[str, str | None]:
    """Map each column of the grid that has a name or a value to its header."""
    named_width = max((position for position, name in enumerate(names, start=1) if name), default=0)
    candidates = zip(columns[: max(width, named_width)], names, strict=False)
    headers = {column: name for column, name in candidates if name or body[column].count()}
    if widths_vary and named_width and len(headers) > 1:
        last_column = list(headers)[-1]
        # An unnamed last column that few rows fill holds only the extra cells of ragged rows.
        if not headers[last_column] and body[last_column].count() < len(body) / 10:
            del headers[last_column]
    return headers


def _ragged_row_fault(body: pl.DataFrame, columns: list[str], width: int, keeps_empty_cells: bool) -> pl.Expr:
    """Describe each ragged row. The result is null for the other rows."""
    is_ragged = pl.any_horizontal(pl.lit(False), *(pl.col(name).is_not_null() for name in columns[width:]))
    is_short = body[WIDTH] < width
    # Some programs leave out the empty cells at the end of a line. Then no full line ends in an empty cell.
    omits_empty_cells = is_short.sum() > 1 and not body.filter(~is_short)[columns[width - 1]].null_count()
    if not (keeps_empty_cells and omits_empty_cells):
        is_ragged |= pl.col(WIDTH) < width
    return pl.when(is_ragged).then(pl.format(f"{{}} cells where the table has {width}", WIDTH))
