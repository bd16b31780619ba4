"""The inner loop of nearest-neighbour imputation, compiled by numba.

The search has two passes. The first computes approximate distances to all donors in single precision, which is fast.
It only rules donors out, with a margin for its rounding errors. The second computes exact distances to the remaining
donors, so the result is the same as that of a search in double precision.

In these loops, `x == x` is a fast test that x is not NaN.
"""

import numpy as np
from numba import njit

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.missing_data.ties import TIE_TOLERANCE

_BLOCK_DONORS = 1024  # few enough for their sums to stay in the processor's cache
_ZERO = np.float32(0)
_INFINITY = np.float32(np.inf)
_RELATIVE_ERROR = 1e-6  # more than the rounding error of one operation in single precision
_ABSOLUTE_ERROR = 1e-18  # allows for differences whose square is too small for single precision

# The donors are divided into groups to find a bound on the k-th smallest distance. There are always over 2k groups.
_GROUPS_PER_STEP = 32
_NEIGHBOURS_PER_STEP = 16


@njit(cache=True, nogil=True)
def neighbour_means(
    rows: Floats,
    is_missing: Mask,
    scaled: Floats,
    values: Floats,
    neighbour_counts: Integers,
    squared: bool,
    float32_columns: Floats,
    share_ties: bool,
) -> Floats:
    """Return the mean of the k nearest donors that have the value, for each k and each missing cell.

    The result has a row for each of `neighbour_counts`, and a column for each missing cell. It is NaN if no such donor
    shares a column with the row.

    `scaled` and `values` have a row for each donor, and `float32_columns` is the transpose of `scaled` in single
    precision. The distance is the mean absolute or squared difference over the columns that both rows have.

    With `share_ties`, the donors that are as far away as the k-th share the last places equally. Without it, the
    earlier of two such donors is nearer.
    """
    row_count, column_count = rows.shape
    donor_count = len(values)
    k = neighbour_counts.max()
    means = np.full((len(neighbour_counts), is_missing.sum()), np.nan)

    # These buffers are allocated once, and reused for every row.
    observed_columns = np.empty(column_count, np.int64)
    approximate = np.empty(donor_count, np.float32)
    shared_columns = np.empty(_BLOCK_DONORS, np.float32)
    group_minima = np.empty(_GROUPS_PER_STEP * (1 + k // _NEIGHBOURS_PER_STEP), np.float32)
    candidates = np.empty(donor_count + 1, np.int64)
    exact = np.empty(donor_count)
    nearest_distances = np.empty(k)
    nearest_values = np.empty(k)

    cell = 0
    for i in range(row_count):
        row = rows[i]
        observed_count, magnitude = _list_observed(row, observed_columns)
        for start in range(0, donor_count, _BLOCK_DONORS):
            block = approximate[start : start + _BLOCK_DONORS]
            _approximate_distances(
                row, observed_columns[:observed_count], float32_columns, start, squared, block, shared_columns
            )
        for j in range(column_count):
            if not is_missing[i, j]:
                continue
            column = float32_columns[j]
            bound = _bound_on_kth_distance(approximate, column, k, group_minima)
            # One margin is for the error in the k-th nearest donor's distance, and one for that in any other donor's.
            bound_with_margin = _add_margin(bound, magnitude, column_count, squared)
            limit = _add_margin(bound_with_margin, magnitude, column_count, squared)
            count = _list_candidates(approximate, column, limit, candidates)
            for c in range(count):
                exact[c] = _exact_distance(row, scaled, candidates[c], squared)
            kept = _keep_nearest(exact[:count], candidates, values[:, j], nearest_distances, nearest_values)
            if kept:
                for position in range(len(neighbour_counts)):
                    used = min(neighbour_counts[position], kept)
                    means[position, cell] = (
                        _mean_with_ties(
                            nearest_distances[:used], nearest_values[:used], exact[:count], candidates, values[:, j]
                        )
                        if share_ties
                        else nearest_values[:used].mean()
                    )
            cell += 1
    return means


@njit(cache=True, nogil=True, error_model="numpy")
def distances_to_centres(rows: Floats, centres_by_column: Floats, squared: bool) -> Floats:
    """Return the exact distance from each row to each centre. The centres have no missing values."""
    column_count, centre_count = centres_by_column.shape
    distances = np.zeros((len(rows), centre_count))
    for i in range(len(rows)):
        totals = distances[i]
        observed_count = 0
        for j in range(column_count):
            value = rows[i, j]
            if value == value:
                observed_count += 1
                for centre in range(centre_count):
                    totals[centre] += _distance_term(value - centres_by_column[j, centre], squared)
        for centre in range(centre_count):
            totals[centre] /= observed_count
    return distances


@njit(cache=True, nogil=True, inline="always")
def _list_observed(row: Floats, observed_columns: Integers) -> tuple[int, float]:
    """Write the row's observed columns to `observed_columns`. Return their number and their total absolute value."""
    count = 0
    magnitude = 0.0
    for j in range(len(row)):
        if not np.isnan(row[j]):
            observed_columns[count] = j
            count += 1
            magnitude += abs(row[j])
    return count, magnitude


@njit(cache=True, nogil=True, error_model="numpy")
def _approximate_distances(
    row: Floats,
    observed_columns: Integers,
    float32_columns: Floats,
    start: int,
    squared: bool,
    distances: Floats,
    shared_columns: Floats,
) -> None:
    """Write the distances of the donors from `start` to `distances`. A donor that shares no column gets NaN."""
    count = len(distances)
    distances[:] = 0
    shared_columns[:count] = 0
    last = len(observed_columns) - 1
    # Each pass handles four columns, because storing the sums is the slowest step.
    for first in range(0, len(observed_columns), 4):
        j0 = observed_columns[first]
        j1 = observed_columns[min(first + 1, last)]
        j2 = observed_columns[min(first + 2, last)]
        j3 = observed_columns[min(first + 3, last)]
        # The last pass may repeat a column. NaN keeps it from being counted again.
        value0 = np.float32(row[j0])
        value1 = np.float32(row[j1] if j1 != j0 else np.nan)
        value2 = np.float32(row[j2] if j2 != j1 else np.nan)
        value3 = np.float32(row[j3] if j3 != j2 else np.nan)
        column0 = float32_columns[j0, start:]
        column1 = float32_columns[j1, start:]
        column2 = float32_columns[j2, start:]
        column3 = float32_columns[j3, start:]
        for donor in range(count):
            w = _distance_term(value0 - column0[donor], squared)
            x = _distance_term(value1 - column1[donor], squared)
            y = _distance_term(value2 - column2[donor], squared)
            z = _distance_term(value3 - column3[donor], squared)
            distances[donor] += (_zero_if_nan(w) + _zero_if_nan(x)) + (_zero_if_nan(y) + _zero_if_nan(z))
            shared_columns[donor] += (_one_if_known(w) + _one_if_known(x)) + (_one_if_known(y) + _one_if_known(z))
    for donor in range(count):
        distances[donor] /= shared_columns[donor]


@njit(cache=True, nogil=True, inline="always")
def _distance_term(difference: np.float32, squared: bool) -> np.float32:
    return difference * difference if squared else abs(difference)


@njit(cache=True, nogil=True, inline="always")
def _zero_if_nan(term: np.float32) -> np.float32:
    return term if term > _ZERO else _ZERO


@njit(cache=True, nogil=True, inline="always")
def _one_if_known(term: np.float32) -> np.float32:
    return np.float32(term == term)


@njit(cache=True, nogil=True)
def _bound_on_kth_distance(distances: Floats, column: Floats, k: int, group_minima: Floats) -> float:
    """Return an upper bound on the k-th smallest distance among the donors that have a value in `column`.

    The donors are divided into groups, and the bound is the k-th smallest of the groups' minimum distances.
    """
    group_count = len(group_minima)
    group_minima[:] = _INFINITY
    for start in range(0, len(distances), group_count):
        block = distances[start : start + group_count]
        block_values = column[start:]
        for group in range(len(block)):
            is_nearer = (block[group] < group_minima[group]) & (block_values[group] == block_values[group])
            group_minima[group] = block[group] if is_nearer else group_minima[group]
    bound = _INFINITY
    for candidate in group_minima:
        rank = np.int32(0)
        for group in range(group_count):
            rank += np.int32(group_minima[group] <= candidate)
        bound = min(bound, candidate if rank >= k else _INFINITY)
    return float(bound)


@njit(cache=True, nogil=True)
def _add_margin(distance: float | np.float32, magnitude: float, column_count: int, squared: bool) -> np.float32:
    """Increase a distance by more than its rounding error, for a row whose absolute values add up to `magnitude`."""
    length = np.sqrt(distance) if squared else distance
    bound = length * (1 + _RELATIVE_ERROR * column_count) + _RELATIVE_ERROR * magnitude + _ABSOLUTE_ERROR
    return np.float32(bound * bound if squared else bound)


@njit(cache=True, nogil=True, inline="always")
def _list_candidates(distances: Floats, column: Floats, limit: np.float32, candidates: Integers) -> int:
    """Write the donors that have a value and are not beyond `limit` to `candidates`. Return their number."""
    count = 0
    # The loop has no `if`, because the processor could not predict the branch.
    for donor in range(len(distances)):
        candidates[count] = donor
        count += (not distances[donor] > limit) & (column[donor] == column[donor])
    return count


@njit(cache=True, nogil=True, error_model="numpy")
def _exact_distance(row: Floats, scaled: Floats, donor: int, squared: bool) -> float:
    total = 0.0
    shared_columns = 0
    for j in range(len(row)):
        difference = row[j] - scaled[donor, j]
        term = difference * difference if squared else abs(difference)
        total += term if term > 0 else 0.0
        shared_columns += term == term
    return total / shared_columns


@njit(cache=True, nogil=True)
def _keep_nearest(
    distances: Floats, donors: Integers, values: Floats, nearest_distances: Floats, nearest_values: Floats
) -> int:
    """Write the nearest donors' values to `nearest_values` by insertion sort. Return how many there are."""
    k = len(nearest_distances)
    nearest_distances[:] = np.inf
    kept = 0
    for candidate, distance in enumerate(distances):
        if distance < nearest_distances[-1]:
            position = min(kept, k - 1)
            while position > 0 and distance < nearest_distances[position - 1]:
                nearest_distances[position] = nearest_distances[position - 1]
                nearest_values[position] = nearest_values[position - 1]
                position -= 1
            nearest_distances[position] = distance
            nearest_values[position] = values[donors[candidate]]
            kept = min(kept + 1, k)
    return kept


@njit(cache=True, nogil=True)
def _mean_with_ties(
    nearest_distances: Floats, nearest_values: Floats, distances: Floats, donors: Integers, values: Floats
) -> float:
    """Return the mean of `nearest_values`. Those that tie with the last count as the mean of all tied donors."""
    k = len(nearest_values)
    last = nearest_distances[-1]
    tied_count = 0
    tied_total = 0.0
    for candidate, distance in enumerate(distances):
        if abs(distance - last) <= TIE_TOLERANCE * last:
            tied_count += 1
            tied_total += values[donors[candidate]]
    nearer = 0
    while last - nearest_distances[nearer] > TIE_TOLERANCE * last:
        nearer += 1
    if nearer + tied_count <= k:
        return float(nearest_values.mean())
    return float(nearest_values[:nearer].sum() + (k - nearer) * (tied_total / tied_count)) / k
