"""`init` finds the id, the period and the meaning of the target."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from creditlake.starter.survey.statuses import meaning, propose, propose_from_labels
from tests.starter.books import account_history, applications, init, line_of, rated_firms
from tests.support import Bank

DAYS = pl.Series([date(2016, 1, 5) + timedelta(2 * day) for day in range(600)])


@pytest.mark.parametrize(
    ("expected", "values"),
    [
        (
            "default",
            "Charged Off|CHGOFF|Defaulted|Non-performing|Sofferenza|Impayé|Past Due (>120 days)|Not paid|90+ DPD",
        ),
        ("repaid", "Fully Paid|P I F|PAIDOFF|Status:Fully Paid|Estinto|Remboursé|Pagado|No default|good"),
        ("performing", "Current|Issued|In bonis|En cours|Vigente|0 DPD"),
        ("late", "Late (31-120 days)|In Grace Period|Past Due (1-15 days)|Em atraso|Late (<90 days)"),
        (None, "COLLECTION_PAIDOFF|B|7"),
    ],
)
def test_the_meaning_of_statuses(expected, values):
    assert {value: meaning(value) for value in values.split("|")} == dict.fromkeys(values.split("|"), expected)


@pytest.mark.parametrize(
    ("counts", "default", "good"),
    [
        ({"Current": 80, "Late": 10, "Default": 10}, ["Default"], ["Current"]),
        ({"1": 700, "2": 299, "0": 1}, ["2"], ["1"]),
        ({"0": 80, "2": 15, "1": 5}, ["1"], ["0", "2"]),
        ({"Paid": 50, "PAID": 5, "Cancelled": 20, "Written off": 9}, ["Written off"], ["Paid"]),
    ],
)
def test_proposes_default_and_good_values(counts, default, good):
    found = propose(pl.Series("y", [value for value, count in counts.items() for _ in range(count)]), [], [], "f")
    assert (found.default, found.good) == (default, good)


def test_labels_say_which_code_is_the_default():
    found = propose_from_labels(pl.Series("y", ["0"] * 6 + ["1"] * 4), {"0": "Bad", "1": "Good"}, "f")
    assert (found.default, found.good) == (["0"], ["1"])


def test_ratings_lead_to_the_ordinal_model_and_no_firm_is_on_both_sides(tmp_path):
    _, portfolio = init(tmp_path, rated_firms(), "--target", "Rating")
    assert [portfolio[key] for key in ("id", "period", "models", "exclude")] == [
        "Symbol",
        "Date",
        ["ordinal"],
        ["Name"],
    ]
    bank = Bank(tmp_path / "w")
    summary = bank.run(None).out
    assert f"agreement {bank.metric('ordinal', 'exact_letter'):.0%} by letter" in summary and "AUC" not in summary
    assert bank.table("scores").group_by("entity_id").agg(pl.col("sample").n_unique())["sample"].max() == 1


def test_a_borrower_with_several_loans_is_on_one_side_of_the_split(tmp_path):
    book = applications().with_columns(loan_id=pl.int_range(600), customer_id=pl.int_range(600) // 3)
    _, portfolio = init(tmp_path, book, "--target", "bad", "--models", "logistic")
    assert (portfolio["id"], portfolio["validation"]) == ("loan_id", {"group": "customer_id"})
    bank = Bank(tmp_path / "w")
    bank.run(None)
    samples = bank.table("scores").group_by(pl.col("entity_id").cast(int) // 3).agg(pl.col("sample").n_unique())
    assert samples["sample"].max() == 1


@pytest.mark.parametrize(
    ("dates", "options", "period", "remark"),
    [
        (
            {"birth_date": DAYS.dt.offset_by("-30y"), "approved": DAYS, "due_date": DAYS},
            [],
            "approved",
            "is the period",
        ),
        ({"approval_date": DAYS, "application_date": DAYS}, [], None, "could each be it"),
        ({"date": DAYS}, ["--period", ""], None, "one row for each"),
        ({"date": DAYS + (datetime.now(UTC).date() - DAYS[-1] + timedelta(90))}, [], None, "in the future"),
        ({"date": pl.Series([f"0{1 + n % 9}/0{1 + n % 7}/2019" for n in range(600)])}, [], None, "date_order"),
        ({"income_per_month": pl.Series(range(40_000, 41_200, 2))}, [], None, "one row for each"),
    ],
)
def test_the_period_is_used_only_where_it_is_clear(tmp_path, dates, options, period, remark):
    outcome, portfolio = init(tmp_path, applications().with_columns(**dates), "--target", "bad", *options)
    assert portfolio.get("period") == period
    assert remark in outcome.out


def test_sas_day_numbers_are_a_period(tmp_path):
    book = applications().with_columns(ApprovalDate=(DAYS - date(1960, 1, 1)).dt.total_days())
    outcome, portfolio = init(tmp_path, book, "--target", "bad")
    assert (portfolio["period"], portfolio["sources"]["book"]["date_order"]) == ("ApprovalDate", "sas")
    assert f"from {DAYS[0]} to {DAYS[-1]}" in outcome.out


def test_names_addresses_and_free_text_are_no_features(tmp_path):
    rng = np.random.default_rng(0)
    words = np.array(["the", "borrower", "wants", "to", "repay", "a", "card", "and", "buy", "a", "car"])
    text = {
        "Company Name": [f"Firm {n % 8}" for n in range(600)],
        "ticker": [f"T{n % 8}" for n in range(600)],
        "Indirizzo": [f"Via Roma {n % 30}" for n in range(600)],
        "Zip": [90_000 + n % 40 for n in range(600)],
        "contact": [f"user{n % 9}@example.org" for n in range(600)],
        "x7": [" ".join(rng.choice(words, 9)) for _ in range(30)] * 20,
    }
    kept = {"product_name": ["car", "home", "card"] * 200, "addr_state": ["CA", "NY", "TX", "WA"] * 150}
    outcome, portfolio = init(tmp_path, applications().hstack(pl.DataFrame(text | kept)), "--target", "bad")
    assert set(portfolio["exclude"]) == set(text)
    assert line_of(outcome, "product_name") == "product_name category feature"


def states(dpd):
    return pl.when(dpd >= 90).then(pl.lit("Default")).when(dpd > 0).then(pl.lit("Late")).otherwise(pl.lit("Current"))


@pytest.mark.parametrize(
    ("columns", "drop", "options", "status"),
    [
        ({}, [], [], "dpd"),
        ({}, [], ["--target", "dpd"], "dpd"),
        ({"flag": (pl.col("dpd") >= 90).cast(int)}, [], ["--target", "flag"], "dpd"),
        ({"flag": (pl.col("dpd") >= 90).cast(int)}, ["dpd"], ["--target", "flag"], "flag"),
        ({"state": states(pl.col("dpd"))}, ["dpd"], ["--target", "state"], "state"),
    ],
)
def test_an_accounts_present_state_is_not_taken_for_an_outcome(tmp_path, columns, drop, options, status):
    _, portfolio = init(tmp_path, account_history().with_columns(**columns).drop(drop), *options)
    assert [portfolio[key] for key in ("kind", "id", "period")] == ["behavioural", "account_no", "month"]
    assert (portfolio["behaviour"]["status"], portfolio["behaviour"]["balance"]) == (status, "balance")
    assert "flag" in [*portfolio["exclude"], status] or "flag" not in columns


@pytest.mark.slow("many runs")
def test_statuses_in_words_give_the_true_outcomes_and_export_to_sql(tmp_path):
    import duckdb

    history = account_history()
    book = history.with_columns(state=states(pl.col("dpd"))).drop("dpd")
    init(tmp_path, book, "--target", "state", "--models", "logistic")
    bank = Bank(tmp_path / "w")
    bank.run(None)
    ahead = history.with_columns(truth=(pl.col("dpd").shift(-12).over("account_no") >= 90).cast(int))
    ahead = ahead.filter(pl.col("dpd") < 90).drop_nulls("truth").select("truth", entity_id="account_no", period="month")
    outcomes = ahead.cast({"entity_id": str}).join(bank.table("outcomes"), ["entity_id", "period"], "left")
    assert outcomes["defaulted"].to_list() == outcomes["truth"].to_list()

    from creditlake.config.workspace import Workspace
    from creditlake.export.sql_defaults import status_number

    number = status_number(Workspace.load(bank.root).settings.portfolios["my-book"].behaviour)
    rows = duckdb.sql(f"select distinct state, {number} from read_csv('{tmp_path}/My Book.csv') t").fetchall()
    assert dict(rows) == {"Current": 0, "Late": 1, "Default": 3}


def test_a_flag_that_looks_ahead_gives_the_horizon(tmp_path):
    history = account_history(accounts=400, months=36)
    flag = (pl.col("dpd").shift(-6).over("account_no") >= 90).cast(int)
    book = history.with_columns(flag=flag).filter(pl.col("dpd") < 90).drop_nulls("flag").drop("dpd")
    _, portfolio = init(tmp_path, book, "--target", "flag")
    assert (portfolio["kind"], portfolio["horizon_months"]) == ("retail", 6)


def test_a_mark_on_every_year_of_a_firm_is_recognised(tmp_path):
    firm = pl.int_range(600) // 4
    book = applications().with_columns(row=pl.int_range(600), company=firm, year=2010 + pl.int_range(600) % 4)
    _, portfolio = init(tmp_path, book.with_columns(bad=(firm % 7 == 0).cast(int)), "--target", "bad")
    assert [portfolio[key] for key in ("id", "frequency", "target_marks")] == ["company", "year", "entity"]
