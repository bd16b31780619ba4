"""The proportional-odds model, logit P(Y <= j) = threshold_j - x'beta, fitted by Newton's method."""

import warnings
from typing import Any, Self

import numpy as np
import polars as pl
from scipy.special import expit, logit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.collinearity import redundant_columns
from creditlake.methods.models.ordinal import class_probabilities


class OrdinalLogit(ClassifierMixin, BaseEstimator):
    """Ordinal logistic regression.

    Classes follow the order of a pandas ordered categorical or a Polars Enum, else their sorted order.
    `penalty` is a ridge on the standardised coefficients, for data that separate the classes.

    After `fit`: `coef_`, `thresholds_`, `std_errors_` (coefficients, then thresholds), `log_likelihood_`,
    `null_log_likelihood_`, `converged_` and `classes_`.
    """

    def __init__(self, penalty: float = 0.0, max_iter: int = 50) -> None:
        self.penalty = penalty
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """With `groups`, standard errors are clustered by them."""
        order = _declared_order(y)
        X, y = validate_data(self, X, np.asarray(y), dtype=np.float64)
        self.classes_, ranks = np.unique(y, return_inverse=True)
        if order is not None:
            places = np.argsort([order.index(label) for label in self.classes_])
            self.classes_, ranks = self.classes_[places], np.argsort(places)[ranks]
        if len(self.classes_) < 2:
            raise ValueError("y must have at least two classes, but it has one class")

        # Standardising makes the convergence test and the penalty independent of units.
        centre, spread = X.mean(axis=0), X.std(axis=0)
        spread[np.ptp(X, axis=0) == 0] = np.inf
        scaled = (X - centre) / spread
        if redundant := redundant_columns(scaled.T @ scaled / len(X)):
            raise ValueError(f"columns {list(redundant)} are constant or collinear; leave them out")

        likelihood = _Likelihood(scaled, ranks, self.penalty)
        self.null_log_likelihood_ = likelihood.value(likelihood.start)
        estimate, self.converged_, self.n_iter_ = likelihood.maximise(self.max_iter)
        if not self.converged_:
            message = "the fit did not converge; if a column separates the classes, set a penalty"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)

        p = X.shape[1]
        to_units = np.eye(len(estimate))
        to_units[:p, :p] /= spread
        to_units[p:, :p] = centre / spread
        self.coef_, self.thresholds_ = np.split(to_units @ estimate, [p])
        covariance = to_units @ likelihood.covariance(estimate, groups) @ to_units.T
        self.std_errors_ = np.sqrt(np.abs(np.diag(covariance)))
        self.log_likelihood_ = float(np.log(likelihood.masses(estimate)[2]).sum())
        return self

    def predict_proba(self, X: Any) -> Floats:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return class_probabilities(X @ self.coef_, self.thresholds_)

    def predict(self, X: Any) -> Any:
        """The most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


def _declared_order(y: Any) -> list[Any] | None:
    dtype: Any = getattr(y, "dtype", None)
    if isinstance(dtype, pl.Enum) or getattr(dtype, "ordered", False):
        return list(dtype.categories)
    return None


class _Likelihood:
    """Parameters are the coefficients, then the thresholds."""

    def __init__(self, X: Floats, ranks: Integers, penalty: float) -> None:
        cuts = int(ranks.max())
        indicator = np.eye(cuts + 1)[ranks]
        # Each row lies between two cuts; these map the parameters to the distance from each.
        self.to_upper = np.hstack([-X, indicator[:, :-1]])
        self.to_lower = np.hstack([-X, indicator[:, 1:]])
        self.top, self.bottom = ranks == cuts, ranks == 0
        self.ridge = np.r_[np.full(X.shape[1], penalty), np.zeros(cuts)]
        self.start = np.r_[np.zeros(X.shape[1]), logit(np.cumsum(indicator.mean(axis=0))[:-1])]

    def masses(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        upper = np.where(self.top, np.inf, self.to_upper @ theta)
        lower = np.where(self.bottom, -np.inf, self.to_lower @ theta)
        # expit(upper) - expit(lower), in a form that keeps its digits in the tails.
        with np.errstate(over="ignore", invalid="ignore"):
            mass = expit(upper) * expit(-lower) * -np.expm1(lower - upper)
        return upper, lower, mass

    def value(self, theta: Floats) -> float:
        mass = self.masses(theta)[2]
        if not (mass > 0).all():
            return -np.inf
        return float(np.log(mass).sum() - self.ridge @ theta**2 / 2)

    def derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each row's score, and the observed information."""
        upper, lower, mass = self.masses(theta)
        slope_upper, slope_lower = (expit(z) * expit(-z) / mass for z in (upper, lower))
        scores = self.to_upper * slope_upper[:, None] - self.to_lower * slope_lower[:, None]
        bend_upper, bend_lower = slope_upper * (1 - 2 * expit(upper)), slope_lower * (1 - 2 * expit(lower))
        information = (
            scores.T @ scores
            - (self.to_upper.T * bend_upper) @ self.to_upper
            + (self.to_lower.T * bend_lower) @ self.to_lower
        )
        return scores, information + np.diag(self.ridge)

    def maximise(self, max_iter: int) -> tuple[Floats, bool, int]:
        theta, best, iteration = self.start, self.value(self.start), 0
        for iteration in range(1, max_iter + 1):
            scores, information = self.derivatives(theta)
            # Under separation the likelihood flattens while the estimates run off.
            if np.linalg.eigvalsh(information)[0] < 1e-9:
                break
            step = np.linalg.solve(information, scores.sum(axis=0) - self.ridge * theta)
            if np.abs(step).max() < 1e-7:
                return theta + step, True, iteration
            while (value := self.value(theta + step)) < best - 1e-11 * abs(best):
                step /= 2
            theta, best = theta + step, value
        return theta, False, iteration

    def covariance(self, theta: Floats, groups: Any) -> Floats:
        scores, information = self.derivatives(theta)
        inverse = np.linalg.pinv(information, hermitian=True)
        if groups is None:
            return inverse
        labels, membership = np.unique(np.asarray(groups), return_inverse=True)
        if len(labels) < 2:
            raise ValueError("clustered standard errors need at least two groups")
        totals = np.zeros((len(labels), len(theta)))
        np.add.at(totals, membership, scores)
        return inverse @ totals.T @ totals @ inverse * len(labels) / (len(labels) - 1)
