import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from creditlake import read_table
from creditlake.methods.pd_models import MODELS
from tests.methods.estimators.test_scorecard import points_by_hand
from tests.support import Bank, assert_sound, loan_book


def test_every_model_runs_and_scores_on_real_data(tmp_path, data):
    file, bank = data / "german_credit/germancredit_labelled.csv", Bank(tmp_path)
    models = [name for name in MODELS if name != "external"]
    settings = {"target": "creditability", "default_value": "bad", "sources": {"book": {"path": str(file)}}}
    settings |= {"protected": ["personal_status_and_sex"], "cutoff": {"rule": "acceptance", "acceptance_rate": 0.7}}
    bank.configure(id=None, period=None, models=models, tuning={"folds": 3, "max_candidates": 2}, **settings)
    bank.run()
    assert_sound(
        bank, ["leaderboard", "curves", "cutoffs", "scorecard", "tuning", "loss_curves", "tree_rules", "importances"]
    )
    assert bank.table("models", status="skipped").select("model", "reason").rows() == [
        ("altman", "most rows lack the statement items for altman_z_prime")
    ]
    assert bank.table("features", feature="personal_status_and_sex")["reason"].item() == "protected"

    scores = (
        bank.table("scores").join(bank.table("outcomes"), ["entity_id", "period"]).sort(pl.col("entity_id").cast(int))
    )
    for row in bank.table("leaderboard").rows(named=True):
        own = scores.filter(model=row["model"])
        test, refused = own.filter(sample="test"), pl.col("decision") == "refuse"
        assert row["auc_lower"] < row["auc"] == pytest.approx(roc_auc_score(test["defaulted"], test["pd"]))
        assert row["cost"] == test.filter(refused, defaulted=0).height + 5 * test.filter(~refused, defaulted=1).height
        assert (
            row["acceptance_rate"] == pytest.approx(0.7, abs=0.2) and (row["auc_p_value"] is None) == row["is_champion"]
        )
        assert bool(own["reason_1"].count()) == (row["model"] in ("logistic", "scorecard", "gam", "lda", "boosting"))
        np.testing.assert_allclose(bank.cli("score", file, "--model", row["model"]).csv()["pd"], own["pd"], rtol=1e-9)

    applicants = read_table(file).with_columns(pl.col("foreign_worker").replace_strict({True: "yes", False: "no"}))
    by_hand = [points_by_hand(bank.table("scorecard"), row) for row in applicants.head(60).rows(named=True)]
    np.testing.assert_allclose(by_hand, scores.filter(model="scorecard")["score"][:60])


def test_a_protected_column_reaches_no_model_even_through_sql(bank):
    bank.configure(protected=["age"])
    bank.write("sql/features/loans.sql", "select *, age > 40 as older from features")
    bank.attempt().refused(2, "loans.sql failed", "age")


def test_a_newly_protected_column_forces_a_refit(running):
    running.configure(protected=["age"])
    running.run("2021-01-02")
    assert set(running.table("current_scores")["model_version"]) == {2}
    assert "age" not in running.table("coefficients", model_version=2)["term"]


def test_the_long_run_rate_shifts_every_model_and_no_ranking(bank, first_night):
    bank.configure(long_run_default_rate=0.05, models=["logistic", "scorecard"])
    bank.run()
    assert bank.table("scores", sample="train").group_by("model").agg(pl.mean("pd"))["pd"].to_list() == pytest.approx(
        [0.05] * 2
    )
    assert bank.metric("logistic", "auc") == first_night.metric("logistic", "auc")
    assert bank.metric("logistic", "shift", "train") < 0


@pytest.mark.slow("many runs")
def test_refused_applicants_have_no_outcome_and_raise_the_pds(bank):
    refused = (pl.col("debt") > 0.45) & (pl.int_range(pl.len()) % 3 > 0)
    book = loan_book().with_columns(
        status=pl.when(refused).then(pl.lit("Refused")), bad=pl.when(refused).then(0).otherwise("bad")
    )
    bank.deliver("2020.csv", book)
    mean_pd = {}
    for method in ("none", "fuzzy", "reweighting"):
        bank.configure(reject_inference={"column": "status", "refused_value": "refused", "method": method})
        bank.run("2021-01-01", "--refit")
        mean_pd[method] = bank.table("current_scores")["pd"].mean()
    assert mean_pd["fuzzy"] > mean_pd["none"] != mean_pd["reweighting"]
    assert not set(bank.table("outcomes")["entity_id"]) & set(book.drop_nulls("status")["id"])
    assert (
        bank.metric("logistic", "refused_rows", "train")
        == book.filter(refused, pl.col("month") <= bank.table("scores", sample="train")["period"].max()).height
    )
    assert bank.table("features", feature="status")["reason"].unique().item() == "marks refused applicants"


def test_defaults_that_all_lie_in_the_last_period_are_split_by_entity(bank):
    bank.deliver(
        "2020.csv", loan_book(months=[1, 2, 3]).with_columns(bad=pl.col("bad") * (pl.col("month").dt.month() == 3))
    )
    bank.run()
    assert "random" in bank.table("models")["validation"][0] and bank.metric("logistic", "auc") > 0.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"logistic": {"selecton": "forward"}},
            "unknown key 'selecton' in [options.logistic]. Did you mean 'selection'?",
        ),
        ({"logistic": {"splines": ["dept"]}}, "names 'dept', which is not a feature. Did you mean 'debt'?"),
        ({"logistik": {}}, "no model 'logistik'"),
    ],
)
def test_wrong_options_are_explained(bank, options, words):
    bank.configure(options=options)
    bank.attempt().refused(2, words)
