"""Parse numbers as people write them, such as 1.234,5 or 1,234.5 or (12) or 12% or € 12.

A *plain* number, such as -1234.5, is one that Polars can parse by itself. A *formatted* number needs the rules here.
A *mark* is a decimal mark: a point or a comma.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import polars as pl

from creditlake.errors import InputError
from creditlake.sources.parsing.affixes import in_other_currencies, split_affixes
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, is_one_of, set_null

# What the kind of file says about its decimal mark.
# "point": a decimal point is likely, for example because commas separate the cells.
# "open": either mark is possible, for example because semicolons separate the cells.
# "native": the file has typed numbers, as a workbook or JSON does. They are written with a point, but numbers that
#     somebody entered as text may have either mark.
NumberStyle = Literal["point", "open", "native"]

# A number such as "1.234" or "12,500", whose separator may mark either decimals or thousands.
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
# A whole number below a million, if its separator marks thousands: "990", "12.500" or "12,500".
_MAY_BE_GROUPED = r"^[+-]?(?:0|[1-9]\d{0,2}(?:[.,]\d{3})?)$"
# Every formatted number has one of these. A dash may stand for zero.
_DIGIT_OR_DASH = r"[\d\p{Pd}−]"
_SAMPLE_ROWS = 100
_MAX_NUMBER_CHARACTERS = 32
_OTHER_MARK = {".": ",", ",": "."}
# Digits grouped in the Indian way, as in "12,34,567".
_INDIAN_GROUPS = r"[1-9]\d?(?:,\d\d)+,\d{3}"
# By decimal mark: the characters that may separate thousands, as in "1,234", "1 234" or "1'234".
_THOUSANDS_SEPARATORS = {".": r"[,\s'’]", ",": r"[.\s'’]"}


def _number_pattern(decimal: str, thousands: str) -> str:
    """Return a pattern that matches, for a decimal point, "1,234.5", "-1 234", "12.", ".5" and "1e-3"."""
    whole_parts = [rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+" for separator in (thousands, r"\s", "'’")]
    if decimal == ".":
        whole_parts.append(_INDIAN_GROUPS)
    whole_parts.append(r"\d+")
    whole_part = f"(?:{'|'.join(whole_parts)})"
    exponent = r"(?:[eE][+-]?\d+)"
    return rf"^[+-]?(?:{whole_part}(?:[{decimal}]\d*)?|[{decimal}]\d+){exponent}?$"


_NUMBER_PATTERNS = {
    ".": _number_pattern(decimal=".", thousands=","),
    ",": _number_pattern(decimal=",", thousands="."),
}


class NeedsOtherColumnsError(Exception):
    """Only the file's other columns can show the decimal mark of this one."""


@dataclass(frozen=True)
class Numbers:
    values: pl.Series
    unreadable: pl.Series  # the text of each cell that is neither a number nor missing, and null in the other rows


