"""The estimates, standard errors and tests of an ordinal logit whose terms are already chosen."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.missing_data.srmi import Pooled
from creditlake.methods.pd_models.base import TINY, Coefficient, Tables, pooled_table
from creditlake.methods.ratings.fit_tests import deviance_and_pearson_tests
from creditlake.methods.regression.clustering import ScoreCovariances, cluster_df, likelihood_ratio_test
from creditlake.methods.regression.ordinal import OrdinalFit, OrdinalLikelihood, fit_ordinal
from creditlake.methods.regression.ordinal_links import FORMS, FormName
from creditlake.methods.regression.partial_odds import HELD_AT_ZERO, PartialOddsLikelihood, SlopeLayout, lines_cross
from creditlake.methods.training_data import FitError

SELECTION_RIDGE = 1e-4  # lets a selection continue through intermediate models that separate the classes
SEPARATION_RIDGE = 1.0  # for the final model, only if maximum likelihood does not converge


class _Sample(NamedTuple):
    matrices: list[Floats]  # one for each imputation
    ranks: Integers
    form: FormName
    clusters: np.ndarray | None

    def likelihood(self, layout: SlopeLayout, penalty: float) -> OrdinalLikelihood:
        if layout.is_proportional:
            return OrdinalLikelihood(self.ranks, self.form, penalty)
        return PartialOddsLikelihood(self.ranks, layout, penalty)


@dataclass(frozen=True)
class Estimates:
    """The fits to all imputations of the training rows, pooled by Rubin's rules."""

    sample: _Sample
    layout: SlopeLayout
    fits: list[OrdinalFit]
    is_penalised: bool

    @classmethod
    def proportional(cls, matrices: list[Floats], ranks: Integers, form: FormName, clusters: np.ndarray | None) -> Self:
        """Fit one slope for each column."""
        layout = SlopeLayout.of(np.zeros(matrices[0].shape[1], dtype=bool), cuts=int(ranks.max()))
        return cls._fit(_Sample(matrices, ranks, form, clusters), layout)

    @classmethod
    def _fit(cls, sample: _Sample, layout: SlopeLayout) -> Self:
        for penalty in (0.0, SEPARATION_RIDGE):
            fits = [fit_ordinal(X, sample.likelihood(layout, penalty), sample.clusters) for X in sample.matrices]
            if all(fit.converged for fit in fits):
                return cls(sample, layout, fits, is_penalised=penalty > 0)
        raise FitError("the penalised likelihood did not converge")

    def with_varying_slopes(self, is_varying: Mask, signs: Integers) -> Self:
        """Fit again, with a slope for each cut in the marked columns.

        Every column that had its expected sign keeps it at every cut, whether it is marked or not: a slope with the
        other sign is held at zero, one at a time, the most significant first.
        """
        layout = SlopeLayout.of(is_varying, cuts=len(self.thresholds))
        if layout.is_proportional:
            return self
        kept_signs = np.where(signs * self.slopes[:, 0] > 0, signs, 0)
        while True:
            estimates = self._fit(self.sample, layout)
            t_values = estimates.pooled.estimates / np.sqrt(np.diag(estimates.pooled.covariance).clip(TINY))
            agreement = layout.by_cut(t_values) * kept_signs[:, None]
            if agreement.min() >= 0:
                return estimates
            layout = layout.without(int(layout.numbers.flat[agreement.argmin()]))

    @cached_property
    def pooled(self) -> Pooled:
        """The layout's estimates, followed by the thresholds."""
        return Pooled.of([(np.r_[fit.slopes, fit.thresholds], fit.covariance) for fit in self.fits])

    @property
    def slopes(self) -> Floats:
        """A row for each term, and a column for each cut."""
        return self.layout.by_cut(self.pooled.estimates)

    @property
    def thresholds(self) -> Floats:
        return self.pooled.estimates[self.layout.estimate_count :]

    @property
    def log_likelihood(self) -> float:
        return float(np.mean([fit.log_likelihood for fit in self.fits]))

    @property
    def description(self) -> str:
        model = f"{self.sample.form} logit" if self.layout.is_proportional else "partial proportional odds"
        method = "ridge-penalised likelihood" if self.is_penalised else "maximum likelihood"
        return f"{model} by {method}" + ("" if self.sample.clusters is None else ", errors clustered by entity")

    def coefficient_tables(self, terms: list[str], cuts: list[str]) -> tuple[list[Coefficient], Tables]:
        """Return the slopes and then the thresholds, and the `pooled_coefficients` table."""
        number_of_slope = {
            f"{term} (at {cut})" if is_varying else term: int(number)
            for term, numbers, is_varying in zip(terms, self.layout.numbers, self.layout.is_varying, strict=True)
            for cut, number in zip(cuts, numbers, strict=True)
        }
        names = [name for name, number in number_of_slope.items() if number != HELD_AT_ZERO]
        threshold_names = [f"(threshold {cut})" for cut in cuts]
        estimated, tables = pooled_table([*names, *threshold_names], self.pooled, cluster_df(self.sample.clusters))
        reason = "held at zero, because its estimate had the wrong sign"
        slopes = [
            Coefficient(term=name, estimate=0, reason=reason) if number == HELD_AT_ZERO else estimated[number]
            for name, number in number_of_slope.items()
        ]
        return slopes + estimated[len(names) :], tables

    def statistics(self, X: Floats) -> dict[str, float]:
        statistics = {
            "log_likelihood": self.log_likelihood,
            "pseudo_r2": 1 - self.log_likelihood / self.fits[0].null_log_likelihood,
        }
        if not self.layout.is_proportional:
            statistics["crossed_share"] = float(lines_cross(self._logits(X)).mean())
        return statistics

    def cautions(self, X: Floats, terms: list[str]) -> list[str]:
        cautions = []
        if self.is_penalised:
            strongest_term = terms[np.argmax(np.abs(self.slopes).max(axis=1) * X.std(axis=0))]
            cautions.append(f"Classes are separated, chiefly by {strongest_term}; a ridge keeps estimates finite.")
        if not self.layout.is_proportional and (crossed := lines_cross(self._logits(X)).sum()):
            cautions.append(
                f"The lines of its varying slopes cross in {crossed:,} of {len(X):,} training rows, whose cumulative "
                "probabilities were put in order. If these are many, name fewer features under varying_slopes."
            )
        return cautions

    def likelihood_ratio_test(self, X: Floats) -> dict[str, Any]:
        """Return the table row of the test that no term has an effect."""
        statistic = max(0.0, 2 * (self.log_likelihood - self.fits[0].null_log_likelihood))
        likelihood = self.sample.likelihood(self.layout, SELECTION_RIDGE)
        clusters = self.sample.clusters
        if self.layout.is_proportional:
            return likelihood_ratio_test(statistic, likelihood, X, clusters)
        df = self.layout.estimate_count
        row = {"test": "likelihood_ratio", "statistic": statistic, "df": df, "p_value": chdtrc(df, statistic)}
        if clusters is None:
            return row
        cuts = likelihood.intercept_count
        scores, fisher = likelihood.scores_and_information(X, likelihood.null_parameters(X))
        covariances = ScoreCovariances(scores, fisher, fitted=list(range(cuts)), clusters=clusters)
        return row | covariances.design_effect(tested=list(range(cuts, cuts + df))).chi_square_test(statistic, df)

    def goodness_of_fit(self, X: Floats) -> list[dict[str, Any]]:
        """Return the table rows of the deviance and of Pearson's statistic."""

        def probabilities_of(patterns: Floats) -> Floats:
            z = self._logits(patterns)
            return FORMS[self.sample.form].probabilities(z if self.layout.is_proportional else np.sort(z, axis=1))

        has_repeats = self.sample.clusters is not None
        return deviance_and_pearson_tests(
            X, self.sample.ranks, probabilities_of, len(self.pooled.estimates), has_repeats
        )

    def _logits(self, X: Floats) -> Floats:
        return self.thresholds - X @ self.slopes
