"""Read Excel workbooks, in the old and the new formats, and OpenDocument spreadsheets."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from creditlake.errors import InputError, listing, suggestion
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.missing_and_boolean import fold
from creditlake.sources.readers.archives import ZIP_SIGNATURE

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # the first bytes of an .xls file
_PROVIDER_DATA_SHEETS = ("risultati", "results", "data")  # the names that AIDA, Orbis and the World Bank use


def recognises(data: bytes) -> bool:
    return data.startswith((ZIP_SIGNATURE, _OLE_SIGNATURE))


def read(data: bytes, file: str, sheet: str | None) -> Cells:
    """Read the named sheet. Without a name, read a provider's data sheet, or else the fullest visible sheet."""
    # Imported late, so that reading text does not pay for the libraries behind it.
    from creditlake.sources.readers.sheets.sheet import load_sheet

    with _open_workbook(data, file) as book:
        visible_sheets = _visible_sheets(book)
        preferred_sheet = _preferred_sheet(book, sheet, file)
        candidates = visible_sheets if preferred_sheet is None else [preferred_sheet]
        chosen = max((load_sheet(book, data, name) for name in candidates), key=lambda one: one.filled_count)
    cells = chosen.as_table(data, file)
    other_sheets = [name for name in visible_sheets if name != chosen.name]
    if sheet is None and other_sheets:
        cells.notes.append(f"read sheet '{chosen.name}' and not {listing(other_sheets)}; set `sheet` for another")
    return cells


def read_sheets(data: bytes, file: str) -> dict[str, Cells]:
    """Return the table of every visible sheet that is not empty, by the sheet's name."""
    from creditlake.sources.readers.sheets.sheet import load_sheet

    with _open_workbook(data, file) as book:
        sheets = [load_sheet(book, data, name) for name in _visible_sheets(book)]
    return {sheet.name: sheet.as_table(data, file) for sheet in sheets if sheet.filled_count}


@contextmanager
def _open_workbook(data: bytes, file: str) -> Iterator[CalamineWorkbook]:
    try:
        yield CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise InputError(f"{file} is protected by a password. Save a copy without the password.") from None
    except CalamineError as error:
        if "limit exceeded" in str(error):
            raise InputError(
                f"{file} has cells so far apart that the sheet is too large to read. Press Ctrl+End to find the "
                "last cell, and delete what lies outside the table."
            ) from None
        raise InputError(
            f"{file} cannot be opened as a workbook ({error}). Remove any password, or save it again as xlsx."
        ) from None


def _visible_sheets(book: CalamineWorkbook) -> list[str]:
    """Return the names of the visible worksheets, or of all worksheets if every one is hidden."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    visible = [sheet for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    return [sheet.name for sheet in visible or sheets]


def _preferred_sheet(book: CalamineWorkbook, requested: str | None, file: str) -> str | None:
    """Return the workbook's spelling of the requested sheet, or else of a provider's data sheet, if it has one."""
    by_folded_name = {fold(name): name for name in book.sheet_names}
    if requested is not None and fold(requested) not in by_folded_name:
        raise InputError(f"{file} has no sheet '{requested}'. {suggestion(requested, book.sheet_names)}")
    if requested:
        return by_folded_name[fold(requested)]
    return next((by_folded_name[name] for name in _PROVIDER_DATA_SHEETS if name in by_folded_name), None)
