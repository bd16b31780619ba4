"""Models whose log-odds are a weighted sum of terms, products of terms and splines."""

from collections import defaultdict
from typing import Any

import numpy as np
from pydantic import BaseModel

from creditlake.methods.arrays import Floats
from creditlake.methods.design import Design
from creditlake.methods.models.base import Model


class Term(BaseModel):
    """The product of the design's `factors`; or, with `knots`, a natural cubic spline's basis function of one."""

    name: str
    factors: list[str]
    knots: tuple[float, float, float] | None = None  # its own, and the last two
    span: float = 1
    mean: float = 0  # in training

    def values(self, design: Design) -> Floats:
        x = design.columns(self.factors).prod(axis=1)
        if self.knots is None:
            return x
        return np.sum([weight * np.maximum(x - knot, 0) ** 3 for weight, knot in self.cubics()], axis=0)

    def cubics(self) -> list[tuple[float, float]]:
        """Weights and knots of truncated cubes whose sum is straight beyond the last knot."""
        assert self.knots is not None
        own, before, last = self.knots
        weights = (1, -(last - own) / (last - before), (before - own) / (last - before))
        return [(weight / self.span**2, knot) for weight, knot in zip(weights, self.knots, strict=True)]


class LinearModel(Model):
    """The first coefficient is the intercept; the others follow `terms`."""

    terms: list[Term]

    def log_odds(self, design: Design) -> Floats:
        estimates = self.estimates()
        return estimates[0] + matrix_of(self.terms, design) @ estimates[1:]

    def contributions(self, design: Design) -> dict[str, Floats]:
        effects: dict[str, Any] = defaultdict(float)
        for term, values, estimate in zip(
            self.terms, matrix_of(self.terms, design).T, self.estimates()[1:], strict=True
        ):
            for factor in term.factors:  # an interaction is shared equally
                effects[design.feature_of[factor]] += estimate * (values - term.mean) / len(term.factors)
        return effects


def plain_terms(design: Design) -> list[Term]:
    means = design.matrix.mean(axis=0)
    return [Term(name=name, factors=[name], mean=mean) for name, mean in zip(design.terms, means, strict=True)]


def matrix_of(terms: list[Term], design: Design) -> Floats:
    if [term.name for term in terms] == design.terms:
        return design.matrix
    return np.column_stack([np.empty((design.rows.height, 0)), *(term.values(design) for term in terms)])
