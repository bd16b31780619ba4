"""Read the markup of an OpenDocument sheet."""

import io
import re
import zipfile
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse

from creditlake.sources.readers.sheets.markup import Markup

CONTENT_ENTRY = "content.xml"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
# Parsing is slow, so it is skipped if the XML shows no merged cell, hidden row, formula or leading zero.
_ANY_MARKUP = re.compile(rb'-spanned="|:visibility="|:formula="|>0\d+<')
_LEADING_ZERO = re.compile(r"0\d{2,}")


def markup(data: bytes, sheet_name: str) -> Markup:
    result = Markup()
    xml = zipfile.ZipFile(io.BytesIO(data)).read(CONTENT_ENTRY)
    if not _ANY_MARKUP.search(xml):
        return result
    is_wanted = False
    row = 0
    for event, element in iterparse(io.BytesIO(xml), events=("start", "end")):
        if event == "start" and element.tag == f"{_TABLE}table":
            is_wanted = element.get(f"{_TABLE}name") == sheet_name
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            if is_wanted:
                rows = range(row, row + _count(element, "rows-repeated"))
                _add_row(result, element, rows)
                row = rows.stop
            element.clear()
    return result


def _add_row(result: Markup, element: Element, rows: range) -> None:
    # An empty row may be repeated a million times.
    if element.get(f"{_TABLE}visibility", "visible") != "visible" and "".join(element.itertext()).strip():
        result.hidden_rows += rows
    column = 0
    for cell in element:
        columns = range(column, column + _count(cell, "columns-repeated"))
        first = (rows.start, column)
        last = (rows.start + _count(cell, "rows-spanned") - 1, column + _count(cell, "columns-spanned") - 1)
        shown = "".join(cell.itertext()).strip()
        if last != first:
            result.merged.append((first, last))
        if cell.get(_VALUE_TYPE) == "float" and _LEADING_ZERO.fullmatch(shown):
            result.code_formats.update({(row, at): "0" * len(shown) for row in rows for at in columns})
        if cell.get(f"{_TABLE}formula") and cell.get(_VALUE_TYPE) is None and not len(cell):
            result.uncalculated.append(first)
        column = columns.stop


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
