"""Compare two versions of a file, and decide what becomes of the dates that the new version no longer has.

The rows of a date that both versions have are replaced, unless the next delivery only brings a few late rows for it.
docs/sources.md states the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from creditlake.columns import ENTITY, KEY, PERIOD, TARGET
from creditlake.config.base import Frequency
from creditlake.panel.periods import period_start
from creditlake.sources.parsing.dates import add_months

CONTENT = "_content"  # a hash of the row's id and values, without its date and its target
_NEW_DATE = "_new_date"
# The next delivery is expected within this many months. A monthly portfolio may be delivered once a quarter.
_DELIVERY_MONTHS = {"month": 3, "quarter": 3, "year": 12}
_MAX_LATE_SHARE = 0.25  # A version with more of a period's rows has sent the period again.


@dataclass
class Verdict:
    """What a new version does to an older one. The first three sets hold dates that only the older version has."""

    removed: set[date] = field(default_factory=set)  # Their rows were taken out of the file.
    misdated: set[date] = field(default_factory=set)  # Their rows are in the new version under other dates.
    doubtful: set[date] = field(default_factory=set)  # Their rows are kept, although they may have been taken out.
    corrected: set[date] = field(default_factory=set)  # dates of the new version that only correct the older one
    scrolled_out: set[date] = field(default_factory=set)  # dates of the older version from before the new one starts
    supplemented: set[date] = field(default_factory=set)  # dates on which the new version only adds late rows
    is_sent_again: bool = False  # whether the new version has the dates of at least half of the older rows
    scrolls_by_day: bool = False  # whether the file is a rolling window that starts in the middle of a period


@dataclass(frozen=True)
class Comparison:
    """`old` and `new` have ENTITY, PERIOD, TARGET and CONTENT for every dated row, whether it is yet known or not."""

    old: pl.DataFrame
    new: pl.DataFrame
    frequency: Frequency
    ids_return: Callable[[], bool]  # whether an id may have rows on several dates; it is asked only if it matters
    has_ids: bool = True
    one_row_a_month: bool = False  # as in account histories
    has_scrolled_by_day: bool = False
    earlier_dates: frozenset[date] = frozenset()  # dates of `new` that versions before `old` have

    def verdict(self) -> Verdict:
        if late := self._dates_of_late_rows():
            verdict = replace(self, new=self.new.filter(~pl.col(PERIOD).is_in(list(late))))._verdict_by_date()
            if late <= verdict.scrolled_out:
                return replace(verdict, supplemented=late)
        return self._verdict_by_date()

    def _dates_of_late_rows(self) -> set[date]:
        """The dates for which the new version has only a few rows, such as loans that were booked late."""
        if not self.has_ids or self.old.is_empty() or self.new.is_empty():
            return set()
        start = period_start(PERIOD, self.frequency).alias("start")
        again = self.new.filter(pl.col(PERIOD) <= self.old[PERIOD].max())
        sizes = self.old.group_by(start).len("old").join(again.group_by(start).len("new"), "start")
        thin = sizes.filter(pl.col("new") < _MAX_LATE_SHARE * pl.col("old"))["start"]
        if thin.is_empty():
            return set()
        rows = self.old.filter(start.is_in(thin.implode())).join(again, PERIOD, "semi")
        is_repeated = pl.struct(KEY).is_in(again.select(pl.struct(KEY)).to_series().implode())
        return set(rows.filter(is_repeated.mean().over(PERIOD) <= 0.5)[PERIOD])

    def _verdict_by_date(self) -> Verdict:
        days = self._days()
        is_sent_again = bool(days.select(_share("is_covered") >= 0.5).item())
        if days["is_covered"].all():
            return Verdict(is_sent_again=is_sent_again)
        moves, doubtful_moves = self._moves(days, is_sent_again)
        misdated = set(moves[PERIOD])
        days = days.filter(~pl.col(PERIOD).is_in(list(misdated)))

        last_covered = days.select(pl.col(PERIOD).filter("is_covered").max()).item()
        added = set(self.new[PERIOD].unique()) - set(self.old[PERIOD].unique())
        last_old: date = last_covered or max(days[PERIOD], default=date.max)
        moves_on = any(day > last_old for day in added - set(moves[_NEW_DATE]))
        days = days.with_columns(is_early=_is_before_window(last_covered))
        is_scrolled_out = pl.col("is_early") & pl.lit(moves_on or self.has_scrolled_by_day)
        in_window = days.filter(~is_scrolled_out)

        # Whole periods at the start may have been archived, so those need more evidence than later ones.
        period_is_sent_again = _share("is_covered").over("start") >= 0.5
        later_rows = in_window if moves_on else days
        rest_is_sent_again = bool(later_rows.select(_share("is_covered") >= 0.5).item())
        is_removed = period_is_sent_again | (~pl.col("is_early") & pl.lit(rest_is_sent_again))
        absent = set(days.filter(~pl.col("is_covered"))[PERIOD])
        removed = absent & set(in_window.filter(is_removed)[PERIOD])
        explained = set(days.filter("is_early")[PERIOD]) if moves_on else set()
        if is_sent_again:
            doubtful_moves |= self._redated(explained, last_old)
        cuts_period = pl.col("is_early").any().over("start") & pl.col("is_covered").any().over("start")
        return Verdict(
            removed=removed,
            misdated=misdated,
            doubtful=(absent - removed - explained) | (doubtful_moves - removed),
            corrected={day for day in added if rest_is_sent_again and day < last_old} | (set(moves[_NEW_DATE]) & added),
            scrolled_out=explained,
            is_sent_again=is_sent_again,
            scrolls_by_day=moves_on and bool(days.select(cuts_period.any()).item()),
        )

    def _days(self) -> pl.DataFrame:
        """Each date of the old version, with its number of rows, its period, and whether the new version has it."""
        days = self.old.group_by(PERIOD).len("rows").sort(PERIOD)
        is_covered = pl.col(PERIOD).is_in(self.new[PERIOD].unique().implode())
        return days.with_columns(start=period_start(PERIOD, self.frequency), is_covered=is_covered)

    def _moves(self, days: pl.DataFrame, is_sent_again: bool) -> tuple[pl.DataFrame, set[date]]:
        """The old and new dates of the rows whose date was corrected, and the old dates on which that is unclear."""
        absent = self.old.join(days.filter(~pl.col("is_covered")), PERIOD, "semi")
        is_single = pl.col(CONTENT).is_unique()  # A dormant account has the same values on many dates.
        destinations = self.new.filter(is_single, ~pl.col(PERIOD).is_in(list(self.earlier_dates)))
        pairs = absent.join(self.old.filter(is_single), CONTENT, "semi").join(
            destinations.select(CONTENT, pl.col(PERIOD).alias(_NEW_DATE), new_target=TARGET), CONTENT, "left"
        )
        pairs = _where_usual(pairs, absent, period_start(PERIOD, self.frequency))

        # Borrowers whose values have not changed look the same in the next delivery, but under a later date.
        later = pairs.filter(pl.col(_NEW_DATE) > pl.col(PERIOD))
        doubtful = set()
        if later.height and not is_sent_again and self._may_be_next_delivery(later, absent):
            doubtful = set(later[PERIOD])
            pairs = pairs.filter(pl.col(_NEW_DATE) < pl.col(PERIOD))
        moves = pairs.select(PERIOD, _NEW_DATE)
        if self.one_row_a_month:
            month = period_start(PERIOD, "month")
            new_dates = self.new.select(ENTITY, pl.col(PERIOD).alias(_NEW_DATE), month=month)
            same_month = absent.with_columns(month=month).join(new_dates, [ENTITY, "month"])
            moves = pl.concat([moves, _where_usual(same_month, absent, pl.col(PERIOD)).select(PERIOD, _NEW_DATE)])
        return moves.unique(), doubtful - set(moves[PERIOD])

    def _redated(self, dates: set[date], last_old: date) -> set[date]:
        """Those of the dates whose loans are still in the file, with other values and another of its former dates."""
        if not (self.has_ids and dates and self.old[ENTITY].is_unique().all() and self.new[ENTITY].is_unique().all()):
            return set()
        absent = self.old.filter(pl.col(PERIOD).is_in(list(dates)))
        new_dates = self.new.filter(pl.col(PERIOD) <= last_old).select(ENTITY, pl.col(PERIOD).alias(_NEW_DATE))
        return set(_where_usual(absent.join(new_dates, ENTITY), absent, period_start(PERIOD, self.frequency))[PERIOD])

    def _may_be_next_delivery(self, later: pl.DataFrame, absent: pl.DataFrame) -> bool:
        expected_by = add_months(pl.col(PERIOD), _DELIVERY_MONTHS[self.frequency]).dt.month_end()
        is_exact_copy = (pl.col(_NEW_DATE) > expected_by) & pl.col(TARGET).eq_missing(pl.col("new_target"))
        if later.height == absent.height and later.select(is_exact_copy.all()).item():
            return False
        return self.ids_return()


def _share(condition: str) -> pl.Expr:
    """The share of the rows that are on dates which meet the condition."""
    return (pl.col("rows").filter(condition).sum() / pl.col("rows").sum()).fill_nan(0)


def _where_usual(pairs: pl.DataFrame, absent: pl.DataFrame, group: pl.Expr) -> pl.DataFrame:
    """The pairs of those groups in which most absent rows have a new date. A few may match by chance."""
    pairs = pairs.drop_nulls(_NEW_DATE).with_columns(_group=group)
    sizes = absent.group_by(_group=group).len("_size")
    return pairs.join(sizes, "_group").filter(2 * pl.len().over("_group") > pl.col("_size"))


def _is_before_window(last_covered: date | None) -> pl.Expr:
    """True for the dates before the new version starts.

    It starts where the absent rows before it most outnumber the covered ones, so that a stray old row does not count.
    """
    if last_covered is None:
        return pl.lit(True)
    rows = pl.col("rows").cast(pl.Int64)
    balance = pl.when(pl.col(PERIOD) < last_covered).then(pl.when("is_covered").then(-rows).otherwise(rows).cum_sum())
    end = pl.col(PERIOD).filter((balance == balance.max()) & (balance > 0)).max()
    return (pl.col(PERIOD) <= end).fill_null(False) & ~pl.col("is_covered")
