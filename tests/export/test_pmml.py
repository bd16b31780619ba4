"""A card with whole points gives the same results everywhere. pypmml is the independent evaluator of the PMML."""

import json
import shutil
from xml.etree import ElementTree

import duckdb
import numpy as np
import polars as pl
import pytest

from creditlake import Scorecard
from tests.export.test_sql import DEBT, REGION, book_with_awkward_names
from tests.methods.estimators.test_scorecard import book, points_by_hand
from tests.support import Bank, change

LIMITS = [470, 590]
REASONS = ["reason_1", "reason_2", "reason_3"]


def loans(**options):
    """One feature has the name of an output."""
    return book_with_awkward_names(**options).rename({"income": "points"})


def configure(bank, rate):
    options = {
        "special": {"age": [20]},
        "groups": {REGION: [["L'Aquila", "Évora"], ['a\\b "c" %s']]},
        "missing": {"points": "riskiest"},
        "min_information_value": 0,
        "ridge": 5,
        "freedom": 0.3,
    }
    bank.configure(
        top={"points": {"whole": True, "limits": LIMITS}},
        models=["scorecard", "lda"],
        options={"scorecard": options},
        missing={"codes": {"age": [21]}},
        calibration={"target": "long_run", "rate": rate},
        cutoff={"rule": "acceptance"},
    )


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("pmml") / "bank")
    configure(bank, rate=0.1)
    bank.deliver("2020.csv", loans())
    bank.run()
    return bank


@pytest.fixture(scope="module")
def recalibrated(calibrated, tmp_path_factory):
    bank = calibrated.copy(tmp_path_factory.mktemp("recalibrated") / "bank")
    configure(bank, rate=0.16)
    assert bank.cli("models", "recalibrate").code == 0
    assert bank.table("current_scores")["model_version"].unique().to_list() == [2]
    return bank


@pytest.fixture(params=["calibrated", pytest.param("recalibrated", marks=pytest.mark.slow("many runs"))])
def bank(request):
    return request.getfixturevalue(request.param)


def applicants():
    """The rows of the book, so that some have exactly the PD of the cut-off, with ids that are not in default."""
    return loans().with_columns(id="new" + pl.col("id"))


def scores_of(bank, rows, model="scorecard"):
    return bank.cli("score", bank.write("new.csv", rows.write_csv()), "--model", model).csv()


@pytest.fixture(scope="module")
def evaluate():
    pypmml = pytest.importorskip("pypmml", reason="they need pypmml")
    if not shutil.which("java"):
        pytest.skip("they need Java")

    def evaluate(document, rows):
        results = pypmml.Model.fromString(document).predict(json.dumps(rows.to_dicts()))
        return pl.DataFrame(json.loads(results), infer_schema_length=None)

    yield evaluate
    pypmml.Model.close()


def test_the_table_the_command_and_the_sql_agree(bank):
    rows = applicants()
    scored = scores_of(bank, rows)
    table = bank.table("scorecard").filter(pl.col("model_version") == pl.max("model_version"))
    table = table.with_columns(pl.col("levels").str.json_decode(pl.List(pl.String)))
    assert (table["points"] % 1 == 0).all()
    sample = rows.head(150).with_columns(pl.col("age").replace(21, None))
    totals = np.array([points_by_hand(table, row) for row in sample.rows(named=True)])
    assert totals.min() < LIMITS[0] or totals.max() > LIMITS[1]
    assert scored["score"].head(150).to_list() == totals.clip(*LIMITS).tolist()

    inside = scored.filter(pl.col("score").is_between(*LIMITS, closed="none"))
    assert inside.select("score", "pd", "grade", "decision").n_unique() == inside["score"].n_unique()
    assert scored["pd"].mean() == pytest.approx(bank.table("pd_levels")["default_rate"][-1], rel=0.05)

    for model in ("scorecard", "lda"):  # A challenger has the same scale, rounding and limits.
        complete = rows.drop_nulls("points").filter(pl.col("age") != 21)
        expected = scores_of(bank, complete, model)
        exact = 600 + 20 * np.log2((1 / expected["pd"].to_numpy() - 1) / 50)
        assert expected["score"].to_list() == exact.round().clip(*LIMITS).tolist()
        with duckdb.connect() as db:
            db.register("applicants", complete.to_arrow())
            actual = db.sql(bank.cli("export", "--model", model, "--complete-rows").out).pl().sort("id")
        assert actual["score", "grade", "decision"].rows() == expected["score", "grade", "decision"].rows()

    published = bank.table("current_scores").sort("entity_id")
    in_book = scores_of(bank, loans())
    assert published["score", "grade", "decision"].rows() == in_book["score", "grade", "decision"].rows()


def test_the_command_writes_pmml_of_a_scorecard_only(calibrated, tmp_path):
    outcome = calibrated.cli("export", "--out", tmp_path / "card.pmml")
    assert "does not give a PD of 1" in outcome.err
    card = ElementTree.parse(tmp_path / "card.pmml").find("{*}Scorecard")
    assert float(card.get("initialScore")) == calibrated.table("scorecard", kind="base")["points"].item()
    calibrated.cli("export", "--format", "pmml", "--model", "lda").refused(2, "cannot be written as PMML")


@pytest.mark.slow("Java")
def test_an_evaluator_gives_the_workspaces_results(bank, evaluate):
    rows = change(applicants(), REGION, {1: "never seen", 2: " l'aquila ", 3: "n/a", 4: "NA"})
    rows = change(change(rows, DEBT, {5: 1e6, 6: -3}), "owner", {8: "TRUE", 9: "N"}).cast({DEBT: pl.Float64})
    expected = scores_of(bank, rows)
    actual = evaluate(bank.cli("export", "--format", "pmml").out, rows.drop("month"))
    np.testing.assert_allclose(actual["pd"], expected["pd"], rtol=1e-10)
    assert actual["score", "grade", "decision"].rows() == expected["score", "grade", "decision"].rows()
    features = expected.select(pl.col(REASONS).str.replace(" is .*", ""))
    for given, wanted in zip(actual[REASONS].rows(), features.rows(), strict=True):
        # This evaluator repeats the last reason of a row that has fewer than three.
        assert list(dict.fromkeys(filter(None, given))) == list(filter(None, wanted))


@pytest.mark.slow("Java")
@pytest.mark.filterwarnings("ignore:The sign constraint")
@pytest.mark.parametrize("options", [{}, {"whole_points": True, "score_range": (300, 850), "missing": "riskiest"}])
def test_an_evaluator_gives_the_estimators_results(evaluate, options):
    X, y = book(0)
    X = X.with_columns(flag=pl.col("twin") + y > 1, code=(pl.col("age") % 3 + y).cast(pl.String))
    card = Scorecard(special={"age": [999]}, **options).fit(X, y)
    edges = card.table_.filter(feature="x", kind="range")["upper"]
    on_edges = X.head(len(edges)).with_columns(x=edges, job=pl.lit("new"), code=None)
    rows = pl.concat([X, on_edges]).with_columns(pl.col("code").cast(pl.Float64))
    actual = evaluate(card.to_pmml(), rows)
    np.testing.assert_allclose(actual["score"], card.points(rows), rtol=1e-12)
    np.testing.assert_allclose(actual["pd"], card.predict_pd(rows), rtol=1e-10)
    points = card.transform(rows, to="points")
    has_reason = points.min(axis=1) < -1
    worst = card.get_feature_names_out()[points.argmin(axis=1)]
    assert actual["reason_1"].filter(has_reason).to_list() == worst[has_reason].tolist()
