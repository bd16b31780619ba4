"""Every kind of portfolio gives frames and records the published scores, on simulated and on real data."""

from datetime import date

import polars as pl
import pytest
import tomlkit

from creditlake import open_workspace, read_table
from creditlake.errors import InputError, ScoringWarning
from creditlake.starter import simulated_firms, simulation
from tests.api.comparisons import assert_each_record_agrees, assert_published
from tests.support import Bank, change, cli, loan_book

pytestmark = [pytest.mark.slow("many runs"), pytest.mark.filterwarnings("ignore::creditlake.errors.ScoringWarning")]
KEYS = ["entity_id", "period"]
MONTHS = [date(2020, month, 1) for month in range(1, 11)]
NO_TERM_STRUCTURE = {"max_months": 0}


def run(root, files, **portfolio):
    bank = Bank(root)
    for name, content in files.items():
        bank.write(name, content if isinstance(content, str) else content.write_csv())
    bank.write("creditlake.toml", tomlkit.dumps({"portfolios": {"book": portfolio}}))
    bank.run("2021-12-01")
    return bank, open_workspace(root).champion()


def test_own_sql_and_macro_series(tmp_path):
    book = loan_book()
    macro = pl.DataFrame({"country": "ITA", "series": "GROWTH", "year": [2018, 2019], "value": [1.0, -2.0]})
    sql = "select *, ratio(debt, age) as burden from features"
    bank, model = run(
        tmp_path,
        {"book.csv": book, "macro.csv": macro, "sql/features/book.sql": sql},
        id="id",
        period="month",
        target="bad",
        horizon_months=3,
        models=["logistic"],
        features=["burden", "income", "growth"],
        macro={"country": "ITA", "series": {"growth": "GROWTH"}},
        sources={
            "book": {"path": "book.csv"},
            "macro": {"path": "macro.csv", "format": "macro_series", "publication_lag_months": 4},
        },
    )
    assert {"burden", "growth"} <= set(bank.table("coefficients")["term"])
    bank.write("sql/features/book.sql", "select *, rank() over (order by debt) as burden from features")
    scores = model.score(book)
    assert_published(bank, model, scores)
    assert_each_record_agrees(model, book, scores, [0, 600, 1199])
    with pytest.raises(InputError, match=r"book\.sql names: age"):
        model.score(book.drop("age"))
    with pytest.warns(ScoringWarning, match="from other rows"):
        open_workspace(tmp_path).champion().score(book.row(0, named=True))


def test_an_external_model_needs_only_its_own_column(tmp_path):
    book = loan_book().with_columns(own_pd=(pl.col("debt") * 40 + 1).round(2))
    bank, model = run(
        tmp_path,
        {"book.csv": book},
        id="id",
        target="bad",
        exclude=["month", "own_pd"],
        models=["own", "logistic"],
        options={"own": {"type": "external", "column": "own_pd", "unit": "percent"}},
        sources={"book": {"path": "book.csv"}},
    )
    assert model.columns == ["own_pd"]
    assert_published(bank, model, model.score(book.select("id", "own_pd")))
    results = model.score([{"id": "new", "own_pd": value} for value in (2.5, "2.5%", "2,5 %", 250, "1.250")])
    assert [result["pd"] for result in results] == [*[pytest.approx(0.025)] * 3, None, None]
    challenger = open_workspace(tmp_path).model("logistic")
    assert_published(bank, challenger, challenger.score(book.drop("own_pd")))


def test_a_record_without_any_known_column_is_refused(tmp_path):
    _, model = run(
        tmp_path,
        {"book.csv": loan_book().drop("month"), "sql/features/book.sql": "select *, debt / 2 as own from features"},
        id="id",
        target="bad",
        models=["external"],
        options={"external": {"column": "own"}},
        sources={"book": {"path": "book.csv"}},
    )
    assert model.score({"id": "new", "debt": 0.5})["pd"] == 0.25
    with pytest.raises(InputError, match=r"book\.sql names: debt"):
        model.score({"id": "new", "own": 0.25})


def test_account_histories(tmp_path):
    rows = simulation.cards(MONTHS, 250)
    bank, model = run(
        tmp_path,
        {"cards.csv": change(rows, "balance", {300: "unknown amount"})},
        kind="behavioural",
        id="card_id",
        period="month",
        horizon_months=2,
        models=["logistic"],
        features=["mean_utilisation_6m", "ln_payment", "worst_arrears_3m"],
        behaviour={"status": "months_late", "balance": "balance", "payment": "payment", "limit": "limit"},
        term_structure=NO_TERM_STRUCTURE,
        sources={"cards": {"path": "cards.csv"}},
    )
    rows = change(rows, "balance", {300: "unknown amount"})  # A quarantined month is no part of a history.
    scores = model.score(rows)
    assert_published(bank, model, scores.with_columns(period=rows["month"]), KEYS)

    # One account alone, and all beside another account that is given twice, keep their results.
    is_one = rows["card_id"] == rows["card_id"][7]
    assert model.score(rows.filter(is_one))["pd"].equals(scores.filter(is_one)["pd"])
    with_repeat = model.score(pl.concat([rows, rows[7]]))[:-1]
    assert with_repeat.filter(~is_one).equals(scores.filter(~is_one))
    assert with_repeat.filter(is_one)["warning"].str.contains("given twice").all(ignore_nulls=False)

    new = model.score(rows.row(0, named=True) | {"card_id": "new", "months_late": 0, "payment": None})
    assert 0 < new["pd"] < 1 and new["imputed_inputs"] == 1 and "new account" in new["warning"]
    with pytest.raises(InputError, match="needs: months_late, payment"):
        model.score(rows.drop("months_late", "payment"))


