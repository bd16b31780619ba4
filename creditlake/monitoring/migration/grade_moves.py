"""Migration between the grades that were published, over one step."""

from typing import Any

import numpy as np
import polars as pl

from creditlake.data_lake.catalogue.migration import MIGRATION, MIGRATION_BANDWIDTHS
from creditlake.methods.validation.backtests import bandwidths
from creditlake.monitoring.migration.entity_steps import GRADED, Calendar, EntitySteps
from creditlake.run.tables import TableRows
from creditlake.status.history import UNKNOWN


def count_moves(followed: EntitySteps) -> pl.DataFrame:
    """The rows have the `first_grade` that was published for them, and a number for its model, `first_model`."""
    steps = followed.steps.select(
        "number",
        "month",
        "to_month",
        "ending",
        from_grade=followed.at_start("first_grade"),
        to_grade=followed.at_end("first_grade"),
        model_changed=followed.at_start("first_model") != followed.at_end("first_model"),
    )
    cells = steps.group_by("number", "month", "from_grade", "ending", "to_grade")
    return cells.agg(pl.max("to_month"), n=pl.len(), n_model_changed=pl.sum("model_changed"))


def migration_tables(calendar: Calendar, moves: pl.DataFrame, grades: list[str]) -> TableRows:
    later_grade = pl.col("to_grade").cast(pl.String).fill_null(UNKNOWN)
    to_grade = pl.when(ending=GRADED).then(later_grade).otherwise(pl.col("ending").cast(pl.String))
    cells = (
        moves.filter(calendar.is_over)
        .drop_nulls("from_grade")
        .group_by("number", pl.col("from_grade").cast(pl.String), to_grade=to_grade)
        .agg(pl.col("month", "to_month").max(), pl.col("n", "n_model_changed").sum())
    )
    matrix = cells.select(
        "from_grade",
        "to_grade",
        "n",
        "n_model_changed",
        from_period=calendar.date_of(pl.col("month").max().over("number")),
        period=calendar.date_of(pl.col("to_month").max().over("number")),
        share=pl.col("n") / pl.col("n").sum().over("number", "from_grade"),
    ).sort("period", "from_grade", "to_grade")
    between_grades = matrix.filter(pl.col("from_grade").is_in(grades), pl.col("to_grade").is_in(grades))
    return {
        MIGRATION: matrix,
        MIGRATION_BANDWIDTHS: [_summary(cells, grades) for cells in between_grades.partition_by("period")],
    }


def _summary(cells: pl.DataFrame, grades: list[str]) -> dict[str, Any]:
    ranks = {grade: rank for rank, grade in enumerate(grades)}
    from_ranks = cells["from_grade"].replace_strict(ranks).to_numpy()
    to_ranks = cells["to_grade"].replace_strict(ranks).to_numpy()
    counts = np.zeros((len(grades), len(grades)))
    counts[from_ranks, to_ranks] = cells["n"]
    upper_bandwidth, lower_bandwidth = bandwidths(counts)
    return {
        "period": cells["period"][0],
        "n": int(counts.sum()),
        "upgrades": int(np.tril(counts, -1).sum()),
        "downgrades": int(np.triu(counts, 1).sum()),
        "upper_bandwidth": upper_bandwidth,
        "lower_bandwidth": lower_bandwidth,
    }
