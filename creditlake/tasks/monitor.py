"""Monitor: test published scores against what happened, and today's population against the training one."""

from typing import Any

import polars as pl

from creditlake.columns import DEFAULT, ENTITY, PERIOD
from creditlake.config.schema import Monitoring
from creditlake.data_lake.registry import Reference
from creditlake.data_lake.state import State
from creditlake.methods.drift import Bins
from creditlake.sources.cells import own_columns
from creditlake.tasks import correlation
from creditlake.tasks.calibration import by_period, calibration
from creditlake.tasks.fit_report import figures
from creditlake.tasks.job import Job, Rows
from creditlake.tasks.stage import stage

_ROW = ["entity_id", "period"]
_SCORE = "score"


@stage
def monitor(job: Job, state: State) -> State:
    if state.version is None or state.champion is None:
        return state
    panel = job.lake.frame(state.panel)
    labels = panel.drop(own_columns(panel)).rename({ENTITY: "entity_id", PERIOD: "period"})
    record = pl.concat([job.lake.frame(part) for part in state.score_parts], how="diagonal")

    in_use = record.filter(model=state.champion, model_version=state.version).unique(_ROW, keep="last")
    scored = labels.join(in_use, _ROW, "left", maintain_order="left")
    # A back-test takes the score on which the lender acted, not one recomputed with hindsight.
    live = record.unique([*_ROW, "model"], keep="first", maintain_order=True).filter(sample="live")
    live = live.join(labels, _ROW, maintain_order="left")
    comparable = job.kind.comparable
    drift = _drift(
        job,
        job.registry.load(state.version).reference,
        state.champion,
        panel.filter(comparable),
        scored.filter(comparable),
    )

    tables: dict[str, Rows] = {
        "calibration": calibration(job, live, ["model", "model_version", "sample", "grade"]),
        "metrics": _live_metrics(job, live),
        "drift": [row | {"model": state.champion, "model_version": state.version} for row in drift],
    }
    tables |= correlation.tables(job, scored, list(job.registry.manifest(state.version).grades))
    state.tables |= {table: job.keep_if_changed(state, table, rows) for table, rows in tables.items()}
    _alert_on_drift(state, drift)
    _alert_on_calibration(job, state, live.filter(model=state.champion), scored.filter(sample="test"))
    return state


def _live_metrics(job: Job, live: pl.DataFrame) -> list[dict[str, Any]]:
    return [
        {"model": model, "model_version": version, "sample": "live"} | figure._asdict()
        for (model, version), rows in live.group_by("model", "model_version", maintain_order=True)
        for figure in figures(job, rows["pd"].to_numpy(), None, rows)
    ]


def _drift(
    job: Job, reference: Reference, champion: str, panel: pl.DataFrame, scored: pl.DataFrame
) -> list[dict[str, Any]]:
    limits = job.workspace.settings.monitoring
    # A macro series has one value for a whole period, so its PSI would always be red.
    macro = job.portfolio.macro.series if job.portfolio.macro else {}
    # The reference of a model that memorises is cross-validated, and its training rows are not comparable with it.
    pd = scored.select(
        pl.when((pl.col("sample") != "train") | (not job.family[champion].memorises)).then("pd")
    ).to_series()
    watched = [(_SCORE, reference.scores[champion], pd)] + [
        (f"{name} (feature)" if name == _SCORE else name, bins, panel[name])
        for name, bins in reference.features.items()
        if name not in macro
    ]
    # Many columns are tested at once, so each gets a share of the level.
    level = limits.psi_level / len(watched)
    periods = scored.select(by_period(job)).with_row_index().group_by("period").agg("index").sort("period")
    return [
        {"period": period, "feature": name} | _stability(bins, column.gather(rows), name == _SCORE, limits, level)
        for period, rows in periods.rows()
        for name, bins, column in watched
    ]


def _stability(bins: Bins, column: pl.Series, is_score: bool, limits: Monitoring, level: float) -> dict[str, Any]:
    counted = column.drop_nulls() if is_score else column
    if len(counted) < limits.min_rows:
        which = " outside training" if len(counted) < len(column) else ""
        return {"n": len(counted), "status": "unknown", "reason": f"fewer than {limits.min_rows} rows{which}"}
    stability = bins.compare(counted)
    figures = {"n": len(counted), "psi": stability.psi, "critical_value": stability.critical_value(level)}
    if stability.psi < limits.psi_amber:
        return figures | {"status": "green"}
    if stability.psi <= figures["critical_value"]:
        return figures | {"status": "green", "reason": "within what chance gives at this sample size"}
    return figures | {"status": "red" if stability.psi >= limits.psi_red else "amber"}


def _alert_on_drift(state: State, drift: list[dict[str, Any]]) -> None:
    latest = max((row["period"] for row in drift if row["status"] != "unknown"), default=None)
    for row in drift:
        if row["period"] == latest and row["status"] != "green":
            message = (
                f"{row['feature']} has drifted from the training sample (PSI {row['psi']:.2f} in {latest}). "
                "Check the data, then consider a refit."
            )
            state.alert("drift", message, row["feature"], "critical" if row["status"] == "red" else "warning")


def _alert_on_calibration(job: Job, state: State, live: pl.DataFrame, test: pl.DataFrame) -> None:
    """On the latest period with outcomes, as a whole: among a dozen grades one is often red by chance."""
    columns = ["period", "sample", "pd", DEFAULT]
    periods = calibration(job, pl.concat([live.select(columns), test.select(columns)]), ["sample"])
    # Rows come in order of period, then sample: the version in use, tested, has the last word.
    for row in periods.tail(1).filter(status="red").rows(named=True):
        message = (
            f"PDs are too low: {row['default_rate']:.2%} defaulted in {row['period']} ({row['sample']} rows), "
            f"against a mean PD of {row['mean_pd']:.2%}. See the calibration table, and consider a refit."
        )
        state.alert("calibration", message, "portfolio", "critical")
