"""Read what stands before and after the digits of a number: its sign, its currency and its scale.

These are its *affixes*. Some are *doubtful*, because they also occur in codes and bands: "R1", "12M" and "4+" are
usually not amounts. A doubtful affix is accepted only if some cell of the column shows that it belongs to an amount.
"""

import re
import unicodedata
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from creditlake.sources.parsing import cldr

# These patterns are for Polars.
_DASH = r"[\p{Pd}−]"
_INVISIBLE = r"\p{Cf}"
# Excel's accounting format writes zero as a dash beside the currency: "$ -" or "- €".
_DASH_FOR_ZERO = r"^(?:([\pL\p{Sc}.]{1,4}\s*)-|-(\s*[\pL\p{Sc}.]{1,4}))$"
# A dash in place of the cents, as in "1.234,-" and "12.--". After "1.234", the point of ".-" is no decimal mark.
_DASH_FOR_CENTS = r"(\.\d{3})\.--?|(\d[.,])--?"
# The point of "kr.12" belongs to the currency, and that of "$.12" to the digits.
_PARTS = (
    r"^(?<before>\D{0,12}?(?:[\pL/]\.)?)"
    r"(?<digits>[.,]?\d(?:[\d.,'’\s]*\d)?[.,]?(?:[eE][+-]?\d+)?)"
    r"(?<after>\D{0,30})$"
)

# The signs around a number, with its digits written as 0. Oracle writes a negative number as <12>.
_SIGNS = {"0": 1, "+0": 1, "0+": 1, "-0": -1, "0-": -1, "(0)": -1, "<0>": -1}
_SIGN_CHARACTERS = re.compile(r"[-+()<>]")
_CREDIT_OR_DEBIT = re.compile(r"(?<![A-Z])(?:CR|DR|DB)$")

_SCALE_WORDS = {
    -2: "%",
    -3: "‰",
    3: "k tsd tausend thousand mila mille millier",
    6: "mio mln mn million millions milione milioni millionen millon millones milhao milhoes",
    9: "bn mrd mld md billion miliardo miliardi milliard milliards milliarde milliarden bilhao bilhoes",
}
_EXPONENTS = {word: exponent for exponent, words in _SCALE_WORDS.items() for word in words.split()}
# These may also be months, metres, miles or part of a code.
_DOUBTFUL_EXPONENTS = {"m": 6, "mm": 6, "mi": 6, "b": 9, "bi": 9}
# These mean a thousand only beside some currencies: "T€" and "R$ 5 mil". In English they mean more.
_THOUSAND_BESIDE = {"t": {"€", "EUR", "CHF"}, "mil": {"€", "EUR", "R$"}}
_ALL_SCALES = sorted([*_EXPONENTS, *_DOUBTFUL_EXPONENTS, *_THOUSAND_BESIDE], key=len, reverse=True)

_COMMON_CODES = {"EUR", "USD", "GBP", "CHF"}
# Currency signs that are more often something else, as in "R 12", "RM 101" or "TOP 10".
_USUALLY_NO_CURRENCY = re.compile(r"[A-Z]{1,2}|ALL|TOP")
_MAX_SIGN_CHARACTERS = 5
_MIN_NAME_LETTERS = 4


class _Shape(NamedTuple):
    """What a cell looks like, apart from the value of its digits. A column has few shapes."""

    before: str
    after: str
    has_separator: bool  # as in 1.5 or 1,234
    has_thousands: bool  # as in 1,234.50 or 1 234, but not in the code G47.110
    has_one_or_two_digits: bool
    has_three_digits: bool
    has_leading_zero: bool


@dataclass
class _Meaning:
    sign: int = 1
    exponent: int = 0
    currency: str | None = None
    credit_or_debit: str | None = None
    doubtful: set[str] = field(default_factory=set)  # the affixes that need support from another cell
    supports: set[str] = field(default_factory=set)  # the affixes that this cell shows to belong to amounts


