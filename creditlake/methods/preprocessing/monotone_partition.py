"""Merge ordered cells into the bins with monotone default rates that fit best, by dynamic programming."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from creditlake.methods.arrays import Floats

AKAIKE_PENALTY = 1.0  # for each bin, in log-likelihood
_TURN_PENALTY = 5.0  # in log-likelihood, so that a change of direction must be significant at about 0.1%
_MIN_RATE_CHANGE = 1e-12


class Partition(NamedTuple):
    penalised_log_likelihood: float
    starts: list[int]  # the first cell of each bin, except the first bin


def best_partition(
    n: Floats,
    bad: Floats,
    least: float,
    most: int,
    direction: int,
    may_turn: bool = False,
    bin_penalty: float = AKAIKE_PENALTY,
    small_bin_penalty: float = np.inf,
) -> Partition:
    """Merge neighbouring cells into at most `most` bins of at least `least` rows, with strictly monotone default rates.

    `n` and `bad` are each cell's rows and defaults. `direction` is 1 for rising rates and -1 for falling rates. With
    `may_turn`, the rates may change direction once. The best partition has the highest binomial log-likelihood, after
    a penalty for each bin and for a change of direction. A bin with fewer than `least` rows costs `small_bin_penalty`.
    """
    cells = len(n)
    rate, gain = _candidate_bins(n, bad, least, bin_penalty, small_bin_penalty)
    onward = _Steps(direction * rate)
    backward = _Steps(-direction * rate) if may_turn else None

    # best[k][turned, i, j] is the best value of k + 1 bins over the first j cells, if the last bin starts at cell i.
    best = [np.full((2 if may_turn else 1, *gain.shape), -np.inf)]
    best[0][0, 0] = gain[0]
    while len(best) < most and np.isfinite(best[-1][:, :, :cells]).any():
        previous = best[-1]
        options = [onward.best_before(previous[0])]
        if backward:
            options.append(backward.best_before(np.maximum(previous[0] - _TURN_PENALTY, previous[1])))
        best.append(np.array(options) + gain)

    # Go back from the last bin of the best partition that covers all cells, each time to the best bin before it.
    complete = np.array(best)[..., cells]
    k, turned, start = map(int, np.unravel_index(complete.argmax(), complete.shape))
    end = cells
    starts = []
    for previous in reversed(best[:k]):
        starts.append(start)
        values = previous[:, :, start] - [[_TURN_PENALTY], [0]] if turned else previous[:1, :, start]
        steps = backward if backward and turned else onward
        pointer = int(np.where(steps.is_allowed[:, start, end], values, -np.inf).argmax())
        end = start
        turned, start = divmod(pointer, cells + 1)
    return Partition(float(complete.max()), starts[::-1])


class _Steps:
    """The steps from a bin (h, i) to a next bin (i, j) with a higher rate."""

    def __init__(self, rate: Floats) -> None:
        self.is_allowed = rate[None, :, :] - rate[:, :, None] > _MIN_RATE_CHANGE  # at [h, i, j]
        # If the bins that end at i are sorted by rate, those that may precede (i, j) come first.
        self.lowest_first = np.argsort(rate, axis=0)
        self.allowed_count = self.is_allowed.sum(axis=0)

    def best_before(self, values: Floats) -> Floats:
        """Return, for each bin, the highest value among the bins that may precede it."""
        bounds = np.arange(len(values))
        running_best = np.maximum.accumulate(values[self.lowest_first, bounds])
        return np.where(self.allowed_count > 0, running_best[self.allowed_count - 1, bounds[:, None]], -np.inf)


def _candidate_bins(
    n: Floats, defaults: Floats, min_rows: float, bin_penalty: float, small_bin_penalty: float
) -> tuple[Floats, Floats]:
    """Return the default rate and the penalised log-likelihood of every possible bin.

    At [i, j] is the bin (i, j), which holds the cells from i to j - 1. A bin that is not allowed has minus infinity.
    """
    bin_rows = _range_totals(n)
    bin_defaults = _range_totals(defaults)
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.clip(bin_defaults / bin_rows, 0, 1)
        gain = xlogy(bin_defaults, rate) + xlogy(bin_rows - bin_defaults, 1 - rate)
    all_rows = bin_rows[0, -1]
    gain -= np.where(bin_rows >= min(min_rows, all_rows), bin_penalty, small_bin_penalty)
    gain[(bin_rows <= 0) | np.isnan(gain)] = -np.inf
    return rate, gain


def _range_totals(values: Floats) -> Floats:
    """Return a matrix that has the sum of `values[i:j]` at [i, j]."""
    cumulative = np.r_[0, np.cumsum(values)]
    return np.subtract.outer(cumulative, cumulative).T
