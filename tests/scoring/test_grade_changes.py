"""Changes of grade on simulated books, in which it is known why each grade moved."""

from contextlib import nullcontext
from datetime import date

import numpy as np
import polars as pl
import pytest
import tomlkit
from scipy.special import expit, logit

from creditlake.scoring import move_causes
from creditlake.starter import simulation
from tests.support import Bank, assert_sound, loan_book, without_a_server

pytestmark = pytest.mark.xdist_group("grade_changes")

DECEMBER = date(2020, 12, 1)
JANUARY = date(2021, 1, 1)
SETTINGS = {"models": ["logistic", "qda"], "refit_every_days": 999}
# From December to January, only these inputs change.
CHANGES = {"A": {"debt": 0.9}, "B": {"income": 90_000.0}, "C": {"region": "south"}, "D": {"debt": 0.9, "age": 41}}


def watched(month, changes=None):
    """Five good borrowers with the same inputs, apart from the changes."""
    usual = {"month": month, "debt": 0.3, "income": 20_000.0, "age": 40, "region": "north", "bad": 0}
    return pl.DataFrame([{"id": name, **usual, **(changes or {}).get(name, {})} for name in "ABCDE"])


@pytest.fixture(scope="module")
def december(tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("december"))
    bank.configure(**SETTINGS)
    book = loan_book(n=200)
    pd = expit(-3.2 + 4 * book["debt"] - 1.2 * (book["income"].log().fill_null(10) - 10) + (book["region"] == "south"))
    bank.deliver("2020.csv", book.with_columns(bad=(np.random.default_rng(1).random(2400) < pd.to_numpy()).astype(int)))
    bank.deliver("december.csv", watched(DECEMBER))
    bank.run("2020-12-15")
    return bank


@pytest.fixture
def bank(december, tmp_path):
    return december.copy(tmp_path / "bank")


def changes_of(bank):
    return {row["entity_id"]: row for row in bank.table("grade_changes").rows(named=True)}


def assert_agrees_with_current_scores(bank, before):
    """The table has exactly the entities whose grade differs between two publications, and its effects add up."""
    columns = ["period", "model", "model_version", "pd", "grade"]
    both = bank.table("current_scores").join(before.table("current_scores"), "entity_id", suffix="_before")
    has_defaulted = (pl.col("pd") == 1) & (pl.col("pd_before") < 1)
    moved = both.filter((pl.col("grade") != pl.col("grade_before")) | has_defaulted, pl.col("status") != "closed")
    expected = moved.select("entity_id", *columns, *(f"{name}_before" for name in columns))
    table = bank.table("grade_changes")
    previous = ["from_period", "from_model", "from_version", "from_pd", "from_grade"]
    assert table.select("entity_id", *columns, *previous).rows() == sorted(expected.rows()) != []
    table = table.filter(~pl.col("cause").is_in(["default", "cure"]))
    change = logit(table["pd"].to_numpy()) - logit(table["from_pd"].to_numpy())
    np.testing.assert_allclose(table["data_effect"] + table["model_effect"], change, atol=1e-12)
    np.testing.assert_allclose(table["log_odds_change"], change, atol=1e-12)


@pytest.mark.slow("many runs")
def test_a_new_period_is_explained_by_the_feature_that_changed_and_stays_the_same_every_night(bank, december):
    assert bank.table("grade_changes").is_empty()
    bank.deliver("january.csv", watched(JANUARY, CHANGES))
    bank.run("2021-01-15")
    assert_agrees_with_current_scores(bank, december)
    table = bank.table("grade_changes", cause="data")
    assert dict(table["entity_id", "reason"].rows()) == {
        "A": "debt rose from 0.3 to 0.9.",
        "B": "income rose from 20000 to 90000.",
        "C": "region changed from north to south.",
        "D": "debt rose from 0.3 to 0.9.",
    }
    assert table["feature", "from_feature_value", "feature_value"].row(0) == ("debt", "0.3", "0.9")
    assert table["notches"].sign().to_list() == [1, -1, 1, 1]
    assert set(table["model_effect"]) == {0}

    bank.deliver("others.csv", loan_book(2021, [1], n=5))
    bank.run("2021-01-16")
    assert bank.table("grade_changes", cause="data").equals(table)
    bank.deliver("february.csv", watched(date(2021, 2, 1), CHANGES).head(1))
    bank.run("2021-02-15")
    assert bank.table("grade_changes", cause="data").equals(table.slice(1))


