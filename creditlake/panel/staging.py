"""Stage each delivery: read its cells as text, work out each row's entity and period, and store them in batches."""

import math
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from creditlake.columns import ENTITY, FILED
from creditlake.config.dialect import Dialect
from creditlake.config.sources import Source
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import AlertKind, Delivery, State
from creditlake.errors import InputError
from creditlake.run.settings import PortfolioSettings
from creditlake.run.step_cache import fingerprint
from creditlake.sources.cells import Cells
from creditlake.sources.formats import FORMATS, observations
from creditlake.sources.formats.base import OBSERVATIONS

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
}


def stage_deliveries(settings: PortfolioSettings, lake: Lake, state: State) -> None:
    """Read the deliveries that are new, or whose reading settings have changed."""
    for delivery in list(state.deliveries):
        current = _reading_fingerprint(settings, delivery.source)
        if delivery.copy_of or delivery.reading_fingerprint == current:
            continue
        try:
            _stage(settings, lake, delivery)
        except InputError as error:
            if delivery.is_still_in_source:
                raise
            state.deliveries = [other for other in state.deliveries if other is not delivery]
            message = f"An earlier file no longer fits the settings, and its rows are set aside. {error}"
            state.add_alert(AlertKind.RESTATEMENT, message, subject=f"{delivery.file} (earlier)")
        else:
            delivery.reading_fingerprint = current
            delivery.gate_result = None


def restore_staged_parts(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> None:
    """Read the delivery again if its staged cells have been pruned, as those of a superseded version may be."""
    if not all((lake.root / part).exists() for part in delivery.staged_parts):
        _stage(settings, lake, delivery)


def _reading_fingerprint(settings: PortfolioSettings, source: str) -> str:
    portfolio = settings.portfolio
    reading = portfolio.sources[source].model_dump(include=_READING_SETTINGS, exclude_defaults=True)
    return fingerprint(reading, portfolio.id, portfolio.period, portfolio.target, portfolio.publication_lag_months)


def _stage(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> None:
    source = settings.portfolio.sources[delivery.source]
    # Without an id column the row number is the id, and rows of different files would share it.
    ids_are_row_numbers = settings.portfolio.id is None and source.format in ("table", "wide_history")
    ids_need_file_name = ids_are_row_numbers and not _is_single_file(source, settings.workspace.root)
    folder = f"clean/{settings.name}/{delivery.source}/staged"

    delivery.staged_parts = []
    for cells in _read_cells(settings, lake, delivery):
        frame = cells.frame
        if ids_need_file_name:
            frame = frame.with_columns((pl.lit(f"{Path(delivery.file).name}:") + pl.col(ENTITY)).alias(ENTITY))
        if settings.role_of(delivery.source) == OBSERVATIONS:
            frame = settings.kind.leave_out(frame)
        if FILED not in frame.columns:
            frame = frame.with_columns(pl.lit(None, pl.Date).alias(FILED))
        batches = 1 + frame.height // BATCH_ROWS
        size = math.ceil(frame.height / batches)
        delivery.staged_parts += [lake.store(folder, frame.slice(batch * size, size)) for batch in range(batches)]
        delivery.number_style = cells.number_style
        delivery.notes = cells.notes


def _is_single_file(source: Source, root: Path) -> bool:
    if source.path:
        return (root / Path(source.path).expanduser()).is_file()
    return len(source.url) < 2


def _read_cells(settings: PortfolioSettings, lake: Lake, delivery: Delivery) -> Iterator[Cells]:
    source = settings.portfolio.sources[delivery.source]
    data = lake.read_raw(delivery.sha256)
    if source.format == "table":
        return observations.read_in_blocks(data, delivery.file, source, settings.portfolio)
    return iter([FORMATS[source.format].read(data, delivery.file, source, settings.portfolio)])
