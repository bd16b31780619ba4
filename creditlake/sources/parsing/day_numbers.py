"""Tell what a column of five-digit dates holds: Excel serial numbers, SAS day numbers or quarters such as 20231."""

from calendar import monthrange
from datetime import date, timedelta
from typing import Literal

import polars as pl

Epoch = Literal["sas", "excel"]
Reading = Literal["sas", "excel", "quarters", "unclear"]

# Each program stores a date as the number of days since this one.
EPOCHS: dict[str, date] = {"excel": date(1899, 12, 30), "sas": date(1960, 1, 1)}
# Five digits, and perhaps the time of day as a fraction. Larger numbers are codes, such as 99999.
DAY_NUMBER = r"^([1-7][0-9]{4})(?:[.,][0-9]+)?$"
# This number is 1 January 1970 in Excel, and 2 January 2030 in SAS.
EXCEL_1970 = 25_569
# This number is 1 January 1990 in Excel, and 2 January 2050 in SAS.
EXCEL_1990 = 32_874

_PLAUSIBLE_QUARTER_YEARS = range(1950, 2040)
_LAST_QUARTER_YEAR = 2100  # scenarios reach this far
# Fewer dates than this may fall on month ends by chance.
MIN_MONTH_ENDS = 3
# Four in ten day numbers end in 1 to 4, as a quarter does. Among quarters, only a mistyped one does not.
_MIN_QUARTER_SHARE = 0.75
_MIN_DISTINCT_DAYS = 10


def from_day_number(number: int, epoch: str) -> date:
    return EPOCHS[epoch] + timedelta(days=number)


def is_month_end(day: date) -> bool:
    return day.day == monthrange(day.year, day.month)[1]


def infer_reading(text: pl.Series) -> Reading | None:
    """Decide on the whole column. Return None unless most of its cells are five-digit numbers."""
    numbers = text.str.extract(DAY_NUMBER).drop_nulls().cast(pl.Int64).sort()
    if 2 * len(numbers) <= text.count():
        return None
    distinct = numbers.unique(maintain_order=True).to_list()
    median = numbers[len(numbers) // 2]
    if median >= EXCEL_1990:
        return "excel"

    sas_days = [from_day_number(number, "sas") for number in distinct]
    has_sas_month_ends = all(map(is_month_end, sas_days))
    if distinct[-1] >= EXCEL_1970:
        # The first of a month in SAS is a month end in Excel, so only SAS's month ends tell the two apart.
        if has_sas_month_ends and len(distinct) >= MIN_MONTH_ENDS:
            return "sas"
        if distinct[0] >= EXCEL_1970:
            return "excel"
        if any(EXCEL_1970 <= number < EXCEL_1990 for number in distinct):
            return "unclear"

    # Excel would put these dates before 1970, which leaves SAS days and quarters.
    is_monthly_in_sas = has_sas_month_ends or all(day.day == 1 for day in sas_days)
    return _sas_days_or_quarters(numbers.filter(numbers < EXCEL_1970), is_monthly_in_sas)


def _sas_days_or_quarters(numbers: pl.Series, is_monthly_in_sas: bool) -> Reading:
    years = numbers // 10
    is_quarter = (numbers % 10).is_between(1, 4) & years.is_between(1900, _LAST_QUARTER_YEAR)
    has_plausible_year = years.is_in(_PLAUSIBLE_QUARTER_YEARS)
    quarter_share = is_quarter.sum() / len(numbers)
    if is_monthly_in_sas and not (is_quarter & has_plausible_year).all():
        return "sas"
    if quarter_share >= _MIN_QUARTER_SHARE:
        return "quarters" if has_plausible_year.any() else "unclear"
    if not has_plausible_year.any() or numbers.filter(~is_quarter).n_unique() >= _MIN_DISTINCT_DAYS:
        return "sas"
    return "unclear"
