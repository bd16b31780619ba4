"""What risk.pd_lgd_correlation does to the published loss figures."""

import numpy as np
import polars as pl
import pytest

from creditlake.config.risk import Risk
from creditlake.risk.book import Book
from creditlake.risk.loss import BookLoss
from tests.support import loan_book

pytestmark = pytest.mark.xdist_group("risk")


def configure(bank, correlation=0.5, lgd_std=0.25):
    """The first three borrowers have two exposures each, and one exposure is fully secured."""
    ids = loan_book()["id"][-6:]
    exposures = {"id": [*ids, *ids[:3]], "exposure": np.arange(1, 10) * 100, "lgd": [0.45] * 6 + [0, 0.2, 0.8]}
    bank.write("exposures.csv", pl.DataFrame(exposures).write_csv())
    risk = {"file": "exposures.csv", "lgd": "lgd", "defaults": {"lgd_std": lgd_std}, "pd_lgd_correlation": correlation}
    bank.configure(risk=risk, scenarios={"slump": {"factor_quantile": 0.95}})


def loss_of_awkward_book(correlation, ead=(50, 100, 0, 30, 200, 70, 40)):
    """The first borrower is in default, the next has three exposures, and two others have PDs of 0 and 1."""
    pd, borrower = np.array([1, 0.1, 0, 0.03, 1]), [0, 1, 1, 1, 3, 2, 4]
    exposures = pl.DataFrame(
        {"borrower": borrower, "pd": pd[borrower], "ead": np.array(ead, float), "lgd": np.linspace(0.2, 0.8, 7)}
    ).with_columns(lgd_std=0.2, asset_correlation=0.15, in_default=pl.col("borrower") == 0)
    borrowers = pl.DataFrame({"in_default": [True, False, False, False, False]})
    risk = Risk(exposure="ead", defaults={"lgd_std": 0.2}, pd_lgd_correlation=correlation, confidence=[0.99])
    return BookLoss.compute(Book(borrowers, exposures, pl.DataFrame(), pl.lit("")), exposures, pd, risk)


def test_a_tiny_correlation_gives_the_figures_without_one():
    without, tiny = loss_of_awkward_book(0), loss_of_awkward_book(1e-9)
    assert tiny.portfolio_loss_table(12)[0] == pytest.approx(without.portfolio_loss_table(12)[0], rel=1e-3, abs=1e-6)
    np.testing.assert_allclose(tiny.exposures["unexpected_loss"], without.exposures["unexpected_loss"])


@pytest.mark.slow("long simulations")
def test_a_certain_default_has_no_covariance_and_an_empty_book_no_loss():
    loss = loss_of_awkward_book(0.9)
    assert (loss.exposures["pd_lgd_covariance"] > 0).to_list() == loss.exposures["pd"].is_between(0.01, 0.99).to_list()
    assert loss.losses.expected == pytest.approx(loss.exposures["expected_loss"][1:].sum())
    nothing = loss_of_awkward_book(0.9, ead=[0] * 7).losses
    assert (nothing.expected, nothing.unexpected, nothing.var) == (0, 0, {0.99: 0})


@pytest.mark.slow("many runs")
def test_the_tables_agree_with_the_formulas_and_with_each_other(running):
    configure(running)
    running.run("2021-01-02")
    rows = running.table("exposures")
    pd, lgd, ead, covariance, std = rows["pd", "lgd", "ead", "pd_lgd_covariance", "lgd_std_of_defaults"].to_numpy().T
    assert (covariance[lgd > 0] > 0).all() and not covariance[lgd == 0].any()
    np.testing.assert_allclose(rows["expected_loss"], ead * (pd * lgd + covariance))
    variance = pd * (1 - pd) * (lgd + covariance / pd) ** 2 + pd * std**2
    np.testing.assert_allclose(rows["unexpected_loss"], ead * np.sqrt(variance))

    book = running.table("portfolio_loss", scenario="base", confidence=0.999).row(0, named=True)
    assert (book["expected_loss"], book["covariance_add_on"]) == pytest.approx(
        (rows["expected_loss"].sum(), ead @ covariance)
    )
    totals = [book[name] for name in ("expected_loss", "unexpected_loss", "var", "expected_shortfall")]
    parts = running.table("risk_contributions")[
        "expected_loss", "ul_contribution", "var_contribution", "es_contribution"
    ]
    assert parts.sum().row(0) == pytest.approx(totals)

    slump = running.table("portfolio_loss", scenario="slump").row(0, named=True)
    slump_pd = rows.join(running.table("scenario_scores"), "entity_id", maintain_order="left")["pd_right"].to_numpy()
    assert slump["expected_loss"] - slump["covariance_add_on"] > 1.2 * slump_pd @ (lgd * ead)
    assumed = dict(running.table("assumptions")["subject", "exposures"].rows())
    assert (assumed["PD-LGD correlation"], assumed["lgd_std of extreme LGDs"]) == (9, 1)


@pytest.mark.slow("many runs")
def test_every_loss_figure_rises_and_basel_capital_does_not(running):
    results = []
    for day, correlation in enumerate([0, 0.5], 2):
        configure(running, correlation)
        running.run(f"2021-01-0{day}")
        results.append([running.table(name, scenario="base").drop("run_id") for name in ("portfolio_loss", "capital")])
    (loss_before, capital_before), (loss, capital) = results
    assert capital.equals(capital_before) and (loss_before["covariance_add_on"] == 0).all()
    for name in ("expected_loss", "unexpected_loss", "var", "expected_shortfall", "economic_capital"):
        assert (loss[name] > loss_before[name]).all(), name
    np.testing.assert_allclose(loss["expected_loss"] - loss["covariance_add_on"], loss_before["expected_loss"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"correlation": 1.2}, "less than or equal to 0.9"),
        ({"correlation": -0.2}, "greater than or equal to 0"),
        ({"lgd_std": 0}, "needs an LGD that varies"),
        pytest.param({"lgd_std": 0.5}, "can be at most 0.492", marks=pytest.mark.slow("many runs")),
    ],
)
def test_impossible_values_are_refused(running, settings, words):
    configure(running, **settings)
    running.attempt("2021-01-02").refused(2, words)
