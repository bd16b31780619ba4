"""Transition matrices over the horizons of `migration_months`, pooled over all periods."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from creditlake.data_lake.state import ModelId
from creditlake.methods.arrays import Floats
from creditlake.methods.risk import transitions
from creditlake.monitoring.migration.entity_steps import EXIT, GRADED, Calendar, EntitySteps
from creditlake.run.settings import PortfolioSettings
from creditlake.status.history import IN_DEFAULT_STATUS

_MONTHS_IN_YEAR = 12


@dataclass(frozen=True)
class _Estimate:
    method: str
    probabilities: Floats
    counts: Floats  # with a last column for the exits that count as at risk
    steps: pl.DataFrame  # the counts of the steps that were used
    window_months: int | None = None
    details: dict[str, Floats] = field(default_factory=dict)  # further columns of the table, as matrices


def steps_between_states(settings: PortfolioSettings, followed: EntitySteps, grade_count: int) -> pl.DataFrame:
    """The steps with their states as numbers: the `rank` of a grade, then default, and then an exit."""
    ending = pl.col("ending")
    destination = (
        pl.when(ending == GRADED)
        .then(followed.at_end("rank"))
        .when(ending == IN_DEFAULT_STATUS)
        .then(grade_count)
        .when(ending == EXIT)
        .then(grade_count + 1)
    )
    steps = followed.steps.with_columns(origin=followed.at_start("rank"), destination=destination.cast(pl.Int16))
    is_observed = pl.col("origin").is_not_null() & pl.col("destination").is_not_null()
    if not settings.kind.has_histories:  # The default of an unrated country, for example, would not be seen.
        is_observed &= ~pl.col("is_blank") | (ending == IN_DEFAULT_STATUS)
    return steps.select(
        "run", "number", "month", "to_month", "months_at_risk", "origin", "destination", is_observed=is_observed
    )


def count_steps(steps: pl.DataFrame) -> pl.DataFrame:
    cells = steps.group_by("number", "month", "origin", "destination", "is_observed")
    return cells.agg(pl.max("to_month"), pl.col("months_at_risk").cast(pl.Int64).sum(), n=pl.len().cast(pl.Int64))


def transition_matrices_table(
    settings: PortfolioSettings,
    calendar: Calendar,
    counts: pl.DataFrame,
    steps: Iterable[pl.DataFrame],
    grades: list[str],
    model: ModelId,
) -> list[dict[str, Any]]:
    """`counts` come from `count_steps`. `steps` are the steps themselves, for one group of entities after another."""
    states = [*grades, IN_DEFAULT_STATUS]
    counts = counts.filter(calendar.is_over, calendar.is_complete)  # The defaults of these steps are all known.
    if not counts["is_observed"].any():
        return []
    rows = []
    for horizon in sorted(set(settings.portfolio.migration_months)):
        for estimate in _estimates(counts, steps, len(states), calendar.months, horizon):
            span = estimate.steps.select(
                from_period=calendar.date_of(pl.col("month").min()), period=calendar.date_of(pl.col("to_month").max())
            )
            shared = {"model": model.model, "model_version": model.version, "horizon_months": horizon}
            shared |= span.row(0, named=True)
            rows += [shared | cell for cell in _cells(estimate, states)]
    return [row for row in rows if calendar.shows_defaults or row["to_grade"] != IN_DEFAULT_STATUS]


def _estimates(
    cells: pl.DataFrame, steps: Iterable[pl.DataFrame], size: int, step_months: int, horizon: int
) -> list[_Estimate]:
    observed = cells.filter("is_observed")
    duration = _duration(observed, size, horizon)
    length, remainder = divmod(horizon, step_months)
    if not remainder:
        windows = _in_windows(cells, length, step_months)
        if windows.filter(position=0)["is_observed"].any():
            cohort = _cohort(windows, steps, size, length, horizon)
            return [cohort, duration, _aalen_johansen(windows.filter("is_observed"), size, horizon)]

    counts = _counts(observed.filter(pl.col("destination") < size), size)
    extended = transitions.matrix_power(transitions.cohort_matrix(counts[:, :size]), horizon / step_months)
    if extended is None:
        return [duration]
    return [_Estimate("cohort", extended, counts, observed, step_months), duration]


def _in_windows(cells: pl.DataFrame, length: int, step_months: int) -> pl.DataFrame:
    """The cells that fall in whole windows of `length` steps, each with its `position` in its window, from 0."""
    sizes = cells.group_by("number").agg(len=pl.sum("n")).sort("number")
    # A few borrowers with another year-end must not decide where the windows end.
    last_number = sizes.filter(2 * pl.col("len") >= pl.col("len").shift(fill_value=0))["number"][-1]
    position = pl.col("position")
    # Even an entity that has defaulted counts only in windows that are over for those that have not.
    last_month = pl.col("month").max().over(pl.col("month") % step_months)
    return cells.with_columns(position=(pl.col("number") - last_number - 1) % length).filter(
        pl.col("number") - position >= pl.col("number").min(),
        pl.col("month") + (length - 1 - position) * step_months <= last_month,
    )


def _cohort(windows: pl.DataFrame, steps: Iterable[pl.DataFrame], size: int, length: int, horizon: int) -> _Estimate:
    positions = dict(windows.select("month", "position").rows())
    counts = sum((_counts(_members(group, positions, size, length), size) for group in steps), np.zeros(1))
    return _Estimate("cohort", transitions.cohort_matrix(counts[:, :size]), counts, windows, horizon)


def _members(steps: pl.DataFrame, positions: dict[int, int], size: int, length: int) -> pl.DataFrame:
    """The states in which entities begin and end a window. `positions` has the months that fall in a window."""
    position = pl.col("month").replace_strict(positions, default=None, return_dtype=pl.Int32)
    steps = steps.with_columns(position=position).drop_nulls("position").with_row_index()
    window = pl.col("number") - pl.col("position")
    begins = pl.col("run").ne_missing(pl.col("run").shift()) | window.ne_missing(window.shift())
    ends = steps.filter(begins.shift(-1, fill_value=True))
    members = steps.filter(begins).with_columns(ends["destination"], steps=ends["index"] + 1 - pl.col("index"), n=1)
    return members.filter("is_observed", pl.col("destination") < size, position=0).filter(
        (pl.col("steps") == length) | (pl.col("destination") == size - 1)
    )


def _duration(steps: pl.DataFrame, size: int, horizon: int) -> _Estimate:
    counts = _counts(steps, size)
    years = np.bincount(steps["origin"], steps["months_at_risk"], size) / _MONTHS_IN_YEAR
    intensities = transitions.generator(counts[:, :size], years)
    probabilities = transitions.matrix_from_generator(intensities, horizon / _MONTHS_IN_YEAR)
    details = {"intensity": intensities, "years_at_risk": np.tile(years[:, None], size)}
    return _Estimate("duration", probabilities, counts, steps, details=details)


def _aalen_johansen(windows: pl.DataFrame, size: int, horizon: int) -> _Estimate:
    """Within a step, defaults come first. Exits come next, and those that remain then get their new grades."""
    default = size - 1
    moves = []
    at_risk = []
    for _, steps in sorted(windows.partition_by("position", as_dict=True).items()):
        counts = _counts(steps, size)
        defaults = np.where(np.arange(size) == default, counts[:, :size], 0)
        regraded = counts[:, :size] - defaults
        moves += [defaults, regraded]
        at_risk += [counts.sum(axis=1), regraded.sum(axis=1)]
    probabilities = transitions.aalen_johansen(np.array(moves), np.array(at_risk))
    return _Estimate("aalen_johansen", probabilities, _counts(windows, size), windows, horizon)


def _counts(moves: pl.DataFrame, size: int) -> Floats:
    cells = moves["origin"].cast(pl.Int32) * (size + 1) + moves["destination"]
    return np.bincount(cells.to_numpy(), moves["n"].to_numpy(), size * (size + 1)).reshape(size, size + 1).astype(float)


def _cells(estimate: _Estimate, states: list[str]) -> list[dict[str, Any]]:
    at_risk = estimate.counts.sum(axis=1)
    return [
        {
            "method": estimate.method,
            "window_months": estimate.window_months,
            "from_grade": states[origin],
            "to_grade": to_grade,
            "probability": np.clip(estimate.probabilities[origin, destination], 0, 1),
            "n": int(estimate.counts[origin, destination]),
            "n_at_risk": int(at_risk[origin]),
            **{name: values[origin, destination] for name, values in estimate.details.items()},
        }
        for origin in np.flatnonzero(at_risk)
        for destination, to_grade in enumerate(states)
    ]
