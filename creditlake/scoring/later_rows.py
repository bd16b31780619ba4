"""Carry probation and contagion on from the lake's account histories to rows that are later than those."""

from datetime import date
from typing import NamedTuple

import polars as pl

from creditlake.columns import BORROWER, ENTITY, ENTITY_NUMBER, IN_DEFAULT, KEY, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.panel_files import open_panel
from creditlake.data_lake.state import State
from creditlake.portfolios.account_labels import is_past_due
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.statuses import spells_with_pd_of_one
from creditlake.status.reporting import month_number
from creditlake.status.spells import apply_definition, place_in_spells, spells_from_rows

WHOLE_NUMBER_ENDING = r"[.]0$"  # The same borrower may be read as 17 from one file and as 17.0 from another.


class OpenDefaults(NamedTuple):
    """All that the lake adds to the status of a later row."""

    later_from: date  # the first day after the latest complete month
    rows: pl.DataFrame  # with the columns of `_arrears`; just enough to continue each default that lasts until then


def open_defaults(settings: PortfolioSettings, lake: Lake, state: State) -> OpenDefaults | None:
    """Return None unless the portfolio has account histories with probation or contagion."""
    portfolio = settings.portfolio
    definition = portfolio.default_definition
    if not (settings.kind.has_histories and definition.outlasts_its_cause):
        return None
    needed = {*KEY, definition.borrower, *is_past_due(portfolio).meta.root_names()}
    panel = open_panel(lake, state.panel)
    month = state.complete_month or panel.dates.select(month_number(pl.col(PERIOD)).max()).item()
    later_from = date(month // 12, month % 12 + 1, 1)

    spells = spells_with_pd_of_one(settings, lake, state).filter(pl.col("ended_on").fill_null(date.max) >= later_from)
    columns = [ENTITY_NUMBER, *(name for name in panel.columns if name in needed)]
    rows = _arrears(pl.concat(panel.frames_of(panel.numbers_of(spells[ENTITY]), columns)), portfolio).sort(KEY)
    rows = rows.with_columns(pl.col(BORROWER).drop_nulls().last().over(ENTITY))
    earlier = rows.filter(pl.col(PERIOD) < later_from)
    # The last two changes date the arrears and the start of the probation. The last row may have ended it.
    late = pl.col("is_past_due")
    changes = earlier.drop_nulls("is_past_due").filter(late.ne_missing(late.shift()).over(ENTITY))
    kept = [changes.group_by(ENTITY).tail(2), earlier.group_by(ENTITY).tail(1), rows.join(earlier, KEY, "anti")]
    return OpenDefaults(later_from, pl.concat(kept).unique(KEY).sort(KEY))


def in_default_when_added(rows: pl.DataFrame, known: OpenDefaults, portfolio: Portfolio) -> pl.Series:
    """For each of `rows` that is later than the lake's, whether the next run would find it in default."""
    given = _arrears(rows, portfolio).filter(pl.col(PERIOD) >= known.later_from).drop_nulls(ENTITY)
    # If a row is given twice, the arrears of one version must not spread to the other.
    given = given.group_by(KEY).agg(pl.max(BORROWER), pl.min("is_past_due"))
    not_replaced = known.rows.join(given, [ENTITY, pl.col(PERIOD).dt.month_start()], "anti")
    history = pl.concat([not_replaced, given])
    definition = portfolio.default_definition.model_copy(update={"borrower": BORROWER})
    spells = apply_definition(spells_from_rows(history, pl.col("is_past_due"), ""), history, definition)
    return place_in_spells(rows, spells)[IN_DEFAULT] & (rows[PERIOD] >= known.later_from).fill_null(False)


def _arrears(rows: pl.DataFrame, portfolio: Portfolio) -> pl.DataFrame:
    column = portfolio.default_definition.borrower
    borrower = (pl.col(column) if column else pl.lit(None)).cast(pl.String).str.replace(WHOLE_NUMBER_ENDING, "")
    return rows.select(*KEY, borrower.alias(BORROWER), is_past_due=is_past_due(portfolio))
