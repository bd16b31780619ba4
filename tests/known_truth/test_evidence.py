"""Alerts stay open until there is evidence against them, and reasons say what is true."""

from datetime import date

import polars as pl
import pytest

from tests.known_truth import checks
from tests.known_truth.lenders import from_year, loans, month_ends, year_ends, yearly_loans
from tests.support import Bank


def critical(bank, kind):
    return bank.alerts(kind).filter(severity="critical")


@pytest.mark.slow("many runs")
def test_a_tiny_later_period_does_not_close_a_calibration_alert(tmp_path):
    sizes = dict.fromkeys(year_ends(2017, 2021), 3000) | {date(2022, 1, 31): 15}
    lender = loans(sizes, intercept=-3.8, shift=from_year(2021, 1.2))
    bank = lender.night(lender.configure(Bank(tmp_path)), "2023-01-15")
    opened = critical(bank, "calibration")["opened_on"].to_list()
    assert opened == [date(2023, 1, 15)]
    bank.run("2023-02-15")
    assert bank.table("backtests", test="jeffreys").sort("period")["n"][-1] == 15
    assert critical(bank, "calibration")["opened_on"].to_list() == opened


@pytest.mark.slow("many runs")
def test_a_refit_does_not_close_an_alert_on_lost_discrimination(tmp_path):
    lender = yearly_loans(2016, 2021, 3000, intercept=-3, strength=lambda day: 1 / 3 if day.year == 2021 else 1)
    bank = lender.night(lender.configure(Bank(tmp_path)), "2022-12-15")
    first_auc = bank.metric("logistic", "auc")
    lender.night(bank, "2023-01-15")
    assert critical(bank, "discrimination").height == 1
    bank.run("2023-03-20")
    assert bank.table("model_audit", action="refit").height == 1
    assert bank.metric("logistic", "auc") < first_auc - 0.05
    assert critical(bank, "discrimination")["opened_on"].to_list() == [date(2023, 1, 15)]


@pytest.mark.parametrize(
    ("shift", "alerts"),
    [pytest.param(1.15, 1, id="the rate triples"), pytest.param(0, 0, id="nothing changes", marks=checks.SLOW)],
)
@pytest.mark.slow("many runs")
def test_small_months_are_judged_together(tmp_path, shift, alerts):
    lender = loans(dict.fromkeys(month_ends("2014-01", 102), 150), intercept=-5.3, shift=from_year(2020, shift))
    bank = lender.configure(Bank(tmp_path), refit_every_days=3650)
    lender.night(bank, "2020-12-31")
    lender.night(bank, "2023-06-30")
    assert critical(bank, "calibration").height == alerts
    pooled = bank.table("backtests", test="jeffreys_pooled", sample="live")
    assert ("red" in pooled["status"]) == bool(alerts)


def test_nobody_is_refused_for_a_high_income_that_lowers_risk(tmp_path):
    lender = yearly_loans(2018, 2021, 2000, intercept=-2.2).changed(income=(10 + 0.8 * pl.col("x2")).exp().round())
    bank = lender.configure(Bank(tmp_path), features=["x1", "income", "x3"], models=["logistic", "lda"])
    scores = lender.beside(lender.night(bank, "2022-01-15").table("scores", decision="refuse"))
    reasons = scores.unpivot(["reason_1", "reason_2", "reason_3"], index="income", value_name="reason")
    on_income = reasons.filter(pl.col("reason").str.starts_with("income"))
    assert on_income.height > 100
    assert on_income["reason"].str.starts_with("income is low").all()
    # Whether the typical borrower has the median or the mean, an income above both is not low.
    assert on_income["income"].max() < 1.05 * lender.rows["income"].mean()
