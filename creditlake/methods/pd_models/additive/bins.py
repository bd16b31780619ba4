"""The fine bins of a feature's shape, and the wider bins that it has in a pair. They do not depend on the outcome."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, Integers, at_precision_of, sorted_non_missing, value_counts
from creditlake.methods.preprocessing.binning import Binning

MIN_BIN_ROWS = 10  # A level, a special value or the gaps need this many rows to get an effect of their own.
_MIN_RANGES = 4
_MAX_LEVELS = 250  # LightGBM keeps at most 255 values of a column apart.
_MAX_PAIR_BINS = 32
_MAX_EDGE_DIGITS = 12
_EDGE_TOLERANCE = 0.25  # Rounding may move an edge across this share of the rows of the smaller bin beside it.
_TIE_ITERATIONS = 10


@dataclass(frozen=True)
class BinnedFeature:
    """A feature's bins, and the bin of each training row."""

    binning: Binning
    bin_of_row: Integers
    sign: int = 0  # 1 if the risk must not fall as the feature rises, -1 if it must not rise, and otherwise 0

    @classmethod
    def learn(cls, column: pl.Series, max_bins: int, special: list[float], sign: int) -> Self:
        if column.dtype.is_numeric():
            values = sorted_non_missing(column)
            edges = _edges(values[~np.isin(values, at_precision_of(column, special))], max_bins)
            binning = Binning(feature=column.name, edges=edges, special=sorted(set(special)))
            return cls(binning, binning.compact_index(column), sign)
        levels = value_counts(column.cast(pl.String)).filter(pl.col("count") >= MIN_BIN_ROWS)["value"][:_MAX_LEVELS]
        binning = Binning(feature=column.name, groups=[[level] for level in levels.sort()])
        return cls(binning, binning.compact_index(column))

    @cached_property
    def counts(self) -> Integers:
        """The number of rows in each bin."""
        return np.bincount(self.bin_of_row, minlength=len(self.binning.labels))

    @property
    def range_count(self) -> int:
        """The number of bins that are ranges of numbers. They come first, in ascending order."""
        return 0 if self.binning.edges is None else len(self.binning.edges) + 1

    @cached_property
    def sparse_bins(self) -> Integers:
        """The bins for gaps, special values and other levels that have too few rows to learn from."""
        sparse = np.flatnonzero(self.counts < MIN_BIN_ROWS)
        return sparse[sparse >= self.range_count]

    @cached_property
    def in_pair(self) -> "BinnedFeature":
        """The same feature with the wider bins that it has in a pair, whose table would otherwise be too large."""
        binning, bin_in_pair = self._widened
        return BinnedFeature(binning, bin_in_pair[self.bin_of_row], self.sign)

    @property
    def bin_in_pair(self) -> Integers:
        """For each bin, the wider bin that holds it."""
        return self._widened[1]

    @cached_property
    def _widened(self) -> tuple[Binning, Integers]:
        binning = self.binning
        bins = np.arange(len(self.counts))
        if binning.edges is None:
            # The commonest levels keep their bins. The rest join the bin of other levels.
            kept = np.sort(np.argsort(-self.counts[: len(binning.groups)], kind="stable")[:_MAX_PAIR_BINS])
            wider_bins = np.full(len(bins), len(kept))
            wider_bins[kept] = np.arange(len(kept))
            wider_bins[-1] += 1  # the bin of missing values
            wider = binning.model_copy(update={"groups": [binning.groups[level] for level in kept]})
        else:
            step = -(-self.range_count // _MAX_PAIR_BINS)
            edges = binning.edges[step - 1 :: step]
            wider_bins = np.where(bins < self.range_count, bins // step, bins - len(binning.edges) + len(edges))
            wider = binning.model_copy(update={"edges": edges})
        return wider, wider_bins.astype(np.min_scalar_type(len(bins)))


def _edges(ordered: Floats, max_bins: int) -> list[float]:
    """Return the upper bounds of the ranges of these sorted values."""
    bin_count = min(max_bins, max(_MIN_RANGES, len(ordered) // MIN_BIN_ROWS))
    values, counts = np.unique_counts(ordered)
    if len(values) > bin_count:
        # The bins are narrower in the tails, where the risk often changes fastest.
        even = np.arange(1, bin_count) / bin_count
        shares = (even + (1 - np.cos(np.pi * even)) / 2) / 2
        cumulative = np.cumsum(_capped_ties(counts, bin_count))
        maxima = np.unique(values[np.searchsorted(cumulative, shares * cumulative[-1])])
        maxima = maxima[maxima < values[-1]]
    else:
        maxima = values[:-1]
    ranks = np.searchsorted(ordered, maxima, side="right")
    sizes = np.diff(ranks, prepend=0, append=len(ordered))
    tolerances = _EDGE_TOLERANCE * np.minimum(sizes[:-1], sizes[1:])
    return [_round_edge(ordered, rank, tolerance) for rank, tolerance in zip(ranks, tolerances, strict=True)]


def _capped_ties(counts: Integers, bin_count: int) -> Floats:
    """Count no value as more than one bin's rows, so that a column of mostly zeros keeps bins for its other values."""
    capped = counts.astype(float)
    for _ in range(_TIE_ITERATIONS):
        capped = np.minimum(capped, capped.sum() / bin_count)
    return capped


def _round_edge(ordered: Floats, rank: int, tolerance: float) -> float:
    """Return a number with as few digits as possible, which about `rank` of the sorted values do not exceed."""
    last, following = ordered[rank - 1], ordered[rank]
    for digits in range(1, _MAX_EDGE_DIGITS + 1):
        for value in (last, last / 2 + following / 2):
            rounded = float(f"{value:.{digits}g}")
            if abs(np.searchsorted(ordered, rounded, side="right") - rank) <= tolerance:
                return rounded
    return float(last)
