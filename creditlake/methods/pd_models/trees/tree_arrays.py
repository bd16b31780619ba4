"""What the tree models share: a tree stored as plain arrays, its input columns, and feature importances."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from pydantic import BaseModel

from creditlake.methods.arrays import Floats, Integers, as_floats
from creditlake.methods.preprocessing.column_transforms import CategoricalFeature

_MAX_FLOAT32 = 1e38  # roughly; scikit-learn's trees convert their input to 32 bits
# With at least this many columns, each split of a boosted tree considers only a random share of them.
_MIN_COLUMNS_FOR_SAMPLING = 10
_COLUMN_SHARE = 0.3


class Tree(BaseModel):
    """A decision tree. Each list has one entry for each node, and node 0 is the root."""

    left: list[int]  # the child for values up to the threshold; negative for a leaf
    right: list[int]
    column: list[int]
    threshold: list[float]
    gaps_go_left: list[bool]  # whether a missing value goes to the left child
    value: list[float]

    @classmethod
    def from_sklearn(cls, sklearn_tree: Any, value: Floats) -> Self:
        """Copy the `tree_` of a scikit-learn estimator. `value` has the prediction for each node."""
        # A split of missing from known values has an infinite threshold, which JSON cannot store.
        finite_thresholds = np.minimum(sklearn_tree.threshold, np.finfo(float).max)
        return cls(
            left=sklearn_tree.children_left.tolist(),
            right=sklearn_tree.children_right.tolist(),
            column=sklearn_tree.feature.tolist(),
            threshold=finite_thresholds.tolist(),
            gaps_go_left=sklearn_tree.missing_go_to_left.astype(bool).tolist(),
            value=value.tolist(),
        )

    def leaves(self, X: Floats) -> Integers:
        """Return the node at which each row ends."""
        left = np.array(self.left)
        right = np.array(self.right)
        column = np.array(self.column)
        threshold = np.array(self.threshold)
        gaps_go_left = np.array(self.gaps_go_left)
        node_of_row = np.zeros(len(X), dtype=np.int64)
        while True:
            unfinished_rows = np.flatnonzero(left[node_of_row] >= 0)
            if not len(unfinished_rows):
                return node_of_row
            nodes = node_of_row[unfinished_rows]
            x = X[unfinished_rows, column[nodes]].astype(np.float32)  # The tree was grown on 32-bit values.
            goes_left = np.where(np.isnan(x), gaps_go_left[nodes], x <= threshold[nodes])
            node_of_row[unfinished_rows] = np.where(goes_left, left[nodes], right[nodes])

    def predict(self, X: Floats) -> Floats:
        return np.array(self.value)[self.leaves(X)]


class ColumnSource(NamedTuple):
    feature: str
    level: str | None  # the level for which the column is a dummy, or None for a numeric feature


class RawColumns(BaseModel):
    """Codes features for a tree. Numbers keep their units and missing values, and every level gets a dummy."""

    numbers: list[str]
    categories: list[CategoricalFeature]

    @classmethod
    def learn(cls, rows: pl.DataFrame) -> Self:
        numbers = [column.name for column in rows if column.dtype.is_numeric()]
        return cls(numbers=numbers, categories=[CategoricalFeature.learn(column) for column in rows.drop(numbers)])

    @property
    def sources(self) -> list[ColumnSource]:
        """The feature and the level of each column of the matrix."""
        sources = [ColumnSource(feature, level=None) for feature in self.numbers]
        for category in self.categories:
            sources += [ColumnSource(category.name, level) for level in category.levels]
        return sources

    def matrix(self, rows: pl.DataFrame) -> Floats:
        columns = [as_floats(rows[name]).clip(-_MAX_FLOAT32, _MAX_FLOAT32) for name in self.numbers]
        for category in self.categories:
            dummies = list(category.dummies(rows[category.name]).values())
            reference_dummy = np.ones(rows.height) - np.sum(dummies, axis=0)
            columns += [reference_dummy, *dummies]
        return np.column_stack(columns)

    def sum_by_feature(self, values: Floats) -> dict[str, Any]:
        """Add up `values` by feature. Its last axis has one entry for each column of the matrix."""
        return sum_by_feature((source.feature for source in self.sources), values)


def sum_by_feature(feature_of_column: Iterable[str], values: Floats) -> dict[str, Any]:
    """Add up the entries along the last axis of `values` that belong to the same feature."""
    totals: dict[str, Any] = {}
    for j, feature in enumerate(feature_of_column):
        totals[feature] = totals.get(feature, 0) + values[..., j]
    return totals


def column_share_per_split(X: Floats) -> float:
    """Return the share of the columns that each split of a boosted tree considers."""
    return _COLUMN_SHARE if X.shape[1] >= _MIN_COLUMNS_FOR_SAMPLING else 1.0


def importance_table(importances: dict[str, float]) -> list[dict[str, Any]]:
    """Return a row for each feature that the model uses, with its share of the total importance."""
    total = sum(importances.values())
    return [{"feature": name, "importance": value / total} for name, value in importances.items() if value > 0]
