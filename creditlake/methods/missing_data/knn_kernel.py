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

_ZERO = np.float32(0)
_INFINITY = np.float32(np.inf)
_RELATIVE_ERROR = 1e-6  # more than the rounding error of one operation in single precision
_ABSOLUTE_ERROR = 1e-18  # allows for differences whose square is too small for single precision

# A distance's key is its bits, read as an integer. Keys have the same order as distances, and are faster to compare.
_INFINITY_KEY = _INFINITY.view(np.int32)
# The search for a bound ends when it admits only this many donors too many, or is within about 0.1% of the best one.
_SPARE_CANDIDATES = 1
_KEY_RESOLUTION = 2**13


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
    precision, to which donors without any value may be added. The distance is the mean absolute or squared difference
    over the columns that both rows have.

    With `share_ties`, the donors that are as far away as the k-th share the last places equally. Without it, the
    earlier of two such donors is nearer.
    """
    row_count, column_count = rows.shape
    donor_count = float32_columns.shape[1]
    k = neighbour_counts.max()
    means = np.full((len(neighbour_counts), is_missing.sum()), np.nan)
    known_counts = _known_counts(float32_columns)

    # These buffers are allocated once, and reused for every row.
    columns = np.empty(column_count, np.int64)
    approximate = np.empty(donor_count, np.float32)
    shared_columns = np.empty(donor_count, np.float32)
    keys = np.empty(donor_count, np.int32)
    is_candidate = np.empty(donor_count, np.bool_)
    candidates = np.empty(donor_count + 1, np.int64)
    exact = np.empty(donor_count)
    usable = np.empty(donor_count)
    nearest_distances = np.empty(k)
    nearest_values = np.empty(k)

    cell = 0
    for i in range(row_count):
        row = rows[i]
        magnitude = _approximate_distances(
            row, float32_columns, known_counts, squared, approximate, shared_columns, columns
        )
        # The missing cells of a row have nearly the same neighbours, so they share one list of candidates.
        is_candidate[:] = False
        for j in range(column_count):
            if is_missing[i, j]:
                bound = _bound_on_kth_distance(approximate, float32_columns, j, k, keys)
                limit = _limit(bound, magnitude, column_count, squared)
                for donor in range(donor_count):
                    has_value = float32_columns[j, donor] == float32_columns[j, donor]
                    is_candidate[donor] |= has_value & (not approximate[donor] > limit)
        count = _list_marked(is_candidate, candidates)
        for c in range(count):
            exact[c] = _exact_distance(row, scaled, candidates[c], squared)

        for j in range(column_count):
            if not is_missing[i, j]:
                continue
            for c in range(count):
                usable[c] = np.nan if np.isnan(values[candidates[c], j]) else exact[c]
            kept = _keep_nearest(usable[:count], candidates, values[:, j], nearest_distances, nearest_values)
            if kept:
                for position in range(len(neighbour_counts)):
                    used = min(neighbour_counts[position], kept)
                    means[position, cell] = (
                        _mean_with_ties(
                            nearest_distances[:used], nearest_values[:used], usable[:count], candidates, values[:, j]
                        )
                        if share_ties
                        else nearest_values[:used].mean()
                    )
            cell += 1
    return means


@njit(cache=True, nogil=True)
def nearest_centres(
    rows: Floats, centres: Floats, squared: bool, float32_columns: Floats
) -> tuple[Integers, Floats, Floats]:
    """Return each row's nearest centre, the distance to it, and the distance to the next. Centres have every value.

    The second distance is exact only if it is nearly as small as the first. Otherwise it may be given as infinite.
    """
    column_count, centre_count = float32_columns.shape
    known_counts = _known_counts(float32_columns)
    columns = np.empty(column_count, np.int64)
    approximate = np.empty(centre_count, np.float32)
    shared_columns = np.empty(centre_count, np.float32)
    nearest = np.zeros(len(rows), np.int64)
    least = np.full(len(rows), np.inf)
    second = np.full(len(rows), np.inf)
    for i in range(len(rows)):
        row = rows[i]
        magnitude = _approximate_distances(
            row, float32_columns, known_counts, squared, approximate, shared_columns, columns
        )
        key = _INFINITY_KEY
        for centre in range(len(centres)):
            key = min(key, np.float32(approximate[centre]).view(np.int32))
        limit = _limit(float(np.int32(key).view(np.float32)), magnitude, column_count, squared)
        for centre in range(len(centres)):
            if not approximate[centre] > limit:
                distance = _exact_distance(row, centres, centre, squared)
                if distance < least[i]:
                    nearest[i], least[i], second[i] = centre, distance, least[i]
                elif distance < second[i]:
                    second[i] = distance
    return nearest, least, second


@njit(cache=True, nogil=True, error_model="numpy")
def distances_from(row: Floats, scaled_columns: Floats, squared: bool) -> Floats:
    """Return the exact distance to each donor (a column of `scaled_columns`), or NaN if it shares no value."""
    totals = np.zeros(scaled_columns.shape[1])
    shared_columns = np.zeros(scaled_columns.shape[1])
    for j in range(len(row)):
        for donor in range(len(totals)):
            difference = row[j] - scaled_columns[j, donor]
            term = difference * difference if squared else abs(difference)
            totals[donor] += term if term > 0 else 0.0
            shared_columns[donor] += term == term
    return totals / shared_columns


@njit(cache=True, nogil=True)
def _known_counts(float32_columns: Floats) -> Floats:
    """Return how many values each donor has."""
    counts = np.zeros(float32_columns.shape[1], np.float32)
    for j in range(len(float32_columns)):
        for donor in range(len(counts)):
            counts[donor] += _one_if_known(float32_columns[j, donor])
    return counts


@njit(cache=True, nogil=True, error_model="numpy")
def _approximate_distances(
    row: Floats,
    float32_columns: Floats,
    known_counts: Floats,
    squared: bool,
    distances: Floats,
    shared_columns: Floats,
    observed_columns: Integers,
) -> float:
    """Write each donor's distance to `distances`, or NaN if it shares no column. The last two arrays are buffers.

    Returns the total absolute value of the row, on which the rounding errors depend.
    """
    donor_count = len(distances)
    for donor in range(donor_count):
        distances[donor] = 0
        shared_columns[donor] = known_counts[donor]
    observed_count = 0
    magnitude = 0.0
    for j in range(len(row)):
        if row[j] == row[j]:
            observed_columns[observed_count] = j
            observed_count += 1
            magnitude += abs(row[j])
        else:
            for donor in range(donor_count):
                shared_columns[donor] -= _one_if_known(float32_columns[j, donor])

    last = observed_count - 1
    # Each pass handles four columns, because storing the sums is the slowest step.
    for first in range(0, observed_count, 4):
        j0 = observed_columns[first]
        j1 = observed_columns[min(first + 1, last)]
        j2 = observed_columns[min(first + 2, last)]
        j3 = observed_columns[min(first + 3, last)]
        # The last pass may repeat a column. NaN keeps it from being counted again.
        value0 = np.float32(row[j0])
        value1 = np.float32(row[j1] if j1 != j0 else np.nan)
        value2 = np.float32(row[j2] if j2 != j1 else np.nan)
        value3 = np.float32(row[j3] if j3 != j2 else np.nan)
        for donor in range(donor_count):
            w = _distance_term(value0 - float32_columns[j0, donor], squared)
            x = _distance_term(value1 - float32_columns[j1, donor], squared)
            y = _distance_term(value2 - float32_columns[j2, donor], squared)
            z = _distance_term(value3 - float32_columns[j3, donor], squared)
            distances[donor] += (_zero_if_nan(w) + _zero_if_nan(x)) + (_zero_if_nan(y) + _zero_if_nan(z))
    for donor in range(donor_count):
        distances[donor] /= shared_columns[donor]
    return magnitude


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
def _bound_on_kth_distance(distances: Floats, float32_columns: Floats, j: int, k: int, keys: np.ndarray) -> float:
    """Return a close upper bound on the k-th smallest distance among the donors that have a value in column j.

    It is found by bisection. `keys` is a buffer.
    """
    low, high = _INFINITY_KEY, np.int32(0)
    for donor in range(len(keys)):
        is_usable = (distances[donor] < _INFINITY) & (float32_columns[j, donor] == float32_columns[j, donor])
        key = np.float32(distances[donor]).view(np.int32)
        keys[donor] = key if is_usable else _INFINITY_KEY
        low = min(low, keys[donor])
        high = max(high, key if is_usable else np.int32(0))
    count = _count_up_to(keys, high)
    if count < k:
        return np.inf
    while count > k + _SPARE_CANDIDATES and high - low > _KEY_RESOLUTION:
        middle = np.int32(low + (high - low) // 2)
        found = _count_up_to(keys, middle)
        low, high, count = (middle, high, count) if found < k else (low, middle, found)
    return float(np.int32(high).view(np.float32))


@njit(cache=True, nogil=True, inline="always")
def _count_up_to(keys: np.ndarray, limit: np.int32) -> np.int32:
    count = np.int32(0)
    for position in range(len(keys)):
        count = np.int32(count + np.int32(keys[position] <= limit))
    return count


@njit(cache=True, nogil=True)
def _limit(bound: float, magnitude: float, column_count: int, squared: bool) -> np.float32:
    """Return the approximate distance beyond which a donor is certainly further away than one at `bound`.

    `magnitude` is the total absolute value of the row.
    """
    length = np.sqrt(bound) if squared else bound
    # One margin is for the error in the bound, and one for that in the other donor's distance.
    for _ in range(2):
        length = length * (1 + _RELATIVE_ERROR * column_count) + _RELATIVE_ERROR * magnitude + _ABSOLUTE_ERROR
    return np.float32(length * length if squared else length)


@njit(cache=True, nogil=True, inline="always")
def _list_marked(is_marked: Mask, positions: Integers) -> int:
    """Write the marked positions to `positions`, and return their number."""
    count = np.uint64(0)  # An unsigned index needs no check for a negative value.
    # The loop has no `if`, because the processor could not predict the branch.
    for position in range(len(is_marked)):
        positions[count] = position
        count += np.uint64(is_marked[position])
    return int(count)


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
