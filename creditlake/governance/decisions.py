"""Decide when the model in use changes, carry out the decision, and record it in the audit table."""

import shlex
from datetime import date, timedelta

import polars as pl

from creditlake.data_lake.catalogue.monitoring import MODEL_AUDIT
from creditlake.data_lake.journal import now
from creditlake.data_lake.state import Alert, AlertKind, Decision, State
from creditlake.errors import DataError
from creditlake.governance.model_changes import change_model, reason_to_replace_at_once
from creditlake.methods.training_data import FitError
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableStore
from creditlake.training.refit import no_model_error


def decision_due(run: PortfolioRun, state: State) -> Decision | None:
    """A refit that is due, or else the decision that the last run's monitoring left, if the rules still allow it."""
    rules = run.settings.portfolio.decisions
    allowed: set[str] = {rules.on_drift, rules.on_miscalibration}
    if rules.promotion == "auto":
        allowed.add("promote")
    pending = state.pending_decision
    if pending and pending.action not in allowed:
        pending = None
    if reason := reason_to_replace_at_once(run, state) or _reason_to_refit(run, state):
        # The refit also takes over a change of level that was planned for this run.
        return Decision(action="refit", reason=reason, since=pending.since if pending else None)
    return pending


def carry_out(run: PortfolioRun, state: State, store: TableStore, decision: Decision) -> None:
    before = state.active_model
    is_automatic = decision == state.pending_decision
    if is_automatic:
        state.acted_on.append(decision.reason)
    state.pending_decision = None
    try:
        entry = change_model(run, state, store, decision)
    except FitError as error:
        if not is_automatic and decision.action == "recalibrate":
            raise DataError(f"{run.name} cannot be recalibrated: {error}. The version in use is unchanged.") from None
        if not is_automatic:
            raise no_model_error(run.name, error) from None
        # The model in use is still better than no scores.
        state.add_alert(
            AlertKind.DECISION,
            f"The run could not {decision.action}: {error}. {decision.reason}",
            subject="failed",
            severity="critical",
            action="Refit when more outcomes are known.",
        )
        return

    if before is None or state.version != before.version:
        state.scored_panel = None  # Another version scores every row again.
    if before and before != state.active_model and decision.action != "rollback":
        state.former_champions.append(before)
    row = {
        **decision.model_dump(include={"who", "reason"}),
        **entry._asdict(),
        "as_of": run.as_of,
        "decided_at": now(),
        "from_version": before.version if before else None,
        "from_model": before.model if before else None,
        "model_version": state.version,
        "model": state.champion,
    }
    store.append_rows(MODEL_AUDIT, [row])


def plan_next_run(
    settings: PortfolioSettings,
    state: State,
    *,
    too_low: tuple[date, date] | None,
    drifted_period: date | None,
    promotion_tests: pl.DataFrame,
    is_as_given: bool = False,
) -> None:
    """Set the decision that the portfolio's rules take from this run's monitoring, if any. The first one counts.

    `too_low` has the first and the last period in which the PDs were too low. `is_as_given` says that the
    champion is an external model whose PDs are published as given.
    The state remembers each reason that was acted on by its text, so the wording of these reasons must not change.
    """
    rules = settings.portfolio.decisions
    if state.candidate_version:  # A person's decision comes first.
        return
    # No rule recalibrates PDs to another level than the one that the user has stated.
    portfolio = settings.portfolio
    is_level_fixed = is_as_given or bool(portfolio.long_run_default_rate or portfolio.calibration.rate)
    skipped_actions = ("alert", "recalibrate") if is_level_fixed else ("alert",)
    if too_low and rules.on_miscalibration not in skipped_actions:
        since, last_period = too_low
        reason = f"PDs were too low in {last_period}."
        _propose(state, Decision(action=rules.on_miscalibration, reason=reason, since=since))
    if drifted_period and rules.on_drift not in skipped_actions:
        _propose(state, Decision(action=rules.on_drift, reason=f"Drift was red in {drifted_period}."))

    gain = (pl.col("challenger_value") - pl.col("champion_value")).abs()
    passing = promotion_tests.filter("passes").sort(gain, descending=True)
    if passing.is_empty():
        return
    model, evidence = passing.select("model", "evidence").row(0)
    reason = f"{model} met the rule in version {state.version}."
    promotion = Decision(action="promote", model=model, reason=reason, evidence=evidence)
    if rules.promotion != "auto" or not _propose(state, promotion):
        command = f"creditlake models promote {shlex.quote(model)} --portfolio {settings.name} --dry-run"
        action = f"See what would change with `{command}`."
        state.add_alert(AlertKind.DECISION, evidence, subject="challenger", severity="info", action=action)


def pending_decision_alerts(pending: Decision | None) -> list[Alert]:
    if pending is None:
        return []
    return [
        Alert(
            kind=AlertKind.DECISION,
            subject="pending",
            severity="info",
            message=f"The next run will {pending.action} {pending.model or 'the models'}. {pending.reason}",
            action="To prevent it, change `decisions` in creditlake.toml.",
        )
    ]


def _propose(state: State, decision: Decision) -> bool:
    """Leave the decision for the next run, and say whether it was left. One finding leads to only one decision."""
    if state.pending_decision or decision.reason in state.acted_on:
        return False
    state.pending_decision = decision
    return True


def _reason_to_refit(run: PortfolioRun, state: State) -> str | None:
    if run.force_refit:
        return "The run asked for a refit."
    assert state.version is not None
    interval = run.settings.portfolio.refit_every_days
    starts = (run.registry.manifest(state.version).as_of, state.rolled_back_on, state.refit_held_on)
    if run.as_of >= max(filter(None, starts)) + timedelta(days=interval):
        return f"The interval of {interval} days had passed."
    return None
