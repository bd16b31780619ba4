"""Frames and records get the results of a run and of `creditlake score`, whatever the other rows hold."""

import json
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from creditlake import open_workspace
from creditlake.errors import InputError, ScoringWarning
from tests.api.comparisons import assert_each_record_agrees, assert_published
from tests.support import Bank, change, loan_book

pytestmark = pytest.mark.filterwarnings("ignore::creditlake.errors.ScoringWarning")
RECORD = {"id": "new", "debt": 1.234, "income": 25000, "age": 40, "region": "south"}


@pytest.fixture(scope="module")
def model(first_night):
    return open_workspace(first_night.root).champion()


@pytest.mark.parametrize("name", ["logistic", "lda"])
def test_frames_and_records_get_the_published_scores(first_night, name):
    model = open_workspace(first_night.root).model(name)
    book = loan_book()
    scores = model.score(book)
    assert_published(first_night, model, scores)
    assert_each_record_agrees(model, book, scores, [0, *book["income"].is_null().arg_true()[:2], book["bad"].arg_max()])


def test_a_frame_and_a_path_get_the_output_of_the_command(first_night, model, tmp_path):
    rows = change(change(loan_book(n=2), "debt", {1: "lots", 2: "n/a", 3: "inf"}), "region", {4: "west", 5: " NORTH"})
    rows = change(rows, "month", {6: "soon", 7: None})
    rows.write_csv(file := tmp_path / "rows.csv")
    outcome = first_night.cli("score", file, "--out", tmp_path / "scores.parquet")
    for data in (rows, rows.lazy(), file):
        with pytest.warns(ScoringWarning) as caught:
            assert_frame_equal(model.score(data), pl.read_parquet(tmp_path / "scores.parquet"), check_exact=True)
        assert [str(warning.message) for warning in caught] == outcome.err.splitlines()[1:]
        assert {warning.filename for warning in caught} == {__file__}


def test_a_pandas_frame_keeps_its_index_and_may_have_its_ids_there(model):
    book = loan_book(n=3).sample(fraction=1, shuffle=True, seed=0)
    expected = model.score(book)
    assert (expected["pd"] == 1).any()
    plain = book.to_pandas().set_axis([7] * book.height)
    typed = plain.astype({"income": "Int64", "debt": "float32", "region": "category", "age": object})
    for frame in (plain, plain.set_index(["id", "month"]), typed, plain.convert_dtypes(dtype_backend="pyarrow")):
        scores = model.score(frame)
        assert scores.index.equals(frame.index)
        assert scores["pd"].to_list() == expected["pd"].to_list()
    assert model.score(plain.iloc[0])["pd"] == expected["pd"][0]


def test_a_default_is_recognised_when_its_id_has_lost_its_zeros(first_night, model):
    defaulted = first_night.table("current_scores", pd=1)["entity_id"][0]
    assert defaulted.startswith("0")
    for spelling in (defaulted, int(defaulted), float(defaulted)):
        result = model.score(RECORD | {"id": spelling})
        assert (result["entity_id"], result["pd"], result["decision"]) == (defaulted, 1, "refuse")
    assert model.score(RECORD | {"id": defaulted[1:]})["pd"] < 1  # As text, it is another id.
    blank, given = model.score([RECORD | {"id": None}, RECORD])
    assert "id is blank" in blank["warning"] and given["warning"] is None


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("income", [None, np.nan, pd.NA, pd.NaT, np.float32("nan"), Decimal("nan"), "", " n/a ", "NA"]),
        ("income", [25000, 25000.0, np.int16(25000), Decimal(25000), "25000", "25 000", "25.000,00 €", "$25,000.00"]),
        ("debt", [0.1, np.float32(0.1), "0.1", "0,1", "10%"]),
        ("debt", [1, True, np.True_]),
        ("region", ["south", np.str_("south"), " South"]),
        ("region", [None, np.nan, pd.NA, "", "NULL"]),
        ("month", [date(2021, 1, 2), datetime(2021, 1, 2, 9), pd.Timestamp("2021-01-02"), np.datetime64("2021-01-02")]),
    ],
)
def test_every_form_of_a_value_gives_one_result(model, column, values):
    records = [RECORD | {column: value} for value in values]
    results = [*map(model.score, records), *model.score(records)]
    assert results[0]["pd"] is not None
    assert [result | {"row": 1} for result in results] == [results[0]] * len(results)


def test_no_result_depends_on_the_other_rows(model):
    choices = {
        "id": ["A", "A", "B", None, 7],
        "month": ["2021-01-31", "13/01/2021", "01/13/2021", "03/04/2021", 2021, date(2021, 1, 1)],
        "debt": [0.5, 1.234, "1.234", "0,5", "0.5", "1,234", None, 0.25, 0.75],
        "income": [30000, "30.000,50", "30,000.50", "€ 900", "$ 900", "900 CR", "-", None, float("inf"), 10**400],
        "age": [30, 30.5, "30", True, 400],
        "region": ["north", "NORTH", "west", "West", "NA", "IT", 1, None],
    }
    rng = np.random.default_rng(0)
    records = [{name: values[rng.integers(len(values))] for name, values in choices.items()} for _ in range(24)]
    together = model.score(records)
    assert 5 < sum(result["pd"] is None for result in together) < 19
    assert [model.score(record) for record in records] == [result | {"row": 1} for result in together]


