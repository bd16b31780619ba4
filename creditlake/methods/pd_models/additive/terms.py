"""The tables of a fitted model: a shape for each feature, and a grid for each pair."""

from typing import Self

import numpy as np
import polars as pl
from pydantic import BaseModel

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.base import Array
from creditlake.methods.preprocessing.binning import Binning
from creditlake.methods.training_data import Target


class Table(BaseModel):
    """What a shape or a pair adds to the log-odds. Its arrays have an axis for the bins of each of its features."""

    binnings: list[Binning]  # one for a shape, and two for a pair
    effects: Array
    n: Array  # the training rows, weighted under reject inference
    defaults: Array

    @classmethod
    def counted(cls, binnings: list[Binning], effects: Floats, rows: pl.DataFrame, target: Target) -> Self:
        """Return the table with the numbers of these training rows and of their defaults."""
        cells = np.ravel_multi_index(_bins(binnings, rows), effects.shape)
        n, defaults = (
            np.bincount(cells, weights, effects.size).reshape(effects.shape)
            for weights in (target.weights, target.weights * target.values)
        )
        return cls(binnings=binnings, effects=effects, n=n, defaults=defaults)

    @property
    def features(self) -> list[str]:
        return [binning.feature for binning in self.binnings]

    @property
    def mean_effect(self) -> float:
        return float(np.average(self.effects, weights=self.n))

    @property
    def importance(self) -> float:
        """The mean absolute effect on the training rows."""
        return float(np.average(np.abs(self.effects), weights=self.n))

    def shares(self, axis: int) -> Floats:
        """Return the share of the training rows in each bin of one feature."""
        return np.moveaxis(self.n, axis, 0).reshape(self.n.shape[axis], -1).sum(axis=1) / self.n.sum()

    def log_odds(self, rows: pl.DataFrame) -> Floats:
        return self.effects[_bins(self.binnings, rows)]

    def contributions(self, rows: pl.DataFrame, reference: pl.DataFrame | None) -> list[Floats]:
        """Return each feature's Shapley value: its part of the difference between a row's effect and a typical one.

        In a pair, this is the mean of two changes: from the typical value of the feature to the row's, once with the
        other feature at its typical value, and once with the other feature at the row's value.
        """
        bins = _bins(self.binnings, rows)
        typical = [self._typical(axis, reference) for axis in range(len(bins))]
        if len(bins) == 1:
            return [(self.effects - self.effects @ typical[0])[bins]]
        first_alone = self.effects @ typical[1]
        second_alone = typical[0] @ self.effects
        neither = typical[0] @ first_alone
        return [
            ((first_alone[:, None] - neither) + (self.effects - second_alone))[bins] / 2,
            ((second_alone - neither) + (self.effects - first_alone[:, None]))[bins] / 2,
        ]

    def _typical(self, axis: int, reference: pl.DataFrame | None) -> Floats:
        """Return a weight for each bin: 1 for the bin of a number in the reference row, or else the training shares."""
        binning = self.binnings[axis]
        if reference is None or binning.edges is None:
            return self.shares(axis)
        return (np.arange(self.n.shape[axis]) == binning.index(reference[binning.feature])[0]).astype(float)


def _bins(binnings: list[Binning], rows: pl.DataFrame) -> tuple[Integers, ...]:
    return tuple(binning.compact_index(rows[binning.feature]) for binning in binnings)
