"""Ratings by ordinary least squares, with the log-odds of each rating's PD as the dependent variable."""

from typing import ClassVar, Self

import numpy as np

from creditlake.methods.arrays import Floats
from creditlake.methods.missing_data.srmi import Pooled
from creditlake.methods.pd_models.base import INTERCEPT, pooled_table
from creditlake.methods.pd_models.linear import Term, feature_contributions, term_matrix
from creditlake.methods.ratings.base import RatingModel, require_ratings
from creditlake.methods.ratings.fit_tests import normality_tests, overall_f_test, residual_quantiles
from creditlake.methods.ratings.held_out import held_out_distribution
from creditlake.methods.ratings.terms import TermOptions, choose_terms
from creditlake.methods.regression.clustering import entity_clusters
from creditlake.methods.regression.likelihood import Gaussian
from creditlake.methods.regression.logit import with_intercept
from creditlake.methods.training_data import Design, FitError, FitSettings, Target


class LogitPd(RatingModel):
    """Its index is the log-odds of default. `coefficients` has the intercept, and then one for each term."""

    Options: ClassVar = TermOptions

    terms: list[Term]

    @classmethod
    def fit(cls, design: Design, target: Target, options: TermOptions, fit_settings: FitSettings) -> Self:
        require_ratings(target)
        if target.scale.upper_pd is None:
            raise FitError("the target's classes have no PDs; name them as grades of the master scale")
        y = target.scale.log_odds_at(target.values.astype(float))
        terms, selection_steps = choose_terms(design, target, Gaussian(y), options, fit_settings)
        X = with_intercept(term_matrix(terms, design))
        residual_df = len(y) - X.shape[1]

        clusters = entity_clusters(target)
        imputed_matrices = [with_intercept(term_matrix(terms, draw)) for draw in design.draws] or [X]
        pooled = Pooled.of([_least_squares(matrix, y, clusters) for matrix in imputed_matrices])
        if clusters is None:
            estimator = "least squares, robust errors"
            test_df = residual_df
        else:
            estimator = "least squares, errors clustered by entity"
            test_df = len(np.unique(clusters)) - 1
        coefficients, pooling_tables = pooled_table([INTERCEPT, *(term.name for term in terms)], pooled, test_df)

        index = X @ pooled.estimates
        spread = held_out_distribution(
            design, target, terms, index, lambda rows: Gaussian(y[rows]), options, fit_settings
        )
        residuals = y - index
        r2 = 1 - np.mean(residuals**2) / y.var()
        tests = [*normality_tests(residuals, clusters), overall_f_test(X[:, 1:], y, clusters)]
        return cls(
            estimator=estimator,
            scale=target.scale,
            spread=spread,
            terms=terms,
            coefficients=coefficients,
            statistics={"r2": r2, "adjusted_r2": 1 - (1 - r2) * (len(y) - 1) / residual_df},
            tables={
                **pooling_tables,
                "selection_steps": selection_steps,
                "model_tests": tests,
                "residual_quantiles": residual_quantiles(residuals),
            },
        )

    def index(self, design: Design) -> Floats:
        return with_intercept(term_matrix(self.terms, design)) @ self.estimates()

    def position(self, index: Floats) -> Floats:
        return self.scale.position_of(index)

    def contributions(self, design: Design) -> dict[str, Floats]:
        return feature_contributions(self.terms, self.estimates()[1:], design)


def _least_squares(X: Floats, y: Floats, clusters: np.ndarray | None) -> tuple[Floats, Floats]:
    """Return the estimates and their covariance, which is clustered if there are clusters, and otherwise HC1."""
    from statsmodels.regression.linear_model import OLS

    if clusters is None:
        result = OLS(y, X).fit(cov_type="HC1")
    else:
        _, cluster_numbers = np.unique(clusters, return_inverse=True)
        result = OLS(y, X).fit(cov_type="cluster", cov_kwds={"groups": cluster_numbers})
    return result.params, result.cov_params()
