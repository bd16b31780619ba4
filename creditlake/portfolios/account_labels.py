"""Find the outcomes and the default spells of monthly account histories.

Only accounts that have been in default are followed through their whole history. A chunk's outcomes follow from its own
rows, and from the defaults and the exits within their horizon.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from creditlake import sql
from creditlake.columns import DEFAULT, ENTITY, ENTITY_NUMBER, EXCLUSION_REASON, IN_DEFAULT, KEY, OUTCOMES, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.data_lake.partitions.chunks import NO_ROW, Chunk, PartitionedRows, existing
from creditlake.data_lake.partitions.memo import Outputs, gathered
from creditlake.errors import DataError
from creditlake.portfolios.base import ChunkLabeller, Labels
from creditlake.portfolios.inputs import Inputs
from creditlake.status.complete_months import latest_complete_month
from creditlake.status.facilities import apply_definition_to_history
from creditlake.status.reporting import month_number
from creditlake.status.spells import place_in_spells, spells_from_rows

_IS_PAST_DUE = "_is_past_due"  # It is null for a row without a status.
_HAS_STATUS = pl.col(_IS_PAST_DUE).is_not_null()
_MONTH = month_number(pl.col(PERIOD)).alias("month")
_OPEN_WINDOW = "no outcome yet: its window has not closed"
_LOST = "no outcome: the account's statuses end within its window"
_LOST_DEFAULT = "no outcome: a default, left out at the rate at which good accounts leave"


def past_due_threshold(portfolio: Portfolio) -> float:
    """Return the status from which on an account is in default."""
    definition = portfolio.default_definition
    return definition.days_past_due or definition.months_past_due or portfolio.behaviour.default_from


def is_past_due(portfolio: Portfolio) -> pl.Expr:
    """Whether the row's arrears are old enough and large enough for a default. An unknown amount is material."""
    definition = portfolio.default_definition
    settings = portfolio.behaviour
    is_late = pl.col(settings.status) >= past_due_threshold(portfolio)
    amount = definition.past_due_amount or settings.balance
    if amount and definition.min_amount:
        is_late &= (pl.col(amount) >= definition.min_amount).fill_null(True)
    if amount and settings.balance and definition.min_share:
        is_late &= (pl.col(amount) >= definition.min_share * pl.col(settings.balance)).fill_null(True)
    return pl.when(pl.col(settings.status).is_not_null()).then(is_late)


def arrears_basis(portfolio: Portfolio) -> str:
    return f"{portfolio.behaviour.status} has reached {past_due_threshold(portfolio):g}"


def labels_from_statuses(inputs: Inputs, portfolio: Portfolio, steps: int) -> Labels:
    _require_monthly_rows(inputs.step_months)
    results = inputs.memo.map(_read_arrears, [(chunk, portfolio) for chunk in inputs.rows.chunks])
    rows = inputs.rows.with_added({_IS_PAST_DUE: result["arrears"]} for result in results)
    spells = _spells(inputs, rows, gathered(results, "defaulters")[ENTITY_NUMBER], portfolio)

    complete = latest_complete_month(inputs.reports, inputs.as_of, portfolio.publication_lag_months)
    is_final = pl.col(PERIOD).max().over(_MONTH) <= pl.lit(portfolio.outcomes_known_to, pl.Date)
    last_final_month = rows.dates.filter(is_final.fill_null(True)).select(_MONTH.max()).item() or 0
    first_statuses, last_statuses = rows.first_and_last_rows(_HAS_STATUS)
    defaults = _rows_in_default(inputs, rows, spells)
    accounts = _accounts(inputs, first_statuses, last_statuses, portfolio)
    evidence = _Evidence(
        portfolio,
        steps,
        last_closed_month=min(last_final_month, complete.month),
        defaults=rows.with_ids(defaults.rename({ENTITY_NUMBER: ENTITY})).select(ENTITY, "month").sort("month", ENTITY),
        accounts=inputs.reports.with_ids(accounts),
        loss_rates=_loss_rates(accounts, defaults),
    )
    last_rows = rows.first_and_last[1]
    without_status = rows.rows_at(existing(np.where(last_rows == last_statuses, NO_ROW, last_rows)), KEY)
    return Labels(
        evidence.labeller,
        exclusions=dict.fromkeys([_OPEN_WINDOW, _LOST, _LOST_DEFAULT], 0),
        cautions={"incomplete month": complete.caution} if complete.caution else {},
        spells=spells,
        unknown=without_status.select(ENTITY, since=PERIOD, basis=pl.lit("its latest row has no status")),
        new_row_ends_default=not portfolio.default_definition.outlasts_its_cause,
        changes_on=complete.changes_on,
    )


