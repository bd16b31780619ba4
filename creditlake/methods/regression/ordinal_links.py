"""The three forms of the ordinal logit.

Each form is a function of z, the thresholds minus a row's linear predictor x'beta. The matrix z has a row for each
observation, and a column for each cut between two neighbouring classes. `index` is the linear predictor, and `ranks`
are the classes, numbered from 0.
"""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, log_softmax, logit

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.regression.logit import logistic

FormName = Literal["cumulative", "adjacent", "continuation"]


class Derivatives(NamedTuple):
    """The derivatives of the log-likelihood with respect to z. The information is the negative Hessian."""

    gradients: Floats  # a row for each observation
    information_row_sums: Floats  # for each observation, the row sums of its information matrix
    total_information: Floats  # the weighted sum of the observations' information matrices


class Form(ABC):
    @abstractmethod
    def thresholds_for(self, shares: Floats) -> Floats:
        """Return the thresholds that give the classes these probabilities when the linear predictor is zero."""

    @abstractmethod
    def probabilities(self, z: Floats) -> Floats:
        """Return each row's probabilities, with a column for each class."""

    @abstractmethod
    def observed_log_probabilities(self, thresholds: Floats, index: Floats, ranks: Integers) -> Floats:
        """Return the log-probability of each row's observed class."""

    @abstractmethod
    def derivatives(self, thresholds: Floats, index: Floats, ranks: Integers, weights: Floats) -> Derivatives: ...


class BoundDerivatives(NamedTuple):
    """The derivatives of a cumulative logit's log-likelihood with respect to the two bounds of each row's class."""

    lower_gradient: Floats
    upper_gradient: Floats
    lower_information: Floats
    upper_information: Floats
    cross_information: Floats


class ClassBounds(NamedTuple):
    """The values of z at the cuts below and above each row's class. They are infinite at the ends of the scale."""

    lower: Floats
    upper: Floats
    gap: Floats  # 1 - exp(lower - upper)

    def log_probabilities(self) -> Floats:
        """Return the log-probability of each row's class.

        Unlike a difference of two cumulative probabilities, this product stays accurate in the tails.
        """
        with np.errstate(divide="ignore", invalid="ignore"):  # A trial step may put the bounds out of order.
            return np.log(logistic(self.upper) * logistic(-self.lower) * self.gap)

    def derivatives(self) -> BoundDerivatives:
        # Subtracting the probabilities from 1 would lose their digits in the tails.
        below_upper, above_upper = logistic(self.upper), logistic(-self.upper)
        below_lower, above_lower = logistic(self.lower), logistic(-self.lower)
        upper_gradient = above_upper / (above_lower * self.gap)
        lower_gradient = -below_lower / (below_upper * self.gap)
        return BoundDerivatives(
            lower_gradient=lower_gradient,
            upper_gradient=upper_gradient,
            lower_information=lower_gradient * (lower_gradient + below_lower - above_lower),
            upper_information=upper_gradient * (upper_gradient + below_upper - above_upper),
            cross_information=upper_gradient * lower_gradient,
        )


def gap_between(lower: Floats, upper: Floats) -> Floats:
    """Return the `gap` of `ClassBounds`."""
    with np.errstate(over="ignore"):
        return -np.expm1(lower - upper)


class Cumulative(Form):
    """Proportional odds: logit P(Y <= j) = z_j."""

    def thresholds_for(self, shares: Floats) -> Floats:
        return logit(np.cumsum(shares)[:-1])

    def probabilities(self, z: Floats) -> Floats:
        return np.diff(expit(z), axis=1, prepend=0, append=1)

    def observed_log_probabilities(self, thresholds: Floats, index: Floats, ranks: Integers) -> Floats:
        return self._bounds(thresholds, index, ranks).log_probabilities()

    def derivatives(self, thresholds: Floats, index: Floats, ranks: Integers, weights: Floats) -> Derivatives:
        n, cuts = len(index), len(thresholds)
        by_bound = self._bounds(thresholds, index, ranks).derivatives()
        lower_gradient, upper_gradient, lower_information, upper_information, cross_information = by_bound
        lower_cells = ranks * n + np.arange(n)

        def by_cut(at_lower: Floats, at_upper: Floats) -> Floats:
            # A row depends only on the cuts on each side of its class. The two extra cuts are the infinite ones.
            cells = np.zeros((cuts + 2) * n)
            cells[lower_cells] = at_lower
            cells[n:][lower_cells] = at_upper
            return cells[n:-n].reshape(cuts, n).T

        def sum_by_class(values: Floats) -> Floats:
            return np.bincount(ranks, weights=weights * values, minlength=cuts + 1).astype(np.float64)

        diagonal = sum_by_class(upper_information)[:-1] + sum_by_class(lower_information)[1:]
        off_diagonal = sum_by_class(cross_information)[1:-1]
        return Derivatives(
            gradients=by_cut(lower_gradient, upper_gradient),
            information_row_sums=by_cut(lower_information + cross_information, upper_information + cross_information),
            total_information=np.diag(diagonal) + np.diag(off_diagonal, k=1) + np.diag(off_diagonal, k=-1),
        )

    @staticmethod
    def _bounds(thresholds: Floats, index: Floats, ranks: Integers) -> ClassBounds:
        lower, upper = np.r_[-np.inf, thresholds], np.r_[thresholds, np.inf]
        return ClassBounds(lower.take(ranks) - index, upper.take(ranks) - index, gap_between(lower, upper).take(ranks))


