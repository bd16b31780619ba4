"""How often borrowers are reported, and which of them have left the portfolio."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER, KEY, PERIOD
from creditlake.data_lake.partitions.chunks import numbers_by_rank
from creditlake.methods.arrays import Integers
from creditlake.sources.parsing.dates import add_months

_MAX_MISSED_STEPS = 3
_NEVER = np.iinfo(np.int32).min  # in place of a day


def month_number(day: pl.Expr) -> pl.Expr:
    """Consecutive months have consecutive numbers."""
    return day.dt.year() * 12 + day.dt.month().cast(pl.Int32)


@dataclass(frozen=True)
class Reports:
    """A summary of the dated rows, which grows with the number of entities and not with the length of the history."""

    entities: pl.Series  # the ids, by ENTITY_NUMBER
    last_rows: pl.DataFrame  # the ENTITY_NUMBER, PERIOD and `month` of each entity's last row
    dates: pl.DataFrame  # each PERIOD, with its `month` and its number of `rows`
    gaps: pl.DataFrame  # by `month`, the number of `rows` whose entity's next row comes `gap` months later

    @classmethod
    def of_keys(cls, keys: pl.DataFrame) -> Self:
        rows = keys.select(KEY).drop_nulls().sort(PERIOD)
        return cls.of_batches([rows.hstack(numbers_by_rank(rows[ENTITY]))], rows[ENTITY].unique().sort())

    @classmethod
    def of_batches(cls, batches: Iterable[pl.DataFrame], entities: pl.Series) -> Self:
        """The batches have ENTITY_NUMBER and PERIOD. Their rows are dated, and in order of date."""
        last_days = np.full(len(entities), _NEVER, np.int64)
        steps = [pl.DataFrame(schema={"previous": pl.Int64, "day": pl.Int64, "rows": pl.UInt32})]
        for rows in batches:
            numbers = rows[ENTITY_NUMBER].to_numpy()
            days = rows[PERIOD].cast(pl.Int64).to_numpy()
            pairs = pl.DataFrame({"previous": _previous_days(numbers, days, last_days), "day": days})
            steps.append(pairs.group_by("previous", "day").len("rows"))
            np.maximum.at(last_days, numbers, days)

        def as_date(name: str) -> pl.Expr:
            return pl.when(pl.col(name) != _NEVER).then(name).cast(pl.Date)

        month = month_number(pl.col(PERIOD)).alias("month")
        counts = pl.concat(steps).select(
            as_date("day").alias(PERIOD), as_date("previous"), pl.col("rows").cast(pl.Int64)
        )
        earlier_month = month_number(pl.col("previous"))
        gaps = counts.drop_nulls().group_by(month=earlier_month, gap=month - earlier_month).agg(pl.sum("rows"))
        dates = counts.group_by(PERIOD).agg(pl.sum("rows")).sort(PERIOD).with_columns(month)
        last_rows = pl.DataFrame({"day": last_days}).with_row_index(ENTITY_NUMBER).filter(pl.col("day") != _NEVER)
        last_rows = last_rows.select(ENTITY_NUMBER, pl.col("day").cast(pl.Date).alias(PERIOD)).with_columns(month)
        return cls(entities, last_rows, dates, gaps)

    @property
    def rows_by_month(self) -> pl.DataFrame:
        return self.dates.group_by("month").agg(pl.sum("rows")).sort("month")

    def with_ids(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(self.entities.gather(rows[ENTITY_NUMBER]).alias(ENTITY))


def _previous_days(numbers: Integers, days: Integers, last_days: Integers) -> Integers:
    """For each row, the day of its entity's row before it. `last_days` come from the earlier batches."""
    previous = last_days[numbers]
    if len(days) and days[0] != days[-1]:  # An entity may have several rows in the batch.
        order = np.argsort(numbers, kind="stable")
        returns = numbers[order[1:]] == numbers[order[:-1]]
        previous[order[1:][returns]] = days[order[:-1][returns]]
    return previous


def reporting_step(reports: Reports) -> int | None:
    """The usual number of months between two rows of an entity, or None if most entities are reported only once."""
    if reports.gaps.is_empty():
        return None
    lengths = reports.gaps.group_by("gap").agg(pl.sum("rows")).sort("gap")
    median = lengths.filter(2 * pl.col("rows").cum_sum() >= pl.col("rows").sum())["gap"][0]
    step = max(1, int(median))
    # A few repeat customers do not make a panel. Most rows that could have a successor must have one.
    could_return = pl.col("month") <= reports.dates["month"][-1] - step
    returned = reports.gaps.filter(could_return)["rows"].sum()
    return step if 2 * returned >= reports.dates.filter(could_return)["rows"].sum() > 0 else None


def latest_month(dates: pl.DataFrame, step_months: int | None) -> int:
    """The number of the latest month for which the portfolio as a whole has been reported.

    `dates` has each PERIOD with its number of `rows`. A step with fewer than half the rows of the step before is taken
    to be a partial delivery, and is passed over.
    """
    months = dates.drop_nulls(PERIOD).select("rows", month=month_number(pl.col(PERIOD)))
    candidates = months["month"].unique().sort(descending=True).to_list()
    if step_months is None or not candidates:
        return max(candidates, default=0)

    def rows_in_step_to(month: int) -> float:
        return float(months.filter(pl.col("month").is_between(month - step_months, month, "right"))["rows"].sum())

    for month in candidates:
        is_complete = 2 * rows_in_step_to(month) >= rows_in_step_to(month - step_months)
        if is_complete and candidates[0] - month < _MAX_MISSED_STEPS * step_months:
            return month
    return candidates[0]


def exits(
    reports: Reports, step_months: int | None, book_months: int | None, complete_month: int | None = None
) -> pl.DataFrame:
    """The ENTITY_NUMBER of each entity that has left the portfolio, with the date `left_on` when it was first missed.

    With `book_months`, an entity has left when its last row is that much older than `latest_month`. Otherwise it has
    left when most of the entities that were reported with it have been reported again. Either way, a partial delivery
    or a few borrowers with another year-end do not close the whole portfolio. If `complete_month` is known, it
    replaces `latest_month`.
    """
    months = book_months or step_months
    if months is None or reports.dates.is_empty():
        return pl.DataFrame(schema={ENTITY_NUMBER: pl.UInt32, "left_on": pl.Date})
    latest = complete_month or latest_month(reports.dates, step_months if book_months else None)
    age = latest - pl.col("month")
    has_left = age >= months
    if book_months is None:
        peers_have_returned = 2 * pl.col("last_rows") <= pl.col("rows")
        has_left &= peers_have_returned | (age >= _MAX_MISSED_STEPS * months)
    cohorts = reports.last_rows.group_by("month").len("last_rows").join(reports.rows_by_month, "month")
    leavers = reports.last_rows.filter(pl.col("month").is_in(cohorts.filter(has_left)["month"].implode()))
    return leavers.select(ENTITY_NUMBER, left_on=add_months(pl.col(PERIOD), months))
