"""Defaults against PDs, with traffic lights."""

import polars as pl

from creditlake.columns import DEFAULT
from creditlake.methods.validation import jeffreys_p_value
from creditlake.tasks.job import Job


def by_period(job: Job) -> pl.Expr:
    """Name each month, quarter or year by its latest date, so that it joins to scores dated once a period."""
    return pl.col("period").max().over(job.period_start("period"))


def calibration(job: Job, scores: pl.DataFrame, groups: list[str]) -> pl.DataFrame:
    """One row for each period and group, from the scores whose outcome is known."""
    counts = (
        scores.with_columns(by_period(job))
        .drop_nulls(DEFAULT)
        .group_by("period", *groups)
        .agg(n=pl.len(), defaults=pl.col(DEFAULT).sum(), mean_pd=pl.col("pd").sort().mean())
        .sort("period", *groups)
    )
    limits = job.workspace.settings.monitoring
    p_value = pl.Series(
        jeffreys_p_value(*(counts[name].cast(pl.Float64).to_numpy() for name in ("n", "defaults", "mean_pd")))
    )
    return counts.with_columns(
        default_rate=pl.col("defaults") / pl.col("n"),
        p_value=p_value,
        status=pl.when(p_value < limits.calibration_red)
        .then(pl.lit("red"))
        .when(p_value < limits.calibration_amber)
        .then(pl.lit("amber"))
        .otherwise(pl.lit("green")),
    )
