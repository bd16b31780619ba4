"""A permutation p-value for Little's test, for data on which its chi-square approximation fails.

The approximation needs each pattern's means to be nearly normal. They are not if a pattern has few rows, and a column
is skewed or is a rare flag. After the observed values of each row are whitened, Little's statistic is the sum over
the columns of the sum of squares between the patterns. Under MCAR any row could have had any pattern, so shuffling
the whitened values among the patterns gives a p-value without another run of the EM algorithm.

One outlier in a small pattern can outweigh all other evidence, and would leave that test with little power. So each
pattern's square in a column is weighted by the inverse of its variance, which the column's kurtosis gives. For normal
columns, and for large patterns, the weight is 1.
"""

import numpy as np
from scipy.special import gammaincc

from creditlake.methods.arrays import Floats, Integers, Mask

# If the statistic's variance is this much above that of the chi-square distribution, a 5% test has a size near 6%.
_MAX_EXCESS_VARIANCE = 0.1
_MAX_PATTERN_ROWS = 5000  # The means of a larger pattern are nearly normal, so a sample of its rows is enough.
_BLOCK_CELLS = 500_000  # The work is done in blocks of about this many values, to limit memory.

_SEED = 0
_ROUNDING = 1e-5  # Statistics that differ by less than this share are ties, which flags often give.
_TOTAL_CELLS = 10_000_000  # With more values, fewer permutations are drawn.
_PERMUTATION_LIMITS = (40, 1000)
_BLOCK_PERMUTATIONS = 100
_ENOUGH_EXCEEDANCES = 50  # With this many larger statistics, the p-value is accurate enough to stop.
_MIN_EXCEEDANCES = 5  # With fewer, the p-value is extrapolated.


