"""List every model of every version with its status, and raise the alerts of the version in use."""

from typing import Any

from creditlake.data_lake.catalogue.models import MODELS
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import Alert, AlertKind, ModelId, State
from creditlake.errors import listing
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings, outcome_differences
from creditlake.run.tables import TableRows
from creditlake.training.refit import fit_settings


def version_numbers(run: PortfolioRun, state: State) -> list[int]:
    """The versions that earlier runs have committed, and the one that this run may have added."""
    numbers = set(Journal(run.lake).model_versions(run.name))
    numbers.update(number for number in (state.version, state.candidate_version, state.rejected_version) if number)
    return sorted(numbers)


def models_table(run: PortfolioRun, state: State) -> TableRows:
    manifests = map(run.registry.manifest, version_numbers(run, state))
    never_used = {*Journal(run.lake).held_versions(run.name), state.rejected_version}
    return {
        MODELS: [row for manifest in manifests for row in _model_rows(manifest, state, manifest.version in never_used)]
    }


def version_alerts(settings: PortfolioSettings, manifest: Manifest) -> list[Alert]:
    """The alerts of the version's fit, and one if the settings have changed since."""
    current = fit_settings(settings)
    changed = sorted(key for key in {*current, *manifest.settings} if current.get(key) != manifest.settings.get(key))
    if not changed:
        return manifest.alerts
    message = f"Settings have changed since the last fit ({listing(changed)}), and wait for --refit."
    alert = Alert(kind=AlertKind.CONFIGURATION, subject="refit", message=message, action="Run with --refit.")
    return [*manifest.alerts, alert]


def set_other_outcomes_apart(run: PortfolioRun, state: State) -> None:
    """Note in the state which versions were fitted to another outcome than the one in use, so back-tests skip them."""
    assert state.version is not None
    versions = version_numbers(run, state)
    in_use = run.registry.manifest(state.version).settings
    differences = {number: outcome_differences(in_use, run.registry.manifest(number).settings) for number in versions}
    others = [number for number in versions if differences[number]]
    if set(others) - set(state.versions_of_other_outcomes):
        keys = dict.fromkeys(key for number in others for key in differences[number])
        state.add_alert(
            AlertKind.CONFIGURATION,
            f"Version {state.version} was fitted with another {listing(keys)} than version {listing(others)}. "
            "Those scores stay in the scores table, but back-tests no longer use them.",
            subject="outcome",
            action="If the change was not intended, restore the setting; back-tests then use those scores again.",
        )
    state.versions_of_other_outcomes = others


def _model_rows(manifest: Manifest, state: State, was_never_used: bool) -> list[dict[str, Any]]:
    shared = manifest.model_dump(include={"run_id", "fitted_at", "as_of", "validation", "train_rows", "test_rows"})
    shared["model_version"] = manifest.version
    fitted = [
        {
            **shared,
            "model": model,
            "model_type": manifest.model_type(model),
            "status": _status(ModelId(manifest.version, model), state, was_never_used),
            "estimator": estimator,
        }
        for model, estimator in manifest.estimators.items()
    ]
    skipped = [
        {
            **shared,
            "model": model,
            "model_type": manifest.model_type(model),
            "status": "skipped",
            "estimator": None,
            "reason": reason,
        }
        for model, reason in manifest.skipped.items()
    ]
    return fitted + skipped


def _status(model: ModelId, state: State, was_never_used: bool) -> str:
    if model.version == state.version:
        return "champion" if model == state.active_model else "challenger"
    if model.version == state.candidate_version:
        return "candidate"
    return "rejected" if was_never_used else "retired"
