"""Fill gaps with the mean of the nearest donor rows."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from creditlake.methods.arrays import Floats

METRICS = ("absolute", "euclidean", "nan_euclidean")
_ROWS_AT_ONCE = 64


class Donors:
    """Rows that lend their observed values. A filled value never lends, and never alters a distance."""

    def __init__(self, values: Floats, neighbours: int, metric: str, standardise: bool = True) -> None:
        if metric not in METRICS:
            raise ValueError(f"metric must be one of {', '.join(METRICS)}, not {metric!r}")
        if neighbours < 1:
            raise ValueError("n_neighbors must be at least 1")
        known = ~np.isnan(values)
        if not known.any(axis=0).all():
            raise ValueError(f"column {np.argmin(known.any(axis=0))} has no observed value to lend")

        self.values, self.neighbours, self.metric = np.array(values, order="C"), neighbours, metric
        self._mean, self._complete = np.nanmean(values, axis=0), known.all(axis=0)
        spread = np.nanstd(values, axis=0)
        self._spread = np.where(standardise & (spread > 0), spread, 1.0)
        self._scaled = np.ascontiguousarray((values / self._spread).T)

    def fill(self, rows: Floats) -> Floats:
        """A row gets the same values whichever rows it comes with."""
        filled = np.array(rows, order="C")
        incomplete = np.flatnonzero(np.isnan(rows).any(axis=1))
        batches = [incomplete[start : start + _ROWS_AT_ONCE] for start in range(0, len(incomplete), _ROWS_AT_ONCE)]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            for batch, values in zip(
                batches,
                pool.map(lambda batch: self.fill_for_each(filled[batch], [self.neighbours])[0], batches),
                strict=True,
            ):
                filled[batch] = values
        return filled

    def fill_for_each(self, rows: Floats, neighbours: list[int]) -> Floats:
        """A filled copy of the rows for each number of neighbours."""
        from creditlake.methods.nearest import neighbour_means  # numba is slow to import

        gaps, compared = np.isnan(rows), rows / self._spread
        if self.metric == "euclidean":  # only the fully observed columns, for a row that has any of them
            has_complete = ~gaps[:, self._complete].all(axis=1, keepdims=True)
            compared[has_complete & ~self._complete] = np.nan
        ks = np.minimum(neighbours, len(self.values))
        means = neighbour_means(compared, gaps, self._scaled, self.values, ks, self.metric != "absolute")
        return np.where(gaps, np.where(np.isnan(means), self._mean, means), rows)
