"""The three forms of the ordinal logit.

Each form is a function of z, the thresholds minus a row's linear predictor x'beta. The matrix z has a row for each
observation, and a column for each cut between two neighbouring classes. `ranks` are the classes, numbered from 0.
"""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, log_softmax, logit

from creditlake.methods.arrays import Floats, Integers, Mask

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
    def observed_log_probabilities(self, z: Floats, ranks: Integers) -> Floats:
        """Return the log-probability of each row's observed class."""

    @abstractmethod
    def derivatives(self, z: Floats, ranks: Integers, weights: Floats) -> Derivatives: ...


class Cumulative(Form):
    """Proportional odds: logit P(Y <= j) = z_j."""

    def thresholds_for(self, shares: Floats) -> Floats:
        return logit(np.cumsum(shares)[:-1])

    def probabilities(self, z: Floats) -> Floats:
        return np.diff(expit(z), axis=1, prepend=0, append=1)

    def observed_log_probabilities(self, z: Floats, ranks: Integers) -> Floats:
        _, _, probability = self._class_interval(z, ranks)
        with np.errstate(divide="ignore", invalid="ignore"):  # A trial step may put the thresholds out of order.
            return np.log(probability)

    def derivatives(self, z: Floats, ranks: Integers, weights: Floats) -> Derivatives:
        n, cuts = z.shape
        upper, lower, probability = self._class_interval(z, ranks)
        upper_gradient = expit(upper) * expit(-upper) / probability
        lower_gradient = -expit(lower) * expit(-lower) / probability
        upper_information = upper_gradient * (upper_gradient + np.tanh(upper / 2))
        lower_information = lower_gradient * (lower_gradient + np.tanh(lower / 2))
        cross_information = upper_gradient * lower_gradient

        # A row depends only on the cuts on each side of its class. The two extra columns are the infinite cuts.
        rows = np.arange(n)
        gradients = np.zeros((n, cuts + 2))
        gradients[rows, ranks + 1] = upper_gradient
        gradients[rows, ranks] = lower_gradient
        row_sums = np.zeros((n, cuts + 2))
        row_sums[rows, ranks + 1] = upper_information + cross_information
        row_sums[rows, ranks] = lower_information + cross_information

        def sum_by_class(values: Floats) -> Floats:
            return np.bincount(ranks, weights=weights * values, minlength=cuts + 1).astype(np.float64)

        diagonal = sum_by_class(upper_information)[:-1] + sum_by_class(lower_information)[1:]
        off_diagonal = sum_by_class(cross_information)[1:-1]
        total = np.diag(diagonal) + np.diag(off_diagonal, k=1) + np.diag(off_diagonal, k=-1)
        return Derivatives(gradients[:, 1:-1], row_sums[:, 1:-1], total)

    @staticmethod
    def _class_interval(z: Floats, ranks: Integers) -> tuple[Floats, Floats, Floats]:
        """Return z at the cuts above and below each row's class, and the probability of that class."""
        n, cuts = z.shape
        rows = np.arange(n)
        upper = np.where(ranks == cuts, np.inf, z[rows, np.minimum(ranks, cuts - 1)])
        lower = np.where(ranks == 0, -np.inf, z[rows, ranks - 1])
        # This is expit(upper) - expit(lower), in a form that stays accurate in the tails.
        with np.errstate(over="ignore", invalid="ignore"):
            probability = expit(upper) * expit(-lower) * -np.expm1(lower - upper)
        return upper, lower, probability


class Adjacent(Form):
    """Adjacent categories: ln(P(Y = j) / P(Y = j + 1)) = z_j."""

    def thresholds_for(self, shares: Floats) -> Floats:
        return -np.diff(np.log(shares))

    def probabilities(self, z: Floats) -> Floats:
        return np.exp(self._log_probabilities(z))

    def observed_log_probabilities(self, z: Floats, ranks: Integers) -> Floats:
        return self._log_probabilities(z)[np.arange(len(z)), ranks]

    def derivatives(self, z: Floats, ranks: Integers, weights: Floats) -> Derivatives:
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

    def observed_log_probabilities(self, z: Floats, ranks: Integers) -> Floats:
        reaches_cut, stops_at_cut = self._progress(z, ranks)
        return np.where(reaches_cut, log_expit(np.where(stops_at_cut, z, -z)), 0).sum(axis=1)

    def derivatives(self, z: Floats, ranks: Integers, weights: Floats) -> Derivatives:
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
