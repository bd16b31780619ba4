"""Read a what-if file: changed indicators that replace those which the lake has for each country."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from creditlake.columns import ENTITY, KEY, PERIOD, READ_ERROR
from creditlake.config.dialect import Dialect
from creditlake.data_lake.state import State
from creditlake.errors import InputError, listing, suggestion
from creditlake.expectations.first_load_profile import ColumnType
from creditlake.panel.side_files import entity_ids
from creditlake.scoring.files.loaded_model import LoadedModel
from creditlake.scoring.files.rows_to_score import RowsToScore
from creditlake.scoring.statuses import in_default_by_history
from creditlake.sources.cells import Cells, match_column_names, stack, user_columns
from creditlake.sources.parsing.column_types import convert
from creditlake.sources.parsing.dates import read_dates
from creditlake.sources.table import read_files

YEAR_NAMES = ("period", "year")
_LABEL_NAMES = ("scenario", "name", "note", "comment", "entity_name")


class _Columns(NamedTuple):
    """The columns of a what-if file, by purpose."""

    country: str | None
    year: str | None
    labels: list[str]
    inputs: list[str]  # indicators that the model takes
    unused: list[str]  # indicators that it does not


def read_what_if(loaded: LoadedModel, path: Path, dialect: Dialect) -> RowsToScore:
    return changed_countries(loaded, stack(read_files(path, dialect), str(path)), dialect)


def changed_countries(loaded: LoadedModel, cells: Cells, dialect: Dialect) -> RowsToScore:
    """A blank cell keeps the country's value. A country that the lake lacks needs a column for every indicator."""
    panel = loaded.countries
    assert panel is not None
    inputs = loaded.version.preprocessor.recipe.inputs
    cells.frame = match_column_names(cells.frame, user_columns(panel))
    frame = cells.frame
    columns = _sort_columns(cells, inputs, loaded.active.state)

    names = frame[columns.country] if columns.country else pl.int_range(1, frame.height + 1, eager=True).cast(pl.String)
    dates = read_dates(frame[columns.year], dialect.date_order, cells.file) if columns.year else pl.lit(None, pl.Date)
    requested = entity_ids(loaded.settings, names).to_frame(ENTITY).with_columns(date=dates)
    latest = requested.join(panel.select(KEY).unique(ENTITY, keep="last"), ENTITY, "left", maintain_order="left")
    year_end = pl.date(pl.col("date").dt.year(), 12, 31)
    keys = latest.select(ENTITY, pl.coalesce(year_end, PERIOD).alias(PERIOD))
    unchanged = keys.join(panel.with_columns(_in_lake=True), KEY, "left", maintain_order="left")
    unchanged = unchanged.with_columns(in_default_by_history(keys, loaded.spells))
    is_in_lake = unchanged["_in_lake"].is_not_null()

    types: dict[str, ColumnType] = {
        name: "number" if panel[name].dtype.is_numeric() else "text" for name in columns.inputs
    }
    typed = convert(cells, types, dialect)
    faults = {f"{name}: a number is expected": text.is_not_null() for name, text in typed.unreadable.items()}
    if len(columns.inputs) < len(inputs):
        faults["the lake has no indicators for this country and year"] = ~is_in_lake
    if columns.year:
        faults[f"'{columns.year}' is not a year"] = frame[columns.year].is_not_null() & requested["date"].is_null()
    first_fault = pl.coalesce(READ_ERROR, *(pl.when(holds).then(pl.lit(fault)) for fault, holds in faults.items()))

    cautions = [f"Note: {note}." for note in cells.notes]
    if columns.unused:
        cautions.append(f"The model does not take {listing(columns.unused)}, so a change there has no effect.")
    labels = keys.select(entity_id=ENTITY, period=pl.when(is_in_lake).then(PERIOD))
    return RowsToScore(
        labels=labels.hstack(frame.select(columns.labels)),
        features=unchanged.with_columns(column.fill_null(unchanged[column.name]) for column in typed.frame),
        faults=frame.select(first_fault).to_series(),
        cautions=cautions,
        unchanged_features=unchanged,
    )


def _sort_columns(cells: Cells, inputs: list[str], state: State) -> _Columns:
    country = cells.find("entity_id", "entity", "country", "iso", "iso3")
    year = cells.find(*YEAR_NAMES)
    labels = [name for spelling in _LABEL_NAMES if (name := cells.find(spelling))]
    given = [name for name in inputs if name in cells.names]
    unused = [name for name in cells.names if name not in (*inputs, country, year, *labels)]
    # A mistyped indicator would give the unchanged rating as if it were the answer.
    if unknown := [name for name in unused if name not in (*state.candidate_features, *state.left_out_features)]:
        raise InputError(
            f"{cells.file} has a column '{unknown[0]}', which is not an indicator. {suggestion(unknown[0], inputs)}"
        )
    if country is None and len(given) < len(inputs):
        absent = [name for name in inputs if name not in given]
        raise InputError(
            f"{cells.file} names no country, and lacks {listing(absent, 30)}. "
            "Add every indicator, or add a column `country` so that the country's own values fill the gaps."
        )
    return _Columns(country, year, labels, given, unused)