def test_wide_histories(tmp_path):
    rows = simulation.cards(MONTHS[:6], 300).pivot("month", index="card_id", values=["months_late", "balance"])
    monthly = {series: [f"{series}_{month}" for month in MONTHS[:6]] for series in ("months_late", "balance")}
    rows = change(rows, monthly["balance"][3], {0: "unknown amount"})
    bank, model = run(
        tmp_path,
        {"cards.csv": rows},
        kind="behavioural",
        id="card_id",
        horizon_months=1,
        models=["logistic"],
        features=["ln_mean_balance_6m", "months_since_arrears"],
        behaviour={"status": "months_late", "balance": "balance", "in_arrears": "include"},
        term_structure=NO_TERM_STRUCTURE,
        sources={"cards": {"path": "cards.csv", "format": "wide_history", "months": MONTHS[:6], "monthly": monthly}},
    )
    rows = pl.concat([rows, rows[1]])
    scores = model.score(rows)
    assert scores.equals(model.score(bank.write("rows.csv", rows.write_csv())))
    assert scores["warning"][0] == "an earlier month is left out; balance: a number is expected"
    assert_published(bank, model, scores, KEYS)
    assert_each_record_agrees(model, rows, scores, [0, 1, 2])


def test_statements(tmp_path):
    rows = simulated_firms.statements(range(2016, 2020), 300).with_columns(bad=pl.col("procedure") != "")
    rows = rows.drop("procedure").with_columns(
        # Blank subtotals change which sums are checked, if no other row has them.
        current_assets=pl.when(pl.int_range(pl.len()) % 50 > 0).then("current_assets"),
        cash=pl.col("cash") + 5 * (pl.int_range(pl.len()) % 100 == 0),
    )
    bank, _ = run(
        tmp_path,
        {"firms.csv": rows},
        kind="corporate",
        id="firm",
        period="year",
        target="bad",
        models=["lda", "altman"],
        term_structure=NO_TERM_STRUCTURE,
        sources={"firms": {"path": "firms.csv", "unit": 1000}},
    )
    for name in ("lda", "altman"):
        model = open_workspace(tmp_path).model(name)
        with pytest.warns(ScoringWarning, match="unit = 1000"):
            scores = model.score(rows)
        assert_published(
            bank, model, scores.with_columns(period=rows.select(pl.date("year", 12, 31)).to_series()), KEYS
        )
        assert_each_record_agrees(model, rows, scores, [0, 1, 50, 100])
    with pytest.raises(InputError, match="most of the model's ratios"):
        open_workspace(tmp_path).champion().score({"total_assets": 100})


def test_countries(tmp_path):
    macro, actions = simulation.countries(range(2012, 2021), 2016, n=50)
    bank, model = run(
        tmp_path,
        {"macro.csv": macro, "actions.csv": actions},
        kind="sovereign",
        models=["logit_pd"],
        sources={
            "macro": {"path": "macro.csv", "format": "macro_series"},
            "ratings": {"path": "actions.csv", "format": "rating_actions"},
        },
    )
    rows = bank.table("scores").select(country="entity_id", year=pl.col("period").dt.year())
    assert_published(bank, model, model.score(rows), KEYS)

    indicator = model.columns[0]
    changed = rows.head(3).with_columns(pl.Series(indicator, [1.234, None, -3]), year=pl.Series([2018, None, 2019]))
    scores = model.score(changed)
    assert scores.equals(model.score(bank.write("what_if.csv", changed.write_csv())))
    assert (scores["pd"] != scores["pd_before"]).to_list() == [True, False, True]
    assert_each_record_agrees(model, changed, scores, [0, 1, 2])


@pytest.mark.parametrize(
    ("example", "rows_kept", "models"),
    [("loans", 2500, ["logistic"]), ("us-companies", 3000, ["lda", "altman"]), ("card-behaviour", 500, ["logistic"])],
)
def test_real_data(tmp_path, data, example, rows_kept, models):
    assert cli("init", tmp_path, "--example", example, "--data", data).code == 0
    portfolio = tomlkit.parse((tmp_path / "creditlake.toml").read_text()).unwrap()["portfolios"][example]
    [source] = portfolio["sources"].values()
    rows = read_table(tmp_path / source["path"]).head(rows_kept)
    source["path"] = "rows.csv"
    portfolio = {key: value for key, value in portfolio.items() if key not in ("risk", "scenarios", "validation")}
    portfolio |= {"models": models} | ({} if example == "loans" else {"term_structure": NO_TERM_STRUCTURE})
    portfolio.get("behaviour", {}).pop("by_date", None)
    bank, _ = run(tmp_path, {"rows.csv": rows}, **portfolio)
    for name in models:
        model = open_workspace(tmp_path).model(name)
        scores = model.score(rows)
        assert scores["pd"].equals(pl.from_pandas(model.score(rows.to_pandas())["pd"]))
        assert_each_record_agrees(model, rows, scores, [0, 1, 2])
        if "year" in rows.columns:
            scores = scores.with_columns(period=rows.select(pl.date("year", 12, 31)).to_series())
        assert_published(bank, model, scores, [key for key in KEYS if key in scores.columns])
