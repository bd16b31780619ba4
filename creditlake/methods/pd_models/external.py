"""A model made elsewhere, whose PD, score or grade is a column of the data.

PDs that the lender states are published as they are. Only a score without a scaling, or grades without PDs, are
converted to PDs by a fit on the training rows.
"""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import polars as pl
from pydantic import BeforeValidator, Field, model_validator
from scipy.special import expit, logit

from creditlake.errors import listing
from creditlake.methods.arrays import Floats, Mask
from creditlake.methods.pd_models.base import (
    INTERCEPT,
    Coefficient,
    Model,
    ModelOptions,
    require_both_classes,
    smoothed_log_odds,
)
from creditlake.methods.preprocessing.extreme_scores import Tails, codes_at_ends
from creditlake.methods.rating_scale import PD_LIMIT
from creditlake.methods.regression.logit import shift_to
from creditlake.methods.training_data import Design, FitError, FitSettings, Target
from creditlake.methods.validation.cross_validation import Calibration

CERTAINTY = {"fraction": 1, "percent": 100, "basis_points": 10_000}  # how each unit writes a PD of 1
_PD_DECIMALS = 15  # Rounding to these makes 1.1% exactly 0.011, which may be the bound of a grade.
_KEYS = {"pd": ("unit",), "score": ("higher_is", "scaling"), "grade": ("grades", "pds")}
# Grades whose PDs are pooled stay this far apart in log-odds, so that the PDs rank borrowers as the grades do.
_MIN_GRADE_STEP = 1e-4
_DOUBTFUL_RATIO = 10  # between the mean PD and the default rate
_MIN_DEFAULTS_FOR_DOUBT = 10


class Scaling(ModelOptions):
    """A score of `score` means good-to-bad odds of `odds` to 1. `doubling` is the points to double the odds (PDO)."""

    score: float
    odds: float = Field(gt=0)
    doubling: float = Field(gt=0)


class ExternalOptions(ModelOptions):
    column: str
    holds: Literal["pd", "score", "grade"] = "pd"
    unit: Literal["fraction", "percent", "basis_points"] = "fraction"
    higher_is: Literal["safer", "riskier"] | None = None
    scaling: Scaling | None = None
    grades: list[Annotated[str, BeforeValidator(str)]] = []  # from the safest
    pds: list[Annotated[float, Field(ge=0, le=1)]] = []  # of the grades
    missing_pd: float | None = Field(None, gt=0, le=1)
    recalibrate: bool = False

    @model_validator(mode="before")
    @classmethod
    def _infer_holds(cls, stated: dict[str, Any]) -> dict[str, Any]:
        """A key such as `grades` already says what the column holds."""
        implied = [holds for holds, keys in _KEYS.items() if not stated.keys().isdisjoint(keys)]
        return {"holds": implied[0]} | stated if implied else stated

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        for holds, keys in _KEYS.items():
            for key in keys:
                if holds != self.holds and getattr(self, key) != ExternalOptions.model_fields[key].default:
                    raise ValueError(f'`{key}` applies only with holds = "{holds}"; set that, or remove the key')
        if self.holds == "score" and self.higher_is is None:
            raise ValueError('a score needs its direction; set higher_is = "safer" or "riskier"')
        if self.holds == "grade" and not 2 <= len(self.grades) == _folded(pl.Series(self.grades)).n_unique():
            raise ValueError("list two or more distinct grades under `grades`, from the safest to the riskiest")
        if self.pds and (len(self.pds) != len(self.grades) or any(a >= b for a, b in pairwise(self.pds))):
            raise ValueError("give one PD for each grade under `pds`, as fractions that rise from grade to grade")
        return self

    @property
    def states_pds(self) -> bool:
        """Whether the PDs follow from the column without any outcome."""
        return self.holds == "pd" or self.scaling is not None or bool(self.pds)

    @property
    def is_as_given(self) -> bool:
        return self.states_pds and not self.recalibrate

    def risk(self, column: pl.Series) -> Floats:
        """Return a number that rises with the risk: a PD, a signed score or a grade's rank. It is NaN for no value."""
        if self.holds == "grade":
            grades = _folded(pl.Series(self.grades))
            ranks = _folded(column).replace_strict(grades, range(len(grades)), default=None, return_dtype=pl.Float64)
            return ranks.to_numpy()
        values = column.cast(pl.Float64).to_numpy()
        if self.holds == "score":
            return -values if self.higher_is == "safer" else values
        pd = values if self.unit == "fraction" else (values / CERTAINTY[self.unit]).round(_PD_DECIMALS)
        return np.where((pd >= 0) & (pd <= 1), pd, np.nan)


