"""Sequential-regression multiple imputation (SRMI; Raghunathan and others, 2001), and Rubin's rules."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from pydantic import BaseModel
from scipy.special import expit

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.regression.logit import information, newton, with_intercept
from creditlake.methods.training_data import FitError

_CYCLES = 6
_FLAG_RIDGE = 0.1  # keeps a logistic regression finite when its predictors separate the classes
_COUNT_RIDGE = 0.1  # keeps a Poisson regression finite when the count is always zero in some category
_CORRELATION_RIDGE = 1e-6  # keeps the correlation matrix invertible
_COUNT_DECIMALS = 9  # Standardising and its inverse leave a rounding error beyond these.
_MIN_EIGENVALUE_RATIO = 1e-10
_MAX_DEGREES_OF_FREEDOM = 1e12
_TINY = 1e-300  # prevents a division by zero


def complete(
    values: Floats, other_predictors: Floats, draws: int, seed: int, counts: Collection[int] = ()
) -> list[Floats]:
    """Return `draws` copies of `values`, each with its missing values drawn at random given the other columns.

    `other_predictors` have no missing values, and should include the outcome. A column with two distinct values is
    drawn from a logistic regression, a column whose position is in `counts` from a Poisson regression, and any other
    column from a linear regression.
    """
    rng = np.random.default_rng(seed)
    is_missing = np.isnan(values)
    mean = np.nanmean(values, axis=0)
    std = np.nanstd(values, axis=0)
    # The columns with the fewest missing values are drawn first.
    order = [j for j in np.argsort(is_missing.sum(axis=0), kind="stable") if is_missing[:, j].any()]
    levels = {j: np.unique(values[~is_missing[:, j], j] - mean[j]) / std[j] for j in order}
    as_counts = [j for j in order if j in counts and len(levels[j]) > 2]
    completed = []
    for _ in range(draws):
        X = np.column_stack([(values - mean) / std, with_intercept(other_predictors)])
        for cycle in range(_CYCLES):
            for position, j in enumerate(order):
                # In the first cycle, the later columns still have missing values, so they cannot be predictors.
                excluded = order[position:] if cycle == 0 else [j]
                predictors = np.delete(X, excluded, axis=1)
                missing = is_missing[:, j]
                if j in as_counts:
                    drawn = _draw_counts(predictors[~missing], values[~missing, j], predictors[missing], rng)
                    X[missing, j] = (drawn - mean[j]) / std[j]
                else:
                    X[missing, j] = _draw_column(
                        predictors[~missing], X[~missing, j], predictors[missing], levels[j], rng
                    )
        filled = X[:, : values.shape[1]] * std + mean
        filled[:, as_counts] = filled[:, as_counts].round(_COUNT_DECIMALS)
        completed.append(np.where(is_missing, filled, values))
    return completed


def count_positions(rows: pl.DataFrame, columns: list[str], counts: list[str]) -> list[int]:
    """Return the positions of the counts among `columns`. Raise a FitError if one of them holds anything else."""
    for name in counts:
        if name not in rows.columns:
            continue  # It is not a feature.
        values = rows[name].drop_nulls()
        if values.dtype.is_numeric():
            values = values.filter((values < 0) | (values % 1 != 0))
        if len(values):
            raise FitError(
                f"missing.counts names '{name}', which has the value {values[0]!r}, but a count is a whole number from "
                "0 upwards. Remove it there, or list the value under missing.codes if it stands for a missing value"
            )
    return [j for j, name in enumerate(columns) if name in counts]


def _draw_column(X: Floats, y: Floats, X_missing: Floats, levels: Floats, rng: np.random.Generator) -> Floats:
    """Regress the observed values `y` on `X`, and draw a value for each row of `X_missing`."""
    if len(levels) == 2:
        is_high = (y > levels.mean()).astype(np.int64)
        return levels[_draw_flags(X, is_high, X_missing, rng)]
    return _draw_numbers(X, y, X_missing, rng)


def _draw_numbers(X: Floats, y: Floats, X_missing: Floats, rng: np.random.Generator) -> Floats:
    """Draw from the posterior predictive distribution of a linear regression."""
    root = _root_of_inverse(X.T @ X)
    rank = root.shape[1]
    estimate = root @ (root.T @ (X.T @ y))
    sigma = np.sqrt(np.sum((y - X @ estimate) ** 2) / rng.chisquare(max(len(y) - rank, 1)))
    beta = estimate + sigma * root @ rng.normal(size=rank)
    return X_missing @ beta + sigma * rng.normal(size=len(X_missing))


def _draw_flags(X: Floats, y: Integers, X_missing: Floats, rng: np.random.Generator) -> Integers:
    """Draw zeros and ones from a logistic regression, with coefficients from its approximate posterior."""
    X = with_intercept(X)
    weights = np.ones(len(y))
    estimate = newton(X, y, weights, ridge=_FLAG_RIDGE)
    root = _root_of_inverse(information(X, X @ estimate, weights) + _FLAG_RIDGE * np.eye(len(estimate)))
    beta = estimate + root @ rng.normal(size=root.shape[1])
    probabilities = expit(with_intercept(X_missing) @ beta)
    return (rng.random(len(X_missing)) < probabilities).astype(np.int64)


def _draw_counts(X: Floats, y: Floats, X_missing: Floats, rng: np.random.Generator) -> Floats:
    """Draw counts from a Poisson regression, with coefficients from its approximate posterior.

    Counts such as late payments vary far more than a Poisson count does, and ignoring that would make the pooled
    standard errors too small. So the variances of the coefficients and of the draws are multiplied by the dispersion.
    """
    from sklearn.linear_model import PoissonRegressor

    # X has a constant column. Relative to the mean count, its coefficient is near zero, where the ridge pulls it.
    regression = PoissonRegressor(alpha=_COUNT_RIDGE / y.sum(), fit_intercept=False, solver="newton-cholesky")
    expected = y.mean() * regression.fit(X, y / y.mean()).predict(X)
    dispersion = max(1.0, np.sum((y - expected) ** 2 / expected) / max(len(y) - X.shape[1], 1))
    root = _root_of_inverse((X.T * expected) @ X + _COUNT_RIDGE * np.eye(X.shape[1]))
    beta = regression.coef_ + np.sqrt(dispersion) * root @ rng.normal(size=root.shape[1])
    # The limit keeps an unusual row from getting a huge count, which would spread to other columns in the next cycle.
    means = np.exp(np.minimum(np.log(y.mean()) + X_missing @ beta, np.log(y.max())))
    if dispersion > 1:
        means = rng.gamma(means / (dispersion - 1), dispersion - 1)
    return rng.poisson(means).clip(y.min(), y.max())


def _root_of_inverse(matrix: Floats) -> Floats:
    """Return R such that R R' is the pseudo-inverse of the matrix. The pseudo-inverse allows collinear predictors."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    is_positive = eigenvalues > _MIN_EIGENVALUE_RATIO * eigenvalues[-1]
    return eigenvectors[:, is_positive] / np.sqrt(eigenvalues[is_positive])


