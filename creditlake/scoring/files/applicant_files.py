"""Read files of borrowers or statements for `creditlake score`, in the layout of one of the portfolio's sources."""

from pathlib import Path

import polars as pl

from creditlake.columns import ENTITY, EXCLUSION_REASON
from creditlake.config.dialect import Dialect
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.expectations.first_load_profile import Profile
from creditlake.scoring.files.applicants import Applicants, checked_features, key_columns
from creditlake.scoring.files.loaded_model import LoadedModel
from creditlake.scoring.files.rows_to_score import RowsToScore
from creditlake.scoring.files.source_choice import (
    closest_source,
    describe_settings,
    map_present_columns,
    without_outcome_months,
)
from creditlake.sources import readers
from creditlake.sources.accounts.chart import CURRENCY
from creditlake.sources.cells import Cells
from creditlake.sources.formats import FORMATS
from creditlake.sources.formats.base import with_periods
from creditlake.sources.table import read_bytes


def read_applicants(loaded: LoadedModel, path: Path, dialect: Dialect) -> RowsToScore:
    name, source, parts = _read(loaded, path, dialect)
    rows = checked_features(loaded, Applicants(str(path), name, source, parts))
    if settings_used := describe_settings(name, source, dialect):
        rows.cautions.insert(0, settings_used)
    return rows


def _read(loaded: LoadedModel, path: Path, dialect: Dialect) -> tuple[str, Source, list[Cells]]:
    """The file may be a plain table or any provider's accounts, whatever the portfolio's own sources are."""
    name, source, files, tables = closest_source(loaded, path, dialect)
    portfolio = loaded.settings.portfolio
    if source.format == "wide_history":
        return name, *_read_wide_history(files, source, portfolio)
    if source.format != "table":
        return name, *_read_accounts(files, source, portfolio, loaded.profiles.get(CURRENCY))

    for file in files[1:]:
        tables += readers.read_members(read_bytes(file), str(file), source)
    _, period = key_columns(loaded.settings)
    for cells in tables:
        map_present_columns(cells, source)
        if period and (column := cells.find(period)):
            cells.frame = with_periods(cells.frame, column, cells.file, source)
    return name, source, tables


def _read_wide_history(files: list[Path], source: Source, portfolio: Portfolio) -> tuple[Source, list[Cells]]:
    source = without_outcome_months(source)
    parts = [FORMATS[source.format].read(read_bytes(file), str(file), source, portfolio) for file in files]
    if portfolio.id is None and len(parts) > 1:
        for part in parts:  # Each file numbers its rows from 1.
            part.frame = part.frame.with_columns((f"{Path(part.file).name}:" + pl.col(ENTITY)).alias(ENTITY))
    return source, parts


def _read_accounts(
    files: list[Path], source: Source, portfolio: Portfolio, currency: Profile | None
) -> tuple[Source, list[Cells]]:
    training_currencies = (currency.categories or []) if currency else []
    if source.currency is None and len(training_currencies) == 1:
        source = source.model_copy(update={"currency": training_currencies[0]})
    without_outcome = portfolio.model_copy(update={"target": None, "id": None})
    read = FORMATS[source.format].read
    parts = [read(read_bytes(file), str(file), source, without_outcome) for file in files]
    for cells in parts:
        for reason, count in cells.frame[EXCLUSION_REASON].drop_nulls().value_counts().sort(EXCLUSION_REASON).rows():
            cells.notes.append(f"{count:,} of {cells.frame.height:,} statements are left out: {reason}")
        cells.frame = cells.frame.filter(pl.col(EXCLUSION_REASON).is_null())
    return source, parts
