"""Check the rows of borrowers or statements that are scored outside a run, and compute their features."""

from typing import NamedTuple

import polars as pl

from creditlake.columns import ENTITY, LINE, PERIOD
from creditlake.config.sources import Source
from creditlake.errors import ConfigError, InputError, listing
from creditlake.expectations.first_load_profile import Profile
from creditlake.panel.features import build_features, is_named_in_sql
from creditlake.panel.row_checks import clean_rows
from creditlake.portfolios.base import Features
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.files.applicant_checks import ApplicantChecker
from creditlake.scoring.files.histories import with_histories
from creditlake.scoring.files.loaded_model import LoadedModel
from creditlake.scoring.files.rows_to_score import RowsToScore
from creditlake.sources.cells import Cells, match_column_names, stack
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.sources.parsing.missing_and_boolean import without_missing_words

PLAIN_FORMATS = ("table", "wide_history")
_BLANK_ID = "the id is blank, so a borrower in default would not be recognised"
_ITEM = Profile(type="number", inferred_type="number")


class Applicants(NamedTuple):
    origin: str  # what a message calls the rows
    source: str  # the portfolio's source that they most resemble
    source_settings: Source  # that source's settings, adapted to the rows
    parts: list[Cells]  # one for each file, or for each member of an archive


def checked_features(
    loaded: LoadedModel, applicants: Applicants, checker_type: type[ApplicantChecker] = ApplicantChecker
) -> RowsToScore:
    settings = loaded.settings
    source = applicants.source_settings
    cells = stack(applicants.parts, applicants.origin)
    if source.months:
        cells.frame = cells.frame.sort(PERIOD, maintain_order=True)
    cells.frame = match_column_names(cells.frame, settings.kind.numeric)
    # An item of the accounts that the training files lacked may be used in place of one that they had.
    names = set(cells.names)
    items = {name: _ITEM for name in settings.kind.numeric if name in names}
    baseline = loaded.baselines[applicants.source].model_copy(update={"columns": items | loaded.profiles})
    checker = checker_type(settings, applicants.source, baseline, source, loaded.suites[applicants.source])
    cells = checker.aligned(cells)
    # A provider's file omits the items that none of its firms reports.
    for table in applicants.parts if source.format in PLAIN_FORMATS else [cells]:
        require_columns(loaded, table)

    # Row numbers are not ids: they must not be matched with those of the lake's files.
    has_ids = source.format not in PLAIN_FORMATS or key_columns(settings)[0] in cells.frame.columns
    labels = _add_keys(cells, settings, source)
    typed, _ = checker.type_and_repair(cells)
    findings = checker.findings(cells, typed)
    faults = findings.first_failures("quarantine", "stop")
    warnings = findings.first_failures("warn")
    rows = clean_rows(cells, typed).drop(LINE)
    rows, history_warnings = with_histories(rows, faults, settings, source)
    features, lacking = _features(loaded, rows, cells, checker.blanks_mean_absent_columns)

    cautions = [*(f"Note: {note}." for note in cells.notes), *features.cautions.values()]
    if lacking:
        cautions.append(f"Imputed in every row, because the data do not give them: {listing(lacking)}.")
    frame = features.frame
    if has_ids:
        frame = frame.with_columns(loaded.in_default(frame.with_columns(labels["entity_id"].alias(ENTITY))))
        if loaded.has_borrowers_in_default and labels["entity_id"].has_nulls():
            warnings = warnings.fill_null(labels["entity_id"].replace_strict({None: _BLANK_ID}, default=None))
    elif loaded.has_borrowers_in_default and (id_column := key_columns(settings)[0]):
        cautions.append(f"There is no column '{id_column}', so no borrower in default is recognised.")
    if history_warnings is not None:
        warnings = history_warnings.fill_null(warnings)
    # A wide history has been turned into one row for each account and month. Only its latest month is scored.
    scored = slice(-(rows.height // len(source.months)), None) if source.months else slice(None)
    return RowsToScore(labels[scored], frame[scored], faults[scored], warnings[scored], cautions)


def key_columns(settings: PortfolioSettings) -> tuple[str | None, str | None]:
    """The names of the id and the period in a plain table.

    Providers' files need no such settings. For their portfolios, the names are those of the published tables.
    """
    portfolio = settings.portfolio
    formats = [source.format for name, source in portfolio.sources.items() if settings.role_of(name) == OBSERVATIONS]
    if any(format in PLAIN_FORMATS for format in formats):
        return portfolio.id, portfolio.period
    return portfolio.id or "entity_id", portfolio.period or "period"


def require_columns(loaded: LoadedModel, cells: Cells) -> None:
    names = set(cells.names)
    needed = [name for name in loaded.source_inputs if name not in loaded.settings.kind.textual]
    if absent := [name for name in needed if name not in names and not cells.find(name)]:
        raise InputError(
            f"{cells.file} lacks columns that the model needs: {listing(absent, 30)}. "
            "Add them; a cell may be left blank, and is then imputed."
        )


def _features(
    loaded: LoadedModel, rows: pl.DataFrame, cells: Cells, blanks_mean_absent_columns: bool
) -> tuple[Features, list[str]]:
    """Return the rows' features, and the model's inputs that no row gives."""
    settings, state = loaded.settings, loaded.active.state
    names = set(cells.names)
    absent = [name for name in loaded.profiles if name not in names]
    lacking = [name for name in loaded.source_inputs if name in absent]
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in lacking) if lacking else rows
    tables = {**loaded.other_tables, OBSERVATIONS.name: rows}
    try:
        # A feature that the panel has must stay, even if it is blank in these few rows.
        kept = {*state.candidate_features, *state.left_out_features}
        features = build_features(settings, tables, loaded.active.run.as_of, kept)
    except ConfigError:
        if named := [name for name in absent if is_named_in_sql(settings, [name.lower()])]:
            raise InputError(
                f"{cells.file} lacks columns that {settings.features_file} names: {listing(named, 30)}. Add them."
            ) from None
        raise

    features.frame = features.frame.with_columns(loaded.version.blank_inputs(loaded.active.model))
    inputs = loaded.version.inputs_of(loaded.active.model)
    lacking += [name for name in inputs if name in features.skipped]
    lacks_items = blanks_mean_absent_columns or not set(absent).isdisjoint(settings.kind.numeric)
    if lacks_items and len(lacking) > len(inputs) / 2:
        raise InputError(f"{cells.file} lacks the items for most of the model's ratios: {listing(lacking)}. Add them.")
    return features, lacking


def _add_keys(cells: Cells, settings: PortfolioSettings, source: Source) -> pl.DataFrame:
    """Give the cells an entity and a period, and return the columns that identify each row in the output."""
    frame = cells.frame
    if PERIOD not in frame.columns:
        frame = frame.with_columns(pl.lit(None, pl.Date).alias(PERIOD))
    if source.format != "table":
        cells.frame = frame
        return frame.select(entity_id=ENTITY, period=PERIOD)
    id_column, _ = key_columns(settings)
    if id_column and id_column in cells.names:
        ids = without_missing_words(frame[id_column])
        frame = frame.with_columns(ids)
    else:
        ids = pl.int_range(1, frame.height + 1, eager=True).cast(pl.String)
    cells.frame = frame.with_columns(ids.alias(ENTITY))
    return ids.to_frame("entity_id")
