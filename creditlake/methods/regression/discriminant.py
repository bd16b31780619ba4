"""Linear and quadratic discriminant rules for two normal classes, and their tests.

Class 0 holds the good borrowers and class 1 the defaults. `pooling` mixes each class's own covariance matrix (at 0,
the quadratic rule) with the pooled one (at 1, the linear rule). `d2` is the squared Mahalanobis distance between the
class means.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from creditlake.methods.arrays import Floats, Integers, row_blocks, sum_over_blocks
from creditlake.methods.regression.clustering import (
    ASSUMES_INDEPENDENT_ROWS,
    DesignEffect,
    column_design_effects,
    correction_reason,
    entity_clusters,
    sums_of_squares,
)
from creditlake.methods.regression.likelihood import cluster_totals
from creditlake.methods.training_data import FitError, Target

CLASSES = (0, 1)
_SINGULAR_EIGENVALUE = 1e-10
_SINGULAR_REASON = "the covariance matrix of the defaults or of the good borrowers is singular"


@dataclass(frozen=True)
class Moments:
    """The moments of the two classes. The first axis of each array is the class."""

    n: Floats  # the weighted number of rows
    means: Floats
    scatters: Floats  # the sums of squares and cross-products about the mean

    @classmethod
    def of(cls, X: Floats, y: Integers, weights: Floats) -> "Moments":
        class_weights = np.array([weights * (y == label) for label in CLASSES])
        n = class_weights.sum(axis=1)
        means = class_weights @ X / n[:, None]

        def scatter(label: int, block: slice) -> Floats:
            rows = np.flatnonzero(y[block] == label)
            deviations = (X[block][rows] - means[label]) * np.sqrt(weights[block][rows, None])
            return deviations.T @ deviations

        return cls(n, means, np.array([sum_over_blocks(partial(scatter, label), len(X)) for label in CLASSES]))

    @property
    def pooled(self) -> Floats:
        """The pooled covariance matrix."""
        return self.scatters.sum(axis=0) / (self.n.sum() - 2)

    @property
    def mean_difference(self) -> Floats:
        """The mean of the defaults minus that of the good borrowers."""
        return self.means[1] - self.means[0]

    @property
    def class_size_factor(self) -> float:
        """n0 * n1 / (n * (n - 2)), where n0 and n1 are the sizes of the classes and n is their sum."""
        n = self.n.sum()
        return self.n.prod() / (n * (n - 2))

    @property
    def slope_variances(self) -> Floats:
        """The slopes' variances in the equivalent linear regression, whose t-tests are the partial F-tests."""
        slopes = np.linalg.solve(self.pooled, self.mean_difference)
        precision = np.diag(np.linalg.inv(self.pooled))
        c = self.class_size_factor
        residual_df = self.n.sum() - len(slopes) - 1
        d2_without_term = slopes @ self.mean_difference - slopes**2 / precision
        return precision * (1 + c * d2_without_term) / (c * residual_df)

    def covariances(self, pooling: float) -> Floats:
        """Return a covariance matrix for each class: its own at a `pooling` of 0, and the pooled one at 1."""
        return (1 - pooling) * self.scatters / (self.n - 1)[:, None, None] + pooling * self.pooled


class DesignEffects(NamedTuple):
    """How much the repeated rows of borrowers multiply the variance of each estimate."""

    differences: Floats  # for each term's difference between the class means
    all_differences: DesignEffect
    slopes: Floats  # for each slope of the linear rule
    borrowers: int

    @classmethod
    def of(cls, X: Floats, target: Target, moments: Moments) -> Self | None:
        """Return None if every borrower has one row."""
        clusters = entity_clusters(target)
        if clusters is None:
            return None
        y = target.values
        precision = np.linalg.inv(moments.pooled)
        slopes = precision @ moments.mean_difference

        # This holds each row's influence on the differences. It is then changed, in place, to that on the slopes.
        influence = np.empty(X.shape, order="F")
        factors = target.weights * (2 * y - 1) / moments.n[y]
        for rows in row_blocks(len(X)):
            influence[rows] = (X[rows] - moments.means[y[rows]]) * factors[rows, None]
        differences = column_design_effects(influence, clusters)
        all_differences = DesignEffect.of(influence.T @ influence, _scatter(cluster_totals(influence, clusters)))

        shares = target.weights / moments.n.sum()
        for rows in row_blocks(len(X)):  # The slopes also depend on the pooled covariance.
            deviations = X[rows] - moments.means[y[rows]]
            through_covariance = deviations * (deviations @ slopes)[:, None] - moments.mean_difference
            influence[rows] = (influence[rows] - through_covariance * shares[rows, None]) @ precision
        # The sandwich allows for classes that are not normal. Alone, it would overrate a rare level without defaults.
        sandwich_variances = sums_of_squares(cluster_totals(influence, clusters))
        return cls(
            differences=differences,
            all_differences=all_differences,
            slopes=np.maximum(column_design_effects(influence, clusters), sandwich_variances / moments.slope_variances),
            borrowers=int(clusters.max()) + 1,
        )


def _scatter(rows: Floats) -> Floats:
    return rows.T @ rows


def log_density_ratio(X: Floats, means: Floats, covariances: Floats) -> Floats:
    """Return, for each row, the log of the defaults' normal density divided by the good borrowers' density."""
    deviances = []  # -2 times the log density, apart from a constant
    for mean, covariance in zip(means, covariances, strict=True):
        eigenvalues, eigenvectors = _eigen(covariance)
        squared_distances = (((X - mean) @ eigenvectors) ** 2 / eigenvalues).sum(axis=1)
        deviances.append(squared_distances + np.log(eigenvalues).sum())
    good, bad = deviances
    return (good - bad) / 2


