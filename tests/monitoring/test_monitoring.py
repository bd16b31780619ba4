"""Back-tests and drift, recomputed from the files and the published scores."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score
from statsmodels.stats.multitest import multipletests

from tests.support import Bank, loan_book

pytestmark = pytest.mark.xdist_group("monitor")

MARCH, JULY = date(2021, 3, 1), date(2021, 7, 1)


def book(year, months):
    """The same 400 borrowers every month."""
    rows = loan_book(year, months, n=400)
    sex = np.random.default_rng(year).choice(["F", "M"], rows.height)
    return rows.with_columns(id="b" + pl.col("id").str.tail(3), sex=sex)


def later():
    rows, row = book(2021, range(1, 8)), pl.int_range(pl.len())
    in_july = pl.col("month") == JULY
    return rows.with_columns(
        bad=pl.when(pl.col("month") == date(2021, 4, 1), pl.col("region") == "east", row % 3 > 0)
        .then(1)
        .otherwise("bad"),
        debt=pl.when(in_july).then(pl.col("debt") + 0.1).otherwise("debt"),
        age=pl.when(~in_july | (row % 8 > 0)).then("age"),
        region=pl.when(in_july & (row % 25 == 0)).then(pl.lit("west")).otherwise("region"),
    ).filter(~((pl.col("month") == MARCH) & (pl.col("id") < "b020")))


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("watched"))
    bank.configure(segments=["region"], protected=["sex"], refit_every_days=999)
    bank.deliver("2020.csv", book(2020, range(1, 13)))
    bank.run("2021-01-01")
    bank.deliver("2021.csv", later())
    bank.run("2021-07-01")
    return bank


def scored(bank):
    rows = pl.concat([book(2020, range(1, 13)), later()]).rename({"id": "entity_id", "month": "period"})
    return bank.table("scores", model="logistic").join(rows, ["entity_id", "period"])


def test_a_periods_tests(watched):
    rows = scored(watched).filter(period=MARCH)
    n, defaults, pd = rows.height, rows["bad"].sum(), rows["pd"].mean()
    tests = {row["test"]: row for row in watched.table("backtests", period=MARCH, segment_by="all").rows(named=True)}
    assert tests["jeffreys"]["p_value"] == pytest.approx(stats.beta.cdf(pd, defaults + 0.5, n - defaults + 0.5))
    assert tests["binomial"]["p_value"] == pytest.approx(stats.binom.sf(defaults - 1, n, pd))
    assert tests["auc"]["observed"] == pytest.approx(roc_auc_score(rows["bad"], rows["grade"].str.tail(2).cast(int)))
    assert len(tests) == 9 and {row["status"] for row in tests.values()} <= {"green", "amber"}
    assert watched.table("backtests")["period"].max() == date(2021, 4, 1)


def test_lights_follow_holms_correction_and_name_the_segment(watched):
    tests = watched.table("backtests", period=date(2021, 4, 1), test="jeffreys")
    assert tests["adjusted_p_value"].to_numpy() == pytest.approx(multipletests(tests["p_value"], method="holm")[1])
    lights = dict(tests["segment", "status"].rows())
    assert (lights["east"], lights["north"]) == ("red", "green")
    alert = watched.table("alerts", subject="region = east").row(0, named=True)
    assert "PDs are too low where region = east" in alert["message"] and "Recalibrate" in alert["action"]


def test_migration_counts_the_defaults_of_the_status_history(watched):
    began = watched.table("status_history", status="default").filter(pl.col("start_date") <= JULY)
    moves = watched.table("migration")
    counted = moves.filter(to_grade="default").group_by("period").agg(pl.sum("n"))
    assert dict(counted.rows()) == dict(began["start_date"].value_counts().rows())
    assert "exit" not in moves["to_grade"]  # Twenty borrowers skip March, but they have not left.
    downgrades = moves.filter(pl.col("from_grade") < pl.col("to_grade"), pl.col("to_grade") < "S", period=MARCH)
    assert watched.table("migration_bandwidths", period=MARCH)["downgrades"].item() == downgrades["n"].sum()


def test_vintages_count_only_a_borrowers_first_default(watched):
    first = watched.table("status_history", status="default").group_by("entity_id").agg(pl.min("start_date"))
    expected = [(first["start_date"] <= date(2020, 1 + age, 1)).sum() / 400 for age in range(1, 12)]
    assert watched.table("vintages")["cumulative_default_rate"].head(11).to_list() == pytest.approx(expected)


def test_protected_groups(watched):
    women = scored(watched).filter(pl.col("sample") != "train", is_purged=False, sex="F")
    row = watched.table("protected_groups", segment="F").row(0, named=True)
    goods = women.filter(pl.col("period") <= date(2021, 4, 1), bad=0)
    assert row["acceptance_rate"] == pytest.approx((women["decision"] == "accept").mean())
    assert row["good_error_rate"] == pytest.approx((goods["decision"] == "refuse").mean())


def test_drift_names_gaps_and_new_categories_and_explains_the_score(watched):
    drift = {row["feature"]: row for row in watched.table("drift", period=JULY).rows(named=True)}
    assert drift["age"]["missing_share"] == 0.125 and "missing, against 0%" in drift["age"]["reason"]
    assert (drift["region"]["new_categories"], drift["region"]["new_category_share"]) == ("west", 0.04)
    assert drift["income"]["status"] == "green" and drift["debt"]["status"] == "red"
    rows = scored(watched)
    shift = rows.filter(period=JULY)["score"].mean() - rows.filter(sample="train")["score"].mean()
    assert drift.pop("score")["points_shift"] == pytest.approx(shift)
    assert sum(row["points_shift"] for row in drift.values()) == pytest.approx(shift)


@pytest.mark.slow("many runs")
def test_a_back_test_keeps_the_score_that_was_published_through_a_refit(watched, tmp_path):
    bank = watched.copy(tmp_path / "bank")
    bank.run("2021-07-02", "--refit")
    before, after = (b.table("backtests", sample="live").drop("run_id") for b in (watched, bank))
    assert after.equals(before)