def _require_monthly_rows(step_months: int | None) -> None:
    if step_months and step_months > 1:
        raise DataError(
            f"Account histories must be monthly, but most accounts have a row every {step_months} months. Supply a row "
            'for each month, or use kind = "retail" with a `target` that flags a default within the horizon.'
        )


def _read_arrears(chunk: Chunk, portfolio: Portfolio) -> Outputs:
    is_late = is_past_due(portfolio)
    rows = chunk.read(list(dict.fromkeys([ENTITY_NUMBER, *is_late.meta.root_names()])))
    yield "arrears", rows.select(is_late.alias(_IS_PAST_DUE))
    yield "defaulters", rows.filter(is_late).select(ENTITY_NUMBER)


def _spells(inputs: Inputs, rows: PartitionedRows, defaulters: pl.Series, portfolio: Portfolio) -> pl.DataFrame:
    histories = rows.frames_of(defaulters, [ENTITY_NUMBER, PERIOD, _IS_PAST_DUE])
    with inputs.spill.by_entity(histories, rows.height_of(defaulters)) as groups:
        spells = pl.concat(
            spells_from_rows(group.rename({ENTITY_NUMBER: ENTITY}), pl.col(_IS_PAST_DUE), arrears_basis(portfolio))
            for group in groups
        )
    return apply_definition_to_history(rows.with_ids(spells), rows, portfolio.default_definition)


def _rows_in_default(inputs: Inputs, rows: PartitionedRows, spells: pl.DataFrame) -> pl.DataFrame:
    """The ENTITY_NUMBER and `month` of each status in a spell, with the `next_month` in which the account has one."""
    numbers = rows.numbers_of(spells[ENTITY])
    spells = spells.with_columns(numbers.alias(ENTITY))
    histories = rows.frames_of(numbers, [ENTITY_NUMBER, PERIOD, _IS_PAST_DUE])
    parts = []
    with inputs.spill.by_entity(histories, rows.height_of(numbers)) as groups:
        for group in groups:
            statuses = group.filter(_HAS_STATUS).select(ENTITY_NUMBER, PERIOD, _MONTH)
            statuses = statuses.with_columns(next_month=pl.col("month").shift(-1).over(ENTITY_NUMBER))
            parts.append(statuses.filter(place_in_spells(statuses.rename({ENTITY_NUMBER: ENTITY}), spells)[IN_DEFAULT]))
    return pl.concat(parts).drop(PERIOD)


def _accounts(
    inputs: Inputs, first_statuses: np.ndarray, last_statuses: np.ndarray, portfolio: Portfolio
) -> pl.DataFrame:
    """Each account's first and last month with a status, its last month, and whether it counts as good after that."""
    numbers = np.flatnonzero(last_statuses != NO_ROW)

    def months_at(positions: np.ndarray) -> pl.Series:
        return inputs.rows.rows_at(positions[numbers], [PERIOD]).select(_MONTH).to_series()

    statuses = pl.DataFrame({ENTITY_NUMBER: pl.Series(numbers, dtype=pl.UInt32)}).with_columns(
        first_status_month=months_at(first_statuses), last_status_month=months_at(last_statuses)
    )
    accounts = inputs.reports.last_rows.select(ENTITY_NUMBER, last_month="month")
    ends_with_status = pl.col("last_status_month").eq_missing(pl.col("last_month"))
    return accounts.join(statuses, ENTITY_NUMBER, "left", maintain_order="left").with_columns(
        ends_as_good=ends_with_status & (portfolio.behaviour.closed_accounts == "good")
    )


