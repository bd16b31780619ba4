"""A points scorecard: monotone bins, their weights of evidence (WoE), and points fitted by logistic regression."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import polars as pl
from pydantic import Field

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.base import (
    MIN_ROWS_PER_CLASS,
    Array,
    Model,
    ModelOptions,
    Tables,
    require_both_classes,
)
from creditlake.methods.pd_models.scorecard_points import fit_bin_log_odds
from creditlake.methods.preprocessing.binning import BinLimits, Binning
from creditlake.methods.training_data import Design, FitError, FitSettings, Target
from creditlake.methods.validation.cross_validation import Candidate, Fold, make_folds, tune

# The penalties that tuning tries; see `fit_bin_log_odds`. The first is used if there are too few rows to tune.
_CANDIDATES: list[Candidate] = [
    {"ridge": 15, "freedom": 0.02},
    {"ridge": 40, "freedom": 0},
    {"ridge": 5, "freedom": 0},
    {"ridge": 15, "freedom": 0.1},
    {"ridge": 5, "freedom": 0.3},
    {"ridge": 5, "freedom": 1},
]
_MAX_BINS = 10
_NEARLY_ZERO = 1e-9

# A sample is large if it has at least this many defaults, and at least this many good rows.
_LARGE_SAMPLE_ROWS_PER_CLASS = 10_000
_LARGE_SAMPLE_PENALTY: Candidate = {"ridge": 5, "freedom": 0.1}
_LARGE_SAMPLE_MAX_BINS = 20


class ScorecardOptions(ModelOptions):
    min_bin_share: Annotated[float, Field(gt=0, le=0.5)] = 0.02
    max_bins: int | None = Field(None, ge=2, le=50)
    min_information_value: float = Field(0.002, ge=0)
    ridge: float | None = Field(None, gt=0)
    freedom: float | None = Field(None, ge=0)
    allow_turn: bool = False
    follow_signs: bool = False
    special: dict[str, list[float]] = {}
    cuts: dict[str, list[float]] = {}

    def columns(self) -> list[str]:
        return [*self.special, *self.cuts]


class ScorecardModel(Model):
    """A row's log-odds are the intercept plus one effect for each feature. A safer bin never has a larger effect.

    Users' pickles of `creditlake.Scorecard` contain this class, so its fields must keep their names.
    """

    Options: ClassVar = ScorecardOptions
    imputes: ClassVar[bool] = False

    intercept: float
    binnings: list[Binning]
    effects: list[Array]  # for each binning, the log-odds that each of its bins adds
    bins: list[dict[str, Any]] = Field([], exclude=True)  # a row for each bin, with its training counts

    @classmethod
    def fit(
        cls,
        design: Design,
        target: Target,
        options: ScorecardOptions,
        fit_settings: FitSettings,
        min_rows_per_class: int = MIN_ROWS_PER_CLASS,
    ) -> Self:
        require_both_classes(target, min_rows_per_class)
        for column in design.rows:
            if column.name in options.columns() and not column.dtype.is_numeric():
                raise FitError(f"'{column.name}' is a category, and cannot have cuts or special values")
        penalty, tuning_tables = _choose_penalty(design, target, options, fit_settings)
        binned = _bin_features(design, target, options, fit_settings)
        intercept, effects = _fit_effects(binned.informative, design, target, penalty)

        used_binnings = []
        used_effects = []
        bins = []
        for binning, effect in zip(binned.informative, effects, strict=True):
            if np.ptp(effect) > _NEARLY_ZERO:  # A feature whose bins all have the same effect is left out.
                used_binnings.append(binning)
                used_effects.append(effect)
                bins += [{**row, "log_odds": effect[row["bin_number"] - 1]} for row in binned.tables[binning.feature]]
        return cls(
            estimator=f"penalised likelihood on bins (ridge {penalty['ridge']:g}, freedom {penalty['freedom']:g})",
            intercept=intercept,
            binnings=used_binnings,
            effects=used_effects,
            bins=bins,
            tables={**tuning_tables, "information_values": _information_value_rows(binned, used_binnings)},
        )

    def log_odds(self, design: Design) -> Floats:
        return np.sum([np.full(design.rows.height, self.intercept), *self.contributions(design).values()], axis=0)

    def contributions(self, design: Design) -> dict[str, Floats]:
        return {
            binning.feature: effect[binning.index(design.rows[binning.feature])]
            for binning, effect in zip(self.binnings, self.effects, strict=True)
        }

    def card(self, score: float, odds: float, doubling: float) -> list[dict[str, Any]]:
        """Return the scorecard as a table: the base points, which every row gets, and then the points of each bin.

        Good-to-bad odds of `odds` get `score` points. `doubling` is the number of points to double the odds (PDO).
        A model that was loaded from JSON has no `bins`, so call this on the model that `fit` returned.
        """
        points_per_log_odds = doubling / np.log(2)
        base_log_odds = self.intercept + self.shift
        base_row = {
            "feature": "(base)",
            "bin_number": 1,
            "bin": "every row",
            "kind": "base",
            "log_odds": base_log_odds,
            "points": score - points_per_log_odds * (np.log(odds) + base_log_odds),
        }
        # Subtracting from 0.0 gives a neutral bin 0.0 points rather than -0.0.
        bin_rows = [{**row, "points": 0.0 - points_per_log_odds * row["log_odds"]} for row in self.bins]
        return [base_row, *bin_rows]


class _BinnedFeatures(NamedTuple):
    informative: list[Binning]  # of the features whose information value is high enough
    tables: dict[str, list[dict[str, Any]]]  # the bins of every feature
    information_values: dict[str, float]  # of every feature


def _bin_features(
    design: Design, target: Target, options: ScorecardOptions, fit_settings: FitSettings
) -> _BinnedFeatures:
    default_max_bins = _LARGE_SAMPLE_MAX_BINS if _is_large_sample(target) else _MAX_BINS
    limits = BinLimits(options.min_bin_share, options.max_bins or default_max_bins, options.allow_turn)
    signs = fit_settings.signs if options.follow_signs else {}

    def learn(column: pl.Series) -> Binning:
        return Binning.learn(
            column,
            target,
            limits,
            sign=signs.get(column.name, 0),
            special=options.special.get(column.name),
            cuts=options.cuts.get(column.name),
        )

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        binnings = list(pool.map(learn, design.rows))
    tables = {binning.feature: binning.table() for binning in binnings}
    information_values = {feature: sum(row["information_value"] for row in rows) for feature, rows in tables.items()}
    minimum = max(options.min_information_value, _NEARLY_ZERO)
    informative = [binning for binning in binnings if information_values[binning.feature] >= minimum]
    if not informative:
        raise FitError(f"no feature has an information value of at least {options.min_information_value}")
    return _BinnedFeatures(informative, tables, information_values)


def _information_value_rows(binned: _BinnedFeatures, used_binnings: list[Binning]) -> list[dict[str, Any]]:
    """Return each feature's information value, with the reason if the feature is not on the card."""
    used_features = {binning.feature for binning in used_binnings}
    informative_features = {binning.feature for binning in binned.informative}
    rows = []
    for feature, information_value in binned.information_values.items():
        if feature in used_features:
            reason = None
        elif feature in informative_features:
            reason = "adds nothing to the others"
        else:
            reason = "too little information"
        rows.append({"feature": feature, "information_value": information_value, "reason": reason})
    return rows


