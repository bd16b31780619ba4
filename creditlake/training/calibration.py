"""Calibrate a model version: move its PDs, cut-offs, term structures and drift reference to one default rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, logit

from creditlake.columns import DEFAULT, PERIOD, REPORTED_SHARE
from creditlake.data_lake.registry import ModelVersion, PdLevel
from creditlake.data_lake.state import Alert, AlertKind
from creditlake.methods.arrays import Floats, Mask
from creditlake.methods.regression.logit import shift_to
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.predict import design_of
from creditlake.training.conservatism import conservative_level
from creditlake.training.labelled_rows import PanelRows
from creditlake.training.pd_level import LevelTarget, WeightedRate, row_counts, target_rate, yearly_default_rates

_MIN_LONG_RUN_YEARS = 5
_DOUBTFUL_RATIO = 3  # of the data's default rate to the long-run rate
_MAX_HAZARD_ROWS = 20_000
# A tree or a scorecard gives many borrowers one PD. This margin of log-odds keeps rounding from moving them all across
# a bound that equals their PD.
_TIE_MARGIN = 1e-9
_MAX_TIED_WIDTH = 1e-6  # relative to the PD
_ALERT_SUBJECT = "calibration target"


@dataclass(frozen=True)
class Outcomes:
    """The rows with a known outcome, and each model's log-odds for them before any shift."""

    rows: pl.DataFrame
    log_odds: dict[str, Floats]
    is_training: Mask


def unshifted_log_odds(version: ModelVersion, rows: PanelRows, portfolio: str) -> dict[str, Floats]:
    parts: dict[str, list[Floats]] = {name: [np.empty(0)] for name in version.models}
    for features in rows.frames():
        design = design_of(version, features, portfolio)
        for name, model in version.models.items():
            parts[name].append(model.log_odds(design))
    return {name: np.concatenate(parts.pop(name)) for name in version.models}


