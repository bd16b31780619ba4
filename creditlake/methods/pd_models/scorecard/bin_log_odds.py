"""Fit the log-odds of all bins of a scorecard together, keeping each feature's bins in their order of risk.

The classic scorecard gives each feature one coefficient on its weights of evidence (WoE). Here, each step from one
bin to the next riskier bin may differ from the classic value, and a penalty limits the difference. This helps because
correlated features overlap more in some bins than in others. No step may be negative.

The penalised likelihood is maximised by Newton's method, with each Newton step solved under those bounds.
"""

import numpy as np
from scipy.special import logit

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.regression.binned_rows import BinnedRows, sums_by_pair_of_bins
from creditlake.methods.regression.logit import log_likelihood, logistic
from creditlake.methods.training_data import Target

# The Hessian only sets the direction of each step, so a sample of about this size is enough. The gradient is exact.
_HESSIAN_ROWS = 30_000
# Near the optimum the Hessian hardly changes. It is reused when a step gains less than this share of the objective.
_HESSIAN_REUSE_GAIN = 1e-3
_INTERCEPT_PRECISION = 1e-9  # almost no penalty
_MAX_ITERATIONS = 100
_ABSOLUTE_TOLERANCE = 1e-9
_RELATIVE_TOLERANCE = 1e-12


def fit_bin_log_odds(
    bin_indices: list[Integers], woes: list[Floats], target: Target, ridge: float, freedom: float
) -> tuple[float, list[Floats]]:
    """Return the intercept and, for each feature, the log-odds of its bins. A bin with a WoE of zero gets zero.

    For each feature, `bin_indices` has the bin of each row, and `woes` has the WoE of each bin. `ridge` is the prior
    precision of a feature's classic coefficient. `freedom` is the prior variance, per unit of WoE, of a step's
    difference from its classic value. A `freedom` of 0 gives the classic scorecard.
    """
    likelihood = _PenalisedLikelihood(bin_indices, woes, target, ridge, freedom)
    beta = _maximise(likelihood, target, is_bounded=True)
    return float(beta[0]), likelihood.bin_log_odds(beta)


def unconstrained_signs(bin_indices: list[Integers], woes: list[Floats], target: Target, ridge: float) -> Floats:
    """Return -1 for each feature whose classic coefficient is negative when nothing constrains it, and otherwise 1."""
    beta = _maximise(_PenalisedLikelihood(bin_indices, woes, target, ridge, freedom=0), target, is_bounded=False)
    return np.where(beta[1:] < 0, -1.0, 1.0)


def _maximise(likelihood: "_PenalisedLikelihood", target: Target, is_bounded: bool) -> Floats:
    step_count = len(likelihood.penalty) - 1
    beta = np.r_[logit(target.default_rate), np.zeros(step_count)]
    objective, log_odds = likelihood.evaluate(beta)
    expected_gain = np.inf
    for _ in range(_MAX_ITERATIONS):
        gradient = likelihood.gradient(beta, log_odds)
        if expected_gain > _HESSIAN_REUSE_GAIN * abs(objective):
            inverse_factor = _inverse_cholesky_factor(likelihood.negative_hessian(log_odds))
        proposal = (_bounded_newton_point if is_bounded else _newton_point)(beta, gradient, inverse_factor)
        expected_gain = gradient @ (proposal - beta)
        rounding_error = _RELATIVE_TOLERANCE * abs(objective)
        # The tolerance grows with each thousand rows.
        if expected_gain < max(_ABSOLUTE_TOLERANCE, rounding_error * len(target.values) / 1000):
            break

        # Halve the step until the objective does not fall.
        new_objective, log_odds = likelihood.evaluate(proposal)
        while new_objective < objective - rounding_error:
            proposal = (beta + proposal) / 2
            new_objective, log_odds = likelihood.evaluate(proposal)
        beta = proposal
        objective = new_objective
    return beta


