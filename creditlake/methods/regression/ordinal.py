"""Fit an ordinal logit by Newton's method, and test whether its odds are proportional."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, expit

from creditlake.methods.arrays import Floats, Integers, row_blocks
from creditlake.methods.regression.collinearity import redundant_columns
from creditlake.methods.regression.likelihood import Likelihood, cluster_totals
from creditlake.methods.regression.logit import information, newton, with_intercept
from creditlake.methods.regression.ordinal_links import FORMS, Derivatives

_MIN_EIGENVALUE = 1e-9  # of the information matrix
_MIN_STEP = 1e-7
_ROUNDING = 1e-11  # a relative fall in the objective that is put down to rounding

# Brant's test fits a binary logit at each cut between two neighbouring classes.
_MIN_ROWS_PER_TERM = 2  # on each side of a cut
_MAX_SLOPE_VARIANCE = 1e4  # A standardised slope with a larger variance shows that the columns separate the two sides.
_MIN_CLUSTERS_PER_CONTRAST = 3  # With fewer, the estimated covariance is so noisy that the test always rejects.


class OrdinalLikelihood(Likelihood):
    """The likelihood of an ordinal logit. Its parameters are the thresholds, followed by the slopes.

    `ranks` are the rows' classes, numbered from 0. Every class must occur. `penalty` is a ridge penalty on the slopes.
    `weights` are positive, and a row with a weight of 2 counts as two rows.
    """

    def __init__(
        self,
        ranks: Integers,
        form: str = "cumulative",
        penalty: float = 0.0,
        max_iter: int = 50,
        weights: Floats | None = None,
    ) -> None:
        self.ranks = ranks
        self.weights = np.ones(len(ranks)) if weights is None else weights
        self.form = FORMS[form]
        self.penalty = penalty
        self.max_iter = max_iter
        self.n = float(self.weights.sum())
        self.intercept_count = int(ranks.max())
        class_shares = np.bincount(ranks, weights=self.weights) / self.n
        self.null_thresholds = self.form.thresholds_for(class_shares)  # of the model without slopes
        self.null_log_likelihood = self.n * float(class_shares @ np.log(class_shares))

    def log_likelihood(self, X: Floats, theta: Floats) -> float:
        """Return the log-likelihood without the penalty. It is minus infinity if the parameters are impossible."""
        by_row = self.form.observed_log_probabilities(*self._thresholds_and_index(X, theta), self.ranks)
        total = (self.weights * by_row).sum()
        return float(total) if np.isfinite(total) else -np.inf

    def scores_and_information(self, X: Floats, theta: Floats) -> tuple[Floats, Floats]:
        derivatives = self.form.derivatives(*self._thresholds_and_index(X, theta), self.ranks, self.weights)
        gradients = derivatives.gradients * self.weights[:, None]
        scores = np.hstack([gradients, -X * gradients.sum(axis=1)[:, None]])
        return scores, _information(X, derivatives, self.weights) + self._ridge(X)

    def gradient_and_information(self, X: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return the sum of the rows' scores, and the information matrix. It is faster than listing the scores."""
        gradient = np.zeros(len(theta))
        fisher = self._ridge(X)
        for rows in row_blocks(len(X)):
            block, weights = X[rows], self.weights[rows]
            derivatives = self.form.derivatives(*self._thresholds_and_index(block, theta), self.ranks[rows], weights)
            gradient[: self.intercept_count] += weights @ derivatives.gradients
            gradient[self.intercept_count :] -= (weights * derivatives.gradients.sum(axis=1)) @ block
            fisher += _information(block, derivatives, weights)
        return gradient, fisher

    def maximise(self, X: Floats, start: Floats | None = None) -> tuple[Floats, float]:
        theta, _, _ = self.newton(X, start)
        return theta, self.log_likelihood(X, theta)

    def newton(self, X: Floats, start: Floats | None = None) -> tuple[Floats, bool, int]:
        """Return the estimates, whether they converged, and the number of iterations."""
        ridge = np.diag(self._ridge(X))

        def objective(theta: Floats) -> float:
            return self.log_likelihood(X, theta) - float(ridge @ theta**2) / 2

        current = -np.inf if start is None else objective(start)
        if start is None or current == -np.inf:
            start = self.null_parameters(X)
            current = objective(start)
        theta = start
        iteration = 0
        for iteration in range(1, self.max_iter + 1):
            gradient, fisher = self.gradient_and_information(X, theta)
            # If the columns separate the classes, the likelihood becomes flat while the estimates grow without limit.
            if not np.isfinite(fisher).all() or np.linalg.eigvalsh(fisher)[0] < _MIN_EIGENVALUE:
                break
            step = np.linalg.solve(fisher, gradient - ridge * theta)
            if np.abs(step).max() < _MIN_STEP:
                return theta + step, True, iteration
            # Halve the step until the objective does not fall.
            trial = objective(theta + step)
            while trial < current - _ROUNDING * abs(current):
                step /= 2
                trial = objective(theta + step)
            theta = theta + step
            current = trial
        return theta, False, iteration

    def slope_count(self, X: Floats) -> int:
        return X.shape[1]

    def null_parameters(self, X: Floats) -> Floats:
        """Return the estimates of the model in which every slope is zero."""
        return np.r_[self.null_thresholds, np.zeros(self.slope_count(X))]

    def slope_conversion(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Return matrices that turn standardised slopes into the original slopes, and into the thresholds' shifts."""
        return np.diag(1 / std), np.tile(mean / std, (self.intercept_count, 1))

    def _thresholds_and_index(self, X: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return the thresholds, and each row's linear predictor."""
        return theta[: self.intercept_count], X @ theta[self.intercept_count :]

    def _ridge(self, X: Floats) -> Floats:
        """Return what the penalty adds to the information matrix."""
        return np.diag(np.repeat([0.0, self.penalty], [self.intercept_count, self.slope_count(X)]))


def _information(X: Floats, derivatives: Derivatives, weights: Floats) -> Floats:
    """Return the information matrix of the thresholds and the slopes."""
    row_sums = derivatives.information_row_sums.T * weights
    cross_block = -(row_sums @ X)
    slope_block = (X.T * row_sums.sum(axis=0)) @ X
    return np.vstack([np.hstack([derivatives.total_information, cross_block]), np.hstack([cross_block.T, slope_block])])


@dataclass(frozen=True)
class OrdinalFit:
    slopes: Floats
    thresholds: Floats
    covariance: Floats  # of the slopes, followed by the thresholds
    log_likelihood: float
    null_log_likelihood: float
    converged: bool
    iterations: int


class Standardised(NamedTuple):
    values: Floats
    mean: Floats
    std: Floats
    redundant: list[int]  # the columns that are constant, or are linear combinations of earlier columns


def standardise(X: Floats, weights: Floats) -> Standardised:
    """Give each column a weighted mean of 0 and a weighted variance of 1. A constant column becomes exactly zero."""
    values = np.array(X, dtype=np.float64, order="F")  # Sums over the rows are faster in this order.
    is_constant = np.ptp(values, axis=0) == 0
    shares = weights / weights.sum()
    mean = shares @ values
    values -= mean
    std = np.where(is_constant, np.inf, np.sqrt(shares @ values**2))
    values /= std
    return Standardised(values, mean, std, list(redundant_columns((values.T * shares) @ values)))


def fit_ordinal(X: Floats, likelihood: OrdinalLikelihood, groups: Any = None) -> OrdinalFit:
    """Fit the model, and return its estimates in the units of X. With `groups`, the covariance is clustered by them."""
    # Standardising makes the convergence test and the penalty independent of the columns' units.
    standardised, mean, std, redundant = standardise(X, likelihood.weights)
    if redundant:
        raise ValueError(f"columns {redundant} are constant or collinear; leave them out")
    theta, converged, iterations = likelihood.newton(standardised)
    _, fisher = likelihood.gradient_and_information(standardised, theta)
    covariance = np.linalg.pinv(np.nan_to_num(fisher), hermitian=True)
    if groups is not None:
        scores, _ = likelihood.scores_and_information(standardised, theta)
        totals = cluster_totals(scores, np.asarray(groups))
        if len(totals) < 2:
            raise ValueError("clustered standard errors need at least two groups")
        covariance = covariance @ (totals.T @ totals) @ covariance * len(totals) / (len(totals) - 1)

    # This matrix undoes the standardisation, and puts the slopes before the thresholds.
    to_slopes, to_shifts = likelihood.slope_conversion(mean, std)
    cuts = likelihood.intercept_count
    to_original_units = np.block([[np.zeros((len(to_slopes), cuts)), to_slopes], [np.eye(cuts), to_shifts]])
    slopes, thresholds = np.split(to_original_units @ theta, [len(to_slopes)])
    return OrdinalFit(
        slopes=slopes,
        thresholds=thresholds,
        covariance=to_original_units @ covariance @ to_original_units.T,
        log_likelihood=likelihood.log_likelihood(standardised, theta),
        null_log_likelihood=likelihood.null_log_likelihood,
        converged=converged,
        iterations=iterations,
    )


class _CutFit(NamedTuple):
    """A binary logit of whether a row's class is above one cut."""

    slopes: Floats
    influence: Floats  # the effect of each row's residual on the slopes
    probabilities: Floats
    residuals: Floats


def brant_test(X: Floats, ranks: Integers, names: list[str], groups: Any = None) -> list[dict[str, Any]]:
    """Return table rows for Brant's (1990) test of proportional odds: one for all terms, then one for each term.

    It tests whether separate binary logits at the cuts between the classes have the same slopes. With `groups`, the
    covariance is clustered by them.
    """
    p = X.shape[1]
    fits = _fit_each_cut(X, ranks)
    if len(fits) < 2 or not p:
        reason = "fewer than two boundaries between classes have enough rows on both sides for a separate logit"
        return [{"test": "proportional_odds", "reason": reason}]

    if groups is None:
        clusters = len(X)
        covariance = np.block([[_slope_covariance(first, second) for second in fits] for first in fits])
    else:
        totals = cluster_totals(np.hstack([fit.influence * fit.residuals[:, None] for fit in fits]), groups)
        clusters = len(totals)
        covariance = totals.T @ totals * clusters / (clusters - 1)
    slopes = np.concatenate([fit.slopes for fit in fits])
    cut_differences = np.diff(np.eye(len(fits)), axis=0)

    def wald_test(term: str | None, term_selector: Floats) -> dict[str, Any]:
        contrasts = np.kron(cut_differences, term_selector)
        df = len(contrasts)
        row = {"test": "proportional_odds", "term": term, "df": df}
        if clusters < _MIN_CLUSTERS_PER_CONTRAST * df:
            return {**row, "reason": f"{clusters} entities are too few for so many contrasts; see each term's test"}
        differences = contrasts @ slopes
        precision = np.linalg.pinv(contrasts @ covariance @ contrasts.T, hermitian=True)
        statistic = float(differences @ precision @ differences)
        return {**row, "statistic": statistic, "p_value": float(chdtrc(df, statistic))}

    rows = [wald_test(term=None, term_selector=np.eye(p))]
    for j, name in enumerate(names):
        rows.append(wald_test(term=name, term_selector=np.eye(p)[[j]]))
    return rows


def _fit_each_cut(X: Floats, ranks: Integers) -> list[_CutFit]:
    """Return a logit for each cut that has enough rows on both sides, and that the columns do not separate."""
    X = with_intercept(X)
    weights = np.ones(len(X))
    fits = []
    for cut in range(int(ranks.max())):
        is_above = (ranks > cut).astype(np.int64)
        if min(is_above.sum(), len(X) - is_above.sum()) < _MIN_ROWS_PER_TERM * X.shape[1]:
            continue
        beta = newton(X, is_above, weights)
        log_odds = X @ beta
        covariance = np.linalg.pinv(information(X, log_odds, weights), hermitian=True)
        standardised_variances = np.diag(covariance)[1:] * X.var(axis=0)[1:]
        if standardised_variances.max(initial=0) < _MAX_SLOPE_VARIANCE:
            probabilities = expit(log_odds)
            fits.append(_CutFit(beta[1:], X @ covariance[:, 1:], probabilities, residuals=is_above - probabilities))
    return fits


def _slope_covariance(first: _CutFit, second: _CutFit) -> Floats:
    """Return the covariance between the slopes at two cuts, if the rows are independent."""
    # The probability of being above both cuts is that of being above the higher cut.
    above_both = np.minimum(first.probabilities, second.probabilities)
    return (first.influence.T * (above_both - first.probabilities * second.probabilities)) @ second.influence
