"""One risk index for an ordinal logit whose slopes differ by cut.

Under proportional odds, a row's logit at each cut is the threshold minus its index. So the index is the point at which
the logits, drawn against the thresholds, pass through zero. That definition also works if the slopes differ: it puts
the row in the model's median category, and it never falls when a logit falls.
"""

import numpy as np
from pydantic import BaseModel

from creditlake.methods.arrays import Floats, row_blocks
from creditlake.methods.pd_models.base import Array

_PATH_STEPS = 16
_MIN_LOGIT_CHANGE = 1e-7  # avoids a division by zero for a cut at which a row's effects cancel out


class VaryingSlopes(BaseModel):
    slopes: Array  # a row for each term, and a column for each cut
    thresholds: Array
    index_thresholds: Array  # those of the proportional model, which are in order; they set the scale of the index

    def index(self, X: Floats) -> Floats:
        return self._index_at(self.thresholds - X @ self.slopes)

    def mean_slopes(self, typical: Floats, X: Floats) -> Floats:
        """Return each term's mean effect on the index, on the straight path from the `typical` row to each row of X.

        Multiplied by the row's distances from the typical row, they add up to the difference between the two indices.
        These are Aumann-Shapley values. A term whose slopes all have one sign gets that sign.
        """
        start = self.thresholds - typical @ self.slopes
        changes = (typical - X) @ self.slopes
        changes[np.abs(changes) < _MIN_LOGIT_CHANGE] = _MIN_LOGIT_CHANGE
        weights = np.empty(changes.shape)
        for rows in row_blocks(len(X)):
            weights[rows] = -self._index_change_by_cut(start, changes[rows]) / changes[rows]
        return weights @ self.slopes.T

    def _index_change_by_cut(self, start: Floats, changes: Floats) -> Floats:
        """Move the logits in small steps, one cut at a time, and credit each cut with what it does to the index."""
        z = np.tile(start, (len(changes), 1))
        index = self._index_at(z)
        credits = np.zeros(changes.shape)
        cuts = list(range(len(start)))
        for _ in range(_PATH_STEPS):
            cuts.reverse()  # so that no cut always moves first
            for cut in cuts:
                z[:, cut] += changes[:, cut] / _PATH_STEPS
                previous, index = index, self._index_at(z)
                credits[:, cut] += index - previous
        return credits

    def _index_at(self, logits: Floats) -> Floats:
        z = np.sort(logits, axis=1)  # in case the lines have crossed
        category = (z < 0).sum(axis=1)
        below, above = (category - 1).clip(min=0), category.clip(max=z.shape[1] - 1)
        rows = np.arange(len(z))
        # Beyond the first or the last cut, the index moves one for one with that cut's logit.
        index_per_logit = np.divide(
            self.index_thresholds[above] - self.index_thresholds[below],
            z[rows, above] - z[rows, below],
            out=np.ones(len(z)),
            where=above > below,
        )
        return self.index_thresholds[below] - z[rows, below] * index_per_logit
