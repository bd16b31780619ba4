"""Small files in each format, and the cells that the reader finds in them."""

import io
import zipfile
from xml.sax.saxutils import escape

import xlsxwriter
import xlwt

from creditlake.config.dialect import Dialect
from creditlake.sources import readers


def read(content):
    return readers.read(content.encode() if isinstance(content, str) else content, "file", Dialect())


def table(cells):
    """Return the names and then the rows, each as text with bars between its cells."""
    rows = [cells.names, *cells.frame.select(cells.names).rows()]
    return ["|".join(cell or "" for cell in row) for row in rows]


def xlsx(rows, merged=(), code_column=None, hidden_row=None, far_cell=None, **options):
    """`merged` holds the top, left, bottom and right of each range, counted from 0."""
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"default_date_format": "dd/mm/yyyy", "in_memory": True, **options}) as book:
        sheet = book.add_worksheet()
        code_format = book.add_format({"num_format": "000000"})
        for cell_range in merged:
            sheet.merge_range(*cell_range, "")
        for row, column, value in _filled(rows):
            sheet.write(row, column, value, code_format if column == code_column else None)
        if hidden_row:
            sheet.set_row(hidden_row, options={"hidden": True})
        if far_cell:
            sheet.write(*far_cell, "x")
    return packed.getvalue()


def xls(rows, merged=(), code_column=None, hidden_row=None, far_cell=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1", cell_overwrite_ok=True)
    code_format = xlwt.easyxf(num_format_str="000000")
    for top, left, bottom, right in merged:
        sheet.merge(top, bottom, left, right)
    for row, column, value in _filled(rows):
        sheet.write(row, column, value, code_format if column == code_column else xlwt.Style.default_style)
    if hidden_row:
        sheet.row(hidden_row).hidden = True
    if far_cell:
        sheet.write(*far_cell, "x")
    packed = io.BytesIO()
    book.save(packed)
    return packed.getvalue()


def ods(rows, merged=(), code_column=None, hidden_row=None, far_cell=None):
    spans = {
        (
            top,
            left,
        ): f' table:number-rows-spanned="{bottom - top + 1}" table:number-columns-spanned="{right - left + 1}"'
        for top, left, bottom, right in merged
    }

    def cell(row, column, value):
        if value is None:
            return "<table:table-cell/>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        shown = f"{value:06}" if column == code_column and isinstance(value, int) else escape(str(value))
        start = f"<table:table-cell office:value-type={kind}{spans.get((row, column), '')}>"
        return f"{start}<text:p>{shown}</text:p></table:table-cell>"

    xml = ""
    for row, values in enumerate(rows):
        visibility = ' table:visibility="collapse"' if row == hidden_row else ""
        cells = "".join(cell(row, column, value) for column, value in enumerate(values or [None]))
        xml += f"<table:table-row{visibility}>{cells}</table:table-row>"
    if far_cell:
        xml += (
            f'<table:table-row table:number-rows-repeated="{far_cell[0] - len(rows)}"><table:table-cell/>'
            f'</table:table-row><table:table-row><table:table-cell table:number-columns-repeated="{far_cell[1]}"/>'
            f"{cell(*far_cell, 'x')}</table:table-row>"
        )
    namespaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {namespaces}><office:body><office:spreadsheet><table:table table:name="Sheet1">'
            f"{xml}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return packed.getvalue()


def _filled(rows):
    return [(row, at, value) for row, cells in enumerate(rows) for at, value in enumerate(cells) if value is not None]
