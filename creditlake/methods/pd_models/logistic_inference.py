"""Estimates, standard errors and tests for a logistic regression whose terms are already chosen.

The first column of `X` is always the intercept.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, expit, fdtrc, logit, xlogy

from creditlake.methods.arrays import Floats, Integers, Mask, map_in_threads
from creditlake.methods.pd_models.linear import TermGroups
from creditlake.methods.rating_scale import PD_LIMIT
from creditlake.methods.regression.clustering import (
    ASSUMES_INDEPENDENT_ROWS,
    column_design_effects,
    entity_clusters,
    likelihood_ratio_test,
)
from creditlake.methods.regression.collinearity import redundant_columns, sample_covariance
from creditlake.methods.regression.likelihood import Binomial, sandwich
from creditlake.methods.regression.logit import firth, information, log_likelihood, newton
from creditlake.methods.training_data import FitError, Target

_MAX_STANDARDISED_VARIANCE = 1e4  # A coefficient with a larger variance is taken as a sign of separation.
# With more rows, Newton's method has already found the estimates of statsmodels, which would copy X several times.
_MAX_STATSMODELS_ROWS = 100_000
_MAX_NAMED_TERMS = 3  # in the caution about separation by a combination of terms
_PATTERN_DECIMALS = 12  # Rows whose log-odds agree to this many decimals have the same covariate pattern.
_MIN_MEDIAN_PATTERN_ROWS = 5  # for the chi-square distribution of the deviance and of Pearson's statistic
_MIN_EVENTS_PER_TERM = 5  # An event is a borrower with the rarer outcome, which is usually a default.
_MIN_CLUSTERS = 30  # With fewer borrowers, clustered standard errors tend to be too small.


@dataclass(frozen=True)
class SampleFit:
    """The fit to one sample of rows."""

    beta: Floats
    covariance: Floats
    default_rate: float  # of the sample
    error_type: str  # "model", "robust" or "clustered"
    separated_by: str | None  # the terms that separate the classes, in words; None if there is no separation


def fit_sample(X: Floats, target: Target, names: list[str], error_type: str) -> SampleFit:
    """Fit by maximum likelihood, or by Firth's penalised likelihood if separation leaves no finite estimate."""
    y = target.values
    weights = target.weights
    # The intercept is constant, so it is always the first redundant column.
    redundant = list(redundant_columns(sample_covariance(X)))[1:]
    if redundant:
        raise FitError(f"'{names[redundant[0]]}' does not vary in a sample; draw more good rows, or exclude it")

    separates_alone = _separating_columns(X[:, 1:], y)
    maximum_likelihood_fit = None if separates_alone.any() else _maximum_likelihood(X, target)
    if maximum_likelihood_fit is None:
        beta = firth(X, y, weights)
        covariance = np.linalg.inv(information(X, X @ beta, weights))
        separated_by = _describe_separation(X, beta, names, separates_alone)
    else:
        beta, covariance = maximum_likelihood_fit
        separated_by = None

    if target.sample_weights is not None:
        # Weights come from reject inference or oversampling, whose added rows are not independent observations.
        error_type = "clustered"
    if error_type != "model":
        scores = X * (weights * (y - expit(X @ beta)))[:, None]
        clusters = target.entities if error_type == "clustered" else None
        model_covariance = covariance
        covariance = sandwich(np.linalg.inv(model_covariance), scores, clusters)
        if separated_by is not None:
            # Separated rows have almost no residuals, so the sandwich alone would make their term look certain.
            least_variances = np.diag(model_covariance)
            if clusters is not None and entity_clusters(target) is not None:
                least_variances = least_variances * column_design_effects(scores @ model_covariance, clusters)
            elif separates_alone.any():
                least_variances = least_variances * np.r_[False, separates_alone]
            covariance += np.diag((least_variances - np.diag(covariance)).clip(min=0))
    return SampleFit(beta, covariance, target.default_rate, error_type, separated_by)


