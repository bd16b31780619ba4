"""Find the latest month for which all of a portfolio's account histories have been delivered."""

import math
from datetime import date
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import polars as pl

from creditlake.columns import PERIOD
from creditlake.sources.parsing.dates import add_months
from creditlake.status.reporting import Reports

_MONTHS_COMPARED = 12
_ASSUMED_EXIT_RATE = 0.05  # for a portfolio without earlier months to compare with
_MAX_MULTIPLE_OF_USUAL = 1.5
_MAX_STANDARD_DEVIATIONS = 3
_MIN_EXCESS_SHARE = 0.01


class Completeness(NamedTuple):
    month: int  # the number of the latest complete month
    changes_on: date = date.max  # the date on which a later month may become complete without any new row
    caution: str | None = None  # the message for an alert, if rows are overdue


def latest_complete_month(reports: Reports, as_of: date, lag_months: int) -> Completeness:
    """Pass over a month in which some rows are not yet due, or far more accounts are missing than usual.

    Once the next month has been reported, those that are still missing have left, and the month counts as complete.
    """
    dates = reports.dates
    months = dates["month"].unique().sort().to_list()
    last_dates = reports.last_rows.group_by(PERIOD, "month").len("rows").sort(PERIOD)
    exit_rates = _exit_rates(reports)
    changes_on = date.max
    caution = None
    next_is_reported = False
    while len(months) > 1 and not next_is_reported:
        month = months[-1]
        previous = dates.filter(month=months[-2])
        missing = last_dates.filter(month=months[-2])
        usual_rate = median(exit_rates[: len(months) - 2][-_MONTHS_COMPARED:] or [_ASSUMED_EXIT_RATE])
        # An account that missed the month before has this month's billing day as its second chance.
        awaited = last_dates.filter(pl.col("month").is_in(months[-3:-1]))
        due_on = awaited.select(add_months(_moved_to(month), lag_months).max()).item()
        is_due = due_on is None or due_on <= as_of
        if is_due and not _is_unusual(_rows(missing), _rows(previous), usual_rate):
            break
        if not is_due:
            changes_on = min(changes_on, due_on)
            has_had_its_day = _moved_to(month) <= dates.filter(month=month)[PERIOD].max()
            previous = previous.filter(has_had_its_day)
            missing = missing.filter(has_had_its_day)
        if _is_unusual(_rows(missing), _rows(previous), usual_rate):
            caution = _caution(missing, _rows(previous), usual_rate)
        next_is_reported = is_due and 2 * _rows(missing) <= _rows(previous)
        months.pop()
    return Completeness(max(months, default=0), changes_on, caution)


def _rows(dates: pl.DataFrame) -> int:
    return int(dates["rows"].sum())


def _exit_rates(reports: Reports) -> list[float]:
    """For each reported month in order, the share of its accounts that have no row in the next one."""
    gaps = {(month, gap): rows for month, gap, rows in reports.gaps.select("month", "gap", "rows").rows()}
    rates = []
    for (month, rows), (next_month, _) in pairwise(reports.rows_by_month.rows()):
        accounts = rows - gaps.get((month, 0), 0)
        rates.append((accounts - gaps.get((month, next_month - month), 0)) / accounts)
    return rates


def _moved_to(month: int) -> pl.Expr:
    """The row's billing day in a later month."""
    return add_months(pl.col(PERIOD), month - pl.col("month"))


def _is_unusual(missing: int, accounts: int, usual_rate: float) -> bool:
    expected = usual_rate * accounts
    limit = _MAX_MULTIPLE_OF_USUAL * expected + _MAX_STANDARD_DEVIATIONS * math.sqrt(expected + 1)
    is_beyond_chance = missing > limit or missing == accounts > expected + 1
    return is_beyond_chance and missing - expected > _MIN_EXCESS_SHARE * accounts


def _caution(missing: pl.DataFrame, accounts: int, usual_rate: float) -> str:
    return (
        f"{_rows(missing):,} of the {accounts:,} accounts of {missing[PERIOD][0]:%Y-%m} are missing from the next "
        f"report, against about {usual_rate * accounts:,.0f} as a rule. They stay in the book with their last row, "
        "and the incomplete month gives no outcomes. Deliver the missing rows. Accounts that are still missing "
        "after another report count as closed."
    )
