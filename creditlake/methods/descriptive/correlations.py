"""Pearson's correlations between columns that have missing values."""

from typing import NamedTuple

import numpy as np

from creditlake.methods.arrays import Floats, Integers

_MIN_ROWS = 3  # Two points always lie on a line.
_MIN_RELATIVE_VARIANCE = 1e-10  # A smaller variance, relative to the mean square, is only rounding.


class Correlations(NamedTuple):
    """Each matrix has a row and a column for each column of the data."""

    values: Floats  # NaN if too few rows have both values, or if one of the two is constant in those rows
    n: Integers  # the number of rows that have both values


def pairwise_correlations(X: Floats, weights: Floats) -> Correlations:
    """Correlate each two columns on the rows in which neither is NaN."""
    is_known = ~np.isnan(X)
    known = is_known.astype(float)
    # Centring first keeps the sums of squares accurate for large values that vary little.
    means = np.where(is_known, X, 0).sum(axis=0) / known.sum(axis=0).clip(min=1)
    centred = np.where(is_known, X - means, 0)
    weighted = centred * weights[:, None]

    # Element [j, k] of each matrix sums over the rows that have both column j and column k.
    n = (known.T @ known).astype(np.int64)
    total_weight = (known * weights[:, None]).T @ known
    sums = weighted.T @ known
    squares = (weighted * centred).T @ known
    with np.errstate(divide="ignore", invalid="ignore"):
        scatter = squares - sums**2 / total_weight
        std = np.sqrt(np.where(scatter > _MIN_RELATIVE_VARIANCE * squares, scatter, np.nan))
        values = (weighted.T @ centred - sums * sums.T / total_weight) / (std * std.T)
    symmetric = (values + values.T) / 2
    return Correlations(np.where(n >= _MIN_ROWS, symmetric.clip(-1, 1), np.nan), n)
