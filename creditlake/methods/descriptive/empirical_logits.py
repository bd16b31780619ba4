"""Empirical logits of the cells of a table, and the odds ratios between them, with 95% confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, stdtrit

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.regression.clustering import entity_clusters
from creditlake.methods.training_data import Target

_ADDED_COUNT = 0.5
_UPPER_TAIL = 0.975  # of a 95% interval


def empirical_logit(n: Floats, defaults: Floats) -> Floats:
    """Return the log-odds of default. A half is added to each count, so that a count of zero gives a finite value."""
    return np.log((defaults + _ADDED_COUNT) / (n - defaults + _ADDED_COUNT))


class Interval(NamedTuple):
    lower: float
    upper: float


class CellLogits:
    """The empirical logit of each cell. `cells` has each row's cell, as a number below `cell_count`.

    For independent rows, a logit's variance is 1 / (defaults + 0.5) + 1 / (goods + 0.5) (Woolf, Haldane and Anscombe).
    Repeated or weighted rows multiply that variance by a design effect.
    """

    def __init__(self, cells: Integers, cell_count: int, target: Target) -> None:
        from scipy.sparse import csc_array

        weights = target.weights
        self.n = np.bincount(cells, weights, cell_count).astype(float)
        self.defaults = np.bincount(cells, weights * target.values, cell_count).astype(float)
        self.logits = empirical_logit(self.n, self.defaults)
        self._variances = 1 / (self.defaults + _ADDED_COUNT) + 1 / (self.n - self.defaults + _ADDED_COUNT)

        # A row's influence is how far it moves its cell's logit. The smoothed rate leaves residuals in a cell without
        # defaults too, so that repeated rows show there.
        influence = (target.values - expit(self.logits)[cells]) * self._variances[cells]
        self._as_repeated_rows = np.bincount(cells, weights * influence**2, cell_count)
        self._as_independent_rows = np.bincount(cells, (weights * influence) ** 2, cell_count)
        self._borrower_totals = None
        if (clusters := entity_clusters(target)) is not None:
            shape = (clusters.max() + 1, cell_count)
            self._borrower_totals = csc_array((weights * influence, (clusters, cells)), shape)

    def interval(self, cell: int, reference: int | None = None) -> Interval | None:
        """Return the interval of a cell's logit, or of its log odds ratio against a reference cell.

        The cells must have rows. The result is None if rows repeat and all rows of a cell are those of one borrower.
        """
        cells = [cell] if reference is None else [cell, reference]
        signs = np.array([1, -1][: len(cells)])
        squares = self._as_independent_rows[cells].sum()
        df = np.inf
        if self._borrower_totals is not None:
            totals = self._borrower_totals[:, cells]
            borrowers = np.diff(totals.indptr).min()
            if borrowers == 1:
                return None
            df = borrowers - 1
            # One borrower's rows may be in both cells. The design effect of the repeats is never taken to be below 1.
            squares = max(squares, np.sum((totals @ signs) ** 2) * borrowers / df)
        variance = self._variances[cells].sum() * squares / self._as_repeated_rows[cells].sum()
        estimate = self.logits[cells] @ signs
        margin = stdtrit(df, _UPPER_TAIL) * np.sqrt(variance)
        return Interval(estimate - margin, estimate + margin)
