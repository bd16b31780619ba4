"""All of a portfolio's input that was known on the as-of date, as the kinds of portfolio see it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER, KEY, PERIOD
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.data_lake.partitions.memo import Memo
from creditlake.data_lake.partitions.spill import Spill
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.status.reporting import Reports, reporting_step

# If customers return at random, at most a quarter of the gaps have the usual length, unless that is one month.
_MIN_REGULAR_SHARE = 1 / 3


@dataclass(frozen=True)
class Inputs:
    rows: PartitionedRows  # the current clean rows of the borrowers, or the keys of the countries' series
    held_back: pl.DataFrame  # the key and ENTITY_NUMBER of the rows that were reported, but are quarantined
    files: list[str]  # the names of the input files, for use in messages
    as_of: date
    other_tables: dict[str, pl.DataFrame] = field(default_factory=dict)  # the clean rows of other roles, by name
    # Files may run past the as-of date. An undated default of an entity with later rows had not yet happened.
    reported_later: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema={ENTITY: pl.String}))
    received_later: bool = False  # whether a replay has files that the lake received after the as-of date
    may_be_applications: bool = False  # whether an entity's rows may be separate loans, rather than regular reports
    memo: Memo = field(default_factory=Memo)
    spill: Spill = field(default_factory=Spill)

    @cached_property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The rows of every role, in memory at once. Only kinds whose portfolios are small may use this."""
        return {OBSERVATIONS.name: self.rows.read(), **self.other_tables}

    @cached_property
    def reported(self) -> pl.DataFrame:
        """The key of every row, including quarantined rows, in memory at once."""
        return pl.concat([self.rows.read(KEY), self.held_back.select(KEY)])

    @cached_property
    def reports(self) -> Reports:
        return self.reports_of(self.rows)

    def reports_of(self, rows: PartitionedRows, where: pl.Expr | bool = True, until: date = date.max) -> Reports:
        """A summary of these rows and the quarantined ones, up to a date."""
        columns = [ENTITY_NUMBER, PERIOD]

        def batches() -> Iterator[pl.DataFrame]:
            waiting = self.held_back.select(columns).filter(pl.col(PERIOD) <= until).sort(PERIOD)
            for batch in rows.frames(columns, (pl.col(PERIOD) <= until) & where):
                due = waiting.filter(pl.col(PERIOD) <= pl.lit(batch[PERIOD].max(), pl.Date))
                waiting = waiting.slice(due.height)
                yield pl.concat([batch, due]).sort(PERIOD) if due.height else batch
            yield waiting

        return Reports.of_batches(batches(), rows.entities)

    @cached_property
    def step_months(self) -> int | None:
        """The usual number of months between two rows of an entity, or None if entities do not return regularly."""
        step = reporting_step(self.reports)
        if step and step > 1 and self.may_be_applications and not _is_regular(self.reports.gaps, step):
            return None
        return step


def _is_regular(gaps: pl.DataFrame, step_months: int) -> bool:
    """Whether enough of the gaps between an entity's rows are about one step long. A year-end may move a little."""
    usual = gaps.filter((pl.col("gap") - step_months).abs() <= step_months // 6)
    return int(usual["rows"].sum()) / int(gaps["rows"].sum()) >= _MIN_REGULAR_SHARE
