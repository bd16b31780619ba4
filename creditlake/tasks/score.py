"""Score: add to the record the rows that the version in use has not scored with their present inputs."""

from functools import partial

import polars as pl

from creditlake.columns import CARRIED, ENTITY, IN_DEFAULT, KEY, PERIOD, RESERVED
from creditlake.data_lake.registry import Version
from creditlake.data_lake.state import State
from creditlake.methods.design import Design
from creditlake.methods.ratings.base import RatingModel
from creditlake.tasks import horizons, overrides, rating_tables, record, side_files
from creditlake.tasks.job import Job, Rows
from creditlake.tasks.prediction import design_of, model_inputs, predict
from creditlake.tasks.spread import spread
from creditlake.tasks.stage import stage

# SQL may sum a window in another order when rows are added. That is no change of input.
_TOLERANCE = 1e-10
_PARTITION_ROWS = 250_000
_SAMPLE = "_sample"


@stage
def score(job: Job, state: State) -> State:
    if state.version is not None and state.scored_panel != state.panel:
        _add_scores(job, state, job.registry.load(state.version))
    file = job.portfolio.overrides
    job.refresh(state, _standing, *state.scored, side_files.digest(job, file), file and job.as_of)
    return state


def _add_scores(job: Job, state: State, version: Version) -> None:
    due = job.lake.frame(state.panel)
    names = [*model_inputs(version, due, job.name).columns, *{IN_DEFAULT} & set(due.columns)]
    if state.scored_panel and job.lake.is_intact(state.scored_panel):  # else every row is scored again
        due = _changed(due, job.lake.frame(state.scored_panel, [*KEY, *names]))
    if not due.is_empty():
        samples = job.registry.samples(version.manifest.version)
        due = due.join(samples.rename({"sample": _SAMPLE}), KEY, "left", maintain_order="left")
        dask = job.workspace.settings.dask
        parts = spread(
            job, partial(_score, job, version), list(due.iter_slices(dask.partition_rows if dask else _PARTITION_ROWS))
        )
        tables = {table: pl.concat(part[table] for part in parts) for table in parts[0]}
        scores = tables.pop("scores").with_columns(is_champion=pl.col("model") == state.champion)
        state.score_parts.append(job.add("scores", scores, as_of=job.as_of))
        for table in ("imputations", "adjustments"):
            tables[table] = tables[table].group_by("column_name", "method", maintain_order=True).agg(pl.sum("count"))
        for table, content in tables.items():
            job.add(table, content, model_version=version.manifest.version)
    state.scored_panel = state.panel


def _score(job: Job, version: Version, rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    keys = rows.select(entity_id=ENTITY, period=PERIOD, sample=pl.col(_SAMPLE).fill_null("live"))
    design = design_of(version, rows, job.name)
    scores = pl.concat(keys.hstack(result) for result in predict(version, design, list(version.models), rows))
    return {"scores": scores} | {
        table: job.conform(table, content) for table, content in _substitutions(version, rows, design).items()
    }


def _standing(job: Job, state: State) -> dict[str, Rows]:
    """What the champion says of each entity now, and what analysts have made of it."""
    if state.version is None or state.champion is None:
        return {}
    version, scored = job.registry.load(state.version), record.in_use(job, state)
    current = scored.filter(record.is_latest()).drop(*RESERVED, "is_champion", strict=False)
    current, tables = overrides.apply(job, state, current, version.manifest.grades)
    if isinstance(model := version.models[state.champion], RatingModel):
        final = current.select(*record.ROW, "final_grade", "final_pd", "override_reason")
        scored = scored.join(final, record.ROW, "left", maintain_order="left").with_columns(
            final_grade=pl.coalesce("final_grade", "grade"), final_pd=pl.coalesce("final_pd", "pd")
        )
        tables |= rating_tables.tables(job, version, model, job.lake.frame(state.panel), scored)
    if hazard := version.manifest.hazards.get(state.champion):
        tables["term_structure"] = horizons.term_structure(job, state, hazard, scored)
    return tables | {"current_scores": current}


def _changed(panel: pl.DataFrame, scored: pl.DataFrame) -> pl.DataFrame:
    before = panel.select(KEY).join(scored.with_columns(_scored=True), KEY, "left", maintain_order="left")
    same = before["_scored"].fill_null(False)
    for old in before.drop(*KEY, "_scored"):
        new = panel[old.name]
        equal = new.eq_missing(old)
        if new.dtype.is_float():
            equal |= new.is_close(old, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE).fill_null(False)
        same &= equal
    return panel.filter(~same)


def _substitutions(version: Version, rows: pl.DataFrame, design: Design) -> dict[str, Rows]:
    preprocessor, imputes = version.preprocessor, any(model.imputes for model in version.models.values())
    numbers = {number.name: number for number in preprocessor.recipe.numbers if number.name in design.terms}
    keys, adjustments = rows.select(entity_id=ENTITY, period=PERIOD), []

    def cells(column: str, method: str, where: pl.Series, values: pl.Series | None) -> pl.DataFrame:
        value = pl.lit(None, pl.Float64) if values is None else values.filter(where)
        return keys.filter(where).with_columns(column_name=pl.lit(column), method=pl.lit(method), value=value)

    filled = []
    for (column, method), where in preprocessor.substitutions(rows).items():
        if not imputes:  # bins and trees take values as they are
            if method in ("capped", "pooled"):
                continue
            method = "left_missing" if method == preprocessor.filling else method
        is_gap = rows[column].is_null()
        if count := int((where & ~is_gap).sum()):
            adjustments.append({"column_name": column, "method": method, "count": count})
        if (where & is_gap).any():
            has_values = imputes and column in numbers
            values = pl.Series(preprocessor.filled_column(design, numbers[column])) if has_values else None
            filled.append(cells(column, method, where & is_gap, values))
    for column in rows[CARRIED].explode().drop_nulls().unique().sort() if CARRIED in rows.columns else ():
        filled.append(cells(column, "last_known_value", rows[CARRIED].list.contains(column), rows[column]))

    counts = [part.select("column_name", "method").row(0, named=True) | {"count": part.height} for part in filled]
    return {"imputations": counts, "adjustments": adjustments, "imputed_cells": pl.concat(filled) if filled else []}
