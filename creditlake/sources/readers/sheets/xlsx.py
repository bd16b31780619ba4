"""Read the markup of an xlsx sheet.

A sheet's XML is searched with patterns, because parsing it a second time would take longer than reading its values.
"""

import io
import posixpath
import re
import zipfile
from functools import cached_property

import numpy as np
from defusedxml.ElementTree import fromstring
from xlsxwriter.utility import xl_cell_to_rowcol

from creditlake.sources.readers.sheets.markup import Markup, Position, is_code_format
from creditlake.sources.readers.sheets.stray_cells import is_stray

WORKBOOK_ENTRY = "xl/workbook.xml"
_STYLES_ENTRY = "xl/styles.xml"
# A sheet is held in memory as a full rectangle, so one this large and this empty is cleared of stray cells first.
_LARGE_AREA = 10**6

_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]+\d+)"')
_CELL_START = rb'<(?:\w+:)?c (?=[^>]*?\br="(?P<name>[A-Z]+\d+)")'
_FILLED_CELL = re.compile(_CELL_START + rb"[^>]*(?<!/)>(?!</).*?</(?:\w+:)?c>", re.DOTALL)
_FORMULA_CELL = re.compile(
    _CELL_START + rb"(?P<attributes>[^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v\b[^>/]*>(?P<result>[^<]*))?"
)
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')


class XlsxFile:
    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._workbook = fromstring(self._archive.read(WORKBOOK_ENTRY))
        relationships = fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): posixpath.join("/xl", link.get("Target")).lstrip("/") for link in relationships}
        self._entries = {
            sheet.get("name"): targets.get(next(value for key, value in sheet.items() if key.endswith("}id")))
            for sheet in self._workbook.iterfind("{*}sheets/{*}sheet")
        }

    def markup(self, sheet: str) -> Markup:
        xml = self._archive.read(self._entries[sheet] or "")
        markup = Markup()
        if b' hidden="' in xml:
            markup.hidden_rows = [int(line) - 1 for line in _HIDDEN_ROW.findall(xml)]
        if b"</f>" in xml or b":f>" in xml:
            markup.uncalculated = self._uncalculated(xml)
        for style, number_format in self._code_styles.items():
            cells = re.finditer(_CELL_START + rb'(?![^>]*\bt="[^n])[^>]*\bs="%d"' % style, xml)
            markup.code_formats.update({_position(cell): number_format for cell in cells})
        return markup

    def is_mostly_empty(self, sheet: str) -> bool:
        """Return whether the sheet says that it covers a large area, and is too small to fill it."""
        entry = self._archive.getinfo(self._entries[sheet] or "")
        with self._archive.open(entry) as stream:
            dimension = _DIMENSION.search(stream.read(4096))
        if dimension is None:
            return False
        last_row, last_column = xl_cell_to_rowcol(dimension[1].decode())
        return (last_row + 1) * (last_column + 1) > max(_LARGE_AREA, entry.file_size)

    def without_stray_cells(self, sheet: str) -> tuple[bytes, list[Position]]:
        """Return a copy of the workbook without this sheet's stray cells, and their positions."""
        xml = self._archive.read(self._entries[sheet] or "")
        cells = list(_FILLED_CELL.finditer(xml))
        positions = np.array([_position(cell) for cell in cells], dtype=np.int64).reshape(-1, 2)
        strays = [cells[index] for index in np.flatnonzero(is_stray(*positions.T))]
        for cell in reversed(strays):
            xml = xml[: cell.start()] + xml[cell.end() :]
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as archive:
            for entry in self._archive.namelist():
                archive.writestr(entry, xml if entry == self._entries[sheet] else self._archive.read(entry))
        return copy.getvalue(), [_position(cell) for cell in strays]

    @cached_property
    def _code_styles(self) -> dict[int, str]:
        """The number format of each cell style that shows leading zeros."""
        if _STYLES_ENTRY not in self._archive.namelist():
            return {}
        styles = fromstring(self._archive.read(_STYLES_ENTRY))
        formats = {item.get("numFmtId"): item.get("formatCode") for item in styles.iterfind("{*}numFmts/{*}numFmt")}
        by_style = enumerate(formats.get(style.get("numFmtId")) for style in styles.iterfind("{*}cellXfs/{*}xf"))
        return {style: code for style, code in by_style if code and is_code_format(code)}

    def _uncalculated(self, xml: bytes) -> list[Position]:
        formulas = list(_FORMULA_CELL.finditer(xml))
        settings = self._workbook.find("{*}calcPr")
        asks_for_calculation = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
        # Some libraries store 0 for every formula, and leave it to Excel to calculate them.
        if asks_for_calculation and all(cell["result"] == b"0" for cell in formulas):
            return [_position(cell) for cell in formulas]
        # A formula whose result is text may give empty text.
        return [_position(cell) for cell in formulas if not cell["result"] and b't="str"' not in cell["attributes"]]


def _position(cell: re.Match[bytes]) -> Position:
    row, column = xl_cell_to_rowcol(cell["name"].decode())
    return row, column
