"""Tests of how well a linear rating model fits its training rows. Each function returns rows of a published table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, xlogy

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.regression.clustering import (
    ASSUMES_INDEPENDENT_ROWS,
    added_design_effect,
    column_design_effects,
    correction_reason,
)
from creditlake.methods.regression.likelihood import Gaussian

_MAX_SHAPIRO_ROWS = 5000  # With more rows, the p-value of the Shapiro-Wilk test is not accurate.
_MIN_TESTED_ROWS = 20
_MIN_RESIDUAL_STD = 1e-9
_MAX_QUANTILES = 200
_MIN_PROBABILITY = 1e-12
# Cochran's rule for a chi-square test: no expected count is below 1, and at most a fifth are below 5.
_MIN_EXPECTED = 1
_SMALL_EXPECTED = 5
_MAX_SMALL_SHARE = 0.2


def overall_f_test(X: Floats, y: Floats, clusters: np.ndarray | None) -> dict[str, Any]:
    """The F-test that all slopes of a least-squares regression are zero. X has no intercept.

    With clusters, the rows are divided by the design effect, and Satterthwaite's correction applies. A Wald test with
    the clustered covariance would be simpler, but with many slopes it rejects a true hypothesis far too often.
    """
    n, slope_count = X.shape
    likelihood = Gaussian(y)
    beta, _ = likelihood.maximise(X)
    residuals = y - beta[0] - X @ beta[1:]
    if residuals.std() < _MIN_RESIDUAL_STD:
        return {"test": "overall_f", "reason": "all residuals are zero"}
    effect = added_design_effect(likelihood, X, y.mean(keepdims=True), clusters)
    residual_df = n / effect.mean - slope_count - 1
    if residual_df < 1:
        return {"test": "overall_f", "reason": f"{n / effect.mean:.0f} effective rows are too few for so many slopes"}
    statistic = max(0.0, y.var() / residuals.var() - 1) * residual_df / slope_count
    df, df2 = slope_count / effect.unevenness, residual_df / effect.unevenness
    reason = None if clusters is None else correction_reason(effect.mean)
    p_value = fdtrc(df, df2, statistic)
    return {"test": "overall_f", "statistic": statistic, "df": df, "df2": df2, "p_value": p_value, "reason": reason}


def normality_tests(residuals: Floats, clusters: np.ndarray | None) -> list[dict[str, Any]]:
    """Three tests of the whole distribution, and then D'Agostino's tests of its skewness and of its kurtosis."""
    from scipy import stats

    def shapiro_on_a_sample(values: Floats) -> Any:
        step = 1 + (len(values) - 1) // _MAX_SHAPIRO_ROWS
        return stats.shapiro(values[::step])

    omnibus = {"shapiro_wilk": shapiro_on_a_sample, "jarque_bera": stats.jarque_bera, "dagostino": stats.normaltest}
    by_moment = {"dagostino_skewness": stats.skewtest, "dagostino_kurtosis": stats.kurtosistest}
    if len(residuals) < _MIN_TESTED_ROWS or residuals.std() < _MIN_RESIDUAL_STD:
        reason = "there are too few rows, or all residuals are zero"
        return [{"test": name, "reason": reason} for name in omnibus | by_moment]
    results = {name: test(residuals) for name, test in (omnibus | by_moment).items()}
    rows = {name: {"statistic": result.statistic, "p_value": result.pvalue} for name, result in results.items()}
    if clusters is not None:
        for name in omnibus:
            rows[name]["reason"] = ASSUMES_INDEPENDENT_ROWS
        for name, design_effect in zip(by_moment, _moment_design_effects(residuals, clusters), strict=True):
            z = results[name].statistic / np.sqrt(design_effect)
            rows[name] = {"statistic": z, "p_value": 2 * ndtr(-abs(z)), "reason": correction_reason(design_effect)}
    return [{"test": name, **row} for name, row in rows.items()]


def _moment_design_effects(residuals: Floats, clusters: np.ndarray) -> Floats:
    """Return the design effects of the skewness and of the kurtosis of normal residuals."""
    u = (residuals - residuals.mean()) / residuals.std()
    influence = np.column_stack([u**3 - 3 * u, u**4 - 6 * u**2 + 3])
    return column_design_effects(influence - influence.mean(axis=0), clusters)


def residual_quantiles(residuals: Floats) -> list[dict[str, Any]]:
    """The points of a normal QQ plot. Of many residuals, it keeps those that are evenly spaced along the plot."""
    if residuals.std() < _MIN_RESIDUAL_STD:
        return []
    n = len(residuals)
    ordered = np.sort(residuals)
    normal = ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))  # Blom's plotting positions
    kept = np.arange(n)
    if n > _MAX_QUANTILES:
        kept = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MAX_QUANTILES)))
    mean, std = ordered.mean(), ordered.std(ddof=1)
    return [
        {
            "residual_rank": j + 1,
            "n": n,
            "residual": ordered[j],
            "standardised_residual": (ordered[j] - mean) / std,
            "normal_quantile": normal[j],
        }
        for j in kept
    ]


def deviance_and_pearson_tests(
    X: Floats, ranks: Integers, probabilities_of: Callable[[Floats], Floats], parameter_count: int, has_repeats: bool
) -> list[dict[str, Any]]:
    """Compare the observed and the expected count of each category, among the rows that share all values of X."""
    hashes = pl.DataFrame(X, orient="row").hash_rows().to_numpy()  # far faster than sorting the rows
    _, first_rows, pattern_of_row = np.unique(hashes, return_index=True, return_inverse=True)
    categories = int(ranks.max()) + 1
    cells = np.bincount(pattern_of_row * categories + ranks, minlength=len(first_rows) * categories)
    # The order of the hashes may change with the version of Polars, and the last digit of a sum would follow it.
    observed = cells.reshape(-1, categories)[np.argsort(first_rows)]
    expected = observed.sum(axis=1, keepdims=True) * probabilities_of(X[np.sort(first_rows)]).clip(_MIN_PROBABILITY)
    statistics = {
        "deviance": max(0.0, 2 * np.sum(xlogy(observed, observed / expected))),
        "pearson_x2": np.sum((observed - expected) ** 2 / expected),
    }

    df = len(observed) * (categories - 1) - parameter_count
    small_share = np.mean(expected < _SMALL_EXPECTED)
    reason = None
    if df <= 0:
        reason = "no degree of freedom is left, so the statistic has no chi-square distribution"
    elif small_share > _MAX_SMALL_SHARE or expected.min() < _MIN_EXPECTED:
        reason = (
            f"too few rows share the same values ({small_share:.0%} of the expected counts are below 5, and "
            f"{np.mean(expected < _MIN_EXPECTED):.0%} below 1), so the statistic has no chi-square distribution"
        )
    elif has_repeats:
        reason = ASSUMES_INDEPENDENT_ROWS
    return [
        {"test": name, "statistic": value, "df": df, "p_value": None if reason else chdtrc(df, value), "reason": reason}
        for name, value in statistics.items()
    ]
