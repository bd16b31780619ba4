"""Ratings by an ordinal logit, fitted either to letters (such as BB) or to notches (such as BB+)."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.pd_models.base import TINY
from creditlake.methods.pd_models.linear import Term, feature_contributions, term_matrix
from creditlake.methods.ratings.base import RatingModel, require_ratings
from creditlake.methods.ratings.held_out import held_out_distribution, linear_index
from creditlake.methods.ratings.notch_distribution import NotchDistribution
from creditlake.methods.ratings.ordinal_estimates import SELECTION_RIDGE, SEPARATION_RIDGE, Estimates
from creditlake.methods.ratings.terms import TermOptions, choose_terms
from creditlake.methods.ratings.varying_slopes import VaryingSlopes
from creditlake.methods.regression.clustering import entity_clusters
from creditlake.methods.regression.ordinal import OrdinalLikelihood, brant_test
from creditlake.methods.regression.ordinal_links import FORMS, FormName
from creditlake.methods.training_data import Design, FitError, FitSettings, Target

_BRANT_LEVEL = 0.05


class OrdinalOptions(TermOptions):
    classes: Literal["letters", "notches"] = "letters"
    form: FormName = "cumulative"
    varying_slopes: list[str] | Literal["brant"] = []

    @model_validator(mode="after")
    def _varying_slopes_are_cumulative(self) -> Self:
        if self.varying_slopes and self.form != "cumulative":
            raise ValueError('varying_slopes needs form = "cumulative". Remove one of the two')
        return self

    def columns(self) -> list[str]:
        return [*super().columns(), *([] if self.varying_slopes == "brant" else self.varying_slopes)]


class Ordinal(RatingModel):
    """`coefficients` has the slopes, and then the thresholds. A positive slope means a worse rating.

    The categories of the logit are the letters, or the notches, that occur in the training rows.
    """

    Options: ClassVar = OrdinalOptions

    terms: list[Term]
    form: FormName
    members: list[list[int]]  # for each category, its classes of the scale that occur in the training rows
    sharpness: float  # multiplies the logits; see `_logit_shrinkage`
    # The errors on entities that the fit did not see. Models that were stored without it use their own probabilities.
    held_out: NotchDistribution | None = None
    varying: VaryingSlopes | None = None  # If some slopes differ by cut, this gives the index.

    @classmethod
    def fit(cls, design: Design, target: Target, options: OrdinalOptions, fit_settings: FitSettings) -> Self:
        require_ratings(target)
        category_of_class, category_names = _categories(target, options)
        categories, ranks = np.unique(category_of_class[target.values], return_inverse=True)
        if len(categories) < 2:
            raise FitError("every rated row has the same letter")
        selection_likelihood = OrdinalLikelihood(ranks, options.form, penalty=SELECTION_RIDGE)
        terms, selection_steps = choose_terms(design, target, selection_likelihood, options, fit_settings)
        X = term_matrix(terms, design)

        clusters = entity_clusters(target)
        imputed_matrices = [term_matrix(terms, draw) for draw in design.draws] or [X]
        proportional = Estimates.proportional(imputed_matrices, ranks, options.form, clusters)
        brant_tests = _brant_tests(X, terms, target) if options.form == "cumulative" else []
        is_varying = _varying_terms(terms, design, options, lambda: brant_tests)
        signs = fit_settings.signs if options.enforce_signs else {}
        estimates = proportional.with_varying_slopes(is_varying, _term_signs(terms, signs))
        varying = _varying_slopes(estimates, proportional)
        index = varying.index(X) if varying else X @ proportional.slopes[:, 0]

        def likelihood_of(rows: Integers) -> OrdinalLikelihood:
            _, fold_ranks = np.unique(ranks[rows], return_inverse=True)
            penalty = SEPARATION_RIDGE if proportional.is_penalised else SELECTION_RIDGE
            return OrdinalLikelihood(fold_ranks, options.form, penalty)

        def fit_index(
            rows: Integers, terms: list[Term], X: Floats, likelihood: OrdinalLikelihood
        ) -> Callable[[Floats], Floats]:
            # Brant's test is repeated in each fold, as the selection is.
            is_varying = _varying_terms(terms, design, options, lambda: _brant_tests(X, terms, target.take(rows)))
            if is_varying.any():
                # A rare level may be constant in a fold, which only the proportional likelihood tolerates.
                with suppress(ValueError):
                    common = Estimates.proportional([X], likelihood.ranks, options.form, clusters=None)
                    by_cut = common.with_varying_slopes(is_varying, _term_signs(terms, signs))
                    if fitted := _varying_slopes(by_cut, common):
                        return fitted.index
            return linear_index(rows, terms, X, likelihood)

        term_names = [term.name for term in terms]
        cut_names = [f"{category_names[a]}|{category_names[b]}" for a, b in pairwise(categories)]
        coefficients, pooling_tables = estimates.coefficient_tables(term_names, cut_names)
        classes_by_category = [np.flatnonzero(category_of_class == category) for category in categories]
        return cls(
            estimator=estimates.description,
            scale=target.scale,
            spread=NotchDistribution.straight(index, target.values),
            held_out=held_out_distribution(
                design, target, terms, index, likelihood_of, options, fit_settings, fit_index
            ),
            terms=terms,
            form=options.form,
            members=[np.intersect1d(classes, target.values).tolist() for classes in classes_by_category],
            sharpness=_logit_shrinkage(X, proportional.pooled.covariance[: len(terms), : len(terms)]),
            varying=varying,
            coefficients=coefficients,
            statistics=estimates.statistics(X),
            cautions=estimates.cautions(X, term_names),
            tables={
                **pooling_tables,
                "selection_steps": selection_steps,
                "model_tests": [estimates.likelihood_ratio_test(X), *brant_tests, *estimates.goodness_of_fit(X)],
            },
        )

    @property
    def slopes(self) -> Floats:
        """The slope of each term, in a model without varying slopes."""
        assert self.varying is None
        return self.estimates()[: len(self.terms)]

    @property
    def thresholds(self) -> Floats:
        """The values of the index at which the median category changes, in the cumulative form."""
        return self.varying.index_thresholds if self.varying else self.estimates()[len(self.terms) :]

    def index(self, design: Design) -> Floats:
        X = term_matrix(self.terms, design)
        return self.varying.index(X) if self.varying else X @ self.slopes

    def contributions(self, design: Design) -> dict[str, Floats]:
        if self.varying is None:
            return feature_contributions(self.terms, self.slopes, design)
        typical = np.array([term.mean for term in self.terms])
        slopes_by_row = self.varying.mean_slopes(typical, term_matrix(self.terms, design))
        return feature_contributions(self.terms, slopes_by_row.T, design)

    def distribution(self, index: Floats) -> Floats:
        if self.held_out is None:
            return self._fitted_distribution(index)
        return self.held_out.probabilities(index, self.scale)

    def _fitted_distribution(self, index: Floats) -> Floats:
        """Return the probability of each class of the scale, as fitted to the training rows.

        The ordinal logit gives the probability of each category. The notches of a letter share that probability in
        the proportions that `spread` gives them.
        """
        category_probabilities = FORMS[self.form].probabilities(self.sharpness * (self.thresholds - index[:, None]))
        notch_weights = self.spread.probabilities(index, self.scale) + TINY
        probabilities = np.zeros((len(index), len(self.scale.classes)))
        for classes, category_probability in zip(self.members, category_probabilities.T, strict=True):
            weights = notch_weights[:, classes]
            shares = weights / weights.sum(axis=1, keepdims=True)
            probabilities[:, classes] = category_probability[:, None] * shares
        return probabilities

    def position(self, index: Floats) -> Floats:
        """Return the median position, with the probability of class k spread evenly from k - 0.5 to k + 0.5."""
        probabilities = self._fitted_distribution(index)
        cumulative = np.cumsum(probabilities, axis=1)
        median_class = (cumulative < 0.5).sum(axis=1)
        rows = np.arange(len(index))
        share_above_median = (cumulative[rows, median_class] - 0.5) / probabilities[rows, median_class]
        return median_class + 0.5 - share_above_median


def _categories(target: Target, options: OrdinalOptions) -> tuple[Integers, list[str]]:
    """Return the category of each class of the scale, and the names of the categories."""
    scale = target.scale
    if options.classes == "letters":
        return scale.letter_of, scale.letters
    return np.arange(len(scale.classes)), scale.classes


def _brant_tests(X: Floats, terms: list[Term], target: Target) -> list[dict[str, Any]]:
    """The test always uses letters, because most notches have too few rows for a binary logit of their own."""
    _, letter_ranks = np.unique(target.scale.letter_of[target.values], return_inverse=True)
    return brant_test(X, letter_ranks, [term.name for term in terms], entity_clusters(target))


def _varying_terms(
    terms: list[Term], design: Design, options: OrdinalOptions, brant_tests: Callable[[], list[dict[str, Any]]]
) -> Mask:
    """Mark the terms that get a slope for each cut: those that fail Brant's test, or those of the named features."""
    if options.varying_slopes == "brant":
        failed = {test["term"] for test in brant_tests() if test.get("p_value", 1) < _BRANT_LEVEL}
        return np.array([term.name in failed for term in terms])
    named = options.varying_slopes
    return np.array([term.weights is None and design.feature_of[term.factors[0]] in named for term in terms])


def _term_signs(terms: list[Term], signs: dict[str, int]) -> Integers:
    return np.array([signs.get(term.name, 0) for term in terms])


def _varying_slopes(estimates: Estimates, proportional: Estimates) -> VaryingSlopes | None:
    if estimates.layout.is_proportional:
        return None
    return VaryingSlopes(
        slopes=estimates.slopes, thresholds=estimates.thresholds, index_thresholds=proportional.thresholds
    )


def _logit_shrinkage(X: Floats, slope_covariance: Floats) -> float:
    """Return 1 / sqrt(1 + pi * variance / 8), which shrinks the logits to allow for uncertain slopes.

    `variance` is the estimation variance of a row's index, averaged over the training rows.
    """
    variance = np.sum(slope_covariance * np.atleast_2d(np.cov(X, rowvar=False)))
    return float((1 + np.pi * variance / 8) ** -0.5)