class NumberColumn:
    """The cells of one column, which can be read with either decimal mark.

    `text` holds the cells, with null in place of the words for a missing value.
    """

    def __init__(self, text: pl.Series) -> None:
        self.name = text.name
        plain_values = text.cast(pl.Float64, strict=False)
        self._plain_values = set_null(plain_values, ~plain_values.is_finite().fill_null(True))
        self.text = text
        self._formatted_texts = text.clear()
        if self._plain_values.null_count() == text.null_count():
            return
        # Only the cells that are not plain numbers go through the slower rules, once for each distinct text.
        is_not_plain = self._plain_values.is_null() & text.is_not_null()
        other_texts = text.filter(is_not_plain).unique()
        is_missing_word = is_one_of(other_texts, MISSING_NUMBER)
        missing_words = other_texts.filter(is_missing_word)
        self._formatted_texts = other_texts.filter(~is_missing_word)
        if len(missing_words):
            self.text = set_null(text, is_not_plain & text.is_in(missing_words.implode()))

    @cached_property
    def _formatted_values(self) -> pl.DataFrame:
        """The result of `split_affixes` for the formatted cells, and their values with each mark in "." and ","."""
        has_plain_amounts = len(self._formatted_texts) > 0 and bool((self._plain_values != 0).any())
        parts = split_affixes(self._formatted_texts, has_plain_amounts)
        return parts.with_columns(_parse_formatted(mark).alias(mark) for mark in _NUMBER_PATTERNS)

    @property
    def readable_share(self) -> float:
        """The share of the cells that are numbers with at least one mark. Missing values are not counted."""
        filled_count = self.text.count()
        if not filled_count:
            return 0.0
        formatted_count = self._count_formatted(pl.col(".").is_not_null() | pl.col(",").is_not_null())
        return (self._plain_values.count() + formatted_count) / filled_count

    @cached_property
    def formatted_count_by_mark(self) -> dict[str, int]:
        """For each mark, the number of formatted cells that can be read only with that mark."""
        return {
            ".": self._count_formatted(pl.col(".").is_not_null() & pl.col(",").is_null()),
            ",": self._count_formatted(pl.col(",").is_not_null() & pl.col(".").is_null()),
        }

    def _count_formatted(self, condition: pl.Expr) -> int:
        if not self._formatted_texts.str.contains(_DIGIT_OR_DASH).any():
            return 0
        texts = self._formatted_values.filter(condition)["text"]
        return int(self.text.is_in(texts.implode()).sum()) if len(texts) else 0

    @cached_property
    def _plain_texts_with_point(self) -> pl.Series:
        return self.text.filter(self._plain_values.is_not_null() & self.text.str.contains(".", literal=True))

    @cached_property
    def plain_decimal_count(self) -> int:
        """The number of plain cells, such as 0.5, whose point can only be a decimal point."""
        return int((~self._plain_texts_with_point.str.contains(_AMBIGUOUS)).sum())

    @property
    def has_commas(self) -> bool:
        return bool(self._formatted_texts.str.contains(",", literal=True).any())

    @property
    def may_have_decimal_comma(self) -> bool:
        return self.has_commas or self.formatted_count_by_mark[","] > 0

    def money_with_three_decimals(self, mark: str) -> str | None:
        """Return a cell such as "12.500 €", if this mark would give it three decimals."""
        if self._formatted_texts.is_empty():
            return None
        is_money = pl.col("currency").is_not_null() & (pl.col("exponent") == 0)
        has_mark = pl.col("digits").str.contains(_AMBIGUOUS) & pl.col("digits").str.contains(mark, literal=True)
        return min(self._formatted_values.filter(is_money, has_mark)["text"], default=None)

    def looks_grouped(self, mark: str) -> bool:
        """Return whether the column holds numbers such as 990 and 12.500, and no other kind.

        A program that wrote three decimals would write 990.000, and one that dropped zeros would write 12.5.
        """
        if not self._digits(self.text.head(_SAMPLE_ROWS)).str.contains(_MAY_BE_GROUPED).all():
            return False
        if self._formatted_texts.str.contains("%", literal=True).any():  # A rate is not in the thousands.
            return False
        digits = self._digits(self.text.unique())
        has_short_number = digits.str.contains(r"^[+-]?[1-9]\d*$").any()
        has_final_zero = digits.str.contains(rf"[{mark}]\d\d0$").any()
        return bool(has_short_number and has_final_zero and digits.str.contains(_MAY_BE_GROUPED).all())

    def _digits(self, cells: pl.Series) -> pl.Series:
        if self._formatted_texts.is_empty():
            return cells.drop_nulls()
        return cells.drop_nulls().replace(self._formatted_values["text"], self._formatted_values["digits"])

    def ambiguous_cell(self) -> str | None:
        """Return a cell whose value depends on the decimal mark, or None if there is no such cell."""
        formatted = self._formatted_values.filter(pl.col(".") != pl.col(","))["text"]
        if len(formatted):
            return formatted.sort()[0]
        plain = self._plain_texts_with_point.filter(self._plain_texts_with_point.str.contains(_AMBIGUOUS))
        return plain[0] if len(plain) else None

    def read(self, mark: str, native: bool = False) -> Numbers:
        """Parse the column with this decimal mark. With `native`, a typed number such as 0.5 is valid with either."""
        values = self._plain_values
        if mark == ",":
            has_point = self.text.str.contains(".", literal=True).fill_null(False) & values.is_not_null()
            has_thousands_point = self.text.str.contains(_AMBIGUOUS).fill_null(False) & has_point
            thousands = set_null(self.text, ~has_thousands_point).str.replace(".", "", literal=True).cast(pl.Float64)
            if not native:
                values = set_null(values, has_point)
            values = thousands.fill_null(values)
        if len(self._formatted_texts):
            lookup = self._formatted_values
            lookup = lookup.filter(~in_other_currencies(lookup, self.text))
            formatted = self.text.replace_strict(lookup["text"], lookup[mark], default=None, return_dtype=pl.Float64)
            values = values.fill_null(formatted)
        has_bad_cells = values.count() < self.text.count()
        unreadable = set_null(self.text, values.is_not_null()) if has_bad_cells else self.text.clear(len(values))
        return Numbers(values.alias(self.name), unreadable)

    def own_mark(self, style: NumberStyle) -> str | None:
        """Return a mark that gives the values of `read_numbers` whatever the file's other columns hold, or None."""
        # The first rows are tested first, because they usually show a decimal point.
        may_count_points = style != "native" and self._formatted_texts.is_empty()
        if may_count_points and NumberColumn(self.text.head(_SAMPLE_ROWS)).plain_decimal_count:
            return "."
        if mark := _infer_mark([self], style):
            return mark
        depends_on_mark = any(self.formatted_count_by_mark.values()) or self.ambiguous_cell() is not None
        return None if depends_on_mark else "."


