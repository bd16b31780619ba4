"""A feature's optimal monotone bins, and their weights of evidence (WoE)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import BaseModel
from scipy.special import logit

from creditlake.methods.arrays import Floats, Integers, as_floats, at_precision_of, bin_indices, distinct, level_numbers
from creditlake.methods.preprocessing.monotone_partition import best_partition
from creditlake.methods.training_data import Target

# A feature is first cut into small cells, which are then merged into bins.
_MAX_NUMERIC_CELLS = 50
_MAX_CATEGORY_CELLS = 100
_MIN_CATEGORY_ROWS = 10
_SMOOTHING = 0.5  # rows of the rarer class that are added to each bin, with the other class in the sample's proportion
_MAX_EDGE_DIGITS = 12


@dataclass(frozen=True)
class BinLimits:
    min_share: float = 0.02  # of the rows, in each bin
    max_bins: int = 10
    may_turn: bool = False  # whether the default rate may change direction once


class Binning(BaseModel):
    """A feature's bins.

    They are in this order: the ranges or groups of levels, a bin for each special value, a bin for other levels, and
    a bin for missing values.
    """

    # Users' pickles of a Scorecard hold this class, so its module and attribute names must stay as they are.
    feature: str
    edges: list[float] | None = None  # for a numeric feature: the inclusive upper bounds of the ranges
    groups: list[list[str]] = []  # for a categorical feature: the levels in each bin
    special: list[float] = []
    woe: list[float] = []  # each bin's log-odds of good to bad, minus those of the whole sample; higher is safer
    _trained_on: tuple[Floats, Floats]  # each bin's training rows and defaults; they are not stored in the JSON

    @classmethod
    def learn(
        cls,
        column: pl.Series,
        target: Target,
        limits: BinLimits,
        sign: int = 0,
        special: list[float] | None = None,
        cuts: list[float] | None = None,
    ) -> Self:
        """Learn the bins and their weights of evidence.

        The last three arguments apply to a numeric feature. `sign` is 1 if the default rate must rise with it, -1 if
        the rate must fall, and 0 if the data decide. `cuts` are edges to use instead of the optimal ones.
        """
        min_rows = limits.min_share * target.weights.sum()
        if column.dtype.is_numeric():
            binning = cls(feature=column.name, special=special or [], edges=sorted(set(cuts or [])))
            if cuts is None:
                binning.edges = _optimal_edges(column, binning.special, target, min_rows, limits, sign)
        else:
            binning = cls(feature=column.name, groups=_optimal_groups(column, target, min_rows, limits.max_bins))
        binning._trained_on = binning.counts(column, target)
        binning.woe = _weights_of_evidence(*binning._trained_on, target.default_rate).tolist()
        return binning

    @property
    def labels(self) -> list[str]:
        if self.edges is None:
            ordinary = [", ".join(group) for group in self.groups]
        else:
            bounds = [f"{edge:.12g}" for edge in self.edges]
            ordinary = [f"({low}, {high}]" for low, high in zip(["-inf", *bounds], [*bounds, "inf"], strict=True)]
        special = [f"= {value:.12g}" for value in self.special]
        return [*ordinary, *special, "(other)", "(missing)"]

    def index(self, column: pl.Series) -> Integers:
        """Return each value's bin, as a position in `labels`."""
        return self.compact_index(column).astype(np.int64, copy=False)

    def compact_index(self, column: pl.Series) -> Integers:
        """Return the same as `index`. For a numeric feature it has the smallest integer type, which saves time."""
        missing_bin = len(self.labels) - 1
        other_bin = missing_bin - 1
        if self.edges is None:
            bin_of_level = {level: position for position, group in enumerate(self.groups) for level in group}
            return level_numbers(column, bin_of_level, other_bin, missing_bin)
        values = as_floats(column)
        bins = bin_indices(values, at_precision_of(column, self.edges), np.min_scalar_type(missing_bin))
        bins[np.flatnonzero(np.isnan(values))] = missing_bin
        for position, value in enumerate(at_precision_of(column, self.special), start=len(self.edges) + 1):
            bins[values == value] = position
        return bins

    def transform(self, column: pl.Series) -> Floats:
        """Return each value's weight of evidence."""
        return np.array(self.woe)[self.index(column)]

    def counts(self, column: pl.Series, target: Target) -> tuple[Floats, Floats]:
        """Return the weighted numbers of rows and of defaults in each bin."""
        return _count_by_bin(self.compact_index(column), target, len(self.labels))

    def table(self) -> list[dict[str, Any]]:
        """Return a row for each bin that a value can fall in, with its figures on the training rows."""
        n, defaults = self._trained_on
        goods = n - defaults
        woe = np.array(self.woe)
        information_value = (goods / goods.sum() - defaults / defaults.sum()) * woe
        rows = []
        for position, (label, definition) in enumerate(zip(self.labels, self._definitions(), strict=True)):
            if definition["kind"] == "other" and self.edges is not None:
                continue  # Every number falls in a range.
            rows.append(
                {
                    "feature": self.feature,
                    "bin_number": position + 1,
                    "bin": label,
                    **definition,
                    "n": n[position],
                    "defaults": defaults[position],
                    "default_rate": defaults[position] / n[position] if n[position] else None,
                    "woe": woe[position],
                    "information_value": information_value[position],
                }
            )
        return rows

    def _definitions(self) -> list[dict[str, Any]]:
        """Return the columns of `table` that say which values each bin holds."""
        definitions: list[dict[str, Any]] = []
        if self.edges is None:
            for group in self.groups:
                definitions.append({"kind": "levels", "levels": group})
        else:
            for lower, upper in zip([None, *self.edges], [*self.edges, None], strict=True):
                definitions.append({"kind": "range", "lower": lower, "upper": upper, "levels": None})
        for value in self.special:
            definitions.append({"kind": "special", "lower": value, "upper": value, "levels": None})
        definitions.append({"kind": "other", "levels": None})
        definitions.append({"kind": "missing", "levels": None})
        return definitions


