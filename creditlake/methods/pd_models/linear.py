"""Linear models and their terms: columns of the design matrix, interactions, splines and principal components."""

from collections import defaultdict
from typing import Any

import numpy as np
from pydantic import BaseModel

from creditlake.methods.arrays import FEW_ROWS, Floats, row_blocks
from creditlake.methods.pd_models.base import Model
from creditlake.methods.training_data import Design, FitError

# The quantiles of a spline's outer knots. The other knots are at evenly spaced quantiles between them.
_FIRST_KNOT_QUANTILE = 0.05
_LAST_KNOT_QUANTILE = 0.95


class Term(BaseModel):
    """One regressor of a linear model. It is computed from `factors`, which are columns of the design matrix.

    - With `weights`, it is the weighted sum of the factors: a principal component.
    - With `knots`, it is a basis function of a natural cubic spline of its single factor.
    - Otherwise it is the product of the factors: a plain column, or an interaction.
    """

    name: str
    factors: list[str]
    knots: tuple[float, float, float] | None = None  # the basis function's own knot, and the spline's last two
    span: float = 1  # the distance from the spline's first knot to its last
    weights: list[float] | None = None
    mean: float = 0  # the mean of the term in the training rows

    def values(self, design: Design) -> Floats:
        if self.weights is not None:
            return design.columns(self.factors) @ self.weights
        x = design.columns(self.factors).prod(axis=1)
        if self.knots is None:
            return x
        return np.sum([weight * np.maximum(x - knot, 0) ** 3 for weight, knot in self.truncated_cubics()], axis=0)

    def truncated_cubics(self) -> list[tuple[float, float]]:
        """Return the (weight, knot) pairs for which this spline term is the sum of weight * max(x - knot, 0)^3.

        The weights make the sum linear beyond the last knot.
        """
        assert self.knots is not None
        own_knot, second_last_knot, last_knot = self.knots
        last_interval = last_knot - second_last_knot
        weights = (1, -(last_knot - own_knot) / last_interval, (second_last_knot - own_knot) / last_interval)
        return [(weight / self.span**2, knot) for weight, knot in zip(weights, self.knots, strict=True)]


# Terms that enter or leave a model together, by the name of their feature or interaction.
TermGroups = dict[str, list[Term]]


class LinearModel(Model):
    """A model whose log-odds are linear in `terms`. `coefficients` has the intercept, and then one for each term."""

    terms: list[Term]

    def log_odds(self, design: Design) -> Floats:
        estimates = self.estimates()
        matrix = term_matrix(self.terms, design)
        # With a matrix product, the last digit would depend on the row's position and on the number of rows.
        total = np.zeros(len(matrix))
        for rows in row_blocks(len(matrix)):
            for values, slope in zip(matrix[rows].T, estimates[1:], strict=True):
                total[rows] += slope * values
        return estimates[0] + total

    def contributions(self, design: Design) -> dict[str, Floats]:
        return feature_contributions(self.terms, self.estimates()[1:], design)


def feature_contributions(terms: list[Term], slopes: Floats, design: Design) -> dict[str, Floats]:
    """Return what each feature adds to each row's linear predictor, compared with the training mean."""
    contributions: dict[str, Any] = defaultdict(float)
    for term, values, slope in zip(terms, term_matrix(terms, design).T, slopes, strict=True):
        for position, factor in enumerate(term.factors):
            if term.weights is None:
                # The factors of an interaction share its effect equally.
                deviation = (values - term.mean) / len(term.factors)
            else:
                # The factors of a principal component are standardised, so their mean is zero.
                deviation = term.weights[position] * design.columns([factor])[:, 0]
            contributions[design.feature_of[factor]] += slope * deviation
    return contributions


def plain_terms(design: Design) -> list[Term]:
    """Return one term for each column of the design matrix."""
    means = design.matrix.mean(axis=0)
    return [Term(name=name, factors=[name], mean=mean) for name, mean in zip(design.terms, means, strict=True)]


def terms_by_feature(design: Design) -> TermGroups:
    """Return the plain terms, grouped by their feature."""
    groups: TermGroups = defaultdict(list)
    for term in plain_terms(design):
        groups[design.feature_of[term.name]].append(term)
    return groups


def spline_terms(design: Design, feature: str, knot_count: int) -> list[Term]:
    """Return the non-linear terms of a natural cubic spline with knots at quantiles. The linear term is left out."""
    if feature not in design.terms:
        raise FitError(f"'{feature}' is a category, and cannot have a spline")
    probabilities = np.linspace(_FIRST_KNOT_QUANTILE, _LAST_KNOT_QUANTILE, knot_count)
    knots = np.unique(np.quantile(design.columns([feature]), probabilities))
    terms = []
    for number, knot in enumerate(knots[:-2], start=1):
        term = Term(
            name=f"{feature} (spline {number})",
            factors=[feature],
            knots=(knot, knots[-2], knots[-1]),
            span=knots[-1] - knots[0],
        )
        term.mean = float(term.values(design).mean())
        terms.append(term)
    return terms


def all_terms(groups: TermGroups) -> list[Term]:
    """Return the terms of all groups as one list."""
    return [term for group in groups.values() for term in group]


def require_features(features: list[str], groups: TermGroups) -> None:
    """Raise a FitError if one of the features that a model's options name has no terms."""
    for feature in features:
        if feature not in groups:
            raise FitError(f"its options name '{feature}', which was dropped; the features table says why")


def term_matrix(terms: list[Term], design: Design) -> Floats:
    """Return a matrix with a column for each term. It may be the design's own matrix, so do not change it."""
    if [term.name for term in terms] == design.terms:
        return design.matrix
    if not terms:
        return np.empty((design.rows.height, 0))
    if design.rows.height <= FEW_ROWS and all(term.factors == [term.name] and not term.weights for term in terms):
        return np.ascontiguousarray(design.columns(term.name for term in terms))
    return np.column_stack([term.values(design) for term in terms])
