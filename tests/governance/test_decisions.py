"""Promotion, rollback, and what drift or miscalibration sets off."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit

from tests.support import Bank, loan_book

pytestmark = pytest.mark.xdist_group("decisions")

SETTINGS = {"models": ["logistic", "qda", "lda"], "refit_every_days": 999}


@pytest.fixture(scope="module")
def contested(tmp_path_factory):
    """Risk is highest at both ends of age, which only qda can see."""
    bank, book = Bank(tmp_path_factory.mktemp("contested")), loan_book(n=200)
    pd = expit(-3.5 + 3 * book["debt"] + ((book["age"] - 44.5) / 14) ** 2)
    bank.configure(**SETTINGS)
    bank.deliver("2020.csv", book.with_columns(bad=(np.random.default_rng(0).random(2400) < pd.to_numpy()).astype(int)))
    bank.run()
    return bank


def champion(bank):
    [standing] = bank.table("models", status="champion")["model", "model_version"].rows()
    assert set(bank.table("current_scores")["model", "model_version"].rows()) == {standing}
    return standing


def test_list_show_and_a_dry_run_change_nothing(contested):
    before = contested.publication()
    listed = contested.cli("models", "list").out
    assert "champion" in listed and f"{contested.metric('qda', 'auc'):.3f}"[:4] in listed
    shown = contested.cli("models", "show", "lda").out
    assert "pooled covariance" in shown and "does not meet the rule" in shown
    assert "It meets the rule" in contested.cli("models", "promote", "qda", "--dry-run").out
    contested.cli("models", "promote", "lda").refused(1, "does not meet the rule", "--force and --reason")
    contested.cli("models", "promote", "qdb").refused(2, "no fitted model 'qdb'")
    contested.cli("models", "rollback").refused(2, "no earlier champion")
    assert contested.publication() == before
    assert "models promote qda" in contested.alerts("decision")["action"][0]


@pytest.mark.slow("many runs")
def test_a_promotion_moves_the_grades_that_it_announced_and_can_be_undone(contested, tmp_path):
    bank = contested.copy(tmp_path / "bank")
    assert bank.table("promotion_tests", model="qda")["n"][0] == bank.table("models")["test_rows"][0]
    assert bank.cli("models", "promote", "qda", "--by", "ann", "--reason", "committee").code == 0
    both = contested.table("current_scores").join(bank.table("current_scores"), "entity_id")
    announced = contested.table("promotion_moves", model="qda")["from_grade", "to_grade", "n"]
    assert sorted(both.group_by("grade", "grade_right").len().rows()) == sorted(announced.rows())

    bank.run("2021-01-02", "--refit")
    assert champion(bank) == ("qda", 2)
    for expected in (("qda", 1), ("logistic", 1)):
        assert bank.cli("models", "rollback", "--by", "bob").code == 0
        assert champion(bank) == expected
    assert bank.table("current_scores")["pd"].equals(contested.table("current_scores")["pd"])
    audit = bank.table("model_audit")
    assert audit["action"].to_list() == ["fit", "promote", "refit", "rollback", "rollback"]
    assert audit["who", "reason", "from_model", "model"].row(1) == ("ann", "committee", "logistic", "qda")


@pytest.mark.slow("many runs")
def test_automatic_promotion_is_announced_a_night_ahead(contested, tmp_path):
    bank = contested.copy(tmp_path / "bank")
    bank.configure(**SETTINGS, decisions={"promotion": "auto"})
    bank.run("2021-01-02")
    assert champion(bank) == ("logistic", 1) and "will promote qda" in bank.alerts("decision")["message"][0]
    bank.run("2021-01-03")
    assert champion(bank) == ("qda", 1) and bank.table("model_audit")["who"][-1] == "creditlake"


@pytest.mark.slow("many runs")
def test_miscalibration_leads_to_one_recalibration_that_keeps_the_ranking(running):
    running.configure(refit_every_days=999, decisions={"on_miscalibration": "recalibrate"})
    worse = loan_book(2021, [1], n=600).with_columns(bad=pl.col("bad") | (pl.int_range(600) % 4 == 0).cast(int))
    running.deliver("2021.csv", worse)
    running.run("2021-04-01")
    assert running.alerts("calibration").height == 1 and champion(running) == ("logistic", 1)
    running.run("2021-04-02")
    assert champion(running) == ("logistic", 2)
    # The new level was learnt from these very outcomes, so only later ones can close the alert.
    assert running.alerts("calibration")["severity"].to_list() == ["warning"]
    scores = running.table("scores", model="logistic", period=date(2021, 1, 1))
    old, new = (scores.filter(model_version=number)["pd"].to_numpy() for number in (1, 2))
    assert new.mean() == pytest.approx(worse["bad"].mean()) and np.ptp(logit(new) - logit(old)) < 1e-9
    assert running.table("backtests", period=date(2021, 1, 1), test="jeffreys")["status"].to_list() == ["red"]
    running.run("2021-04-03")
    assert running.table("model_audit")["action"].to_list() == ["fit", "recalibrate"]


@pytest.mark.slow("many runs")
def test_drift_leads_to_one_refit(running):
    running.configure(refit_every_days=999, decisions={"on_drift": "refit"})
    running.deliver("2021.csv", loan_book(2021, [1], n=600).with_columns(pl.col("age") + 25))
    for day in (2, 3, 4):
        running.run(f"2021-01-0{day}")
    assert running.table("model_audit")["as_of", "reason"].rows()[1:] == [
        (date(2021, 1, 3), "Drift was red in 2021-01-01.")
    ]