def _count_by_bin(bin_of_row: Integers, target: Target, bins: int) -> tuple[Floats, Floats]:
    """Return the weighted numbers of rows and of defaults in each bin."""
    weights = target.sample_weights
    default_rows = np.flatnonzero(target.values == 1)
    n = np.bincount(bin_of_row, weights, minlength=bins)
    defaults = np.bincount(bin_of_row[default_rows], None if weights is None else weights[default_rows], minlength=bins)
    return n.astype(float), defaults.astype(float)


def _optimal_edges(
    column: pl.Series, special: list[float], target: Target, min_rows: float, limits: BinLimits, sign: int
) -> list[float]:
    values = as_floats(column)
    if special:
        values = np.where(np.isin(values, at_precision_of(column, special)), np.nan, values)
    is_ordinary = ~np.isnan(values)
    if not is_ordinary.any():
        return []
    ordered = np.sort(values)[: np.count_nonzero(is_ordinary)]  # NaN is sorted last.
    cell_maxima = distinct(ordered)
    if len(cell_maxima) > _MAX_NUMERIC_CELLS:
        weights = None if target.sample_weights is None else target.weights[is_ordinary][values[is_ordinary].argsort()]
        cell_maxima = np.unique(ordered[_cell_ends(len(ordered), weights) - 1])

    if target.sample_weights is None:
        n = _count_sorted(ordered, cell_maxima)
        defaults = _count_sorted(np.sort(values.compress(target.values == 1)), cell_maxima)
    else:
        cell_of_row = bin_indices(values[is_ordinary], cell_maxima.tolist())
        n, defaults = _count_by_bin(cell_of_row, target.take(is_ordinary), len(cell_maxima))

    directions = [sign] if sign else [1, -1]
    may_turn = limits.may_turn and not sign
    best = max(best_partition(n, defaults, min_rows, limits.max_bins, direction, may_turn) for direction in directions)
    edges = []
    for start in best.starts:
        last_value = cell_maxima[start - 1]
        next_value = ordered[np.searchsorted(ordered, last_value, side="right")]
        edges.append(_round_number_between(last_value, next_value, column))
    return edges


def _cell_ends(row_count: int, weights: Floats | None) -> Integers:
    """Return the number of sorted rows up to the end of each cell. The cells have about equal weights."""
    cells = np.arange(1, _MAX_NUMERIC_CELLS + 1)
    if weights is None:
        return cells * row_count // _MAX_NUMERIC_CELLS
    cumulative = np.cumsum(weights)
    ends = np.searchsorted(cumulative, cells[:-1] * cumulative[-1] // _MAX_NUMERIC_CELLS) + 1
    return np.r_[ends, row_count]


def _count_sorted(ordered: Floats, cell_maxima: Floats) -> Floats:
    return np.diff(np.searchsorted(ordered, cell_maxima, side="right"), prepend=0).astype(float)


def _round_number_between(low: float, high: float, column: pl.Series) -> float:
    """Return a number with as few digits as possible that is at least `low` and less than `high`, two of its values."""
    # A float32 column gives the same number as the decimals that it was read from.
    decimal_low, decimal_high = (float(str(np.float32(x))) if column.dtype == pl.Float32 else x for x in (low, high))
    for digits in range(1, _MAX_EDGE_DIGITS + 1):
        for value in (decimal_low, (decimal_low + decimal_high) / 2):
            rounded = float(f"{value:.{digits}g}")
            if low <= at_precision_of(column, [rounded])[0] < high:
                return rounded
    return float(low)


def _optimal_groups(column: pl.Series, target: Target, min_rows: float, max_bins: int) -> list[list[str]]:
    """Sort the levels by default rate, and merge neighbours. Rare levels are left for the bin of other levels."""
    rows = pl.DataFrame(
        {"level": column.cast(pl.String), "n": target.weights, "defaults": target.weights * target.values}
    )
    cells = (
        rows.drop_nulls()
        .group_by("level")
        .agg(pl.col("n", "defaults").sum())
        .filter(pl.col("n") >= _MIN_CATEGORY_ROWS)
        .sort("n", "level", descending=True)
        .head(_MAX_CATEGORY_CELLS)
        .sort(pl.col("defaults") / pl.col("n"), "level")
    )
    if cells.is_empty():
        return []
    starts = best_partition(cells["n"].to_numpy(), cells["defaults"].to_numpy(), min_rows, max_bins, direction=1).starts
    return [sorted(cells["level"][start:end]) for start, end in zip([0, *starts], [*starts, cells.height], strict=True)]


def _weights_of_evidence(n: Floats, defaults: Floats, overall_rate: float) -> Floats:
    """Return each bin's smoothed weight of evidence. That of an empty bin is zero."""
    from scipy.optimize import isotonic_regression

    added_rows = _SMOOTHING / min(overall_rate, 1 - overall_rate)
    woe = logit(overall_rate) - logit((defaults + added_rows * overall_rate) / (n + added_rows))
    # Smoothing shrinks small bins more than large ones. Isotonic regression keeps the order of their default rates.
    occupied = np.flatnonzero(n)
    riskiest_first = occupied[np.lexsort((woe[occupied], -defaults[occupied] / n[occupied]))]
    woe[riskiest_first] = isotonic_regression(woe[riskiest_first], weights=n[riskiest_first]).x
    return np.where(n > 0, woe, 0.0)
