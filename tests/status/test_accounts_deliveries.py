from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.columns import ENTITY, PERIOD
from creditlake.status.complete_months import latest_complete_month
from creditlake.status.reporting import Reports
from tests.support import Bank

ACCOUNTS = {
    "kind": "behavioural",
    "target": None,
    "models": ["logistic"],
    "features": ["x"],
    "horizon_months": 2,
    "behaviour": {"status": "late", "balance": "balance"},
    "risk": {"exposure": "balance", "defaults": {"lgd": 0.5}},
}


def keys(accounts=500, months=10, exit_rate=0.0, days=(28,), seed=0):
    """Simulated accounts that are reported from January 2020 until they close."""
    rng = np.random.default_rng(seed)
    lives = rng.geometric(exit_rate, accounts) if exit_rate else np.full(accounts, months)
    rows = [
        (str(account), date(2020, month + 1, days[account % len(days)]))
        for account, life in enumerate(lives)
        for month in range(min(life, months))
    ]
    return pl.DataFrame(rows, [ENTITY, PERIOD], orient="row")


def complete(rows, as_of, lag_months=0):
    found = latest_complete_month(Reports.of_keys(rows), as_of, lag_months)
    return found.month - 2020 * 12, found.caution


def without(rows, share, first_month):
    return rows.filter((pl.col(ENTITY).cast(int) % 100 >= 100 * share) | (pl.col(PERIOD).dt.month() < first_month))


@pytest.mark.parametrize("exit_rate", [0, 0.03])
@pytest.mark.parametrize("share", [0.1, 0.2, 0.5, 0.9])
def test_a_late_file_makes_its_month_incomplete_until_the_next_report(share, exit_rate):
    month, caution = complete(without(keys(exit_rate=exit_rate), share, 10), date(2020, 11, 2))
    assert month == 9 and "accounts of 2020-09 are missing" in caution
    assert complete(without(keys(months=11, exit_rate=exit_rate), share, 10), date(2020, 12, 2)) == (11, None)


@pytest.mark.parametrize("exit_rate", [0.002, 0.03, 0.15])
def test_the_usual_exits_leave_a_month_complete(exit_rate):
    for seed in range(10):
        assert complete(keys(exit_rate=exit_rate, seed=seed), date(2020, 11, 2)) == (10, None)


def test_a_month_is_incomplete_without_a_warning_until_its_last_billing_day():
    rows = keys(exit_rate=0.02, days=(5, 15, 25))
    for day, month in [(6, 9), (16, 9), (25, 10)]:
        as_of = date(2020, 10, day)
        assert complete(rows.filter(pl.col(PERIOD) <= as_of), as_of) == (month, None)
    early = rows.filter(pl.col(PERIOD) <= date(2020, 10, 6))
    assert latest_complete_month(Reports.of_keys(early), date(2020, 11, 6), 1).changes_on == date(2020, 11, 25)
    assert complete(early, date(2020, 10, 26))[1]


def test_one_early_account_is_not_the_next_report():
    early = pl.DataFrame({ENTITY: "new", PERIOD: [date(2020, 10, 3), date(2020, 11, 3)]})
    assert complete(pl.concat([keys(months=9), early[:1]]), date(2020, 10, 4)) == (9, None)
    month, caution = complete(pl.concat([keys(months=9), early]), date(2020, 11, 4))
    assert month == 9 and caution.startswith("500 of the 500 accounts")


@pytest.mark.slow("many runs")
def test_accounts_of_a_late_file_stay_in_the_book_and_give_no_outcomes(tmp_path):
    rows = keys(accounts=300, months=9)
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows.height)
    rows = rows.with_columns(x=x, late=(rng.random(rows.height) < 0.1).astype(int), balance=1000.0)
    bank = Bank(tmp_path)
    bank.configure(**ACCOUNTS)

    def run(last_month):
        delivered = without(rows, 0.2, 8).filter(pl.col(PERIOD).dt.month() <= last_month)
        bank.deliver("accounts.csv", delivered.rename({ENTITY: "id", PERIOD: "month"}))
        bank.run(f"2020-{last_month + 1:02}-02")
        warnings = bank.alerts("data_quality").filter(pl.col("message").str.starts_with("60 of the 300 accounts"))
        return bank.table("exposures")["ead"].sum(), bank.table("outcomes")["period"].max().month, warnings.height

    assert run(8) == (300_000, 5, 1)
    assert bank.table("current_scores", status="closed").is_empty()
    assert run(9) == (240_000, 7, 0)
