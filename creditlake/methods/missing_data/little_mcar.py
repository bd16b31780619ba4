"""Little's (1988) test that values are missing completely at random (MCAR)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import chdtrc

from creditlake.methods.arrays import Floats, Integers, as_matrix
from creditlake.methods.frames import as_frame, codes_as_numbers
from creditlake.methods.missing_data.mcar_permutation import permutation_p_value, rows_by_pattern
from creditlake.methods.regression.collinearity import redundant_columns

_MAX_ITERATIONS = 1000
_TOLERANCE = 1e-8
_MIN_EIGENVALUE = 1e-8  # A covariance matrix with a smaller eigenvalue counts as singular.
_RIDGE = 1e-10  # lets the EM algorithm run on collinear columns, until they are found and left out
_LARGE_SAMPLE = 5000
_MAX_SINGLE_ROW_SHARE = 0.8  # of the patterns; above it, a note warns that the p-value is approximate


@dataclass(frozen=True)
class McarTest:
    """The result of Little's test, as `little_mcar` returns it.

    Attributes
    ----------
    statistic : float or None
        Little's chi-square statistic. It is None if there is nothing to test, and `notes` then says why.
    df : int
        The degrees of freedom, or 0 if there is nothing to test.
    p_value : float or None
        A small value is evidence that values are not missing completely at random. It is None if `statistic` is None.
    patterns : int
        The number of distinct patterns of missing values. Complete rows count as one pattern.
    n : int
        The number of rows that were used. Rows without any observed value are left out.
    notes : tuple of str
        Sentences that name the columns that were left out, and give any reason to read the result with care.

    Notes
    -----
    If values are missing completely at random, `statistic` has approximately a chi-square distribution with `df`
    degrees of freedom. `p_value` is the upper tail of that distribution. If skewed columns or rare flags make the
    approximation poor, `p_value` comes from seeded permutations instead, and `notes` gives the chi-square figure.

    Examples
    --------
    Complete data leave nothing to test.

    >>> from creditlake import little_mcar
    >>> result = little_mcar([[1.0, 4.0], [2.0, 3.0], [3.0, 8.0]])
    >>> print(result.p_value, result.patterns, result.n)
    None 1 3
    >>> result.notes
    ('No values are missing from the numeric columns that can be tested.',)
    """

    # Users' pickles hold this class, so its module and attribute names must stay as they are.
    statistic: float | None
    df: int
    p_value: float | None
    patterns: int
    n: int
    notes: tuple[str, ...] = ()


def little_mcar(X: Any) -> McarTest:
    """Test whether values are missing completely at random (MCAR), by Little's test.

    Parameters
    ----------
    X : array_like, pandas.DataFrame or polars.DataFrame
        Numeric columns, with a row for each observation. NaN or null marks a missing value.

    Returns
    -------
    McarTest
        The `statistic`, its degrees of freedom `df`, the `p_value`, the number of `patterns` of missing values, the
        number of rows `n`, and `notes`. A small p-value is evidence that values are not missing completely at random.

    Raises
    ------
    ValueError
        If a column is not numeric, or if a value is infinite.

    Notes
    -----
    The method is that of Little (1988). The EM algorithm finds the maximum-likelihood mean and covariance of a
    multivariate normal distribution. The rows are then grouped by their pattern of missing values. Each pattern adds
    its number of rows, times the squared Mahalanobis distance between its observed means and the estimated means.

    Under MCAR, the sum has approximately a chi-square distribution. Its degrees of freedom are the number of observed
    columns summed over the patterns, minus the number of columns.

    The approximation rejects too often if some patterns have few rows, and a column is skewed or is a rare flag. The
    kurtosis of the columns shows when this is so. The p-value then comes from shuffling the rows among the patterns,
    with a fixed seed, and `notes` says so. In that test, small patterns count for less in columns with outliers.

    The test assumes independent rows, so give it one row for each borrower.

    Constant, empty and collinear columns are left out and named in `notes`. Rows without any observed value are left
    out too. A large p-value does not prove MCAR: the test compares only means, and it cannot detect that a value is
    missing because of its own size.

    Examples
    --------
    Income is missing for the three youngest borrowers, so the test rejects at the 5% level.

    >>> import polars as pl
    >>> from creditlake import little_mcar
    >>> borrowers = pl.DataFrame(
    ...     {
    ...         "age": [21, 23, 24, 35, 38, 42, 47, 51, 56, 60],
    ...         "income": [None, None, None, 31, 45, 38, 52, 47, 61, 55],
    ...     }
    ... )
    >>> result = little_mcar(borrowers)
    >>> round(result.statistic, 2), result.df, round(result.p_value, 3), result.patterns
    (7.05, 1, 0.008, 2)
    """
    frame = as_frame(X)
    return _test(codes_as_numbers(frame, frame.columns))


def _test(frame: pl.DataFrame) -> McarTest:
    values = as_matrix(frame)
    names = np.array(frame.columns, dtype=object)
    notes = []

    # Unlike min and max, fmin and fmax ignore NaN.
    varies = np.fmin.reduce(values, initial=np.inf) < np.fmax.reduce(values, initial=-np.inf)
    if not varies.all():
        notes.append(f"Left out as constant or empty: {', '.join(names[~varies])}.")
    values = values[:, varies]
    names = names[varies]

    # Collinear columns show only in the estimated covariance. Leave them out and estimate again, until none is left.
    while True:
        values = values[~np.isnan(values).all(axis=1)]
        n = len(values)
        if not np.isnan(values).any():
            notes.append("No values are missing from the numeric columns that can be tested.")
            return McarTest(statistic=None, df=0, p_value=None, patterns=min(n, 1), n=n, notes=tuple(notes))
        values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
        patterns = _Patterns(values)
        mean, covariance, converged = _estimate_by_em(patterns)
        collinear = list(redundant_columns(covariance))
        if not collinear:
            break
        notes.append(f"Left out as collinear: {', '.join(names[collinear])}.")
        values = np.delete(values, collinear, axis=1)
        names = np.delete(names, collinear)

    pattern_count = len(patterns.sizes)
    df = int((~patterns.is_missing).sum()) - len(names)
    if df <= 0:
        notes.append("No column is observed in two patterns, so there is nothing to compare.")
        return McarTest(statistic=None, df=0, p_value=None, patterns=pattern_count, n=n, notes=tuple(notes))
    notes += _cautions(patterns, converged)
    statistic = _statistic(patterns, mean, covariance)
    p_value = float(chdtrc(df, statistic))
    corrected = permutation_p_value(values - mean, covariance + _RIDGE * np.eye(len(mean)), df)
    if corrected is not None:
        notes.append(
            "The p-value comes from permutations, because some columns are too far from normal for the chi-square "
            f"approximation, which gives {p_value:.3g}."
        )
        p_value = corrected
    return McarTest(statistic=statistic, df=df, p_value=p_value, patterns=pattern_count, n=n, notes=tuple(notes))


class _Batch(NamedTuple):
    """The patterns that have the same number of missing values. NumPy can invert their matrices in one call."""

    patterns: Integers
    missing_columns: Integers  # a row for each of those patterns
    rows: Integers  # the rows that have one of those patterns
    pattern_positions: Integers  # for each of those rows, the position of its pattern in `patterns`


class _Patterns:
    """The rows, grouped by their pattern of missing values and compressed."""

    def __init__(self, values: Floats) -> None:
        is_missing = np.isnan(values)
        order, self.sizes = rows_by_pattern(is_missing)
        starts = np.cumsum(self.sizes) - self.sizes
        self.is_missing = is_missing[order[starts]]  # a row for each pattern

        # A leading column of ones is compressed with the values. It then gives each row's weight in the pattern's sums.
        rows = np.column_stack([np.ones(len(values)), np.nan_to_num(values)])
        groups = [_compress(group) for group in np.split(rows[order], starts[1:])]
        rows = np.vstack(groups)
        self.weights = rows[:, 0]
        self.values = rows[:, 1:]
        self.pattern_of_row = np.repeat(np.arange(len(groups)), [len(group) for group in groups])

        missing_counts = self.is_missing.sum(axis=1)
        self.batches = []
        for count in np.unique(missing_counts[missing_counts > 0]):
            patterns = np.flatnonzero(missing_counts == count)
            _, missing_columns = np.nonzero(self.is_missing[patterns])
            batch_rows = np.flatnonzero(missing_counts[self.pattern_of_row] == count)
            positions = np.searchsorted(patterns, self.pattern_of_row[batch_rows])
            self.batches.append(_Batch(patterns, missing_columns.reshape(-1, count), batch_rows, positions))

    def expectation_step(self, mean: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """Return the rows' deviations from the mean, and the sum of the missing values' conditional covariances.

        The deviation of a missing value is its conditional expectation, given the row's observed values.
        """
        deviations = np.where(self.is_missing[self.pattern_of_row], 0, self.values - np.outer(self.weights, mean))
        weighted_deviations = deviations @ precision
        total_covariance = np.zeros_like(precision)
        for batch in self.batches:
            blocks = (batch.missing_columns[:, :, None], batch.missing_columns[:, None, :])
            covariances = np.linalg.inv(precision[blocks])
            cells = (batch.rows[:, None], batch.missing_columns[batch.pattern_positions])
            row_covariances = covariances[batch.pattern_positions]
            deviations[cells] = -np.einsum("rij,rj->ri", row_covariances, weighted_deviations[cells])
            np.add.at(total_covariance, blocks, covariances * self.sizes[batch.patterns, None, None])
        return deviations, total_covariance


def _compress(rows: Floats) -> Floats:
    """Return at most as many rows as there are columns, with the same cross-products, which are all that EM needs."""
    if len(rows) <= rows.shape[1]:
        return rows
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _precision(covariance: Floats) -> Floats:
    return np.linalg.inv(covariance + _RIDGE * np.eye(len(covariance)))


def _estimate_by_em(patterns: _Patterns) -> tuple[Floats, Floats, bool]:
    """Return the maximum-likelihood mean and covariance, and whether the EM algorithm converged."""
    n = patterns.sizes.sum()
    column_count = patterns.is_missing.shape[1]
    mean = np.zeros(column_count)
    covariance = np.eye(column_count)
    for _ in range(_MAX_ITERATIONS):
        deviations, conditional_covariance = patterns.expectation_step(mean, _precision(covariance))
        step = patterns.weights @ deviations / n
        updated = (deviations.T @ deviations + conditional_covariance) / n - np.outer(step, step)
        updated = (updated + updated.T) / 2
        change = max(np.abs(step).max(), np.abs(updated - covariance).max())
        mean = mean + step
        covariance = updated
        # A singular covariance also ends the search, because the caller then drops a column and starts again.
        if change < _TOLERANCE or np.linalg.eigvalsh(covariance)[0] < _MIN_EIGENVALUE:
            return mean, covariance, True
    return mean, covariance, False


def _statistic(patterns: _Patterns, mean: Floats, covariance: Floats) -> float:
    # With missing values at their conditional means, the quadratic form on all columns equals that on observed ones.
    precision = _precision(covariance)
    deviations, _ = patterns.expectation_step(mean, precision)
    totals = np.zeros(patterns.is_missing.shape)
    np.add.at(totals, patterns.pattern_of_row, patterns.weights[:, None] * deviations)
    return float(np.sum((totals @ precision) * totals / patterns.sizes[:, None]))


def _cautions(patterns: _Patterns, converged: bool) -> list[str]:
    notes = []
    if not converged:
        notes.append(f"The EM algorithm did not converge in {_MAX_ITERATIONS} steps, so the statistic is approximate.")
    if np.mean(patterns.sizes == 1) > _MAX_SINGLE_ROW_SHARE:
        notes.append("Nearly every pattern of missing values has only one row, so the p-value is approximate.")
    if patterns.sizes.sum() >= _LARGE_SAMPLE:
        notes.append("With this many rows, the test also rejects for differences that are too small to matter.")
    return notes