class Adjacent(Form):
    """Adjacent categories: ln(P(Y = j) / P(Y = j + 1)) = z_j."""

    def thresholds_for(self, shares: Floats) -> Floats:
        return -np.diff(np.log(shares))

    def probabilities(self, z: Floats) -> Floats:
        return np.exp(self._log_probabilities(z))

    def observed_log_probabilities(self, thresholds: Floats, index: Floats, ranks: Integers) -> Floats:
        return self._log_probabilities(thresholds - index[:, None])[np.arange(len(index)), ranks]

    def derivatives(self, thresholds: Floats, index: Floats, ranks: Integers, weights: Floats) -> Derivatives:
        z = thresholds - index[:, None]
        below = np.cumsum(self.probabilities(z), axis=1)[:, :-1]  # P(Y <= j)
        above = 1 - below
        gradients = (ranks[:, None] <= np.arange(z.shape[1])) - below
        # The information is the covariance of the events Y <= j. For j <= k, it is P(Y <= j) * P(Y > k).
        above_later_cuts = above.sum(axis=1, keepdims=True) - np.cumsum(above, axis=1)
        row_sums = above * np.cumsum(below, axis=1) + below * above_later_cuts
        upper_triangle = np.triu((below.T * weights) @ above)
        return Derivatives(gradients, row_sums, upper_triangle + np.triu(upper_triangle, k=1).T)

    @staticmethod
    def _log_probabilities(z: Floats) -> Floats:
        return log_softmax(np.column_stack([np.zeros(len(z)), -np.cumsum(z, axis=1)]), axis=1)


class Continuation(Form):
    """Continuation ratios: logit P(Y = j | Y >= j) = z_j."""

    def thresholds_for(self, shares: Floats) -> Floats:
        return logit(shares / np.cumsum(shares[::-1])[::-1])[:-1]

    def probabilities(self, z: Floats) -> Floats:
        return -np.diff(np.cumprod(expit(-z), axis=1), axis=1, prepend=1, append=0)

    def observed_log_probabilities(self, thresholds: Floats, index: Floats, ranks: Integers) -> Floats:
        z = thresholds - index[:, None]
        reaches_cut, stops_at_cut = self._progress(z, ranks)
        return np.where(reaches_cut, log_expit(np.where(stops_at_cut, z, -z)), 0).sum(axis=1)

    def derivatives(self, thresholds: Floats, index: Floats, ranks: Integers, weights: Floats) -> Derivatives:
        z = thresholds - index[:, None]
        reaches_cut, stops_at_cut = self._progress(z, ranks)
        stop_probability = expit(z)
        gradients = reaches_cut * (stops_at_cut - stop_probability)
        diagonals = reaches_cut * stop_probability * expit(-z)  # Each row's information matrix is diagonal.
        return Derivatives(gradients, diagonals, np.diag(weights @ diagonals))

    @staticmethod
    def _progress(z: Floats, ranks: Integers) -> tuple[Mask, Mask]:
        """Return the masks Y >= j and Y = j, with a column for each cut j."""
        cuts = np.arange(z.shape[1])
        return ranks[:, None] >= cuts, ranks[:, None] == cuts


FORMS: dict[str, Form] = {"cumulative": Cumulative(), "adjacent": Adjacent(), "continuation": Continuation()}