class ExpectedValues(BaseModel):
    """Fills missing values with their linear regression on the row's observed values.

    It is used for scoring, where the outcome is unknown and so cannot be a predictor.
    """

    mean: list[float]
    spread: list[float]  # the standard deviations
    precision: list[list[float]]  # the inverse of the correlation matrix

    @classmethod
    def learn(cls, completed: list[Floats]) -> Self:
        """Average the means and covariances of the completed samples."""
        mean = np.mean([values.mean(axis=0) for values in completed], axis=0)
        covariance = np.mean([np.atleast_2d(np.cov(values, rowvar=False)) for values in completed], axis=0)
        std = np.sqrt(np.diag(covariance))
        precision = np.linalg.inv(covariance / np.outer(std, std) + _CORRELATION_RIDGE * np.eye(len(mean)))
        return cls(mean=mean.tolist(), spread=std.tolist(), precision=precision.tolist())

    def fill(self, rows: Floats) -> Floats:
        """Return a filled copy of the rows."""
        is_missing = np.isnan(rows)
        precision = np.array(self.precision)
        standardised = np.nan_to_num((rows - self.mean) / self.spread)
        weighted = standardised @ precision
        missing_counts = is_missing.sum(axis=1)
        # Rows with the same number of missing values are solved in one call.
        for count in np.unique(missing_counts[missing_counts > 0]):
            batch = np.flatnonzero(missing_counts == count)
            _, columns = np.nonzero(is_missing[batch])
            missing_columns = columns.reshape(-1, count)
            blocks = precision[missing_columns[:, :, None], missing_columns[:, None, :]]
            cells = (batch[:, None], missing_columns)
            standardised[cells] = -np.linalg.solve(blocks, weighted[cells][..., None])[..., 0]
        return np.where(is_missing, standardised * self.spread + self.mean, rows)


@dataclass(frozen=True)
class Pooled:
    """Estimates from several completed samples, combined by Rubin's rules. Those of a single sample are unchanged."""

    estimates: Floats
    within: Floats  # the mean of the samples' covariance matrices
    between: Floats  # the covariance of the estimates across the samples
    draws: int

    @classmethod
    def of(cls, fits: list[tuple[Floats, Floats]]) -> Self:
        """Pool the fits. Each fit is a pair of the estimates and their covariance matrix."""
        estimates = np.array([estimate for estimate, _ in fits])
        within = np.mean([covariance for _, covariance in fits], axis=0)
        between = np.atleast_2d(np.cov(estimates, rowvar=False)) if len(fits) > 1 else np.zeros_like(within)
        return cls(estimates.mean(axis=0), within, between, draws=len(fits))

    @property
    def covariance(self) -> Floats:
        return self.within + (1 + 1 / self.draws) * self.between

    @property
    def missing_share(self) -> Floats:
        """The share of each estimate's variance that is due to missing values."""
        return (1 + 1 / self.draws) * np.diag(self.between) / np.diag(self.covariance).clip(min=_TINY)

    def degrees_of_freedom(self, complete_df: float = np.inf) -> Floats:
        """Return Rubin's degrees of freedom for each estimate.

        `complete_df` is what they would be without missing values. If it is finite, the small-sample adjustment of
        Barnard and Rubin (1999) applies.
        """
        share = self.missing_share
        if self.draws == 1:
            return np.full(len(share), complete_df)
        reciprocal = share**2 / (self.draws - 1)
        if not np.isinf(complete_df):
            reciprocal += (complete_df + 3) / ((complete_df + 1) * complete_df * (1 - share))
        return 1 / reciprocal.clip(min=1 / _MAX_DEGREES_OF_FREEDOM)
