"""Nearest-neighbour imputation: fill a missing value with its mean in the nearest donor rows."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.missing_data import knn_numpy, knn_screen
from creditlake.methods.missing_data.ties import TIE_TOLERANCE, nearest_candidates, nearest_with_ties, sorted_order

METRICS = ("absolute", "euclidean", "nan_euclidean")

# The approximate search divides the rows into regions, and gives each region its own donors.
REGIONS = 128
REGION_DONORS = 400
_REGION_VALUES_PER_NEIGHBOUR = 3  # the observed values that a region needs in each column
_K_MEANS_ROUNDS = 8
_CENTRE_DECIMALS = 9  # Centres that agree to this many decimals in a standardised column are equal in it.
# A row that is equally near to several centres belongs to no region. It searches a sample of all donors instead.
_NO_REGION = -1
_NO_REGION_DONORS = 1600

_BATCH_ROWS = 2048
_MIN_BATCHES_PER_WORKER = 4
_VECTOR_DONORS = 64  # The compiled loop is fastest for a multiple of this many donors.
# So few rows are filled one by one with NumPy. A service that scores single records then never starts threads,
# and never stops to load the compiled loop.
_MAX_SINGLE_ROWS = 4
_MIN_SCREENED_ROWS = 50  # Fewer rows do not repay the preparation of the donors.

# Up to this much work, NumPy finishes before the compiled loop has loaded. Work is counted in compared cells.
_MAX_NUMPY_WORK = 2e8
_NUMPY_WORK_PER_DONOR = 5  # for choosing the neighbours

_ALL_DONORS = slice(None)
_TINY = 1e-300  # prevents a division by zero


class Donors:
    """The rows whose observed values fill the missing values of other rows.

    Only observed values are used: a filled value never fills another value, and never affects a distance. With
    `centres`, the search is approximate: a row is compared only with the donors around its nearest centre.

    Donors that tie for the last place among the neighbours share it equally. `share_ties=False` prefers the earlier
    donor instead, so that a model that was fitted in that way keeps its scores.
    """

    # Users' pickles of a NearestNeighbourImputer hold this class, so its module and attribute names must stay as
    # they are. That includes the names of the cached properties.
    share_ties = False  # for pickles that lack the attribute
    _filled_rows = 0

    def __init__(
        self,
        values: Floats,
        neighbours: int,
        metric: str,
        standardise: bool = True,
        centres: Floats | None = None,
        share_ties: bool = True,
    ) -> None:
        if metric not in METRICS:
            raise ValueError(f"metric must be one of {', '.join(METRICS)}, not {metric!r}")
        if neighbours < 1 or neighbours != int(neighbours):
            raise ValueError("n_neighbors must be at least 1, and a whole number")
        is_observed = ~np.isnan(values)
        has_values = is_observed.any(axis=0)
        if not has_values.all():
            raise ValueError(f"column {np.argmin(has_values)} has no observed value to impute from; leave it out")

        self.values = np.array(values, order="C")
        self.neighbours = int(neighbours)
        self.metric = metric
        self.share_ties = share_ties
        self._mean = np.nanmean(values, axis=0)  # fills a value for which no donor can be found
        self._complete = is_observed.all(axis=0)  # marks the columns without missing values
        # Sorting makes even the last digit independent of the rows' order.
        std = np.nanstd(np.sort(self.values, axis=0) if share_ties else values, axis=0)
        self._spread = np.where(standardise & (std > 0), std, 1.0)  # each column's divisor
        self._scaled = self.values / self._spread
        self._squared = metric != "absolute"  # whether differences are squared
        self._centres = centres
        self._regions: dict[int, Integers] = {}  # a cache of each region's donors

    def fill(self, rows: Floats) -> Floats:
        """Return a filled copy of the rows. A row's result does not depend on the other rows."""
        filled = np.array(rows, order="C")
        if self._squared and self._centres is None:
            self._fill_by_screening(filled)
        incomplete = np.flatnonzero(np.isnan(filled).any(axis=1))
        if not len(incomplete):
            return filled
        if len(incomplete) <= _MAX_SINGLE_ROWS:
            for row in incomplete:
                filled[row] = self.fill_one(filled[row], self._donors_for(filled[[row]]))
            return filled
        # Earlier calls count too, because a large table is filled in many parts.
        self._filled_rows += len(incomplete)
        use_numpy = self.is_numpy_faster(self._filled_rows)

        def fill_batch(batch: Integers, donors: Integers | slice = _ALL_DONORS) -> None:
            row, column, means = self._estimates(filled.take(batch, axis=0), [self.neighbours], donors, use_numpy)
            filled[batch[row], column] = means[0]

        def find_regions(batch: Integers) -> Integers:
            return self._nearest_centres(filled.take(batch, axis=0), use_numpy)

        def fill_region(region: int, batch: Integers) -> None:
            fill_batch(batch, self._region_donors(region, use_numpy))

        batches = _batches(incomplete, _BATCH_ROWS)
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            if self._centres is None:
                list(pool.map(fill_batch, batches))
            else:
                region_of_row = np.concatenate(list(pool.map(find_regions, batches)))
                regions, sizes = np.unique(region_of_row, return_counts=True)
                by_region = incomplete[np.argsort(region_of_row.astype(np.int16), kind="stable")]
                list(pool.map(fill_region, regions, np.split(by_region, np.cumsum(sizes)[:-1])))
        return filled

    def fill_for_each(
        self, rows: Floats, neighbours: list[int], donors: Integers | slice = _ALL_DONORS, use_numpy: bool = False
    ) -> Floats:
        """Return a filled copy of the rows for each number of neighbours, using the compiled loop or NumPy."""
        row, column, means = self._estimates(rows, neighbours, donors, use_numpy)
        filled = np.repeat(rows[None], len(neighbours), axis=0)
        filled[:, row, column] = means
        return filled

    def _estimates(
        self, rows: Floats, neighbours: list[int], donors: Integers | slice, use_numpy: bool
    ) -> tuple[Integers, Integers, Floats]:
        """Return the row and the column of each missing cell, and the cells' values for each number of neighbours."""
        points = self._coordinates(rows)
        is_missing = np.isnan(rows)
        values = self.values[donors]
        counts = np.minimum(neighbours, len(values))
        if use_numpy:
            columns = self._by_column[:, donors]
            means = knn_numpy.neighbour_means(
                points, is_missing, columns, values, counts, self._squared, self.share_ties
            )
        else:
            from creditlake.methods.missing_data.knn_kernel import neighbour_means

            scaled = self._scaled[donors]
            columns = _float32_by_column(scaled)
            means = neighbour_means(points, is_missing, scaled, values, counts, self._squared, columns, self.share_ties)
        row, column = np.divmod(np.flatnonzero(is_missing), rows.shape[1])
        return row, column, np.where(np.isnan(means), self._mean[column], means)

    def fill_one(self, row: Floats, donors: Integers | slice = _ALL_DONORS) -> Floats:
        """Return a filled copy of one row, using NumPy."""
        return self.fill_for_each(row[None], [self.neighbours], donors, use_numpy=True)[0, 0]

    def _donors_for(self, row: Floats) -> Integers | slice:
        """Return the donors among which a matrix of one row finds its neighbours."""
        if self._centres is None:
            return _ALL_DONORS
        return self._region_donors(self._nearest_centres(row, use_numpy=True)[0])

    def is_numpy_faster(self, row_count: int) -> bool:
        """Return whether NumPy would fill this many rows before the compiled loop has loaded."""
        if "numba" in sys.modules:
            return False
        donor_count = len(self.values) if self._centres is None else REGION_DONORS + len(self._centres)
        return row_count * donor_count * (self.values.shape[1] + _NUMPY_WORK_PER_DONOR) <= _MAX_NUMPY_WORK

    def _fill_by_screening(self, rows: Floats) -> None:
        """Fill, in place, the rows that matrix products can settle. These are usually all but a few."""
        incomplete = np.flatnonzero(np.isnan(rows).any(axis=1))
        if len(incomplete) < _MIN_SCREENED_ROWS:
            return
        from threadpoolctl import threadpool_limits

        points = self._coordinates(rows)
        is_compared = ~np.isnan(points).all(axis=0)
        points, scaled = points[:, is_compared], self._scaled[:, is_compared]
        if not knn_screen.suits(scaled, points, self.neighbours):
            return
        screen = knn_screen.Screen(scaled, self.values, self.neighbours, self.share_ties)

        def fill_batch(batch: Integers) -> None:
            rows[batch] = screen.fill(rows[batch], points[batch])

        # The batches already use every core, so each product gets one thread.
        with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(fill_batch, _batches(incomplete, knn_screen.BATCH_ROWS)))

    def _coordinates(self, rows: Floats) -> Floats:
        """Return the scaled values on which distances are measured, with NaN for the values that do not count."""
        coordinates = np.ascontiguousarray(rows / self._spread)
        if self.metric == "euclidean":
            # Only the columns that every donor has count, unless the row has none of those columns.
            has_complete_column = ~np.isnan(rows[:, self._complete]).all(axis=1, keepdims=True)
            coordinates[has_complete_column & ~self._complete] = np.nan
        return coordinates

    @cached_property
    def _by_column(self) -> Floats:
        return np.ascontiguousarray(self._scaled.T)

    def _nearest_centres(self, rows: Floats, use_numpy: bool) -> Integers:
        """Return the number of each row's nearest centre, or `_NO_REGION`."""
        assert self._centres is not None
        if len(self._centres) == 1:
            return np.zeros(len(rows), np.int64)
        scaled = self._centres / self._spread
        centres = scaled.round(_CENTRE_DECIMALS) if self.share_ties else scaled
        points = self._coordinates(rows)
        if use_numpy:
            nearest, least, second = knn_numpy.nearest_centres(points, centres, self._squared)
        else:
            from creditlake.methods.missing_data.knn_kernel import nearest_centres

            nearest, least, second = nearest_centres(points, centres, self._squared, _float32_by_column(centres))
        has_region = np.isfinite(least)
        if self.share_ties:
            with np.errstate(invalid="ignore"):
                has_region &= second - least > TIE_TOLERANCE * least
        return np.where(has_region, nearest, _NO_REGION)

    def _distances_from(self, row: Floats, use_numpy: bool) -> Floats:
        """Return the distance from a matrix of one row to each donor."""
        if use_numpy:
            return knn_numpy.all_distances(self._coordinates(row), self._by_column, self._squared)[0]
        from creditlake.methods.missing_data.knn_kernel import distances_from

        return distances_from(self._coordinates(row)[0], self._by_column, self._squared)

    def _region_donors(self, region: int, use_numpy: bool = True) -> Integers:
        """Return the donors nearest to a centre. More distant donors are added for columns with too few values."""
        if region not in self._regions:
            assert self._centres is not None
            distances: Floats
            if region == _NO_REGION:
                distances, size = np.zeros(len(self.values)), _NO_REGION_DONORS
            else:
                distances, size = self._distances_from(self._centres[[region]], use_numpy), REGION_DONORS
            comparable = np.flatnonzero(~np.isnan(distances))

            def nearest(usable: Integers, count: int) -> Integers:
                candidates = usable[nearest_candidates(distances[usable], count)]
                if self.share_ties:
                    return nearest_with_ties(distances, self.values, candidates, count)
                return candidates[:count]

            chosen = [nearest(comparable, size)]
            min_values = _REGION_VALUES_PER_NEIGHBOUR * self.neighbours
            value_counts = (~np.isnan(self.values[chosen[0]])).sum(axis=0)
            for j in np.flatnonzero(value_counts < min_values):
                chosen.append(nearest(comparable[~np.isnan(self.values[comparable, j])], min_values))
            donors = np.unique(np.concatenate(chosen))
            self._regions[region] = donors[np.argsort(distances[donors], kind="stable")]
        return self._regions[region]


