"""The loss and capital tables, recomputed from the published rows."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.special import logit, ndtr, ndtri

from tests.support import Bank, change, loan_book

pytestmark = pytest.mark.xdist_group("risk")

RISK = {"file": "exposures.csv", "limit": "limit", "lgd": "lgd", "recoveries": "recoveries.csv", "discount_rate": 0.1}
SCENARIOS = {"slump": {"factor_quantile": 0.9, "lgd_add": 0.1}, "debts": {"shocks": {"debt": {"add": 0.1}}}}
RECOVERIES = """\
entity,default_date,ead,date,amount,cost
a,2015-01-01,1000,2016-01-01,660,110
b,2015-01-01,500,,,
young,2020-10-01,800,2020-11-01,10,
"""


def exposures():
    rng, ids = np.random.default_rng(0), loan_book()["id"][-40:]
    drawn = rng.integers(1, 50, 50) * 100
    lgd = [None if row % 5 == 0 else 0.4 for row in range(50)]
    return pl.DataFrame({"id": [*ids, *ids[:10]], "exposure": drawn, "limit": drawn + 1000, "lgd": lgd})


@pytest.fixture(scope="module")
def assessed(first_night, tmp_path_factory):
    bank = first_night.copy(tmp_path_factory.mktemp("risk") / "bank")
    bank.configure(risk=RISK, scenarios=SCENARIOS, segments=["region"], capital={"countercyclical_buffer": 0.01})
    bank.write("exposures.csv", exposures().write_csv())
    bank.write("recoveries.csv", RECOVERIES)
    bank.run("2021-01-02")
    return bank


def test_each_exposure_and_what_was_assumed(assessed):
    rows, given = assessed.table("exposures"), exposures()
    recovered = 550 / 1.1 ** (365 / 365.25) / 1000
    assert assessed.table("recovery_lgds")["counted"].to_list() == [True, True, False]
    assert rows["lgd"].to_list() == pytest.approx(given["lgd"].fill_null(1 - recovered / 2).to_list())
    assert rows["ead"].to_list() == pytest.approx((given["exposure"] + 0.4 * 1000).to_list())
    pd = rows.join(assessed.table("current_scores"), "entity_id", maintain_order="left")["pd_right"].to_numpy()
    assert rows["expected_loss"].to_numpy() == pytest.approx(pd * (rows["lgd"] * rows["ead"]).to_numpy())
    assert rows["pd_one_year"].to_numpy() == pytest.approx(1 - (1 - pd) ** 4)
    assumed = dict(assessed.table("assumptions")["subject", "exposures"].rows())
    assert (assumed["lgd"], assumed["ccf"], assumed["one-year PD"]) == (10, 50, 50)


def test_contributions_add_up_by_borrower_and_by_segment(assessed):
    totals = ["ead", "expected_loss", "unexpected_loss", "var", "expected_shortfall"]
    parts = ["ead", "expected_loss", "ul_contribution", "var_contribution", "es_contribution"]
    book = {
        row[0]: row[1:] for row in assessed.table("portfolio_loss", confidence=0.999).select("scenario", *totals).rows()
    }
    borrowers = assessed.table("risk_contributions")
    assert borrowers.height == 40 and borrowers.select(parts).sum().row(0) == pytest.approx(book["base"])
    sums = assessed.table("segment_risk").group_by("scenario", "segment_by").agg(pl.col(parts).sum())
    assert sums.height == 9
    for scenario, _, *figures in sums.rows():
        assert figures == pytest.approx(book[scenario])
    shares = borrowers["ead"] / borrowers["ead"].sum()
    assert assessed.table("name_concentration")["herfindahl"][0] == pytest.approx(shares @ shares)


def test_capital_has_its_buffers_and_its_floor(assessed):
    rows, capital = assessed.table("exposures"), assessed.table("capital", scenario="base")
    standardised, irb = 0.75 * rows["ead"].sum(), rows["irb_rwa"].sum()
    assert capital["rwa"].to_list() == pytest.approx([standardised, irb, max(irb, 0.725 * standardised)])
    assert capital["total_capital"].to_list() == pytest.approx((capital["rwa"] * (0.08 + 0.025 + 0.01)).to_list())


def test_scenarios_move_pds_as_their_formulas_say(assessed):
    slump = assessed.table("scenario_scores", scenario="slump").join(assessed.table("exposures"), "entity_id")
    base, rho = slump["base_pd", "asset_correlation"].to_numpy().T
    assert slump["pd"].to_numpy() == pytest.approx(ndtr((ndtri(base) + np.sqrt(rho) * ndtri(0.9)) / np.sqrt(1 - rho)))
    loss = (slump["pd"] * (slump["lgd"] + 0.1) * slump["ead"]).sum()
    assert assessed.table("portfolio_loss", scenario="slump")["expected_loss"][0] == pytest.approx(loss)

    debts = assessed.table("scenario_scores", scenario="debts")
    slope = assessed.table("coefficients", model="logistic", term="debt")["estimate"][0]
    expected = 0.1 * slope / assessed.table("features", feature="debt")["std"][0]
    assert np.median(logit(debts["pd"].to_numpy()) - logit(debts["base_pd"].to_numpy())) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("column", "cell", "code", "words"),
    [
        ("exposure", "-5", 1, ["is negative", "exposures.csv line 5", "negative_exposure"]),
        ("lgd", "45", 1, ["lgd is not from 0 to 1", "exposures.csv line 5", "0.45"]),
        ("exposure", "ask Bob", 2, ["exposures.csv line 5", "is not a number"]),
        ("id", "nobody", 1, ["without a score", "nobody"]),
    ],
)
def test_a_wrong_exposure_is_refused_by_line(assessed, tmp_path, column, cell, code, words):
    bank = assessed.copy(tmp_path / "bank")
    bank.write("exposures.csv", change(exposures(), column, {3: cell}).write_csv())
    bank.attempt("2021-01-03").refused(code, *words)
    assert bank.publication() == assessed.publication()


def test_an_empty_book_loses_nothing_and_an_empty_file_is_refused(assessed, tmp_path):
    bank = assessed.copy(tmp_path / "bank")
    bank.write("exposures.csv", exposures().clear().write_csv())
    bank.attempt("2021-01-03").refused(2, "exposures.csv has a header but no rows")
    bank.configure(risk={"defaults": {"exposure": 0}})
    bank.run("2021-01-03")
    assert bank.table("portfolio_loss").select("ead", "var", "expected_shortfall", "mean_pd").row(0) == (0, 0, 0, None)
    assert bank.table("capital")["total_capital"].sum() == 0 and bank.table("scenario_scores").is_empty()


@pytest.mark.slow("many runs")
def test_the_book_leaves_out_known_defaults_and_old_rows(tmp_path):
    bank, book = Bank(tmp_path), loan_book().with_columns(amount=pl.col("age") * 100)
    bank.configure(exclude=["amount"], risk={"exposure": "amount", "book_months": 6, "defaults": {"lgd": 1}})
    bank.deliver("2020.csv", book)
    bank.run("2021-01-01")
    standing = book.filter(
        pl.col("month") > date(2020, 6, 1), (pl.col("bad") == 0) | (pl.col("month") > date(2020, 10, 1))
    )
    assert bank.table("portfolio_loss").select("borrowers", "ead").row(0) == (standing.height, standing["amount"].sum())


@pytest.mark.slow("many runs")
def test_a_replay_uses_the_recoveries_that_had_been_received(assessed, tmp_path):
    bank = assessed.copy(tmp_path / "bank")
    bank.write("recoveries.csv", RECOVERIES.replace("660", "110"))
    bank.run("2021-01-10")
    assert bank.table("recovery_lgds")["lgd"][0] == 1
    bank.run("2021-01-05")
    assert bank.table("recovery_lgds")["lgd"].equals(assessed.table("recovery_lgds")["lgd"])
