"""The rules of the pipeline, through the command line."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from polars.testing import assert_frame_equal
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from tests.support import LOANS, Bank, change, loan_book

RESULTS = ("scores", "coefficients", "metrics", "calibration", "drift", "features", "mcar_tests", "imputations")


def assert_same_results(one, other):
    for table in RESULTS:
        assert_frame_equal(one.table(table), other.table(table), check_exact=True)


def test_the_first_night_fits_and_scores_every_row(first_night):
    assert first_night.table("models").select("model", "status").rows() == [
        ("logistic", "champion"),
        ("lda", "challenger"),
    ]
    scores = first_night.table("current_scores")
    assert scores["entity_id"].sort().equals(loan_book()["id"].alias("entity_id"))  # leading zeros and all
    by_month = scores.group_by(pl.col("period").dt.month(), "sample").len().sort("period")
    assert by_month["sample"].to_list() == ["train"] * 6 + ["live"] * 2 + ["test"] * 2 + ["live"] * 2
    # The outcomes of July and August reach past 1 September, where the test period starts.
    assert set(first_night.table("scores", is_purged=True)["period"].dt.month()) == {7, 8}
    assert first_night.table("outcomes")["period"].max() == date(2020, 10, 1)


def test_the_published_tables_suffice_to_recompute_the_pds(first_night):
    rows = (
        loan_book().drop_nulls().join(first_night.table("scores", is_champion=True), left_on="id", right_on="entity_id")
    )
    beta = dict(first_night.table("coefficients", model="logistic").select("term", "estimate").rows())
    log_odds = beta["(intercept)"] + np.array([beta.get(f"region = {region}", 0) for region in rows["region"]])
    log_odds += first_night.table("pd_levels", model="logistic")["shift"].item()
    for f in first_night.table("features").drop_nulls("mean").rows(named=True):
        capped = rows[f["feature"]].to_numpy().clip(f["lower_cap"], f["upper_cap"])
        log_odds += beta[f["feature"]] * (capped - f["mean"]) / f["std"]
    np.testing.assert_allclose(rows["pd"], expit(log_odds))
    np.testing.assert_allclose(rows["score"], 600 + 20 * np.log2(np.exp(-log_odds) / 50))
    bounds = rows.join(first_night.table("master_scale"), "grade")
    assert bounds.select(pl.col("pd").is_between("lower_pd", "upper_pd").all()).item()


def test_test_figures_and_calibration_come_from_the_held_out_scores(first_night):
    rows = first_night.table("test_scores", model="logistic").join(loan_book(), left_on="entity_id", right_on="id")
    published = first_night.table("scores", model="logistic", sample="test")["pd"].to_numpy()
    shift = first_night.table("pd_levels", model="logistic")["shift"].item()
    np.testing.assert_allclose(expit(logit(rows["pd"].to_numpy()) + shift), published)
    assert first_night.metric("logistic", "auc") == pytest.approx(roc_auc_score(rows["bad"], rows["pd"]))
    expected = rows.group_by("period", "grade").agg(
        n=pl.len(), defaults=pl.col("bad").sum(), mean_pd=pl.col("pd").mean()
    )
    published = first_night.table("calibration", model="logistic").select(expected.columns)
    assert_frame_equal(published, expected, check_row_order=False, check_dtypes=False)
    assert first_night.table("imputations").select("column_name", "count").rows() == [
        ("income", loan_book()["income"].null_count())
    ]


def test_coefficients_are_statsmodels_on_the_training_rows(bank):
    bank.configure(features=["debt"], cap_percentiles=[0, 100], validation={"test_from": date(2020, 7, 1)})
    bank.run()
    train = loan_book().filter(pl.col("month") <= date(2020, 4, 1))  # Later outcomes reach past 1 July.
    debt = train["debt"].to_numpy()
    expected = sm.Logit(train["bad"].to_numpy(), sm.add_constant((debt - debt.mean()) / debt.std())).fit(disp=False)
    published = bank.table("coefficients", model="logistic").select("estimate", "std_error", "p_value")
    np.testing.assert_allclose(published.to_numpy().T, [expected.params, expected.bse, expected.pvalues], rtol=1e-6)


def test_rows_after_the_as_of_date_and_unmatured_outcomes_change_nothing(first_night, bank):
    flipped = pl.when(pl.col("month") > date(2020, 10, 1)).then(1 - pl.col("bad")).otherwise("bad")
    future = loan_book(2021, range(2, 13), n=300).with_columns(
        id=pl.lit("the same"), debt=pl.lit("high"), income=pl.col("income") * 1000, region=pl.lit("NORTH"), bad=7
    )
    bank.deliver("2020.csv", pl.concat([loan_book().with_columns(bad=flipped), future], how="vertical_relaxed"))
    bank.deliver("2021.csv", future.with_columns(extra=1))
    bank.run("2021-01-01")
    assert_same_results(bank, first_night)


def test_test_rows_teach_the_model_nothing(first_night, bank):
    is_test = pl.col("month") >= date(2020, 9, 1)
    spoilt = {name: pl.when(is_test).then(pl.col(name) * 2).otherwise(name) for name in ("debt", "income")}
    bank.deliver("2020.csv", loan_book().with_columns(**spoilt))
    bank.run()
    for table in ("coefficients", "features", "mcar_tests"):
        assert_frame_equal(bank.table(table), first_night.table(table), check_exact=True)
    # Only the published level learns from them, and it moves every score alike.
    spoilt_scores, scores = (b.table("scores", sample="train", model="logistic")["score"] for b in (bank, first_night))
    assert np.ptp((spoilt_scores - scores).to_numpy()) < 1e-9
    assert bank.table("pd_levels")["validation_shift"].to_list() == [0, 0]


def test_the_order_of_rows_columns_and_files_changes_nothing(first_night, bank):
    shuffled = loan_book().sample(fraction=1, shuffle=True, seed=1)
    bank.deliver("2020.csv", shuffled[:500])
    bank.deliver("rest.csv", shuffled[500:].select(shuffled.columns[::-1]).rename(str.upper))
    bank.run()
    assert_same_results(bank, first_night)


def test_a_night_with_nothing_new_reads_fits_and_adds_nothing(running, monkeypatch):
    running.run("2021-01-02")  # the copy's files have new times, so they are hashed once more
    before = {table: running.table(table) for table in (*RESULTS, "current_scores", "models", "data_quality")}
    stored = set(running.lake.glob("[cmr][loa]*/**/*"))
    for reader in ("data_lake.lake.Lake.store_raw", "sources.readers.read", "panel.row_checks.run_checks"):
        monkeypatch.setattr(f"creditlake.{reader}", lambda *_: pytest.fail("an unchanged file was read again"))
    assert "Kept version 1; nothing new to score" in running.run("2021-01-03").out
    for table, rows in before.items():
        assert_frame_equal(running.table(table), rows)
    assert set(running.lake.glob("[cmr][loa]*/**/*")) == stored
    assert running.table("runs")["status"].to_list() == ["completed"] * 3


@pytest.mark.slow("many runs")
def test_a_refit_comes_with_the_interval_or_the_flag_and_keeps_the_record(running):
    first = running.table("scores")
    running.run("2021-03-31")
    assert running.table("models")["model_version"].max() == 1
    running.run("2021-04-01")
    running.run("2021-04-02", "--refit")
    models = running.table("models", model="logistic")
    assert models.select("model_version", "status").rows() == [(1, "retired"), (2, "retired"), (3, "champion")]
    assert running.table("mcar_tests").height == 3
    assert set(running.table("current_scores")["model_version"]) == {3}
    assert_frame_equal(running.table("scores", model_version=1), first)

    # November and December have matured. They are judged by the scores that were published for them.
    live = running.table("calibration", sample="live", model="logistic")
    published = first.filter(sample="live", model="logistic", is_purged=False)
    assert (set(live["model_version"]), live["n"].sum()) == ({1}, 200)
    assert (live["n"] * live["mean_pd"]).sum() == pytest.approx(published["pd"].sum())


@pytest.mark.slow("many runs")
def test_drift_and_miscalibration_raise_alerts_that_last_and_close(running):
    running.configure(refit_every_days=1000)
    january = loan_book(2021, [1], n=300).with_columns(age=pl.col("age") + 25, bad=pl.int_range(300) % 2)
    running.deliver("2021-01.csv", january)
    running.run("2021-02-01")
    assert running.alerts("drift")["subject"].sort().to_list() == ["age", "score"]
    assert running.alerts("calibration").is_empty()  # the defaults have not matured

    running.run("2021-04-01")
    assert running.alerts("drift")["opened_on"].to_list() == [date(2021, 2, 1)] * 2
    assert "50.00% defaulted" in running.alerts("calibration")["message"].item()

    running.deliver("2021-04.csv", loan_book(2021, [4]))
    running.deliver("2021-05.csv", loan_book(2021, [5], n=10))
    running.run("2021-05-01")
    assert (
        running.table("alerts", kind="drift").select("status", "closed_on").rows() == [("closed", date(2021, 5, 1))] * 2
    )
    small = running.table("drift", period=date(2021, 5, 1)).select("psi", "status", "reason").unique()
    assert small.rows() == [(None, "unknown", "fewer than 50 rows")]


@pytest.mark.slow("many runs")
def test_a_back_dated_run_knows_no_later_model_and_disturbs_no_later_night(running, tmp_path):
    assert "before one as of 2021-01-01" in running.run("2020-10-01").out
    fresh = Bank(tmp_path / "fresh")
    fresh.configure()
    fresh.deliver("2020.csv", loan_book())
    fresh.run("2020-10-01")
    assert running.table("current_scores")["pd"].equals(fresh.table("current_scores")["pd"])
    assert "Kept version 1; nothing new to score" in running.run("2021-01-02").out
    assert running.table("models", status="champion")["model_version"].to_list() == [1]


def test_a_failing_portfolio_keeps_its_results_and_stops_no_other(running):
    before = running.table("current_scores")
    running.configure(others={"cards": LOANS | {"sources": {"book": {"path": "cards.csv"}}}})
    running.write("cards.csv", loan_book(seed=1).write_csv())
    running.write("in/2021.csv", "")
    running.attempt("2021-01-02").refused(2, "loans failed", "2021.csv is empty")
    assert running.table("runs").select("portfolio", "status").rows()[1:] == [
        ("loans", "failed"),
        ("cards", "completed"),
    ]
    assert_frame_equal(running.table("current_scores", portfolio="loans"), before)
    assert running.alerts("failure")["portfolio"].to_list() == ["loans"]

    running.run("2021-01-03", "--portfolio", "cards")
    assert running.table("current_scores")["portfolio"].n_unique() == 2


def test_changed_settings_wait_for_a_refit_and_say_so(running):
    scale = {"master_scale": {"grades": ["low", "high"], "upper_pd": [0.2, 1]}, "points": {"score": 500}}
    running.configure(scale, models=["lda", "logistic"], exclude=["age"])
    running.run("2021-01-02")
    assert "(exclude, master_scale, models, points)" in running.alerts("configuration")["message"].item()
    running.run("2021-01-03", "--refit")
    scores = running.table("current_scores")
    assert (set(scores["model"]), set(scores["grade"])) == ({"lda"}, {"low", "high"})
    assert running.table("features", model_version=2, feature="age")["reason"].item() == "excluded in creditlake.toml"
    assert running.alerts("configuration").is_empty()


def test_a_file_without_dates_or_ids_is_one_period_and_awkward_columns_are_named(bank):
    bank.configure(id=None, period=None, sources={"book": {"path": "in/2020.csv"}}, cap_percentiles=[0, 100])
    awkward = {"flat": 1, 'twice "debt"; --': pl.col("debt") * 2, "recovered": pl.col("bad") * 100}
    book = loan_book().drop("id").with_columns(**awkward)
    safe_rows = book.with_row_index().filter(bad=0)["index"][:40]
    bank.deliver("2020.csv", change(book, "region", dict.fromkeys(safe_rows, "safe")))
    bank.run()
    scores = bank.table("current_scores")
    assert (scores["period"].n_unique(), sorted(map(int, scores["entity_id"]))) == (1, list(range(1, 1201)))
    assert scores.filter(sample="test").height == 240
    dropped = dict(bank.table("features", status="dropped").select("feature", "reason").rows())
    assert (dropped["flat"], dropped['twice "debt"; --'], dropped["month"]) == (
        "constant",
        "collinear with debt",
        "holds dates",
    )
    alerts = " ".join(bank.alerts("model")["message"])
    assert "'recovered' was dropped" in alerts and "separated by region = safe" in alerts


def test_own_features_and_views(bank):
    bank.write("sql/features/loans.sql", "select *, debt * income / (age - 20) as burden from features;")
    bank.write("sql/views/by_grade.sql", "select grade, count(*) as n from current_scores group by grade")
    bank.run()
    assert "burden" in bank.table("coefficients")["term"]
    assert bank.table("by_grade")["n"].sum() == 1200
    scored = bank.cli("score", bank.root / "in/2020.csv").csv()
    np.testing.assert_allclose(scored["pd"], bank.table("current_scores")["pd"])
