"""Treat donors at the same distance alike, so that imputed values do not depend on the order of the rows."""

import numpy as np

from creditlake.methods.arrays import Floats, Integers, Mask

# Distances that differ by less than this fraction are equal but for rounding, like 0.3 - 0.2 and 0.2 - 0.1.
TIE_TOLERANCE = 1e-9


def nearest_first(groups: Integers, distances: Floats) -> Integers:
    """Return the positions that sort by group, and then by distance. Equal distances keep their order."""
    # Complex numbers are sorted by their real part and then by their imaginary part, faster than by np.lexsort.
    return np.argsort(groups + 1j * distances, kind="stable")


def nearest_candidates(distances: Floats, k: int) -> Integers:
    """Return the positions of the k smallest distances and of all that may tie with them, the smallest first."""
    last = np.partition(distances, k - 1)[k - 1] if k < len(distances) else np.inf
    close = np.flatnonzero(distances <= last * (1 + 2 * TIE_TOLERANCE))
    return close[np.argsort(distances[close], kind="stable")]


def nearest_means(
    sizes: Integers, donors: Integers, distances: Floats, values: Floats, k: int, share_ties: bool
) -> Floats:
    """Return the mean of each cell's k nearest values. With `share_ties`, all that tie for the last places share them.

    The arrays list the donors of one cell after another, each cell's nearest first. `sizes` are the lists' lengths.
    The values are added in the same order as in the compiled loop, so that both give the same last digit.
    """

    def total_by_cell(entries: Integers | Mask) -> Floats:
        return np.bincount(cells[entries], weights=values[entries], minlength=len(sizes)).astype(np.float64)

    cells = np.repeat(np.arange(len(sizes)), sizes)
    used = np.minimum(sizes, k)
    ends = np.cumsum(sizes) - sizes + used  # of each cell's neighbours
    means = total_by_cell(np.arange(len(cells)) < ends[cells]) / used
    following = distances.take(ends, mode="clip")
    last = distances[ends - 1]
    is_contested = (sizes > k) & (following - last <= TIE_TOLERANCE * last)
    if not share_ties or not is_contested.any():
        return means

    entries = np.flatnonzero(is_contested[cells])
    excess = distances[entries] - last[cells[entries]]
    tolerance = TIE_TOLERANCE * last[cells[entries]]
    nearer = entries[excess < -tolerance]
    tied = entries[np.abs(excess) <= tolerance]
    tied = tied[np.argsort(donors[tied], kind="stable")]
    places_left = k - np.bincount(cells[nearer], minlength=len(sizes))
    tied_means = total_by_cell(tied) / np.bincount(cells[tied], minlength=len(sizes)).clip(min=1)
    return np.where(is_contested, (total_by_cell(nearer) + places_left * tied_means) / k, means)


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
