"""Read a file of borrowers or statements for `creditlake score`, check its rows and compute their features."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from creditlake.columns import ENTITY, EXCLUSION_REASON, IN_DEFAULT, KEY, LINE, PERIOD
from creditlake.config.dialect import Dialect
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError, listing
from creditlake.expectations import polars_checks
from creditlake.expectations.derived import KEY_CHECKS, ROW_COUNT_CHECK
from creditlake.expectations.first_load_profile import Profile
from creditlake.expectations.suites import Check
from creditlake.panel.features import build_features
from creditlake.panel.gate_tables import Findings
from creditlake.panel.restatements import current_rows
from creditlake.panel.row_checks import RowChecker, applies_to, clean_rows, column_profiles, stored_baseline
from creditlake.portfolios.account_labels import is_past_due
from creditlake.run.active_version import ActiveVersion
from creditlake.scoring.files.rows_to_score import RowsToScore
from creditlake.scoring.files.source_choice import closest_source, describe_settings
from creditlake.scoring.later_rows import in_default_when_added, open_defaults
from creditlake.scoring.statuses import borrowers_with_pd_of_one, in_default_by_history
from creditlake.sources import readers
from creditlake.sources.accounts.chart import CURRENCY
from creditlake.sources.cells import Cells, match_column_names, stack
from creditlake.sources.formats import FORMATS
from creditlake.sources.formats.base import OBSERVATIONS, mapped, with_periods
from creditlake.sources.parsing.missing_and_boolean import without_missing_words
from creditlake.sources.table import read_bytes

_PLAIN_FORMATS = ("table", "wide_history")


class _ReadFiles(NamedTuple):
    source: str  # the portfolio's source that the file most resembles
    source_settings: Source  # that source's settings, adapted to the file
    parts: list[Cells]  # one for each file, or for each member of an archive


def read_applicants(active: ActiveVersion, path: Path, dialect: Dialect) -> RowsToScore:
    run = active.run
    settings = run.settings
    profiles = column_profiles(settings, run.lake, active.state.baselines)
    source, source_settings, parts = _read(active, profiles, path, dialect)
    cells = stack(parts, str(path))
    if source_settings.months:
        cells.frame = cells.frame.sort(PERIOD, maintain_order=True)
    cells.frame = match_column_names(cells.frame, settings.kind.numeric)
    # An item of the accounts that the training files lacked may be used in place of one that they had.
    number = Profile(type="number", inferred_type="number")
    items = {name: number for name in settings.kind.numeric if name in cells.names}
    baseline = stored_baseline(run.lake, active.state.baselines, source)
    checker = RowChecker(settings, source, baseline.model_copy(update={"columns": items | profiles}), source_settings)
    cells = checker.aligned(cells)

    inputs = active.version.inputs_of(active.model)
    needed = [name for name in inputs if name in profiles and name not in settings.kind.textual]
    # A provider's file omits the items that none of its firms reports.
    for table in parts if source_settings.format in _PLAIN_FORMATS else [cells]:
        _require_columns(table, needed)
    # Row numbers are not ids: they must not be matched with those of the lake's files.
    has_ids = source_settings.format not in _PLAIN_FORMATS or settings.portfolio.id in cells.frame.columns
    labels = _add_keys(cells, settings.portfolio, source_settings)
    typed, _ = checker.type_and_repair(cells)
    checks = [check for check in checker.checks(cells, typed) if _judges_one_row(check, cells, settings.portfolio)]
    findings = Findings(cells, checker.run(cells, typed, checks, polars_checks.run_checks), settings.portfolio)

    absent = [name for name in inputs if name in profiles and name not in cells.names]
    rows = clean_rows(cells, typed).drop(LINE).with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
    tables = current_rows(run, active.state, [role for role in settings.roles if role != OBSERVATIONS])
    features = build_features(settings, {**tables, OBSERVATIONS.name: rows}, run.as_of)
    features.frame = features.frame.with_columns(active.version.blank_inputs(active.model))
    cautions = [*(f"Note: {note}." for note in cells.notes), *features.cautions.values()]
    if settings_used := describe_settings(source, source_settings, dialect):
        cautions.insert(0, settings_used)
    if lacking := absent + [name for name in inputs if name in features.skipped]:
        if len(lacking) > len(inputs) / 2:
            raise InputError(
                f"{cells.file} lacks the items for most of the model's ratios: {listing(lacking)}. Add them."
            )
        cautions.append(f"Imputed in every row, because the file does not give them: {listing(lacking)}.")

    if has_ids:
        features.frame = _with_known_defaults(active, features.frame, labels["entity_id"])
    elif settings.portfolio.id and len(borrowers_with_pd_of_one(settings, run.lake, active.state)):
        cautions.append(f"The file has no column '{settings.portfolio.id}', so no borrower in default is recognised.")
    # A wide history has been turned into one row for each account and month. Only its latest month is scored.
    scored = slice(-(rows.height // len(source_settings.months)), None) if source_settings.months else slice(None)
    return RowsToScore(
        labels=labels[scored],
        features=features.frame[scored],
        faults=findings.first_failures("quarantine", "stop")[scored],
        warnings=findings.first_failures("warn")[scored],
        cautions=cautions,
    )


def _with_known_defaults(active: ActiveVersion, features: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    settings = active.run.settings
    rows = features.with_columns(ids.alias(ENTITY))
    known = open_defaults(settings, active.run.lake, active.state)
    in_default = in_default_by_history(
        settings, active.run.lake, active.state, rows, known.later_from if known else None
    )
    if known:
        in_default |= in_default_when_added(rows, known, settings.portfolio)
        in_default |= rows.select(is_past_due(settings.portfolio).fill_null(False)).to_series()
    elif IN_DEFAULT in features.columns:  # The row itself may show a default.
        in_default |= features[IN_DEFAULT]
    return features.with_columns(in_default)


def _judges_one_row(check: Check, cells: Cells, portfolio: Portfolio) -> bool:
    """An applicant's result must not depend on the other rows of the file, nor on a key or an outcome."""
    return (
        "mostly" not in check.kwargs
        and check.type not in (*KEY_CHECKS, ROW_COUNT_CHECK)
        and not {*KEY, portfolio.target} & set(check.columns)
        and applies_to(check, cells)
    )


