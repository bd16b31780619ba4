"""The prepare stage."""

from creditlake.data_lake.catalogue.accounts import PROCEDURES, RATIO_CATALOGUE, RATIOS, REPORTING_DELAYS, SECTOR_RATIOS
from creditlake.data_lake.catalogue.inputs import EXCLUSIONS, RESTATEMENTS
from creditlake.data_lake.catalogue.ratings import COVERAGE_TESTS, INDICATOR_CLASSES, INDICATOR_RATINGS
from creditlake.data_lake.catalogue.results import OUTCOMES, STATUS_HISTORY
from creditlake.data_lake.state import State
from creditlake.panel.build import build_panel
from creditlake.run.context import PortfolioRun
from creditlake.run.step_cache import CachedStep
from creditlake.run.tables import TableStore
from creditlake.tasks.stage import stage

_PANEL = CachedStep(key="_build_panel", compute=build_panel)


@stage(
    writes=[
        STATUS_HISTORY,
        OUTCOMES,
        RESTATEMENTS,
        EXCLUSIONS,
        RATIOS,
        SECTOR_RATIOS,
        RATIO_CATALOGUE,
        PROCEDURES,
        REPORTING_DELAYS,
        INDICATOR_CLASSES,
        INDICATOR_RATINGS,
        COVERAGE_TESTS,
    ]
)
def prepare(run: PortfolioRun, state: State, store: TableStore) -> None:
    """Build the panel, which has one row of features and outcome for each entity and period."""
    if state.labels_change_on is None or run.as_of >= state.labels_change_on:
        _PANEL.invalidate(state)
    files = [(d.source, d.file, d.copy_of, d.received_on <= run.as_of) for d in state.deliveries]
    revisions = [delivery.revision.fingerprint for delivery in state.deliveries if delivery.revision]
    inputs = [state.gate_fingerprint, files, revisions, state.targets, run.settings.memory.chunk_rows]
    _PANEL.run_if_inputs_changed(run, state, store, inputs)
