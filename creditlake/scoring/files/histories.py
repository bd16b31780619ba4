"""Decide which of the rows that are scored outside a run form one borrower's history."""

import polars as pl

from creditlake.columns import ENTITY, KEY, PERIOD
from creditlake.config.sources import Source
from creditlake.run.settings import PortfolioSettings

_UNLIKE_ANY_ID = " "  # The readers trim each cell, so no id starts with this.
_REPEATED_PERIOD = "a period of this borrower is given twice, so each of its rows is scored without its history"
_MONTH_LEFT_OUT = "an earlier month is left out; "
_SINGLE_MONTH = "only one month of this account is given, so it is scored as a new account"


def with_histories(
    rows: pl.DataFrame, faults: pl.Series, settings: PortfolioSettings, source: Source
) -> tuple[pl.DataFrame, pl.Series | None]:
    """Return the rows with one ENTITY for each history, and any warnings about those histories.

    A row stands alone if it has no id, or if a run would quarantine it. The same borrower may also appear twice with
    different figures. Its rows then stand alone too, which must not affect any other borrower.
    """
    if source.months:
        return _with_wide_histories(rows, faults, rows.height // len(source.months))
    has_histories = settings.kind.has_histories
    if rows.height == 1 and not rows[ENTITY].has_nulls():
        return rows, pl.Series([_SINGLE_MONTH]) if has_histories else None

    keys = rows.select(pl.when(faults.is_null()).then(ENTITY), PERIOD)
    entity, period = pl.col(ENTITY), pl.col(PERIOD)
    keys = keys.with_columns(is_repeated=pl.struct(entity, period).is_duplicated().any().over(entity))
    own_id = _UNLIKE_ANY_ID + pl.int_range(pl.len()).cast(pl.String)
    entities = keys.select(pl.when(entity.is_null() | pl.col("is_repeated")).then(own_id).otherwise(entity))
    has_history = entity.is_not_null() & (period.n_unique().over(entity) > 1)
    warning = (
        pl.when(has_history & pl.col("is_repeated") & (settings.kind.look_back_months != 0))
        .then(pl.lit(_REPEATED_PERIOD))
        .when(~has_history & has_histories)
        .then(pl.lit(_SINGLE_MONTH))
    )
    return rows.with_columns(entities.to_series().alias(ENTITY)), keys.select(warning).to_series()


def _with_wide_histories(rows: pl.DataFrame, faults: pl.Series, accounts: int) -> tuple[pl.DataFrame, pl.Series | None]:
    """As `with_histories`. Each line of the table is a whole history, even if another has the same id."""
    position = pl.int_range(pl.len())
    line = position % accounts
    entity = (
        pl.when(faults.is_not_null())
        .then(_UNLIKE_ANY_ID + (accounts + position).cast(pl.String))
        .when(pl.col(ENTITY).is_null() | pl.struct(KEY).is_duplicated())
        .then(_UNLIKE_ANY_ID + line.cast(pl.String))
        .otherwise(ENTITY)
    )
    rows = rows.with_columns(entity.alias(ENTITY))
    if not faults.count():
        return rows, None
    # Only the latest month is shown, so its row must tell of the others.
    earlier_fault = pl.col("fault").shift().forward_fill().over("line")
    by_line = faults.to_frame("fault").with_columns(line=line)
    return rows, by_line.select(_MONTH_LEFT_OUT + earlier_fault).to_series()