class External(Model):
    Options: ClassVar = ExternalOptions
    imputes: ClassVar[bool] = False

    options: ExternalOptions
    line: Calibration = Calibration()  # from a signed score to its log-odds
    tails: Tails | None = None  # of a score without a scaling
    codes: list[float] = []  # the values of a score that were taken for codes in the training rows
    grade_pds: list[float] = []
    lowest_risk: float | None = None  # A signed score below this is taken for a code, such as 9999 for "no score".
    offset: float = 0  # added to the log-odds of stated PDs that are recalibrated
    missing_pd: float = 1
    typical_log_odds: float = 0

    @property
    def is_as_given(self) -> bool:
        return self.options.is_as_given

    @classmethod
    def fit(cls, design: Design, target: Target, options: ExternalOptions, fit_settings: FitSettings) -> Self:
        column = design.rows[options.column]
        model = cls(estimator=_describe(options), options=options)
        if options.holds == "score":
            model.codes = codes_at_ends(column.cast(pl.Float64).to_numpy())
        risk = model.usable_risk(column)
        has_value = ~np.isnan(risk)
        if not has_value.any():
            raise FitError(f"no training row has a usable {_noun(options)} in '{options.column}'")
        risk = risk[has_value]
        scored = target.take(has_value)
        if not options.is_as_given:
            require_both_classes(scored)

        if options.holds == "score":
            if options.scaling:
                model.line = _stated_line(options.scaling, options)
            else:
                model.tails = Tails.learn(risk)
                model.line = _fit_line(model._regressor(risk), scored, options)
            model.lowest_risk = float(risk.min() - np.ptp(risk)) if np.ptp(risk) else None
        elif options.holds == "grade":
            model.grade_pds = options.pds or _fit_grade_pds(risk, scored, options)
        if options.states_pds and options.recalibrate:
            model.offset = shift_to(scored.default_rate, _log_odds(model._pd_of_risk(risk)), scored.weights)
        if not options.states_pds:
            model.coefficients = model._coefficients(risk)

        pd = model._pd_of_risk(risk)
        mean_pd = float(np.average(pd, weights=scored.weights))
        model.typical_log_odds = float(np.median(_log_odds(pd)))
        model.missing_pd = options.missing_pd or max(mean_pd, _prudent_rate(target, ~has_value))
        model.statistics = {"share_without_value": 1 - has_value.mean(), "missing_pd": model.missing_pd}
        model.cautions = _cautions(pd, scored, options) if options.states_pds else []
        if model.codes:
            codes = listing(f"{code:.10g}" for code in model.codes)
            model.cautions.append(
                f"{options.column} = {codes} is far from the other scores, and is taken to mean no value. "
                "To confirm that, list it under missing.codes."
            )
        return model

    def predict_pd(self, design: Design) -> Floats:
        return self.pd_of(design.rows[self.options.column], self.shift)

    def log_odds(self, design: Design) -> Floats:
        return _log_odds(self.pd_of(design.rows[self.options.column]))

    def contributions(self, design: Design) -> dict[str, Floats]:
        return {self.options.column: self.log_odds(design) - self.typical_log_odds}

    def pd_of(self, column: pl.Series, shift: float = 0) -> Floats:
        """Return the PD of each value. A stated PD does not pass through its log-odds, so it keeps every digit."""
        risk = self.usable_risk(column)
        has_value = ~np.isnan(risk)
        pd = np.full(len(risk), self.missing_pd)
        pd[has_value] = self._pd_of_risk(risk[has_value])
        if self.options.holds == "grade":  # A grade that is not listed may be worse than all that are.
            worst = self._pd_of_risk(np.array([len(self.grade_pds) - 1]))[0]
            pd[~has_value & column.is_not_null().to_numpy()] = max(worst, self.missing_pd)
        elif self.options.holds == "pd":  # A stress scenario can raise a PD above 1.
            pd[column.cast(pl.Float64).to_numpy() > CERTAINTY[self.options.unit]] = 1
        return expit(_log_odds(pd) + shift) if shift else pd

    def usable_risk(self, column: pl.Series) -> Floats:
        risk = self.options.risk(column)
        if self.codes:
            risk = np.where(np.isin(column.cast(pl.Float64).to_numpy(), self.codes), np.nan, risk)
        return risk if self.lowest_risk is None else np.where(risk < self.lowest_risk, np.nan, risk)

    def _regressor(self, risk: Floats) -> Floats:
        return self.tails.shortened(risk) if self.tails else risk

    def _pd_of_risk(self, risk: Floats) -> Floats:
        pd = risk
        if self.options.holds == "score":
            pd = expit(self.line(self._regressor(risk)))
        elif self.options.holds == "grade":
            pd = np.array(self.grade_pds)[risk.astype(int)]
        return expit(_log_odds(pd) + self.offset) if self.offset else pd

    def _coefficients(self, risk: Floats) -> list[Coefficient]:
        """As in other models, a number is standardised, and a category is compared with the commonest."""
        name = self.options.column
        if self.options.holds == "score":
            sign = -1 if self.options.higher_is == "safer" else 1
            scores = self._regressor(risk)
            estimates = {INTERCEPT: float(self.line(scores).mean()), name: sign * self.line.slope * scores.std()}
        else:
            log_odds = logit(self.grade_pds)
            commonest = np.bincount(risk.astype(int)).argmax()
            estimates = {INTERCEPT: log_odds[commonest]}
            for rank, grade in enumerate(self.options.grades):
                if rank != commonest:
                    estimates[f"{name} = {grade}"] = log_odds[rank] - log_odds[commonest]
        reason = "the calibration of an external model gives no standard errors"
        return [Coefficient(term=term, estimate=estimate, reason=reason) for term, estimate in estimates.items()]


