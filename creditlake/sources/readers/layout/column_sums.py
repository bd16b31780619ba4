"""Compare the numbers in one row of a grid with the sums of other rows."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from creditlake.sources.parsing.numbers import NumberColumn
from creditlake.sources.readers.layout.rows import Row, is_number

_MAX_COLUMNS_COMPARED = 30
# A total of rounded amounts may be off by half a unit in each, but by no more than this share.
_MAX_ROUNDING_SHARE = 1e-3
_FLOAT_TOLERANCE = 1e-9
# A record's value seldom equals by chance the sum of this many numbers, or a sum with this many significant digits.
MANY_TERMS = 3
_MANY_DIGITS = 4
_DECIMALS = re.compile(r"[.,](\d+)\D*$")


@dataclass
class Match:
    """How the numbers of a row compare with a group of rows."""

    numbers: int = 0  # the numbers that are not zero
    sums: int = 0  # the numbers that equal their column's sum
    telling_sums: int = 0  # of these, the sums of more than one number
    has_unlikely_sum: bool = False  # whether one of them is beyond chance by itself
    has_long_sum: bool = False  # whether one of them has many significant digits
    misfits: int = 0  # the numbers that can be neither a sum nor an average
    false_zeros: int = 0  # the zeros in columns whose sum is not zero

    @property
    def is_beyond_chance(self) -> bool:
        return self.sums > self.misfits and (self.telling_sums > 1 or self.has_unlikely_sum)

    @property
    def is_proof(self) -> bool:
        """Whether the numbers alone show a total, in a row that could otherwise be a record with round amounts."""
        return self.is_beyond_chance and (self.has_long_sum or self.telling_sums * 2 > max(2, self.numbers))


class _Amounts:
    """The numbers of one column, read with one decimal mark. A cell without a number is NaN."""

    def __init__(self, values: np.ndarray, mark: str, totals: list[int]) -> None:
        self.values = values
        self.mark = mark
        self._totals = totals

    @cached_property
    def _running(self) -> np.ndarray:
        """The running sum, and the running count of the numbers that are not zero."""
        values = np.nan_to_num(np.r_[0, self.values])
        return np.column_stack([values, values != 0]).cumsum(axis=0)

    def sum_and_count(self, rows: range) -> tuple[float, int]:
        total, count = self._running[rows.stop] - self._running[rows.start]
        earlier_totals = np.nan_to_num(self.values[self._totals[bisect_left(self._totals, rows.start) :]])
        return total - earlier_totals.sum(), int(count - np.count_nonzero(earlier_totals))

    def records(self, rows: range) -> np.ndarray:
        positions = np.setdiff1d(np.arange(rows.start, rows.stop), self._totals, assume_unique=True)
        values = self.values[positions]
        return values[~np.isnan(values)]

    def rounding(self, cell: str) -> float:
        """Return half a unit of the cell's last digit."""
        decimals = _DECIMALS.search(cell)
        return 0.5 * 10.0 ** -(len(decimals[1]) if decimals and decimals[0][0] == self.mark else 0)


class ColumnSums:
    """The numbers in a grid. The decimal mark is not yet known, so each comparison tries both."""

    def __init__(self, body: pl.DataFrame) -> None:
        self._body = body
        self._totals: list[int] = []
        self._columns: dict[int, list[_Amounts]] = {}

    def leave_out(self, position: int) -> None:
        """Leave a total out of later sums. Positions must be given in order."""
        self._totals.append(position)

    def compare(self, position: int, row: Row, rows: range) -> Match:
        match = Match()
        near_averages = []
        for cell, readings in self._numbers(position, row):
            match.numbers += 1
            for amounts in readings:
                value = amounts.values[position]
                total, count = amounts.sum_and_count(rows)
                rounding = min(amounts.rounding(cell) * (count + 1), _MAX_ROUNDING_SHARE * abs(value))
                if abs(value - total) <= max(rounding, _FLOAT_TOLERANCE * abs(value)):
                    match.sums += 1
                    match.telling_sums += count > 1
                    digits = re.sub(r"\D", "", cell)
                    has_many_digits = count > 1 and len(digits.strip("0")) >= _MANY_DIGITS
                    match.has_long_sum |= has_many_digits
                    match.has_unlikely_sum |= has_many_digits or (count >= MANY_TERMS and abs(value) >= 10)
                    break
            else:
                near_averages.append(readings[0])
        if match.sums:
            for amounts in near_averages:
                records = amounts.records(rows)
                match.misfits += not (len(records) and records.min() <= amounts.values[position] <= records.max())
            zeros = (self._column(column)[0] for column, cell in enumerate(row.cells) if cell == "0")
            match.false_zeros = sum(amounts.sum_and_count(rows)[0] != 0 for amounts in zeros)
        return match

    def exceeds_records(self, position: int, row: Row) -> bool:
        """Return whether a number is further from zero than all those above it."""
        return any(
            abs(amounts.values[position]) > np.abs(amounts.records(range(position))).max(initial=0)
            for _, (amounts, *_) in self._numbers(position, row)
        )

    def reaches_sums(self, position: int, row: Row) -> bool:
        """Return whether the row has several numbers, each at least as large as the sum of the rows above."""

        def reaches(amounts: _Amounts) -> bool:
            total, count = amounts.sum_and_count(range(position))
            return count > 0 and abs(amounts.values[position]) >= abs(total) * (1 - _MAX_ROUNDING_SHARE)

        all_reach = all(any(map(reaches, readings)) for _, readings in self._numbers(position, row))
        return all_reach and len(list(self._numbers(position, row))) > 1

    def dwarfs_records(self, position: int, row: Row) -> bool:
        """Return whether most numbers are above every record and within a factor of two of their column's sum."""

        def dwarfs(amounts: _Amounts) -> bool:
            records = amounts.records(range(position))
            value = amounts.values[position]
            return len(records) > 1 and value > records.max() and records.sum() / 2 <= value <= records.sum() * 2

        verdicts = [any(map(dwarfs, readings)) for _, readings in self._numbers(position, row)]
        return sum(verdicts) * 2 > len(verdicts)

    def holds_statistic(self, position: int, row: Row, statistic: Callable[[np.ndarray], Any]) -> bool:
        """Return whether most numbers equal this statistic of the rows above."""

        def holds(cell: str, amounts: _Amounts) -> bool:
            records = amounts.records(range(position))
            error = abs(statistic(records) - amounts.values[position]) if len(records) > 1 else np.inf
            return error <= amounts.rounding(cell) + _FLOAT_TOLERANCE

        verdicts = [
            any(holds(cell, amounts) for amounts in readings) for cell, readings in self._numbers(position, row)
        ]
        return sum(verdicts) * 2 > len(verdicts)

    def _numbers(self, position: int, row: Row) -> Iterator[tuple[str, list[_Amounts]]]:
        """Yield each number in the row that is not zero, and its column under each mark that can read it."""
        numbers = ((column, cell) for column, cell in enumerate(row.cells) if cell and is_number(cell))
        for column, cell in islice(numbers, _MAX_COLUMNS_COMPARED):
            readings = [amounts for amounts in self._column(column) if abs(amounts.values[position]) > 0]
            if readings:
                yield cell, readings

    def _column(self, column: int) -> list[_Amounts]:
        if column not in self._columns:
            numbers = NumberColumn(self._body[:, column])
            self._columns[column] = [
                _Amounts(numbers.read(mark).values.to_numpy(), mark, self._totals) for mark in (".", ",")
            ]
        return self._columns[column]
