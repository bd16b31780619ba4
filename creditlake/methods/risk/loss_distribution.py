"""The loss distribution of a portfolio under the one-factor Gaussian model, computed without simulation.

Given the systematic factor, borrowers default independently. The losses of large borrowers are convolved exactly on a
lattice. The total loss of the many small borrowers is approximated from its first three cumulants. Both are computed
at a few dozen values of the factor (the nodes), and interpolated to a fine grid. A high factor is adverse.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.risk.loss_convolution import Lattice, Spectrum

# The values of the factor, in standard deviations.
_FACTOR_LIMIT = 6.5
_BAD_YEAR_FACTOR = 2.5
_FINE_GRID_STEP = 0.02
_MIN_NODES_PER_UNIT = 5
_MAX_PROBIT_STEP = 0.12  # the largest change in the probit of a conditional PD between two nodes
# If amounts rise with the factor, a large borrower's loss jumps from node to node. The nodes are then denser, as far as
# a budget of nodes per unit times large borrowers allows.
_DENSE_NODES_PER_UNIT = 20
_NODE_BUDGET = 4000
_SMALL_PER_LARGE_BORROWER = 200  # This many small borrowers take as long as one large one.

# A borrower is large if its loss exceeds this share of the standard deviation of the loss, in a bad year, of itself
# and all smaller borrowers.
_LARGE_SHARE = 0.1
_FEW_BORROWERS = 300  # In a portfolio of up to this size, every borrower counts as large.
_MAX_LARGE_BORROWERS = 1000

# The lattice reaches beyond the mean loss at the worst factor by this many standard deviations, plus this many times
# the largest single loss.
_MARGIN_STDS = 7
_MARGIN_DEFAULTS = 15
_FINE_LATTICE_SIZE = 16384
_COARSE_LATTICE_SIZE = 8192  # for more than a few large borrowers

_BLOCK_BORROWERS = 1000
_LEVEL_TOLERANCE = 1e-12
_NEGLIGIBLE_VARIANCE_SHARE = 1e-12
_NEGLIGIBLE_TAIL_WEIGHT = 1e-8
_NEGLIGIBLE_MODULUS = 1e-15
_TINY = 1e-300  # prevents a division by zero

# Given values of the factor and positions of borrowers, it returns their losses at default, with a row for each value.
AmountAt = Callable[[Floats, Integers], Floats]


class _Tail(NamedTuple):
    var: float
    es: float
    # A weight for each loss on the lattice. The expectation of the weight times the loss is the VaR or the shortfall.
    var_weights: Floats
    es_weights: Floats


class _Contributions(NamedTuple):
    covariance: Floats  # of each borrower's loss with the portfolio's loss
    var: Floats
    es: Floats


class LossDistribution:
    """The loss of borrowers who have a positive amount, and a PD that is strictly between 0 and 1."""

    def __init__(self, pd: Floats, amount: Floats, correlation: Floats, amount_at: AmountAt | None) -> None:
        from scipy.interpolate import CubicSpline

        self.amount = amount
        self.amount_at = amount_at
        self.worst_amount = amount_at(np.array([_FACTOR_LIMIT]), np.arange(len(pd)))[0] if amount_at else amount
        # Given the factor z, a borrower's PD is ndtr(intercept + slope * z).
        self.intercept = ndtri(pd) / np.sqrt(1 - correlation)
        self.slope = np.sqrt(correlation / (1 - correlation))
        self.is_large = self._find_large_borrowers()

        nodes_per_unit = max(_MIN_NODES_PER_UNIT, self.slope.max() / _MAX_PROBIT_STEP)
        if amount_at and self.is_large.any():
            affordable = _NODE_BUDGET / (self.is_large.sum() + len(pd) / _SMALL_PER_LARGE_BORROWER)
            nodes_per_unit = max(nodes_per_unit, min(_DENSE_NODES_PER_UNIT, affordable))
        self.nodes = np.linspace(-_FACTOR_LIMIT, _FACTOR_LIMIT, 1 + int(2 * _FACTOR_LIMIT * nodes_per_unit))
        fine_grid = np.arange(-_FACTOR_LIMIT, _FACTOR_LIMIT, _FINE_GRID_STEP) + _FINE_GRID_STEP / 2
        self.fine_weights = _normal_weights(fine_grid)
        # This matrix turns values at the nodes into values on the fine grid.
        self.interpolation = CubicSpline(self.nodes, np.eye(len(self.nodes)))(fine_grid)

        # The small borrowers' cumulants and spectra have a row for each point of the fine grid.
        small_cumulants, self.mean_by_node = self._conditional_moments()
        small_mean, self.small_variance, small_third_cumulant = (self.interpolation @ small_cumulants).T
        self.lattice = self._choose_lattice()
        if self.is_large.all():
            self.small_spectra = np.ones((len(fine_grid), 1), dtype=complex)
            self.small_deviation_spectra = np.zeros((len(fine_grid), 1), dtype=complex)
        else:
            # The distributions at neighbouring grid points must overlap, or their mixture would have separate spikes.
            variance = np.maximum(self.small_variance, (np.gradient(small_mean) / 2) ** 2)
            self.lattice = self.lattice.truncated_for(variance, small_third_cumulant, self.fine_weights)
            self.small_spectra, self.small_deviation_spectra = self.lattice.shifted_gamma(
                small_mean, variance, small_third_cumulant
            )

        # The large borrowers' PDs have a column for each node, and their spectra have a row for each node.
        self.large_pds = ndtr(self.intercept[self.is_large, None] + self.slope[self.is_large, None] * self.nodes)
        self.large_amounts = self._amounts(np.flatnonzero(self.is_large)).T
        self.large_spectra = self._convolve_large_borrowers()

        # Each node's part of the portfolio's spectrum. It includes the probability of the factor's values.
        weighted_small_spectra = (self.interpolation.T * self.fine_weights) @ self.small_spectra
        self.node_spectra = self.large_spectra * weighted_small_spectra
        self.probabilities = self.lattice.probabilities(self.node_spectra.sum(axis=0))

    def tail(self, level: float) -> _Tail:
        """Return the VaR and the expected shortfall at this confidence level."""
        losses = self.lattice.losses
        cumulative = np.cumsum(self.probabilities)
        var_point = int(np.argmax(cumulative >= level - _LEVEL_TOLERANCE))
        points = np.arange(len(losses))
        var_weights = (points == var_point) / self.probabilities[var_point]
        # Of the probability of a loss equal to the VaR, only the part above the level belongs to the tail.
        es_weights = ((points > var_point) + var_weights * (cumulative[var_point] - level)) / (1 - level)
        var, es = np.clip([losses[var_point], (es_weights * losses) @ self.probabilities], 0, self.worst_amount.sum())
        return _Tail(float(var), float(es), var_weights, es_weights)

    def contributions(self, level: float) -> _Contributions:
        """Return each borrower's Euler contributions. They include its expected loss at and beyond the VaR."""
        tail = self.tail(level)
        tail_weights = np.column_stack(
            [self.lattice.expectation_weights(tail.var_weights), self.lattice.expectation_weights(tail.es_weights)]
        )
        contributions = self._contributions_from_moments(tail_weights)
        contributions[1:, self.is_large] = self._large_tail_contributions(tail_weights)
        covariance, var, es = contributions.clip(min=0)
        # The scaling only corrects for the rounding of losses to the lattice.
        return _Contributions(covariance, _scale_to_total(var, tail.var), _scale_to_total(es, tail.es))

    def _find_large_borrowers(self) -> Mask:
        if len(self.amount) <= _FEW_BORROWERS:
            return np.ones(len(self.amount), dtype=bool)
        largest_first = np.argsort(-self.amount, kind="stable")
        pd = self._conditional_pd(_BAD_YEAR_FACTOR)
        variances = (self.amount**2 * pd * (1 - pd))[largest_first]
        remaining_std = np.sqrt(np.cumsum(variances[::-1])[::-1])
        is_small = np.r_[self.amount[largest_first] <= _LARGE_SHARE * remaining_std, True]
        large_count = min(int(is_small.argmax()), _MAX_LARGE_BORROWERS)
        # Comparing with an amount treats borrowers of equal size alike.
        largest_small_amount = self.amount[largest_first[large_count]] if large_count < len(self.amount) else 0
        return self.amount > largest_small_amount

    def _conditional_moments(self) -> tuple[Floats, Floats]:
        """Return, for each node, three cumulants of the small borrowers' loss, and the mean loss of all borrowers."""

        def block_moments(pd: Floats, amount: Floats, block: slice) -> Floats:
            is_small = (~self.is_large[block]).astype(float)
            mean, variance = _mean_and_variance(pd, amount)
            third_cumulant = variance * (amount - 2 * mean)
            return np.column_stack([mean @ is_small, variance @ is_small, third_cumulant @ is_small, mean.sum(axis=1)])

        moments = np.sum(self._map_blocks(block_moments), axis=0)
        return moments[:, :3], moments[:, 3]

    def _choose_lattice(self) -> Lattice:
        amount = self.worst_amount
        worst_std = np.sqrt(amount**2 @ self._conditional_pd(_FACTOR_LIMIT))  # an upper bound
        largest_loss = self.mean_by_node[-1] + _MARGIN_STDS * worst_std + _MARGIN_DEFAULTS * amount.max()
        size = _FINE_LATTICE_SIZE if self.is_large.sum() <= _FEW_BORROWERS else _COARSE_LATTICE_SIZE
        return Lattice.covering(min(amount.sum(), largest_loss), size, amount[self.is_large])

    def _convolve_large_borrowers(self) -> Spectrum:
        no_loss, _ = self.lattice.fixed_loss(0)
        spectra = np.tile(no_loss, (len(self.nodes), 1))
        for pd, amount in zip(self.large_pds, self.large_amounts, strict=True):
            default_spectrum, _ = self.lattice.fixed_loss(amount)
            spectra *= 1 + pd[:, None] * (default_spectrum - 1)
        return spectra

    def _contributions_from_moments(self, tail_weights: Spectrum) -> Floats:
        """Return rows for the covariance, the VaR and the expected shortfall, with a column for each borrower.

        A small borrower contributes its conditional mean loss, plus a share of the small borrowers' deviation from
        their mean. The share is proportional to its variance. For a large borrower, only the covariance is valid.
        """
        large_spectra = self.interpolation @ self.large_spectra

        def tail_expectations(small_spectra: Spectrum, weights: Floats) -> Floats:
            return self.interpolation.T @ (weights[:, None] * ((large_spectra * small_spectra) @ tail_weights).real)

        has_variance = self.small_variance > _NEGLIGIBLE_VARIANCE_SHARE * self.small_variance.max()
        weights_per_variance = np.divide(
            self.fine_weights, self.small_variance, out=np.zeros(len(self.fine_weights)), where=has_variance
        )
        node_weights = _normal_weights(self.nodes)
        mean_deviations = self.mean_by_node - node_weights @ self.mean_by_node
        mean_coefficients = np.column_stack(
            [node_weights * mean_deviations, tail_expectations(self.small_spectra, self.fine_weights)]
        )
        variance_coefficients = np.column_stack(
            [node_weights, tail_expectations(self.small_deviation_spectra, weights_per_variance)]
        )

        def block_contributions(pd: Floats, amount: Floats, _: slice) -> Floats:
            mean, variance = _mean_and_variance(pd, amount)
            return mean_coefficients.T @ mean + variance_coefficients.T @ variance

        return np.hstack(self._map_blocks(block_contributions))

    def _large_tail_contributions(self, tail_weights: Spectrum) -> Floats:
        """Return rows for the VaR and the expected shortfall, with a column for each large borrower."""
        # Only the nodes whose losses reach the tail matter, and their spectra are negligible at high frequencies.
        reaches_tail = np.abs((self.node_spectra @ tail_weights).real).max(axis=1) > _NEGLIGIBLE_TAIL_WEIGHT
        moduli = np.abs(self.node_spectra[reaches_tail]).max(axis=0, initial=0)
        frequencies = 1 + int(np.flatnonzero(moduli > _NEGLIGIBLE_MODULUS).max(initial=0))
        spectra = self.node_spectra[reaches_tail, :frequencies]
        lattice = replace(self.lattice, frequencies=frequencies)

        contributions = np.empty((tail_weights.shape[1], len(self.large_pds)))
        for borrower, amount in enumerate(self.large_amounts):
            pd = self.large_pds[borrower, reaches_tail][:, None]
            default_spectrum, loss_weighted_spectrum = lattice.fixed_loss(
                amount[reaches_tail] if self.amount_at else amount
            )
            # Dividing by the borrower's own spectrum leaves that of all other borrowers.
            others_at_default = pd * spectra / (1 + pd * (default_spectrum - 1) + _TINY)
            in_tail = (others_at_default * loss_weighted_spectrum).sum(axis=0) @ tail_weights[:frequencies]
            contributions[:, borrower] = in_tail.real
        return contributions

    def _map_blocks(self, function: Callable[[Floats, Floats, slice], Floats]) -> list[Floats]:
        """Call `function` for each block of borrowers, on all cores. It gets their PDs and amounts at each node."""

        def call(start: int) -> Floats:
            block = slice(start, start + _BLOCK_BORROWERS)
            pd = ndtr(self.intercept[block] + self.slope[block] * self.nodes[:, None])
            return function(pd, self._amounts(start + np.arange(pd.shape[1])), block)

        with ThreadPoolExecutor(max_workers=os.cpu_count()) as pool:
            return list(pool.map(call, range(0, len(self.amount), _BLOCK_BORROWERS)))

    def _amounts(self, borrowers: Integers) -> Floats:
        """Return these borrowers' losses at default. If those depend on the factor, there is a row for each node."""
        return self.amount_at(self.nodes, borrowers) if self.amount_at else self.amount[borrowers]

    def _conditional_pd(self, factor: float) -> Floats:
        return ndtr(self.intercept + self.slope * factor)


def _mean_and_variance(pd: Floats, amount: Floats) -> tuple[Floats, Floats]:
    """Return the moments of a loss that is `amount` with the probability `pd`, and otherwise zero."""
    mean = pd * amount
    return mean, mean * (amount - mean)


def _scale_to_total(values: Floats, total: float) -> Floats:
    return values * total / values.sum() if values.any() else values


def _normal_weights(z: Floats) -> Floats:
    density = np.exp(-(z**2) / 2)
    return density / density.sum()
