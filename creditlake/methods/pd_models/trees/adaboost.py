"""AdaBoost: a weighted vote of small trees. Each tree gives more weight to the rows that earlier trees got wrong."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.base import CalibratedModel, ModelOptions
from creditlake.methods.pd_models.trees.tree_arrays import (
    Tree,
    column_share_per_split,
    importance_table,
    sum_by_feature,
)
from creditlake.methods.training_data import Design, FitError, FitSettings, Target
from creditlake.methods.validation.cross_validation import Candidate, Fold, tune

_DEPTHS = (1, 2)  # the depths that tuning tries
_MIN_LEAF_ROWS = 5


class AdaBoostOptions(ModelOptions):
    rounds: int = Field(100, ge=1, le=5000)
    depth: int | None = Field(None, ge=1, le=10)
    learning_rate: float = Field(0.5, gt=0, le=2)


class AdaBoost(CalibratedModel):
    Options: ClassVar = AdaBoostOptions

    trees: list[Tree]

    @classmethod
    def fit(cls, design: Design, target: Target, options: AdaBoostOptions, fit_settings: FitSettings) -> Self:
        from sklearn.ensemble import AdaBoostClassifier
        from sklearn.tree import DecisionTreeClassifier

        X = design.matrix
        # Give both classes the same total weight. Otherwise, with rare defaults, every tree would always vote "good".
        # The calibration restores the true default rate.
        balanced_weights = target.weights / np.where(target.values, target.default_rate, 1 - target.default_rate)

        def boost(rows: Integers, depth: int) -> Any:
            tree = DecisionTreeClassifier(
                max_depth=depth, min_samples_leaf=_MIN_LEAF_ROWS, max_features=column_share_per_split(X)
            )
            booster = AdaBoostClassifier(
                tree, n_estimators=options.rounds, learning_rate=options.learning_rate, random_state=fit_settings.seed
            )
            try:
                return booster.fit(X[rows], target.values[rows], sample_weight=balanced_weights[rows])
            except ValueError:
                raise FitError("no tree does better than chance") from None

        def predict(candidate: Candidate, folds: list[Fold]) -> list[Floats]:
            return [_total_vote(voting_trees(boost(train, candidate["depth"])), X[test]) for train, test in folds]

        depths = [options.depth] if options.depth else _DEPTHS
        tuned = tune([{"depth": depth} for depth in depths], predict, target, fit_settings)
        booster = boost(np.arange(len(X)), tuned.choice["depth"])
        importances = sum_by_feature(design.feature_of.values(), booster.feature_importances_)
        trees = voting_trees(booster)
        return cls.from_tuning(
            tuned, estimator=f"{len(trees)} trees", tables={"importances": importance_table(importances)}, trees=trees
        )

    def raw_score(self, design: Design) -> Floats:
        return _total_vote(self.trees, self.matrix(design))


def voting_trees(booster: Any) -> list[Tree]:
    """Return the trees of a fitted AdaBoostClassifier. A leaf's value is its vote times the weight of its tree."""
    trees = []
    # If boosting stopped early, there are more weights than trees.
    for estimator, weight in zip(booster.estimators_, booster.estimator_weights_, strict=False):
        majority_class = estimator.tree_.value[:, 0].argmax(axis=1)
        votes = 2.0 * majority_class - 1  # 1 for default, and -1 for good
        trees.append(Tree.from_sklearn(estimator.tree_, weight * votes))
    return trees


def _total_vote(trees: list[Tree], X: Floats) -> Floats:
    return np.sum([tree.predict(X) for tree in trees], axis=0)
