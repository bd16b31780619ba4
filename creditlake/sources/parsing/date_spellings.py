"""Split one cell into the parts of a date. All patterns are matched against text in lower case, without accents."""

import re
from typing import NamedTuple

from creditlake.sources.parsing import cldr
from creditlake.sources.parsing.date_order import NumericDate
from creditlake.sources.parsing.missing_and_boolean import fold

# A time of day, such as "14:30", "2:30 p. m.", "12.00.00.000000 am" or "14 h 30 min 00 s".
_CLOCK = r"\d\d?(?:[:.]\d\d(?:[:.]\d\d(?:[.,:]\d+)?)?| ?h ?\d\d(?: min \d\d s)?)(?: ?[ap]\.? ?m\.?| uhr| h)?"
# A time zone, such as "z", "+01", "gmt+01:00", "cet" or "europe/rome".
_ZONE = r"(?: ?(?:[a-z]{1,5}|[a-z]+/[a-z_/-]+))?(?: ?[+-]\d\d?(?::?\d\d){0,2})?"
# A date and then a time. SAS puts a colon between them.
_WITH_TIME = re.compile(rf"(.{{5,}}?\d)(?:[t:]|,? (?:(?:at|um|as?|a las?|alle(?: ore)?|ore|-) )?){_CLOCK}{_ZONE}")
# A time before the year, as in PostgreSQL's "tue jan 31 14:30:00 2023 cet".
_WITH_TIME_BEFORE_YEAR = re.compile(rf"(\D+ \d\d?) {_CLOCK}{_ZONE}( \d{{4}}){_ZONE}")
# A word that may be a weekday, and then the rest.
_WITH_WEEKDAY = re.compile(r"([a-z-]+)\.?,? (.{6,})")
# The small words in "1 de marzo de 2023", "the 1st of march" and "montag, den 1. mai".
_SMALL_WORD = re.compile(r"\b(?:de|del|of|the|den|le) ")
_DIGIT = re.compile(r"\d")

_YEAR = r"(?P<year>(?:19|20|21)\d\d)"  # 2024
_LONG_OR_SHORT_YEAR = r"(?P<year>(?:19|20|21)\d\d|\d\d)"  # 2024 or 24
_MONTH = r"(?P<month>\d\d?)"  # 3 or 03
_MONTH_NAME = r"(?P<month_name>[a-z]{3,10})\.?"  # march or mar.
_ORDINAL = r"(?:\.?(?:st|nd|rd|th|er|eme|[drt]?o|e|°)(?![a-z]))?"  # the end of 1st, 1er or 1.º
_DAY = rf"(?P<day>\d\d?){_ORDINAL}"
_SEPARATOR = r"[ ,./-]+"
_ANY_SEPARATOR = r"[ ,./-]*"
_ZERO_DECIMALS = r"(?:[.,]0+)?"  # left by a program that took the date for a number
# The number of a quarter or a half-year, and the word that says which it is.
_PART = r"(?P<part>[1-4]|(?<![a-z])(?:iv|i{1,3})(?![a-z]))"
_PART_NAME = r"(?P<part_name>[a-z]{1,9})\.?"

_MONTHS_BY_PART_NAME = dict.fromkeys(["q", "t", "qtr"], 3) | dict.fromkeys(
    ["h", "s", "hj", "sem", "half", "semester", "semestre", "halbjahr"], 6
)
_ROMAN_NUMBERS = {"i": 1, "ii": 2, "iii": 3, "iv": 4}