def centres_of(values: Floats) -> Floats:
    """Return the centres of the regions for an approximate search, in the units of `values`.

    They come from a few rounds of k-means on the standardised rows, with each missing value at its column's mean.
    """
    # scikit-learn's KMeans gives other centres when rows repeat, which would change the imputed values; see
    # benchmarks/libraries.py.
    values = values[sorted_order(values)]
    mean = np.nanmean(values, axis=0)
    std = np.nanstd(values, axis=0) + _TINY
    points = np.nan_to_num((values - mean) / std)
    centres = points[:: 1 + len(points) // REGIONS]
    for _ in range(_K_MEANS_ROUNDS):
        # The nearest centre c to a point x has the largest x'c - c'c / 2.
        nearest = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        cluster = np.unique_inverse(nearest).inverse_indices  # This drops the centres without points.
        sizes = np.bincount(cluster)
        centres = np.column_stack([np.bincount(cluster, weights=column) / sizes for column in points.T])
    return centres * std + mean


def _batches(positions: Integers, size: int) -> list[Integers]:
    """Split the positions into batches of about this size, or smaller ones if that is needed to use every core."""
    count = max(_MIN_BATCHES_PER_WORKER * (os.cpu_count() or 1), len(positions) // size)
    return np.array_split(positions, min(count, len(positions)))


def _float32_by_column(scaled: Floats) -> Floats:
    """Return the transpose in single precision, with empty donors added to make whole vector instructions."""
    columns = np.full((scaled.shape[1], len(scaled) + -len(scaled) % _VECTOR_DONORS), np.nan, np.float32)
    with np.errstate(over="ignore"):
        columns[:, : len(scaled)] = scaled.T
    return columns
