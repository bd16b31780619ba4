"""The search among all donors in NumPy, for jobs that it finishes before the compiled loop would have loaded.

Its results equal those of the compiled loop to the last digit.
"""

import numpy as np

from creditlake.methods.arrays import Floats, Integers, Mask, row_blocks
from creditlake.methods.missing_data.ties import TIE_TOLERANCE, nearest_first, nearest_means

_BLOCK_PAIRS = 32_768  # of a row and a donor; few enough for their distances to stay in the processor's cache


def neighbour_means(
    rows: Floats,
    is_missing: Mask,
    scaled_columns: Floats,
    values: Floats,
    neighbour_counts: Integers,
    squared: bool,
    share_ties: bool,
) -> Floats:
    """Return the same as `knn_kernel.neighbour_means`. `scaled_columns` has a column for each donor."""
    k = neighbour_counts.max()
    means = [np.empty((len(neighbour_counts), 0))]
    for block in row_blocks(len(rows), size=1 + _BLOCK_PAIRS // len(values)):
        row, column = np.nonzero(is_missing[block])
        distances = all_distances(rows[block], scaled_columns, squared)[row]  # a row for each missing cell
        distances[np.isnan(scaled_columns[column]) | np.isinf(distances)] = np.nan
        last = np.partition(distances, k - 1)[:, [k - 1]]  # NaN if fewer than k donors can be used
        limits = np.where(np.isnan(last), np.inf, last * (1 + 2 * TIE_TOLERANCE))
        cell, donor = np.divmod(np.flatnonzero(distances <= limits), len(values))
        order = nearest_first(cell, distances[cell, donor])
        cell, donor = cell[order], donor[order]
        found, sizes = np.unique_counts(cell)
        listed = (sizes, donor, distances[cell, donor], values[donor, column[cell]])
        means.append(np.full((len(neighbour_counts), len(row)), np.nan))
        means[-1][:, found] = [nearest_means(*listed, count, share_ties) for count in neighbour_counts]
    return np.hstack(means)


def nearest_centres(rows: Floats, centres: Floats, squared: bool) -> tuple[Integers, Floats, Floats]:
    """Return each row's nearest centre, the distance to it, and the distance to the next."""
    distances = all_distances(rows, np.ascontiguousarray(centres.T), squared)
    nearest = distances.argmin(axis=1)
    least = distances[np.arange(len(rows)), nearest]
    distances[np.arange(len(rows)), nearest] = np.inf
    return nearest, least, distances.min(axis=1)


def all_distances(rows: Floats, scaled_columns: Floats, squared: bool) -> Floats:
    """Return the distance from each row to each donor. It is NaN if they share no column."""
    row_has, donor_has = ~np.isnan(rows), ~np.isnan(scaled_columns)
    has_gaps = np.asarray(~(row_has.all(axis=0) & donor_has.all(axis=1)))
    total = np.zeros((len(rows), scaled_columns.shape[1]))
    terms = np.empty_like(total)  # One column at a time stays in the cache.
    zeros = np.zeros_like(total)  # np.fmax is faster with an array than with a number.
    for j in np.flatnonzero(row_has.any(axis=0)):
        np.subtract.outer(rows[:, j], scaled_columns[j], out=terms)
        (np.square if squared else np.abs)(terms, out=terms)
        total += np.fmax(terms, zeros, out=terms) if has_gaps[j] else terms  # fmax turns NaN into 0.
    shared_columns = row_has[:, has_gaps].astype(float) @ donor_has[has_gaps] + np.count_nonzero(~has_gaps)
    with np.errstate(invalid="ignore"):
        return total / shared_columns
