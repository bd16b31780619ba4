"""When an outcome becomes known. It matures when the horizon and the publication lag have passed."""

from datetime import date
from typing import NamedTuple

import polars as pl

from creditlake.columns import PERIOD
from creditlake.config.schema import Portfolio
from creditlake.sources.parsing.dates import add_months


class Maturity(NamedTuple):
    last_period: date  # The rows up to this date have matured. It is date.min if none has.
    changes_on: date  # when the next row matures

    @classmethod
    def on(cls, as_of: date, periods: pl.Series, portfolio: Portfolio) -> "Maturity":
        period = pl.col(PERIOD)
        matures_on = add_months(add_months(period, portfolio.horizon_months), portfolio.publication_lag_months)
        has_matured = (matures_on <= as_of) & (period <= (portfolio.outcomes_known_to or date.max))
        dates = periods.unique().to_frame(PERIOD)
        last_period = dates.select(period.filter(has_matured).max()).item()
        changes_on = dates.select(matures_on.filter(matures_on > as_of).min()).item()
        return cls(last_period or date.min, changes_on or date.max)


def has_matured(last_period: date) -> pl.Expr:
    """The outcome of an undated row counts as known at once. Any other is null until it matures, and never 0."""
    return (pl.col(PERIOD) <= last_period).fill_null(True)


def unknown_outcomes(counts: pl.DataFrame, maturity: Maturity, null_reason: str) -> dict[str, int]:
    """The exclusions, from the number of `rows` of each PERIOD and `flag`. `null_reason` explains a null flag."""
    is_due = has_matured(maturity.last_period)
    return {
        "no outcome yet: it has not matured": int(counts.filter(~is_due)["rows"].sum()),
        f"no outcome: {null_reason}": int(counts.filter(is_due, pl.col("flag").is_null())["rows"].sum()),
    }
