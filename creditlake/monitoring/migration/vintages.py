"""Defaults by vintage: the period of an entity's first row."""

import polars as pl

from creditlake.columns import DEFAULT, PERIOD, REFUSED
from creditlake.data_lake.partitions.chunks import existing, offsets_in
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.monitoring.migration.entity_steps import Calendar, EntitySteps, is_first_of_entity
from creditlake.panel.periods import period_start
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.score_history import labels_of
from creditlake.status.history import IN_DEFAULT_STATUS, UNKNOWN


def count_windows(settings: PortfolioSettings, followed: EntitySteps) -> pl.DataFrame:
    """Follow each entity from its first row to its first default, in windows of one step."""
    first_rows = followed.rows.select("entity", "period", first_number="number").filter(is_first_of_entity())
    first_steps = (
        followed.steps.select("entity", "number", "run").filter(is_first_of_entity()).join(first_rows, "entity")
    )
    # An entity that was already in default when it first appeared belongs to no vintage.
    first_runs = first_steps.filter(pl.col("number") == pl.col("first_number")).select("run", "first_number", "period")

    defaults = pl.col("ending") == IN_DEFAULT_STATUS
    is_good = ~pl.col("is_blank") & ((pl.col("ending") != UNKNOWN) | pl.col("outcome").eq_missing(0))
    steps = followed.steps.lazy()
    counts = (
        steps.filter(defaults | is_good)
        .select("run", "number", "month", is_default=defaults)
        .join(first_runs.lazy(), "run")
        .group_by("period", "first_number", "number", "month")
        .agg(defaults=pl.sum("is_default"), n=pl.len())
        .collect()
    )
    counts = counts.with_columns(
        vintage=period_start("period", settings.frequency),
        age_months=(pl.col("number") - pl.col("first_number") + 1) * followed.months,
    )
    outcomes = pl.DataFrame({"outcomes": [followed.steps["outcome"].count()]})
    return pl.concat([counts, outcomes], how="diagonal")


def vintages_from_steps(settings: PortfolioSettings, calendar: Calendar, counts: pl.DataFrame) -> pl.DataFrame:
    is_matured = calendar.is_complete
    # A label that covers no more than one step tells its outcome before the next rows arrive.
    if settings.portfolio.horizon_months > calendar.months or not counts["outcomes"].sum():
        is_matured &= calendar.is_over
    return _life_table(counts.drop_nulls("month").filter(is_matured, calendar.shows_defaults))


def vintages_from_labels(settings: PortfolioSettings, panel: Panel) -> pl.DataFrame:
    """For entities that do not return, such as applications. The only window is the first row's horizon."""
    first_rows = (
        panel.first_and_last_rows(~pl.col(REFUSED))[0]
        if settings.portfolio.reject_inference and REFUSED in panel.columns
        else panel.first_and_last[0]
    )
    positions = existing(first_rows)
    counts = pl.concat(
        labels_of(chunk, [PERIOD, DEFAULT])[offsets_in(positions, start, chunk)]
        .drop_nulls(DEFAULT)
        .group_by("period")
        .agg(defaults=pl.sum(DEFAULT), n=pl.len())
        for start, chunk in panel.with_starts()
    )
    vintage = period_start("period", settings.frequency)
    return _life_table(counts.with_columns(vintage=vintage, age_months=settings.portfolio.horizon_months))


def _life_table(counts: pl.DataFrame) -> pl.DataFrame:
    rate = pl.col("defaults") / pl.col("n")
    return (
        counts.group_by("vintage", "age_months")
        .agg(pl.col("defaults", "n").sum())
        .sort("vintage", "age_months")
        .with_columns(default_rate=rate, cumulative_default_rate=1 - (1 - rate).cum_prod().over("vintage"))
    )
