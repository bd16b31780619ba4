"""Weighted logistic regression by Newton's method, for the many fits that selection and calibration need."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from creditlake.methods.arrays import Floats, Integers, row_blocks, sum_over_blocks
from creditlake.methods.training_data import FitError

_INTERCEPT_RIDGE = 1e-10  # only keeps the information matrix invertible
_LOG_ODDS_MARGIN = 50  # At log-odds of plus or minus this, a PD is as good as 1 or 0.

_NEWTON_MAX_ITERATIONS = 100
_NEWTON_MIN_DECREMENT = 1e-9
_NEWTON_ROUNDING = 1e-12  # a relative fall in the objective that is put down to rounding

_FIRTH_MAX_ITERATIONS = 1000
_FIRTH_MIN_STEP = 1e-7
_FIRTH_MAX_STEP = 5
_FIRTH_ROUNDING = 1e-11


def with_intercept(X: Floats) -> Floats:
    """Return X with a column of ones in front."""
    return np.column_stack([np.ones(len(X)), X])


def logistic(log_odds: Floats) -> Floats:
    """Return the probabilities. SciPy's expit gives the same, but is slower; see benchmarks/libraries.py."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-log_odds))


def log_likelihood(log_odds: Floats, y: Integers, weights: Floats) -> float:
    total = 0.0
    for rows in row_blocks(len(y)):
        margin = (2 * y[rows] - 1) * log_odds[rows]
        # This is the logarithm of logistic(margin), in a form that cannot overflow.
        total += weights[rows] @ (np.minimum(margin, 0) - np.log1p(np.exp(-np.abs(margin))))
    return float(total)


def information(X: Floats, log_odds: Floats, weights: Floats) -> Floats:
    """Return the Fisher information matrix X'WX, where W holds each row's weight times pd * (1 - pd)."""

    def of_block(rows: slice) -> Floats:
        block = X[rows] * np.sqrt(weights[rows] * logistic(log_odds[rows]) * logistic(-log_odds[rows]))[:, None]
        return block.T @ block

    return np.asarray(sum_over_blocks(of_block, len(X)))


def newton(X: Floats, y: Integers, weights: Floats, ridge: float = 1e-8, start: Floats | None = None) -> Floats:
    """Return the coefficients that maximise the log-likelihood minus a ridge penalty.

    The first column of X must be the intercept, which is not penalised. If the iterations do not converge, the result
    is the last estimate.
    """
    # statsmodels and scikit-learn give the same coefficients, but are slower; see benchmarks/libraries.py.
    penalty = np.r_[_INTERCEPT_RIDGE, np.full(X.shape[1] - 1, ridge)]

    def evaluate(beta: Floats) -> tuple[float, Floats]:
        log_odds = X @ beta
        return log_likelihood(log_odds, y, weights) - float(penalty @ beta**2) / 2, log_odds

    beta = np.zeros(X.shape[1]) if start is None else start
    current, log_odds = evaluate(beta)
    for _ in range(_NEWTON_MAX_ITERATIONS):
        gradient = X.T @ (weights * (y - logistic(log_odds))) - penalty * beta
        step = np.linalg.solve(information(X, log_odds, weights) + np.diag(penalty), gradient)
        if gradient @ step < _NEWTON_MIN_DECREMENT:
            return beta + step
        # Halve the step until the objective does not fall.
        trial, log_odds = evaluate(beta + step)
        while trial < current - _NEWTON_ROUNDING * abs(current):
            step /= 2
            trial, log_odds = evaluate(beta + step)
        beta = beta + step
        current = trial
    return beta


class _FirthState(NamedTuple):
    objective: float
    log_odds: Floats
    fisher: Floats


def firth(X: Floats, y: Integers, weights: Floats) -> Floats:
    """Return the coefficients that maximise Firth's (1993) penalised likelihood.

    The objective is the log-likelihood plus half the log-determinant of the information matrix.
    """

    def evaluate(beta: Floats) -> _FirthState:
        log_odds = X @ beta
        fisher = information(X, log_odds, weights)
        objective = log_likelihood(log_odds, y, weights) + np.linalg.slogdet(fisher).logabsdet / 2
        return _FirthState(objective, log_odds, fisher)

    beta = np.zeros(X.shape[1])
    current = evaluate(beta)
    for _ in range(_FIRTH_MAX_ITERATIONS):
        pd = expit(current.log_odds)
        leverage = weights * pd * (1 - pd) * ((X @ np.linalg.inv(current.fisher)) * X).sum(axis=1)
        gradient = X.T @ (weights * (y - pd) + leverage * (0.5 - pd))
        # Adding the leverage approximates the penalty's curvature. Without it, steps overshoot on levels with few rows.
        step = np.linalg.solve(information(X, current.log_odds, weights + leverage), gradient)
        if np.abs(step).max() < _FIRTH_MIN_STEP:
            return beta + step
        step /= max(1, np.abs(step).max() / _FIRTH_MAX_STEP)
        # Halve the step until the objective does not fall. The negated test also rejects NaN.
        trial = evaluate(beta + step)
        while not trial.objective >= current.objective - _FIRTH_ROUNDING * abs(current.objective):
            step /= 2
            trial = evaluate(beta + step)
        beta = beta + step
        current = trial
    raise FitError("the penalised likelihood did not converge")


def shifted(pd: Floats, shift: float) -> Floats:
    """Return the PDs after `shift` is added to their log-odds."""
    return expit(logit(pd) + shift) if shift else pd


def shift_to(rate: float, log_odds: Floats, weights: Floats) -> float:
    """Return the constant to add to every row's log-odds, so that the weighted mean PD equals `rate`."""
    from scipy.optimize import brentq

    total_weight = weights.sum()

    def excess_pd(shift: float) -> float:
        total = sum_over_blocks(lambda rows: weights[rows] @ logistic(log_odds[rows] + shift), len(log_odds))
        return float(total / total_weight) - rate

    largest_shift = _LOG_ODDS_MARGIN + float(np.abs(log_odds).max())
    return float(brentq(excess_pd, -largest_shift, largest_shift))
