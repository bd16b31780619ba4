"""Partial proportional odds: a cumulative logit in which some slopes differ by cut.

logit P(Y <= j) = threshold_j - x'beta_j, where a cut j lies between two neighbouring classes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from creditlake.methods.arrays import Floats, Integers, Mask, row_blocks
from creditlake.methods.regression.ordinal import OrdinalLikelihood
from creditlake.methods.regression.ordinal_links import ClassBounds, gap_between

HELD_AT_ZERO = -1


@dataclass(frozen=True)
class SlopeLayout:
    """Says which estimate is the slope of each column at each cut. A column whose odds are proportional has one."""

    numbers: Integers  # a row for each column and a column for each cut; the estimate's position, or HELD_AT_ZERO

    @classmethod
    def of(cls, is_varying: Mask, cuts: int) -> Self:
        is_new_estimate = is_varying[:, None] | (np.arange(cuts) == 0)
        return cls(np.cumsum(is_new_estimate).reshape(is_new_estimate.shape) - 1)

    @property
    def estimate_count(self) -> int:
        return int(self.numbers.max(initial=-1)) + 1

    @property
    def is_varying(self) -> Mask:
        """For each column, whether its slope differs by cut."""
        return np.ptp(self.numbers, axis=1) > 0

    @property
    def is_proportional(self) -> bool:
        """Whether every column has exactly one estimate."""
        return not self.is_varying.any() and HELD_AT_ZERO not in self.numbers

    def by_cut(self, estimates: Floats) -> Floats:
        """Return the slopes, with a row for each column and a column for each cut."""
        return np.append(estimates, 0)[self.numbers]

    def without(self, number: int) -> Self:
        """Return the layout in which this estimate is held at zero."""
        return type(self)(np.where(self.numbers == number, HELD_AT_ZERO, self.numbers - (self.numbers > number)))


class PartialOddsLikelihood(OrdinalLikelihood):
    """Its parameters are the thresholds, followed by the estimates of the layout."""

    def __init__(
        self,
        ranks: Integers,
        layout: SlopeLayout,
        penalty: float = 0.0,
        max_iter: int = 50,
        weights: Floats | None = None,
    ) -> None:
        super().__init__(ranks, "cumulative", penalty, max_iter, weights)
        self.layout = layout

    def slope_count(self, X: Floats) -> int:
        return self.layout.estimate_count

    def slope_conversion(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        is_slope = self.layout.numbers[:, :, None] == np.arange(self.layout.estimate_count)
        return np.diag((1 / std) @ is_slope.any(axis=1)), np.tensordot(mean / std, is_slope, axes=1)

    def log_likelihood(self, X: Floats, theta: Floats) -> float:
        total = self.weights @ self._bounds(X, theta, self.ranks).log_probabilities()
        return float(total) if np.isfinite(total) else -np.inf

    def scores_and_information(self, X: Floats, theta: Floats) -> tuple[Floats, Floats]:
        scores, fisher = self._derivatives(X, theta, slice(None))
        return scores, fisher + self._ridge(X)

    def gradient_and_information(self, X: Floats, theta: Floats) -> tuple[Floats, Floats]:
        gradient = np.zeros(len(theta))
        fisher = self._ridge(X)
        for rows in row_blocks(len(X)):
            block_scores, block_fisher = self._derivatives(X, theta, rows)
            gradient += block_scores.sum(axis=0)
            fisher += block_fisher
        return gradient, fisher

    def _bounds(self, X: Floats, theta: Floats, ranks: Integers) -> ClassBounds:
        z = theta[: self.intercept_count] - X @ self.layout.by_cut(theta[self.intercept_count :])
        z = np.pad(z, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        rows = np.arange(len(X))
        lower, upper = z[rows, ranks], z[rows, ranks + 1]
        return ClassBounds(lower, upper, gap_between(lower, upper))

    def _derivatives(self, X: Floats, theta: Floats, rows: slice) -> tuple[Floats, Floats]:
        """Return the scores of these rows, and their information matrix."""
        X, ranks, weights = X[rows], self.ranks[rows], self.weights[rows]
        by_bound = self._bounds(X, theta, ranks).derivatives()
        # The derivatives with respect to an infinite bound are zero, so any cut can stand in for it.
        lower = self._regressors(X, (ranks - 1).clip(min=0))
        upper = self._regressors(X, ranks.clip(max=self.intercept_count - 1))
        scores = lower * by_bound.lower_gradient[:, None] + upper * by_bound.upper_gradient[:, None]
        cross = (lower.T * (weights * by_bound.cross_information)) @ upper
        fisher = (lower.T * (weights * by_bound.lower_information)) @ lower + cross + cross.T
        fisher += (upper.T * (weights * by_bound.upper_information)) @ upper
        return scores * weights[:, None], fisher

    def _regressors(self, X: Floats, cut_of_row: Integers) -> Floats:
        """Return the matrix whose product with the parameters is each row's logit at its own cut."""
        rows = np.arange(len(X))[:, None]
        slopes = np.zeros(
            (len(X), self.layout.estimate_count + 1)
        )  # The last column takes those that are held at zero.
        slopes[rows, self.layout.numbers.T[cut_of_row]] = -X
        return np.hstack([np.eye(self.intercept_count)[cut_of_row], slopes[:, :-1]])


def lines_cross(z: Floats) -> Mask:
    """Mark the rows whose cumulative logits are out of order, so that a class would get a negative probability.

    Sorting a row's logits repairs this, and is known as monotone rearrangement.
    """
    return np.diff(z, axis=1).min(axis=1, initial=0) < 0
