"""The published tables, the exported SQL and the report of a gam must all describe the model that scores."""

import json
import re

import duckdb
import numpy as np
import polars as pl
import psycopg
import pytest

from creditlake.data_lake.database import identifier
from tests.export.test_sql import DEBT, REGION, book_with_awkward_names
from tests.report.test_report import SCRIPT, browser  # noqa: F401
from tests.support import PASSWORD, Bank, assert_sound, change

pytestmark = pytest.mark.xdist_group("postgres")

PRECEDENCE = ["base", "missing", "special", "range", "levels", "other"]


def book(seed=0, n=100):
    """Loans in which debt matters in only one region, and age matters more for high debts."""
    rows = book_with_awkward_names(seed=seed, n=n).with_columns(pl.col(REGION).replace("Évora", SCRIPT))
    debt, age = rows[DEBT].to_numpy(), rows["age"].to_numpy()
    is_risky = (debt > 0.3) & ((rows[REGION] == "L'Aquila").fill_null(False).to_numpy() | (age < 35))
    chances = np.random.default_rng(seed).random(rows.height)
    return rows.with_columns(bad=(chances < np.where(is_risky, 0.7, 0.1 + 0.3 * (age > 50))).astype(int))


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    """A workspace whose version in use has been recalibrated."""
    bank = Bank(tmp_path_factory.mktemp("gam"))
    settings = {
        "models": ["gam"],
        "options": {"gam": {"special": {"age": [20]}, "learning_rate": 0.3}},
        "expected_signs": {DEBT: 1},
        "missing": {"codes": {"age": [69]}},
        "tuning": {"folds": 3},
        "refit_every_days": 999,
    }
    bank.configure(calibration={"target": "long_run", "rate": 0.1}, **settings)
    bank.deliver("2020.csv", book())
    bank.run()
    bank.configure(calibration={"target": "long_run", "rate": 0.05}, **settings)
    assert bank.cli("models", "recalibrate", "--by", "ann", "--reason", "a test").code == 0
    return bank


@pytest.fixture(scope="module")
def applicants(bank):
    """New rows, with values on edges and values that training never saw, and the product's scores for them."""
    rows = change(book(seed=1, n=50), REGION, {1: "never seen", 2: None}).with_columns(id="new" + pl.col("id"))
    edges = bank.table("gam_pairs", feature=DEBT)["upper"].drop_nulls().unique().sort()
    rows = change(rows, DEBT, {3: 1e6, 4: -3, 5: None, **dict(enumerate(edges, 6))}).cast({DEBT: pl.Float64})
    return rows, bank.cli("score", bank.write("new.csv", rows.write_csv())).csv()


def kind_of_match(cell, prefix, row):
    """Return the precedence of the bin if it holds the row's value, and otherwise None."""
    kind, value = cell[f"{prefix}kind"], row.get(cell[f"{prefix}feature"])
    lower, upper = cell[f"{prefix}lower"], cell[f"{prefix}upper"]
    if value is None:
        holds = kind in ("base", "missing")
    elif kind == "range":
        holds = (lower is None or value > lower) and (upper is None or value <= upper)
    elif kind == "levels":
        holds = str(value) in json.loads(cell[f"{prefix}levels"])
    else:
        holds = kind == "other" or (kind == "special" and value == lower)
    return PRECEDENCE.index(kind) if holds else None


def points_by_hand(bank, version, rows):
    rows = rows.with_columns(pl.col("age").replace(69, None)).to_dicts()
    totals = np.zeros(len(rows))
    for table, prefixes in {"gam_shapes": [""], "gam_pairs": ["", "second_"]}.items():
        for term in bank.table(table, model_version=version).partition_by([f"{p}feature" for p in prefixes]):
            cells = term.to_dicts()
            for i, row in enumerate(rows):
                matches = [([kind_of_match(cell, p, row) for p in prefixes], cell["points"]) for cell in cells]
                totals[i] += min(match for match in matches if None not in match[0])[1]
    return totals


def test_the_published_points_add_up_to_the_score(bank, applicants):
    assert_sound(bank, ["gam_terms", "gam_shapes", "gam_pairs", "tuning"])
    rows, scores = applicants
    np.testing.assert_allclose(points_by_hand(bank, 2, rows[:25]), scores["score"][:25], rtol=1e-12)
    rows = book().filter(bad=0).head(10)
    first_scores = rows.join(bank.table("scores", model_version=1), left_on="id", right_on="entity_id")
    np.testing.assert_allclose(points_by_hand(bank, 1, first_scores), first_scores["score"], rtol=1e-12)


