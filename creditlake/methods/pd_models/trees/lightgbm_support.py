"""Helpers for LightGBM: settings that give the same trees on every machine, scores, and contributions by column."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.training_data import FitError

REPRODUCIBLE_PARAMETERS = {
    "deterministic": True,
    "force_col_wise": True,
    # LightGBM's own threads stall when another process uses a core. Several boosters run in parallel instead.
    "num_threads": 1,
    "verbosity": -1,
}
_BATCH_ROWS = 5000
# Making these takes far longer than scoring one row, so they are kept for as long as their booster is.
_LEAF_TABLES: WeakKeyDictionary[Any, tuple[Floats, Integers]] = WeakKeyDictionary()


def import_lightgbm() -> Any:
    """Return the lightgbm module, or raise a FitError if a system library that it needs is missing."""
    try:
        import lightgbm
    except OSError as error:
        raise FitError(f"LightGBM cannot be loaded ({error}); install the system's OpenMP library") from None
    return lightgbm


def load_boosters(model_texts: list[str]) -> list[Any]:
    """Return the boosters that are stored in LightGBM's text format."""
    return [import_lightgbm().Booster(model_str=text) for text in model_texts]


def total_gain(boosters: list[Any]) -> Floats:
    """Return, for each column, how much its splits reduce the training loss in all the boosters together."""
    return np.sum([booster.feature_importance("gain") for booster in boosters], axis=0)


def mean_score(boosters: list[Any], X: Floats) -> Floats:
    """Return the mean raw score of the boosters for each row."""
    return np.mean([booster.predict(X, raw_score=True, num_threads=1) for booster in boosters], axis=0)


def mean_contributions(boosters: list[Any], X: Floats) -> Floats:
    """Return what each column adds to each row's `mean_score`, by Saabas's method.

    Each split on a row's path through a tree changes the expected score. The change is attributed to the column of
    that split.
    """
    from scipy.sparse import csr_array

    contributions = np.zeros(X.shape)
    for booster in boosters:
        by_leaf, first_leaf_of_tree = _leaf_tables(booster)
        for rows in np.array_split(np.arange(len(X)), 1 + len(X) // _BATCH_ROWS):
            leaves = booster.predict(X[rows], pred_leaf=True, num_threads=1).reshape(len(rows), -1) + first_leaf_of_tree
            # This sparse matrix has a 1 for each row and each leaf that the row reaches, one in every tree.
            row_starts = np.arange(len(rows) + 1) * len(first_leaf_of_tree)
            reached = csr_array((np.ones(leaves.size), leaves.ravel(), row_starts), shape=(len(rows), len(by_leaf)))
            contributions[rows] += reached @ by_leaf
    return contributions / len(boosters)


def _leaf_tables(booster: Any) -> tuple[Floats, Integers]:
    """Return the contributions of every leaf of every tree, and the position of each tree's first leaf."""
    if booster not in _LEAF_TABLES:
        by_tree = [_leaf_contributions(tree, booster.num_feature()) for tree in booster.dump_model()["tree_info"]]
        _LEAF_TABLES[booster] = np.vstack(by_tree), np.cumsum([0, *map(len, by_tree[:-1])])
    return _LEAF_TABLES[booster]


def _leaf_contributions(tree: dict[str, Any], column_count: int) -> Floats:
    """Return, for each leaf and column, the sum of the changes in the expected score along the path to that leaf."""
    contributions = np.zeros((tree["num_leaves"], column_count))
    pending = [(tree["tree_structure"], np.zeros(column_count))]
    while pending:
        node, path_totals = pending.pop()
        if "leaf_value" in node:
            contributions[node.get("leaf_index", 0)] = path_totals  # A tree with a single leaf has no leaf_index.
            continue
        for child in (node["left_child"], node["right_child"]):
            child_totals = path_totals.copy()
            child_totals[node["split_feature"]] += _expected_score(child) - _expected_score(node)
            pending.append((child, child_totals))
    return contributions


def _expected_score(node: dict[str, Any]) -> float:
    return node["leaf_value"] if "leaf_value" in node else node["internal_value"]
