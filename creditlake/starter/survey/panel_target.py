"""Work out what the target of a panel means: an outcome ahead, a mark on the whole borrower, or the account's state.

Taking an account's present state for an outcome would give a model that only recognises defaults that have happened.
"""

import math

import polars as pl

from creditlake.columns import ENTITY, KEY, PERIOD
from creditlake.sources.parsing.column_types import infer
from creditlake.sources.parsing.missing_and_boolean import canonical
from creditlake.sources.parsing.numbers import NumberColumn
from creditlake.starter.draft import Draft, History
from creditlake.starter.survey import names
from creditlake.starter.survey.statuses import DEFAULT_DAYS, Statuses, days_late, meaning
from creditlake.starter.survey.table import Table
from creditlake.status.reporting import month_number

_YEAR = 12
_DEFAULT_MONTHS = 3
_MAX_MONTHS_OF_ARREARS = 29  # A column with a larger value counts days.
_MIN_SPELLS = 5
_NEARLY_ALL = 0.95
_MOST = 0.6
_MONTH = month_number(pl.col(PERIOD))


def arrears_column(table: Table) -> str | None:
    """Return the column that counts an account's days or months in arrears, if its name says so."""
    return next((name for name, type in table.types.items() if type == "number" and names.counts_arrears(name)), None)


def holds_arrears(target: pl.Series) -> bool:
    """Return whether a target is a count of days or months in arrears, rather than a flag or a few status codes."""
    if infer(target) != "number":
        return False
    distinct = target.drop_nulls().n_unique()
    return distinct > 3 or (distinct > 2 and names.counts_arrears(target.name))


def use_arrears(
    draft: Draft, table: Table, keys: pl.DataFrame, column: str, threshold: float | None = None
) -> pl.Series:
    """Make the draft an account history with this column of arrears. Return the outcome of each row."""
    arrears = NumberColumn(table.cells.frame[column]).read(".").values
    counts_days = "month" not in names.as_words(column) and (arrears > _MAX_MONTHS_OF_ARREARS).any()
    unit = "days" if counts_days else "months"
    default_from = threshold or (DEFAULT_DAYS if counts_days else _DEFAULT_MONTHS)
    history = History(column, definition={f"{unit}_past_due": math.ceil(default_from)})
    meaning_of_status = f"{column} counts {unit} in arrears, and {default_from:g} or more is a default"
    return _use_history(draft, table, keys, history, arrears >= default_from, meaning_of_status)


def read_flags(draft: Draft, table: Table, keys: pl.DataFrame, statuses: Statuses, flags: pl.Series) -> pl.Series:
    """Adapt the draft to the way in which the flags follow each other. Return the outcome of each row."""
    spells = _spells(keys, flags)
    if _marks_whole_borrower(keys, flags):
        draft.target_marks = "entity"
        draft.remarks.append(
            f"{draft.target} marks every row of a borrower that ever defaults, so the default is taken to follow the "
            f"borrower's last row. {keys[ENTITY].filter(flags == 1).n_unique():,} borrowers are marked."
        )
        return flags
    step = draft.step_months
    if step is None or spells.height < _MIN_SPELLS:
        return flags
    if not names.looks_ahead(str(draft.target)):
        if (column := arrears_column(table)) and (threshold := _threshold_of_flag(table.values[column], flags)):
            if step == 1:
                return use_arrears(draft, table, keys, column, threshold)
            draft.remarks.append(
                f"Check the target: {draft.target} only restates {column} of the same row, so a model of it would "
                "recognise defaults, and not predict them. Supply monthly rows, or a flag for a default after the "
                "row's date."
            )
            return flags
        if step == 1 and _is_state(statuses, spells, str(draft.target)):
            return _use_statuses(draft, table, keys, statuses, flags)
    if rows := _usual_length(spells):
        draft.horizon_months = rows * step
    return flags


def _spells(keys: pl.DataFrame, flags: pl.Series) -> pl.DataFrame:
    """Each unbroken run of flagged rows, with its length, and whether it starts or ends the borrower's rows."""
    rows = keys.with_columns(flag=flags).drop_nulls(KEY).sort(KEY)
    rows = rows.with_columns(
        spell=pl.struct(ENTITY, "flag").rle_id(),
        is_first=pl.col(ENTITY).is_first_distinct(),
        is_last=pl.col(ENTITY).is_last_distinct(),
        is_latest=_MONTH.max() == _MONTH,
    )
    return rows.filter(flag=1).group_by("spell").agg(pl.len(), pl.col("is_first", "is_last", "is_latest").any())