def split_affixes(texts: pl.Series, has_plain_amounts: bool) -> pl.DataFrame:
    """Return the "text", "digits", "sign", "exponent" and "currency" of each text that may be a number.

    `texts` are the distinct cells of one column. `has_plain_amounts` says whether it also has cells such as 12.
    """
    cleaned = (
        pl.col("text")
        .str.replace_all(_INVISIBLE, "")
        .str.replace_all(_DASH, "-")
        .str.strip_chars()
        .str.replace(_DASH_FOR_ZERO, "${1}0${2}")
        .str.replace(_DASH_FOR_CENTS, "${1}${2}")
    )
    digits = pl.col("digits")
    cells = (
        texts.to_frame("text")
        .with_columns(parts=cleaned.str.extract_groups(_PARTS))
        .unnest("parts")
        .drop_nulls("digits")
        .with_columns(
            has_separator=digits.str.contains(r"\d[.,'’\s]\d"),
            has_thousands=digits.str.contains(r"^[1-9]\d*(?:[,'’\s]\d{3}|\.\d{3}[.,]|\d{3}[.,]\d\d$)"),
            has_one_or_two_digits=digits.str.contains(r"^\d\d?$"),
            has_three_digits=digits.str.contains(r"^\d{3}$"),
            has_leading_zero=digits.str.contains(r"^0(?:\d|$)"),
        )
    )
    shapes = cells.select(_Shape._fields).unique()
    meanings = _settle([_meaning(_Shape(*row)) for row in shapes.rows()], has_plain_amounts)
    known = pl.DataFrame(
        [(meaning.sign, meaning.exponent, meaning.currency) if meaning else (None,) * 3 for meaning in meanings],
        schema={"sign": pl.Int64, "exponent": pl.Int64, "currency": pl.String},
        orient="row",
    )
    readable_shapes = shapes.hstack(known).drop_nulls("sign")
    return cells.join(readable_shapes, on=_Shape._fields).select("text", "digits", *known.columns)


def in_other_currencies(parts: pl.DataFrame, column: pl.Series) -> pl.Series:
    """Return whether each row of `split_affixes` is in another currency than most of the column.

    Such amounts cannot be added to the others or compared with them, so they count as bad cells.
    """
    foreign: list[str] = []
    if parts["currency"].drop_nulls().n_unique() > 1:
        rows_by_sign = Counter(column.replace_strict(parts["text"], parts["currency"], default=None).drop_nulls())
        rows_by_code: Counter[str] = Counter()
        for sign, rows in rows_by_sign.items():
            rows_by_code.update(dict.fromkeys(_codes(sign), rows))
        main_code = max(sorted(rows_by_code), key=lambda code: rows_by_code[code])
        foreign = [sign for sign in rows_by_sign if main_code not in _codes(sign)]
    return parts["currency"].is_in(foreign).fill_null(False)


def _settle(meanings: list[_Meaning | None], has_plain_amounts: bool) -> list[_Meaning | None]:
    """Put None in place of each meaning that the rest of the column does not support."""
    readable = [meaning for meaning in meanings if meaning]
    supported = {affix for meaning in readable for affix in meaning.supports}
    # If only some amounts are marked CR, or only some DR, those are the negative ones. If both marks occur, the sign
    # depends on whose books these are, and the column does not say.
    marks = {meaning.credit_or_debit for meaning in readable} | ({None} if has_plain_amounts else set())
    if len(marks) == 2 and None in marks:
        supported.add("credit or debit")
    return [meaning if meaning and meaning.doubtful <= supported else None for meaning in meanings]


def _meaning(shape: _Shape) -> _Meaning | None:
    """Return what the affixes mean, or None if they are not those of a number."""
    meaning = _Meaning()
    after = shape.after
    if mark := _CREDIT_OR_DEBIT.search(after):
        meaning.credit_or_debit = mark[0]
        meaning.doubtful.add("credit or debit")
        after = after[: mark.start()] + "-"

    signs = "0".join("".join(_SIGN_CHARACTERS.findall(side)) for side in (shape.before, after))
    # "A-1" and "10-K" are codes, but "USD-1" and "10- €" are amounts.
    if signs not in _SIGNS or re.match(r"-[^\W\d]{1,2}$", after):
        return None
    meaning.sign = _SIGNS[signs]
    # "90+" and "50k+" are usually bands, and "2+" and "2-" the notches of a rating.
    may_be_band = shape.has_one_or_two_digits or shape.has_three_digits or shape.after.strip() != "+"
    if signs == "0+" and may_be_band:
        meaning.doubtful.add("final sign")
    elif signs in ("0+", "0-") and not (mark or shape.has_one_or_two_digits):
        meaning.supports.add("final sign")

    word_before, word_after = ("".join(_SIGN_CHARACTERS.sub("", side).split()) for side in (shape.before, after))
    for scale, currency in _scales_and_currencies(word_before, word_after):
        candidate = deepcopy(meaning)
        if _add_currency(candidate, currency, shape) and _add_scale(candidate, scale, shape):
            return candidate
    return None


