"""Read the record of scores."""

import polars as pl

from creditlake.columns import ENTITY, PERIOD, RESERVED
from creditlake.data_lake.state import State
from creditlake.tasks.job import Job

ROW = ["entity_id", "period"]
AS_PUBLISHED = {ENTITY: "entity_id", PERIOD: "period"}


def labels(job: Job, state: State) -> pl.DataFrame:
    """The panel without its features, under the published names of its key."""
    return job.lake.frame(state.panel, [name for name in job.lake.columns(state.panel) if name in RESERVED]).rename(
        AS_PUBLISHED
    )


def in_use(job: Job, state: State, model: str | None = None, columns: list[str] | None = None) -> pl.DataFrame:
    """For each row of the panel, in its order: its labels, and its latest score from the champion or another model."""
    chosen = (pl.col("model") == (model or state.champion)) & (pl.col("model_version") == state.version)
    scores = job.lake.scan(state.score_parts, chosen, columns and [*ROW, *columns])
    return labels(job, state).join(scores.unique(ROW, keep="last"), ROW, "left", maintain_order="left")


def is_latest() -> pl.Expr:
    """Of rows in the panel's order."""
    return pl.col("entity_id").is_last_distinct()


def first_published(job: Job, state: State, columns: list[str], champion_only: bool) -> pl.DataFrame:
    """Each row's first score, with its labels. A back-test takes what the lender acted on, and no hindsight.

    A backfill's live score stands in for a row that this line of runs met only when its outcome was known.
    """
    key, wanted = (ROW if champion_only else [*ROW, "model"]), pl.col("is_champion") | (not champion_only)
    firsts = [
        job.lake.scan(parts, wanted, [*ROW, "model", "model_version", "sample", *columns]).unique(
            key, keep="first", maintain_order=True
        )
        for parts in (state.score_parts, state.replayed_parts)
        if parts
    ]
    if len(firsts) > 1:
        ranked = pl.concat(firsts).sort(pl.col("sample") != "live", maintain_order=True)
        firsts = [ranked.unique(key, keep="first", maintain_order=True)]
    return labels(job, state).join(firsts[0], ROW, maintain_order="left_right")
