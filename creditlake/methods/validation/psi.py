"""The population stability index (PSI), on bins that are learnt from a reference sample and then kept fixed."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import BaseModel
from scipy.special import chdtri

from creditlake.methods.arrays import Floats, Integers, distinct, quantiles, sorted_non_missing, value_counts
from creditlake.methods.frames import as_frame, as_levels, as_numbers, has_column_names
from creditlake.methods.validation.long_tail import MAX_CATEGORIES, has_long_tail, pooled_counts

_QUANTILE_BINS = 10
_SMOOTHING = 0.5  # added to each count, so that an empty bin gives a finite index
_SIGNIFICANCE_LEVEL = 0.05
_FLOAT32_PROBE_ROWS = 100


@dataclass(frozen=True)
class Stability:
    psi: float
    bins: int  # that hold a row of either sample
    n_reference: int
    n_current: int

    def critical_value(self, level: float) -> float:
        """Return the PSI that two samples of these sizes from one population exceed with probability `level`."""
        return (1 / self.n_reference + 1 / self.n_current) * float(chdtri(max(self.bins - 1, 1), level))


class Bins(BaseModel):
    """A column's bins and their counts in the reference sample. The last two bins hold unseen and missing values."""

    edges: list[float] | None = None  # for a numeric column: the inclusive upper bounds
    categories: dict[str, int] | None = None  # for any other column: the bin of each category
    counts: list[int] = []
    frequencies: list[int] = []  # the rows of each of `categories`; empty in a model from an earlier release

    @classmethod
    def learn(cls, reference: pl.Series) -> Self:
        if reference.dtype.is_numeric():
            values = sorted_non_missing(reference)
            finite = values[np.searchsorted(values, -np.inf, side="right") : np.searchsorted(values, np.inf)]
            edges = _decile_edges(finite)
            cumulative = np.r_[np.searchsorted(values, edges, side="right"), len(values)]
            return cls(edges=edges, counts=_numeric_counts(cumulative, len(reference)).tolist())
        levels, frequencies = value_counts(reference.cast(pl.String))
        categories = {value: min(rank, MAX_CATEGORIES) for rank, value in enumerate(levels)}
        bins = cls(categories=categories, frequencies=frequencies.to_list())
        bins.counts = bins.count(reference).tolist()
        return bins

    def count(self, column: pl.Series) -> Integers:
        """Return the number of the column's values in each bin."""
        if self.categories is None:
            numbers = as_numbers(column)
            values = numbers.cast(pl.Float64).to_numpy()
            upper_bounds = [*(self.edges or []), np.inf]
            cumulative = np.array([np.count_nonzero(values <= bound) for bound in upper_bounds])
            return _numeric_counts(cumulative, len(values), unseen=numbers.null_count() - column.null_count())
        unseen_bin = min(len(self.categories), MAX_CATEGORIES + 1)
        missing_bin = unseen_bin + 1
        text = column.cast(pl.String)
        bin_of_row = text.replace_strict(self.categories, default=unseen_bin, return_dtype=pl.Int64).to_numpy()
        return np.bincount(np.where(text.is_null().to_numpy(), missing_bin, bin_of_row), minlength=missing_bin + 1)

    def compare(self, current: pl.Series) -> Stability:
        """Return the PSI of `current` against the reference sample."""
        counts = self._paired_counts(current)
        counts = counts[:, counts.any(axis=0)]
        smoothed = counts + _SMOOTHING
        reference_shares, current_shares = smoothed / smoothed.sum(axis=1, keepdims=True)
        return Stability(
            psi=float(np.sum((current_shares - reference_shares) * np.log(current_shares / reference_shares))),
            bins=counts.shape[1],
            n_reference=sum(self.counts),
            n_current=len(current),
        )

    def _paired_counts(self, current: pl.Series) -> Integers:
        """Return the bins' counts, with a row for the reference sample and a row for the current one."""
        counts = np.array([self.counts, self.count(current)])
        if not self.categories:
            return counts
        if not self.frequencies:
            # Without them, the best remedy for a long tail is to put new categories in the bin of the rare ones.
            if len(self.categories) > MAX_CATEGORIES:
                return np.add.reduceat(counts, [*range(MAX_CATEGORIES + 1), MAX_CATEGORIES + 2], axis=1)
            return counts
        reference = pl.DataFrame({"value": list(self.categories), "reference": self.frequencies})
        both = reference.join(value_counts(current.cast(pl.String)), on="value", how="full", coalesce=True)
        by_category = both.sort("value").drop("value").fill_null(0).to_numpy().T
        sizes = counts.sum(axis=1)
        if not has_long_tail(by_category, sizes):
            return counts
        return np.column_stack([pooled_counts(by_category, sizes), counts[:, -1]])


def _numeric_counts(cumulative: Integers, rows: int, unseen: int = 0) -> Integers:
    """Return the count of each bin of a numeric column, from the number of values up to each upper bound.

    Every number falls in one of the ranges, so only text is `unseen`.
    """
    missing = rows - cumulative[-1] - unseen
    return np.r_[np.diff(cumulative, prepend=0), unseen, missing]


def _decile_edges(ordered: Floats) -> list[float]:
    """Return the bins' inclusive upper bounds.

    A value gets a bin of its own if it holds more than a tenth of the rows, or if there are few distinct values.
    """
    edges = distinct(ordered)
    own_bin_values = edges
    if len(edges) > _QUANTILE_BINS:
        edges = quantiles(ordered, _QUANTILE_BINS)
        ties = np.searchsorted(ordered, edges, side="right") - np.searchsorted(ordered, edges)
        own_bin_values = edges[ties * _QUANTILE_BINS > len(ordered)]
    return np.unique(np.r_[edges, np.nextafter(own_bin_values, -np.inf)]).tolist()


