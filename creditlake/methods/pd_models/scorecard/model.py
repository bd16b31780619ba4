"""A points scorecard: bins, their weights of evidence (WoE), and points fitted by logistic regression."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from creditlake.errors import listing
from creditlake.methods.arrays import Floats
from creditlake.methods.pd_models.base import MIN_ROWS_PER_CLASS, Array, Model, require_both_classes
from creditlake.methods.pd_models.scorecard.choices import choose, is_large_sample
from creditlake.methods.pd_models.scorecard.features import NEARLY_ZERO, Binner, Feature, fit_effects
from creditlake.methods.pd_models.scorecard.options import ScorecardOptions
from creditlake.methods.pd_models.scorecard.points import (
    PointsScale,
    doubling_for_width,
    exactly_addable,
    rounded_effects,
)
from creditlake.methods.preprocessing.binning import Binning
from creditlake.methods.regression.logit import shift_to
from creditlake.methods.training_data import Design, FitError, FitSettings, Target

_MAX_BINS = 10
_LARGE_SAMPLE_MAX_BINS = 20
_MAX_QUIET_COST_OF_SIGNS = 0.01  # in AUC
_FEW_ROWS = 10


class ScorecardModel(Model):
    """A row's log-odds are the intercept plus one effect for each feature.

    A safer bin never has a larger effect, unless the signs are free. Users' pickles of `creditlake.Scorecard` contain
    this class, so its fields must keep their names.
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
        options, cautions = options.matched_to(design.rows)
        max_bins = options.max_bins or (_LARGE_SAMPLE_MAX_BINS if is_large_sample(target) else _MAX_BINS)
        binner = Binner(options, fit_settings, max_bins)
        features = binner.features(design.rows, target)
        informative = binner.informative(features)
        penalty, tables, statistics = choose(design.rows, target, binner, informative)
        has_free_signs = options.signs == "free"
        intercept, effects = fit_effects(informative, target, penalty, has_free_signs)

        cost = statistics.get("auc_cost_of_signs", 0)
        if cost > _MAX_QUIET_COST_OF_SIGNS:
            cautions.append(
                f"The sign constraint costs {cost:.3f} of AUC on held-out training rows. Remove features that overlap, "
                'or set signs = "free" to let the points of a feature run against its own default rates.'
            )
        model = cls(
            estimator=f"penalised likelihood on bins (ridge {penalty['ridge']:g}, freedom {penalty['freedom']:g}"
            f"{', free signs' if has_free_signs else ''})",
            intercept=intercept,
            binnings=[feature.binning for feature in informative],
            effects=effects,
            bins=[row for feature in informative for row in feature.table],
            statistics=statistics,
            cautions=cautions,
            tables={**tables, "information_values": _information_value_rows(features, informative)},
        )
        # A feature's steps are all zero only where the fit would make them negative.
        against_signs = "beside the other features its sign is reversed, which the sign constraint forbids"
        model._set_effects(effects, "adds nothing to the others" if has_free_signs else against_signs)
        if fit_settings.whole_points_doubling:
            model.round_points(fit_settings.whole_points_doubling, design, target)
        elif any(feature.is_out_of_fold for feature in informative):
            model._match_default_rate(design, target)
        model.cautions += _unearned_points(model.bins)
        return model

    def round_points(self, doubling: float, design: Design, target: Target) -> None:
        """Make each bin worth a whole number of points. The mean PD of these training rows stays their default rate."""
        self._set_effects(rounded_effects(self.effects, doubling), "its points all round to the same whole number")
        if not self.binnings:
            raise FitError("every bin rounds to zero points; use more points to double the odds")
        self._match_default_rate(design, target)
        self.intercept = exactly_addable(self.intercept)

    def stretch(self, scale: PointsScale, lowest: int, highest: int, design: Design, target: Target) -> PointsScale:
        """Return the scale on which the possible scores fill this range, and round the points if it is a whole one."""
        if not self.effects:
            raise FitError("no feature has points, so they cannot be stretched over a range")
        scale = scale._replace(doubling=doubling_for_width(self.effects, highest - lowest, scale.whole))
        if scale.whole:
            self.round_points(scale.doubling, design, target)
        worst_log_odds = self.intercept + sum(effect.max() for effect in self.effects)
        worst_score = float(scale._replace(whole=False).base_points(worst_log_odds))
        return scale._replace(score=scale.score + lowest - worst_score)

    def _match_default_rate(self, design: Design, target: Target) -> None:
        self.intercept += shift_to(target.default_rate, self.log_odds(design), target.weights)

    def _set_effects(self, effects: list[Floats], reason: str) -> None:
        """Replace the effects. A feature whose bins all have the same effect is left out, for this reason."""
        by_feature = dict(zip((binning.feature for binning in self.binnings), effects, strict=True))
        kept = {name: effect for name, effect in by_feature.items() if np.ptp(effect) > NEARLY_ZERO}
        self.binnings = [binning for binning in self.binnings if binning.feature in kept]
        self.effects = list(kept.values())
        self.bins = [
            {**row, "log_odds": kept[row["feature"]][row["bin_number"] - 1]}
            for row in self.bins
            if row["feature"] in kept
        ]
        for row in self.tables["information_values"]:
            if row["feature"] in by_feature and row["feature"] not in kept:
                row["reason"] = reason

    def log_odds(self, design: Design) -> Floats:
        return np.sum([np.full(design.rows.height, self.intercept), *self.contributions(design).values()], axis=0)

    def contributions(self, design: Design) -> dict[str, Floats]:
        return {
            binning.feature: effect[binning.index(design.rows[binning.feature])]
            for binning, effect in zip(self.binnings, self.effects, strict=True)
        }

    def card(self, score: float, odds: float, doubling: float, whole: bool = False) -> list[dict[str, Any]]:
        """Return the scorecard as a table: the base points, which every row gets, and then the points of each bin.

        The arguments are those of `PointsScale`. A model that was loaded from JSON has no `bins`, so call this on the
        model that `fit` returned.
        """
        scale = PointsScale(score, odds, doubling, whole)
        base_row = scale.base_row(self.intercept + self.shift)
        return [base_row, *({**row, "points": float(scale.bin_points(row["log_odds"]))} for row in self.bins)]


def _unearned_points(bins: list[dict[str, Any]]) -> list[str]:
    """Return a caution if a few training rows make a missing value or a new category halve the odds of default."""
    lucky = [
        f"'{row['feature']}' {row['bin']}"
        for row in bins
        if row["bin"] in ("(other)", "(missing)")  # The label is longer if `missing` has joined it to another bin.
        if 0 < row["n"] < _FEW_ROWS and row["log_odds"] < -np.log(2)
    ]
    if not lucky:
        return []
    return [
        f"These bins have fewer than {_FEW_ROWS} training rows, yet halve the odds of default: {listing(lucky, 4)}. "
        "Every missing value or new category would get their points. Place these rows with `missing` or `groups`."
    ]


def _information_value_rows(features: list[Feature], informative: list[Feature]) -> list[dict[str, Any]]:
    """Return each feature's information value, with a reason if it is too low."""
    names = {feature.binning.feature for feature in informative}
    return [
        {
            "feature": feature.binning.feature,
            "information_value": feature.information_value,
            "reason": None if feature.binning.feature in names else "too little information",
        }
        for feature in features
    ]
