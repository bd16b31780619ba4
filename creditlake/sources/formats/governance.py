"""Read the workbook of the Worldwide Governance Indicators, in any of its three layouts.

Up to 2023 it had a sheet for each indicator, with six columns for each year. In 2024 it had one sheet, with a row for
each country, indicator and year. Later editions have a sheet for each indicator, with a row for each country and year.
"""

import re

import polars as pl

from creditlake.columns import LINE, READ_ERROR
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.cells import Cells
from creditlake.sources.formats.macro_series import as_macro_rows, years_to_rows
from creditlake.sources.parsing.missing_and_boolean import fold_name
from creditlake.sources.readers import archives, workbook

# A sheet's name is the code of its indicator, or starts with the indicator's first word.
_FIRST_WORD_BY_CODE = {
    "va": "voice",
    "pv": "political",
    "ge": "government",
    "rq": "regulatory",
    "rl": "rule",
    "cc": "control",
}
# A column name such as "1996 Estimate".
_ESTIMATE_FOR_YEAR = re.compile(r"(\d{4}) estimate", re.IGNORECASE)
# A column name such as "estimate" or "Governance estimate (approx. -2.5 to +2.5)".
_ESTIMATE = re.compile(r"(governance )?estimate( \(.*)?", re.IGNORECASE)


def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
    """Return a row for each country, indicator and year."""
    books = [member.data for member in archives.unpack(data, file) if workbook.recognises(member.data)]
    sheets = [(name, sheet) for book in books for name, sheet in workbook.read_sheets(book, file).items()]
    parts = []
    for sheet_name, sheet in sheets:
        series = _series_code(sheet_name, sheet)
        if series is not None:
            parts.append(_to_long(sheet_name, sheet, series))
    if not parts:
        raise InputError(f'{file} is not the governance workbook. For a table of series, set format = "macro_series".')
    return Cells(file, as_macro_rows(pl.concat(parts), file, source), "native")


def _series_code(sheet_name: str, sheet: Cells) -> pl.Expr | None:
    """Return each row's series code, such as RL.EST, or None if the sheet holds no indicator."""
    folded_name = fold_name(sheet_name)
    for code, first_word in _FIRST_WORD_BY_CODE.items():
        if folded_name == code or folded_name.startswith(first_word):
            return pl.lit(f"{code.upper()}.EST")
    column = sheet.find("indicator", "Governance dimension")
    if column is None:
        return None
    return pl.col(column).str.to_uppercase() + ".EST"


def _to_long(sheet_name: str, sheet: Cells, series: pl.Expr) -> pl.DataFrame:
    # In copies of the 2023 edition, one sheet has a word above this header, which gives the name "Basic Code".
    two_line_names = [name for name in sheet.names if name.endswith((" Code", " WBCode"))]
    country = sheet.require(f"the country in sheet '{sheet_name}'", "Code", "WBCode", "Economy (code)", *two_line_names)
    id_columns = [pl.col(country).alias("country"), series.alias("series")]
    year_by_column = {column: match[1] for column in sheet.names if (match := _ESTIMATE_FOR_YEAR.fullmatch(column))}
    if year_by_column:
        return years_to_rows(sheet.frame, year_by_column, id_columns)
    estimate = next((column for column in sheet.names if _ESTIMATE.fullmatch(column)), None)
    if estimate is None:
        raise InputError(f"{sheet.file}: sheet '{sheet_name}' has no column of estimates. Download it again.")
    return sheet.frame.select(*id_columns, LINE, READ_ERROR, year=sheet.require("the year", "year"), value=estimate)