def test_a_downgrade_names_what_moved_and_not_what_is_worst(bank):
    for as_of, region in (("2020-12-16", "north"), ("2020-12-17", "south")):
        bank.deliver("december.csv", watched(DECEMBER, {"A": {"debt": 0.7, "region": region}}))
        bank.run(as_of)
    assert bank.table("current_scores", entity_id="A")["reason_1"][0] == "debt is high (0.7)"
    [row] = changes_of(bank).values()
    assert (row["cause"], row["from_period"], row["period"]) == ("data", DECEMBER, DECEMBER)
    assert row["reason"] == "The period's data were restated. region changed from north to south."


def test_a_recalibration_is_the_models_effect(bank, december, monkeypatch):
    monkeypatch.setattr("creditlake.flows.server.prefect_server", nullcontext)
    monkeypatch.setattr("creditlake.flows.launch.run_now", without_a_server)
    bank.configure(**SETTINGS, calibration={"target": "long_run", "rate": 0.4})
    assert bank.cli("models", "recalibrate").code == 0
    assert_agrees_with_current_scores(bank, december)
    table = bank.table("grade_changes")
    assert table["cause", "data_effect", "reason"].unique().rows() == [
        ("model", 0, "The PDs were recalibrated, from version 1 to version 2.")
    ]
    old_shift, new_shift = bank.table("pd_levels", model="logistic")["shift"]
    np.testing.assert_allclose(table["model_effect"], new_shift - old_shift)


@pytest.mark.slow("many runs")
def test_a_refit_on_the_night_of_new_data_is_told_apart_from_the_data(bank, december):
    bank.configure(**SETTINGS, calibration={"target": "long_run", "rate": 0.4})
    bank.deliver("january.csv", watched(JANUARY, {"A": {"debt": 0.6}}))
    bank.run("2021-01-15", "--refit")
    assert_agrees_with_current_scores(bank, december)
    changes = changes_of(bank)
    assert (changes["E"]["cause"], changes["E"]["data_effect"], changes["E"]["feature"]) == ("model", 0, None)
    assert changes["E"]["reason"] == "The model changed from logistic of version 1 to logistic of version 2."
    # A had the same inputs as E, so the model's effect on it is the same, and the rest is due to its debt.
    assert changes["A"]["model_effect"] == pytest.approx(changes["E"]["log_odds_change"])
    assert changes["A"]["cause"] == "both"
    assert changes["A"]["reason"] == f"debt rose from 0.3 to 0.6. {changes['E']['reason']}"


@pytest.mark.slow("many runs")
def test_a_model_without_contributions_names_no_feature(bank, december, tmp_path):
    assert bank.cli("models", "promote", "qda", "--force", "--reason", "a test").code == 0
    assert_agrees_with_current_scores(bank, december)
    assert bank.table("grade_changes")["cause", "data_effect", "reason"].unique().rows() == [
        ("model", 0, "The model changed from logistic of version 1 to qda of version 1.")
    ]
    bank.deliver("december.csv", watched(DECEMBER, CHANGES))
    bank.run("2020-12-16")
    row = changes_of(bank)["A"]
    assert (row["cause"], row["feature"], row["from_model"]) == ("data", None, "qda")
    assert "qda cannot split its score by feature" in row["reason"]


def test_the_previous_model_splits_the_move_if_the_new_one_has_a_new_feature(bank, december):
    bank.write("sql/features/loans.sql", "select *, debt * debt as debt_squared from features")
    bank.deliver("december.csv", watched(DECEMBER, CHANGES))
    bank.run("2020-12-16", "--refit")
    assert "debt_squared" in bank.table("features", model_version=2)["feature"]
    assert_agrees_with_current_scores(bank, december)
    assert changes_of(bank)["A"]["feature"] == "debt"


