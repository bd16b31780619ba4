"""The staged rows of a delivery: which of them are known on the as-of date, and how many there are of each sort."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from creditlake.columns import EXCLUSION_REASON, FILED, KNOWN_ON, PERIOD, READ_ERROR
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Delivery
from creditlake.panel.staged.cells import Selection, StoredCells
from creditlake.panel.staged.reading import KEY_COLUMNS
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.dates import add_months

_FOR_WANTED = [PERIOD, FILED, EXCLUSION_REASON]  # the columns that decide whether a row is wanted
_IS_READABLE = pl.col(READ_ERROR).is_null()
_ROWS = pl.col("rows").cast(pl.Int64).sum()


@dataclass(frozen=True)
class StagedRows:
    """The staged rows of one delivery, as seen on the as-of date. Batches are numbered from 0."""

    lake: Lake
    delivery: Delivery
    publication_lag_months: int
    as_of: date

    @property
    def is_known(self) -> pl.Expr:
        """An undated row is known at once. So is one with an unreadable date, which the gate then holds back."""
        return (pl.col(KNOWN_ON) <= self.as_of).fill_null(True)

    @property
    def is_wanted(self) -> pl.Expr:
        """Known, and not left out by the reader (as a forecast is, for example)."""
        return self.is_known & pl.col(EXCLUSION_REASON).is_null()

    @cached_property
    def keys(self) -> pl.DataFrame:
        """Every row of the file, without its values."""
        return self.with_known_on(self.lake.scan(self.delivery.staged_parts, columns=KEY_COLUMNS))

    @cached_property
    def counts(self) -> pl.DataFrame:
        """The number of `rows` for each `batch`, period, KNOWN_ON and EXCLUSION_REASON, and for each `is_readable`."""
        counts = [
            self.lake.read_frame(part, [*_FOR_WANTED, READ_ERROR])
            .group_by(*_FOR_WANTED, is_readable=_IS_READABLE)
            .len("rows")
            .with_columns(batch=batch)
            for batch, part in enumerate(self.delivery.staged_parts)
        ]
        return self.with_known_on(pl.concat(counts))

    @cached_property
    def wanted_by_batch(self) -> list[int]:
        counts = dict(self.counts.filter(self.is_wanted).group_by("batch").agg(_ROWS).iter_rows())
        return [counts.get(batch, 0) for batch in range(len(self.delivery.staged_parts))]

    @cached_property
    def period_count(self) -> int:
        return self.counts.filter(self.is_wanted)[PERIOD].drop_nulls().n_unique()

    def period_sizes(self) -> list[int]:
        """The number of wanted and readable rows in each period."""
        return self.counts.filter(self.is_wanted, "is_readable").group_by(PERIOD).agg(_ROWS)["rows"].to_list()

    def more_known_on(self) -> date | None:
        day: date | None = self.counts.select(pl.col(KNOWN_ON).filter(~self.is_known).min()).item()
        return day

    def exclusions(self) -> pl.DataFrame:
        reason = pl.when(self.is_known).then(EXCLUSION_REASON).otherwise(pl.lit("not yet published on the as-of date"))
        return self.counts.group_by(reason=reason).agg(count=_ROWS).drop_nulls().sort("reason")

    def wanted_cells(self, batch: int, name: str) -> StoredCells:
        """The wanted rows of one batch. Messages call it by this name."""
        return self._cells([Selection(self.delivery.cell_parts[batch], self._are_wanted(batch))], name)

    def sample(self, step: int) -> StoredCells:
        """The readable rows among every `step`-th wanted row of each batch."""
        selections = []
        for batch, parts in enumerate(self.delivery.cell_parts):
            is_chosen = self._are_wanted(batch)
            if step > 1:
                is_chosen &= is_chosen.cum_sum() % step == 1
            if not self.counts["is_readable"].all():
                is_chosen &= self.lake.read_frame(self.delivery.staged_parts[batch], [READ_ERROR])[READ_ERROR].is_null()
            selections.append(Selection(parts, is_chosen))
        return self._cells(selections, self.delivery.file)

    def with_known_on(self, rows: pl.DataFrame) -> pl.DataFrame:
        periods = rows[PERIOD].unique()
        # Adding months is slow, so it is done once for each date.
        published = periods.to_frame().select(add_months(pl.col(PERIOD), self.publication_lag_months)).to_series()
        published_on = pl.col(PERIOD).replace(periods, published) if self.publication_lag_months else PERIOD
        return rows.with_columns(pl.max_horizontal(published_on, FILED).alias(KNOWN_ON))

    def _are_wanted(self, batch: int) -> pl.Series:
        row_count = self.counts.filter(batch=batch).select(_ROWS).item()
        if row_count == self.wanted_by_batch[batch]:
            return pl.repeat(True, row_count, eager=True)
        keys = self.lake.read_frame(self.delivery.staged_parts[batch], _FOR_WANTED)
        return self.with_known_on(keys).select(self.is_wanted).to_series()

    def _cells(self, selections: list[Selection], name: str) -> StoredCells:
        return StoredCells.of(self.lake, selections, Cells(name, pl.DataFrame(), self.delivery.number_style))
