"""The inner loop of neighbour imputation, compiled by numba."""

import numpy as np
from numba import njit

from creditlake.methods.arrays import Floats, Integers

_DONORS_AT_ONCE = 256  # so that they stay in the processor's cache for every row of a batch
_ZERO = np.float32(0)


@njit(cache=True, nogil=True)
def neighbour_means(
    rows: Floats, gaps: np.ndarray, scaled: Floats, values: Floats, ks: Integers, squared: bool, rough: Floats
) -> Floats:
    """For each of `ks` and each gap, the mean of the k nearest donors that have the value; NaN if none shares a column.

    `scaled` and `values` have a row for each donor. The distance is the mean absolute or squared difference over the
    columns that both have. Ties go to the earlier donor. `rough` is `scaled` by column, in single precision: it only
    rules donors out, with a margin for its rounding, so the result is that of double precision.
    """
    (n, p), k = rows.shape, ks.max()
    best, lent = np.full((n, p, k), np.inf), np.zeros((n, p, k))
    reach = np.full(n, np.inf, dtype=np.float32)  # no donor beyond this can help any gap of the row
    total, shared = np.empty(_DONORS_AT_ONCE, dtype=np.float32), np.empty(_DONORS_AT_ONCE, dtype=np.float32)
    # For each row, the columns that it is compared on and those that it lacks, and how many there are of each.
    known, wanted, counts = np.empty((n, p), np.int64), np.empty((n, p), np.int64), np.zeros((n, 2), np.int64)
    sizes = np.zeros(n)
    for i in range(n):
        for j in range(p):
            if gaps[i, j]:
                wanted[i, counts[i, 1]], counts[i, 1] = j, counts[i, 1] + 1
            elif not np.isnan(rows[i, j]):
                known[i, counts[i, 0]], counts[i, 0], sizes[i] = j, counts[i, 0] + 1, sizes[i] + abs(rows[i, j])
    for start in range(0, len(values), _DONORS_AT_ONCE):
        end = min(start + _DONORS_AT_ONCE, len(values))
        for i in range(n):
            _rough_totals(rows[i], known[i, : counts[i, 0]], rough, start, end, squared, total, shared)
            for d in range(end - start):
                if total[d] > reach[i] * shared[d] or shared[d] == 0:
                    continue
                distance, farthest = _distance(rows[i], scaled[start + d], squared), 0.0
                for gap in range(counts[i, 1]):
                    j = wanted[i, gap]
                    if distance < best[i, j, k - 1] and not np.isnan(values[start + d, j]):
                        place = k - 1
                        while place > 0 and distance < best[i, j, place - 1]:
                            best[i, j, place], lent[i, j, place] = best[i, j, place - 1], lent[i, j, place - 1]
                            place -= 1
                        best[i, j, place], lent[i, j, place] = distance, values[start + d, j]
                    farthest = max(farthest, best[i, j, k - 1])
                bound = (np.sqrt(farthest) if squared else farthest) * (1 + 1e-6 * p) + 1e-6 * sizes[i] + 1e-18
                reach[i] = bound * bound if squared else bound

    means = np.full((len(ks), n, p), np.nan)
    for i in range(n):
        for j in wanted[i, : counts[i, 1]]:
            found = np.searchsorted(best[i, j], np.inf)
            if found:
                for which, count in enumerate(ks):
                    means[which, i, j] = lent[i, j, : min(count, found)].mean()
    return means


@njit(cache=True, nogil=True)
def _rough_totals(
    row: Floats, known: Integers, rough: Floats, start: int, end: int, squared: bool, total: Floats, shared: Floats
) -> None:
    total[:], shared[:] = 0, 0
    for first in range(0, len(known), 3):  # three columns a pass, because storing the sums costs most
        a, b, c = known[first], known[min(first + 1, len(known) - 1)], known[min(first + 2, len(known) - 1)]
        own_a = np.float32(row[a])
        own_b = np.float32(row[b] if b != a else np.nan)
        own_c = np.float32(row[c] if c != b else np.nan)
        of_a, of_b, of_c = rough[a, start:end], rough[b, start:end], rough[c, start:end]
        for d in range(end - start):
            x, y, z = own_a - of_a[d], own_b - of_b[d], own_c - of_c[d]
            x, y, z = (x * x, y * y, z * z) if squared else (abs(x), abs(y), abs(z))
            total[d] += (x if x > _ZERO else _ZERO) + (y if y > _ZERO else _ZERO) + (z if z > _ZERO else _ZERO)
            shared[d] += np.float32(x == x) + np.float32(y == y) + np.float32(z == z)


@njit(cache=True, nogil=True)
def _distance(row: Floats, donor: Floats, squared: bool) -> float:
    total, shared = 0.0, 0
    for j in range(len(row)):
        difference = row[j] - donor[j]
        term = difference * difference if squared else abs(difference)
        total += term if term > 0 else 0.0
        shared += term == term
    return total / shared
