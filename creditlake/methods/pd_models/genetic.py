"""An evolutionary search for a score of the form c + sum of a * x^b, where each term x is scaled to [0, 1].

Differential evolution searches for the exponents b. For each set of exponents, a logistic fit gives the best a and c.
"""

from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.base import INTERCEPT, Array, CalibratedModel, Coefficient, ModelOptions
from creditlake.methods.regression.logit import log_likelihood, newton, with_intercept
from creditlake.methods.training_data import Design, FitSettings, Target
from creditlake.methods.validation.cross_validation import Candidate, Fold, tune

_MAX_LOG_EXPONENT = np.log(4)  # Exponents range from a quarter to four.
_INITIAL_STD = 0.5  # of the log-exponents in the first generation
_RIDGE = 0.1
_SEARCH_ROWS_PER_CLASS = 2500
_NO_TEST_REASON = "the exponents come from a search, so the estimate has no standard error or test"


class GeneticOptions(ModelOptions):
    population: int = Field(20, ge=5, le=1000)
    generations: int = Field(20, ge=1, le=10_000)


class Genetic(CalibratedModel):
    Options: ClassVar = GeneticOptions

    lowest: Array  # the minimum of each term in training
    span: Array  # the maximum less the minimum
    exponents: Array

    @classmethod
    def fit(cls, design: Design, target: Target, options: GeneticOptions, fit_settings: FitSettings) -> Self:
        lowest = design.matrix.min(axis=0)
        span = np.ptp(design.matrix, axis=0)
        scaled = (design.matrix - lowest) / span

        def predict(_: Candidate, folds: list[Fold]) -> list[Floats]:
            return [
                _fit_power_score(scaled, target, train, options, fit_settings.seed).predict(scaled[test])
                for train, test in folds
            ]

        # There are no settings to choose. The cross-validation serves only the calibration.
        tuned = tune([{}], predict, target, fit_settings)
        score = _fit_power_score(scaled, target, np.arange(len(scaled)), options, fit_settings.seed)
        names = [INTERCEPT]
        for term, exponent in zip(design.terms, score.exponents, strict=True):
            names.append(term if exponent == 1 else f"{term} ^ {exponent:.3f}")
        coefficients = [
            Coefficient(term=name, estimate=estimate, reason=_NO_TEST_REASON)
            for name, estimate in zip(names, score.estimates, strict=True)
        ]
        return cls.from_tuning(
            tuned,
            estimator="differential evolution",
            lowest=lowest,
            span=span,
            exponents=score.exponents,
            coefficients=coefficients,
        )

    def raw_score(self, design: Design) -> Floats:
        scaled = ((self.matrix(design) - self.lowest) / self.span).clip(0, 1)
        return _PowerScore(self.estimates(), self.exponents).predict(scaled)


class _PowerScore(NamedTuple):
    estimates: Floats  # the intercept c, then the coefficients a
    exponents: Floats

    def predict(self, scaled: Floats) -> Floats:
        return with_intercept(scaled**self.exponents) @ self.estimates


def _fit_power_score(scaled: Floats, target: Target, rows: Integers, options: GeneticOptions, seed: int) -> _PowerScore:
    """Search for the exponents on a sample of `rows`, and then fit the coefficients on all of `rows`."""
    exponents = _search_exponents(scaled, target, rows, options, seed)
    X = with_intercept(scaled[rows] ** exponents)
    return _PowerScore(newton(X, target.values[rows], target.weights[rows], ridge=_RIDGE), exponents)


def _search_exponents(scaled: Floats, target: Target, rows: Integers, options: GeneticOptions, seed: int) -> Floats:
    from scipy.optimize import differential_evolution

    exponents = np.ones(scaled.shape[1])
    # A power does not change 0 or 1, so dummies keep an exponent of 1.
    searched_columns = np.flatnonzero(((scaled > 0) & (scaled < 1)).any(axis=0))
    if not len(searched_columns):
        return exponents

    # A sample keeps the search quick. Each class has its own limit, because defaults are rare and tell the most.
    rng = np.random.default_rng(seed)
    shuffled = rng.permutation(rows)
    sample = np.concatenate([shuffled[target.values[shuffled] == label][:_SEARCH_ROWS_PER_CLASS] for label in (0, 1)])
    X = with_intercept(scaled[sample])
    y = target.values[sample]
    weights = target.weights[sample]
    linear_beta = newton(X, y, weights, ridge=_RIDGE)
    bases = scaled[sample][:, searched_columns]

    def loss(log_exponents: Floats) -> float:
        X[:, searched_columns + 1] = bases ** np.exp(log_exponents)
        beta = newton(X, y, weights, ridge=_RIDGE, start=linear_beta)
        # The penalty keeps an exponent near 1 unless another value clearly improves the fit.
        penalty = float(log_exponents @ log_exponents)
        return penalty - log_likelihood(X @ beta, y, weights)

    bounds = (-_MAX_LOG_EXPONENT, _MAX_LOG_EXPONENT)
    population = rng.normal(0, _INITIAL_STD, size=(options.population, len(searched_columns))).clip(*bounds)
    population[0] = 0  # The first member is the linear model.
    best = differential_evolution(
        loss,
        bounds=[bounds] * len(searched_columns),
        init=population,
        maxiter=options.generations,
        tol=0,
        polish=False,
        rng=rng,
    )
    exponents[searched_columns] = np.exp(best.x)
    return exponents