def psi(reference: Any, current: Any) -> pl.DataFrame:
    """Measure how far each column's distribution has moved, by the population stability index (PSI).

    Parameters
    ----------
    reference : array_like, pandas.DataFrame or polars.DataFrame
        The sample that defines the bins, usually the training rows. Columns may hold numbers or categories, and may
        have missing values. The columns of an array are named `x0`, `x1` and so on.
    current : array_like, pandas.DataFrame or polars.DataFrame
        The sample to compare. It must have every column of `reference`. A frame's other columns are ignored. A column
        may have another type than in `reference`: `True`, `1`, `1.0` and `"1"` are the same value, and float32 values
        equal the float64 values that they were rounded from.

    Returns
    -------
    polars.DataFrame
        A row for each column of `reference`, with the columns `feature`, `psi` and `critical_value`. Two samples of
        these sizes from the same population exceed the critical value 5% of the time.

    Raises
    ------
    ValueError
        If a sample has no rows, if `current` lacks a column of `reference`, or if two arrays differ in width.

    Notes
    -----
    The PSI is the sum over the bins of `(c - r) * ln(c / r)`, where `r` and `c` are the bin's shares of the reference
    and current rows. Bins that are empty in both samples are left out. Half a row is added to each remaining count, so
    that the index is always finite.

    A column of numbers or dates is cut at the deciles of the reference sample. A value gets a bin of its own if it
    holds more than a tenth of the rows, or if the column has at most ten distinct values. In any other column, each
    category gets a bin. Missing values have their own bin, and so do categories that the reference sample lacks.

    A column has a long tail if it has more than 20 categories, or several very rare ones. Its categories are then
    ranked by their rows in both samples together. Up to 20 get a bin each, and the rest are pooled, so that the smaller
    sample is expected to have about five rows or more in each bin. New categories get a separate bin only if they hold
    more rows than chance explains.

    The critical value is `(1 / n + 1 / m) * q`. Here `n` and `m` are the sizes of the samples, and `q` is the 95%
    quantile of the chi-square distribution with one degree of freedom fewer than there are bins.

    Examples
    --------
    The borrowers have become older, but their regions have hardly changed.

    >>> import polars as pl
    >>> from creditlake import psi
    >>> reference = pl.DataFrame({"age": list(range(20, 70)) * 4, "region": ["north"] * 120 + ["south"] * 80})
    >>> current = pl.DataFrame({"age": list(range(25, 75)) * 4, "region": ["north"] * 110 + ["south"] * 90})
    >>> for feature, index, critical_value in psi(reference, current).rows():
    ...     print(f"{feature}: PSI {index:.3f}, critical value {critical_value:.3f}")
    age: PSI 0.429, critical value 0.169
    region: PSI 0.010, critical value 0.038
    """
    with ThreadPoolExecutor(max_workers=2) as pool:
        reference_rows, current_rows = pool.map(as_frame, (reference, current))
    absent = [name for name in reference_rows.columns if name not in current_rows.columns]
    if absent:
        raise ValueError(f"current must have every column of reference, but lacks {', '.join(absent)}")
    if not has_column_names(current) and current_rows.width != reference_rows.width:
        raise ValueError(f"current has {current_rows.width} columns, but reference has {reference_rows.width}")
    if reference_rows.is_empty() or current_rows.is_empty():
        raise ValueError("reference and current must each have at least one row")

    def compare(column: pl.Series) -> Stability:
        earlier, later = _comparable(column, current_rows[column.name])
        return Bins.learn(earlier).compare(later)

    with ThreadPoolExecutor(max_workers=os.cpu_count()) as pool:
        results = list(pool.map(compare, reference_rows))
    return pl.DataFrame(
        {
            "feature": reference_rows.columns,
            "psi": [result.psi for result in results],
            "critical_value": [result.critical_value(_SIGNIFICANCE_LEVEL) for result in results],
        }
    )


def _comparable(reference: pl.Series, current: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the two columns in a form in which the same value is equal in both."""
    if reference.dtype in (pl.Date, pl.Datetime) and current.dtype in (pl.Date, pl.Datetime):
        return reference.dt.epoch("ms"), current.dt.epoch("ms")
    if not reference.dtype.is_numeric():
        text = reference.cast(pl.String)
        return text, as_levels(current, text.drop_nulls().unique().to_list())
    if current.dtype.is_numeric() and (_was_float32(reference) or _was_float32(current)):
        return reference.cast(pl.Float32), current.cast(pl.Float32)
    return reference, current


def _was_float32(column: pl.Series) -> bool:
    """Return whether the column is float32, or has fractions with the rounding errors of float32."""
    if column.dtype != pl.Float64:
        return column.dtype == pl.Float32
    values = column.to_numpy()
    with np.errstate(over="ignore"):
        for part in (values[:_FLOAT32_PROBE_ROWS], values):  # The first rows settle nearly every case.
            if not np.array_equal(part.astype(np.float32), part, equal_nan=True):
                return False
    # Whole numbers, halves and quarters are exact in both types, so they show nothing.
    return bool((np.abs(np.modf(values * 4)[0]) > 0).any())