def calibrate(
    settings: PortfolioSettings,
    version: ModelVersion,
    target: LevelTarget,
    outcomes: Outcomes,
    shifts: dict[str, float],
) -> None:
    """Give the version's models these shifts, move everything that depends on the level, and record the level.

    A model whose PDs are published as given keeps them, whatever its shift in `shifts`.
    """
    manifest = version.manifest
    rate, weights = _rate_and_weights(settings, target, outcomes)
    rule = manifest.settings.get("cutoff", {}).get("rule", "cost")
    shifts_after_validation = {}
    for name, model in version.models.items():
        change = 0 if model.is_as_given else shifts[name] - model.shift
        model.shift = 0 if model.is_as_given else shifts[name]
        shifts_after_validation[name] = manifest.shift_after_validation(name) + change
        manifest.cutoffs[name] = moved_cutoff(rule, manifest.cutoffs[name], change, rate)
        score_bins = version.reference.scores[name]
        score_bins.edges = _moved_edges(np.array(score_bins.edges or []), change)
        if name in manifest.hazards:
            # A balanced sample's own mean hazards say nothing about the population's.
            sample = outcomes.log_odds[name][:: 1 + outcomes.rows.height // _MAX_HAZARD_ROWS]
            hazard = manifest.hazards[name]
            manifest.hazards[name] = hazard.at_level(model.shift, None if target.name == "population" else sample)

    counts = row_counts(outcomes.rows)
    covered = outcomes.rows.select(DEFAULT, PERIOD, count=counts).filter(weights > 0)
    manifest.level = PdLevel(
        target=target.name,
        is_stated=target.is_stated,
        since=target.since,
        default_rate=rate,
        n=round(covered["count"].sum()),
        defaults=round(covered.filter(pl.col(DEFAULT) == 1)["count"].sum()),
        first_period=covered[PERIOD].min(),
        last_period=covered[PERIOD].max(),
        training_defaults=outcomes.rows[DEFAULT].filter(outcomes.is_training).sum(),
        shifts_after_validation=shifts_after_validation,
        conservative=conservative_level(settings, version, target, outcomes.rows, outcomes.log_odds),
    )
    manifest.alerts = [alert for alert in manifest.alerts if alert.subject != _ALERT_SUBJECT]
    manifest.alerts += _target_alerts(settings, target, outcomes.rows)


def shifts_to_target(settings: PortfolioSettings, target: LevelTarget, outcomes: Outcomes) -> dict[str, float]:
    """By model, the shift that makes the mean PD equal the target's default rate."""
    rate, weights = _rate_and_weights(settings, target, outcomes)
    shifts = {name: shift_to(rate, log_odds, weights) for name, log_odds in outcomes.log_odds.items()}
    if target.name != "all_outcomes":
        return shifts
    # A model's level on its training rows may be deliberate, as with a stated prior or reject inference. So only the
    # difference that the other outcomes make is added to it.
    training = outcomes.is_training
    training_rate = float(outcomes.rows[DEFAULT].to_numpy()[training].mean())
    for name, log_odds in outcomes.log_odds.items():
        shifts[name] -= shift_to(training_rate, log_odds[training], np.ones(training.sum()))
    return shifts


def _rate_and_weights(settings: PortfolioSettings, target: LevelTarget, outcomes: Outcomes) -> WeightedRate:
    """A given long-run rate needs no outcome. It is the mean PD of the training rows, as it was in the validation."""
    if target.name == "long_run" and target.rate is not None:
        return WeightedRate(target.rate, outcomes.is_training.astype(float))
    return target_rate(target, outcomes.rows, settings.portfolio)


def has_late_reports(rows: pl.DataFrame) -> bool:
    return REPORTED_SHARE in rows.columns and bool((rows[REPORTED_SHARE] < 1).any())


def moved_cutoff(rule: str, cutoff: float, change: float, default_rate: float) -> float:
    """A cut-off after the log-odds have changed. Only one that follows from costs does not depend on the level."""
    if rule == "cost" or not change:
        return cutoff
    return default_rate if rule == "default_rate" else float(expit(logit(cutoff) + change + _TIE_MARGIN))


def _moved_edges(edges: Floats, change: float) -> list[float]:
    """The upper bounds of the PD's bins after the log-odds have changed. A bin of one value still holds that value."""
    is_just_below_next = np.diff(edges, append=np.inf) < _MAX_TIED_WIDTH * edges
    margins = np.where(is_just_below_next, -_TIE_MARGIN, _TIE_MARGIN)
    # An external model can give a PD of exactly 0, and the bin before that value ends below 0.
    return np.where(edges < 0, edges, expit(logit(edges.clip(0, 1)) + change + margins)).tolist()


def pd_levels_table(version: ModelVersion) -> list[dict[str, Any]]:
    manifest = version.manifest
    level = manifest.level
    assert level is not None
    shared = level.model_dump(
        include={"target", "is_stated", "default_rate", "n", "defaults", "first_period", "last_period"}
    )
    for name in ("long_run_rate", "estimation_margin", "conservative_rate"):
        shared[name] = getattr(level.conservative, name) if level.conservative else None
    return [
        {
            **shared,
            **({"target": "as_given", "is_stated": True} if model.is_as_given else {}),
            "model": name,
            "shift": model.shift,
            "validation_shift": model.shift - manifest.shift_after_validation(name),
        }
        for name, model in version.models.items()
    ]


def _target_alerts(settings: PortfolioSettings, target: LevelTarget, rows: pl.DataFrame) -> list[Alert]:
    data_rate = np.average(rows[DEFAULT].to_numpy(), weights=row_counts(rows))
    given_rate = settings.portfolio.long_run_default_rate
    if given_rate and (target.name == "population" or data_rate >= _DOUBTFUL_RATIO * given_rate):
        reading = "a balanced sample from a population with" if target.name == "population" else "bad years, against"
        message = (
            f"The data's default rate of {data_rate:.1%} is far above long_run_default_rate. They are taken as "
            f"{reading} a rate of {given_rate:.2%}."
        )
        action = 'State calibration.target = "population" or "long_run" instead, with calibration.rate.'
        return [Alert(kind=AlertKind.MODEL, subject=_ALERT_SUBJECT, severity="info", message=message, action=action)]
    needs_long_run = target.name == "long_run" or settings.portfolio.calibration.margin is not None
    if needs_long_run and target.rate is None and len(yearly_default_rates(rows)) < _MIN_LONG_RUN_YEARS:
        message = (
            f"The long-run default rate is the mean of only {len(yearly_default_rates(rows))} years, which may not "
            "cover a cycle."
        )
        action = f"Supply {_MIN_LONG_RUN_YEARS} years or more, or state calibration.rate."
        return [Alert(kind=AlertKind.MODEL, subject=_ALERT_SUBJECT, message=message, action=action)]
    return []
