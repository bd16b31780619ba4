"""Linear discriminant analysis: good and defaulted borrowers are two normal classes with the same covariance."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field
from scipy.special import logit

from creditlake.methods.pd_models.base import INTERCEPT, Coefficient, ModelOptions, coefficient_table, require_rows
from creditlake.methods.pd_models.linear import LinearModel, Term, plain_terms, term_matrix
from creditlake.methods.regression import discriminant, misclassification
from creditlake.methods.regression.clustering import entity_clusters
from creditlake.methods.regression.discriminant import DesignEffects, Moments
from creditlake.methods.training_data import Design, FitError, FitSettings, Target

_MIN_EIGENVALUE = 1e-10  # of the standardised pooled covariance; below it, the covariance counts as singular


class DiscriminantOptions(ModelOptions):
    """The options that linear and quadratic discriminant analysis share."""

    prior: Annotated[float, Field(gt=0, lt=1)] | None = None
    cost_ratio: float = Field(1, gt=0)

    def prior_log_odds(self, target: Target) -> float:
        return float(logit(self.prior or target.default_rate))

    def threshold(self, target: Target) -> float:
        """Return the log density ratio above which Bayes' rule refuses a borrower."""
        return -self.prior_log_odds(target) - float(np.log(self.cost_ratio))


class LinearDiscriminantOptions(DiscriminantOptions):
    drop_level: Annotated[float, Field(gt=0, lt=1)] | None = None


class LinearDiscriminant(LinearModel):
    Options: ClassVar = LinearDiscriminantOptions

    @classmethod
    def fit(cls, design: Design, target: Target, options: LinearDiscriminantOptions, fit_settings: FitSettings) -> Self:
        require_rows(*design.matrix.shape)
        terms = plain_terms(design)
        moments = Moments.of(design.matrix, target.values, target.weights)
        std = np.array([column.std() for column in design.matrix.T])
        if np.linalg.eigvalsh(moments.pooled / np.outer(std, std))[0] < _MIN_EIGENVALUE:
            raise FitError("the terms reproduce the outcome exactly, so the pooled covariance is singular")
        selection_steps: list[dict[str, Any]] = []
        if options.drop_level is not None:
            terms, moments, selection_steps = _backward_elimination(terms, design, target, moments, options.drop_level)
        names = [term.name for term in terms]
        X = term_matrix(terms, design)
        effects = DesignEffects.of(X, target, moments)

        good_mean, bad_mean = moments.means
        slopes = np.linalg.solve(moments.pooled, bad_mean - good_mean)
        intercept = Coefficient(
            term=INTERCEPT,
            estimate=options.prior_log_odds(target) - slopes @ (bad_mean + good_mean) / 2,
            reason="the intercept follows from the priors and the means, and has no test",
        )
        d2 = float(slopes @ (bad_mean - good_mean))  # the squared Mahalanobis distance between the class means
        std_errors = np.sqrt(moments.slope_variances)
        if effects is not None:
            std_errors *= np.sqrt(effects.slopes)
        p_values = np.array([test["p_value"] for test in discriminant.partial_f_tests(moments, names, effects)])
        slope_table = coefficient_table(names, slopes, std_errors, p_values)
        threshold = options.threshold(target)
        error_rates = misclassification.error_rates(
            X, target.values, pooling=1, threshold=threshold, seed=fit_settings.seed
        )
        return cls(
            estimator="pooled covariance" if effects is None else "pooled covariance, errors clustered by entity",
            terms=terms,
            coefficients=[intercept, *slope_table],
            statistics={
                "mahalanobis_d2": d2,
                "wilks_lambda": 1 / (1 + moments.class_size_factor * d2),
                **misclassification.normal_errors(d2, threshold),
                **error_rates,
            },
            tables={"model_tests": discriminant.tests(moments, names, effects), "selection_steps": selection_steps},
        )


def _backward_elimination(
    terms: list[Term], design: Design, target: Target, moments: Moments, drop_level: float
) -> tuple[list[Term], Moments, list[dict[str, Any]]]:
    """Drop the weakest term until every p-value is below `drop_level`, or one term is left.

    Returns the remaining terms, their moments, and a row for each step.
    """
    terms = list(terms)
    has_repeats = entity_clusters(target) is not None
    steps: list[dict[str, Any]] = []
    while len(terms) > 1:
        effects = DesignEffects.of(term_matrix(terms, design), target, moments) if has_repeats else None
        tests = discriminant.partial_f_tests(moments, [term.name for term in terms], effects)
        weakest = int(np.argmin([test["statistic"] for test in tests]))
        p_value = tests[weakest]["p_value"]
        if p_value < drop_level:
            break
        kept = np.delete(np.arange(len(terms)), weakest)
        moments = Moments(moments.n, moments.means[:, kept], moments.scatters[:, kept][:, :, kept])
        dropped = terms.pop(weakest)
        steps.append(
            {
                "step": len(steps) + 1,
                "action": "drop",
                "term": dropped.name,
                "terms": len(terms),
                "p_value": p_value,
                "reason": "Rao's partial F",
            }
        )
    return terms, moments, steps
