"""Read the markup of a sheet in Excel's old format."""

import io
import struct

import xlrd
import xlrd.compdoc

from creditlake.sources.readers.sheets.markup import Markup, is_code_format

ERRORS = (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError)


def markup(data: bytes, sheet_name: str) -> Markup:
    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "ignore_workbook_corruption": True}
    with xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), **options) as book:
        sheet = book.sheet_by_name(sheet_name)
        formats = {style.xf_index: book.format_map[style.format_key].format_str or "" for style in book.xf_list}
    code_styles = {style: code for style, code in formats.items() if is_code_format(code)}
    result = Markup(hidden_rows=[row for row, settings in sheet.rowinfo_map.items() if settings.hidden])
    for row in range(sheet.nrows if code_styles else 0):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in code_styles:
                result.code_formats[row, column] = code_styles[cell.xf_index]
    return result