def _separating_columns(X: Floats, y: Integers) -> Mask:
    """Mark the columns whose values in the two classes overlap in one point at most (quasi-complete separation)."""
    bad_rows, good_rows = np.flatnonzero(y == 1), np.flatnonzero(y == 0)

    def separates(column: Floats) -> bool:
        bad, good = column[bad_rows], column[good_rows]
        return bool(bad.min() >= good.max() or bad.max() <= good.min())

    return np.array(map_in_threads(separates, X.T, len(X)), dtype=bool)


def _describe_separation(X: Floats, beta: Floats, names: list[str], separates_alone: Mask) -> str:
    if separates_alone.any():
        return ", ".join(np.array(names[1:])[separates_alone])
    strongest_first = np.argsort(-np.abs(beta) * X.std(axis=0))
    strongest = [names[j] for j in strongest_first[: min(_MAX_NAMED_TERMS, len(names) - 1)]]
    return f"a combination of terms, led by {', '.join(strongest)}"


def _maximum_likelihood(X: Floats, target: Target) -> tuple[Floats, Floats] | None:
    """Return the estimates and their covariance, or None if the classes are separated."""
    intercept_only = np.r_[logit(target.default_rate), np.zeros(X.shape[1] - 1)]
    beta = newton(X, target.values, target.weights, start=intercept_only)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The warnings are about separation, which the caller handles.
        try:
            if target.sample_weights is None and len(X) <= _MAX_STATSMODELS_ROWS:
                from statsmodels.discrete.discrete_model import Logit

                result = Logit(target.values, X, check_rank=False).fit(start_params=beta, method="newton", disp=False)
                beta = result.params
                covariance = result.cov_params()
            else:  # The Logit of statsmodels takes no weights.
                covariance = np.linalg.inv(information(X, X @ beta, target.weights))
        except (np.linalg.LinAlgError, ValueError):
            return None
    # Under separation the likelihood is nearly flat, and the standard errors grow without bound.
    standardised_variances = np.diag(covariance) * [column.var() or 1 for column in X.T]
    if np.all((standardised_variances > 0) & (standardised_variances < _MAX_STANDARDISED_VARIANCE)):
        return beta, covariance
    return None


def average_fits(fits: list[SampleFit], default_rate: float) -> tuple[Floats, Floats]:
    """Return the mean estimates and the mean covariance. `default_rate` is that of all training rows."""
    estimates = np.mean([fit.beta for fit in fits], axis=0)
    # Prior correction: undersampling multiplies the odds by a known factor, which is removed from the intercept.
    estimates[0] += np.mean([logit(default_rate) - logit(fit.default_rate) for fit in fits])
    return estimates, np.mean([fit.covariance for fit in fits], axis=0)


def goodness_of_fit(X: Floats, target: Target, beta: Floats) -> tuple[dict[str, float], list[dict[str, Any]]]:
    """Return the statistics of the fit, and rows for the likelihood-ratio, deviance and Pearson tests."""
    n = target.weights.sum()
    k = len(beta)
    rate = target.default_rate
    log_odds = X @ beta
    fitted_log_likelihood = log_likelihood(log_odds, target.values, target.weights)
    null_log_likelihood = float(n * (xlogy(rate, rate) + xlogy(1 - rate, 1 - rate)))
    likelihood_ratio = max(0, 2 * (fitted_log_likelihood - null_log_likelihood))
    clusters = entity_clusters(target)
    test = likelihood_ratio_test(likelihood_ratio, Binomial(target.values, target.weights), X[:, 1:], clusters)
    statistics = {
        "log_likelihood": fitted_log_likelihood,
        "pseudo_r2": 1 - fitted_log_likelihood / null_log_likelihood,  # McFadden's
        "lr_p_value": test["p_value"],
        "aic": 2 * k - 2 * fitted_log_likelihood,
        "bic": np.log(n) * k - 2 * fitted_log_likelihood,
    }
    return statistics, [test, *_deviance_and_pearson_tests(log_odds, target, k)]


