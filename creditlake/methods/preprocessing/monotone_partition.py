"""Merge ordered cells into the bins with monotone default rates that fit best, by dynamic programming."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from creditlake.methods.arrays import Floats, Integers

_BIN_PENALTY = 1  # in log-likelihood, as in Akaike's criterion
_TURN_PENALTY = 5.0  # in log-likelihood, so that a change of direction must be significant at about 0.1%
_MIN_RATE_CHANGE = 1e-12


class Partition(NamedTuple):
    penalised_log_likelihood: float
    starts: list[int]  # the first cell of each bin, except the first bin


def best_partition(
    n: Floats, bad: Floats, least: float, most: int, direction: int, may_turn: bool = False
) -> Partition:
    """Merge neighbouring cells into at most `most` bins of at least `least` rows, with strictly monotone default rates.

    `n` and `bad` are each cell's rows and defaults. `direction` is 1 for rising rates and -1 for falling rates. With
    `may_turn`, the rates may change direction once. The best partition has the highest binomial log-likelihood, after
    a penalty for each bin and for a change of direction.
    """
    cells = len(n)
    rate, gain = _candidate_bins(n, bad, least)
    # At [h, i, j] is the change in the default rate from the bin (h, i) to the bin (i, j).
    change = direction * (rate[None, :, :] - rate[:, :, None])
    # Adding one of these to a log-likelihood rules out the steps that go the other way.
    only_onward = np.where(change > _MIN_RATE_CHANGE, 0, -np.inf)
    only_backward = np.where(-change > _MIN_RATE_CHANGE, 0, -np.inf)

    # best[k][turned, i, j] is the best value of k + 1 bins over the first j cells, if the last bin starts at cell i.
    best = [np.full((2 if may_turn else 1, *gain.shape), -np.inf)]
    best[0][0, 0] = gain[0]
    back_pointers: list[list[Integers]] = []
    while len(best) < most and np.isfinite(best[-1][:, :, :cells]).any():
        previous = best[-1][..., None]
        options = [previous[0] + only_onward]
        if may_turn:
            turning_here = previous[0] - _TURN_PENALTY + only_backward
            turned_earlier = previous[1] + only_backward
            options.append(np.concatenate([turning_here, turned_earlier]))
        back_pointers.append([values.argmax(axis=0) for values in options])
        best.append(np.array([values.max(axis=0) + gain for values in options]))

    # Follow the pointers back from the last bin of the best partition that covers all cells.
    complete = np.array(best)[..., cells]
    k, turned, start = map(int, np.unravel_index(complete.argmax(), complete.shape))
    end = cells
    starts = []
    for pointers in reversed(back_pointers[:k]):
        starts.append(start)
        pointer = int(pointers[turned][start, end])
        end = start
        turned, start = divmod(pointer, cells + 1)
    return Partition(float(complete.max()), starts[::-1])


def _candidate_bins(n: Floats, defaults: Floats, min_rows: float) -> tuple[Floats, Floats]:
    """Return the default rate and the penalised log-likelihood of every possible bin.

    At [i, j] is the bin (i, j), which holds the cells from i to j - 1. A bin that is not allowed has minus infinity.
    """
    bin_rows = _range_totals(n)
    bin_defaults = _range_totals(defaults)
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.clip(bin_defaults / bin_rows, 0, 1)
        gain = xlogy(bin_defaults, rate) + xlogy(bin_rows - bin_defaults, 1 - rate) - _BIN_PENALTY
    all_rows = bin_rows[0, -1]
    is_allowed = (bin_rows >= min(min_rows, all_rows)) & (bin_rows > 0) & ~np.isnan(gain)
    gain[~is_allowed] = -np.inf
    return rate, gain


def _range_totals(values: Floats) -> Floats:
    """Return a matrix that has the sum of `values[i:j]` at [i, j]."""
    cumulative = np.r_[0, np.cumsum(values)]
    return np.subtract.outer(cumulative, cumulative).T
