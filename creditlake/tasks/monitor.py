"""Monitor: test published scores against what happened, and today's population against the training one."""

from datetime import date
from typing import Any

import polars as pl

from creditlake.columns import KEY
from creditlake.data_lake.state import Decision, State
from creditlake.tasks import backtests, cohorts, conduct, correlation, drift, promotion, record
from creditlake.tasks.calibration import calibration
from creditlake.tasks.fit_report import figures
from creditlake.tasks.job import Job, Rows
from creditlake.tasks.record import AS_PUBLISHED, ROW
from creditlake.tasks.segments import segment
from creditlake.tasks.stage import stage

_SCORE = ["pd", "grade", "rating", "decision"]


@stage
def monitor(job: Job, state: State) -> State:
    job.refresh(state, _watch, state.scored, state.replayed_parts, state.tables.get("override_record"))
    if state.pending:
        message = (
            f"The next run will {state.pending.action} {state.pending.model or 'the models'}. {state.pending.reason}"
        )
        state.alert("decision", message, "pending", "info", "To prevent it, change `decisions` in creditlake.toml.")
    return state


def _watch(job: Job, state: State) -> dict[str, Rows]:
    state.pending = None
    if state.version is None or state.champion is None:
        return {}
    version, panel = job.registry.load(state.version), job.lake.frame(state.panel)
    grades, comparable = list(version.manifest.grades), job.kind.comparable
    scored = record.in_use(job, state, columns=["model", "model_version", "sample", *_SCORE])
    published = record.first_published(job, state, _SCORE, champion_only=True)
    live = record.first_published(job, state, _SCORE[:3], champion_only=False).filter(sample="live")
    judged = pl.concat([published.filter(sample="live"), scored.filter(sample="test")], how="diagonal")

    def segments(rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
        labels = (
            panel.select(KEY)
            .rename(AS_PUBLISHED)
            .with_columns(segment(panel[name]).alias(f"_{name}") for name in names)
        )
        found = rows.select(ROW).join(labels, ROW, "left", maintain_order="left")
        return pl.DataFrame([found[f"_{name}"].alias(name) for name in names])

    drifts = drift.table(job, version, state.champion, panel.filter(comparable), scored.filter(comparable))
    tests = backtests.table(job, judged, segments(judged, job.portfolio.segments))
    decided = judged.unique(ROW, keep="first", maintain_order=True)
    protected = segments(decided, [name for name in job.portfolio.protected if name in panel.columns])
    tables: dict[str, Rows] = {
        "calibration": calibration(job, live, ["model", "model_version", "sample"]),
        "metrics": _live_metrics(job, live),
        "drift": drifts,
        "backtests": tests,
        "vintages": cohorts.vintages(job, scored),
        "protected_groups": pl.concat(
            [pl.DataFrame(), *(conduct.protected_groups(job, decided, c) for c in protected)], how="diagonal"
        ),
        **cohorts.migration(job, published, grades),
        **correlation.tables(job, scored, grades),
        **promotion.tables(job, state, version.manifest),
    }
    if overrides := state.tables.get("override_record"):
        tables["override_outcomes"] = conduct.override_outcomes(job, job.lake.frame(overrides), scored)

    rule = job.portfolio.decisions
    _consider(state, rule.on_miscalibration, "PDs were too low", backtests.raise_alerts(state, tests, version.manifest))
    _consider(state, rule.on_drift, "Drift was red", drift.raise_alerts(state, drifts))
    _consider_challengers(job, state, job.conform("promotion_tests", tables.get("promotion_tests", [])))
    return tables


def _live_metrics(job: Job, live: pl.DataFrame) -> list[dict[str, Any]]:
    found = []
    for (model, version), rows in live.sort("model_version", "model", maintain_order=True).group_by(
        "model", "model_version", maintain_order=True
    ):
        scale, rated = job.rating_scale, None
        if scale and rows["rating"].is_in(scale.classes).all(ignore_nulls=False):
            rated = rows.select(
                pl.col("rating").replace_strict({name: rank for rank, name in enumerate(scale.classes)})
            )
        key = {"model": model, "model_version": version, "sample": "live"}
        found += [key | figure._asdict() for figure in figures(job, rows["pd"].to_numpy(), rated, rows)]
    return found


def _consider(state: State, action: str, finding: str, period: date | None) -> None:
    """One finding leads to one decision, even if it outlasts the remedy."""
    reason = f"{finding} in {period}."
    if period and action != "alert" and state.pending is None and reason not in state.acted_on:
        state.pending = Decision(action=action, reason=reason)


def _consider_challengers(job: Job, state: State, tests: pl.DataFrame) -> None:
    passing = tests.filter("passes").sort(
        (pl.col("challenger_value") - pl.col("champion_value")).abs(), descending=True
    )
    for best in passing.head(1).rows(named=True):
        reason = f"{best['model']} met the rule in version {state.version}."
        if job.portfolio.decisions.promotion == "auto" and state.pending is None and reason not in state.acted_on:
            state.pending = Decision(action="promote", model=best["model"], reason=reason, evidence=best["evidence"])
        else:
            command = f"creditlake models promote {best['model']} --portfolio {job.name} --dry-run"
            action = f"See what would change with `{command}`."
            state.alert("decision", best["evidence"], "challenger", "info", action)
