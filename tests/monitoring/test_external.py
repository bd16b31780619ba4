"""A lender's own model, from its column in the files to the published tables. The data are simulated."""

import polars as pl
import pytest
from scipy.special import expit, logit
from scipy.stats import beta
from sklearn.metrics import roc_auc_score

from creditlake import open_workspace
from tests.support import Bank, assert_same_figures, assert_sound, change, loan_book

OWN = {"type": "external", "column": "pd"}
GRADES = {"type": "external", "column": "grade", "holds": "grade", "grades": [1, 2, 3]}
slow = pytest.mark.slow("many runs")


def book(*arguments, **options):
    """The lender's PDs are too low. Rounding puts some of them on the bounds of grades."""
    rows = loan_book(*arguments, **options)
    pd = expit(-3.6 + 4 * rows["debt"].to_numpy()).round(2)
    pd[:2] = [0, 1]
    return rows.with_columns(pd=pd)


def published(bank, rows, table="scores", **equal):
    return rows.join(bank.table(table, **equal), left_on="id", right_on="entity_id", suffix="_published")


@pytest.fixture(scope="module")
def validated(tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("external") / "bank")
    calibration = {"target": "long_run", "rate": 0.3, "margin": {"data": 0.01}}
    bank.configure(models=["own", "logistic"], options={"own": OWN}, calibration=calibration, cap_percentiles=[10, 90])
    bank.deliver("2020.csv", book())
    bank.run("2021-06-01")
    return bank


def test_no_calibration_target_margin_or_cap_moves_a_given_pd(validated):
    assert_sound(validated, ["backtests", "calibration", "drift", "external_backtests", "promotion_tests"])
    for table in ("scores", "test_scores"):
        rows = published(validated, book(), table, model="own")
        assert rows.height > 200 and rows["pd"].equals(rows["pd_published"])
    assert set(rows.filter(pd=0.07)["grade"]) == {"R07"}
    assert validated.metric("own", "auc") == pytest.approx(roc_auc_score(rows["bad"], rows["pd"]))
    assert validated.table("pd_levels", model="own").select("target", "shift").row(0) == ("as_given", 0)
    assert validated.metric("logistic", "mean_pd", "train") == pytest.approx(0.3)
    assert set(validated.table("drift", feature="score")["status"]) == {"green"}
    assert "published as given" in validated.alerts("calibration")["action"][0]


def test_the_column_is_no_feature_of_the_challengers(validated):
    assert "pd" not in validated.table("coefficients")["term"]
    assert "extra_features" in validated.table("features", feature="pd", status="dropped")["reason"].item()


def test_given_pds_are_tested_on_all_rows(validated):
    rows = book()
    n, defaults, mean_pd = rows.height, rows["bad"].sum(), rows["pd"].mean()
    whole = validated.table("external_backtests", grade="(all)").filter(pl.col("period").is_null())
    p_value = beta.cdf(mean_pd, defaults + 0.5, n - defaults + 0.5)
    assert whole.select("n", "defaults", "mean_pd").row(0) == pytest.approx((n, defaults, mean_pd))
    assert whole["p_value"].item() == pytest.approx(p_value, rel=1e-6, abs=0)
    assert whole["status"].item() == "red"
    assert set(validated.table("external_backtests", mean_pd=0, defaults=0)["status"]) == {"green"}


def test_a_file_needs_only_the_columns_of_the_model_that_scores_it(validated, tmp_path):
    file = tmp_path / "applicants.csv"
    file.write_text("id,pd\na,0.031\nb,2.5%\nc,1.7\nd,\n")
    scored = validated.cli("score", file).csv()
    assert scored["pd"].to_list() == [0.031, 0.025, None, validated.metric("own", "missing_pd", "train")]
    assert "at most 1" in scored["reason"][2]

    book().drop("pd").write_csv(file)
    validated.cli("score", file).refused(2, "lacks", "pd")
    scored = validated.cli("score", file, "--model", "logistic").csv()
    expected = validated.table("scores", model="logistic")
    assert scored["model_pd"].to_list() == pytest.approx(expected["pd"].to_list())
    assert scored["imputed_inputs"].to_list() == expected["imputed_inputs"].to_list()


def test_given_pds_are_not_recalibrated_by_the_command(validated):
    validated.cli("models", "recalibrate").refused(2, "as given", "recalibrate = true")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"options": {"own": OWN | {"column": "bad"}}}, ["'bad'", "the target"]),
        ({"options": {"own": OWN}, "protected": ["pd"]}, ["'pd'", "protected"]),
        ({"options": {"own": OWN}, "categorical": ["pd"]}, ["options.own", "categorical"]),
        ({"options": {"own": OWN}, "target_order": ["0", "1"]}, ["tested against defaults"]),
        ({"options": {"own": OWN | {"column": "dept"}}}, ["options.own.column", "debt"]),
        ({"options": {"own": OWN | {"column": "region", "holds": "score", "higher_is": "safer"}}}, ["holds text"]),
    ],
)
def test_a_wrong_column_is_refused(bank, settings, words):
    bank.configure(models=["own"], **settings)
    bank.attempt().refused(2, *words)


@slow
@pytest.mark.parametrize("others", [[], ["age"]])
def test_a_blank_value_gets_the_same_pd_in_a_run_and_in_python(bank, others):
    rows = change(book().select("id", "month", "bad", "pd", *others), "pd", dict.fromkeys(range(0, 400, 4)))
    bank.deliver("2020.csv", rows)
    bank.configure(models=["own"], options={"own": OWN | {"missing_pd": 0.4}})
    bank.run()
    assert published(bank, rows.filter(pl.col("pd").is_null()))["pd_published"].to_list() == [0.4] * 100
    model = open_workspace(bank.root).champion()
    assert model.score({"id": "a", "pd": None} | dict.fromkeys(others, 40))["pd"] == 0.4