def _log_odds(pd: Floats) -> Floats:
    return logit(pd.clip(PD_LIMIT, 1 - PD_LIMIT))


def _folded(grades: pl.Series) -> pl.Series:
    """Grades match whatever their case, and 7 matches 07 and 7.0."""
    return grades.cast(pl.String).str.strip_chars().str.to_lowercase().str.replace(r"^0*(\d+)(\.0+)?$", "${1}")


def _stated_line(scaling: Scaling, options: ExternalOptions) -> Calibration:
    slope = np.log(2) / scaling.doubling
    [anchor] = options.risk(pl.Series([scaling.score]))
    return Calibration(intercept=-np.log(scaling.odds) - slope * anchor, slope=slope)


def _fit_line(risk: Floats, target: Target, options: ExternalOptions) -> Calibration:
    line = Calibration.learn(risk, target)
    if not line.slope:
        raise FitError(f"'{options.column}' {_runs_backwards(options)}")
    return line


def _fit_grade_pds(ranks: Floats, target: Target, options: ExternalOptions) -> list[float]:
    """Return PDs that rise from grade to grade, and whose mean is the default rate.

    Each grade's default rate is shrunk towards a logistic trend over the grades, so a rare or empty grade stays close
    to the trend. Neighbours that are still out of order are then pooled by isotonic regression.
    """
    from scipy.optimize import isotonic_regression

    grades = np.arange(len(options.grades), dtype=float)
    trend = expit(_fit_line(ranks, target, options)(grades)).clip(PD_LIMIT, 1 - PD_LIMIT)
    rows, defaults = (
        np.bincount(ranks.astype(int), weights, len(grades)).astype(float)
        for weights in (target.weights, target.weights * target.values)
    )
    added_rows = 1 / np.minimum(trend, 1 - trend)  # They hold one row of the rarer class.
    rates = (defaults + added_rows * trend) / (rows + added_rows)
    log_odds = logit(isotonic_regression(rates, weights=rows + added_rows).x) + _MIN_GRADE_STEP * grades
    return expit(log_odds + shift_to(target.default_rate, log_odds, rows)).tolist()


def _prudent_rate(target: Target, lacks_value: Mask) -> float:
    """The default rate of the rows without a value, and at least that of all rows."""
    weights = target.weights[lacks_value]
    log_odds = smoothed_log_odds(weights @ target.values[lacks_value], weights.sum(), target.default_rate)
    return max(float(expit(log_odds)), target.default_rate)


def _cautions(pd: Floats, target: Target, options: ExternalOptions) -> list[str]:
    """Signs that the options misread the column. Stated PDs are published all the same."""
    is_default = target.values == 1
    if min(is_default.sum(), (~is_default).sum()) < _MIN_DEFAULTS_FOR_DOUBT:
        return []
    if pd[is_default].mean() < pd[~is_default].mean():
        return [f"The column '{options.column}' {_runs_backwards(options)}."]
    if not 1 / _DOUBTFUL_RATIO < pd.mean() / target.default_rate < _DOUBTFUL_RATIO:
        key = {"pd": "unit", "score": "scaling", "grade": "pds"}[options.holds]
        return [
            f"Its mean PD is {pd.mean():.3%}, but {target.default_rate:.2%} of the training rows defaulted. "
            f"Check `{key}`, and that the PDs cover horizon_months."
        ]
    return []


def _runs_backwards(options: ExternalOptions) -> str:
    remedy = {"pd": "that it holds PDs", "score": "`higher_is`", "grade": "that `grades` starts with the safest"}
    return f"does not give the defaults of the training rows a higher risk; check {remedy[options.holds]}"


def _noun(options: ExternalOptions) -> str:
    return "PD" if options.holds == "pd" else options.holds


def _describe(options: ExternalOptions) -> str:
    source = f"the external {_noun(options)} in '{options.column}'"
    if scaling := options.scaling:
        source += f", with odds of {scaling.odds:g} to 1 at {scaling.score:g} and a PDO of {scaling.doubling:g}"
    elif options.pds:
        source += ", with stated PDs"
    if options.states_pds:
        return f"{source}, {'with its level calibrated' if options.recalibrate else 'as given'}"
    return f"{source}, calibrated by {'logistic' if options.holds == 'score' else 'isotonic'} regression"
