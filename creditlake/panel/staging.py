"""Stage each delivery: read its cells as text, work out each row's entity and period, and store them in batches."""

from collections import defaultdict
from functools import partial

from creditlake import progress
from creditlake.config.dialect import Dialect
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import AlertKind, Delivery, State
from creditlake.errors import InputError
from creditlake.panel.input_columns.renames import require_mapped_columns, with_advice
from creditlake.panel.input_columns.targets import report_files_without_target
from creditlake.panel.staged.reading import StagedFile, restore_cells, stage_file
from creditlake.panel.versions.revisions import revise_deliveries
from creditlake.run.parallel import parallel_map
from creditlake.run.settings import PortfolioSettings
from creditlake.run.step_cache import fingerprint
from creditlake.sources.formats.base import MissingColumnError

_READING_SETTINGS = {
    *Dialect.model_fields,
    "format",
    "columns",
    "countries",
    "currency",
    "exchange_rates",
    "months",
    "monthly",
    "last_actual_year",
}


def stage_deliveries(settings: PortfolioSettings, lake: Lake, state: State) -> None:
    """Read the deliveries that are new, or whose reading settings have changed, and compare the versions of files."""
    _take_back(settings, state)
    without_target: dict[str, list[tuple[Delivery, MissingColumnError]]] = defaultdict(list)
    current = {source: _reading_fingerprint(settings, source) for source in settings.portfolio.sources}
    due = [d for d in state.deliveries if not d.copy_of and d.reading_fingerprint != current[d.source]]
    dask = settings.workspace.settings.dask
    outcomes = parallel_map(partial(_try_to_stage, settings, lake), due, dask)
    for delivery, outcome in zip(due, outcomes, strict=True):
        if isinstance(outcome, StagedFile):
            outcome.enter_in(delivery)
            if dask and len(due) > 1:  # A worker's own reports do not reach this process.
                progress.advance(outcome.rows)
            if outcome.lacks_target:
                without_target[delivery.source].append((delivery, outcome.lacks_target))
        elif delivery.is_still_in_source:
            raise with_advice(settings, lake, state, delivery.source, outcome) from None
        else:
            state.deliveries = [other for other in state.deliveries if other is not delivery]
            state.set_aside.append(delivery)
            message = f"An earlier file no longer fits the settings, and its rows are set aside. {outcome}"
            state.add_alert(AlertKind.RESTATEMENT, message, subject=f"{delivery.file} (earlier)")
        delivery.reading_fingerprint = current[delivery.source]
        delivery.gate_result = None
    for source in settings.portfolio.sources:
        deliveries = [delivery for delivery in state.deliveries if delivery.source == source and not delivery.copy_of]
        require_mapped_columns(settings, source, deliveries, partial(_columns, settings, lake))
    revise_deliveries(settings, lake, state)
    for source, lacking in without_target.items():
        report_files_without_target(state, source, lacking)


def _try_to_stage(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> StagedFile | InputError:
    """The error is returned, because a file that has gone from its source must not stop the others."""
    try:
        return stage_file(settings, lake, delivery)
    except InputError as error:
        return error


def _columns(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> list[str]:
    restore_cells(settings, lake, delivery)
    return lake.columns(delivery.cell_parts[0][0])


def _take_back(settings: PortfolioSettings, state: State) -> None:
    """Try the files that were set aside again once the settings change, so that a change can be undone."""
    due = [d for d in state.set_aside if d.reading_fingerprint != _reading_fingerprint(settings, d.source)]
    if due:
        state.set_aside = [delivery for delivery in state.set_aside if delivery not in due]
        state.deliveries = sorted([*due, *state.deliveries], key=lambda d: (d.received_on, d.run_id))


def _reading_fingerprint(settings: PortfolioSettings, source: str) -> str:
    portfolio = settings.portfolio
    reading = portfolio.sources[source].model_dump(include=_READING_SETTINGS, exclude_defaults=True)
    return fingerprint(reading, portfolio.id, portfolio.period, portfolio.target, portfolio.publication_lag_months)
