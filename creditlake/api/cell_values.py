"""Read each of a caller's values without regard to the other rows.

The readers of files look at a whole column to settle a doubt, such as which decimal mark it has. Here the same readers
see only what the first load showed, and a value that stays in doubt is not read.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import polars as pl

from creditlake.api.given_rows import Column
from creditlake.config.dialect import Dialect
from creditlake.errors import InputError
from creditlake.expectations.first_load_profile import ColumnType
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.column_types import convert
from creditlake.sources.parsing.dates import looks_like_day, read_dates
from creditlake.sources.parsing.missing_and_boolean import canonical, letters_as_booleans
from creditlake.sources.parsing.numbers import NumberColumn
from creditlake.sources.readers.native import as_text

_UNREADABLE = "unreadable"  # It takes the place of a value that is not a number, so that the gate reports the cell.
_AMBIGUOUS = "ambiguous"
_NUMBER_TYPES = (bool, int, float, Decimal)
_MAX_FLOAT_BITS = 1023


class ReadColumn(NamedTuple):
    values: pl.Series
    faults: list[str | None] | None = None  # for each row, why it cannot be scored with this value


def read_numbers(columns: dict[str, Column], decimal: str | None) -> dict[str, ReadColumn]:
    """Return each column as floats. One with a value that is not a number is text with decimal points instead."""
    lists = {name: column for name, column in columns.items() if isinstance(column, list)}
    texts = {value for column in lists.values() for value in column if isinstance(value, str)}
    meanings = _numbers_in(texts, decimal)
    read = {}
    for name, column in columns.items():
        if isinstance(column, pl.Series):
            read[name] = ReadColumn(column.cast(pl.Float64).alias(name))
            if not read[name].values.is_infinite().any():
                continue
        numbers = [meanings[value] if isinstance(value, str) else _number(value) for value in column]
        if _UNREADABLE not in numbers and _AMBIGUOUS not in numbers:
            read[name] = ReadColumn(pl.Series(name, numbers, pl.Float64))
            continue
        remedy = 'Give it as a number, or pass decimal="." or ","'
        faults = [
            f"{name}: '{value}' may hold decimals or thousands. {remedy}" if number == _AMBIGUOUS else None
            for value, number in zip(column, numbers, strict=True)
        ]
        read[name] = ReadColumn(pl.Series(name, list(map(as_text, numbers)), pl.String), faults)
    return read


def _number(value: Any) -> float | str | None:
    if value is None:
        return None
    if not isinstance(value, _NUMBER_TYPES) or (isinstance(value, int) and value.bit_length() > _MAX_FLOAT_BITS):
        return _UNREADABLE
    return float(value) if math.isfinite(value) else _UNREADABLE


def _numbers_in(texts: set[str], decimal: str | None) -> dict[str, float | str | None]:
    """Return the meaning of each text: a number, None for a missing value, or why it has none."""
    if not texts:
        return {}
    cells = pl.DataFrame({"given": list(texts)}).with_columns(text=pl.col("given").str.strip_chars().replace("", None))
    # Cells of one shape have the same currency or unit, so none of them bears on how another is read.
    text = pl.col("text")
    with_digits, without_digits = text.str.replace_all(r"[\d.,]+", "9"), text.str.replace_all(r"\p{L}+", "a")
    shape = pl.when(text.str.contains(r"\d")).then(with_digits).otherwise(without_digits).str.strip_prefix("-")
    meanings: dict[str, float | str | None] = {}
    for group in cells.with_columns(shape=shape).partition_by("shape"):
        column = NumberColumn(group["text"])
        readings = [column.read(mark, native=True).values for mark in decimal or ".,"]
        for given, cell, *values in zip(group["given"], column.text, *readings, strict=True):
            numbers = set(values) - {None}
            if len(numbers) == 1:
                meanings[given] = numbers.pop()
            else:
                meanings[given] = _AMBIGUOUS if numbers else cell and _UNREADABLE
    return meanings


def read_periods(name: str, column: Column, order: str | None) -> ReadColumn:
    """Return the dates. A missing value leaves its row undated, and any other that is not a date is a fault."""
    days = (value.date() if isinstance(value, datetime) else value for value in column)
    dates = [day if isinstance(day, date) else _period(day, order) for day in days]
    values = pl.Series(name, [day if isinstance(day, date) else None for day in dates], pl.Date)
    return ReadColumn(values, [day if isinstance(day, str) else None for day in dates])


@lru_cache(maxsize=20_000, typed=True)
def _period(value: Any, order: str | None) -> date | str | None:
    """Return the date, or why the value has none."""
    if (text := as_text(value)) is None:
        return None
    try:
        return read_dates(pl.Series([text]), order, "").item() or f"'{text}' is not a date"
    except InputError:
        return f"'{text}' can be read in more than one way. Give it as a date, or pass date_order"


def as_texts(name: str, column: Column) -> pl.Series:
    return pl.Series(name, list(map(as_text, column)), pl.String)


@dataclass(frozen=True)
class Categories:
    """A column of text, with the values that the lake knows it to have."""

    name: str
    type: ColumnType
    known: frozenset[str]
    ignores_case: bool  # whether a run gives the spellings of one category a single form
    date_order: str | None = None

    def read(self, column: Column) -> pl.Series:
        texts = [value.strip() or None if type(value) is str else self._text_of(value) for value in column]
        spellings: dict[str | None, str | None] = {}
        unknown = {text for text in texts if text is not None} - self.known
        # Other values would decide whether NA is a code.
        for group in (unknown - {"NA"}, unknown & {"NA"}):
            spellings |= self._known_spellings(list(group)) if group else {}
        return pl.Series(self.name, [spellings.get(text, text) for text in texts], pl.String)

    def _known_spellings(self, texts: list[str]) -> dict[str | None, str | None]:
        """For those of the texts that are words for a missing value or known categories, the form that a run gives."""
        cells = Cells("", pl.DataFrame({self.name: texts}), "native")
        known = {self.name: sorted(self.known) if self.ignores_case else []}
        cleaned = convert(cells, {self.name: self.type}, Dialect(), known).frame.to_series()
        return {text: form for text, form in zip(texts, cleaned, strict=True) if form is None or form in self.known}

    def _text_of(self, value: Any) -> str | None:
        """A number, a boolean or a date no longer shows how the file spelt it, such as 007, Y or 31/01/2024."""
        text = as_text(value)
        if text is None or text in self.known:
            return text
        return self._spelling_of_typed.get(text) or (text.zfill(self._code_length) if text.isdecimal() else text)

    @cached_property
    def _code_length(self) -> int:
        """The number of digits, if all the known values are codes of one length, and otherwise 0."""
        lengths = {len(text) if text.isdecimal() else 0 for text in self.known}
        return lengths.pop() if len(lengths) == 1 and any(text.startswith("0") for text in self.known) else 0

    @cached_property
    def _spelling_of_typed(self) -> dict[str, str]:
        known = pl.Series(self.name, sorted(self.known), pl.String)
        booleans = letters_as_booleans(known)
        readings: list[Iterable[Any]] = [
            known.cast(pl.Float64, strict=False),
            known.cast(pl.Int128, strict=False),
            [{"0": False, "1": True}.get(canonical(text)) for text in known] if booleans is None else booleans,
        ]
        if any(map(looks_like_day, known.head(10))):
            with suppress(InputError):
                readings.append(read_dates(known, self.date_order, "", as_periods=False))
        spellings: dict[str, set[str]] = {}
        for reading in readings:
            for text, value in zip(known, reading, strict=True):
                if meaning := as_text(value):
                    spellings.setdefault(meaning, set()).add(text)
        return {meaning: texts.pop() for meaning, texts in spellings.items() if len(texts) == 1}
