"""Tests of published PDs and grades.

They follow the ECB's instructions for reporting validation results (2019) and the Basel Committee's working paper 14.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaincinv, chdtrc, ndtr

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.risk.mixture import correlated_tail
from creditlake.methods.validation.comparison import DeLong

_MIN_EXPECTED_ROWS = 5  # in a cell of a chi-square test


class Concentration(NamedTuple):
    variation: float  # the coefficient of variation of the grades' shares
    herfindahl_index: float  # from 0 (rows are spread evenly) to 1 (all rows are in one grade)


def binomial_p_value(n: Floats, defaults: Floats, pd: Floats) -> Floats:
    """Return the probability of at least this many defaults, if defaults are independent."""
    return np.where(defaults > 0, bdtrc(np.maximum(defaults - 1, 0), np.asarray(n, dtype=np.int64), pd), 1)


def critical_defaults(n: int, pd: float, correlation: float, confidence: float) -> int:
    """Return the smallest number of defaults at which the binomial test with this asset correlation rejects the PD."""

    def is_rejected(defaults: int) -> bool:
        return correlated_tail(n, defaults, pd, correlation) <= 1 - confidence

    return bisect_left(range(n + 1), True, key=is_rejected)


def low_default_bounds(n: Floats, defaults: Floats, confidence: float) -> Floats:
    """Return Pluto and Tasche's most prudent PD of each grade.

    The grades must be in order, from the safest. Each grade is pooled with all riskier grades.
    """
    pooled_n = np.cumsum(n[::-1])[::-1]
    pooled_defaults = np.cumsum(defaults[::-1])[::-1]
    bounds = betaincinv(pooled_defaults + 1, np.maximum(pooled_n - pooled_defaults, 1), confidence)
    return np.where(pooled_defaults < pooled_n, bounds, 1)


def auc_decline_test(development: float, ranks: Floats, default: Integers) -> tuple[float, float | None]:
    """Return the AUC of the grades' ranks, and the one-sided p-value for a fall from the AUC at development.

    The p-value is None if the AUC has a standard error of zero.
    """
    current = DeLong.of(ranks, default)
    if not current.std_error:
        return current.auc, None
    return current.auc, float(ndtr((current.auc - development) / current.std_error))


def concentration(counts: Floats) -> Concentration:
    """Return the ECB's two measures of concentration, from the number of rows in each grade."""
    grades = len(counts)
    variation = float(np.sqrt(grades * np.sum((counts / counts.sum() - 1 / grades) ** 2)))
    if grades <= 1:
        return Concentration(variation, herfindahl_index=1.0)
    return Concentration(variation, float(1 + np.log((variation**2 + 1) / grades) / np.log(grades)))


def concentration_p_value(counts: Floats, development: Floats) -> float | None:
    """Return the p-value of the ECB's test for a rise in concentration, or None if the rows are spread evenly.

    The test ignores the number of rows, and with few grades it can hardly ever reject.
    """
    current = concentration(counts).variation
    if not current:
        return None
    rise = current - concentration(development).variation
    return float(ndtr(-np.sqrt(len(counts) - 1) * rise / np.sqrt(current**2 * (0.5 + current**2))))


def grade_mix_test(counts: Floats, development: Floats) -> tuple[float, float | None]:
    """Return the statistic and p-value of Pearson's chi-square test that two samples have the same shares by grade.

    Grades with few expected rows are pooled. The p-value is None if only one grade is left.
    """
    table = np.array([counts, development])
    smallest_expected = table.sum(axis=0) * table.sum(axis=1).min() / table.sum()
    is_small = smallest_expected < _MIN_EXPECTED_ROWS
    table = np.column_stack([table[:, ~is_small], table[:, is_small].sum(axis=1)])
    table = table[:, table.any(axis=0)]
    if table.shape[1] <= 1:
        return 0.0, None
    return _pearson_test(table)


def _pearson_test(table: Floats) -> tuple[float, float]:
    """Return the statistic and p-value of the test that the two rows of counts have the same shares."""
    # SciPy's chi2_contingency gives the same, but importing it would delay every night.
    expected = np.outer(table.sum(axis=1), table.sum(axis=0) / table.sum())
    if not expected.all():
        raise ValueError("every row and column of the table must have a count")
    statistic = np.sum((table - expected) ** 2 / expected)
    return float(statistic), float(chdtrc(table.shape[1] - 1, statistic))


def bandwidths(moves: Floats) -> tuple[float | None, float | None]:
    """Return the ECB's matrix-weighted bandwidths: first that of downgrades, then that of upgrades.

    `moves` is a migration matrix of counts, with the earlier grade in its rows. A bandwidth is the distance moved, as a
    share of the largest possible distance. It is None if nobody moved in that direction.
    """
    earlier = np.arange(len(moves))[:, None]
    later = np.arange(len(moves))
    distance = np.abs(earlier - later) * moves
    largest_distance = np.maximum(earlier, len(moves) - 1 - earlier) * moves

    def bandwidth(cells: Mask) -> float | None:
        if not moves[cells].any():
            return None
        return float(distance[cells].sum() / largest_distance[cells].sum())

    return bandwidth(later > earlier), bandwidth(later < earlier)


def two_proportion_p_value(count: int, n: int, other_count: int, other_n: int) -> float:
    """Return the two-sided p-value of the test that two proportions are equal."""
    table = np.array([[count, n - count], [other_count, other_n - other_count]])
    if not table.any(axis=0).all():  # Both proportions are 0, or both are 1.
        return 1.0
    return _pearson_test(table)[1]
