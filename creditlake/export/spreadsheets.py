"""Write tables as an Excel workbook or as CSV, in such a way that a spreadsheet never runs text as a formula."""

import io
import re
from collections.abc import Iterable
from typing import Any

import polars as pl
import polars.selectors as cs

# The start of a formula, at the start of a cell or after a semicolon or a tab. A spreadsheet may split cells there,
# as Excel does in countries that have a decimal comma. The apostrophe goes between the two groups.
_FORMULA_START = r"(^|[;\t])(\s*[=\uff1d]|[+@\uff0b\uff20\uff0d-])"
_LEADING_CONTROL_CHARACTER = r"^([\t\r\n])"
_NOT_IN_SHEET_NAME = re.compile(r"[\[\]:*?/\\']")
_MAX_CELL_CHARACTERS = 32_767  # This is Excel's limit.
_MAX_SHEET_ROWS = 1_048_575  # This is Excel's limit, less one row for the header.
_MAX_SHEET_NAME_LENGTH = 31
_MIN_COLUMN_WIDTH = 16  # Widths are in characters.
_COLUMN_PADDING = 2
_WORKBOOK_OPTIONS = {
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "nan_inf_to_errors": True,
    "remove_timezone": True,
    "constant_memory": True,
}


def flattened(frame: pl.DataFrame) -> pl.DataFrame:
    """Return the frame with lists, structs, bytes and durations as text, because a cell cannot hold them."""
    return frame.with_columns(
        pl.Series(column.name, [None if value is None else str(value) for value in column.to_list()], dtype=pl.String)
        for column in frame
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration)
    )


def as_csv(frame: pl.DataFrame) -> str:
    """Return the frame as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    # Names are escaped as a row of text, because two of them may become equal.
    header = pl.Series("name", frame.columns, dtype=pl.String).to_frame().select(_escaped(pl.col("name"))).transpose()
    text = (cs.string() | cs.categorical() | cs.enum()).cast(pl.String)
    rows = flattened(frame).with_columns(_escaped(text))
    return header.write_csv(include_header=False) + rows.write_csv(include_header=False)


def _escaped(text: pl.Expr) -> pl.Expr:
    return text.str.replace_all(_FORMULA_START, "${1}'${2}").str.replace(_LEADING_CONTROL_CHARACTER, "'${1}")


def as_workbook(tables: Iterable[tuple[str, pl.DataFrame]]) -> bytes:
    """Return an xlsx file with a sheet for each named table. A table that is too long continues on further sheets."""
    from xlsxwriter import Workbook

    buffer = io.BytesIO()
    with Workbook(buffer, _WORKBOOK_OPTIONS) as book:
        header_format = book.add_format({"bold": True})
        formats_by_type = {
            pl.Date: book.add_format({"num_format": "yyyy-mm-dd"}),
            pl.Datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm"}),
        }
        for name, frame in tables:
            first_rows = range(0, max(frame.height, 1), _MAX_SHEET_ROWS)
            for part, first_row in enumerate(first_rows, start=1):
                sheet = _add_sheet(book, name, part)
                _write_sheet(sheet, frame.slice(first_row, _MAX_SHEET_ROWS), header_format, formats_by_type)
    return buffer.getvalue()


def _add_sheet(book: Any, table: str, part: int) -> Any:
    suffix = f" ({part})" if part > 1 else ""
    title = _NOT_IN_SHEET_NAME.sub("_", table)[: _MAX_SHEET_NAME_LENGTH - len(suffix)] + suffix
    if book.get_worksheet_by_name(title):
        # Two long names can be equal once they are shortened. The second sheet gets a default name.
        return book.add_worksheet()
    return book.add_worksheet(title)


def _write_sheet(sheet: Any, frame: pl.DataFrame, header_format: Any, formats_by_type: dict[Any, Any]) -> None:
    # Without this handler, XlsxWriter would still write text such as {=...} as an array formula.
    sheet.add_write_handler(str, _write_text)
    for position, (column, dtype) in enumerate(frame.schema.items()):
        width = max(len(column), _MIN_COLUMN_WIDTH) + _COLUMN_PADDING
        sheet.set_column(position, position, width, formats_by_type.get(dtype.base_type()))
    sheet.write_row(0, 0, frame.columns, header_format)
    for row_number, row in enumerate(flattened(frame).iter_rows(), start=1):
        sheet.write_row(row_number, 0, row)
    sheet.freeze_panes(row=1, col=0)
    sheet.autofilter(first_row=0, first_col=0, last_row=frame.height, last_col=frame.width - 1)


def _write_text(sheet: Any, row: int, column: int, text: str, *cell_format: Any) -> int:
    # XlsxWriter leaves out the rest of a row after a text that is too long.
    text = text[:_MAX_CELL_CHARACTERS]
    # It also copies such a text into the sheet as XML, unless the text is given in pieces.
    if text.startswith("<r>") and text.endswith("</r>"):
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:], *filter(None, cell_format))
    return sheet.write_string(row, column, text, *cell_format)
