"""Read one sheet of a workbook as a person sees it."""

import io
import zipfile
from dataclasses import dataclass
from xml.etree.ElementTree import ParseError

import numpy as np
import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from creditlake.columns import LINE
from creditlake.errors import InputError, listing
from creditlake.sources.cells import Cells
from creditlake.sources.readers.archives import ZIP_SIGNATURE
from creditlake.sources.readers.layout import extract_table
from creditlake.sources.readers.layout.merged_cells import MergedRange
from creditlake.sources.readers.layout.rows import line_list
from creditlake.sources.readers.limits import check_columns
from creditlake.sources.readers.native import as_text
from creditlake.sources.readers.sheets import ods, xls, xlsx
from creditlake.sources.readers.sheets.markup import Markup, Position, as_code, cell_name
from creditlake.sources.readers.sheets.stray_cells import is_stray

# What an unusual or damaged workbook can raise while its markup is read.
_MARKUP_ERRORS = (LookupError, ValueError, StopIteration, ParseError, zipfile.BadZipFile, *xls.ERRORS)


@dataclass
class Sheet:
    name: str
    rows: np.ndarray  # the numbers, from 0, of the rows that are not empty
    texts: np.ndarray  # the cells of those rows, from column A, as text or None
    merged: list[tuple[Position, Position]]
    strays: list[Position]

    @property
    def filled_count(self) -> int:
        return int(np.count_nonzero(self.texts))

    def as_table(self, data: bytes, file: str) -> Cells:
        check_columns(int(self.texts.astype(bool).any(axis=0).sum()), file)
        markup = _read_markup(data, self.name)
        shown = markup or Markup()
        ranges = [
            MergedRange(first_line=top + 1, last_line=bottom + 1, first_column=left, last_column=right)
            for (top, left), (bottom, right) in sorted([*self.merged, *shown.merged])
            if left < self.texts.shape[1]
        ]
        cells = extract_table(self._grid(shown), file, "native", merged=ranges)
        lines = set(cells.frame[LINE]) if shown.uncalculated or shown.hidden_rows else set()
        if in_table := [position for position in shown.uncalculated if position[0] + 1 in lines]:
            raise InputError(
                f"{file}: the formulas in {listing(map(cell_name, in_table))} of sheet '{self.name}' were saved "
                "without their results. Open the workbook in Excel or LibreOffice, recalculate it and save it."
            )
        if shown.uncalculated:
            cells.notes.append(f"formulas without results skipped: {listing(map(cell_name, shown.uncalculated))}")
        if hidden_lines := lines & {row + 1 for row in shown.hidden_rows}:
            cells.notes.append(f"hidden rows are read like the others: {line_list(hidden_lines)}")
        if self.strays:
            cells.notes.append(f"cells far from the table skipped: {listing(map(cell_name, self.strays))}")
        if markup is None:
            cells.notes.append("the cell formats cannot be read, so check codes with leading zeros and merged cells")
        return cells

    def _grid(self, markup: Markup) -> pl.DataFrame:
        texts = self.texts.copy()
        index_by_row = {row: index for index, row in enumerate(self.rows.tolist())}
        for (row, column), number_format in markup.code_formats.items():
            if row in index_by_row and column < texts.shape[1] and (digits := texts[index_by_row[row], column]):
                texts[index_by_row[row], column] = as_code(digits, number_format)
        for row, column in markup.uncalculated:
            if row in index_by_row and column < texts.shape[1]:
                texts[index_by_row[row], column] = None
        columns = [pl.Series(f"c{at}", column.tolist(), dtype=pl.String) for at, column in enumerate(texts.T)]
        return pl.DataFrame([*columns, pl.Series(LINE, self.rows + 1, dtype=pl.Int64)])


def load_sheet(book: CalamineWorkbook, data: bytes, name: str) -> Sheet:
    """Return the values of a sheet, without its stray cells."""
    sheet, strays = _open_sheet(book, data, name)
    top, left = sheet.start or (0, 0)
    filled = {top + at: row for at, row in enumerate(sheet.to_python()) if row.count("") < len(row)}
    rows = np.array(list(filled), dtype=np.int64)
    texts = np.full((len(rows), left + sheet.width), None, dtype=object)
    for index, row in enumerate(filled.values()):
        texts[index, left:] = [as_text(value) for value in row]

    indexes, columns = np.nonzero(texts)
    stray = is_stray(rows[indexes], columns)
    texts[indexes[stray], columns[stray]] = None
    strays += zip(rows[indexes[stray]].tolist(), columns[stray].tolist(), strict=True)
    width = columns[~stray].max(initial=-1) + 1
    return Sheet(name, rows, texts[:, :width], sheet.merged_cell_ranges or [], strays)


def _open_sheet(book: CalamineWorkbook, data: bytes, name: str) -> tuple[CalamineSheet, list[Position]]:
    """Open a sheet. One stray cell can make it too large for memory, so such cells are removed from xlsx first."""
    try:
        xlsx_file = xlsx.XlsxFile(data)
        is_mostly_empty = xlsx_file.is_mostly_empty(name)
    except _MARKUP_ERRORS:
        return book.get_sheet_by_name(name), []
    if not is_mostly_empty:
        try:
            return book.get_sheet_by_name(name), []
        except CalamineError as error:
            # The size that a sheet states may be wrong.
            if "limit exceeded" not in str(error):
                raise
    copy, strays = xlsx_file.without_stray_cells(name)
    return CalamineWorkbook.from_filelike(io.BytesIO(copy)).get_sheet_by_name(name), strays


def _read_markup(data: bytes, name: str) -> Markup | None:
    """Return None for a workbook whose values can be read but whose markup cannot, such as xlsb."""
    try:
        if not data.startswith(ZIP_SIGNATURE):
            return xls.markup(data, name)
        if ods.CONTENT_ENTRY in zipfile.ZipFile(io.BytesIO(data)).namelist():
            return ods.markup(data, name)
        return xlsx.XlsxFile(data).markup(name)
    except _MARKUP_ERRORS:
        return None
