"""A borrower's status decides its PD, its place in the book and its migrations."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.known_truth import checks
from tests.known_truth.accounts import DEFAULT_FROM, accounts
from tests.known_truth.firms import firms, with_ratios
from tests.known_truth.lenders import LGD, loan_panel, month_ends, months_after, year_ends, yearly_loans
from tests.support import Bank

pytestmark = pytest.mark.xdist_group("borrowers in default")

TODAY = "2024-06-30"
EXPOSURE = 1000


@pytest.fixture(scope="module")
def lender():
    return firms(year_ends(2017, 2023), 800, files_again=0.5)


@pytest.fixture(scope="module")
def bankrupt(lender):
    rows = lender.file_on(TODAY).drop_nulls("procedure")
    return rows.group_by("id").agg(pl.max("date", "procedure_date"))


@pytest.fixture(scope="module")
def firm_bank(tmp_path_factory, lender):
    bank = Bank(tmp_path_factory.mktemp("firms"))
    lender.configure(bank, risk={"defaults": {"exposure": EXPOSURE, "lgd": LGD}})
    return lender.night(bank, TODAY)


def test_a_bankrupt_firm_has_a_pd_of_one_and_is_refused(firm_bank, bankrupt):
    in_default = firm_bank.table("current_scores", status="default")
    assert dict(in_default.select("entity_id", "default_since").rows()) == dict(bankrupt["id", "procedure_date"].rows())
    assert in_default.select("pd", "final_pd", "decision").unique().rows() == [(1, 1, "refuse")]
    assert in_default["model_pd"].max() < 1
    assert firm_bank.table("current_scores", pd=1).height == bankrupt.height


def test_the_record_keeps_the_pd_that_a_firm_had_before_it_failed(firm_bank, lender):
    scores = lender.beside(firm_bank.table("scores"))
    assert scores.filter(pl.col("period") == pl.col("true_failed_after"))["pd"].max() < 1
    assert set(scores.filter(pl.col("period") > pl.col("true_default_on"))["pd"]) == {1}


def test_bankrupt_firms_with_a_recent_statement_are_shown_apart_in_the_book(firm_bank, bankrupt):
    in_book = bankrupt.filter(pl.col("date").dt.year() >= 2022)
    loss = checks.base_loss(firm_bank)
    assert set(firm_bank.table("exposures", in_default=True)["entity_id"]) == set(in_book["id"])
    assert loss["defaulted_borrowers"] == in_book.height
    assert loss["defaulted_expected_loss"] == pytest.approx(in_book.height * EXPOSURE * LGD)
    checks.assert_totals_agree(firm_bank)


def test_every_scoring_path_refuses_a_bankrupt_firm(firm_bank, lender):
    checks.assert_every_path_gives_the_published_pd(firm_bank, with_ratios(lender.file_on(TODAY)))


@pytest.mark.slow("many runs")
def test_every_bankrupt_firm_in_an_exposures_file_is_shown_apart(firm_bank, lender, bankrupt, tmp_path):
    bank = firm_bank.copy(tmp_path / "bank")
    lines = lender.rows.select(pl.col("id").unique(maintain_order=True), exposure=EXPOSURE)
    bank.write("exposures.csv", lines.write_csv())
    lender.configure(bank, risk={"file": "exposures.csv", "defaults": {"lgd": LGD}}).run("2024-07-01")
    loss = checks.base_loss(bank)
    assert loss["borrowers"] == lines.height - bankrupt.height
    assert loss["defaulted_expected_loss"] == pytest.approx(bankrupt.height * EXPOSURE * LGD)
    checks.assert_totals_agree(bank)


@pytest.mark.slow("many runs")
def test_the_exported_sql_refuses_accounts_in_default(tmp_path):
    lender = accounts(month_ends("2020-01", 15), 350)
    bank = lender.night(lender.configure(Bank(tmp_path)), "2021-03-31")
    latest = lender.beside(bank.table("current_scores"))
    assert ((latest["pd"] == 1) == (latest["months_late"] >= DEFAULT_FROM)).all()
    assert {"default", "cured", "performing"} == set(latest["status"])
    checks.assert_every_path_gives_the_published_pd(bank, lender.file_on())


@pytest.mark.slow("many runs")
def test_refused_applicants_are_no_exposures(tmp_path):
    is_refused = pl.col("x1") + pl.col("noise") > 0.6
    lender = yearly_loans(2018, 2021, 2500, intercept=-2.5).changed(refused=is_refused.cast(int))
    bank = lender.configure(
        Bank(tmp_path),
        reject_inference={"column": "refused"},
        risk={"exposure": "amount", "defaults": {"lgd": LGD}},
    )
    lender.night(bank, "2022-01-15")
    book = lender.beside(bank.table("exposures"))
    assert book["refused"].sum() == 0
    assert set(lender.rows.filter(refused=0, date=date(2021, 12, 31))["id"]) <= set(book["entity_id"])
    assert set(bank.table("current_scores", status="refused")["entity_id"]) == set(lender.rows.filter(refused=1)["id"])
    performing = book.filter(~pl.col("in_default"))
    true_loss = LGD * (performing["true_pd"] * performing["amount"]).sum()
    assert checks.base_loss(bank)["expected_loss"] == checks.near(true_loss, checks.known_defaults(bank))
    checks.assert_totals_agree(bank)


@pytest.mark.parametrize(
    "day",
    [
        pytest.param("2021-09-15", id="latest flags immature"),
        pytest.param("2022-09-15", id="all flags mature", marks=checks.SLOW),
    ],
)
def test_a_months_migration_counts_the_defaults_of_that_month(tmp_path, day):
    months = month_ends("2020-01", 20)
    lender = loan_panel(months, 1000, intercept=-5.4, exit_rate=0.005)
    bank = lender.night(lender.configure(Bank(tmp_path)), day)

    last_rows = lender.rows.filter(pl.col("date") == pl.col("date").max().over("id"), pl.col("date") < months[-1])
    last_rows = last_rows.with_columns(period=months_after("date", 1))
    for grade, leavers in {"default": last_rows.filter(bad=1), "exit": last_rows.filter(bad=0)}.items():
        moves = bank.table("migration", to_grade=grade).group_by("period").agg(pl.sum("n"))
        assert dict(moves.rows()) == dict(leavers.group_by("period").len().rows()), grade
    shares = bank.table("migration").group_by("period", "from_grade").agg(pl.sum("share"))["share"]
    assert np.allclose(shares, 1)