def _loss_rates(accounts: pl.DataFrame, defaults: pl.DataFrame) -> pl.DataFrame:
    """By month, the share of the performing accounts that are never seen again. A gap keeps the status before it."""
    accounts = accounts.drop_nulls("last_status_month")
    month_after = pl.col("last_status_month") + 1
    default_end = pl.coalesce("next_month", pl.col("month") + 1)
    size = accounts.select(month_after.max()).item() or 0

    def count_by_month(rows: pl.DataFrame, month: pl.Expr) -> np.ndarray:
        return np.bincount(rows.select(month).to_series().to_numpy(), minlength=size + 1)

    entering = count_by_month(accounts, pl.col("first_status_month")) + count_by_month(defaults, default_end)
    leaving = count_by_month(accounts, month_after) + count_by_month(defaults, pl.col("month"))
    lost = accounts.filter(~pl.col("ends_as_good")).join(
        defaults.filter(pl.col("next_month").is_null()), ENTITY_NUMBER, "anti"
    )
    months = pl.DataFrame(
        {"performing": np.cumsum(entering - leaving), "lost": count_by_month(lost, pl.col("last_status_month"))}
    ).with_row_index("month")
    return months.filter(pl.col("performing") > 0).select(
        pl.col("month").cast(pl.Int32), loss_rate=pl.col("lost") / pl.col("performing")
    )


@dataclass(frozen=True)
class _Evidence:
    """All that the outcomes of an account's rows depend on, besides those rows."""

    portfolio: Portfolio
    steps: int
    last_closed_month: int
    defaults: pl.DataFrame
    accounts: pl.DataFrame
    loss_rates: pl.DataFrame

    def labeller(self, chunk: Chunk) -> ChunkLabeller:
        first, last = pl.DataFrame({PERIOD: chunk.dates}).select(_MONTH).to_series()
        end = min(last + self.steps, self.last_closed_month)  # No later month bears on these rows' outcomes.
        is_near = chunk.may_hold(pl.col(ENTITY))
        has_ended = (pl.col("last_status_month") < end).fill_null(True) & (pl.col("last_month") >= first)
        return partial(
            _label_chunk,
            chunk.only(),
            self.portfolio,
            self.steps,
            end,
            self.defaults.filter(pl.col("month").is_between(first, max(last, end))).filter(is_near),
            self.accounts.filter(has_ended).filter(is_near).select(ENTITY, "last_status_month", "ends_as_good"),
            self.loss_rates.filter(pl.col("month").is_between(first, end, "left")),
        )


def _label_chunk(
    chunk: Chunk,
    portfolio: Portfolio,
    steps: int,
    last_closed_month: int,
    defaults: pl.DataFrame,
    ended_accounts: pl.DataFrame,
    loss_rates: pl.DataFrame,
) -> pl.DataFrame:
    history = chunk.read(KEY).select(ENTITY, _MONTH).with_row_index("position")
    outcomes = sql.select(
        "behaviour_labels",
        {"history": history, "defaults": defaults, "ended_accounts": ended_accounts, "loss_rates": loss_rates},
        steps=steps,
        include_arrears=portfolio.behaviour.in_arrears == "include",
        last_closed_month=last_closed_month,
    )
    horizon = portfolio.horizon_months
    default = pl.col(OUTCOMES).list.get(horizon - 1)
    reason = (
        pl.when(default.is_not_null() | pl.col(IN_DEFAULT))
        .then(None)
        .when(pl.lit(history["month"]) + horizon > last_closed_month)
        .then(pl.lit(_OPEN_WINDOW))
        .when(pl.col("months_to_default") <= horizon)
        .then(pl.lit(_LOST_DEFAULT))
        .otherwise(pl.lit(_LOST))
    )
    return outcomes.select(OUTCOMES, default.alias(DEFAULT), reason.alias(EXCLUSION_REASON))
