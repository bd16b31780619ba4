"""Quadratic discriminant analysis. Each class has its own covariance, which is shrunk towards the pooled one."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field
from scipy.special import logit

from creditlake.methods.arrays import Floats
from creditlake.methods.pd_models.base import Array, CalibratedModel, require_rows
from creditlake.methods.pd_models.lda import DiscriminantOptions
from creditlake.methods.regression import discriminant, misclassification
from creditlake.methods.regression.discriminant import DesignEffects, Moments, log_density_ratio
from creditlake.methods.training_data import Design, FitSettings, Target
from creditlake.methods.validation.cross_validation import Calibration, Candidate, Fold, tune

_POOLINGS = (0.5, 0.1, 0.8, 0.01)  # the weights of the pooled covariance that tuning tries
_RIDGE = 1e-6  # keeps a covariance invertible in a fold that lacks a rare level


class QuadraticDiscriminantOptions(DiscriminantOptions):
    pooling: Annotated[float, Field(ge=0, le=1)] | None = None
    calibrate: bool = True


class QuadraticDiscriminant(CalibratedModel):
    Options: ClassVar = QuadraticDiscriminantOptions

    means: Array  # of the good rows, then of the defaults
    covariances: Array  # in the same order
    squashed: bool  # whether the raw score is the asinh of the log density ratio, rather than the ratio itself

    @classmethod
    def fit(
        cls, design: Design, target: Target, options: QuadraticDiscriminantOptions, fit_settings: FitSettings
    ) -> Self:
        X = design.matrix
        require_rows(*X.shape)

        def predict(candidate: Candidate, folds: list[Fold]) -> list[Floats]:
            scores = []
            for train, test in folds:
                fold_moments = Moments.of(X[train], target.values[train], target.weights[train])
                covariances = fold_moments.covariances(candidate["pooling"]) + _RIDGE * np.eye(X.shape[1])
                scores.append(np.arcsinh(log_density_ratio(X[test], fold_moments.means, covariances)))
            return scores

        poolings = _POOLINGS if options.pooling is None else [options.pooling]
        tuned = tune([{"pooling": pooling} for pooling in poolings], predict, target, fit_settings)
        pooling = tuned.choice["pooling"]
        moments = Moments.of(X, target.values, target.weights)
        model = cls.from_tuning(
            tuned,
            estimator="a covariance for each class",
            tables={"model_tests": discriminant.tests(moments, design.terms, DesignEffects.of(X, target, moments))},
            means=moments.means,
            covariances=moments.covariances(pooling),
            squashed=options.calibrate,
            statistics=misclassification.error_rates(
                X, target.values, pooling, options.threshold(target), fit_settings.seed
            ),
        )
        if not options.calibrate:
            # By Bayes' rule, the posterior log-odds are the prior log-odds plus the log density ratio.
            model.calibration = Calibration(intercept=options.prior_log_odds(target))
            model.tuned = None
        elif options.prior:
            model.shift = options.prior_log_odds(target) - float(logit(target.default_rate))
        return model

    def raw_score(self, design: Design) -> Floats:
        ratio = log_density_ratio(self.matrix(design), self.means, self.covariances)
        # Real features have heavier tails than normal ones, so large ratios overstate the evidence. asinh reduces them.
        return np.arcsinh(ratio) if self.squashed else ratio
