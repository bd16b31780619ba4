"""Find columns that give the outcome away only together, such as the principal and the principal that was repaid."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
import polars.selectors as cs
from lightgbm import Dataset, train
from sklearn.linear_model import LogisticRegression

from creditlake.starter.survey.leaks import own_auc, two_sided_auc

# Honest models reach an AUC of about 0.96 on the easiest public data sets, with all their columns.
_LEAK_AUC = 0.98
_MIN_ROWS_PER_CLASS = 20
_ROWS_PER_CLASS = 2000
_ROWS_PER_CLASS_FOR_PAIRS = 100  # Every pair is first tried on this many rows.
MAX_COLUMNS = 300
_MAX_COMBINATION = 6
_SIMILAR_AUC = 0.05

# Fits a model to the values and outcomes, and returns its scoring function and the importance of each column.
Learner = Callable[[np.ndarray, np.ndarray], tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]]


class Combination(NamedTuple):
    columns: list[str]
    auc: float
    suspects: list[str]  # the columns that the outcome seems to have changed; empty if no few columns explain the AUC


@dataclass(frozen=True)
class _Sample:
    frame: pl.DataFrame
    default: np.ndarray
    halves: np.ndarray

    def matrix(self, columns: list[str]) -> np.ndarray:
        return self.frame.select(columns).to_numpy()


def leaking_combinations(features: pl.DataFrame, default: pl.Series, halves: pl.Series) -> list[Combination]:
    """Return the combinations that predict the outcome almost perfectly, until the other columns no longer do.

    Every outcome must be known. `halves` splits the borrowers into two groups, for cross-validation.
    """
    fewest_rows = min(int(((default == value) & (halves == half)).sum()) for value in (0, 1) for half in (0, 1))
    if features.width < 2 or 2 * fewest_rows < _MIN_ROWS_PER_CLASS:
        return []
    rows = _first_of_each_class(default.to_numpy(), _ROWS_PER_CLASS)
    features = features[rows].select(features.columns[:MAX_COLUMNS])
    amounts = features.select(cs.numeric()).columns
    coded = features.with_columns(cs.string().rank("dense")).cast(pl.Float64)
    sample = _Sample(coded, default.to_numpy()[rows], halves.to_numpy()[rows])

    found: list[Combination] = []
    pairs = _leaking_pairs(sample, amounts)
    columns = features.columns
    while len(columns) > 1:
        combination = (
            next((pair for pair in pairs if set(pair[0]) <= set(columns)), None)
            or _smallest_set(sample, [name for name in columns if name in amounts], _fit_linear)
            or _smallest_set(sample, columns, _fit_trees)
        )
        if combination is None:
            break
        members, auc = combination
        if len(members) > _MAX_COMBINATION:
            return [*found, Combination(members[:_MAX_COMBINATION], auc, suspects=[])]
        # The outcome changes what was recorded after it, so that column alone already predicts a little.
        alone = {name: own_auc(features[name], pl.Series(sample.default), pl.Series(sample.halves)) for name in members}
        suspects = [name for name in members if alone[name] > max(alone.values()) - _SIMILAR_AUC]
        found.append(Combination(members, auc, suspects))
        columns = [name for name in columns if name not in suspects]
    return found


def _first_of_each_class(default: np.ndarray, most: int) -> np.ndarray:
    shuffled = np.random.default_rng(0).permutation(len(default))
    return np.concatenate([shuffled[default[shuffled] == value][:most] for value in (0, 1)])


def _leaking_pairs(sample: _Sample, amounts: list[str]) -> list[tuple[list[str], float]]:
    """Return the pairs whose difference or ratio predicts the outcome, the strongest first."""
    if len(amounts) < 2:
        return []
    values = sample.matrix(amounts)
    few = _first_of_each_class(sample.default, _ROWS_PER_CLASS_FOR_PAIRS)
    pairs = []
    for i in range(len(amounts) - 1):
        screened = _pair_aucs(values[few, i], values[few, i + 1 :], sample.default[few])
        for j in np.flatnonzero(screened >= _LEAK_AUC - _SIMILAR_AUC) + i + 1:
            [auc] = _pair_aucs(values[:, i], values[:, [j]], sample.default)
            if auc >= _LEAK_AUC:
                pairs.append(([amounts[i], amounts[j]], float(auc)))
    return sorted(pairs, key=lambda pair: -pair[1])


def _pair_aucs(column: np.ndarray, others: np.ndarray, default: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        difference = others - column[:, None]
        # This ranks rows as the ratio does, but is defined if one of the two is zero.
        relative = difference / (np.abs(others) + np.abs(column[:, None]))
    return np.maximum(*(two_sided_auc(np.nan_to_num(values), default) for values in (difference, relative)))


def _smallest_set(sample: _Sample, columns: list[str], learner: Learner) -> tuple[list[str], float] | None:
    """If these columns predict the outcome, return the fewest of them that still do, the most important first."""
    if len(columns) < 2:
        return None
    auc, importance = _cross_validate(sample, columns, learner)
    if auc < _LEAK_AUC - _SIMILAR_AUC:  # Columns of noise cost some AUC, so a near miss is tried without them.
        return None
    ranked = [columns[j] for j in np.argsort(-importance, kind="stable")]
    kept = ranked[: 2 * _MAX_COMBINATION]
    kept_auc, _ = _cross_validate(sample, kept, learner)
    if kept_auc < _LEAK_AUC:
        return (ranked, auc) if auc >= _LEAK_AUC else None
    for name in reversed(list(kept)):
        fewer = [other for other in kept if other != name]
        if fewer and (fewer_auc := _cross_validate(sample, fewer, learner)[0]) >= _LEAK_AUC:
            kept, kept_auc = fewer, fewer_auc
    return kept, kept_auc


def _cross_validate(sample: _Sample, columns: list[str], learner: Learner) -> tuple[float, np.ndarray]:
    values = sample.matrix(columns)
    aucs = []
    importance = np.zeros(len(columns))
    for half in (0, 1):
        is_test = sample.halves == half
        predict, weights = learner(values[~is_test], sample.default[~is_test])
        aucs.append(two_sided_auc(predict(values[is_test]), sample.default[is_test]))
        importance += weights
    return float(np.mean(aucs)), importance


def _fit_linear(values: np.ndarray, default: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """An almost unpenalised logit finds accounting identities, which trees can only approximate."""
    with warnings.catch_warnings(action="ignore"):  # A leak separates the classes, so the fit need not converge.
        centre = np.nan_to_num(np.nanmedian(values, axis=0))
        scale = np.nan_to_num(np.nanstd(values, axis=0)) + 1e-12

        def standardised(rows: np.ndarray) -> np.ndarray:
            return np.nan_to_num((rows - centre) / scale)

        model = LogisticRegression(C=1e4, solver="newton-cholesky", max_iter=25).fit(standardised(values), default)
    return lambda rows: model.decision_function(standardised(rows)), np.abs(model.coef_[0])


def _fit_trees(values: np.ndarray, default: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    settings = {"objective": "binary", "learning_rate": 0.3, "num_leaves": 8, "min_data_in_leaf": 5}
    booster = train(
        settings | {"max_bin": 63, "num_threads": 1, "deterministic": True, "verbose": -1},
        Dataset(values, default),
        num_boost_round=30,
    )
    return lambda rows: np.asarray(booster.predict(rows, num_threads=1)), booster.feature_importance("gain")
