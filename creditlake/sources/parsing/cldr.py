"""Names of months, weekdays, quarters and currencies, from the Unicode CLDR as Babel ships it.

Each table is built when it is first needed, so a file of plain numbers and ISO dates never loads Babel.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from babel import Locale

_LANGUAGES = ("en", "it", "de", "fr", "es", "pt")
# Austria writes "Jänner", and Peru writes "setiembre".
_CALENDAR_LOCALES = (*_LANGUAGES, "de_AT", "es_PE")
# A sign such as "zł" or "Kč" is listed only under the language of its own country.
_NEIGHBOURING_LANGUAGES = ("bg", "cs", "da", "hu", "no", "pl", "ro", "sv", "tr", "uk")
_MIN_ABBREVIATION_LETTERS = 3

# Spellings that Windows and Excel write, and that the CLDR no longer lists.
_OLDER_MONTH_NAMES = {"mrz": 3, "maerz": 3}
_OLDER_CURRENCY_SIGNS = {"Fr": "CHF", "SFr": "CHF"}


def without_accents(text: str) -> str:
    """Return the text in lower case and without accents: "März" gives "marz"."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def month_numbers() -> dict[str, int]:
    """Map each name of a month, and each abbreviation that fits only one month, to its number."""
    months = defaultdict(set)
    for locale in _locales(_CALENDAR_LOCALES):
        for number, name in _names(locale.months):
            for spelling in _abbreviations(name):
                months[spelling].add(number)
    return {spelling: min(numbers) for spelling, numbers in months.items() if len(numbers) == 1} | _OLDER_MONTH_NAMES


@cache
def weekdays() -> frozenset[str]:
    """Return the names of the weekdays and their abbreviations."""
    names = [name for locale in _locales(_CALENDAR_LOCALES) for _, name in _names(locale.days)]
    return frozenset(spelling for name in names for spelling in _abbreviations(name))


@cache
def quarter_words() -> frozenset[str]:
    """Return the words for a quarter of a year, such as "quartal" and "trimestre", and their abbreviations."""
    names = [name for locale in _locales(_LANGUAGES) for _, name in _names(locale.quarters)]
    words = [max(re.findall("[a-z]+", name), key=len) for name in names]
    return frozenset(spelling for word in words for spelling in _abbreviations(word))


@cache
def currency_codes() -> frozenset[str]:
    """Return the ISO 4217 codes of the currencies that are in use."""
    from babel.core import get_global

    uses = [use for territory in get_global("territory_currencies").values() for use in territory]
    return frozenset(code for code, _, end, is_tender in uses if is_tender and end is None)


@cache
def currency_signs() -> dict[str, set[str]]:
    """Map each sign, without spaces or a final point, to the codes of the currencies that it can stand for."""
    from babel.localedata import locale_identifiers

    regional = [name for name in locale_identifiers() if name.partition("_")[0] in _LANGUAGES]
    codes = defaultdict(set, {sign: {code} for sign, code in _OLDER_CURRENCY_SIGNS.items()})
    for locale in _locales([*regional, *_NEIGHBOURING_LANGUAGES]):
        for code, sign in locale.currency_symbols.items():
            codes["".join(sign.split()).removesuffix(".")].add(code)
    return dict(codes)


@cache
def currency_names() -> dict[str, str]:
    """Map each name of a currency, such as "euros" or "usdollar", to its code. The names have no spaces."""
    from babel.numbers import get_currency_name

    return {
        "".join(without_accents(get_currency_name(code, count, locale)).split()): code
        for locale in _locales(_LANGUAGES)
        for code in sorted(currency_codes())
        for count in (1, 2)
    }


def _locales(names: Iterable[str]) -> Iterator["Locale"]:
    from babel import Locale

    return map(Locale.parse, names)


def _names(table: Mapping[str, Any]) -> Iterator[tuple[int, str]]:
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in table[context][width].items():
                yield number, without_accents(name).removesuffix(".")


def _abbreviations(name: str) -> list[str]:
    return [name, *(name[:length] for length in range(_MIN_ABBREVIATION_LETTERS, len(name)))]
