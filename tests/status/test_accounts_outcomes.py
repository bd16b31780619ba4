from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.stats import geom

from creditlake.columns import DEFAULT, ENTITY, KEY, OUTCOMES, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.errors import DataError
from creditlake.portfolios import KINDS
from tests.status.in_memory import inputs_of, labels_of

HAZARD = 0.02
MONTHS = pl.date_range(date(2020, 1, 1), date(2021, 8, 1), "1mo", eager=True)


def history(accounts=8000, closing=0.0, gaps=0.0, keeps_defaults=False):
    """Simulated accounts that default, close and miss rows independently, at constant rates."""
    rng = np.random.default_rng(0)
    account, month = np.indices((accounts, len(MONTHS))).reshape(2, -1)
    default_month = geom.ppf((account + 0.5) / accounts, HAZARD)  # Evenly spaced quantiles remove most of the noise.
    is_open = rng.random((accounts, len(MONTHS))) >= np.asarray(closing)
    is_kept = is_open.cumprod(axis=1).ravel().astype(bool) & (keeps_defaults | (month <= default_month))
    is_kept &= (month >= default_month) | (rng.random(len(month)) >= gaps)
    columns = {ENTITY: account.astype(str), PERIOD: MONTHS.gather(month), "status": (month >= default_month) * 1.0}
    return pl.DataFrame(columns).filter(is_kept)


def labels(rows, **behaviour):
    portfolio = Portfolio(kind="behavioural", sources={"a": {"path": "a"}}, horizon_months=12, behaviour=behaviour)
    return labels_of(KINDS["behavioural"], inputs_of(rows, date(2021, 9, 1)), portfolio)


@pytest.mark.parametrize(
    "world",
    [
        {"gaps": 0.05},
        {"closing": 0.04},
        {"closing": 0.04, "gaps": 0.05, "keeps_defaults": True},
        {"closing": [0.4 * (month == 10) for month in range(len(MONTHS))]},
    ],
)
def test_gaps_and_closures_do_not_bias_the_default_rate(world):
    frame = labels(history(**world)).frame
    # The term structure is fitted on the rows that have an outcome at the portfolio's horizon.
    for rows in (frame, frame.drop_nulls(DEFAULT)):
        for horizon in (1, 6, 12):
            rate = rows[OUTCOMES].list.get(horizon - 1).mean()
            assert rate == pytest.approx(1 - (1 - HAZARD) ** horizon, rel=0.08)


def test_closed_accounts_that_count_as_good_give_the_rate_of_default_before_closure():
    frame = labels(history(closing=0.04), closed_accounts="good").frame
    truth = sum(0.96**month * (1 - HAZARD) ** (month - 1) * HAZARD for month in range(1, 13))
    assert frame[DEFAULT].mean() == pytest.approx(truth, rel=0.06)


def test_outcomes_depend_neither_on_the_order_of_the_rows_nor_on_later_months():
    rows = history(500, closing=0.04)
    found = labels(rows)
    assert found.frame.sort(KEY).equals(labels(rows.reverse()).frame.sort(KEY))
    assert sum(found.exclusions.values()) == found.frame[DEFAULT].null_count() - rows["status"].sum()
    earlier = labels(rows.filter(pl.col(PERIOD) <= MONTHS[15])).frame.drop_nulls(DEFAULT)
    assert earlier[DEFAULT].equals(found.frame.join(earlier, KEY, "semi", maintain_order="left")[DEFAULT])


def test_a_complete_history_loses_no_default():
    frame = labels(history(500)).frame.filter(pl.col(PERIOD) == MONTHS[0])
    assert frame[DEFAULT].null_count() == 0


def test_quarterly_rows_are_refused():
    with pytest.raises(DataError, match=r"must be monthly.*every 3 months"):
        labels(history(50).filter(pl.col(PERIOD).dt.month() % 3 == 0))