class _PenalisedLikelihood:
    """The objective of the fit. Its parameters `beta` are the intercept, and then those of each feature in turn."""

    def __init__(
        self, bin_indices: list[Integers], woes: list[Floats], target: Target, ridge: float, freedom: float
    ) -> None:
        from scipy.linalg import block_diag

        self.y = target.values
        self.weights = target.weights
        bases, precisions = zip(*(_basis_and_precision(-woe, ridge, freedom) for woe in woes), strict=True)
        # The intercept is treated as a feature with a single bin.
        self.basis = block_diag([[1.0]], *bases)
        self.penalty = block_diag([[_INTERCEPT_PRECISION]], *precisions)
        self.bin_counts = [1, *map(len, woes)]
        bin_indices = [np.zeros(len(self.y), np.uint8), *bin_indices]
        self.rows = BinnedRows(bin_indices, self.bin_counts)

        self.sample, rows_represented = _hessian_sample(self.y)
        self.sample_weights = self.weights[self.sample] * rows_represented
        self.sample_bins = np.array([bins[self.sample] for bins in bin_indices], dtype=np.int64)

    def bin_log_odds(self, beta: Floats) -> list[Floats]:
        _, *by_feature = np.split(self.basis @ beta, np.cumsum(self.bin_counts)[:-1])
        return by_feature

    def evaluate(self, beta: Floats) -> tuple[float, Floats]:
        """Return the penalised log-likelihood, and the log-odds of each row."""
        log_odds = self.rows.sums_by_row(self.basis @ beta)
        return log_likelihood(log_odds, self.y, self.weights) - float(beta @ self.penalty @ beta) / 2, log_odds

    def gradient(self, beta: Floats, log_odds: Floats) -> Floats:
        residuals = self.weights * (self.y - logistic(log_odds))
        return self.rows.sums_by_bin(residuals) @ self.basis - self.penalty @ beta

    def negative_hessian(self, log_odds: Floats) -> Floats:
        sampled = log_odds[self.sample]
        variances = self.sample_weights * logistic(sampled) * logistic(-sampled)
        return (
            self.basis.T @ sums_by_pair_of_bins(self.sample_bins, self.bin_counts, variances) @ self.basis
            + self.penalty
        )


def _hessian_sample(y: Integers) -> tuple[Integers, Floats]:
    """Return a systematic sample of rows, and the number of rows that each of them represents.

    Defaults are sampled separately, because they are rare. They can fill a third of `_HESSIAN_ROWS`.
    """
    evenly_spaced = np.arange(0, len(y), 1 + len(y) // _HESSIAN_ROWS)
    good_rows = evenly_spaced[y[evenly_spaced] == 0]
    default_rows = np.flatnonzero(y)[:: 1 + 3 * int(y.sum()) // _HESSIAN_ROWS]
    sample = np.sort(np.r_[good_rows, default_rows])
    represented_by_class = np.array([np.sum(y == label) / np.sum(y[sample] == label) for label in (0, 1)])
    return sample, represented_by_class[y[sample]]


def _inverse_cholesky_factor(matrix: Floats) -> Floats:
    from scipy.linalg import solve_triangular

    return np.asarray(solve_triangular(np.linalg.cholesky(matrix), np.eye(len(matrix)), lower=True))


def _newton_point(beta: Floats, gradient: Floats, inverse_factor: Floats) -> Floats:
    return beta + inverse_factor.T @ (inverse_factor @ gradient)


def _bounded_newton_point(beta: Floats, gradient: Floats, inverse_factor: Floats) -> Floats:
    """Return the parameters that maximise the quadratic approximation at `beta`. Only the intercept may be negative.

    With the negative Hessian written as L L', `inverse_factor` is inv(L). Few bounds are active, so it is fastest to
    find their Lagrange multipliers, which solve a non-negative least-squares problem, and add them to the gradient.
    """
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    unbounded = _newton_point(beta, gradient, inverse_factor)
    if (unbounded[1:] >= 0).all():
        return unbounded
    right_side = -solve_triangular(inverse_factor.T, unbounded)
    multipliers, _ = nnls(inverse_factor[:, 1:], right_side, maxiter=_MAX_ITERATIONS * len(beta))
    point = _newton_point(beta, gradient + np.r_[0, multipliers], inverse_factor)
    point[1:] = np.where(multipliers > 0, 0, point[1:].clip(min=0))  # This removes rounding errors at the bounds.
    return point


def _basis_and_precision(risk: Floats, ridge: float, freedom: float) -> tuple[Floats, Floats]:
    """Return the matrix that maps a feature's parameters to its bins' log-odds, and their prior precision matrix.

    `risk` is minus the WoE of each bin. There is one parameter for each step between two neighbouring values of it,
    or a single classic coefficient if `freedom` is 0.
    """
    if freedom == 0:
        return risk[:, None], np.array([[ridge]])
    levels = np.unique(risk)
    step_starts = levels[:-1]
    step_ends = levels[1:]
    root_lengths = np.sqrt(step_ends - step_starts)
    # For each bin and step, the part of the step that lies between a risk of zero and the bin's risk.
    covered = risk[:, None].clip(step_starts, step_ends) - np.clip(0, step_starts, step_ends)
    prior_covariance = freedom * np.eye(len(root_lengths)) + np.outer(root_lengths, root_lengths) / ridge
    return covered / root_lengths, np.linalg.inv(prior_covariance)
