"""Change the model in use. A new version goes live only if it is not clearly worse, and is approved if it must be."""

from typing import NamedTuple

from creditlake.data_lake.catalogue.monitoring import REFIT_TESTS
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import Alert, AlertKind, Decision, Promotion, State
from creditlake.errors import DataError, UsageError, listing
from creditlake.governance.recalibration import recalibrate
from creditlake.governance.refit_review import review_refit
from creditlake.portfolios.specifications import pd_units
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableStore
from creditlake.scoring.predict import model_inputs
from creditlake.training.refit import choose_champion, refit

_RULE = Decision.model_fields["who"].default


class AuditEntry(NamedTuple):
    """What became of a decision."""

    action: str
    evidence: str | None = None
    candidate_version: int | None = None


def change_model(run: PortfolioRun, state: State, store: TableStore, decision: Decision) -> AuditEntry:
    next_number = max(Journal(run.lake).model_versions(run.name), default=0) + 1
    if decision.action == "refit":
        return _refit(run, state, store, next_number, decision)
    if decision.action == "recalibrate":
        recalibrate(run, state, store, next_number, decision.since)
        if run.settings.portfolio.decisions.approval == "manual" and decision.who == _RULE:
            return _hold(state, next_number, f"It recalibrates version {state.version}.")
        _put_into_use(run, state, next_number)
    elif decision.action == "promote":
        assert decision.model is not None
        state.champion = decision.model
        state.promoted = Promotion(decision.model, first_listed=run.settings.models[0])
    elif decision.action == "rollback":
        _roll_back(run, state)
    else:
        return _settle_candidate(run, state, decision)
    return AuditEntry(decision.action, decision.evidence)


def reason_to_replace_at_once(run: PortfolioRun, state: State) -> str | None:
    """Most changes of setting wait for the next refit, but after these the version in use must not score again."""
    if state.version is None:
        return "There was no model."
    return _reason_to_withdraw(run.settings, run.registry.manifest(state.version))


def candidate_alerts(portfolio: str, state: State) -> list[Alert]:
    if state.candidate_version:
        message = f"Version {state.candidate_version} awaits approval. {state.refit_evidence}"
        action = f"Run `creditlake models approve --portfolio {portfolio} --by NAME --reason TEXT`, or `models reject`."
        return [Alert(kind=AlertKind.DECISION, subject="approval", message=message, action=action)]
    if state.rejected_version:
        message = f"Version {state.rejected_version} did not go live. {state.refit_evidence}"
        action = "Check the data and the settings of that refit. To put a refit into use regardless, run with --refit."
        return [Alert(kind=AlertKind.DECISION, subject="refit", message=message, action=action)]
    if state.refit_evidence:
        message = f"Version {state.version} went live because a refit was asked for. {state.refit_evidence}"
        action = "If that was not intended, return to the earlier version with `creditlake models rollback`."
        return [Alert(kind=AlertKind.DECISION, subject="refit", message=message, action=action)]
    return []


def _refit(run: PortfolioRun, state: State, store: TableStore, number: int, decision: Decision) -> AuditEntry:
    in_use = state.active_model
    has_alternative = in_use is not None and not reason_to_replace_at_once(run, state) and _can_score(run, state)
    new = refit(run, state, store, number, decision.since)
    if in_use is None or not has_alternative:
        _put_into_use(run, state, number)
        return AuditEntry("refit" if in_use else "fit")

    review = review_refit(run, in_use, new)
    store.append_rows(REFIT_TESTS, [review])
    evidence = review["evidence"]
    if review["is_worse"] and not run.force_refit:
        state.refit_held_on = run.as_of
        state.candidate_version = None
        state.rejected_version = number
        state.refit_evidence = evidence
        return AuditEntry("reject", evidence, number)
    if run.settings.portfolio.decisions.approval == "manual":
        state.refit_held_on = run.as_of
        return _hold(state, number, evidence)
    _put_into_use(run, state, number)
    if review["is_worse"]:
        state.refit_evidence = evidence
    return AuditEntry("refit", evidence)


def _hold(state: State, number: int, evidence: str) -> AuditEntry:
    """The new candidate replaces any that is still waiting."""
    state.candidate_version = number
    state.rejected_version = None
    state.refit_evidence = evidence
    return AuditEntry("hold", evidence, number)


def _settle_candidate(run: PortfolioRun, state: State, decision: Decision) -> AuditEntry:
    number = state.candidate_version
    if number is None:
        raise UsageError(f"No version of {run.name} awaits approval. `creditlake models list` shows the versions.")
    entry = AuditEntry(decision.action, state.refit_evidence, number)
    if decision.action == "approve":
        _require_usable(run, number)
        _put_into_use(run, state, number)
    _clear_candidates(state)
    return entry


def _put_into_use(run: PortfolioRun, state: State, number: int) -> None:
    manifest = run.registry.manifest(number)
    is_recalibration = manifest.fitted_by is not None and state.champion in manifest.estimators
    if not is_recalibration:
        state.champion = choose_champion(run.settings.models, list(manifest.estimators), state.promoted)
    state.version = number
    _clear_candidates(state)


def _clear_candidates(state: State) -> None:
    state.candidate_version = None
    state.rejected_version = None
    state.refit_evidence = None


def _roll_back(run: PortfolioRun, state: State) -> None:
    version, champion = state.former_champions.pop()
    _require_usable(run, version)
    first_listed = run.settings.models[0]
    state.version = version
    state.champion = champion
    state.rolled_back_on = run.as_of
    state.promoted = None if champion == first_listed else Promotion(champion, first_listed)
    _clear_candidates(state)


def _require_usable(run: PortfolioRun, version: int) -> None:
    if _reason_to_withdraw(run.settings, run.registry.manifest(version)):
        raise UsageError(
            f"Version {version} may use a column that is now protected, or another target or unit. Refit instead."
        )


def _reason_to_withdraw(settings: PortfolioSettings, manifest: Manifest) -> str | None:
    if not set(settings.portfolio.protected) <= set(manifest.settings.get("protected", ())):
        return "A column became protected."
    if manifest.rating_scale != settings.rating_scale:
        return "The target's classes changed."
    if changed := settings.changed_outcome(manifest.settings):
        return f"The definition of the outcome changed ({listing(changed)})."
    if pd_units(settings.portfolio.options) != pd_units(manifest.settings.get("options", {})):
        return "The unit of an external PD changed."
    return None


def _can_score(run: PortfolioRun, state: State) -> bool:
    """Whether the panel still has every feature of the version in use."""
    assert state.version is not None
    try:
        model_inputs(run.registry.load(state.version), run.panel(state).no_rows(), run.name)
    except DataError:
        return False
    return True
