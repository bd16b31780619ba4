"""Turn the end of a portfolio's stages, successful or not, into its result in the journal."""

import shutil
import traceback
from pathlib import Path
from typing import Any

import duckdb

from creditlake.data_lake.atomic_files import write_atomically
from creditlake.data_lake.catalogue.monitoring import ALERTS, MODEL_AUDIT
from creditlake.data_lake.journal import Journal, Result
from creditlake.data_lake.publication import added_rows_file
from creditlake.data_lake.state import Alert, AlertKind, State
from creditlake.errors import CreditlakeError, GateError
from creditlake.run.alerts import SEVERITIES, update_alerts
from creditlake.run.context import PortfolioRun

_SYSTEM_ERRORS = OSError | duckdb.IOException
_MAX_ERROR_LENGTH = 300
_ACTION_SUMMARIES = {
    "fit": "Fitted version {version}",
    "refit": "Fitted version {version}",
    "recalibrate": "Recalibrated the models as version {version}",
    "promote": "Promoted {champion} in version {version}",
    "rollback": "Rolled back to {champion} of version {version}",
    "hold": "Kept version {version}, while version {candidate} awaits approval",
    "approve": "Approved version {version}",
    "reject": "Kept version {version} and rejected version {candidate}",
}


def completed_result(run: PortfolioRun, state: State) -> Result:
    """Store the portfolio's state and alerts, and describe what the run did."""
    journal = Journal(run.lake)
    latest_date = max((earlier.as_of for earlier in journal.completed(run.name)), default=run.as_of)
    if latest_date > run.as_of:
        message = (
            f"This run is as of {run.as_of}, before one as of {latest_date}. Run again to bring the tables up to date."
        )
        state.add_alert(AlertKind.CONFIGURATION, message, subject="as_of")
    state.alerts.sort(key=lambda alert: SEVERITIES.index(alert.severity))
    alert_changes = update_alerts(run, state.alerts, close_others=True)
    state.tables[ALERTS.name] = alert_changes.part
    journal.save_state(run.run_id, run.name, state)

    active = state.active_model
    manifest = run.registry.manifest(active.version) if active else None
    added = sorted(path.stem for path in _output_folder(run).glob("*.parquet"))
    new_scores = sum(run.lake.row_count(part) for part in state.score_parts if part.startswith(f"runs/{run.run_id}/"))
    audit = None
    held_version = None
    if MODEL_AUDIT.name in added:
        audit = run.lake.read_frame(added_rows_file(run.run_id, run.name, MODEL_AUDIT.name)).row(0, named=True)
        if audit["candidate_version"] and run.registry.manifest(audit["candidate_version"]).run_id == run.run_id:
            held_version = audit["candidate_version"]
    return Result(
        status="completed",
        message=_summary(state, audit, new_scores),
        exit_code=0,
        worth_publishing=True,
        rows=run.lake.row_count(state.panel),
        quarantined_rows=sum(result.quarantined_rows for result in state.latest_gate_results()),
        new_scores=new_scores,
        refitted=manifest is not None and manifest.run_id == run.run_id,
        champion=state.champion,
        model_version=state.version,
        held_version=held_version,
        test_auc=manifest.test_auc[active.model] if manifest and active else None,
        alerts=state.alerts,
        opened=alert_changes.opened,
        closed=alert_changes.closed,
        added=added,
        tables=state.tables,
        costs=state.costs,
    )


def failed_result(run: PortfolioRun, error: Exception) -> Result:
    """Discard what the stages wrote. The run is published only if the gate has findings to show."""
    discard_output(run)
    message = describe_error(error)
    if not isinstance(error, CreditlakeError | _SYSTEM_ERRORS):
        traceback_file = _output_folder(run) / "traceback.txt"
        write_atomically(traceback_file, "".join(traceback.format_exception(error)))
        message += f" Please report it with {traceback_file}."
    alerts = [Alert(kind=AlertKind.FAILURE, severity="critical", message=message)]
    alert_changes = update_alerts(run, alerts, close_others=False)
    gate_tables = error.tables if isinstance(error, GateError) else {}
    return Result(
        message=message,
        opened=alert_changes.opened,
        exit_code=error.exit_code if isinstance(error, CreditlakeError) else 1,
        worth_publishing=bool(gate_tables),
        alerts=alerts,
        tables={**gate_tables, ALERTS.name: alert_changes.part},
    )


def discard_output(run: PortfolioRun) -> None:
    shutil.rmtree(_output_folder(run), ignore_errors=True)


def describe_error(error: Exception) -> str:
    """One sentence for the user, whatever was raised."""
    if isinstance(error, CreditlakeError):
        return str(error)
    if isinstance(error, _SYSTEM_ERRORS):
        return f"The system refused: {error}. Check the free space and the permissions."
    one_line = " ".join(str(error).split())
    return f"Unexpected {type(error).__name__}: {one_line[:_MAX_ERROR_LENGTH]}."


def _output_folder(run: PortfolioRun) -> Path:
    return run.lake.runs / run.run_id / run.name


def _summary(state: State, audit: dict[str, Any] | None, new_scores: int) -> str:
    if state.active_model is None:
        return "Checked and published; no model is configured."
    models = f"Kept version {state.version}"
    if audit:
        summary = _ACTION_SUMMARIES[audit["action"]]
        models = summary.format(version=state.version, champion=state.champion, candidate=audit["candidate_version"])
    scores = f"added {new_scores:,} scores" if new_scores else "nothing new to score"
    return f"{models}; {scores}."