def test_a_new_master_scale_is_a_change_of_model(bank):
    bank.configure({"master_scale": {"grades": ["low", "high"], "upper_pd": [0.1, 1]}}, **SETTINGS)
    bank.run("2020-12-15", "--refit")
    table = bank.table("grade_changes")
    assert table["cause", "notches", "reason"].unique().rows() == [
        ("model", None, "The master scale changed in version 2.")
    ]


def test_beyond_the_limit_a_move_keeps_its_effects_and_says_why_it_has_no_feature(bank, december, monkeypatch):
    monkeypatch.setattr(move_causes, "MAX_NAMED_MOVES", 3)
    bank.deliver("december.csv", watched(DECEMBER, CHANGES))
    bank.run("2020-12-16")
    assert_agrees_with_current_scores(bank, december)
    [upgrade] = bank.table("grade_changes").filter(pl.col("feature").is_null()).rows(named=True)
    assert upgrade["entity_id"] == "B" and "only for its 3 largest moves" in upgrade["reason"]


def test_defaults_and_cures_of_accounts_that_arrive_with_a_history(tmp_path):
    bank = Bank(tmp_path)
    months = [date(2020, month, 1) for month in range(1, 13)]
    cards = simulation.cards(months, n=300)
    behaviour = {"status": "months_late", "balance": "balance", "payment": "payment", "limit": "limit"}
    bank.configure(kind="behavioural", id="card_id", target=None, behaviour=behaviour, models=["logistic"])
    bank.deliver("cards.csv", cards)
    bank.run()
    assert_sound(bank, ["grade_changes"])
    scores = bank.table("scores")
    pairs = scores.filter(period=months[-1]).join(scores.filter(period=months[-2]), "entity_id", suffix="_before")
    causes = dict(bank.table("grade_changes")["entity_id", "cause"].rows())
    expected = {}
    for entity, pd, pd_before, grade, grade_before in pairs[
        "entity_id", "pd", "pd_before", "grade", "grade_before"
    ].rows():
        if (pd == 1) != (pd_before == 1):
            expected[entity] = "default" if pd == 1 else "cure"
        elif grade != grade_before:
            expected[entity] = "data"
    assert causes == expected and set(causes.values()) == {"data", "default", "cure"}


@pytest.mark.slow("many runs")
def test_a_countrys_downgrade_names_the_indicator_that_was_restated(tmp_path):
    bank = Bank(tmp_path)
    macro, actions = simulation.countries(range(2016, 2021), 2016, n=50)
    sources = {
        "macro": {"path": "macro.csv", "format": "macro_series"},
        "ratings": {"path": "actions.csv", "format": "rating_actions"},
    }
    countries = {"kind": "sovereign", "sources": sources, "models": ["ordinal"]}
    bank.write("creditlake.toml", tomlkit.dumps({"portfolios": {"countries": countries}}))
    bank.write("actions.csv", actions.write_csv())
    bank.write("macro.csv", macro.write_csv())
    bank.run()
    first = bank.table("grade_changes")
    assert set(first["from_period", "period"].rows()) == {(date(2019, 12, 31), date(2020, 12, 31))}

    latest = macro.filter(series="rule_of_law", year=2020).sort("value")
    country, value = latest["country", "value"].row(-10)
    is_restated = (pl.col("country") == country) & (pl.col("series") == "rule_of_law") & (pl.col("year") == 2020)
    bank.write("macro.csv", macro.with_columns(value=pl.when(is_restated).then(-1.5).otherwise("value")).write_csv())
    bank.run("2021-01-02")
    row = changes_of(bank)[country]
    assert row["reason"] == f"The period's data were restated. rule_of_law fell from {value:g} to -1.5."
    assert row["notches"] > 0 and row["data_effect"] == row["log_odds_change"] > 0
