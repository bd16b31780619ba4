"""The inner loop of neighbour imputation, compiled by numba."""

import numpy as np
from numba import njit

from creditlake.methods.arrays import Floats, Integers

_DONORS_AT_ONCE = 256  # so that they stay in the processor's cache for every row of a batch


@njit(cache=True, nogil=True)
def neighbour_means(
    rows: Floats, gaps: np.ndarray, scaled: Floats, values: Floats, ks: Integers, squared: bool
) -> Floats:
    """For each of `ks` and each gap, the mean of the k nearest donors that have the value; NaN if none shares a column.

    `scaled` has a row for each column and `values` one for each donor. The distance is the mean absolute or
    squared difference over the columns that both have. Ties go to the earlier donor.
    """
    (n, p), k = rows.shape, ks.max()
    best, lent = np.full((n, p, k), np.inf), np.zeros((n, p, k))
    reach = np.full(n, np.inf)  # no donor beyond this can help any gap of the row
    total, shared = np.empty(_DONORS_AT_ONCE), np.empty(_DONORS_AT_ONCE)
    for start in range(0, len(values), _DONORS_AT_ONCE):
        size = min(_DONORS_AT_ONCE, len(values) - start)
        for i in range(n):
            total.fill(0)
            shared.fill(0)
            for j in range(p):
                own, column = rows[i, j], scaled[j, start : start + size]
                if np.isnan(own):
                    continue
                for d in range(size):
                    difference = own - column[d]
                    term = difference * difference if squared else abs(difference)
                    total[d] += term if term == term else 0.0
                    shared[d] += 1.0 if term == term else 0.0
            for d in range(size):
                if shared[d] == 0 or total[d] > reach[i] * shared[d] * (1 + 1e-12):
                    continue
                distance, farthest = total[d] / shared[d], 0.0
                for j in range(p):
                    if not gaps[i, j]:
                        continue
                    if distance < best[i, j, k - 1] and not np.isnan(values[start + d, j]):
                        place = k - 1
                        while place > 0 and distance < best[i, j, place - 1]:
                            best[i, j, place], lent[i, j, place] = best[i, j, place - 1], lent[i, j, place - 1]
                            place -= 1
                        best[i, j, place], lent[i, j, place] = distance, values[start + d, j]
                    farthest = max(farthest, best[i, j, k - 1])
                reach[i] = farthest

    means = np.full((len(ks), n, p), np.nan)
    for i in range(n):
        for j in range(p):
            if gaps[i, j] and best[i, j, 0] < np.inf:
                found = np.count_nonzero(best[i, j] < np.inf)
                for which, count in enumerate(ks):
                    means[which, i, j] = lent[i, j, : min(count, found)].mean()
    return means
