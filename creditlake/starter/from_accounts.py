"""Write a commented configuration for company accounts in a data provider's format, such as AIDA or XBRL."""

from pathlib import Path

import polars as pl

from creditlake.columns import ENTITY, EXCLUSION_REASON, PERIOD, TARGET
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import DataError, UsageError
from creditlake.portfolios.corporate.procedures import class_of
from creditlake.portfolios.target_values import default_flags
from creditlake.sources.accounts.chart import ITEMS
from creditlake.sources.cells import Cells, stack
from creditlake.sources.formats import FORMATS
from creditlake.sources.paths import find_data_files
from creditlake.sources.table import read_bytes
from creditlake.starter import CHALLENGER_SCORES, SHARED_SETTINGS
from creditlake.starter.draft import Draft, setting, toml, toml_words
from creditlake.starter.survey import statuses

_MIN_DEFAULTS = 10  # With fewer defaults than this, no model is configured.
_INSOLVENCY = 1  # The class of legal procedure that counts as a default.
_USUAL_PUBLICATION_LAG_MONTHS = 6
_USUAL_DEFAULT_VALUE = "1"


def configure(folder: Path, draft: Draft, format: str) -> str:
    """Return the text of creditlake.toml for the accounts in the draft's file. Add the guesses to its remarks."""
    if draft.is_rated:
        raise UsageError(
            "`init` can set up a rating model only for a plain table. "
            "For accounts in a data provider's format, set the model up in creditlake.toml."
        )
    source = Source(path=str(draft.path), format=format, **draft.dialect.model_dump())
    if both := set(draft.default_values or [_USUAL_DEFAULT_VALUE]) & set(draft.good_values):
        raise UsageError(f"'{min(both)}' cannot mean both a default and a good firm. Check --default-value.")
    portfolio = Portfolio(
        kind="corporate",
        sources={"accounts": source},
        id=draft.id,
        target=draft.target,
        default_value=draft.default_values or [_USUAL_DEFAULT_VALUE],
        good_value=draft.good_values,
    )
    files = find_data_files(str(source.path), Path())
    parts = [FORMATS[format].read(read_bytes(file), str(file), source, portfolio) for file in files]
    cells = _statements(parts, str(source.path))
    if draft.target and (draft.default_values or draft.good_values):  # This refuses a value that the target lacks.
        statuses.propose(cells.frame[TARGET].alias(draft.target), draft.default_values, draft.good_values, cells.file)
    draft.remarks.append(f"Recognised company accounts in the format '{format}': {_describe(cells.frame)}.")
    draft.add_reading_notes(parts)

    defaults = _count_defaults(cells.frame, portfolio)
    if defaults < _MIN_DEFAULTS:
        draft.models = []
        draft.remarks.append(
            f"Found {defaults or 'no'} defaults to learn from, so the run publishes ratios and Altman scores only."
        )
    elif draft.target is None:
        draft.remarks.append(
            "Guessed that an insolvency procedure is a default. It marks the last statement before the procedure."
        )
    return _render(draft, folder, format)


def _statements(parts: list[Cells], path: str) -> Cells:
    cells = stack(parts, path)
    cells.frame = cells.frame.filter(pl.col(EXCLUSION_REASON).is_null())
    if cells.frame.is_empty():
        raise DataError(
            f"{cells.file} has no statement with total assets. Export years for which the firms have filed."
        )
    return cells


def _describe(statements: pl.DataFrame) -> str:
    firm_count = statements[ENTITY].drop_nulls().n_unique()
    firms = f"{firm_count:,} firms" if firm_count > 1 else f"{firm_count} firm"
    periods = statements[PERIOD]
    items = [name for name in ITEMS if name in statements.columns and (statements[name] != "0").any()]
    return f"{statements.height:,} statements of {firms}, {periods.min()!s} to {periods.max()!s}, {len(items)} items"


def _count_defaults(statements: pl.DataFrame, portfolio: Portfolio) -> int:
    """Count the firms with the default value in the target column or, without one, with an insolvency procedure."""
    marks = statements.drop_nulls(TARGET).select(ENTITY, TARGET).unique()
    values = marks[TARGET]
    if portfolio.target:
        return marks.filter(default_flags(values, portfolio) == 1)[ENTITY].n_unique()
    # A cell lists the firm's procedures, one on each line.
    return sum(_INSOLVENCY in map(class_of, procedures.split("\n")) for procedures in values)


def _render(draft: Draft, folder: Path, format: str) -> str:
    # The SEC's data gives the date of each filing, so it needs no assumed lag.
    lag_months = 0 if format == "sec_facts" else _USUAL_PUBLICATION_LAG_MONTHS
    return f"""\
# Written by `creditlake init`. Check the guessed values. docs/accounts.md explains them.

[{draft.table}]
kind = "corporate"
{setting("id", draft.id, '"Partita IVA"', "The column that identifies the firm, if it is not the provider's usual id.")}
publication_lag_months = {lag_months}  # The months from a statement's closing date until you can know the statement.
models = {toml(draft.models_to_fit)}  # The first model is the champion.
refit_every_days = 365
{CHALLENGER_SCORES}
{_outcome_settings(draft)}
[{draft.table}.sources.accounts]
format = {toml(format)}
{draft.source_settings(folder)}
{SHARED_SETTINGS}"""


def _outcome_settings(draft: Draft) -> str:
    if not draft.models_to_fit:
        return ""
    if draft.target:
        good_value = f"good_value = {toml_words(draft.good_values)}\n" if draft.good_values else ""
        return f"""\
target = {toml(draft.target)}
default_value = {toml_words(draft.default_values or [_USUAL_DEFAULT_VALUE])}
{good_value}target_marks = "entity"  # The target marks the whole firm. The default follows its last statement.
"""
    return f"""\
[{draft.table}.procedures]
default_classes = [1]  # Class 1 is insolvency. Use [1, 2] to count winding up as a default too.
flag = "year"  # This marks the last statement before the procedure. Use "firm" to mark all the firm's statements.
"""