def linear_log_density_ratio(X: Floats, moments: Moments) -> Floats:
    """Return the same as `log_density_ratio` with the pooled covariance, for which the squares cancel."""
    eigenvalues, eigenvectors = _eigen(moments.pooled)
    slopes = eigenvectors @ (moments.mean_difference @ eigenvectors / eigenvalues)
    return X @ slopes - moments.means.mean(axis=0) @ slopes


def _eigen(covariance: Floats) -> tuple[Floats, Floats]:
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    if eigenvalues[0] < _SINGULAR_EIGENVALUE * eigenvalues[-1]:
        raise FitError(_SINGULAR_REASON)
    return eigenvalues, eigenvectors


def hotelling_f(d2: float, n: Floats, p: int) -> float:
    """Return the F statistic of Hotelling's test of equal means, for classes of sizes `n` and for `p` terms."""
    return float(np.prod(n) / n.sum() * d2 * (n.sum() - p - 1) / ((n.sum() - 2) * p))


def tests(moments: Moments, terms: list[str], effects: DesignEffects | None = None) -> list[dict[str, Any]]:
    """Return table rows for the tests of equal means and equal covariances, then for two tests of each term."""
    box_m = _box_m_test(moments)
    if effects is not None:
        box_m.setdefault("reason", ASSUMES_INDEPENDENT_ROWS)
    return [
        *_equal_means_tests(moments, effects),
        box_m,
        *_t_tests(moments, terms, effects),
        *partial_f_tests(moments, terms, effects),
    ]


def _equal_means_tests(moments: Moments, effects: DesignEffects | None) -> list[dict[str, Any]]:
    n = moments.n
    difference = moments.mean_difference
    p = len(difference)
    d2 = float(difference @ np.linalg.solve(moments.pooled, difference))
    t2 = np.prod(n) / n.sum() * d2
    wilks_lambda = 1 / (1 + t2 / (n.sum() - 2))
    f = hotelling_f(d2, n, p)
    shared: dict[str, Any] = {"df": p, "df2": n.sum() - p - 1}
    if effects is not None:
        effect = effects.all_differences
        t2 /= effect.mean
        f /= effect.mean
        shared = {"df": p / effect.unevenness, "df2": effects.borrowers - 1, "reason": correction_reason(effect.mean)}
    # The four statistics are forms of the same test, so they share a p-value.
    shared["p_value"] = special.fdtrc(shared["df"], shared["df2"], f)
    statistics = {"mahalanobis_d2": d2, "hotelling_t2": t2, "hotelling_f": f, "wilks_lambda": wilks_lambda}
    return [{"test": name, "statistic": statistic, **shared} for name, statistic in statistics.items()]


def _t_tests(moments: Moments, terms: list[str], effects: DesignEffects | None) -> list[dict[str, Any]]:
    n = moments.n
    statistics = moments.mean_difference * np.sqrt(np.prod(n) / n.sum() / np.diag(moments.pooled))
    rows = []
    for j, term in enumerate(terms):
        row = {"test": "t", "term": term, "statistic": statistics[j], "df": n.sum() - 2}
        if effects is not None:
            row["statistic"] /= np.sqrt(effects.differences[j])
            row |= {"df": effects.borrowers - 1, "reason": correction_reason(effects.differences[j])}
        rows.append({**row, "p_value": 2 * special.stdtr(row["df"], -abs(row["statistic"]))})
    return rows


def partial_f_tests(moments: Moments, terms: list[str], effects: DesignEffects | None) -> list[dict[str, Any]]:
    """Return a table row for each term, with the test that its slope in the linear rule is zero."""
    statistics = partial_f(moments)
    denominator_df = moments.n.sum() - len(terms) - 1
    rows = []
    for j, term in enumerate(terms):
        row = {"test": "partial_f", "term": term, "statistic": statistics[j], "df": 1, "df2": denominator_df}
        if effects is not None:
            row["statistic"] /= effects.slopes[j]
            row |= {"df2": effects.borrowers - 1, "reason": correction_reason(effects.slopes[j])}
        rows.append({**row, "p_value": special.fdtrc(1, row["df2"], row["statistic"])})
    return rows


def partial_f(moments: Moments) -> Floats:
    """Return Rao's F statistic for dropping each term. It has 1 and n - p - 1 degrees of freedom."""
    n = moments.n
    difference = moments.mean_difference
    precision = np.linalg.inv(moments.pooled)
    d2 = difference @ precision @ difference
    d2_lost = (precision @ difference) ** 2 / np.diag(precision)
    scale = np.prod(n) / (n.sum() * (n.sum() - 2))
    return (n.sum() - len(difference) - 1) * scale * d2_lost / (1 + scale * (d2 - d2_lost))


def _box_m_test(moments: Moments) -> dict[str, Any]:
    """Return the table row of Box's M test of equal covariance matrices, with the chi-square approximation."""
    # statsmodels gives the same figures, but takes longer to import than the whole model takes to fit.
    covariances = moments.covariances(pooling=0)
    if np.linalg.eigvalsh(covariances).min() < _SINGULAR_EIGENVALUE:
        return {"test": "box_m", "reason": _SINGULAR_REASON}
    class_df = moments.n - 1
    p = len(moments.pooled)
    statistic = class_df @ (np.linalg.slogdet(moments.pooled).logabsdet - np.linalg.slogdet(covariances).logabsdet)
    correction = (np.sum(1 / class_df) - 1 / class_df.sum()) * (2 * p**2 + 3 * p - 1) / (6 * (p + 1))
    df = p * (p + 1) / 2
    p_value = special.chdtrc(df, max((1 - correction) * statistic, 0))
    return {"test": "box_m", "statistic": statistic, "df": df, "p_value": p_value}
