"""Bin the features of some training rows as the options say, and fit the log-odds of the bins."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from creditlake.methods.arrays import Floats, Integers, map_in_threads
from creditlake.methods.pd_models.scorecard.bin_log_odds import fit_bin_log_odds, unconstrained_signs
from creditlake.methods.pd_models.scorecard.options import RISKIEST, SEPARATE, ScorecardOptions, Value
from creditlake.methods.preprocessing.binning import BinLimits, Binning
from creditlake.methods.training_data import FitError, FitSettings, Target
from creditlake.methods.validation.cross_validation import Candidate, make_folds

NEARLY_ZERO = 1e-9
# Akaike's penalty of 1 would merge too much, because the joint fit smooths the steps between bins as well.
_BIN_PENALTY = 0.05
# With more levels than this, grouping by default rate fits so much noise that the points must allow for it.
_MANY_LEVELS = 6
_SMOOTH_SHARE = 0.4  # see `Feature.smoothed_woe`


@dataclass(frozen=True)
class Feature:
    binning: Binning
    table: list[dict[str, Any]]  # a row for each bin
    bin_of_row: Integers  # the bins on which the points are fitted
    is_out_of_fold: bool  # whether those differ from the bins in which the rows are scored
    keeps_sign: bool  # whether its points must follow its weights of evidence even if the signs are free

    @property
    def information_value(self) -> float:
        return float(sum(row["information_value"] for row in self.table))

    @cached_property
    def smoothed_woe(self) -> Floats:
        """The weights of evidence, moved part of the way to the values that a normally distributed risk would give.

        Optimal bins put their largest steps where chance made the data steep, so more even steps predict better. The
        bins keep their order and their ties, and a WoE of zero stays zero.
        """
        woe = np.array(self.binning.woe)
        occupied = [row for row in self.table if row["n"]]
        levels, level_of_bin = np.unique([row["woe"] for row in occupied], return_inverse=True)
        if len(levels) < 3:
            return woe
        n = np.bincount(level_of_bin, [row["n"] for row in occupied])
        normal_scores = ndtri((np.cumsum(n) - n / 2) / n.sum())
        line = np.polyval(np.polyfit(normal_scores, levels, deg=1, w=np.sqrt(n)), normal_scores)
        smoothed = levels + _SMOOTH_SHARE * (line - levels)
        return np.asarray(np.interp(woe, levels, smoothed) - np.interp(0, levels, smoothed))


@dataclass(frozen=True)
class Binner:
    options: ScorecardOptions  # matched to the rows
    fit_settings: FitSettings
    max_bins: int

    def features(self, rows: pl.DataFrame, target: Target) -> list[Feature]:
        return map_in_threads(lambda column: self._feature(column, target), rows, rows.height)

    def informative(self, features: list[Feature]) -> list[Feature]:
        minimum = self.options.min_information_value
        kept = [feature for feature in features if feature.information_value >= max(minimum, NEARLY_ZERO)]
        if not kept:
            raise FitError(f"no feature has an information value of at least {minimum}")
        return kept

    def _feature(self, column: pl.Series, target: Target) -> Feature:
        options = self.options
        name = column.name
        sign = self.fit_settings.signs.get(name, 0) if options.follow_signs else 0
        limits = BinLimits(
            min_share=options.min_bin_share,
            max_bins=self.max_bins,
            may_turn=options.allow_turn,
            bin_penalty=_BIN_PENALTY,
            keeps_rare_flags=True,
            max_levels=None,
        )
        groups = [list(map(str, group)) for group in options.groups.get(name, [])]
        binning = Binning.learn(column, target, limits, sign, options.special.get(name), options.cuts.get(name), groups)
        is_out_of_fold = not groups and sum(map(len, binning.groups)) > _MANY_LEVELS
        if is_out_of_fold:
            bin_of_row = self._out_of_fold_bins(binning, column, target, limits)
        else:
            bin_of_row = binning.compact_index(column)
        table = _with_missing_placed(binning, options.missing_choice(name))
        return Feature(binning, table, bin_of_row, is_out_of_fold, keeps_sign=bool(sign))

    def _out_of_fold_bins(self, binning: Binning, column: pl.Series, target: Target, limits: BinLimits) -> Integers:
        """Return the group that each row's level would be in if its borrower were new.

        A level is in a risky group partly because its own rows happened to default. Points that are fitted to these
        groups reward only the differences that hold for other borrowers too.
        """
        bins = binning.index(column)
        try:
            folds = make_folds(target, replace(self.fit_settings, max_rows=len(column)))
        except FitError:
            return bins
        group_woe = np.array(binning.woe[: binning.ordinary_count])
        for train, test in folds:
            of_fold = Binning.learn(column[train], target.take(train), limits)
            nearest_groups = [np.abs(group_woe - woe).argmin() for woe in of_fold.woe[: of_fold.ordinary_count]]
            other_and_missing = [len(group_woe), len(group_woe) + 1]
            bins[test] = np.array([*nearest_groups, *other_and_missing])[of_fold.index(column[test])]
        return bins


def _with_missing_placed(binning: Binning, choice: Value) -> list[dict[str, Any]]:
    """Pool the missing values with the bin that the user chose, if any, and return the table of the bins.

    Bins with the same weight of evidence get the same points, so the stored card needs no other record of the choice.
    """
    if choice == SEPARATE:
        return binning.table()
    if choice == RISKIEST:
        occupied = [row for row in binning.table()[: binning.ordinary_count] if row["n"]]
        if not occupied:
            return binning.table()
        position = min(occupied, key=lambda row: (row["woe"], -row["default_rate"]))["bin_number"] - 1
    else:
        position = binning.index(pl.Series([choice]))[0]
    binning.pool_missing_with(position)
    table = binning.table()
    table[-1]["bin"] += f" with {binning.labels[position]}"
    return table


def fit_effects(
    features: list[Feature], target: Target, penalty: Candidate, has_free_signs: bool
) -> tuple[float, list[Floats]]:
    """Return the intercept and, for each feature, the log-odds of its bins.

    With free signs, a feature may have its whole order of points reversed. Its points are still monotone in its WoE.
    """
    bins = [feature.bin_of_row for feature in features]
    is_classic = penalty["freedom"] == 0
    woes = [np.array(feature.binning.woe) if is_classic else feature.smoothed_woe for feature in features]
    if has_free_signs:
        signs = unconstrained_signs(bins, woes, target, penalty["ridge"])
        woes = [woe if f.keeps_sign else sign * woe for f, sign, woe in zip(features, signs, woes, strict=True)]
    return fit_bin_log_odds(bins, woes, target, penalty["ridge"], penalty["freedom"])
