"""Country ratings by an ordinal logit on the seven letters."""

import warnings
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit, logit, ndtr

from creditlake.methods.arrays import Floats
from creditlake.methods.design import Context, Design, FitError, Outcome, Target
from creditlake.methods.models.base import Model, ModelOptions, coefficient_table, require_rows
from creditlake.methods.scale import LETTER_OF_NOTCH, LETTERS, NOTCH_PD

_MIN_COUNTRIES = 10


def class_probabilities(index: Floats, thresholds: Floats) -> Floats:
    return np.diff(expit(thresholds - index[:, None]), axis=1, prepend=0, append=1)


class Ordinal(Model):
    """The thresholds follow the slopes in `coefficients`. A positive slope means a worse rating."""

    learns_from: ClassVar[Outcome] = "rating"

    letter_log_odds: dict[str, float]

    @classmethod
    def fit(cls, design: Design, target: Target, options: ModelOptions, context: Context) -> Self:
        from sklearn.exceptions import ConvergenceWarning

        from creditlake.methods.ordinal_logit import OrdinalLogit

        letters, countries = LETTER_OF_NOTCH[target.values], len(np.unique(target.entities))
        if countries < _MIN_COUNTRIES:
            raise FitError(f"{countries} rated countries are too few; {_MIN_COUNTRIES} are needed")
        if len(np.unique(letters)) < 2:
            raise FitError("every rated country has the same letter")
        require_rows(*design.matrix.shape)

        estimator, cautions = "maximum likelihood", []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # read from converged_ instead
            fitted = OrdinalLogit().fit(design.matrix, letters, groups=target.entities)
            if not fitted.converged_:
                strongest = design.terms[np.argmax(np.abs(fitted.coef_))]
                cautions.append(f"Letters are separated, chiefly by {strongest}; a ridge keeps estimates finite.")
                estimator = "ridge-penalised likelihood"
                fitted = OrdinalLogit(penalty=1.0).fit(design.matrix, letters, groups=target.entities)
        if not fitted.converged_:
            raise FitError("the penalised likelihood did not converge")

        names = [LETTERS[k] for k in fitted.classes_]
        terms = [*design.terms, *(f"(threshold {a}|{b})" for a, b in pairwise(names))]
        estimates = np.r_[fitted.coef_, fitted.thresholds_]
        p_values = 2 * ndtr(-np.abs(estimates / fitted.std_errors_))
        log_odds = logit(NOTCH_PD[target.values])
        return cls(
            estimator=f"{estimator}, errors clustered by country",
            coefficients=coefficient_table(terms, estimates, fitted.std_errors_, p_values),
            statistics={
                "log_likelihood": fitted.log_likelihood_,
                "pseudo_r2": 1 - fitted.log_likelihood_ / fitted.null_log_likelihood_,
            },
            cautions=cautions,
            letter_log_odds={LETTERS[k]: log_odds[letters == k].mean() for k in fitted.classes_},
        )

    def log_odds(self, design: Design) -> Floats:
        """Of the central rating: the letters' log-odds, weighted by their probabilities."""
        slopes, thresholds = np.split(self.estimates(), [len(design.terms)])
        probabilities = class_probabilities(design.matrix @ slopes, thresholds)
        return probabilities @ np.array(list(self.letter_log_odds.values()))
