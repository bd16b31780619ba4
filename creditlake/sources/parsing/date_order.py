"""Infer from a whole column what one date does not show: the order of its numbers, and the century of a short year."""

import re
from collections.abc import Collection
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from creditlake.errors import InputError
from creditlake.sources.parsing.cldr import without_accents
from creditlake.sources.parsing.day_numbers import MIN_MONTH_ENDS, is_month_end

# Days of the month spread over at least this much more than the years do, if they show which is which.
_CLEAR_SPREAD = 10
# Up to this share of the dates may contradict an order, because they may be mistyped.
_MAX_MISTYPED_SHARE = 0.1

# A two-digit year is read within the hundred years from one of these. The usual one is Oracle's rule for RR.
_USUAL_FIRST_YEAR = 1950
_FIRST_YEAR_BY_COLUMN_NAME = {
    r"birth|\bdob\b|\bborn\b|nascit|geburt|geboren|naissance|nacimiento|nascimento|\bnasc\b|\bnac\b": 1920,
    r"matur|expir|\bdue\b|\bend\b|scadenz|fa?e?llig|ablauf|laufzeitende|echeance|vencim|\bfine?\b|\bfim\b": 1980,
    r"founded|incorporat|establish|earliest|costituz|fondazion|gru?e?ndung|creation|constitu|fundac": 1935,
}
# Years that lie closer together than this belong to the same century.
_MIN_GAP_YEARS = 10


class NumericDate(NamedTuple):
    """A date such as 03/04/2024 or 23-01-31, whose numbers may be in several orders."""

    first: int
    second: int
    third: int
    separator: str
    has_short_year: bool

    def year_month_day(self, order: str) -> tuple[int, int, int]:
        numbers = dict(zip(order, (self.first, self.second, self.third), strict=True))
        return numbers["y"], numbers["m"], numbers["d"]

    def read(self, order: str) -> date | None:
        """Return the date in this order, with a short year in the 2000s, or None if there is no such date."""
        year, month, day = self.year_month_day(order)
        try:
            return date(year + 2000 * self.has_short_year, month, day)
        except ValueError:
            return None


def infer_order(dates: dict[str, NumericDate], column: str, file: str) -> str:
    """Return "dmy", "mdy" or "ymd", or raise an InputError. `dates` maps each cell to its numbers."""
    is_year_first = _is_year_first(set(dates.values()))
    if is_year_first is None:
        raise InputError(
            f"{file}: '{next(iter(dates))}' in column '{column}' may put the year first or last, and the other dates "
            'do not show which. Set date_order = "ymd", "dmy" or "mdy" for the source, or pass --date-order.'
        )
    if is_year_first:
        return "ymd"

    # A number above 12 shows where the day is.
    has_day_first = any(12 < first <= 31 and second <= 12 for first, second, *_ in dates.values())
    has_month_first = any(12 < second <= 31 and first <= 12 for first, second, *_ in dates.values())
    ambiguous = [cell for cell, (first, second, *_) in dates.items() if first != second and max(first, second) <= 12]
    has_both_orders = has_day_first and has_month_first
    has_no_evidence = not has_day_first and not has_month_first
    if has_both_orders or (has_no_evidence and ambiguous):
        example = ambiguous[0] if ambiguous else next(iter(dates))
        raise InputError(
            f"{file}: '{example}' in column '{column}' may put the day or the month first, and the other dates do "
            'not show which. Set date_order = "dmy" or "mdy" for the source, or pass --date-order.'
        )
    return "mdy" if has_month_first else "dmy"


def _is_year_first(dates: set[NumericDate]) -> bool | None:
    """Return whether dates such as 23-01-31 start with the year, or None if that is in doubt."""
    year_first = {numbers: day for numbers in dates if numbers.has_short_year and (day := numbers.read("ymd"))}
    year_last = {numbers: day for numbers in dates if (day := numbers.read("dmy") or numbers.read("mdy"))}
    # A date such as 31/02/23 is more likely mistyped than in 2031, so only a number that is never a day counts.
    only_first_count = sum(not 1 <= numbers.first <= 31 for numbers in year_first)
    only_last_count = len(year_last.keys() - year_first.keys())
    if only_first_count > only_last_count and (only_first_count > 1 or not year_last):
        return True
    either = [numbers for numbers in year_first if numbers in year_last]
    if only_last_count > _MAX_MISTYPED_SHARE * len(either) or all(numbers.first == numbers.third for numbers in either):
        return False

    if _is_monthly(year_last.values()):
        return False
    has_enough_dates = len(either) >= MIN_MONTH_ENDS
    if all(map(is_month_end, year_first.values())):
        return True if has_enough_dates else None
    extra_spread = _spread([numbers.first for numbers in either]) - _spread([numbers.third for numbers in either])
    if extra_spread >= _CLEAR_SPREAD:
        return False
    # With hyphens both orders are common. With slashes or points the year is last, unless the dates suggest otherwise.
    suggests_year_first = has_enough_dates and (extra_spread <= -_CLEAR_SPREAD or _is_monthly(year_first.values()))
    return None if suggests_year_first or either[0].separator == "-" else False


def _is_monthly(days: Collection[date]) -> bool:
    return all(map(is_month_end, days)) or all(day.day == 1 for day in days)


def _spread(numbers: list[int]) -> int:
    return max(numbers) - min(numbers)


def full_years(short_years: set[int], column: str) -> dict[int, int]:
    """Map each two-digit year of a column to its full year. Today's date plays no part, so results can be repeated."""
    first_year = _first_year_by_name(column) or _first_year_by_values(short_years)
    return {year: first_year + (year - first_year) % 100 for year in short_years}


def _first_year_by_name(column: str) -> int | None:
    words = without_accents(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", column))
    return next((year for pattern, year in _FIRST_YEAR_BY_COLUMN_NAME.items() if re.search(pattern, words)), None)


def _first_year_by_values(short_years: set[int]) -> int:
    """Years that run on from the 40s into the 50s stay together, as 1938 to 1999 or as 2024 to 2055."""
    years = sorted(_USUAL_FIRST_YEAR + (year - _USUAL_FIRST_YEAR) % 100 for year in short_years)
    if not years or years[0] + 100 - years[-1] >= _MIN_GAP_YEARS:
        return _USUAL_FIRST_YEAR
    before_gap, after_gap = max(pairwise([*years, years[0] + 100]), key=lambda pair: pair[1] - pair[0])
    middle = (after_gap + before_gap + 100) / 2
    return after_gap if middle < _USUAL_FIRST_YEAR + 100 else after_gap - 100
