"""Ratings of simulated countries, and of borrowers with an ordered target."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import tomlkit
from scipy.stats.contingency import crosstab

from creditlake.methods.rating_scale import LETTER_OF_NOTCH, NOTCHES
from creditlake.starter import simulation
from tests.support import Bank, assert_sound, change, cli

pytestmark = pytest.mark.xdist_group("ratings")

ROW = ["entity_id", "period"]
LAST = date(2020, 12, 31)
OVERRIDES = """\
country;grade;reason;author;expiry
QMA;bbb−;talks;ann;31/12/2021
QMC;A;old;ann;30/06/2020
QMD;Z;typo;ann;31/12/2021
Atlantis;A;unknown;ann;31/12/2021
"""


def countries(root, rated=lambda actions: actions, **settings):
    bank, (macro, actions) = Bank(root), simulation.countries(range(2012, 2021), 2014, n=70)
    bank.write("macro.csv", macro.write_csv())
    bank.write("actions.csv", rated(actions).write_csv())
    sources = {
        "macro": {"path": "macro.csv", "format": "macro_series"},
        "ratings": {"path": "actions.csv", "format": "rating_actions"},
    }
    portfolio = {"kind": "sovereign", "sources": sources} | settings
    bank.write("creditlake.toml", tomlkit.dumps({"portfolios": {"countries": portfolio}}))
    return bank


@pytest.fixture(scope="module")
def rated(tmp_path_factory):
    missing = {"neighbours": "auto", "distance": "auto", "carry_forward_years": 1}
    bank = countries(tmp_path_factory.mktemp("rated"), overrides="overrides.csv", missing=missing)
    bank.write("overrides.csv", OVERRIDES)
    bank.run()
    return bank


def rank(column):
    return pl.col(column).replace_strict({name: rank for rank, name in enumerate(NOTCHES, 1)})


def test_every_country_and_year_is_explained(rated):
    assert_sound(rated, ["indicator_classes", "coverage_tests", "principal_components", "migration", "model_tests"])
    ratings = rated.table("ratings")
    assert ratings.filter(period=LAST)["is_rated"].value_counts(sort=True)["count"].to_list() == [56, 14]
    assert ratings.select(pl.col("gap_notches").eq_missing(rank("rating") - rank("official_rating")).all()).item()

    classes = rated.table("rating_probabilities").join(ratings.select(*ROW, "rating_best", "rating_worst"), ROW)
    inside = pl.col("class_rank").is_between(rank("rating_best"), rank("rating_worst"))
    sums = classes.group_by(ROW).agg(total=pl.sum("probability"), inside=pl.col("probability").filter(inside).sum())
    both = ratings.join(sums, ROW).join(rated.table("rating_contributions").group_by(ROW).agg(pl.sum("notches")), ROW)
    assert both.height == ratings.height and both["total"].to_numpy() == pytest.approx(1, abs=1e-4)
    assert both["inside"].to_numpy() == pytest.approx(both["range_probability"].to_numpy(), abs=1e-4)
    assert both.select((pl.col("notches") - rank("rating")).abs().max()).item() <= 0.5001

    peers = rated.table("rating_peers", period=LAST)
    assert peers.height == 5 * 70 and set(peers["peer_id"]) <= set(ratings.filter("is_rated")["entity_id"])


def test_the_cross_table_and_the_qq_plot_are_published_and_drawn(rated):
    assert_sound(rated, ["indicator_ratings", "residual_quantiles"])
    values = rated.table("rating_contributions", feature="rule_of_law", imputed=False).join(rated.table("ratings"), ROW)
    edges = np.percentile(values["value"], [10, 25, 50, 75, 90])
    values = values.drop_nulls("official_rating")
    letters = LETTER_OF_NOTCH[values.select(rank("official_rating") - 1).to_series()]
    theirs = crosstab(np.digitize(values["value"], edges, right=True), letters).count
    ours = rated.table("indicator_ratings", feature="rule_of_law").sort("band_rank", "letter_rank")
    assert ours["n"].to_list() == theirs.ravel().tolist()
    assert ours["band_share"].to_list() == pytest.approx((theirs / theirs.sum(axis=1, keepdims=True)).ravel())
    assert ours["letter_share"].to_list() == pytest.approx((theirs / theirs.sum(axis=0)).ravel())
    report = (rated.root / "data_lake/published/report.html").read_text(encoding="utf-8")
    assert report.count("Official letter by percentile of") >= 3 and "QQ plot" in report


@pytest.mark.slow("many runs")
def test_varying_slopes_and_counts_from_the_configuration(tmp_path):
    late = pl.Series(np.random.default_rng(1).poisson(1.5, 500)).scatter(range(0, 500, 7), None)
    firms(["A", "BBB", "BB", "B"]).with_columns(late=late).write_csv(file := tmp_path / "firms.csv")
    assert cli("init", tmp_path / "w", "--from", file, "--target", "rating", "--models", "ordinal").code == 0
    config = tomlkit.parse((bank := Bank(tmp_path / "w")).root.joinpath("creditlake.toml").read_text()).unwrap()
    config["portfolios"]["firms"]["missing"] = {"method": "srmi", "draws": 3, "counts": ["late"]}
    config["portfolios"]["firms"]["options"] = {"ordinal": {"varying_slopes": ["leverage"]}}
    bank.write("creditlake.toml", tomlkit.dumps(config))
    bank.run()
    pooled = {row["term"]: row for row in bank.table("pooled_coefficients").rows(named=True)}
    assert abs(pooled["leverage (at BBB|BB)"]["estimate"] - 2) < 3 * pooled["leverage (at BBB|BB)"]["std_error"]
    assert pooled["late"]["between_variance"] > 0
    assert bank.table("rating_probabilities")["probability"].sum() == pytest.approx(500, abs=0.01)
    assert sorted(bank.cli("score", file).csv()["pd"]) == pytest.approx(sorted(bank.table("ratings")["pd"]))

    config["portfolios"]["firms"]["missing"]["counts"] = ["margin"]
    assert cli("init", tmp_path / "v", "--from", file, "--target", "rating", "--models", "ordinal").code == 0
    (other := Bank(tmp_path / "v")).write("creditlake.toml", tomlkit.dumps(config))
    other.attempt().refused(1, "missing.counts names 'margin'", "whole number")


def test_both_validations_and_the_baseline_can_be_recomputed(rated):
    official = rated.table("ratings").select(*ROW, "official_rating").drop_nulls().sort(ROW)
    held_out = rated.table("test_scores", model="logit_pd").join(official, ROW)
    miss = held_out.select((rank("rating") - rank("official_rating")).abs()).to_series()
    row = rated.table("rating_validation", model="logit_pd", validation="held_out_entities").row(0, named=True)
    shares = [row[name] for name in ("exact_notch", "within_one_notch", "within_two_notches")]
    assert shares == pytest.approx([(miss <= limit).mean() for limit in range(3)])

    moves = official.with_columns(move=rank("official_rating").diff().over("entity_id")).drop_nulls()
    baseline = rated.table("rating_validation", model="same_as_last_year").row(0, named=True)
    latest = moves.sort("period").tail(baseline["n"])
    assert baseline["exact_notch"] == pytest.approx((latest["move"] == 0).mean())
    assert set(rated.table("rating_validation", validation="out_of_time")["n"]) == {baseline["n"]}
    failures = moves.filter(
        pl.col("move").abs() >= 3, rank("official_rating") < 17, rank("official_rating") - pl.col("move") < 17
    )
    assert rated.table("rating_failures", rater="official").sort(ROW)["notches"].to_list() == failures["move"].to_list()


def test_each_filled_cell_names_its_method_and_k_is_chosen_on_hidden_cells(rated):
    cells, macro = rated.table("imputed_cells"), pl.read_csv(rated.root / "macro.csv")
    assert set(cells["method"]) == {"last_known_value", "nearest_neighbours"}
    carried = cells.filter(method="last_known_value", column_name="unemployment")
    before = carried.select("value", country="entity_id", year=pl.col("period").dt.year().cast(int) - 1)
    assert before.join(macro.filter(series="unemployment"), ["country", "year", "value"]).height == carried.height > 0
    assert rated.table("imputation_errors").drop_nulls("neighbours").sort("rmse")["in_use"][0]


@pytest.mark.slow("many runs")
def test_an_override_stands_beside_the_models_rating_until_it_expires(rated, tmp_path):
    assert rated.table("overrides")["status"].to_list() == ["active", "expired", "rejected", "unmatched"]
    assert "line 4: its grade is none of" in rated.alerts("override")["message"][0]
    [changed] = rated.table("ratings").drop_nulls("override_reason").rows(named=True)
    assert (changed["entity_id"], changed["period"], changed["final_grade"]) == ("QMA", LAST, "BBB-")
    assert changed["final_pd"] == pytest.approx(0.0046)
    assert changed["rating"] == rated.table("scores", entity_id="QMA", period=LAST, model="ordinal")["rating"][0]

    later = rated.copy(tmp_path / "later")
    later.write(
        "creditlake.toml", (later.root / "creditlake.toml").read_text().replace("kind", "refit_every_days = 999\nkind")
    )
    later.run("2022-01-01")
    assert later.table("current_scores").select((pl.col("grade") == pl.col("final_grade")).all()).item()
    assert later.table("override_record").height == later.table("override_outcomes")["overrides"].sum() == 1
    later.write("overrides.csv", OVERRIDES.partition("\n")[0])
    later.run("2022-01-02")
    assert later.table("overrides").is_empty() and later.table("override_record").height == 1


def test_a_what_if_changes_only_what_it_names(rated, tmp_path):
    file = tmp_path / "what-if.csv"
    safest, pd = rated.table("current_scores").sort("pd")["entity_id", "pd"].row(0)
    file.write_text(f"country,scenario,rule_of_law\n{safest},as is,\n{safest},coup,-2.5\nAtlantis,lost,1\n")
    same, coup, lost = rated.cli("score", file).csv().rows(named=True)
    assert same["pd"] == pytest.approx(pd) and same["notches"] == 0
    assert coup["notches"] == NOTCHES.index(coup["rating"]) - NOTCHES.index(coup["rating_before"]) > 0
    assert lost["rating"] is None and "no indicators" in lost["reason"]
    file.write_text("country,rule_of_low\nQMB,1\n")
    rated.cli("score", file).refused(2, "rule_of_low", "Did you mean 'rule_of_law'")


def test_too_few_rated_countries(tmp_path):
    bank = countries(tmp_path, lambda actions: actions.filter(pl.col("country") < "QMH"))
    bank.attempt().refused(1, "5 rated countries or borrowers are too few", "Supply more rows")


def firms(classes):
    rng = np.random.default_rng(0)
    leverage, margin = rng.normal(size=(2, 500)).round(3)
    places = np.digitize(2 * leverage - margin + rng.logistic(size=500), np.linspace(-3, 3, len(classes) - 1))
    margin = pl.Series(np.where(rng.random(500) < 0.1, np.nan, margin)).fill_nan(None)
    return pl.DataFrame({"leverage": leverage, "margin": margin, "rating": np.array(classes)[places]})


def test_agency_ratings_of_companies_with_an_unknown_symbol(tmp_path):
    change(firms(["Aa2", "A", "Baa1", "BB+", "B"]), "rating", {3: "B++"}).write_csv(tmp_path / "firms.csv")
    assert (
        cli("init", tmp_path / "w", "--from", tmp_path / "firms.csv", "--target", "rating", "--models", "ordinal").code
        == 0
    )
    (bank := Bank(tmp_path / "w")).run()
    assert set(bank.table("ratings")["official_rating"]) == {"AA", "A", "BBB+", "BB+", "B", None}
    assert "'B++' (1)" in " ".join(bank.alerts("data_quality")["message"])
    assert bank.metric("ordinal", "within_one_letter") > 0.85


def test_any_ordered_target_with_pooled_imputations(tmp_path):
    firms(["low", "medium", "high"]).write_csv(file := tmp_path / "firms.csv")
    assert cli("init", tmp_path / "w", "--from", file, "--target", "rating", "--order", "low,medium,high").code == 0
    config = tomlkit.parse((bank := Bank(tmp_path / "w")).root.joinpath("creditlake.toml").read_text())
    config["portfolios"]["firms"]["missing"] = {"method": "srmi"}
    bank.write("creditlake.toml", tomlkit.dumps(config))
    bank.run()
    pooled = {row["term"]: row for row in bank.table("pooled_coefficients").rows(named=True)}
    for term, truth in (("leverage", 2), ("margin", -1)):
        assert abs(pooled[term]["estimate"] - truth) < 3 * pooled[term]["std_error"]
    assert pooled["margin"]["missing_information"] > 0.02
    assert set(bank.table("imputed_cells")["method"]) == {"sequential_regression"}
    assert set(bank.cli("score", file).csv()["grade"]) == {"low", "medium", "high"}