def _read(active: ActiveVersion, profiles: dict[str, Profile], path: Path, dialect: Dialect) -> _ReadFiles:
    """The file may be a plain table or any provider's accounts, whatever the portfolio's own sources are."""
    settings = active.run.settings
    name, source, files, tables = closest_source(active, path, dialect)
    portfolio = settings.portfolio
    if source.format == "wide_history":
        return _ReadFiles(name, *_read_wide_history(files, source, portfolio))
    if source.format != "table":
        return _ReadFiles(name, *_read_accounts(files, source, portfolio, profiles.get(CURRENCY)))

    for file in files[1:]:
        tables += readers.read_members(read_bytes(file), str(file), source)
    for cells in tables:
        # Unlike a delivery, the file may lack a mapped column, such as the target.
        present = {ours: theirs for ours, theirs in source.columns.items() if cells.find(theirs)}
        mapped(cells, source.model_copy(update={"columns": present}))
        if portfolio.period and (column := cells.find(portfolio.period)):
            cells.frame = with_periods(cells.frame, column, cells.file, source)
    return _ReadFiles(name, source, tables)


def _read_wide_history(files: list[Path], source: Source, portfolio: Portfolio) -> tuple[Source, list[Cells]]:
    count = min(map(len, source.monthly.values()))  # Any later months only give outcomes.
    monthly = {series: columns[:count] for series, columns in source.monthly.items()}
    source = source.model_copy(update={"months": source.months[:count], "monthly": monthly})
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


def _add_keys(cells: Cells, portfolio: Portfolio, source: Source) -> pl.DataFrame:
    """Give the cells an entity and a period, and return the columns that identify each row in the output."""
    frame = cells.frame
    id_column: str | None
    if source.format == "table":
        id_column = portfolio.id if portfolio.id in cells.names else None
        if id_column:
            frame = frame.with_columns(without_missing_words(frame[id_column]))
        labels = frame.select(entity_id=id_column or pl.int_range(1, pl.len() + 1).cast(pl.String))
    else:
        id_column = ENTITY
        labels = frame.select(entity_id=ENTITY, period=PERIOD)
    if PERIOD not in frame.columns:
        frame = frame.with_columns(pl.lit(None, pl.Date).alias(PERIOD))

    # The same borrower may appear twice with different figures. Row numbers then serve as ids.
    if id_column and not frame[id_column].null_count() and frame.select(id_column, PERIOD).is_unique().all():
        cells.frame = frame.with_columns(pl.col(id_column).alias(ENTITY))
    else:
        cells.frame = frame.with_columns(pl.int_range(pl.len()).cast(pl.String).alias(ENTITY))
    return labels


def _require_columns(cells: Cells, names: list[str]) -> None:
    if absent := [name for name in names if not cells.find(name)]:
        raise InputError(
            f"{cells.file} lacks columns that the model needs: {listing(absent, 30)}. "
            "Add them; a cell may be left blank, and is then imputed."
        )
