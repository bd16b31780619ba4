"""Turn the end of a portfolio's stages, good or bad, into its result in the journal."""

import shutil
import traceback

from creditlake.columns import ENTITY
from creditlake.data_lake.files import write_atomically
from creditlake.data_lake.journal import Journal, Result
from creditlake.data_lake.state import Alert, State
from creditlake.errors import CreditlakeError, GateError
from creditlake.tasks.job import Job

_ORDER = ("critical", "warning", "info")


def completed(job: Job, state: State) -> Result:
    journal, manifest = Journal(job.lake), job.registry.manifest(state.version) if state.version else None
    latest = max((run.as_of for run in journal.completed(job.name)), default=job.as_of)
    if latest > job.as_of:
        message = f"This run is as of {job.as_of}, before one as of {latest}. Run again to bring the tables up to date."
        state.alert("configuration", message, subject="as_of")
    state.alerts.sort(key=lambda alert: _ORDER.index(alert.severity))
    state.tables["alerts"] = _update_alerts(job, state.alerts, close_others=True)
    journal.save_state(job.run_id, job.name, state)

    added = sorted(path.stem for path in (job.lake.runs / job.run_id / job.name).glob("*.parquet"))
    refitted = manifest is not None and manifest.run_id == job.run_id
    new_scores = job.lake.frame(state.score_parts[-1], ["pd"]).height if "scores" in added else 0
    latest_files = {(d.source, d.file): d.checked for d in state.deliveries if not d.copy_of}
    fitted = f"Fitted version {state.version}" if refitted else f"Kept version {state.version}"
    scored = f"added {new_scores:,} scores" if new_scores else "nothing new to score"
    return Result(
        status="completed",
        message=f"{fitted}; {scored}." if manifest else "Checked and published; no model is configured.",
        exit_code=0,
        worth_publishing=True,
        rows=job.lake.frame(state.panel, [ENTITY]).height,
        quarantined_rows=sum(checked.quarantined_rows for checked in latest_files.values() if checked),
        new_scores=new_scores,
        refitted=refitted,
        champion=state.champion,
        model_version=state.version,
        test_auc=manifest.test_auc[state.champion] if manifest and state.champion else None,
        alerts=state.alerts,
        added=added,
        tables=state.tables,
    )


def failed(job: Job, error: Exception) -> Result:
    """Nothing that the stages wrote counts. Only the gate's findings are worth a publication of their own."""
    folder = job.lake.runs / job.run_id / job.name
    shutil.rmtree(folder, ignore_errors=True)
    message = explain(error)
    if not isinstance(error, CreditlakeError | OSError):
        write_atomically(folder / "traceback.txt", "".join(traceback.format_exception(error)))
        message += f" Please report it with {folder / 'traceback.txt'}."
    alerts = [Alert(kind="failure", severity="critical", message=message)]
    findings = error.tables if isinstance(error, GateError) else {}
    return Result(
        message=message,
        exit_code=error.exit_code if isinstance(error, CreditlakeError) else 1,
        worth_publishing=bool(findings),
        alerts=alerts,
        tables=findings | {"alerts": _update_alerts(job, alerts, close_others=False)},
    )


def explain(error: Exception) -> str:
    if isinstance(error, CreditlakeError):
        return str(error)
    if isinstance(error, OSError):
        return f"The system refused: {error}. Check the free space and the permissions."
    return f"Unexpected {type(error).__name__}: {' '.join(str(error).split())[:300]}."


def _update_alerts(job: Job, raised: list[Alert], close_others: bool) -> str:
    """An alert that lasts keeps its row, with the latest wording."""
    earlier = [
        result.tables["alerts"] for _, result in Journal(job.lake).results(job.name) if "alerts" in result.tables
    ]
    rows = job.lake.frame(earlier[-1]).rows(named=True) if earlier else []
    pending = {(alert.kind, alert.subject): alert.model_dump() for alert in raised}
    for row in rows:
        if row["status"] == "open" and (row["kind"], row["subject"]) in pending:
            row |= pending.pop((row["kind"], row["subject"]))
        elif row["status"] == "open" and close_others:
            row |= {"status": "closed", "closed_on": job.as_of}
    return job.keep("alerts", rows + [alert | {"status": "open", "opened_on": job.as_of} for alert in pending.values()])