def looks_like_number(cell: str) -> bool:
    """Return whether one cell is a number in any spelling that needs no support from the rest of its column."""
    if len(cell) > _MAX_NUMBER_CHARACTERS:
        return False
    # The value of the digits does not matter here, so most cells of a file share a few answers.
    pattern, digit_count = re.subn(r"[0-9]", "1", cell)
    has_currency_symbol = any(unicodedata.category(character) == "Sc" for character in cell)
    return bool(digit_count or has_currency_symbol) and _is_number(pattern)


@lru_cache(maxsize=4096)
def _is_number(cell: str) -> bool:
    return NumberColumn(pl.Series([cell])).readable_share == 1


def _parse_formatted(mark: str) -> pl.Expr:
    """Compute a value from the columns of `split_affixes`. It is null if the digits do not fit this mark."""
    digits = pl.col("digits").str.replace_all(_THOUSANDS_SEPARATORS[mark], "").str.replace(",", ".")
    # An exponent gives 12.3% exactly the value of 0.123. Dividing by 100 would not.
    scaled = pl.when(pl.col("exponent") != 0).then(pl.format("{}e{}", digits, "exponent")).otherwise(digits)
    value = scaled.cast(pl.Float64, strict=False) * pl.col("sign")
    return pl.when(pl.col("digits").str.contains(_NUMBER_PATTERNS[mark]) & value.is_finite()).then(value)


def read_numbers(columns: list[NumberColumn], style: NumberStyle, decimal: str | None, file: str) -> dict[str, Numbers]:
    """Parse the number columns of one file, and return them by name.

    The decimal mark is `decimal` if that is set. Otherwise it is the mark that the column's cells show, or else the
    one that the file's other columns show. An InputError is raised if the mark stays unknown and a value depends on it.
    """
    # In a comma-separated file with no sign of a decimal comma, there is no need to count the cells with a point.
    has_only_points = style == "point" and not any(column.may_have_decimal_comma for column in columns)
    numbers = {}
    for column in columns:
        if decimal:
            mark = decimal
        elif has_only_points and not (column.money_with_three_decimals(".") or column.looks_grouped(".")):
            mark = "."
        else:
            mark = _infer_mark([column], style) or _mark_from_file(column, columns, style, file)
        numbers[column.name] = column.read(mark, native=style == "native")
    return numbers


def read_alone(text: pl.Series, style: NumberStyle, decimal: str | None) -> Numbers:
    """Parse one column as `read_numbers` would, or raise a NeedsOtherColumnsError."""
    column = NumberColumn(text)
    mark = decimal or column.own_mark(style)
    if mark is None:
        raise NeedsOtherColumnsError(column.name)
    return column.read(mark, native=style == "native")


def _mark_from_file(column: NumberColumn, columns: list[NumberColumn], style: NumberStyle, file: str) -> str:
    """Return the mark of a column whose own cells do not show it."""
    shown_mark = _infer_mark(columns, style)
    mark = shown_mark or "."
    cell = column.ambiguous_cell()
    if cell is None:
        return mark
    # Money rarely has three decimals, whatever the other columns show.
    if money := column.money_with_three_decimals(mark):
        if column.looks_grouped(mark):
            return _OTHER_MARK[mark]
        raise _ambiguous(money, column, file)
    can_assume_point = style == "point" or (style == "native" and column.plain_decimal_count > 0)
    if shown_mark or (can_assume_point and not column.looks_grouped(".")):
        return mark
    raise _ambiguous(cell, column, file)


def _infer_mark(columns: list[NumberColumn], style: NumberStyle) -> str | None:
    """Return the decimal mark that more cells require, or None in a tie."""
    point_count = sum(column.formatted_count_by_mark["."] for column in columns)
    comma_count = sum(column.formatted_count_by_mark[","] for column in columns)
    # A workbook's typed numbers say nothing about the mark in the numbers that were entered as text.
    if style != "native":
        point_count += sum(column.plain_decimal_count for column in columns)
    if point_count == comma_count:
        return None
    return "." if point_count > comma_count else ","


def _ambiguous(cell: str, column: NumberColumn, file: str) -> InputError:
    return InputError(
        f"{file}: '{cell}' in column '{column.name}' may hold decimals or thousands, and nothing in the "
        'file says which. Set decimal = "." or "," for the source, or pass --decimal.'
    )
