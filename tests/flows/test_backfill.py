from datetime import date

import polars as pl
import pytest

from creditlake.flows.backfill import dates
from tests.support import assert_same_figures

QUARTERS = ["2020-01-01", "2020-05-01", "2020-09-01", "2021-01-01"]


def backfill(bank, first, last, every="4m"):
    return bank.cli("backfill", "--from", first, "--to", last, "--every", every)


def test_a_months_end_stays_a_months_end():
    assert dates(date(2020, 1, 31), date(2020, 4, 29), "1m") == [
        date(2020, 1, 31),
        date(2020, 2, 29),
        date(2020, 3, 31),
    ]
    assert len(dates(date(2020, 1, 1), date(2020, 12, 31), "1d")) == 366


@pytest.mark.slow("many runs")
def test_a_resumed_backfill_equals_the_same_dates_run_one_by_one(bank, tmp_path):
    bank.configure(refit_every_days=200)
    one_by_one = bank.copy(tmp_path / "one by one")
    assert [one_by_one.attempt(day).code for day in QUARTERS] == [1, 0, 0, 0]  # nothing has matured at first
    assert backfill(bank, QUARTERS[0], QUARTERS[2]).code == 0
    resumed = backfill(bank, QUARTERS[0], QUARTERS[3])
    assert resumed.code == 0 and "3 of 4 dates have been run already" in resumed.err
    assert_same_figures(bank, one_by_one)
    assert bank.table("backtests", sample="live")["period"].n_unique() == 7
    assert "All 4 dates" in backfill(bank, QUARTERS[0], QUARTERS[3]).out


@pytest.mark.slow("many runs")
def test_a_backfill_gives_a_lake_in_use_its_back_tests_and_leaves_its_model(running, first_night):
    assert backfill(running, "2020-05-01", "2020-09-01").code == 0
    running.run("2021-01-02")
    assert running.table("current_scores").equals(first_night.table("current_scores"))
    live = running.table("backtests", sample="live").filter(pl.col("model_version") > 1)
    assert live["period"].min() == date(2020, 3, 1) and running.table("runs")["is_replay"].sum() == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("2020-01-01", "2020-02-01", "monthly"), "such as 1m"),
        (("2021-01-01", "2020-01-01"), "Swap them"),
        (("2020-01-01", "2999-01-01", "1y"), "still to come"),
    ],
)
def test_wrong_dates(bank, arguments, words):
    backfill(bank, *arguments).refused(2, words)
