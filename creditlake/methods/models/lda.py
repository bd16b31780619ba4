"""Linear discriminant analysis: pooled covariance, and the training shares as priors."""

from typing import Self

import numpy as np

from creditlake.methods.models.base import (
    INTERCEPT,
    Coefficient,
    Design,
    FitError,
    LinearLogOdds,
    Target,
    coefficient_table,
    require_rows,
)


class LinearDiscriminant(LinearLogOdds):
    @classmethod
    def fit(cls, design: Design, target: Target) -> Self:
        from statsmodels.regression.linear_model import OLS

        require_rows(design)
        X, y = design.matrix, target.values
        # Least squares on the 0/1 outcome has the discriminant's direction, and its t-tests are Rao's
        # partial F-tests for dropping a term.
        regression = OLS(y.astype(float), np.column_stack([np.ones(len(X)), X])).fit(method="qr")
        if regression.rsquared > 1 - 1e-9:
            raise FitError("the terms reproduce the outcome exactly, so the pooled covariance is singular")
        factor = (len(y) - 2) / regression.ssr
        slopes, errors = factor * regression.params[1:], factor * regression.bse[1:]

        bad, good = X[y == 1].mean(axis=0), X[y == 0].mean(axis=0)
        intercept = Coefficient(
            term=INTERCEPT,
            estimate=np.log(y.mean() / (1 - y.mean())) - slopes @ (bad + good) / 2,
            reason="the intercept follows from the priors and the means, and has no test",
        )
        return cls(
            estimator="pooled covariance",
            coefficients=[
                intercept,
                *coefficient_table(design.terms, slopes, errors, regression.pvalues[1:]),
            ],
            statistics={"mahalanobis_d2": slopes @ (bad - good), "wilks_lambda": 1 - regression.rsquared},
        )
