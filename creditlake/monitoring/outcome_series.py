"""The record of outcomes, period by period, on which pooled back-tests and alerts rest."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from creditlake.columns import BORROWER, DEFAULT, ENTITY_NUMBER
from creditlake.methods.arrays import Floats
from creditlake.methods.validation.metrics import jeffreys_p_value
from creditlake.methods.validation.sequential import GradeAuc, auc_of_counts, overlap_factor

_SUMS_SCHEMA: dict[str, Any] = {
    **dict.fromkeys(["segment_by", "segment", "model", "sample"], pl.String),
    **dict.fromkeys(["label", "start"], pl.Date),
    **dict.fromkeys(["expected", "rows_per_borrower", "facilities", "squared_facilities"], pl.Float64),
    **dict.fromkeys(["goods", "defaults"], pl.List(pl.Int64)),  # by grade
    "model_version": pl.Int64,
    "is_replay": pl.Boolean,
}


class Window(NamedTuple):
    """Consecutive periods of a series, by their positions."""

    first: int
    last: int

    @property
    def positions(self) -> slice:
        return slice(self.first, self.last + 1)


class PooledCounts(NamedTuple):
    n: float
    defaults: float
    expected: float
    overlap: float  # the number of rows that count as one independent observation

    @property
    def ratio(self) -> float:
        return self.defaults / max(self.expected, 1e-12)

    def p_value(self, pd_factor: float = 1) -> float:
        """Jeffreys' test that the PDs, multiplied by this factor, are high enough."""
        pd = min(pd_factor * self.expected / self.n, 1)
        return float(jeffreys_p_value(*np.array([self.n / self.overlap, self.defaults / self.overlap, pd])))


@dataclass(frozen=True)
class OutcomeSeries:
    """One segment's scores and outcomes. Each array has an entry for each period, from the oldest."""

    periods: list[date]
    starts: list[date]  # the date of each period's first row
    labels: list[dict[str, Any]]  # each period's sample, model, model_version and is_replay
    goods: Floats  # by period and grade
    defaults_by_grade: Floats
    expected: Floats  # the sum of the PDs
    rows_per_borrower: Floats
    rows_per_horizon: float
    facilities_per_borrower: float = 1

    @classmethod
    def of(cls, sums: pl.DataFrame, rows_per_horizon: float) -> Self:
        """`sums` are one segment's rows of `period_sums`."""
        by_period = sums.sort("label")
        facilities = by_period.select(pl.sum("squared_facilities") / pl.sum("facilities")).item()
        return cls(
            periods=by_period["label"].to_list(),
            starts=by_period["start"].to_list(),
            labels=by_period.select("sample", "model", "model_version", "is_replay").rows(named=True),
            goods=np.array(by_period["goods"].to_list(), float),
            defaults_by_grade=np.array(by_period["defaults"].to_list(), float),
            expected=by_period["expected"].to_numpy(),
            rows_per_borrower=by_period["rows_per_borrower"].to_numpy(),
            rows_per_horizon=rows_per_horizon,
            facilities_per_borrower=facilities,
        )

    @property
    def defaults(self) -> Floats:
        return self.defaults_by_grade.sum(axis=1)

    def counts(self, window: Window) -> PooledCounts:
        defaults = self.defaults_by_grade[window.positions].sum()
        overlap = overlap_factor(self.rows_per_borrower[window.positions].sum(), self.rows_per_horizon)
        return PooledCounts(
            n=self.goods[window.positions].sum() + defaults,
            defaults=defaults,
            expected=self.expected[window.positions].sum(),
            overlap=overlap * self.facilities_per_borrower,
        )

    def auc(self, window: Window) -> GradeAuc:
        result = auc_of_counts(self.goods[window.positions], self.defaults_by_grade[window.positions])
        return GradeAuc(result.auc, result.std_error * np.sqrt(self.counts(window).overlap))

    def shortest_window(self, last: int, figure: str, minimum: float) -> Window:
        """The shortest window up to `last` with this many independent `defaults` or `expected` ones, or all of it."""
        for first in range(last, 0, -1):
            counts = self.counts(Window(first, last))
            if getattr(counts, figure) / counts.overlap >= minimum:
                return Window(first, last)
        return Window(0, last)

    def describe(self, window: Window) -> str:
        """For example "from 2021-01-31 to 2021-06-30 (version 2, live rows)"."""
        first = self.periods[window.first]
        last = self.periods[window.last]
        labels = self.labels[window.positions]
        versions = sorted({label["model_version"] for label in labels})
        samples = " and ".join(sorted({label["sample"] for label in labels}))
        when = f"in {last}" if first == last else f"from {first} to {last}"
        which = f"version {versions[0]}" if len(versions) == 1 else f"versions {versions[0]} to {versions[-1]}"
        return f"{when} ({which}, {samples} rows)"

    def window_from(self, day: date) -> Window:
        """The periods from this date on."""
        return Window(bisect_left(self.periods, day), len(self.periods) - 1)

    def windows_after(self, day: date, last: int | None = None) -> list[Window]:
        """Every window that starts after this date and ends with the period `last`, or with any period."""
        firsts = range(bisect_right(self.periods, day), len(self.periods))
        lasts = range(len(self.periods)) if last is None else [last]
        return [Window(first, end) for end in lasts for first in firsts if first <= end]


def period_sums(scores: pl.DataFrame, grade_count: int) -> pl.DataFrame:
    """Add up the scores of each segment and period. They have an outcome, a `label` and their grade's `rank`."""
    rows = []
    for (column, segment, label), cell in scores.partition_by("segment_by", "segment", "label", as_dict=True).items():
        counts = np.bincount(cell[DEFAULT] * grade_count + cell["rank"], minlength=2 * grade_count)
        latest = cell.select("model_version", "model", "sample").unique().sort(pl.all()).row(-1, named=True)
        # The variance of a count of defaults grows because a borrower's facilities default together.
        sizes = np.ones(1)
        if BORROWER in cell.columns:
            sizes = (
                cell.group_by(BORROWER).agg(pl.col(ENTITY_NUMBER).n_unique())[ENTITY_NUMBER].to_numpy().astype(float)
            )
        rows.append(
            {
                "segment_by": column,
                "segment": segment,
                "label": label,
                **latest,
                "is_replay": cell["is_replay"].any(),
                "start": cell["period"].min(),
                "expected": cell["pd"].sort().sum(),
                "rows_per_borrower": cell.height / cell[ENTITY_NUMBER].n_unique(),
                "goods": counts[:grade_count].tolist(),
                "defaults": counts[grade_count:].tolist(),
                "facilities": float(sizes.sum()),
                "squared_facilities": float(sizes @ sizes),
            }
        )
    return pl.DataFrame(rows, _SUMS_SCHEMA)
