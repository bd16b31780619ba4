"""Date the defaults that a forward-looking flag implies.

A flag of 1 on a row says that the borrower defaulted after the row's date and within the horizon. In a panel with
several rows in a horizon, many rows are flagged for one default, and together they show when it happened.
"""

from collections.abc import Iterable
from math import ceil, floor
from typing import NamedTuple
from zlib import crc32

import polars as pl

from creditlake.columns import DEFAULT, ENTITY, KEY, PERIOD
from creditlake.config.default_definition import LaterRows
from creditlake.sources.parsing.dates import add_months
from creditlake.status.reporting import month_number
from creditlake.status.spells import as_spells, first_row_from, merge_overlapping

_BASIS = "the target flags a default within the horizon of an earlier row"
ESTIMATED = "the target flags a default from the borrower's first row, so its date is estimated"


class FlaggedSpells(NamedTuple):
    spells: pl.DataFrame
    later_rows_are_cures: bool


def spells_from_flags(
    groups: Iterable[pl.DataFrame],
    horizon_months: int,
    step_months: int | None,
    later_rows: LaterRows,
    latest_month: int | None,
    ids: pl.Series,
) -> FlaggedSpells:
    """Each group has every reported row of some entities, with its flag under DEFAULT if that is known.

    The groups may be read twice. In them and in the spells, ENTITY is a position among the `ids`.
    """
    defaults = []
    first_later_rows = []
    for rows in map(_histories, groups):
        dates = _default_dates(rows, horizon_months, step_months, latest_month)
        defaults.append(dates.with_columns(ended_on=first_row_from(dates, rows)))
        first_later_rows.append(defaults[-1].select(ENTITY, pl.col("ended_on").alias(PERIOD)).join(rows, KEY))
    are_cures = later_rows == "cured"
    if later_rows == "auto":
        are_cures = _behave_as_performing(pl.concat(first_later_rows).drop_nulls(DEFAULT), latest_month)
    if are_cures:
        return FlaggedSpells(as_spells(pl.concat(defaults), _BASIS), are_cures)

    parts = []
    for rows, dates in zip(map(_histories, groups), defaults, strict=True):
        # One more row with a flag of 0 is no cure: a failed firm's last statement often has one.
        cure = first_row_from(dates.drop("ended_on"), rows.filter(pl.col(DEFAULT) == 0, "returns"))
        spells = as_spells(dates.with_columns(ended_on=cure), _BASIS)
        if step_months and step_months < horizon_months:
            spells = _with_estimated_dates(spells, rows, horizon_months, step_months, ids)
        parts.append(merge_overlapping(spells))
    return FlaggedSpells(pl.concat(parts), are_cures)


def _histories(labels: pl.DataFrame) -> pl.DataFrame:
    """The rows of the flagged entities in order, each with whether its entity `returns`."""
    rows = labels.select(*KEY, DEFAULT).drop_nulls(KEY)
    rows = rows.join(rows.filter(pl.col(DEFAULT) == 1), ENTITY, "semi").sort(KEY)
    return rows.with_columns(returns=pl.col(ENTITY).shift(-1).eq_missing(pl.col(ENTITY)))


def _with_estimated_dates(
    spells: pl.DataFrame, rows: pl.DataFrame, horizon_months: int, step_months: int, ids: pl.Series
) -> pl.DataFrame:
    """Date a default in the middle of the first row's horizon, if neither its flags nor its rows show the date.

    That is so if the flag is 1 from the borrower's first row, and the rows go on beyond that row's horizon. The latest
    possible date would count rows in default as bad outcomes, and the earliest would lose as many true ones.
    """
    first_period = pl.col(PERIOD).first()
    horizon_end = add_months(first_period, horizon_months)
    # A borrower who comes back after a gap has not stayed in the data during its default.
    is_beyond = (month_number(pl.col(PERIOD)) - month_number(horizon_end)).is_between(0, step_months, closed="left")
    stays_flagged = is_beyond.any() & pl.col(DEFAULT).filter(is_beyond).first().ne_missing(0)
    borrowers = rows.group_by(ENTITY).agg(
        first_period, began_on=horizon_end, is_undated=(pl.col(DEFAULT).first() == 1) & stays_flagged
    )
    undated = borrowers.filter("is_undated")
    # If the middle lies between two reports, the id picks one, because rounding all the same way would bias the PDs.
    rounds_up = pl.Series([crc32(entity.encode()) % 2 == 1 for entity in ids.gather(undated[ENTITY])], dtype=pl.Boolean)
    middle_step = (ceil(horizon_months / step_months) + 1) / 2
    earlier, later = (add_months(pl.col(PERIOD), step_months * to_whole(middle_step)) for to_whole in (floor, ceil))
    undated = undated.with_columns(middle=pl.when(rounds_up).then(later).otherwise(earlier))
    spells = spells.join(undated, [ENTITY, "began_on"], "left")
    basis = pl.when("is_undated").then(pl.lit(ESTIMATED)).otherwise("basis")
    return spells.select(ENTITY, pl.min_horizontal("began_on", "middle"), "ended_on", basis=basis)


def _default_dates(
    rows: pl.DataFrame, horizon_months: int, step_months: int | None, latest_month: int | None
) -> pl.DataFrame:
    """One row for each default, with the latest date on which it can have happened."""
    # A run is a flagged row and the entity's following rows, up to the next flag of 0.
    is_in_run = pl.col(DEFAULT).forward_fill().over(ENTITY) == 1
    runs = rows.with_columns(run=pl.struct(ENTITY, is_in_run).rle_id()).filter(is_in_run)
    episodes = _episodes(runs, horizon_months)
    began_on = add_months(pl.col("first_flagged"), horizon_months)
    if step_months:  # Rows usually stop at the default. A report after the end of the file has not been missed.
        next_report = add_months(pl.col("last_row"), step_months)
        began_on = pl.min_horizontal(began_on, pl.when(month_number(next_report) <= latest_month).then(next_report))
    # Even with a horizon of zero, the default comes after the rows that it flags.
    return episodes.select(ENTITY, began_on=pl.max_horizontal(began_on, pl.col("last_row") + pl.duration(days=1)))


def _episodes(runs: pl.DataFrame, horizon_months: int) -> pl.DataFrame:
    """Split the runs by default. A default flags only the rows of the horizon before it, so a run may hold more."""
    month = month_number(pl.col(PERIOD))
    first_flagged_month = pl.when(pl.col(DEFAULT) == 1).then(month).min().over("run")
    is_in_first = month < first_flagged_month + max(horizon_months, 1)
    bounds = {"first_flagged": pl.col(PERIOD).filter(pl.col(DEFAULT) == 1).min(), "last_row": pl.col(PERIOD).max()}
    episodes = []
    while True:
        episodes.append(runs.filter(is_in_first).group_by("run", ENTITY).agg(**bounds))
        runs = runs.filter(~is_in_first)
        if runs.is_empty():
            return pl.concat(episodes).sort("run", "first_flagged")


def _behave_as_performing(first_later_rows: pl.DataFrame, latest_month: int | None) -> bool:
    """Whether most borrowers that have a row after their default get a flag of 0 on it, and stay in the data."""
    if first_later_rows.is_empty():
        return False
    is_good = pl.col(DEFAULT) == 0
    could_return = first_later_rows.filter(month_number(pl.col(PERIOD)) < latest_month)
    if could_return.is_empty():
        return bool(first_later_rows.select(is_good.mean()).item() >= 0.5)
    return bool(could_return.select((is_good & pl.col("returns")).mean()).item() >= 0.5)