def _rarer_class_rows(target: Target) -> int:
    defaults = round(float(target.weights @ target.values))
    return min(defaults, round(target.weights.sum()) - defaults)


def _is_large_sample(target: Target) -> bool:
    return _rarer_class_rows(target) >= _LARGE_SAMPLE_ROWS_PER_CLASS


def _bin_indices(binnings: list[Binning], design: Design) -> list[Integers]:
    """Return, for each binning, the index of each row's bin."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda binning: binning.compact_index(design.rows[binning.feature]), binnings))


def _fit_effects(
    binnings: list[Binning], design: Design, target: Target, penalty: Candidate
) -> tuple[float, list[Floats]]:
    """Return the intercept and, for each binning, the log-odds of its bins."""
    woes = [np.array(binning.woe) for binning in binnings]
    return fit_bin_log_odds(_bin_indices(binnings, design), woes, target, penalty["ridge"], penalty["freedom"])


def _choose_penalty(
    design: Design, target: Target, options: ScorecardOptions, fit_settings: FitSettings
) -> tuple[Candidate, Tables]:
    """Return `ridge` and `freedom`, and the `tuning` table if cross-validation chose them."""
    fixed_by_user = options.model_dump(include={"ridge", "freedom"}, exclude_none=True)
    if _is_large_sample(target):
        # With so many rows the penalty hardly matters, and tuning on a smaller sample would mislead.
        return _LARGE_SAMPLE_PENALTY | fixed_by_user, {}
    candidates: list[Candidate] = []
    for standard_candidate in _CANDIDATES:
        candidate = standard_candidate | fixed_by_user
        if candidate not in candidates:
            candidates.append(candidate)
    if len(candidates) == 1 or _rarer_class_rows(target) < MIN_ROWS_PER_CLASS:
        return candidates[0], {}
    try:
        # Each fold has its own bins. Bins that were learnt on the held-out rows would favour the weakest penalty.
        binnings_by_fold = [
            _bin_features(design.take(train), target.take(train), options, fit_settings).informative
            for train, _ in make_folds(target, fit_settings)
        ]
    except FitError:
        return candidates[0], {}

    def predict(penalty: Candidate, folds: list[Fold]) -> list[Floats]:
        scores = []
        for binnings, (train, test) in zip(binnings_by_fold, folds, strict=True):
            intercept, effects = _fit_effects(binnings, design.take(train), target.take(train), penalty)
            test_bins = _bin_indices(binnings, design.take(test))
            contributions = [effect[bins] for effect, bins in zip(effects, test_bins, strict=True)]
            scores.append(intercept + np.sum(contributions, axis=0))
        return scores

    tuned = tune(candidates, predict, target, fit_settings)
    return tuned.choice, {"tuning": tuned.table}