def test_text_that_can_be_read_in_two_ways_needs_a_setting(running):
    model = open_workspace(running.root).champion()
    expected = model.score(RECORD)["pd"]
    for change_, word in (({"income": "25.000"}, "decimal="), ({"month": "03/04/2021"}, "date_order")):
        result = model.score(RECORD | change_)
        assert result["pd"] is None and word in result["reason"]
    assert (
        model.score(RECORD | {"income": "25.000", "month": "03/04/2021"}, decimal=",", date_order="dmy")["pd"]
        == expected
    )

    running.configure(sources={"book": {"path": "in", "decimal": ",", "columns": {"age": "eta"}}})
    model = open_workspace(running.root).champion()
    italian = {"ID": "new", "debt": "1,234", "income": "25.000", "Eta": 40, "region": "south"}
    assert model.score(RECORD)["pd"] == model.score(italian)["pd"] == expected  # The number 1.234 stays what it is.


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            {"debt": 1, "incme": 2, "age": 3, "region": "east"},
            "needs: income.*'incme' is not used. Did you mean 'income'",
        ),
        ([RECORD, {"id": "x", "debt": 1, "age": 3, "region": "east"}], "Record 2 .* income"),
        (RECORD | {"Debt": 0.1}, "both 'debt' and 'Debt'"),
        (RECORD | {"debt": [0.1, 0.2]}, "several values under 'debt'"),
        ({}, "is empty"),
        (loan_book().clear(), "has no rows"),
    ],
)
def test_rows_that_cannot_be_scored_are_refused(model, data, message):
    with pytest.raises(InputError, match=message):
        model.score(data)


def test_a_record_carries_its_cautions(model):
    record = {"idd": "x", "note": {"any": "thing"}} | {name: RECORD[name] for name in model.columns}
    with pytest.warns(ScoringWarning) as caught:
        cautions = model.score(record)["cautions"]
    assert cautions == [str(warning.message) for warning in caught]
    assert "Did you mean 'id'" in cautions[0] and "no borrower in default is recognised" in cautions[1]
    with pytest.raises(TypeError, match="ndarray"):
        model.score(np.ones((2, 4)))


def test_rules_and_suites_apply(running):
    running.configure(rules={"region": {"categories": ["North", "South"]}})
    greater = {"column_A": "income", "column_B": "age"}
    suite = [{"type": "expect_column_pair_values_a_to_be_greater_than_b", "kwargs": greater, "severity": "warning"}]
    running.write("expectations/loans.json", json.dumps({"expectations": suite}))
    model = open_workspace(running.root).champion()
    fine, east, poor = model.score([RECORD, RECORD | {"region": "east"}, RECORD | {"income": 39}])
    assert (fine["reason"], fine["warning"]) == (None, None)
    assert east["pd"] is None and "one of North, South" in east["reason"]
    assert poor["pd"] is not None and poor["warning"].startswith("income, age")

    suite[0]["kwargs"]["ignore_row_if"] = "either_value_is_missing"
    running.write("expectations/loans.json", json.dumps({"expectations": suite}))
    with pytest.warns(ScoringWarning, match="will load Great Expectations"):
        open_workspace(running.root).champion()


@pytest.mark.slow("many runs")
def test_typed_values_match_the_categories_of_the_files(tmp_path):
    book = loan_book(n=250)
    draw = np.random.default_rng(0).choice
    spellings = {
        "branch": {"007": 7, "012": 12},
        "plan": {"1": 1, "2": 2.0},
        "owner": {"Y": True, "N": False},
        "insured": {"t": True, "f": False},
        "rate": {"1.50": 1.5, "2.25": 2.25},
        "launch": {"31/01/2019": date(2019, 1, 31), "15/06/2019": date(2019, 6, 15)},
        "zip": {f"{number:05d}": number for number in [1234] * 9 + list(range(300))},
    }
    book = book.with_columns(pl.Series(name, draw(list(texts), book.height)) for name, texts in spellings.items())
    book = change(book, "zip", dict.fromkeys(range(0, book.height, 3), "01234"))
    bank = Bank(tmp_path)
    bank.configure(
        models=["logistic", "scorecard", "boosting"], categorical=list(spellings), tuning={"max_candidates": 1}
    )
    bank.deliver("book.csv", book)
    bank.run()
    typed = book.with_columns(
        pl.Series(name, [values[text] for text in book[name]], strict=False) for name, values in spellings.items()
    )
    for name in ("logistic", "scorecard", "boosting"):
        model = open_workspace(tmp_path).model(name)
        assert set(spellings) <= set(model.columns)
        scores = model.score(typed)
        assert_published(bank, model, scores)
        assert_each_record_agrees(model, typed, scores, list(range(5)))
