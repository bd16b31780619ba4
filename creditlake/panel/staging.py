"""Stage each delivery: read its cells as text, work out each row's entity and period, and store them in batches."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from creditlake import progress
from creditlake.columns import ENTITY, EVENT_DATE, FILED, TARGET
from creditlake.config.dialect import Dialect
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import AlertKind, Delivery, State
from creditlake.errors import InputError
from creditlake.panel.input_columns.renames import require_mapped_columns, with_advice
from creditlake.panel.input_columns.targets import report_files_without_target
from creditlake.panel.versions.revisions import revise_deliveries
from creditlake.run.settings import PortfolioSettings
from creditlake.run.step_cache import fingerprint
from creditlake.sources.cells import Cells
from creditlake.sources.formats import FORMATS, observations
from creditlake.sources.formats.base import OBSERVATIONS, MissingColumnError

BATCH_ROWS = 2_000_000  # The gate takes fewer rows than this at a time.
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
    for delivery in list(state.deliveries):
        current = _reading_fingerprint(settings, delivery.source)
        if delivery.copy_of or delivery.reading_fingerprint == current:
            continue
        try:
            if lacks_target := _stage(settings, lake, delivery):
                without_target[delivery.source].append((delivery, lacks_target))
        except InputError as error:
            if delivery.is_still_in_source:
                raise with_advice(settings, lake, state, delivery.source, error) from None
            state.deliveries = [other for other in state.deliveries if other is not delivery]
            state.set_aside.append(delivery)
            message = f"An earlier file no longer fits the settings, and its rows are set aside. {error}"
            state.add_alert(AlertKind.RESTATEMENT, message, subject=f"{delivery.file} (earlier)")
        delivery.reading_fingerprint = current
        delivery.gate_result = None
    parts_of = partial(_staged_parts, settings, lake)
    for source in settings.portfolio.sources:
        deliveries = [delivery for delivery in state.deliveries if delivery.source == source and not delivery.copy_of]
        require_mapped_columns(settings, source, deliveries, lambda delivery: lake.columns(parts_of(delivery)[0]))
    revise_deliveries(settings, lake, state, parts_of)
    for source, lacking in without_target.items():
        report_files_without_target(state, source, lacking)


def restore_staged_parts(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> None:
    """Read the delivery again if its staged cells have been pruned, as those of a superseded version may be."""
    if not all((lake.root / part).exists() for part in delivery.staged_parts):
        _stage(settings, lake, delivery)


def _staged_parts(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> list[str]:
    restore_staged_parts(settings, lake, delivery)
    return delivery.staged_parts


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


def _stage(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> MissingColumnError | None:
    """Store the cells. A file that an earlier run accepted may lack the target; the error is then only returned."""
    portfolio = settings.portfolio
    try:
        _store_cells(settings, lake, delivery, _read_cells(portfolio, lake, delivery))
    except MissingColumnError as error:
        if error.name != portfolio.target or not delivery.staged_parts:
            raise
        blocks = _read_cells(portfolio.model_copy(update={"target": None}), lake, delivery)
        _store_cells(settings, lake, delivery, map(_without_outcome, blocks))
        delivery.notes.append(f"it lacks the target '{error.name}', so its rows have no outcome")
        return error
    return None


def _without_outcome(cells: Cells) -> Cells:
    cells.frame = cells.frame.drop(EVENT_DATE, strict=False).with_columns(pl.lit(None, pl.String).alias(TARGET))
    return cells


def _store_cells(settings: PortfolioSettings, lake: Lake, delivery: Delivery, blocks: Iterator[Cells]) -> None:
    source = settings.portfolio.sources[delivery.source]
    # Without an id column the row number is the id, and rows of different files would share it.
    ids_are_row_numbers = settings.ids_are_row_numbers(delivery.source)
    ids_need_file_name = ids_are_row_numbers and not _is_single_file(source, settings.workspace.root)
    folder = f"clean/{settings.name}/{delivery.source}/staged"

    parts = []
    for cells in blocks:
        frame = cells.frame
        if ids_need_file_name:
            frame = frame.with_columns((pl.lit(f"{Path(delivery.file).name}:") + pl.col(ENTITY)).alias(ENTITY))
        if settings.role_of(delivery.source) == OBSERVATIONS:
            frame = settings.kind.leave_out(frame)
        if FILED not in frame.columns:
            frame = frame.with_columns(pl.lit(None, pl.Date).alias(FILED))
        batches = 1 + frame.height // BATCH_ROWS
        size = math.ceil(frame.height / batches)
        parts += [lake.store(folder, frame.slice(batch * size, size)) for batch in range(batches)]
        progress.advance(frame.height)
        delivery.number_style = cells.number_style
        delivery.notes = cells.notes
    delivery.staged_parts = parts


def _is_single_file(source: Source, root: Path) -> bool:
    if source.path:
        return (root / Path(source.path).expanduser()).is_file()
    return len(source.url) < 2


def _read_cells(portfolio: Portfolio, lake: Lake, delivery: Delivery) -> Iterator[Cells]:
    source = portfolio.sources[delivery.source]
    data = lake.read_raw(delivery.sha256)
    if source.format == "table":
        return observations.read_in_blocks(data, delivery.file, source, portfolio)
    return iter([FORMATS[source.format].read(data, delivery.file, source, portfolio)])
