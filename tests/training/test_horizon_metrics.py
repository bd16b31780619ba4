"""The figures by month and horizon, from creditlake.toml to the published tables and the report."""

import numpy as np
import polars as pl
import pytest
from sklearn import metrics

from creditlake.starter import simulation
from tests.methods.validation.test_f1 import highest_f1
from tests.portfolios.test_behavioural import CARDS, COLUMNS, MONTHS
from tests.support import Bank

FIGURES = ("accuracy", "precision", "recall", "f1")
BOOK = simulation.cards(MONTHS[:4], 500)
SETTINGS = {
    "target": None,
    "horizon_months": 1,
    "features": ["utilisation", "payment_to_balance", "latest_arrears"],
    "models": ["logistic"],
    "term_structure": {"max_months": 2},
    "tuning": {"metric": "f1", "oversample_to": 0.5},
    "cutoff": {"rule": "f1"},
    "validation": {"method": "folds", "test_fold": 0},
}


def run(folder, book=BOOK, by_date=False, **settings):
    bank = Bank(folder)
    behaviour = COLUMNS | {"in_arrears": "include", "by_date": by_date}
    bank.configure(**CARDS | SETTINGS | {"behaviour": behaviour} | settings)
    bank.deliver("cards.csv", book)
    bank.run("2020-06-01")
    return bank


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    return run(tmp_path_factory.mktemp("pooled"))


def test_the_figures_follow_from_the_test_scores(pooled):
    cells = pooled.table("horizon_metrics", j=1)
    outcomes = pooled.table("outcomes")
    assert cells.height == 3
    for cell in cells.rows(named=True):
        test = pooled.table("test_scores", period=cell["period"]).join(outcomes, ["entity_id", "period"])
        for prefix, cutoff in [("", 0.5), ("tuned_", cell["tuned_cutoff"])]:
            for name in FIGURES:
                options = {} if name == "accuracy" else {"zero_division": np.nan}
                expected = getattr(metrics, f"{name}_score")(test["defaulted"], test["pd"] > cutoff, **options)
                assert cell[prefix + name] == (None if np.isnan(expected) else pytest.approx(expected))
        assert (cell["reason"] is None) == (cell["precision"] is not None)


def test_the_cutoff_and_the_level_are_those_of_the_training_rows(pooled):
    training = pooled.table("scores").join(pooled.table("outcomes"), ["entity_id", "period"])
    training = training.join(pooled.table("test_scores"), "entity_id", "anti")
    [cutoff] = pooled.table("cutoffs", rule="f1", in_use=True)["cutoff"]
    assert pooled.table("horizon_metrics", j=1)["tuned_cutoff"].to_list() == pytest.approx([cutoff] * 3)
    f1 = metrics.f1_score(training["defaulted"], training["pd"] > cutoff + 1e-12)
    assert f1 == pytest.approx(highest_f1(training["pd"], training["defaulted"]))
    rate = training["defaulted"].mean()
    assert training["pd"].mean() == pytest.approx(rate)
    assert pooled.table("metrics", metric="oversampling_factor")["value"].item() == pytest.approx((1 - rate) / rate)


def test_the_report_says_what_rho_measures(pooled):
    report = (pooled.lake / "published/report.html").read_text(encoding="utf-8")
    for words in ("Mean PD (p)", "which is not a default correlation", "95% VaR of the beta mixture"):
        assert words in report


@pytest.mark.slow("many runs")
@pytest.mark.parametrize("by_date", [False, True])
def test_the_outcomes_of_held_out_accounts_do_not_move_the_cutoffs(tmp_path_factory, pooled, by_date):
    is_changed = pl.col("card_id").is_in(pooled.table("test_scores")["entity_id"].implode())
    changed = BOOK.with_columns(pl.when(is_changed).then(pl.col("months_late").shift(7)).otherwise("months_late"))
    original = run(tmp_path_factory.mktemp("original"), BOOK, by_date) if by_date else pooled
    other = run(tmp_path_factory.mktemp("changed"), changed.fill_null(0), by_date)
    first, second = (bank.table("horizon_metrics").sort("t", "j") for bank in (original, other))
    assert first["tuned_cutoff"].count() == 5
    assert first["tuned_cutoff"].to_list() == pytest.approx(second["tuned_cutoff"].to_list())
    assert first["tuned_f1"].to_list() != second["tuned_f1"].to_list()


@pytest.mark.slow("many runs")
def test_separate_fits_convert_a_stated_rate_to_their_horizon(tmp_path):
    cells = run(tmp_path, by_date=True, calibration={"target": "long_run", "rate": 0.2}).table("horizon_metrics")
    mean_pd = dict(cells.group_by("j").agg(pl.mean("p")).rows())
    assert mean_pd[2] / mean_pd[1] == pytest.approx((1 - 0.8**2) / 0.2, rel=0.1)


@pytest.mark.slow("many runs")
def test_there_is_no_tuned_cutoff_if_every_training_row_is_also_tested(tmp_path):
    cells = run(tmp_path, validation={"method": "folds"}).table("horizon_metrics")
    assert cells["accuracy"].count() == 5 and not cells["tuned_f1"].count()
    assert cells["reason"].str.contains("no cut-off could be learnt").all()


@pytest.mark.slow("many runs")
def test_a_workspace_keeps_its_own_feature_that_has_the_name_of_a_later_built_in_one(tmp_path):
    def pds(name):
        features = tmp_path / name / "sql/features"
        features.mkdir(parents=True)
        (features / "loans.sql").write_text(f"select *, sqrt(utilisation) as {name} from features")
        return run(tmp_path / name, features=[name]).table("current_scores")["pd"].to_list()

    assert pds("months_since_balance") == pytest.approx(pds("own_name"))
