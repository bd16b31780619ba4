"""Write a commented configuration for company accounts in a provider's layout."""

from pathlib import Path

from creditlake.columns import ENTITY, PERIOD, TARGET
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import UsageError
from creditlake.portfolios.corporate.procedures import class_of
from creditlake.sources.accounts.chart import ITEMS
from creditlake.sources.cells import stack
from creditlake.sources.formats import FORMATS
from creditlake.sources.paths import expand
from creditlake.sources.table import read_bytes
from creditlake.starter import SHARED_SETTINGS
from creditlake.starter.draft import Draft, setting, toml

_FEWEST_DEFAULTS = 10


def configure(folder: Path, draft: Draft, format: str) -> str:
    if draft.is_rated:
        raise UsageError("A rating model needs a plain table. For a provider's accounts, set it up in creditlake.toml.")
    source = Source(path=str(draft.path), format=format, **draft.dialect.model_dump())
    portfolio = Portfolio(kind="corporate", sources={"accounts": source}, id=draft.id, target=draft.target)
    parts = [FORMATS[format].read(read_bytes(f), str(f), source, portfolio) for f in expand(str(draft.path), Path())]
    cells = stack(parts, str(draft.path))
    rows, firms = cells.frame, cells.frame[ENTITY].n_unique()
    items = [name for name in ITEMS if name in rows.columns and (rows[name] != "0").any()]
    draft.remarks += [
        f"Recognised company accounts in the format '{format}': {rows.height:,} statements of "
        f"{firms:,} firm{'s' * (firms > 1)}, {rows[PERIOD].min()!s} to {rows[PERIOD].max()!s}, {len(items)} items.",
        *(f"Reading: {note}." for note in cells.notes),
    ]
    marked = rows.drop_nulls(TARGET).select(ENTITY, TARGET).unique()[TARGET]
    defaults = len(marked) if draft.target else sum(1 in map(class_of, text.split("\n")) for text in marked)
    if defaults < _FEWEST_DEFAULTS:
        draft.models = []
        draft.remarks.append(
            f"Found {defaults or 'no'} defaults to learn from, so the run publishes ratios and Altman scores only."
        )
    elif draft.target is None:
        draft.remarks.append("Guessed that an insolvency procedure is a default, on the last statement before it.")

    outcome = f"""\
[{draft.table}.procedures]
default_classes = [1]  # 1 insolvency; [1, 2] adds winding up
flag = "year"  # or "firm", to mark all its statements
"""
    if draft.target:
        outcome = f"""\
target = {toml(draft.target)}
default_value = {toml(draft.default_value or "1")}
target_marks = "entity"  # the firm's flag belongs to its last statement
"""
    return f"""\
# Written by `creditlake init`. Check the guesses; docs/accounts.md explains them.

[{draft.table}]
kind = "corporate"
{setting("id", draft.id, '"Partita IVA"', "another column than the provider's usual id")}
publication_lag_months = {0 if format == "sec_facts" else 6}  # from the closing date until a statement is known
models = {toml(draft.models)}  # the first is the champion
refit_every_days = 365
{outcome if draft.models else ""}
[{draft.table}.sources.accounts]
format = {toml(format)}
{draft.source(folder)}
{SHARED_SETTINGS}"""