def test_reasons_never_contradict_an_expected_sign(bank):
    reasons = pl.concat(bank.table("scores").select("reason_1", "reason_2", "reason_3")).drop_nulls()
    assert reasons.str.starts_with(f"{DEBT} is high").sum() > 100
    assert not reasons.str.starts_with(f"{DEBT} is low").any()


def test_a_code_in_most_rows_gives_no_false_reason_and_no_false_drift(tmp_path):
    """Most rows have the code -1, so it is the median. A higher number of months is safer."""
    rng = np.random.default_rng(0)
    rows = book().select("id", pl.col(pl.Date))
    months = np.where(rng.random(rows.height) < 0.6, -1, rng.integers(0, 60, rows.height))
    is_bad = rng.random(rows.height) < np.where(months < 0, 0.05, 0.6 - months / 200)
    bank = Bank(tmp_path)
    special = {"special": {"since": [-1]}}
    bank.configure(models=["gam", "scorecard"], options={"gam": special, "scorecard": special})
    bank.deliver("2020.csv", rows.with_columns(since=months, bad=is_bad.astype(int)))
    bank.run()
    reasons = bank.table("scores").drop_nulls("reason_1").filter(pl.col("reason_1").str.starts_with("since"))
    assert set(reasons["model"]) == {"gam", "scorecard"}
    assert reasons["reason_1"].str.contains(r"^since is \d+$").all()
    # Many rows share a PD here. Against cross-validated PDs, the training rows themselves would seem to have drifted.
    assert bank.table("drift", feature="score")["n"].sum() == rows.height
    assert bank.table("alerts", kind="drift").is_empty()


def run_select(sql, rows, engine, request):
    if engine == "duckdb":
        with duckdb.connect() as db:
            return db.register("applicants", rows.to_arrow()).sql(sql).pl().sort("id")
    address = request.getfixturevalue("postgres")
    with psycopg.connect(address, password=PASSWORD, options="-c statement_timeout=60s") as db:
        types = {pl.String: "text", pl.Date: "date", pl.Float64: "float8", pl.Float32: "real", pl.Int64: "int"}
        columns = ", ".join(f"{identifier(name)} {types[dtype]}" for name, dtype in rows.schema.items())
        db.execute(f"create temp table applicants ({columns})")
        db.cursor().executemany(f"insert into applicants values ({', '.join(['%s'] * rows.width)})", rows.rows())
        return pl.DataFrame(db.cursor(row_factory=psycopg.rows.dict_row).execute(sql).fetchall()).sort("id")


@pytest.mark.parametrize("engine", ["duckdb", pytest.param("postgresql", marks=pytest.mark.slow("PostgreSQL"))])
@pytest.mark.parametrize(
    "debt", [pl.col(DEBT), pl.col(DEBT).fill_null(np.nan), pl.col(DEBT).cast(pl.Float32)], ids=["null", "NaN", "single"]
)
def test_the_select_gives_the_products_scores(bank, applicants, engine, debt, request):
    rows, expected = applicants
    sql = bank.cli("export", "--format", "sql").out
    # PostgreSQL needs these only for a model of real size, which would make this test slow.
    assert re.findall(r"offset 0.*\n\) as (\w)", sql) == ["x", "m", "k", "d"]
    actual = run_select(sql, rows.with_columns(debt), engine, request)
    np.testing.assert_allclose(actual["pd"], expected["pd"], rtol=1e-12)
    np.testing.assert_allclose(actual["score"], expected["score"], rtol=1e-12)
    assert actual["grade", "decision"].equals(expected["grade", "decision"])


def test_the_report_draws_every_shape_and_pair(bank, browser):  # noqa: F811
    page = browser.new_page(offline=True)
    errors = []
    page.on("console", lambda message: errors.append(message.text))
    page.goto((bank.lake / "published/report.html").as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    drawn = page.locator("section:has(> h3:text('Additive model')) .chart svg:has(.role-mark > *)")
    assert drawn.count() == 1 + bank.table("gam_terms", model_version=2).height
    assert not errors and page.title() != "x"
