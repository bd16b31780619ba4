"""Learn the errors of a linear rating model from entities that its fit did not see."""

from collections.abc import Callable
from typing import Any

import numpy as np

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.linear import Term, term_matrix
from creditlake.methods.ratings.notch_distribution import NotchDistribution
from creditlake.methods.ratings.terms import TermOptions, choose_terms
from creditlake.methods.regression.likelihood import Likelihood
from creditlake.methods.training_data import Design, FitError, FitSettings, Target
from creditlake.methods.validation.cross_validation import make_folds

_MIN_INDEX_STD = 1e-9

# Given a fold's training rows, its terms, their matrix and its likelihood, return the index as a function of a matrix.
IndexFit = Callable[[Integers, list[Term], Floats, Any], Callable[[Floats], Floats]]


def linear_index(rows: Integers, terms: list[Term], X: Floats, likelihood: Likelihood) -> Callable[[Floats], Floats]:
    estimates, _ = likelihood.maximise(X)
    return lambda matrix: matrix @ estimates[likelihood.intercept_count :]


def held_out_distribution(
    design: Design,
    target: Target,
    terms: list[Term],
    index: Floats,
    likelihood_of: Callable[[Integers], Likelihood],
    options: TermOptions,
    fit_settings: FitSettings,
    fit_index: IndexFit = linear_index,
) -> NotchDistribution:
    """Return the distribution of the official classes around an index that is cross-validated by entity.

    `terms` and `index` are those of the model that was fitted on all rows. `likelihood_of` gives the likelihood of
    some rows. Each fold chooses its own terms, because terms that were chosen on the held-out rows would flatter them.
    """
    folds = make_folds(target, fit_settings)
    predictions = []
    for train, test in folds:
        fold_design = design.take(train)
        likelihood = likelihood_of(train)
        if not likelihood.intercept_count:  # All rows of the fold are in one category.
            predictions.append(np.full(len(test), index[train].mean()))
            continue
        try:
            fold_terms, _ = choose_terms(fold_design, target.take(train), likelihood, options, fit_settings)
        except FitError:
            fold_terms = terms
        X = term_matrix(fold_terms, fold_design)
        index_of = fit_index(train, fold_terms, X, likelihood)
        # The origin and the unit of an index differ from fit to fit, so they are matched on the fold's training rows.
        fitted = index_of(X)
        predicted = index_of(term_matrix(fold_terms, design.take(test)))
        standardised = (predicted - fitted.mean()) / max(fitted.std(), _MIN_INDEX_STD)
        predictions.append(index[train].mean() + index[train].std() * standardised)
    held_out_rows = np.concatenate([test for _, test in folds])
    return NotchDistribution.learn(np.concatenate(predictions), target.take(held_out_rows))
