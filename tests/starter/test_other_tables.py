"""Tables whose codes, names or shapes differ from those of the common loan tape."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from creditlake.starter.survey import names
from creditlake.starter.survey.leaks import leak_of_rating
from creditlake.starter.survey.statuses import propose
from tests.starter.books import account_history, applications, init, line_of, loan_tape, rated_firms

DAYS = pl.Series([date(2016, 1, 5) + timedelta(2 * day) for day in range(600)])


@pytest.mark.parametrize(
    ("name", "counts", "default", "good"),
    [
        ("status", {"C": 403, "A": 203, "D": 45, "B": 31}, ["D"], ["C"]),
        ("ifrs9_stage", {"1": 80, "2": 15, "3": 5}, ["3"], ["1", "2"]),
        ("y", {"0": 70, "-1": 20, "1": 10}, ["1"], ["0"]),
        ("y", {"0": 70, "99": 20, "1": 10}, ["1"], ["0"]),
        ("dpd", {"0": 70, "30": 15, "90": 10, "180": 5}, ["90", "180"], ["0", "30"]),
        ("bucket", {"0": 70, "1-30": 15, "91-120": 10, "120+": 5}, ["91-120", "120+"], ["0"]),
        ("repaid", {"0": 60, "1": 40}, ["0"], ["1"]),
        ("not.fully.paid", {"0": 60, "1": 40}, ["1"], ["0"]),
        ("y", {"risky": 60, "good": 40}, ["risky"], ["good"]),
        ("statut", {"Soldé": 60, "En cours": 30, "Passé en perte": 10}, ["Passé en perte"], ["Soldé"]),
    ],
)
def test_a_good_value_is_not_taken_for_the_default(name, counts, default, good):
    found = propose(pl.Series(name, [value for value, count in counts.items() for _ in range(count)]), [], [], "f")
    assert (found.default, found.good) == (default, good)


def test_a_young_book_is_warned_of_its_default_rate(tmp_path):
    book = applications(100).with_columns(bad=pl.Series(["Current"] * 80 + ["Charged Off"] * 15 + ["Fully Paid"] * 5))
    assert "Most loans (80) are still running, so 75.0%" in init(tmp_path, book, "--target", "bad")[0].out


def test_payments_stay_leaks_when_borrowers_have_several_loans(tmp_path):
    tape = loan_tape().drop("loan_id", "total_rec_prncp").with_columns(issue_d=DAYS)
    tape = tape.with_columns(customer_id=pl.Series(np.random.default_rng(0).integers(0, 250, 600)))
    _, portfolio = init(tmp_path, tape, "--target", "loan_status")
    assert {"last_fico_range_high", "out_prncp"} <= set(portfolio["exclude"])


def test_a_few_rows_exported_twice_do_not_make_a_panel(tmp_path):
    tape = loan_tape().drop("total_rec_prncp").with_columns(issue_d=DAYS)
    tape = tape.with_columns(issue_quarter=pl.format("{}Q{}", DAYS.dt.year(), DAYS.dt.quarter()))
    outcome, portfolio = init(tmp_path, pl.concat([tape, tape.head(3)]), "--target", "loan_status")
    assert (portfolio["id"], portfolio["period"]) == ("loan_id", "issue_d")
    assert "one row for each loan" in outcome.out and "share a key" in outcome.out
    assert "last_fico_range_high" in portfolio["exclude"]


def test_the_loans_number_is_the_id_and_personal_numbers_are_no_features(tmp_path):
    numbers = np.random.default_rng(0).integers(10**8, 10**9, (2, 600))
    book = applications().with_columns(ssn=numbers[0], pesel=numbers[1], AgreementNo=pl.int_range(600) * 3)
    _, portfolio = init(tmp_path, book, "--target", "bad")
    assert (portfolio["id"], portfolio["exclude"]) == ("AgreementNo", ["ssn", "pesel"])


def test_a_regular_panel_is_found_whatever_its_id_is_called(tmp_path):
    book = applications().with_columns(unit=pl.int_range(600) // 5, year=2012 + pl.int_range(600) % 5)
    _, portfolio = init(tmp_path, book, "--target", "bad")
    assert (portfolio["id"], portfolio["period"]) == ("unit", "year")


def test_counts_and_amounts_are_not_taken_for_ids_or_addresses(tmp_path):
    rng = np.random.default_rng(0)
    honest = {
        "DAYS_ID_PUBLISH": -rng.integers(0, 7000, 600),
        "DAYS_LAST_PHONE_CHANGE": -rng.integers(0, 4000, 600),
        "address": rng.integers(0, 30, 600),
        "vat_turnover": rng.integers(10_000, 900_000, 600),
        "account_num": rng.poisson(6, 600),
        "num_charge_offs": rng.poisson(0.3, 600),
    }
    _, portfolio = init(tmp_path, applications().with_columns(**honest), "--target", "bad")
    assert portfolio["exclude"] == [] and "validation" not in portfolio


@pytest.mark.parametrize(
    "name",
    [
        "rate_pagate",
        "Gezahlte_Raten",
        "échéances payées",
        "cuotas_pagadas",
        "parcelas_pagas",
        "InterestAndPenaltyPaymentsMade",
        "LoanMonthsSinceOrigination",
    ],
)
def test_names_of_what_follows_the_origination(name):
    assert names.follows_origination(name)


def test_a_flag_for_investment_grade_is_a_leak_of_the_rating(tmp_path):
    firms = rated_firms().with_columns(binary=pl.col("Rating").is_in(["A", "BBB"]).cast(int))
    outcome, portfolio = init(tmp_path, firms, "--target", "Rating")
    assert portfolio["exclude"] == ["Name", "binary"]
    assert "follows from the rating" in line_of(outcome, "binary")


def test_a_rare_flag_does_not_follow_from_the_rating():
    assert leak_of_rating(pl.Series([1.0] * 3 + [0.0] * 297), pl.Series([1, 2, 3] * 100)) is None


def test_stages_in_a_history_keep_their_order(tmp_path):
    stage = 1 + (pl.col("dpd") > 0).cast(int) + (pl.col("dpd") >= 90).cast(int)
    _, portfolio = init(tmp_path, account_history().with_columns(stage=stage).drop("dpd"), "--target", "stage")
    assert portfolio["behaviour"]["statuses"] == {"1": 0, "2": 1, "3": 3}


def test_a_quarterly_flag_that_restates_the_arrears_is_pointed_out(tmp_path):
    rows = account_history().filter(pl.col("month").dt.month() % 3 == 0).with_columns(bad=pl.col("dpd") >= 90)
    assert "bad only restates dpd" in init(tmp_path, rows, "--target", "bad")[0].out
