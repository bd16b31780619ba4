"""Score: add to the record the rows that the version in use has not scored with their present inputs."""

import polars as pl

from creditlake.columns import CARRIED, ENTITY, KEY, PERIOD
from creditlake.data_lake.registry import Version
from creditlake.data_lake.state import State
from creditlake.tasks.job import Job
from creditlake.tasks.prediction import model_inputs, predict
from creditlake.tasks.stage import stage

# SQL may sum a window in another order when rows are added. That is no change of input.
_TOLERANCE = 1e-10


@stage
def score(job: Job, state: State) -> State:
    if state.version is None or state.scored_panel == state.panel:
        return state
    version, due = job.registry.load(state.version), job.lake.frame(state.panel)
    names = model_inputs(version, due, job.name).columns
    if state.scored_panel:
        due = _changed(due, job.lake.frame(state.scored_panel, [*KEY, *names]))
    if not due.is_empty():
        samples = due.select(KEY).join(job.registry.samples(state.version), KEY, "left", maintain_order="left")
        keys = samples.select(entity_id=ENTITY, period=PERIOD, sample=pl.col("sample").fill_null("live"))
        results = predict(version, due.select(names), list(version.models))
        state.score_parts.append(job.add("scores", pl.concat(keys.hstack(r) for r in results), as_of=job.as_of))
        _record_substitutions(job, version, due)
    state.scored_panel = state.panel
    return state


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


def _record_substitutions(job: Job, version: Version, rows: pl.DataFrame) -> None:
    counts: dict[str, list[tuple[str, str, int]]] = {"imputations": [], "adjustments": []}
    for (column, method), where in version.preprocessor.substitutions(rows).items():
        if not any(model.imputes for model in version.models.values()):  # bins and trees take values as they are
            if method in ("capped", "pooled"):
                continue
            method = "left_missing" if method == "nearest_neighbours" else method
        is_gap = rows[column].is_null()
        counts["imputations"].append((column, method, int((where & is_gap).sum())))
        counts["adjustments"].append((column, method, int((where & ~is_gap).sum())))
    if CARRIED in rows.columns:
        carried = rows[CARRIED].explode().drop_nulls().value_counts().sort(CARRIED)
        counts["imputations"] += [(column, "last_known_value", count) for column, count in carried.rows()]
    for table, found in counts.items():
        content = [
            {"column_name": column, "method": method, "count": count} for column, method, count in found if count
        ]
        job.add(table, content, model_version=version.manifest.version)
