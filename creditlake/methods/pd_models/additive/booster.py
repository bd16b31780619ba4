"""Boost trees in which each branch uses only the features of one term, and read the result as a table for each term."""

from collections.abc import Sequence
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.additive.bins import BinnedFeature
from creditlake.methods.pd_models.trees.lightgbm_support import REPRODUCIBLE_PARAMETERS, import_lightgbm
from creditlake.methods.training_data import Target

Term = tuple[int, ...]  # the positions of a shape's feature, or of a pair's two features

_MIN_ROWS_OUTSIDE_RANGES = 50
_PARAMETERS = {
    "objective": "binary",
    "extra_trees": True,  # Random thresholds give smooth shapes.
    # A split moves only a few levels of a category. Otherwise, a category of many levels would fit any noise.
    "max_cat_threshold": 4,
    "cat_l2": 20,
    "min_data_per_group": 10,
    "min_data_in_bin": 1,
    "feature_pre_filter": False,
    **REPRODUCIBLE_PARAMETERS,
}


class Effects(NamedTuple):
    """Log-odds, as a constant and a table for each term. A table has an axis for the bins of each of its features."""

    constant: float
    tables: dict[Term, Floats]

    def log_odds(self, features: list[BinnedFeature], rows: Integers) -> Floats:
        total = np.full(len(rows), self.constant)
        for term, table in self.tables.items():
            total += table[tuple(features[j].bin_of_row[rows] for j in term)]
        return total

    @staticmethod
    def mean(fits: Sequence["Effects"]) -> "Effects":
        """Return the mean of some fits of the same terms."""
        tables = {term: np.mean([fit.tables[term] for fit in fits], axis=0) for term in fits[0].tables}
        return Effects(float(np.mean([fit.constant for fit in fits])), tables)

    def scaled(self, factor: float) -> "Effects":
        return Effects(factor * self.constant, {term: factor * table for term, table in self.tables.items()})


class Sample(NamedTuple):
    """Some training rows, and the log-odds from which boosting starts."""

    rows: Integers
    log_odds: Floats


class TermBooster:
    """A LightGBM booster for some terms, which can be trained a few rounds at a time."""

    def __init__(
        self,
        features: list[BinnedFeature],
        terms: list[Term],
        target: Target,
        parameters: dict[str, Any],
        train: Sample,
        test: Sample | None = None,
    ) -> None:
        self.terms = terms
        self.thread = get_ident()
        self.codes = {j: _codes(features[j]) for j in sorted({j for term in terms for j in term})}
        owners = np.concatenate([np.full(codes.shape[1], j) for j, codes in self.codes.items()])
        self.columns = {j: np.flatnonzero(owners == j) for j in self.codes}
        signs = np.zeros(len(owners), int)
        signs[[columns[0] for columns in self.columns.values()]] = [features[j].sign for j in self.codes]
        parameters = _PARAMETERS | parameters
        parameters["interaction_constraints"] = [np.flatnonzero(np.isin(owners, term)).tolist() for term in terms]
        if signs.any():
            parameters["monotone_constraints"] = signs.tolist()
        lightgbm = import_lightgbm()

        def dataset(sample: Sample, reference: Any = None) -> Any:
            outcomes = target.take(sample.rows)
            return lightgbm.Dataset(
                np.hstack([codes[features[j].bin_of_row[sample.rows]] for j, codes in self.codes.items()]),
                label=outcomes.values,
                weight=outcomes.sample_weights,
                init_score=sample.log_odds,
                reference=reference,
                categorical_feature=[int(self.columns[j][0]) for j in self.codes if not features[j].range_count],
                params=parameters,
            )

        training_data = dataset(train)
        self.booster = lightgbm.Booster(parameters, training_data)
        self.trees_after = {0: 0}  # by round; a round in which no random split helps adds no tree
        if test is not None:
            self.booster.add_valid(dataset(test, training_data), "test")
            self.test_weight = target.weights[test.rows].sum()

    def train(self, rounds: int) -> None:
        """Add this many rounds."""
        if get_ident() != self.thread:
            # LightGBM keeps its verbosity by thread, and any call with parameters sets it. It would otherwise print.
            import_lightgbm().Dataset(np.zeros((1, 1)), params=REPRODUCIBLE_PARAMETERS).construct()
        for _ in range(rounds):
            self.booster.update()
        self.trees_after[max(self.trees_after) + rounds] = self.booster.num_trees()

    def fitted(self, rounds: int) -> Effects:
        """Train a new booster for this many rounds, and return its effects."""
        self.train(rounds)
        return self.effects(rounds)

    def test_loss(self) -> float:
        """Return minus the log-likelihood of the test rows."""
        return float(self.booster.eval_valid()[0][2] * self.test_weight)

    def effects(self, rounds: int) -> Effects:
        """Return what the booster added to the log-odds in this many rounds, at which a call of `train` had ended.

        The booster is a sum of functions of its terms. So a term's table can be read from the predictions for all
        combinations of its bins, while the other features stay in their first bins.
        """
        first_bins = np.concatenate([codes[0] for codes in self.codes.values()])
        tables = {}
        features_read: set[int] = set()
        for term in self.terms:
            shape = [len(self.codes[j]) for j in term]
            grid = np.tile(first_bins, (*shape, 1))
            for j, bins in zip(term, np.indices(shape), strict=True):
                grid[..., self.columns[j]] = self.codes[j][bins]
            table = self.booster.predict(
                grid.reshape(-1, len(first_bins)), num_iteration=self.trees_after[rounds], raw_score=True, num_threads=1
            ).reshape(shape)
            constant = float(table.flat[0])
            table = table - constant
            for axis, j in enumerate(term):
                if j in features_read:  # An earlier pair's table has what this feature adds alone.
                    table = table - table.take([0], axis=1 - axis)
            features_read.update(term)
            tables[term] = table
        return Effects(constant, tables)


def _codes(feature: BinnedFeature) -> Floats:
    """Return, for each bin, the values of the feature's columns in LightGBM's matrix.

    The first column has the bin's number. A numeric feature has a further column of 0 and 1 for its gaps and for each
    special value, so that their effects are free of the order of the ranges and of the expected sign.
    """
    bins = np.arange(len(feature.counts), dtype=np.float32)
    ranges = feature.range_count
    if not ranges:
        return bins[:, None]
    cumulative = np.cumsum(feature.counts[:ranges])
    median_range = np.searchsorted(cumulative, cumulative[-1] / 2)
    # At each split, LightGBM sends NaN to the side that fits best. For a few rows, that would follow their outcomes.
    outside_ranges = np.where(feature.counts >= _MIN_ROWS_OUTSIDE_RANGES, np.nan, median_range)
    flags = [bins == number for number in np.setdiff1d(bins[ranges:], feature.sparse_bins)]
    return np.column_stack([np.where(bins < ranges, bins, outside_ranges), *flags]).astype(np.float32)
