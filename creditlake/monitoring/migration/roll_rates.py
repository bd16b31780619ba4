"""Roll rates: how accounts move between arrears buckets from one month to the next."""

from itertools import pairwise
from math import ceil

import polars as pl

from creditlake.columns import IN_DEFAULT
from creditlake.config.schema import Portfolio
from creditlake.data_lake.partitions.chunks import Chunk
from creditlake.monitoring.migration.entity_steps import Calendar, EntitySteps, of_next_row
from creditlake.portfolios.account_labels import past_due_threshold
from creditlake.run.settings import PortfolioSettings
from creditlake.status.history import CLOSED, IN_DEFAULT_STATUS, UNKNOWN
from creditlake.status.reporting import month_number

_BUCKET_DAYS = 30
# No lender waits for more months than this before a default, so a higher threshold counts days.
_MAX_THRESHOLD_MONTHS = 12


def with_arrears_rank(portfolio: Portfolio, rows: pl.DataFrame, chunk: Chunk) -> pl.DataFrame:
    """Add to the chunk's `rows` the rank of their arrears bucket, from 1 for none, and their balance."""
    behaviour = portfolio.behaviour
    values = chunk.read(list({behaviour.status, behaviour.balance or behaviour.status}))
    is_reached = (pl.col(behaviour.status) >= start for start in arrears_buckets(portfolio).values())
    balance = pl.col(behaviour.balance).clip(0) if behaviour.balance else pl.lit(None, pl.Float64)
    rank = 1 + pl.sum_horizontal(is_reached, ignore_nulls=False)
    return rows.hstack(values.select(arrears_rank=rank.cast(pl.Int32), balance=balance))


def _bucket_ranks(portfolio: Portfolio) -> dict[str, int]:
    names = ["current", *arrears_buckets(portfolio), IN_DEFAULT_STATUS, CLOSED, UNKNOWN]
    return {name: rank for rank, name in enumerate(names, start=1)}


def count_rolls(settings: PortfolioSettings, followed: EntitySteps) -> pl.DataFrame:
    ranks = _bucket_ranks(settings.portfolio)
    from_rank = pl.when(IN_DEFAULT).then(ranks[IN_DEFAULT_STATUS]).otherwise("arrears_rank")
    rows = followed.rows.select(
        "entity", "row", "number", "month", "closed_on", IN_DEFAULT, "balance", from_rank=from_rank
    )
    rows = rows.filter(of_next_row("number").ne_missing(pl.col("number")))
    # An account that leaves in default keeps that status, so the history does not show it as closed.
    has_closed = of_next_row("row").is_null() & (pl.col("closed_on").is_not_null() | pl.col(IN_DEFAULT))
    next_rank = pl.when(of_next_row("number") == pl.col("number") + 1).then(of_next_row("from_rank"))
    moves = rows.with_columns(
        to_rank=pl.when(has_closed).then(ranks[CLOSED]).otherwise(next_rank.fill_null(ranks[UNKNOWN]))
    )
    cells = moves.drop_nulls("from_rank").group_by("number", "month", "from_rank", "to_rank")
    return cells.agg(pl.sum("balance"), n=pl.len())


def roll_rates_table(settings: PortfolioSettings, calendar: Calendar, rolls: pl.DataFrame) -> pl.DataFrame:
    portfolio = settings.portfolio
    behaviour = portfolio.behaviour
    ranks = _bucket_ranks(portfolio)
    names = {rank: name for name, rank in ranks.items()}
    end = pl.col("month") + calendar.months
    rolls = rolls.filter(end <= calendar.frontier)
    if portfolio.outcomes_known_to:
        rolls = rolls.filter(end <= month_number(pl.lit(portfolio.outcomes_known_to)))
    cells = rolls.group_by("number", "from_rank", "to_rank").agg(pl.max("month"), pl.col("balance", "n").sum())
    bucket_balance = pl.col("balance").sum().over("number", "from_rank")
    return cells.sort("number", "from_rank", "to_rank").select(
        "from_rank",
        "to_rank",
        "n",
        from_period=calendar.date_of(pl.col("month").max().over("number")),
        period=calendar.date_of(end.max().over("number")),
        from_bucket=pl.col("from_rank").replace_strict(names, return_dtype=pl.String),
        to_bucket=pl.col("to_rank").replace_strict(names, return_dtype=pl.String),
        movement=_movement(ranks),
        share=pl.col("n") / pl.col("n").sum().over("number", "from_rank"),
        balance=pl.when(behaviour.balance is not None).then("balance"),
        balance_share=pl.when(bucket_balance > 0).then(pl.col("balance") / bucket_balance),
    )


def arrears_buckets(portfolio: Portfolio) -> dict[str, int]:
    """The lowest status of each bucket, by its name. The last holds arrears that are too small for a default."""
    definition = portfolio.default_definition
    threshold = max(1, ceil(past_due_threshold(portfolio)))
    if not definition.days_past_due and (definition.months_past_due or threshold <= _MAX_THRESHOLD_MONTHS):
        buckets = {"1 month" if months == 1 else f"{months} months": months for months in range(1, threshold)}
        return buckets | {f"{threshold}+ months": threshold}
    # A default from 91 days goes with buckets of 1-30 and 31-60 days, and one from 90 days with 1-29 and 30-59.
    second_start = _BUCKET_DAYS + 1 if threshold % _BUCKET_DAYS == 1 else _BUCKET_DAYS
    starts = sorted({1, *range(second_start, threshold, _BUCKET_DAYS), threshold})
    buckets = {f"{start}-{end - 1} days": start for start, end in pairwise(starts)}
    return buckets | {f"{threshold}+ days": threshold}


def _movement(ranks: dict[str, int]) -> pl.Expr:
    earlier = pl.col("from_rank")
    later = pl.col("to_rank")
    conditions = {
        CLOSED: later == ranks[CLOSED],
        UNKNOWN: later == ranks[UNKNOWN],
        "same": later == earlier,
        IN_DEFAULT_STATUS: later == ranks[IN_DEFAULT_STATUS],
        "cure": earlier == ranks[IN_DEFAULT_STATUS],
        "worse": later > earlier,
        "better": later < earlier,
    }
    return pl.coalesce(pl.when(condition).then(pl.lit(name)) for name, condition in conditions.items())
