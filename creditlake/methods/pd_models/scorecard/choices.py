"""Choose the penalty, and measure what the sign constraint costs, on training rows only."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.base import MIN_ROWS_PER_CLASS, Tables
from creditlake.methods.pd_models.scorecard.features import Binner, Feature, fit_effects
from creditlake.methods.training_data import FitError, Target
from creditlake.methods.validation.cross_validation import Candidate, make_folds, tune

# The penalties that tuning tries; see `fit_bin_log_odds`. The first is used if there are too few rows to tune.
_CANDIDATES: list[Candidate] = [
    {"ridge": 15, "freedom": 0.05},
    {"ridge": 40, "freedom": 0.02},
    {"ridge": 5, "freedom": 0.3},
    {"ridge": 5, "freedom": 1},
]
# Tuning judges a card after calibration, but the card is used without it. So a weak penalty can win by chance although
# its log-odds are far too steep. The strongest penalty replaces a winner whose calibration slope is below this.
_LEAST_CALIBRATION_SLOPE = 0.6
# A sample is large if it has at least this many defaults, and at least this many good rows.
_LARGE_SAMPLE_ROWS_PER_CLASS = 10_000
_LARGE_SAMPLE_PENALTY: Candidate = {"ridge": 5, "freedom": 0.1}


class Choices(NamedTuple):
    penalty: Candidate
    tables: Tables
    statistics: dict[str, float]


class _Fold(NamedTuple):
    features: list[Feature]
    target: Target
    test_bins: list[Integers]  # for each feature
    test_target: Target

    def test_log_odds(self, penalty: Candidate, has_free_signs: bool) -> Floats:
        intercept, effects = fit_effects(self.features, self.target, penalty, has_free_signs)
        return intercept + np.sum([effect[bins] for effect, bins in zip(effects, self.test_bins, strict=True)], axis=0)


class _HeldOut:
    """Cards that are fitted on one part of the training rows, and judged on another part."""

    def __init__(self, folds: list[_Fold]) -> None:
        self.folds = folds
        self._known: dict[tuple[float, float, bool], list[Floats]] = {}

    def log_odds(self, penalty: Candidate, has_free_signs: bool) -> list[Floats]:
        key = (penalty["ridge"], penalty["freedom"], has_free_signs)
        if key not in self._known:
            self._known[key] = [fold.test_log_odds(penalty, has_free_signs) for fold in self.folds]
        return self._known[key]

    def aucs(self, penalty: Candidate, has_free_signs: bool) -> Floats:
        scores = self.log_odds(penalty, has_free_signs)
        return np.array([_auc(score, fold.test_target) for score, fold in zip(scores, self.folds, strict=True)])


def is_large_sample(target: Target) -> bool:
    return _rarer_class_rows(target) >= _LARGE_SAMPLE_ROWS_PER_CLASS


def choose(rows: pl.DataFrame, target: Target, binner: Binner, features: list[Feature]) -> Choices:
    """`features` are the informative ones, binned on all the rows."""
    options = binner.options
    has_free_signs = options.signs == "free"
    fixed_by_user = options.model_dump(include={"ridge", "freedom"}, exclude_none=True)
    candidates: list[Candidate] = []
    # With very many rows the penalty hardly matters, and tuning on a smaller sample would mislead.
    for candidate in [_LARGE_SAMPLE_PENALTY] if is_large_sample(target) else _CANDIDATES:
        if candidate | fixed_by_user not in candidates:
            candidates.append(candidate | fixed_by_user)
    penalty = candidates[0]
    try:
        held_out = _halves(features, target) if is_large_sample(target) else _cross_validation(rows, target, binner)
    except FitError:
        return Choices(penalty, {}, {})

    tables = {}
    statistics = {}
    if len(candidates) > 1:
        tuned = tune(candidates, lambda tried, _: held_out.log_odds(tried, has_free_signs), target, binner.fit_settings)
        penalty = tuned.choice
        if tuned.calibration.slope < _LEAST_CALIBRATION_SLOPE:
            tried = candidates[: len(tuned.table)]
            penalty = max(tried, key=lambda candidate: (candidate["ridge"], -candidate["freedom"]))
        rows_and_candidates = zip(tuned.table, candidates, strict=False)
        tables["tuning"] = [row | {"chosen": candidate is penalty} for row, candidate in rows_and_candidates]
    if not has_free_signs:
        costs = held_out.aucs(penalty, has_free_signs=True) - held_out.aucs(penalty, has_free_signs=False)
        statistics["auc_cost_of_signs"] = float(costs.mean())
    return Choices(penalty, tables, statistics)


def _cross_validation(rows: pl.DataFrame, target: Target, binner: Binner) -> _HeldOut:
    """Each fold has its own bins. Bins that were learnt on the held-out rows would favour the weakest penalty."""
    if _rarer_class_rows(target) < MIN_ROWS_PER_CLASS:
        raise FitError("too few rows for cross-validation")
    folds = []
    for train, test in make_folds(target, binner.fit_settings):
        features = binner.informative(binner.features(rows[train], target.take(train)))
        test_bins = [feature.binning.compact_index(rows[feature.binning.feature][test]) for feature in features]
        folds.append(_Fold(features, target.take(train), test_bins, target.take(test)))
    return _HeldOut(folds)


def _halves(features: list[Feature], target: Target) -> _HeldOut:
    """Return one fold of a large sample: evenly spaced rows of each class, of which every second one is held out.

    It keeps the bins of the whole sample, which fit very little noise.
    """
    by_class = []
    for label in (0, 1):
        rows = np.flatnonzero(target.values == label)
        cumulative = np.cumsum(target.weights[rows])  # A row is taken as often as its weight says.
        marks = (np.arange(_LARGE_SAMPLE_ROWS_PER_CLASS) + 0.5) * cumulative[-1] / _LARGE_SAMPLE_ROWS_PER_CLASS
        by_class.append(rows[np.searchsorted(cumulative, marks)])
    sample = np.concatenate(by_class)
    train, test = sample[::2], sample[1::2]
    unweighted = replace(target, sample_weights=None)
    on_train = [replace(feature, bin_of_row=feature.bin_of_row[train]) for feature in features]
    test_bins = [feature.bin_of_row[test] for feature in features]
    return _HeldOut([_Fold(on_train, unweighted.take(train), test_bins, unweighted.take(test))])


def _rarer_class_rows(target: Target) -> int:
    """The weighted number of rows in the rarer class."""
    defaults = round(float(target.weights @ target.values))
    return min(defaults, round(target.weights.sum()) - defaults)


def _auc(score: Floats, target: Target) -> float:
    """The weighted AUC. It is one half if the rows have only one class."""
    _, rank = np.unique(score, return_inverse=True)
    defaults = np.bincount(rank, target.weights * target.values)
    goods = np.bincount(rank, target.weights * (1 - target.values))
    pairs = defaults.sum() * goods.sum()
    return float(defaults @ (np.cumsum(goods) - goods / 2) / pairs) if pairs else 0.5
