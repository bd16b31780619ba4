"""The likelihoods that variable selection works with, and robust covariance matrices."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.regression.logit import information, log_likelihood, newton, with_intercept

_RIDGE = 1e-6  # keeps the estimates finite when the columns separate the classes
_MIN_VARIANCE = 1e-20  # keeps the log-likelihood of a perfect fit finite


class Likelihood(ABC):
    """The likelihood of a linear model of one outcome, for any columns X.

    The parameters `theta` are the intercepts or thresholds, followed by a slope for each column. A positive slope
    means that a higher value is riskier.
    """

    intercept_count: int = 1  # the number of intercepts or thresholds
    n: float  # the weighted number of rows

    @abstractmethod
    def maximise(self, X: Floats, start: Floats | None = None) -> tuple[Floats, float]:
        """Return the maximum-likelihood estimates and their log-likelihood."""

    @abstractmethod
    def scores_and_information(self, X: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return each row's score (the gradient of its log-likelihood), and the information matrix."""


@dataclass
class Binomial(Likelihood):
    """The likelihood of a weighted logistic regression."""

    y: Integers
    weights: Floats

    def __post_init__(self) -> None:
        self.n = float(self.weights.sum())

    def maximise(self, X: Floats, start: Floats | None = None) -> tuple[Floats, float]:
        X = with_intercept(X)
        beta = newton(X, self.y, self.weights, ridge=_RIDGE, start=start)
        return beta, log_likelihood(X @ beta, self.y, self.weights)

    def scores_and_information(self, X: Floats, theta: Floats) -> tuple[Floats, Floats]:
        X = with_intercept(X)
        log_odds = X @ theta
        fisher = information(X, log_odds, self.weights)
        X *= (self.weights * (self.y - expit(log_odds)))[:, None]  # X is a copy, so it can hold the scores.
        return X, fisher


@dataclass
class Gaussian(Likelihood):
    """The likelihood of a least-squares regression, with the error variance at its maximum-likelihood estimate."""

    y: Floats

    def __post_init__(self) -> None:
        self.n = len(self.y)

    def maximise(self, X: Floats, start: Floats | None = None) -> tuple[Floats, float]:
        beta, *_ = np.linalg.lstsq(with_intercept(X), self.y)
        _, variance = self._residuals_and_variance(X, beta)
        return beta, float(-self.n / 2 * (np.log(2 * np.pi * variance) + 1))

    def scores_and_information(self, X: Floats, theta: Floats) -> tuple[Floats, Floats]:
        residuals, variance = self._residuals_and_variance(X, theta)
        X = with_intercept(X)
        return X * residuals[:, None] / variance, X.T @ X / variance

    def _residuals_and_variance(self, X: Floats, beta: Floats) -> tuple[Floats, float]:
        residuals = self.y - beta[0] - X @ beta[1:]
        return residuals, max(float(np.mean(residuals**2)), _MIN_VARIANCE)


def cluster_totals(scores: Floats, groups: np.ndarray) -> Floats:
    """Return the sums of the rows' scores, with a row for each group."""
    distinct_groups, group_of_row = np.unique(groups, return_inverse=True)
    totals = np.empty((len(distinct_groups), scores.shape[1]), order="F")
    for j, column in enumerate(scores.T):
        totals[:, j] = np.bincount(group_of_row, column)
    return totals


def sandwich(fisher: Floats, scores: Floats, groups: np.ndarray | None = None) -> Floats:
    """Return the robust (Huber-White) covariance matrix with the HC1 correction, clustered by `groups` if given.

    `fisher` is the information matrix, and `scores` has each row's score.
    """
    n, parameters = scores.shape
    inverse = np.linalg.pinv(fisher, hermitian=True)
    totals = scores if groups is None else cluster_totals(scores, groups)
    clusters = len(totals)
    uncorrected = inverse @ (totals.T @ totals) @ inverse
    return uncorrected * clusters / max(clusters - 1, 1) * (n - 1) / max(n - parameters, 1)
