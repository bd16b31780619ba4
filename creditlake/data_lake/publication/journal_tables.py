"""The published tables that are made from the journal, and not from stored parts."""

import json

import polars as pl

from creditlake.data_lake.catalogue.results import RUN_STAGES, RUNS
from creditlake.data_lake.journal import Run


def _runs_table(runs: list[Run]) -> pl.DataFrame:
    column_names = set(RUNS.schema)
    rows = [
        {
            **run.model_dump(include=column_names),
            **result.model_dump(include=column_names),
            "portfolio": portfolio,
            "versions": json.dumps(run.versions),
        }
        for run in runs
        for portfolio, result in run.results.items()
    ]
    return RUNS.conform(rows)


def _stages_table(runs: list[Run]) -> pl.DataFrame:
    rows = [
        {
            "run_id": run.run_id,
            "portfolio": portfolio,
            "stage": cost.stage,
            "seconds": cost.seconds,
            "rows": cost.rows,
            "peak_memory_mb": round(cost.peak_memory_bytes / 1e6, 1),
        }
        for run in runs
        for portfolio, result in run.results.items()
        if result.costs
        for cost in filter(None, [*result.costs, run.publish_cost])
    ]
    return RUN_STAGES.conform(pl.DataFrame(rows, RUN_STAGES.schema))


FROM_JOURNAL = {RUNS.name: _runs_table, RUN_STAGES.name: _stages_table}
