"""Turn the boosted effects into tables that can be read one at a time.

The same log-odds can be split between shapes and pairs in many ways. Here a pair keeps only what the shapes cannot
express, and every table has a mean of zero on the training rows.
"""

from itertools import compress

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, map_in_threads
from creditlake.methods.pd_models.additive.bins import BinnedFeature
from creditlake.methods.pd_models.additive.booster import Effects, Term
from creditlake.methods.pd_models.additive.terms import Table
from creditlake.methods.training_data import Target

_CENTRING_PASSES = 20
_UNIT = 2.0**-30  # All effects are multiples of this, so that their sums have no rounding errors.


def tidy(
    features: list[BinnedFeature], shapes: Effects, pairs: Effects, rows: pl.DataFrame, target: Target
) -> tuple[float, list[Table]]:
    """Return the intercept, and the tables that have any effect. Shapes come first, and the most important first."""

    def axes(term: Term) -> list[BinnedFeature]:
        return [features[j] if len(term) == 1 else features[j].in_pair for j in term]

    def counted(term: Term) -> Table:
        return Table.counted([feature.binning for feature in axes(term)], effects[term].copy(), rows, target)

    effects = shapes.tables | pairs.tables
    tables = dict(zip(effects, map_in_threads(counted, effects, rows.height), strict=True))
    for pair in pairs.tables:
        for j, moved in zip(pair, _extract_shapes(tables[pair], axes(pair)), strict=True):
            tables[j,].effects += moved[features[j].bin_in_pair]

    intercept = shapes.constant + pairs.constant
    for term, table in tables.items():
        for axis, feature in enumerate(axes(term)):
            _average_sparse_bins(table, axis, feature)
        intercept += table.mean_effect
        table.effects = _rounded(table.effects - table.mean_effect)
    for j, feature in enumerate(features):
        if feature.sign:
            in_pairs = [np.moveaxis(tables[pair].effects, pair.index(j), 0) for pair in pairs.tables if j in pair]
            _enforce_sign(tables[j,].effects, in_pairs, feature)
    kept = [_without_idle_edges(table) for table in tables.values() if table.effects.any()]
    return float(_rounded(intercept)), sorted(kept, key=lambda table: (len(table.binnings), -table.importance))


def _rounded(log_odds: Floats | float) -> Floats:
    return np.round(np.divide(log_odds, _UNIT)) * _UNIT


def _extract_shapes(pair: Table, features: list[BinnedFeature]) -> list[Floats]:
    """Take out of the pair what each feature adds alone, and return that for each bin of the two features."""
    moved: list[Floats] = [np.zeros(size) for size in pair.effects.shape]
    by_axis = [(pair.effects, pair.n), (pair.effects.T, pair.n.T)]

    def move(axis: int, amounts: Floats) -> None:
        by_axis[axis][0][:] -= amounts[:, None]
        moved[axis] += amounts

    for _ in range(_CENTRING_PASSES):
        for axis, (effects, n) in enumerate(by_axis):
            # The added row gives an empty bin the plain mean of its effects.
            weights = n + 1 / n.shape[1]
            move(axis, np.average(effects, axis=1, weights=weights))

    # The model follows a sign for each value of the other feature. So the shape follows it too, if it is an average
    # over those values that has the same weights in each of its bins.
    for axis, feature in enumerate(features):
        if feature.sign:
            move(axis, by_axis[axis][0] @ pair.shares(1 - axis))
    return moved


def _average_sparse_bins(table: Table, axis: int, feature: BinnedFeature) -> None:
    """Give the bins with too few rows to learn from the mean effect of the others. New levels and gaps fall in them."""
    weights = table.shares(axis)
    weights[feature.sparse_bins] = 0
    effects = np.moveaxis(table.effects, axis, 0)
    effects[feature.sparse_bins] = weights @ effects / (weights.sum() or 1)


def _enforce_sign(shape: Floats, pairs: list[Floats], feature: BinnedFeature) -> None:
    """Correct the shape for rounding, so that the sign holds to the last digit, whatever the other features are.

    Each step of the shape must make up for the least favourable step of each of the feature's `pairs`.
    """
    ranges = slice(feature.range_count)
    least_steps = np.zeros(feature.range_count - 1)
    for pair in pairs:
        least_steps -= (feature.sign * np.diff(pair[feature.bin_in_pair[ranges]], axis=0)).min(axis=1)
    steps = np.maximum(feature.sign * np.diff(shape[ranges]), least_steps.clip(min=0))
    shape[ranges] = shape[0] + feature.sign * np.r_[0, np.cumsum(steps)]


def _without_idle_edges(table: Table) -> Table:
    """Merge neighbouring ranges that have the same effects."""
    for axis, binning in enumerate(table.binnings):
        if not binning.edges:
            continue
        steps = np.diff(np.moveaxis(table.effects, axis, 0), axis=0)[: len(binning.edges)]
        has_step = np.asarray(steps.reshape(len(steps), -1).any(axis=1))
        starts = np.r_[0, 1 + np.flatnonzero(has_step), len(binning.edges) + 1 : table.effects.shape[axis]]
        table.binnings[axis] = binning.model_copy(update={"edges": list(compress(binning.edges, has_step))})
        table.effects = np.asarray(table.effects.take(starts, axis))
        table.n = np.add.reduceat(table.n, starts, axis)
        table.defaults = np.add.reduceat(table.defaults, starts, axis)
    return table
