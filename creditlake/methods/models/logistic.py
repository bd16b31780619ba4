"""Logistic regression by maximum likelihood, or by Firth's penalty where that has no finite estimate."""

import warnings
from typing import Self

import numpy as np
from scipy.special import chdtrc, expit, log_expit, ndtr, xlogy

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.models.base import (
    INTERCEPT,
    Design,
    FitError,
    LinearLogOdds,
    Target,
    coefficient_table,
    require_rows,
)

_MIN_EVENTS_PER_TERM = 5


class Logistic(LinearLogOdds):
    @classmethod
    def fit(cls, design: Design, target: Target) -> Self:
        from statsmodels.discrete.discrete_model import Logit

        require_rows(design)
        y, X = target.values, np.column_stack([np.ones(len(design.matrix)), design.matrix])
        model = Logit(y, X, check_rank=False)
        separating = _separating_terms(design, y)
        result = None
        if not separating:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # separation is handled below
                try:
                    result = model.fit(method="newton", maxiter=50, disp=False)
                except np.linalg.LinAlgError:
                    result = None

        cautions = []
        if result is not None and result.mle_retvals["converged"] and np.all(result.bse < 1e3):
            estimator, estimates, errors = "maximum likelihood", result.params, result.bse
        else:
            estimator, estimates = "Firth's penalised likelihood", firth(X, y)
            errors = np.sqrt(np.diag(np.linalg.inv(-model.hessian(estimates))))
            strongest = np.argsort(-np.abs(estimates[1:]) * design.matrix.std(axis=0))[:3]
            culprits = ", ".join(separating) or (
                f"a combination of terms, led by {', '.join(design.terms[j] for j in strongest)}"
            )
            cautions.append(f"Defaults are separated by {culprits}; Firth's penalty keeps estimates finite.")
        events = int(min(y.sum(), len(y) - y.sum()))
        if events < _MIN_EVENTS_PER_TERM * len(design.terms):
            cautions.append(f"{events} events for {len(design.terms)} terms risk overfitting; use fewer features.")

        fitted = _log_likelihood(X, y, estimates)
        null = float(len(y) * (xlogy(y.mean(), y.mean()) + xlogy(1 - y.mean(), 1 - y.mean())))
        p_values = 2 * ndtr(-np.abs(estimates / errors))
        return cls(
            estimator=estimator,
            coefficients=coefficient_table([INTERCEPT, *design.terms], estimates, errors, p_values),
            statistics={
                "log_likelihood": fitted,
                "pseudo_r2": 1 - fitted / null,
                "lr_p_value": chdtrc(len(design.terms), max(0, 2 * (fitted - null))),
            },
            cautions=cautions,
        )


def _separating_terms(design: Design, y: Integers) -> list[str]:
    """Terms on which the two classes overlap at one value at most, such as a level without a default."""
    bad, good = design.matrix[y == 1], design.matrix[y == 0]
    apart = (bad.min(axis=0) >= good.max(axis=0)) | (bad.max(axis=0) <= good.min(axis=0))
    return [term for term, is_apart in zip(design.terms, apart, strict=True) if is_apart]


def _log_likelihood(X: Floats, y: Integers, beta: Floats) -> float:
    return float(log_expit((2 * y - 1) * (X @ beta)).sum())


def firth(X: Floats, y: Integers) -> Floats:
    """Maximise the log-likelihood plus half the log-determinant of the information (Firth, 1993)."""

    def evaluate(beta: Floats) -> tuple[float, Floats, Floats]:
        pd = expit(X @ beta)
        information = (X.T * (pd * (1 - pd))) @ X
        return _log_likelihood(X, y, beta) + np.linalg.slogdet(information)[1] / 2, pd, information

    beta = np.zeros(X.shape[1])
    best, pd, information = evaluate(beta)
    for _ in range(1000):
        inverse = np.linalg.inv(information)
        leverage = pd * (1 - pd) * ((X @ inverse) * X).sum(axis=1)
        gradient = X.T @ (y - pd + leverage * (0.5 - pd))
        # The penalty's own curvature, roughly; without it steps overshoot on levels with few rows.
        step = np.linalg.solve((X.T * (pd * (1 - pd) * (1 + leverage))) @ X, gradient)
        if np.abs(step).max() < 1e-7:
            return beta + step
        step /= max(1, np.abs(step).max() / 5)
        while not (trial := evaluate(beta + step))[0] >= best - 1e-11 * abs(best):
            step /= 2
        beta, (best, pd, information) = beta + step, trial
    raise FitError("the penalised likelihood did not converge")
