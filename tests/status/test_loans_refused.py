from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from creditlake.columns import ENTITY, PERIOD
from tests.status.in_memory import inputs_of
from tests.support import Bank

SETTINGS = {
    "models": ["logistic"],
    "features": ["x"],
    "reject_inference": {"column": "refused", "method": "none"},
    "risk": {"exposure": "amount", "defaults": {"lgd": 0.5}},
}
TODAY = "2022-01-02"


def month(number):
    return date(2020 + number // 12, 1 + number % 12, 1)


@pytest.fixture(scope="module")
def applications():
    """Simulated customers apply at random times, and a quarter of the applications are refused."""
    rng = np.random.default_rng(3)
    n = 1440
    x = rng.normal(size=n).round(3)
    columns = {
        "id": [f"L{number}" for number in range(n)],
        "customer": [f"C{number}" for number in rng.integers(0, 600, n)],
        "month": [month(number // 60) for number in range(n)],
        "x": x,
        "amount": 1000 + np.arange(n),
        "refused": (rng.random(n) < 0.25).astype(int),
        "bad": (rng.random(n) < expit(x - 2.3)).astype(int),
    }
    rows = pl.DataFrame(columns).with_columns(pl.when(refused=0).then("bad"))
    return rows.unique(["customer", "month"], keep="first", maintain_order=True)


def test_contagion_does_not_reach_a_refused_application(tmp_path, applications):
    bank = Bank(tmp_path)
    bank.configure(**SETTINGS, default_definition={"borrower": "customer"})
    bank.deliver("book.csv", applications)
    bank.run(TODAY)
    refused = set(applications.filter(refused=1)["id"])
    assert set(bank.table("current_scores", status="refused")["entity_id"]) == refused
    assert set(bank.table("exposures")["entity_id"]) == set(applications["id"]) - refused
    assert bank.table("status_history")["basis"].str.contains("another facility").any()


def test_a_customers_exposure_is_the_latest_loan_whatever_was_refused_later(tmp_path, applications):
    bank = Bank(tmp_path)
    bank.configure(**SETTINGS, id="customer")
    bank.deliver("book.csv", applications.drop("id"))
    bank.run(TODAY)
    loans = applications.filter(refused=0).group_by("customer").agg(pl.col("amount").last())
    assert dict(bank.table("exposures")["entity_id", "ead"].rows()) == dict(loans.rows())
    assert bank.table("current_scores", status="closed").is_empty()


@pytest.mark.parametrize("step", [1, 3, 12])
def test_a_panel_with_skipped_reports_keeps_its_step(step):
    is_reported = np.random.default_rng(0).random((200, 8)) < 0.7
    rows = [(str(entity), month(step * int(number))) for entity, number in np.argwhere(is_reported)]
    reported = pl.DataFrame(rows, [ENTITY, PERIOD], orient="row")
    assert inputs_of(reported, date.max, may_be_applications=True).step_months == step
