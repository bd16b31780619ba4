"""Published tables as a workbook or as CSV files, in which no text is a live formula."""

import io
from collections.abc import Iterator

import polars as pl
import polars.selectors as cs

_FORMULA = r"^[=+@\t\r-]"
_SHEET_ROWS, _SHEET_NAME = 1_048_575, 31


def flattened(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(
        pl.Series(c.name, [None if v is None else str(v) for v in c.to_list()], dtype=pl.String)
        for c in frame
        if c.dtype.is_nested() or c.dtype in (pl.Binary, pl.Duration)
    )


def as_csv(frame: pl.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = cs.string()
    return (
        flattened(frame)
        .with_columns(pl.when(text.str.contains(_FORMULA)).then("'" + text).otherwise(text).name.keep())
        .write_csv()
    )


def as_workbook(tables: Iterator[tuple[str, pl.DataFrame]]) -> bytes:
    """A sheet for each table, and further ones where it has more rows than a sheet."""
    from xlsxwriter import Workbook

    as_text = {
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "nan_inf_to_errors": True,
        "remove_timezone": True,
    }
    with Workbook(buffer := io.BytesIO(), as_text | {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        formats = {
            pl.Date: book.add_format({"num_format": "yyyy-mm-dd"}),
            pl.Datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm"}),
        }
        for name, frame in tables:
            for part, start in enumerate(range(0, max(frame.height, 1), _SHEET_ROWS), 1):
                suffix = f" ({part})" * (part > 1)
                title = name[: _SHEET_NAME - len(suffix)] + suffix
                sheet = book.add_worksheet(None if book.get_worksheet_by_name(title) else title)
                # write() would still take {=...} for an array formula.
                sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
                for place, (column, dtype) in enumerate(frame.schema.items()):
                    sheet.set_column(place, place, max(len(column), 16) + 2, formats.get(dtype.base_type()))
                sheet.write_row(0, 0, frame.columns, bold)
                for number, row in enumerate(flattened(frame.slice(start, _SHEET_ROWS)).iter_rows(), 1):
                    sheet.write_row(number, 0, row)
                sheet.freeze_panes(1, 0)
                sheet.autofilter(0, 0, min(frame.height - start, _SHEET_ROWS), frame.width - 1)
    return buffer.getvalue()
