"""A feature's optimal monotone bins, and their weights of evidence (WoE)."""

from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import BaseModel
from scipy.special import logit

from creditlake.methods.arrays import Floats, Integers, as_floats, at_precision_of, bin_indices, level_numbers
from creditlake.methods.preprocessing.optimal_bins import BinLimits, count_by_bin, optimal_edges, optimal_groups
from creditlake.methods.training_data import Target

__all__ = ["BinLimits", "Binning"]

_SMOOTHING = 0.5  # rows of the rarer class that are added to each bin, with the other class in the sample's proportion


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
        groups: list[list[str]] | None = None,
    ) -> Self:
        """Learn the bins and their weights of evidence.

        `sign` is 1 if the default rate must rise with a numeric feature, -1 if the rate must fall, and 0 if the data
        decide. `cuts` are edges, and `groups` are groups of levels, to use instead of the optimal ones.
        """
        if column.dtype.is_numeric():
            binning = cls(feature=column.name, special=special or [], edges=sorted(set(cuts or [])))
            if cuts is None:
                binning.edges = optimal_edges(column, binning.special, target, limits, sign)
        else:
            binning = cls(feature=column.name, groups=groups or optimal_groups(column, target, limits))
        binning._trained_on = binning.counts(column, target)
        binning.woe = _weights_of_evidence(*binning._trained_on, target.default_rate).tolist()
        return binning

    def pool_missing_with(self, position: int) -> None:
        """Give missing values and the bin at this position one weight of evidence, from the rows of both.

        The ordinary bins keep their order of risk. If the pooled rows would change it, neighbours get an equal WoE.
        """
        n, defaults = (counts.copy() for counts in self._trained_on)
        for counts in (n, defaults):
            counts[position] += counts[-1]
            counts[-1] = 0
        woe = _weights_of_evidence(n, defaults, defaults.sum() / n.sum())
        occupied = np.flatnonzero(self._trained_on[0][: self.ordinary_count])
        _keep_in_order(woe, n, occupied[np.argsort(np.array(self.woe)[occupied], kind="stable")])
        woe[-1] = woe[position]
        self.woe = woe.tolist()

    @property
    def ordinary_count(self) -> int:
        """The number of ranges or groups of levels."""
        return len(self.groups) if self.edges is None else len(self.edges) + 1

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
        other_bin = self.ordinary_count + len(self.special)
        missing_bin = other_bin + 1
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
        return count_by_bin(self.compact_index(column), target, len(self.labels))

    def table(self) -> list[dict[str, Any]]:
        """Return a row for each bin that a value can fall in, with its figures on the training rows."""
        n, defaults = self._trained_on
        goods = n - defaults
        woe = np.array(self.woe)
        information_value = (goods / goods.sum() - defaults / defaults.sum()) * woe
        rows = []
        for position, (label, definition) in enumerate(zip(self.labels, self.definitions(), strict=True)):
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

    def definitions(self) -> list[dict[str, Any]]:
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


def _weights_of_evidence(n: Floats, defaults: Floats, overall_rate: float) -> Floats:
    """Return each bin's smoothed weight of evidence. That of an empty bin is zero."""
    added_rows = _SMOOTHING / min(overall_rate, 1 - overall_rate)
    woe = logit(overall_rate) - logit((defaults + added_rows * overall_rate) / (n + added_rows))
    # Smoothing shrinks small bins more than large ones. They must stay in the order of their default rates.
    occupied = np.flatnonzero(n)
    riskiest_first = occupied[np.lexsort((woe[occupied], -defaults[occupied] / n[occupied]))]
    _keep_in_order(woe, n, riskiest_first)
    return np.where(n > 0, woe, 0.0)


def _keep_in_order(woe: Floats, n: Floats, riskiest_first: Integers) -> None:
    """Change `woe` as little as possible, so that it never falls along these bins."""
    from scipy.optimize import isotonic_regression

    woe[riskiest_first] = isotonic_regression(woe[riskiest_first], weights=n[riskiest_first]).x
