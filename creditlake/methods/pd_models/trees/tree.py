"""A classification tree with cost-complexity pruning. Cross-validation chooses how much to prune."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.base import CalibratedModel, ModelOptions, smoothed_log_odds
from creditlake.methods.pd_models.trees.tree_arrays import RawColumns, Tree, importance_table
from creditlake.methods.preprocessing.oversampling import without_copies
from creditlake.methods.training_data import Design, FitSettings, Target
from creditlake.methods.validation.cross_validation import Calibration, Candidate, Fold, tune

_GAINS_PER_LEAF = (8, 4, 16, 2, 32)  # Tuning tries these minimum gains in log-likelihood for each added leaf.
_MIN_LEAF_ROWS = 10
_INFINITE_THRESHOLD = 1e300  # A split with a higher threshold separates missing values from all known values.


class TreeOptions(ModelOptions):
    max_depth: int = Field(8, ge=1, le=20)
    min_leaf_share: Annotated[float, Field(gt=0, le=0.5)] = 0.005


class PrunedTree(CalibratedModel):
    Options: ClassVar = TreeOptions
    imputes: ClassVar[bool] = False

    columns: RawColumns
    tree: Tree

    @classmethod
    def fit(cls, design: Design, target: Target, options: TreeOptions, fit_settings: FitSettings) -> Self:
        from sklearn.tree import DecisionTreeClassifier

        columns = RawColumns.learn(design.rows)
        X = columns.matrix(design.rows)

        def grow(rows: Integers, gain_per_leaf: float) -> Any:
            weights = target.weights[rows]
            classifier = DecisionTreeClassifier(
                criterion="log_loss",
                max_depth=options.max_depth,
                min_samples_leaf=max(_MIN_LEAF_ROWS, round(options.min_leaf_share * len(rows))),
                ccp_alpha=gain_per_leaf / np.log(2) / weights.sum(),  # converts log-likelihood to bits per row
                random_state=fit_settings.seed,
            )
            return classifier.fit(X[rows], target.values[rows], sample_weight=weights)

        def predict(candidate: Candidate, folds: list[Fold]) -> list[Floats]:
            return [
                _log_odds_tree(grow(train, candidate["gain_per_leaf"]), target.default_rate).predict(X[test])
                for train, test in folds
            ]

        tuned = tune([{"gain_per_leaf": gain} for gain in _GAINS_PER_LEAF], predict, target, fit_settings)
        classifier = grow(np.arange(len(X)), tuned.choice["gain_per_leaf"])
        tree = _log_odds_tree(classifier, target.default_rate)
        rules = _rule_table(tree, columns, X, without_copies(target), tuned.calibration)
        importances = importance_table(columns.sum_by_feature(classifier.feature_importances_))
        return cls.from_tuning(
            tuned,
            estimator=f"{len(rules)} leaves",
            tables={"tree_rules": rules, "importances": importances},
            columns=columns,
            tree=tree,
        )

    def raw_score(self, design: Design) -> Floats:
        return self.tree.predict(self.columns.matrix(design.rows))


def _log_odds_tree(classifier: Any, portfolio_rate: float) -> Tree:
    """Return the classifier's tree with smoothed log-odds as its values, so that every leaf has some risk."""
    rows = classifier.tree_.weighted_n_node_samples
    default_rates = classifier.tree_.value[:, 0, 1]
    return Tree.from_sklearn(classifier.tree_, smoothed_log_odds(rows * default_rates, rows, portfolio_rate))


def _rule_table(
    tree: Tree, columns: RawColumns, X: Floats, target: Target, calibration: Calibration
) -> list[dict[str, Any]]:
    """Return a row for each leaf, with its rule in words, its training rows and its calibrated log-odds."""
    sources = columns.sources
    columns_with_missing_values = set(np.flatnonzero(np.isnan(X).any(axis=0)))

    def condition(node: int, goes_left: bool) -> str:
        feature, level = sources[tree.column[node]]
        threshold = tree.threshold[node]
        if level is not None:
            return f"{feature} is not {level}" if goes_left else f"{feature} is {level}"
        if threshold > _INFINITE_THRESHOLD:
            return f"{feature} is known" if goes_left else f"{feature} is missing"
        comparison = f"{feature} <= {threshold:.6g}" if goes_left else f"{feature} > {threshold:.6g}"
        if tree.column[node] in columns_with_missing_values and tree.gaps_go_left[node] == goes_left:
            return f"({comparison} or missing)"
        return comparison

    def leaves_below(node: int, conditions: list[str]) -> Iterator[tuple[int, list[str]]]:
        if tree.left[node] < 0:
            yield node, conditions
            return
        yield from leaves_below(tree.left[node], [*conditions, condition(node, goes_left=True)])
        yield from leaves_below(tree.right[node], [*conditions, condition(node, goes_left=False)])

    leaf_of_row = tree.leaves(X)
    node_count = len(tree.left)
    rows = np.bincount(leaf_of_row, weights=target.weights, minlength=node_count)
    defaults = np.bincount(leaf_of_row, weights=target.weights * target.values, minlength=node_count)
    log_odds = calibration(np.array(tree.value))
    return [
        {
            "rule": " and ".join(conditions) or "every row",
            "n": rows[leaf],
            "defaults": defaults[leaf],
            "log_odds": log_odds[leaf],
        }
        for leaf, conditions in leaves_below(node=0, conditions=[])
    ]