def permutation_p_value(deviations: Floats, covariance: Floats, df: int) -> float | None:
    """Return the p-value of Little's test, or None if the chi-square approximation holds.

    `deviations` are the values minus their estimated means, with NaN for missing values.
    """
    rows, sizes = rows_by_pattern(np.isnan(deviations))
    deviations = deviations[rows]
    is_observed = ~np.isnan(deviations)
    whitened = _whiten(deviations, sizes, covariance)
    kurtosis = _kurtosis(whitened, is_observed)
    if _excess_variance(kurtosis, is_observed, sizes) <= _MAX_EXCESS_VARIANCE * 2 * df:
        return None

    # The square of the sum of n values, divided by n, has a variance of 2 + kurtosis / n.
    weights = 1 / (1 + np.diag(kurtosis).clip(min=0) / (2 * sizes[:, None]))
    whitened -= is_observed * whitened.sum(axis=0) / is_observed.sum(axis=0)
    totals = np.add.reduceat(whitened, np.cumsum(sizes) - sizes)
    statistic = float(np.sum(weights * totals**2 / sizes[:, None]))

    rng = np.random.default_rng(_SEED)
    columns, sizes = _sample_large_patterns(whitened, is_observed, sizes, rng)
    wanted = int(np.clip(_TOTAL_CELLS // columns.size, *_PERMUTATION_LIMITS))
    block_size = int(np.clip(_BLOCK_CELLS // columns.shape[1], 1, _BLOCK_PERMUTATIONS))
    shuffled = np.empty(0)
    exceedances = 0
    while len(shuffled) < wanted and exceedances < _ENOUGH_EXCEEDANCES:
        shuffled = np.r_[shuffled, _shuffled_statistics(columns, sizes, weights, block_size, rng)]
        exceedances = int(np.sum(shuffled >= statistic * (1 - _ROUNDING)))
    p_value = (exceedances + 1) / (len(shuffled) + 1)
    return p_value if exceedances >= _MIN_EXCEEDANCES else min(p_value, _gamma_tail(shuffled, statistic))


def rows_by_pattern(is_missing: Mask) -> tuple[Integers, Integers]:
    """Return the rows, pattern after pattern, and the number of rows of each pattern."""
    packed = np.packbits(is_missing, axis=1)
    order = np.lexsort(packed.T)
    starts = np.flatnonzero(np.r_[True, np.diff(packed[order], axis=0).any(axis=1)])
    return order, np.diff(starts, append=len(order))


def _sample_large_patterns(
    whitened: Floats, is_observed: Mask, sizes: Integers, rng: np.random.Generator
) -> tuple[Floats, Integers]:
    """Return the columns to shuffle, with NaN for missing values, and the number of rows that each pattern keeps."""
    is_kept = np.ones(len(whitened), dtype=bool)
    for pattern in np.flatnonzero(sizes > _MAX_PATTERN_ROWS):
        start = sizes[:pattern].sum()
        is_kept[start : start + sizes[pattern]] = rng.permutation(sizes[pattern]) < _MAX_PATTERN_ROWS
    sample = np.where(is_observed[is_kept], whitened[is_kept], np.nan)
    # The sample must have the mean and the variance of all rows, whichever outliers it happens to hold.
    std = np.sqrt(np.sum(whitened**2, axis=0) / is_observed.sum(axis=0))
    sample = (sample - np.nanmean(sample, axis=0)) * std / np.nanstd(sample, axis=0).clip(min=_ROUNDING)
    return sample.T.astype(np.float32, order="C"), sizes.clip(max=_MAX_PATTERN_ROWS)


def _whiten(deviations: Floats, sizes: Integers, covariance: Floats) -> Floats:
    """Make the observed values of each row uncorrelated, with a variance of 1. Missing values become zero."""
    from scipy.linalg.lapack import dpotrf, dtrtrs

    whitened = np.zeros(deviations.shape)
    for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        rows = slice(start, start + size)
        observed = np.flatnonzero(~np.isnan(deviations[start]))
        # There can be thousands of small patterns, for which SciPy's checked wrappers are several times slower.
        root, _ = dpotrf(covariance.take(observed, axis=0).take(observed, axis=1), lower=True)
        solution, _ = dtrtrs(root, deviations[rows, observed].T, lower=True)
        whitened[rows, observed] = solution.T
    return whitened


def _kurtosis(whitened: Floats, is_observed: Mask) -> Floats:
    """Return the covariance matrix of the squared values, minus that of normal values."""
    squares = whitened**2 - is_observed
    observed = is_observed.astype(float)
    return squares.T @ squares / (observed.T @ observed).clip(min=1) - 2 * np.eye(whitened.shape[1])


def _excess_variance(kurtosis: Floats, is_observed: Mask, sizes: Integers) -> float:
    """Return what the kurtosis adds to the variance of Little's statistic (Box and Watson, 1962)."""
    patterns = is_observed[np.cumsum(sizes) - 1]
    imbalance = patterns * (1 / sizes[:, None] - patterns.sum(axis=0) / is_observed.sum(axis=0))
    return float(sizes @ np.sum(imbalance @ kurtosis * imbalance, axis=1))


def _shuffled_statistics(
    columns: Floats, sizes: Integers, weights: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Return the statistic for `count` permutations. All columns share each one, so a row's outliers stay together."""
    donors = rng.permuted(np.tile(np.arange(columns.shape[1]), (count, 1)), axis=1)
    starts = np.cumsum(sizes) - sizes
    statistics = np.zeros(count)
    for column, column_weights in zip(columns, weights.T, strict=True):
        is_missing = np.isnan(column)
        values = column[donors]
        if is_missing.any():
            # The values that land on missing cells go to the observed cells that received none.
            received_none = np.isnan(values)
            values[received_none & ~is_missing] = values[~received_none & is_missing]
            values[:, is_missing] = 0
        statistics += np.add.reduceat(values, starts, axis=1) ** 2 @ (column_weights / sizes)
    return statistics


def _gamma_tail(sample: Floats, value: float) -> float:
    """Return the probability above `value` of the shifted gamma distribution that has the sample's three moments."""
    mean = sample.mean()
    std = sample.std(ddof=1)
    if not std:
        return 1.0
    # No sum of squares with this mean and variance is less skewed than a scaled chi-square distribution.
    skewness = max(np.mean((sample - mean) ** 3) / std**3, 2 * std / mean)
    shape = 4 / skewness**2
    return float(gammaincc(shape, max(shape + np.sqrt(shape) * (value - mean) / std, 0)))
