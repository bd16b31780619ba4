"""Apply borrowers' statuses to scores. Runs, `creditlake score` and the SQL export all decide from this."""

from datetime import date

import polars as pl

from creditlake.columns import ENTITY, IN_DEFAULT, PERIOD
from creditlake.data_lake.catalogue.results import STATUS_HISTORY
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.panel_files import Panel, open_panel
from creditlake.data_lake.state import State
from creditlake.run.settings import PortfolioSettings
from creditlake.status.history import IN_DEFAULT_STATUS, PERFORMING
from creditlake.status.spells import as_spells, no_spells, place_in_spells


def unusual_statuses(settings: PortfolioSettings, lake: Lake, state: State, panel: Panel) -> pl.DataFrame:
    """The ENTITY_NUMBER, `status`, `default_since` and `has_pd_of_one` of each entity that is not simply performing."""
    current = _history(lake, state, pl.col("is_current") & (pl.col("status") != PERFORMING))
    is_default = pl.col("status") == IN_DEFAULT_STATUS
    return current.select(
        panel.numbers_of(current["entity_id"]),
        "status",
        default_since=pl.when(is_default).then("start_date"),
        has_pd_of_one=is_default & (not settings.kind.scores_borrowers_in_default(settings.portfolio)),
    )


def spells_with_pd_of_one(settings: PortfolioSettings, lake: Lake, state: State) -> pl.DataFrame:
    """The default spells during which a borrower gets a PD of 1. The open ones have no `ended_on`."""
    if settings.kind.scores_borrowers_in_default(settings.portfolio):
        return no_spells()
    defaults = _history(lake, state, pl.col("status") == IN_DEFAULT_STATUS)
    return as_spells(defaults.select(pl.col("entity_id").alias(ENTITY), began_on="start_date", ended_on="end_date"), "")


def borrowers_with_pd_of_one(settings: PortfolioSettings, lake: Lake, state: State) -> pl.Series:
    return spells_with_pd_of_one(settings, lake, state).filter(pl.col("ended_on").is_null())[ENTITY]


def spells_for_other_rows(
    settings: PortfolioSettings, lake: Lake, state: State, before: date | None = None
) -> pl.DataFrame:
    """The dates for which a row from outside the lake gets a PD of 1, and whether an undated row does.

    An older row has the status of its own date. The borrower's latest row, a newer one and an undated one have the
    status of the as-of date, unless a newer row would itself show a cure. Dates from `before` on are left out.
    """
    spells = spells_with_pd_of_one(settings, lake, state)
    if spells.is_empty():
        return spells.with_columns(covers_undated=False)
    panel = open_panel(lake, state.panel)
    last_rows = panel.first_and_last[1][panel.numbers_of(spells[ENTITY]).to_numpy()]
    spells = spells.with_columns(latest=panel.rows_at(last_rows, [PERIOD])[PERIOD])
    is_open = pl.col("ended_on").is_null()
    open_end = pl.col("latest") + pl.duration(days=1) if state.new_row_ends_default else pl.lit(None, pl.Date)
    # An undated row of an account history has a status of its own. Any other undated row is an application.
    covers_undated = not (state.new_row_ends_default and settings.kind.has_histories)
    spells = spells.with_columns(
        began_on=pl.when(is_open).then(pl.min_horizontal("began_on", "latest")).otherwise("began_on"),
        ended_on=pl.when(is_open).then(open_end).otherwise(pl.min_horizontal("ended_on", "latest")),
        covers_undated=is_open & covers_undated,
    )
    spells = spells.with_columns(ended_on=pl.min_horizontal("ended_on", pl.lit(before, pl.Date)))
    return spells.filter((pl.col("began_on") < pl.col("ended_on").fill_null(date.max)) | pl.col("covers_undated"))


def in_default_by_history(keys: pl.DataFrame, spells: pl.DataFrame) -> pl.Series:
    """For rows from outside the lake, whether their borrower is in default by the `spells_for_other_rows`."""
    is_undated_default = keys[PERIOD].is_null() & keys[ENTITY].is_in(spells.filter("covers_undated")[ENTITY].implode())
    return place_in_spells(keys, spells)[IN_DEFAULT] | is_undated_default.fill_null(False)


def _history(lake: Lake, state: State, where: pl.Expr) -> pl.DataFrame:
    """A lake whose last run was made by a release before 0.2 has no history yet."""
    part = state.tables.get(STATUS_HISTORY.name)
    return lake.scan([part], where) if part else STATUS_HISTORY.empty()