_DAY_PATTERNS = [
    rf"{_YEAR}[./-]{_MONTH}[./-](?P<day>\d\d?)",  # 2024-03-31
    rf"(?P<first>\d\d?)(?P<separator>[./-])(?P<second>\d\d?)(?P=separator){_LONG_OR_SHORT_YEAR}",  # 3.4.24
    rf"(?P<first>\d\d?)(?P<separator>\.? )(?P<second>\d\d?)(?P=separator){_YEAR}",  # 31. 3. 2024
    rf"{_DAY}[ ./-]*{_MONTH_NAME}{_ANY_SEPARATOR}{_LONG_OR_SHORT_YEAR}",  # 31 march 2024 or 31mar24
    rf"{_MONTH_NAME}{_SEPARATOR}{_DAY}{_SEPARATOR}{_LONG_OR_SHORT_YEAR}",  # march 31st, 2024
    rf"{_YEAR}{_ANY_SEPARATOR}{_MONTH_NAME}{_ANY_SEPARATOR}{_DAY}",  # 2024-mar-31
]
_PERIOD_PATTERNS = [
    rf"(?:fy ?)?{_YEAR}{_ZERO_DECIMALS}",  # 2024, fy2024 or 2024.0
    rf"{_YEAR}(?:[/-]|[ -]?m){_MONTH}",  # 2024-03 or 2024m3
    rf"{_YEAR}[.:_ ](?P<month>\d\d)",  # 2024.03, but not 2024.1, which may be January, October or a quarter
    rf"{_MONTH}[./m-]{_YEAR}",  # 03/2024, 03.2024 or 03m2024
    rf"{_YEAR}(?P<part>[1-4]){_ZERO_DECIMALS}",  # 20241
    rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>\d\d)?{_ZERO_DECIMALS}",  # 202403 or 20240331
    rf"(?P<first>\d\d)(?P<separator>)(?P<second>\d\d){_YEAR}",  # 31032024
    rf"{_LONG_OR_SHORT_YEAR}[ /_-]?(?P<part_name>[qths]) ?0?(?P<part>[1-4])",  # 2024q1 or 24q1
    rf"{_YEAR}(?P<part_name>q)(?P<part>iv|i{{1,3}})",  # 2024qiv
    rf"{_MONTH_NAME}{_ANY_SEPARATOR}{_LONG_OR_SHORT_YEAR}",  # mar-24 or mar2024
    rf"{_YEAR}{_ANY_SEPARATOR}{_MONTH_NAME}",  # 2024mar
    rf"{_PART_NAME} ?{_PART}[ ,./'_-]*{_LONG_OR_SHORT_YEAR}",  # q1 2024
    rf"{_PART}{_ORDINAL}\.? ?{_PART_NAME}[ ,/'-]*{_LONG_OR_SHORT_YEAR}",  # 1q24 or 1. quartal 2024
]
_PATTERNS_BY_AS_PERIODS = {
    False: [re.compile(pattern, re.ASCII) for pattern in _DAY_PATTERNS],
    True: [re.compile(pattern, re.ASCII) for pattern in _DAY_PATTERNS + _PERIOD_PATTERNS],
}


class DateParts(NamedTuple):
    year: int  # below 100 if it was written with two digits
    month: int
    day: int | None  # None for a whole month, quarter or year


def without_time(cell: str) -> str:
    """Return the cell as the patterns expect it: in lower case, and without accents, small words or a time of day."""
    text = cell.lower() if cell.isascii() else cldr.without_accents(fold(cell))
    text = " ".join(text.split())
    if match := _WITH_TIME.fullmatch(text) or _WITH_TIME_BEFORE_YEAR.fullmatch(text):
        text = "".join(match.groups())
    return _SMALL_WORD.sub("", text)


def split_date(text: str, as_periods: bool) -> DateParts | NumericDate | None:
    """Return the parts of a text from `without_time`, or None if it is not spelt like a date."""
    if not _DIGIT.search(text):
        return None
    for pattern in _PATTERNS_BY_AS_PERIODS[as_periods]:
        if (match := pattern.fullmatch(text)) and (parts := _parts(match.groupdict())):
            return parts
    # The weekday comes last, because "mar" is both March and Tuesday.
    if match := _WITH_WEEKDAY.fullmatch(text):
        parts = split_date(match[2], as_periods=False)
        if parts and match[1] in cldr.weekdays():
            return parts
    return None


def _parts(groups: dict[str, str]) -> DateParts | NumericDate | None:
    year = int(groups["year"])
    if "first" in groups:
        return NumericDate(int(groups["first"]), int(groups["second"]), year, groups["separator"], year < 100)
    month = _month(groups)
    day = int(groups["day"]) if groups.get("day") else None
    return DateParts(year, month, day) if month else None


def _month(groups: dict[str, str]) -> int | None:
    """Return the month. That of a quarter, a half-year or a year is its last one."""
    if "month_name" in groups:
        return cldr.month_numbers().get(groups["month_name"])
    if "part" not in groups:
        return int(groups.get("month", 12))
    part = _ROMAN_NUMBERS.get(groups["part"]) or int(groups["part"])
    name = groups.get("part_name", "q")
    if name in _MONTHS_BY_PART_NAME:
        return part * _MONTHS_BY_PART_NAME[name]
    return part * 3 if name in cldr.quarter_words() else None