def _marks_whole_borrower(keys: pl.DataFrame, flags: pl.Series) -> bool:
    """A flag that looks a year ahead cannot be set on all of a borrower's rows if they span more than a year."""
    borrowers = keys.with_columns(flag=flags).drop_nulls().group_by(ENTITY)
    spans = borrowers.agg(months=_MONTH.max() - _MONTH.min(), share=pl.col("flag").mean())
    flagged = spans.filter(pl.col("months") > _YEAR, pl.col("share") > 0)
    return flagged.height >= _MIN_SPELLS and (flagged["share"] == 1).sum() >= _NEARLY_ALL * flagged.height


def _usual_length(spells: pl.DataFrame) -> int | None:
    """A flag that looks some rows ahead is set on that many rows before each default, after which the rows end."""
    whole = spells.filter(~pl.col("is_first"), ~pl.col("is_latest"))
    if whole.height < _MIN_SPELLS or whole["is_last"].sum() < _NEARLY_ALL * whole.height:
        return None
    usual = whole["len"].mode().sort()[0]
    return int(usual) if (whole["len"] == usual).sum() >= _NEARLY_ALL * whole.height else None


def _threshold_of_flag(arrears: pl.Series, flags: pl.Series) -> float | None:
    """Return the arrears from which on the flag is set, if the flag only restates the arrears of the same row."""
    of_flagged = arrears.filter(flags == 1).drop_nulls().sort()
    if of_flagged.is_empty() or of_flagged[0] <= 0:
        return None
    of_others = arrears.filter(flags == 0).drop_nulls()
    if (of_others >= of_flagged[0]).any():
        return None
    is_usual = not of_others.is_empty() and (of_others < DEFAULT_DAYS).all() and of_flagged[0] >= DEFAULT_DAYS
    return DEFAULT_DAYS if is_usual else float(of_flagged[0])


def _is_state(statuses: Statuses, spells: pl.DataFrame, target: str) -> bool:
    """Whether a monthly target says what the account is now, and not what becomes of it."""
    if len(statuses.counts) > 2 or names.is_state(target):
        return True
    if usual := _usual_length(spells):
        return usual == 1
    begun = spells.filter(~pl.col("is_first"))
    lasts_to_the_end = begun["is_latest"].sum() >= _MOST * begun.height
    return bool(lasts_to_the_end and (begun["len"] > _YEAR).sum() >= _MIN_SPELLS)


def _use_statuses(draft: Draft, table: Table, keys: pl.DataFrame, statuses: Statuses, flags: pl.Series) -> pl.Series:
    history = History(str(draft.target))
    codes = [canonical(value, yes_or_no=False) for value in (*statuses.good, *statuses.default)]
    if codes != ["0", "1"] or statuses.unknown:
        history.statuses = {value: _months_of_arrears(value, statuses, history.status) for value in statuses.counts}
        history.definition = {"months_past_due": _DEFAULT_MONTHS}
    meaning_of_status = (
        f"{draft.target} is the state in that month, and {statuses.describe(statuses.default)} is a default"
    )
    return _use_history(draft, table, keys, history, (flags == 1).fill_null(False), meaning_of_status)


def _months_of_arrears(value: str, statuses: Statuses, column: str) -> int:
    if value in statuses.default:
        return _DEFAULT_MONTHS
    if names.is_stage(column) and canonical(value) == "2":  # IFRS 9 presumes stage 2 from 30 days past due.
        return 1
    if value in statuses.good or meaning(value) != "late":
        return 0
    return min(_DEFAULT_MONTHS - 1, max(1, (days_late(value) or 0) // 30))


def _use_history(
    draft: Draft, table: Table, keys: pl.DataFrame, history: History, in_default: pl.Series, meaning_of_status: str
) -> pl.Series:
    """Return the outcome of each row: whether a default follows within the horizon. It is null for a row in default."""
    amounts = [name for name, type in table.types.items() if type == "number"]
    for key, test in {"balance": names.is_balance, "payment": names.is_payment, "limit": names.is_limit}.items():
        if found := next(filter(test, amounts), None):
            history.amounts[key] = found
    draft.history = history
    months = keys.select(_MONTH.n_unique()).item()
    draft.horizon_months = _YEAR if months >= 1.5 * _YEAR else max(1, months // 3)
    accounts = keys[ENTITY].filter(in_default).n_unique()
    draft.remarks.append(
        f"It is a monthly account history: {meaning_of_status}. {accounts:,} accounts reach a default. "
        f"The models predict a default within {draft.horizon_months} months."
    )
    rows = keys.with_columns(in_default=in_default.fill_null(False))
    next_default = pl.when("in_default").then(_MONTH).backward_fill().over(ENTITY, order_by=PERIOD)
    follows = (next_default - _MONTH <= draft.horizon_months).fill_null(False).cast(pl.Int32)
    return rows.select(pl.when(~pl.col("in_default")).then(follows)).to_series()
