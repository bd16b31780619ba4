"""Treat donors at the same distance alike, so that imputed values do not depend on the order of the rows."""

import numpy as np

from creditlake.methods.arrays import Floats, Integers

# Distances that differ by less than this fraction are equal but for rounding, like 0.3 - 0.2 and 0.2 - 0.1.
TIE_TOLERANCE = 1e-9


def nearest_mean(distances: Floats, values: Floats, k: int, share_ties: bool) -> float:
    """Return the mean of the k nearest values. With `share_ties`, all that tie with the k-th share the last places."""
    close = np.flatnonzero(distances <= np.partition(distances, min(k, len(distances)) - 1)[:k].max())
    nearest = close[np.argsort(distances[close], kind="stable")[:k]]
    last = distances[nearest[-1]]
    tied = values[np.abs(distances - last) <= TIE_TOLERANCE * last]
    nearer = np.count_nonzero(last - distances[nearest] > TIE_TOLERANCE * last)
    # Unlike sum, cumsum adds the values in the same order as the compiled loop.
    totals = np.cumsum(np.r_[0, values[nearest]])
    if not share_ties or nearer + len(tied) <= len(nearest):
        return float(totals[-1] / len(nearest))
    return float(totals[nearer] + (k - nearer) * (np.cumsum(tied)[-1] / len(tied))) / k


def nearest_with_ties(distances: Floats, rows: Floats, candidates: Integers, count: int) -> Integers:
    """Return the nearest `count` of the candidates, which are positions in `distances` and `rows`, the nearest first.

    If too many tie for the last places, they are sorted by their values and an evenly spaced sample is taken.
    """
    if len(candidates) <= count:
        return candidates
    last = distances[candidates[count - 1]]
    nearer = candidates[last - distances[candidates] > TIE_TOLERANCE * last]
    tied = candidates[np.abs(distances[candidates] - last) <= TIE_TOLERANCE * last]
    places = count - len(nearer)
    evenly_spaced = (2 * np.arange(places) + 1) * len(tied) // (2 * places)
    return np.r_[nearer, tied[sorted_order(rows[tied])[evenly_spaced]]]


def sorted_order(rows: Floats) -> Integers:
    """Return the positions that sort the rows by their first column, then by their second, and so on."""
    return np.lexsort(rows.T[::-1])
