"""Fill gaps with the mean of the nearest donor rows."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from creditlake.methods.arrays import Floats

_CELLS_PER_BLOCK = 1_000_000
_DECIMALS = 9


class Donors:
    """Rows that lend their observed values. A filled value never lends, and never alters a distance."""

    def __init__(self, values: Floats, neighbours: int, metric: str, standardise: bool = True) -> None:
        distances: dict[str, Callable[[Floats], Floats]] = {
            "absolute": self._absolute,
            "euclidean": self._euclidean,
            "nan_euclidean": self._nan_euclidean,
        }
        if metric not in distances:
            raise ValueError(f"metric must be one of {', '.join(distances)}, not {metric!r}")
        if neighbours < 1:
            raise ValueError("n_neighbors must be at least 1")
        known = ~np.isnan(values)
        if not known.any(axis=0).all():
            raise ValueError(f"column {np.argmin(known.any(axis=0))} has no observed value to lend")

        self.values, self.neighbours, self._distance = values, neighbours, distances[metric]
        self._mean = np.nanmean(values, axis=0)
        spread = np.nanstd(values, axis=0)
        # One common divisor keeps the raw geometry and still lets distances be rounded safely.
        spread = spread if standardise else np.full_like(spread, spread.max(initial=0))
        self._spread = np.where(spread > 0, spread, 1.0)
        self._scaled = np.nan_to_num((values - self._mean) / self._spread)
        self._known = known.astype(float)
        self._complete = known.all(axis=0)
        self._lenders = [np.flatnonzero(column) for column in known.T]
        self._tie_break = np.arange(len(values)) / (2 * len(values) * 10.0**_DECIMALS)

    def fill(self, rows: Floats) -> Floats:
        filled = rows.copy()
        incomplete = np.flatnonzero(np.isnan(rows).any(axis=1))
        step = max(1, _CELLS_PER_BLOCK // len(self.values))
        for start in range(0, len(incomplete), step):
            block = incomplete[start : start + step]
            filled[block] = self._fill_block(rows[block])
        return filled

    def _fill_block(self, rows: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = self._distance((rows - self._mean) / self._spread)
        # Ties go to the earlier donor, so a row gets the same value whichever rows it comes with.
        distance = np.round(distance, _DECIMALS) + self._tie_break
        distance[~np.isfinite(distance)] = np.inf
        gaps = np.isnan(rows)
        for column in np.flatnonzero(gaps.any(axis=0)):
            takers, lenders = np.flatnonzero(gaps[:, column]), self._lenders[column]
            candidates = distance[takers].take(lenders, axis=1)
            k = min(self.neighbours, len(lenders))
            nearest = np.sort(np.argpartition(candidates, k - 1, axis=1)[:, :k], axis=1)
            usable = np.isfinite(np.take_along_axis(candidates, nearest, axis=1))
            totals = (self.values[lenders[nearest], column] * usable).sum(axis=1)
            counts = usable.sum(axis=1)
            rows[takers, column] = np.where(counts > 0, totals / np.maximum(counts, 1), self._mean[column])
        return rows

    def _absolute(self, rows: Floats) -> Floats:
        """Mean absolute difference over the columns that both rows have."""
        known, zeroed = ~np.isnan(rows), np.nan_to_num(rows)
        total = cdist(zeroed, self._scaled, "cityblock")
        # A gap on one side counted as zero above; take those terms out again.
        total -= np.abs(zeroed) @ (1 - self._known).T + ~known @ np.abs(self._scaled).T
        return total / (known @ self._known.T)

    def _nan_euclidean(self, rows: Floats) -> Floats:
        """Mean squared difference over the columns that both rows have."""
        known, zeroed = ~np.isnan(rows), np.nan_to_num(rows)
        total = zeroed**2 @ self._known.T + known @ (self._scaled**2).T - 2 * zeroed @ self._scaled.T
        return total / (known @ self._known.T)

    def _euclidean(self, rows: Floats) -> Floats:
        """The same over the fully observed columns, for each row that has any of them."""
        has_complete = ~np.isnan(rows[:, self._complete]).all(axis=1, keepdims=True)
        return self._nan_euclidean(np.where(has_complete & ~self._complete, np.nan, rows))
