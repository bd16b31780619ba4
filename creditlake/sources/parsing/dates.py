"""Read a column of dates. A year, a half-year, a quarter or a month is read as its last day."""

import re
from calendar import monthrange
from datetime import date

import polars as pl

from creditlake.errors import InputError
from creditlake.sources.parsing.date_order import NumericDate, full_years, infer_order
from creditlake.sources.parsing.date_spellings import DateParts, split_date, without_time
from creditlake.sources.parsing.day_numbers import (
    DAY_NUMBER,
    EPOCHS,
    EXCEL_1970,
    EXCEL_1990,
    Epoch,
    from_day_number,
    infer_reading,
)

_ORDERS = ("dmy", "mdy", "ymd")
_ISO_DATE = r"^(?:19|20|21)\d\d-\d\d-\d\d$"
_DAY_NUMBER = re.compile(DAY_NUMBER)
# A date such as 23-jan-31, in which either number may be the year.
_MONTH_NAME_BETWEEN_SHORT_NUMBERS = re.compile(r"\d\d[/-][a-z]+[/-]\d\d")
# A year and then a month or the next year, as in 2011/12.
_YEAR_AND_TWO_DIGITS = re.compile(r"\d\d(\d\d)[/-](\d\d)")


def read_dates(text: pl.Series, order: str | None, file: str, as_periods: bool = True) -> pl.Series:
    """Return the dates, with null where a cell is not a date.

    `order` is "dmy", "mdy" or "ymd", or else "sas" or "excel" for day numbers. What it leaves open is inferred from
    the whole column, and an InputError is raised if the column is ambiguous.
    With `as_periods`, years, quarters, months and dates that are only digits are accepted too.
    """
    distinct = text.unique().drop_nulls()
    if distinct.is_empty():
        return text.cast(pl.Date, strict=False)
    if distinct.str.contains(_ISO_DATE).all():
        return text.replace_strict(distinct, distinct.str.to_date("%Y-%m-%d", strict=False), default=None)

    cells = distinct.sort().to_list()
    day_numbers = {cell: int(match[1]) for cell in cells if (match := _DAY_NUMBER.match(cell))}
    dates: dict[str, date | None] = {}
    if day_numbers and (as_periods or order in EPOCHS):
        dates |= _read_day_numbers(day_numbers, text, order, file)
    spellings = {cell: without_time(cell) for cell in cells if cell not in dates}
    if not _are_fiscal_years(set(spellings.values())):
        dates |= _read_spellings(spellings, order, as_periods, text.name, file)
    values = pl.Series([dates.get(cell) for cell in cells], dtype=pl.Date)
    return text.replace_strict(cells, values, default=None)


def day_number_epoch(text: pl.Series) -> Epoch | None:
    """Return "sas" or "excel" if the column clearly holds that program's day numbers, and otherwise None.

    Write the result down as `date_order`, because a later file with a single date may not show it.
    """
    reading = infer_reading(text.cast(pl.String))
    return reading if reading == "sas" or reading == "excel" else None


def looks_like_day(cell: str) -> bool:
    """Return whether the cell is a full date, in any order of day, month and year."""
    parts = split_date(without_time(cell), as_periods=False)
    if isinstance(parts, NumericDate):
        return any(parts.read(order) for order in _ORDERS if parts.has_short_year or order != "ymd")
    return parts is not None and _date(parts, parts.year or 2000) is not None


def add_months(day: pl.Expr, months: int | pl.Expr) -> pl.Expr:
    """Shift dates by a number of months. The last day of a month gives the last day of the new month."""
    offset = f"{months}mo" if isinstance(months, int) else pl.format("{}mo", months)
    shifted = day.dt.offset_by(offset)
    return pl.when(day == day.dt.month_end()).then(shifted.dt.month_end()).otherwise(shifted)


def _read_day_numbers(numbers: dict[str, int], text: pl.Series, order: str | None, file: str) -> dict[str, date]:
    """Return the dates of those five-digit cells that are day numbers. The others are quarters or bad cells."""
    if order in EPOCHS:
        return {cell: from_day_number(number, order) for cell, number in numbers.items()}
    reading = infer_reading(text)
    if reading == "unclear":
        cell, number = next(iter(numbers.items()))
        raise InputError(
            f"{file}: '{cell}' in column '{text.name}' may be a SAS date ({from_day_number(number, 'sas')}) or an "
            f"Excel date ({from_day_number(number, 'excel')}), and the other dates do not show which. "
            'Set date_order = "sas" or "excel" for the source, or pass --date-order. '
            "If the column holds quarters, correct those that do not end in 1 to 4."
        )
    if reading == "sas":
        return {cell: from_day_number(number, "sas") for cell, number in numbers.items() if number < EXCEL_1990}
    return {cell: from_day_number(number, "excel") for cell, number in numbers.items() if number >= EXCEL_1970}


def _are_fiscal_years(spellings: set[str]) -> bool:
    """Beside 2012/13, 2011/12 is not December. Such years are not read, because they do not say when they end."""
    matches = map(_YEAR_AND_TWO_DIGITS.fullmatch, spellings)
    return len(spellings) > 1 and all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in matches)


def _read_spellings(
    spellings: dict[str, str], order: str | None, as_periods: bool, column: str, file: str
) -> dict[str, date | None]:
    """Return the date of each cell. `spellings` maps the cells to their text without the time of day."""
    split = {spelling: split_date(spelling, as_periods) for spelling in set(spellings.values())}
    numeric = {cell: parts for cell, spelling in spellings.items() if isinstance(parts := split[spelling], NumericDate)}
    is_year_first = order == "ymd"
    # The setting applies to the whole file, but a column of dates such as 31/03/2024 cannot have the year first.
    if order not in _ORDERS or (is_year_first and not any(parts.has_short_year for parts in numeric.values())):
        order = infer_order(numeric, column, file)

    ordered = {}
    for spelling, parts in split.items():
        if isinstance(parts, NumericDate):
            ordered[spelling] = DateParts(*parts.year_month_day(order))
        elif (
            parts and parts.day is not None and is_year_first and _MONTH_NAME_BETWEEN_SHORT_NUMBERS.fullmatch(spelling)
        ):
            ordered[spelling] = DateParts(year=parts.day, month=parts.month, day=parts.year)
        elif parts:
            ordered[spelling] = parts
    years = full_years({parts.year for parts in ordered.values() if parts.year < 100}, column)
    dates = {spelling: _date(parts, years.get(parts.year, parts.year)) for spelling, parts in ordered.items()}
    return {cell: dates.get(spelling) for cell, spelling in spellings.items()}


def _date(parts: DateParts, year: int) -> date | None:
    """Return the date in this year, or None if there is no such date."""
    try:
        return date(year, parts.month, monthrange(year, parts.month)[1] if parts.day is None else parts.day)
    except ValueError:
        return None
