"""Find the defaults that a flag reports before its horizon has passed.

Such a flag has no date. If the lender fills flags in as defaults occur, the borrower is in default today. If the file
was made later and holds final outcomes, the default may still lie in the future. Only the flags themselves can tell
these apart: in the first kind of file, young rows are blank or have had time for only a few defaults.
"""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import bdtr, bdtrc

from creditlake.columns import ENTITY, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.sources.parsing.dates import add_months
from creditlake.status.reporting import month_number
from creditlake.status.spells import as_spells, no_spells

_BASIS = "the target already flags a default, although the horizon has not passed"
_SIGNIFICANCE = 0.001


class EarlyDefaults(NamedTuple):
    spells: pl.DataFrame
    doubtful: int = 0  # the number of flagged borrowers who may be in default, but have no spell
    changes_on: date = date.max


class _Matured(NamedTuple):
    """The numbers of matured rows with each flag."""

    defaults: int
    goods: int
    blanks: int

    @property
    def known(self) -> int:
        return self.defaults + self.goods


def early_defaults(
    counts: pl.DataFrame, flagged: pl.DataFrame, portfolio: Portfolio, as_of: date, *, has_hindsight: bool
) -> EarlyDefaults:
    """`counts` has the number of `rows` of each PERIOD and `flag`, and whether they have `matured`.

    `flagged` has the key of each flagged row that has not, with the date of its entity's `last_row`. `has_hindsight`
    says that the files are newer than `as_of`.
    """
    pending = counts.filter(~pl.col("matured"))
    matured = _Matured(
        *counts.filter("matured").select(**{str(flag): _rows_with(flag) for flag in (1, 0, None)}).row(0)
    )
    if flagged.is_empty() or not matured.defaults:
        return EarlyDefaults(no_spells())

    # Time is counted in whole months, so that an unchanged file gives the same statuses until the next month end.
    next_day = as_of + timedelta(days=1)
    month_end = next_day.replace(day=1) - timedelta(days=1)
    changes_on = pl.select(pl.lit(next_day).dt.month_end()).item()
    cohorts = _cohorts(pending, portfolio, month_end)
    is_evident = _are_filled_in_as_they_occur(cohorts, matured)

    latest_date = pl.min_horizontal(add_months(pl.col(PERIOD), portfolio.horizon_months), pl.lit(month_end))
    dates = flagged.group_by(ENTITY).agg(began_on=pl.max_horizontal(latest_date, "last_row").min())
    if is_evident and not has_hindsight:
        return EarlyDefaults(as_spells(dates, _BASIS), changes_on=changes_on)
    is_doubtful = is_evident or not (has_hindsight or _look_final(cohorts, matured))
    return EarlyDefaults(no_spells(), dates.height if is_doubtful else 0, changes_on)


def _rows_with(flag: int | None) -> pl.Expr:
    return pl.col("rows").filter(pl.col("flag").eq_missing(flag)).sum()


def _cohorts(pending: pl.DataFrame, portfolio: Portfolio, month_end: date) -> pl.DataFrame:
    """Count the rows of each age, youngest first. `elapsed` is the share of their horizon that has passed."""
    age = month_number(pl.lit(month_end)) - month_number(pl.col(PERIOD)) - portfolio.publication_lag_months
    cohorts = pending.group_by(age=age.clip(0)).agg(
        rows=pl.sum("rows"), flags=_rows_with(1), is_blank=_rows_with(None) > _rows_with(0)
    )
    return cohorts.sort("age").with_columns(
        elapsed=((pl.col("age") + 0.5) / max(portfolio.horizon_months, 1)).clip(upper_bound=1),
        matures_next=pl.col("age") + 1 >= portfolio.horizon_months,
    )


def _are_filled_in_as_they_occur(cohorts: pl.DataFrame, matured: _Matured) -> bool:
    """Whether the flags show both that they are not final, and that they do not reach past the as-of date."""
    are_blank = _are_blank(cohorts, matured)
    if are_blank and cohorts["matures_next"].any():  # A later export would have filled in the oldest of these rows.
        return True
    # Each test compares two counts of defaults, given their sum. It is made for the rows up to each age.
    rows, flags, elapsed = cohorts.select(pl.col("rows", "flags").cast(pl.Int64), "elapsed")
    counts = flags.cum_sum().to_numpy()
    totals = counts + matured.defaults
    time_at_risk = (rows * elapsed).cum_sum().to_numpy()
    share_so_far = time_at_risk / (time_at_risk + matured.known)
    share_if_final = int(rows.sum()) / (int(rows.sum()) + matured.known)
    are_too_many = (bdtrc(counts - 1, totals, share_so_far) < _SIGNIFICANCE).any()
    are_far_fewer = bdtr(counts[-1], totals[-1], share_if_final) < _SIGNIFICANCE
    return bool((are_blank or are_far_fewer) and not are_too_many)


def _look_final(cohorts: pl.DataFrame, matured: _Matured) -> bool:
    """Whether final outcomes explain both the number of flags and their spread over the ages at least as well."""
    rows, flags, elapsed = cohorts.select("rows", "flags", "elapsed").to_numpy().T
    default_rate = matured.defaults / matured.known
    # These are Poisson log-likelihood ratios in favour of flags that are filled in as defaults occur.
    by_number = flags @ np.log(elapsed) + default_rate * rows @ (1 - elapsed)
    by_spread = flags @ np.log(elapsed / np.average(elapsed, weights=rows)) if len(rows) > 1 else 0
    return bool(max(by_number, by_spread) <= 0) and not _are_blank(cohorts, matured)


def _are_blank(cohorts: pl.DataFrame, matured: _Matured) -> bool:
    """Whether most unflagged rows of every age are blank, although most matured rows are not."""
    return cohorts["is_blank"].all() and matured.blanks < matured.goods