def _deviance_and_pearson_tests(log_odds: Floats, target: Target, coefficient_count: int) -> list[dict[str, Any]]:
    """Test the fit on covariate patterns: rows with the same values of all terms form one binomial observation."""
    pattern_log_odds, pattern_of_row = np.unique(log_odds.round(_PATTERN_DECIMALS), return_inverse=True)
    n = np.bincount(pattern_of_row, weights=target.weights)
    defaults = np.bincount(pattern_of_row, weights=target.weights * target.values)
    goods = n - defaults
    pd = expit(pattern_log_odds).clip(PD_LIMIT, 1 - PD_LIMIT)
    expected_defaults = n * pd
    expected_goods = n * (1 - pd)
    log_ratios = xlogy(defaults, defaults / expected_defaults) + xlogy(goods, np.maximum(goods, 0) / expected_goods)
    statistics = {
        "deviance": 2 * np.sum(log_ratios),
        "pearson_x2": np.sum((defaults - expected_defaults) ** 2 / (expected_defaults * (1 - pd))),
    }

    df = len(n) - coefficient_count
    is_chi_square = df > 0 and np.median(n) >= _MIN_MEDIAN_PATTERN_ROWS
    reason = (
        "too few rows share the same values, or no degree of freedom is left, "
        "so the statistic has no chi-square distribution"
    )
    if is_chi_square and entity_clusters(target) is not None:
        is_chi_square = False
        reason = ASSUMES_INDEPENDENT_ROWS
    return [
        {
            "test": name,
            "statistic": statistic,
            "df": df,
            "p_value": chdtrc(df, statistic) if is_chi_square else None,
            "reason": None if is_chi_square else reason,
        }
        for name, statistic in statistics.items()
    ]


def wald_tests(groups: TermGroups, beta: Floats, covariance: Floats, df: float) -> list[dict[str, Any]]:
    """Return a row for each group of terms, with the Wald test that all its coefficients are zero.

    `df` is the number of degrees of freedom of the covariance. If it is finite, the test is an F-test.
    """
    tests = []
    start = 1  # after the intercept
    for name, terms in groups.items():
        block = slice(start, start + len(terms))
        start = block.stop
        statistic = beta[block] @ np.linalg.pinv(covariance[block, block], hermitian=True) @ beta[block]
        test = {"test": "wald", "term": name, "df": len(terms)}
        if np.isinf(df):
            test |= {"statistic": statistic, "p_value": chdtrc(len(terms), statistic)}
        else:
            f = statistic / len(terms)
            test |= {"statistic": f, "df2": df, "p_value": fdtrc(len(terms), df, f)}
        tests.append(test)
    return tests


def fit_cautions(fits: list[SampleFit], target: Target, term_count: int) -> list[str]:
    """Return a sentence for each reason to distrust the estimates or their standard errors."""
    cautions = []
    separations = [fit.separated_by for fit in fits if fit.separated_by is not None]
    if separations:
        cautions.append(f"Defaults are separated by {separations[0]}; Firth's penalty keeps estimates finite.")
    clusters = entity_clusters(target)
    if clusters is None:
        events = int(min(target.values.sum(), (1 - target.values).sum()))
        unit = "rows"
    else:
        events = min(len(np.unique(clusters[target.values == outcome])) for outcome in (0, 1))
        unit = "borrowers"
        if fits[0].error_type != "clustered":
            cautions.append(
                "A borrower has several rows, so the standard errors are probably too small. "
                "Remove the option `errors` to cluster them by borrower."
            )
        elif len(np.unique(clusters)) < _MIN_CLUSTERS:
            cautions.append(f"With fewer than {_MIN_CLUSTERS} borrowers, the clustered standard errors are unreliable.")
    if events < _MIN_EVENTS_PER_TERM * term_count:
        cautions.append(
            f"The rarer outcome has only {events} {unit} for {term_count} terms, so the model may be overfitted. "
            "Set the option `selection` to use fewer terms."
        )
    if not term_count:
        cautions.append("The selection kept no term, so every row gets the same PD.")
    return cautions
