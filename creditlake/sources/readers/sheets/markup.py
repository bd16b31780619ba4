"""What each workbook format can say about a sheet, apart from its values."""

import re
from dataclasses import dataclass, field

from xlsxwriter.utility import xl_rowcol_to_cell

# A cell's row and column, both counted from 0.
Position = tuple[int, int]

# A number format for codes, such as 000000, 00000-000 or "LN"0000, and the sections for other signs that may follow.
_CODE_FORMAT = re.compile(r'(?P<prefix>"[A-Za-z]+-?")?(?P<mask>(?:000|00\\\.)(?:0|\\?-|\\[./])*)(?:;.*)?')


@dataclass
class Markup:
    merged: list[tuple[Position, Position]] = field(default_factory=list)  # the first and last cell of each range
    code_formats: dict[Position, str] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)
    uncalculated: list[Position] = field(default_factory=list)  # formulas that were saved without their results


def is_code_format(number_format: str) -> bool:
    """Return whether a format shows whole numbers with leading zeros, so that they are codes and not amounts."""
    return bool(_CODE_FORMAT.fullmatch(number_format))


def as_code(digits: str, number_format: str) -> str:
    """Return a whole number as the sheet shows it: "42" in the format 000000 gives "000042"."""
    match = _CODE_FORMAT.fullmatch(number_format)
    if match is None or not digits.isdecimal():
        return digits
    mask = match["mask"].replace("\\", "")
    mask = "0" * (len(digits) - mask.count("0")) + mask
    padded = iter(digits.zfill(mask.count("0")))
    return (match["prefix"] or "").strip('"') + "".join(next(padded) if sign == "0" else sign for sign in mask)


def cell_name(position: Position) -> str:
    """Return a name such as "C7"."""
    return str(xl_rowcol_to_cell(*position))
