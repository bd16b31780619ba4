"""Allow for legal procedures that open long after a firm's last statement.

Until they do, the statement looks like that of a good firm. So a year's outcomes count only when nearly all of its
procedures should have opened, and a firm that has stopped filing has no outcome while one may still open.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from creditlake.columns import COMPLETE_SHARE, DEFAULT, ENTITY, PERIOD, REPORTED_SHARE
from creditlake.config.schema import Portfolio
from creditlake.data_lake.catalogue.accounts import REPORTING_DELAYS
from creditlake.methods.arrays import Floats
from creditlake.methods.validation.reporting_delay import delay_distribution
from creditlake.portfolios.base import Labels
from creditlake.portfolios.inputs import Inputs
from creditlake.sources.parsing.dates import add_months
from creditlake.status.history import AWAITING_REPORT
from creditlake.status.reporting import month_number

_MIN_DATED_DEFAULTS = 10
# If the complete years hold fewer defaults than this, incomplete ones are used too, with a correction.
_MIN_TRAINING_DEFAULTS = 30
_MIN_USABLE_SHARE = 0.2
_FILING_MONTHS = 12
# A delay this close to the longest that the data could show suggests that there are longer ones.
_TRUNCATION_SHARE = 0.9


@dataclass(frozen=True)
class _Delay:
    reported_share: Floats  # by months since the last statement
    observed_to: date  # the date up to which the data hold procedures
    counts: list[int] | None = None  # the defaults seen with each delay, if the shares are estimated
    may_be_longer: bool = False


def allow_for_late_reports(labels: Labels, events: pl.DataFrame, inputs: Inputs, portfolio: Portfolio) -> None:
    """Remove from `labels` the outcomes that may still change. `events` are the procedures that have begun."""
    last_statements = inputs.reported.group_by(ENTITY).agg(last_period=pl.col(PERIOD).max())
    last_month = month_number(pl.col("last_period"))
    stopped = last_statements.filter(last_month.max() - last_month >= _FILING_MONTHS)
    silent = stopped.join(events, ENTITY, "anti")
    defaults = events.filter("is_default")
    delay = _stated_or_estimated(portfolio.procedures.delay_months, defaults, inputs)
    if delay is None:
        if defaults.height and silent.height:
            labels.cautions["reporting delay"] = (
                f"{silent.height:,} firms have stopped filing without a legal procedure and count as good, but too few "
                "procedures are dated to tell how late one may open, so PDs may be too low. Supply their dates, or "
                "state the longest delay as procedures.delay_months."
            )
        return

    def reported_share(statement: str, months_later: int = 0) -> pl.Expr:
        elapsed = month_number(pl.lit(delay.observed_to)) - month_number(pl.col(statement)) - months_later
        shares = pl.lit(pl.Series(delay.reported_share))
        return shares.gather(elapsed.clip(0, len(delay.reported_share) - 1))

    # A longer horizon also covers the firm's next statements, whose procedures are reported later still.
    share = reported_share(PERIOD, max(0, portfolio.horizon_months - _FILING_MONTHS)).fill_null(1)
    unresolved = silent.filter(reported_share("last_period") < 1)
    rows = labels.frame.with_columns(share.alias(REPORTED_SHARE)).join(unresolved, ENTITY, "left")
    is_unresolved = pl.col("last_period") < add_months(pl.col(PERIOD), portfolio.horizon_months)
    min_share = _min_usable_share(rows)
    is_open = is_unresolved.fill_null(False) | (pl.col(REPORTED_SHARE) < min_share)
    labels.exclusions["no outcome yet: a procedure may still be reported"] = rows.filter(is_open)[DEFAULT].count()
    labels.outcomes = rows.with_columns(pl.when(~is_open).then(DEFAULT)).drop("last_period")
    doubts = unresolved.select(
        ENTITY,
        since=add_months(pl.col("last_period"), _FILING_MONTHS),
        basis=pl.lit(AWAITING_REPORT),
    )
    labels.unknown = pl.concat([labels.unknown, doubts])
    labels.tables[REPORTING_DELAYS] = _delay_table(delay)
    if caution := _caution(delay, min_share):
        labels.cautions["reporting delay"] = caution


def _stated_or_estimated(stated_months: int | None, defaults: pl.DataFrame, inputs: Inputs) -> _Delay | None:
    dated = defaults.drop_nulls("began_on").group_by(ENTITY).agg(pl.col("began_on").min())
    has_enough_dates = dated.height >= _MIN_DATED_DEFAULTS
    observed_to = _observed_to(dated["began_on"], inputs) if has_enough_dates else inputs.as_of
    if stated_months is not None:  # Without other evidence, every delay up to the stated one is equally likely.
        return _Delay(np.linspace(0, 1, stated_months + 1) if stated_months else np.ones(1), observed_to)

    statements = inputs.reported.join(dated, ENTITY).filter(pl.col(PERIOD) < pl.col("began_on"))
    cases = statements.group_by(ENTITY).agg(pl.col(PERIOD, "began_on").max())
    if cases.height < _MIN_DATED_DEFAULTS:
        return None
    statement_month = month_number(pl.col(PERIOD))
    delays = cases.select(month_number(pl.col("began_on")) - statement_month).to_series().to_numpy()
    limits = cases.select(month_number(pl.lit(observed_to)) - statement_month).to_series().to_numpy()
    may_be_longer = bool(delays.max() > max(_FILING_MONTHS, _TRUNCATION_SHARE * limits.max()))
    return _Delay(delay_distribution(delays, limits), observed_to, np.bincount(delays).tolist(), may_be_longer)


def _observed_to(dates: pl.Series, inputs: Inputs) -> date:
    """An export holds no procedure that opened after it was made, which may be long before the as-of date."""
    first, last = dates.sort()[[0, -1]]
    usual_gap = (last - first).days / len(dates)
    latest_statement = inputs.reported[PERIOD].max()
    assert isinstance(latest_statement, date)
    return min(inputs.as_of, max(last + timedelta(days=2 * usual_gap), latest_statement))


def _min_usable_share(rows: pl.DataFrame) -> float:
    """The least complete outcomes that are used."""
    usable = rows.filter(pl.col(DEFAULT) == 1, pl.col(REPORTED_SHARE) >= _MIN_USABLE_SHARE)
    most_complete = usable[REPORTED_SHARE].top_k(_MIN_TRAINING_DEFAULTS)
    return min(COMPLETE_SHARE, *most_complete, 1.0)


def _delay_table(delay: _Delay) -> pl.DataFrame:
    months = range(len(delay.reported_share))
    shares = pl.DataFrame({"delay_months": months, "reported_share": delay.reported_share})
    return shares.with_columns(
        defaults=pl.lit(None if delay.counts is None else pl.Series(delay.counts), pl.Int64),
        observed_to=delay.observed_to,
        basis=pl.lit("stated" if delay.counts is None else "estimated"),
    )


def _caution(delay: _Delay, min_share: float) -> str | None:
    if delay.may_be_longer:
        return (
            f"Procedures open up to {len(delay.reported_share) - 1} months after a firm's last statement, which is "
            "about as far as the data reach. Later ones would be missed, so PDs may be too low. Supply older "
            "statements, or state the longest delay as procedures.delay_months."
        )
    if min_share < COMPLETE_SHARE:
        return (
            f"Too few defaults are fully reported, so the models also learn from years in which only {min_share:.0%} "
            "of them have been. The PDs are corrected for the rest, and those years are not back-tested. Supply older "
            "statements."
        )
    return None