def _scales_and_currencies(before: str, after: str) -> list[tuple[str, str]]:
    """Return the pairs of a scale and a currency that the words before and after a number may be."""
    if not before:
        return _splits(after)
    if not after:
        return [(scale, currency) for scale, currency in _splits(before) if currency] or [("", before)]  # TEUR 300
    # In "$1,200 MXN", the code says which currency the sign stands for.
    return [(scale, currency or before) for scale, currency in _splits(after) if not currency or before == "$"]


def _splits(word: str) -> list[tuple[str, str]]:
    """Return the ways to split a word into a scale and a currency, such as "Mio.€" or "kr"."""
    plain = cldr.without_accents(word)
    if plain.removesuffix(".") in _ALL_SCALES:
        return [(plain.removesuffix("."), "")]
    scales = [scale for scale in _ALL_SCALES if plain.startswith(scale)]
    splits = [(scale, word[len(scale) :].removeprefix(".")) for scale in scales]
    # "MEUR" is a million euros, but "MAD" is the dirham.
    is_sure = [rest in _COMMON_CODES or rest in ("€", "$", "£") for _, rest in splits]
    return splits if any(is_sure) else [("", word), *splits]


def _add_currency(meaning: _Meaning, word: str, shape: _Shape) -> bool:
    """Record the currency in `meaning`, and return whether the word is one. An empty word is accepted."""
    sign = word.removesuffix(".")
    if not word:
        return True
    if sign in _COMMON_CODES and shape.before.endswith("."):
        return False  # "USD.50" may be 50 or 0.50.
    is_certain = sign.upper() in _COMMON_CODES or (len(sign) == 1 and unicodedata.category(sign) == "Sc")
    has_symbol = any(unicodedata.category(character) == "Sc" for character in sign)
    if _USUALLY_NO_CURRENCY.fullmatch(sign):
        is_clear = shape.has_thousands
    else:
        is_attached = bool(shape.before) and not shape.before[-1].isspace() and sign in "".join(shape.before.split())
        is_clear = is_certain or has_symbol or shape.has_separator or not (is_attached or shape.has_leading_zero)
    # A doubtful sign is not looked up, so that a column of codes such as L001 never loads the CLDR.
    if is_clear and not is_certain and not _codes(sign):
        return False
    meaning.currency = sign
    (meaning.supports if is_clear else meaning.doubtful).add(f"currency {sign}")
    return True


def _add_scale(meaning: _Meaning, scale: str, shape: _Shape) -> bool:
    """Record the scale in `meaning`, and return whether it fits the currency. An empty scale is accepted."""
    if scale in _THOUSAND_BESIDE:
        meaning.exponent = 3
        return meaning.currency in _THOUSAND_BESIDE[scale]
    if scale in _DOUBTFUL_EXPONENTS:
        meaning.exponent = _DOUBTFUL_EXPONENTS[scale]
        is_clear = meaning.currency or (shape.has_separator and shape.after.strip(" )") in ("M", "B"))
        (meaning.supports if is_clear else meaning.doubtful).add("scale")
    elif scale:
        meaning.exponent = _EXPONENTS[scale]
        may_be_code = shape.after == "K" and not (meaning.currency or shape.has_separator)  # as in the plan 401K
        if meaning.exponent > 0:
            (meaning.doubtful if may_be_code else meaning.supports).add("scale")
    return meaning.exponent >= 0 or meaning.currency is None


def _codes(sign: str) -> set[str]:
    """Return the codes of the currencies that a sign, a code or a name can stand for."""
    if sign.upper() in _COMMON_CODES or sign in cldr.currency_codes():
        return {sign.upper()}
    if len(sign) <= _MAX_SIGN_CHARACTERS:
        signs = cldr.currency_signs()
        # "Kr" is written for "kr". But "ft" is a length, although "Ft" is the forint.
        if codes := signs.get(sign) or signs.get(sign[:1].lower() + sign[1:]):
            return codes
    if len(sign) == 1 and unicodedata.category(sign) == "Sc":
        return {sign}
    code = len(sign) >= _MIN_NAME_LETTERS and cldr.currency_names().get(cldr.without_accents(sign))
    return {code} if code else set()