@slow
def test_percentages_stop_the_run_until_their_unit_is_stated(bank):
    rows = book().select("id", "month", "bad", "pd")
    percent = rows.with_columns((pl.col("pd") * 100).round())
    bank.deliver("2020.csv", change(percent, "pd", {5: f"{percent['pd'][5]}%"}))
    bank.configure(models=["own"], options={"own": OWN})
    bank.attempt().refused(1, "quarantined", "options.own", "percent", "higher_is", "grades")
    bank.configure(models=["own", "logistic"], options={"own": OWN | {"unit": "percent"}})
    bank.run()
    scored = published(bank, rows)
    assert scored.height == rows.height and scored["pd"].equals(scored["pd_published"])
    assert bank.table("models", model="logistic")["status"].item() == "skipped"

    # The version in use would now read these fractions as percentages, so it must not wait for a refit.
    bank.deliver("2020.csv", rows)
    bank.configure(models=["own"], options={"own": OWN})
    # Until that run, the version in use keeps its own unit.
    assert open_workspace(bank.root).champion().score({"id": "a", "pd": "3%"})["pd"] == 0.03
    bank.run("2021-01-02")
    current = published(bank, rows, "current_scores")
    assert current["pd"].equals(current["model_pd"])


@slow
def test_given_pds_last_through_corrections_rules_refits_and_a_promotion(bank):
    rules = {"on_miscalibration": "recalibrate", "on_drift": "recalibrate"}
    bank.configure(models=["own", "logistic"], options={"own": OWN}, decisions=rules, refit_every_days=999)
    bank.deliver("2020.csv", book(n=200))
    bank.run("2021-04-01")
    assert bank.alerts("calibration")["severity"].item() == "critical"

    later = book(2021, [1, 2])
    bank.deliver("2021.csv", later)
    bank.run("2021-06-01")
    assert set(bank.table("models")["model_version"]) == {1}
    backtests = bank.table("backtests", sample="live").drop("run_id")

    corrected = later.with_columns(later["pd"].clone().scatter(5, 0.777))
    bank.deliver("2021.csv", corrected)
    bank.run("2021-06-02")
    assert bank.table("scores", model="own", entity_id=later["id"][5])["pd"].to_list() == [later["pd"][5], 0.777]
    assert bank.table("backtests", sample="live").drop("run_id").equals(backtests)

    assert bank.cli("models", "promote", "logistic", "--force", "--reason", "It is calibrated.").code == 0
    assert bank.cli("models", "recalibrate").code == 0
    bank.run("2021-06-03", "--refit")
    assert bank.table("models", status="champion").select("model", "model_version").row(0) == ("logistic", 3)
    for version in (2, 3):
        rows = published(bank, corrected, model="own", model_version=version)
        assert rows.height == later.height and rows["pd"].equals(rows["pd_published"])


@slow
def test_the_lenders_grades_are_the_published_ones_and_gaps_are_reported(bank):
    rows = loan_book().with_columns(grade=1 + (pl.col("debt") > 0.25).cast(int) + (pl.col("debt") > 0.5).cast(int))
    bank.deliver("2020.csv", change(rows, "grade", {0: None, 1: "9"}))
    options = {"stated": GRADES | {"pds": [0.1, 0.2, 0.45]}, "estimated": GRADES, "lda": {"exclude": ["grade"]}}
    bank.configure(models=["stated", "estimated", "logistic", "lda"], options=options, extra_features=["grade"])
    bank.run("2021-06-01")

    scored = published(bank, rows, model="stated")
    assert (scored["grade"].cast(str) == scored["grade_published"])[2:].all()
    assert set(bank.table("calibration")["grade"]) == {"1", "2", "3"}
    assert scored["pd"][1] == 0.45 and scored["pd"][0] >= scored["pd"].mean() - 0.01
    assert scored["imputed_inputs"][0] == 1
    assert "for 2 of 1,200 rows" in bank.alerts("data_quality").filter(subject="stated (no value)")["message"].item()
    assert set(bank.table("coefficients").filter(pl.col("term").str.starts_with("grade"))["model"]) == {
        "estimated",
        "logistic",
    }
    tested = bank.table("external_backtests").filter(pl.col("period").is_null(), grade="(all)")
    test_rows = bank.table("models")["test_rows"][0]
    assert dict(tested.select("model", "n").rows()) == {"stated": 1198, "estimated": test_rows}


@slow
def test_a_portfolio_in_partitions_gives_the_same_tables(tmp_path):
    rows = book().with_columns(score=(600 - 40 * logit(pl.col("debt").clip(0.01, 0.99))).round())
    options = {"own": OWN, "bureau": {"type": "external", "column": "score", "holds": "score", "higher_is": "safer"}}
    banks = [Bank(tmp_path / name) for name in ("whole", "partitioned")]
    for bank, top in zip(banks, ({}, {"memory_limit": "8MB"}), strict=True):
        bank.configure(top, models=["own", "bureau"], options=options, frequency="quarter")
        bank.deliver("2020.csv", change(rows, "score", {7: None}))
        bank.run()
    assert list((banks[1].lake / "clean").rglob("*.index"))
    assert_same_figures(*banks)
