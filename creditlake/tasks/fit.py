"""The fit stage."""

from copy import copy

from creditlake.data_lake.catalogue.models import MODELS
from creditlake.data_lake.catalogue.monitoring import MODEL_AUDIT, REFIT_TESTS
from creditlake.data_lake.state import State
from creditlake.governance import decisions
from creditlake.governance.model_changes import candidate_alerts
from creditlake.governance.model_inventory import (
    models_table,
    set_other_outcomes_apart,
    version_alerts,
    version_numbers,
)
from creditlake.run.context import PortfolioRun
from creditlake.run.step_cache import CachedStep
from creditlake.run.tables import TableStore
from creditlake.tasks.stage import stage
from creditlake.training.refit import REFIT_TABLES

_INVENTORY = CachedStep(key="_registry", compute=models_table)


@stage(writes=[MODELS, MODEL_AUDIT, REFIT_TESTS, *REFIT_TABLES])
def fit(run: PortfolioRun, state: State, store: TableStore) -> None:
    """Decide which model is in use: keep it, refit, recalibrate, promote a challenger or roll back."""
    if not run.settings.models:
        state.version = None
        state.champion = None
    elif decision := run.decision or decisions.decision_due(run, state):
        decisions.carry_out(run, state, store, decision)
    if state.version is not None:
        state.alerts += version_alerts(run.settings, run.registry.manifest(state.version))
        state.alerts += candidate_alerts(run.name, state)
    inputs = [version_numbers(run, state), state.active_model, state.candidate_version]
    earlier = copy(state.step_cache.get(_INVENTORY.key))
    _INVENTORY.run_if_inputs_changed(run, state, store, inputs)
    # This reads every version's manifest too, so it is done only when the inventory has changed.
    if state.version is not None and state.step_cache[_INVENTORY.key] != earlier:
        set_other_outcomes_apart(run, state)
