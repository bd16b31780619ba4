"""What only a large book sets off, brought about here by small limits."""

from datetime import date

import polars as pl
import pytest

from creditlake.expectations import gate, polars_checks
from creditlake.expectations.suites import Check
from tests.support import assert_same_figures, change, loan_book


@pytest.fixture
def small_limits(monkeypatch):
    def apply():
        monkeypatch.setattr("creditlake.sources.readers.chunks.BLOCK_BYTES", 12_000)
        monkeypatch.setattr("creditlake.config.memory._MAX_CHUNK_ROWS", 500)
        monkeypatch.setattr("creditlake.training.fit_tables.PARTITION_ROWS", 100)

    return apply


@pytest.mark.slow("many runs")
def test_blocks_batches_and_partitions_change_no_figure(bank, tmp_path, small_limits):
    book = change(change(loan_book(), "debt", {2: "?!", 700: "n/k", 1199: "x"}), "age", {800: 400})
    book = change(book, "id", {900: book["id"][5]}).with_columns(
        note=pl.when(pl.int_range(1200) % 7 == 0).then(pl.lit('a "b"'))
    )
    book = change(book, "month", {900: "2020-01-01"})
    bank.configure(exclude=["note"], rules={"age": {"max": 100}}, gate={"duplicate_keys": "quarantine"})
    bank.write("in/2020.csv", "Loan book\n\n" + book.write_csv(line_terminator="\r\n") + "Source: the bank\n")
    whole = bank.copy(tmp_path / "whole")
    whole.run()
    small_limits()
    bank.run()
    assert (
        len(list(bank.lake.glob("clean/loans/book/rows/*"))) == 3
        and len(list(bank.lake.glob("runs/0*/loans/scores.*"))) == 3
    )
    assert sorted(bank.table("quarantine")["line"]) == [6, 9, 704, 804, 904, 1203]
    assert_same_figures(bank, whole, skip=("runs", "data_quality", "alerts", "inputs"))
    ours, theirs = (
        b.table("data_quality").group_by("expectation").agg(pl.sum("unexpected_count")) for b in (bank, whole)
    )
    assert sorted(ours.rows()) == sorted(theirs.rows())


def test_a_key_that_repeats_across_batches_stops_the_portfolio(bank, small_limits):
    small_limits()
    bank.deliver("2020.csv", pl.concat([loan_book(), loan_book()[:1]]))
    bank.attempt().refused(1, "duplicate keys", "line 2 and in another batch")


@pytest.mark.slow("many runs")
def test_a_sample_stands_for_the_training_rows_and_no_other_row_counts_as_live(bank, first_night):
    bank.configure(validation={"max_train_rows": 400})
    bank.run()
    assert (
        bank.table("models")["train_rows"][0] == 400 and "a random 400 of 600" in bank.table("models")["validation"][0]
    )
    assert bank.table("scores")["sample"].equals(first_night.table("scores")["sample"])
    assert bank.table("test_scores")["period"].min() == date(2020, 9, 1)


def test_the_checks_without_great_expectations_find_the_same_rows():
    rows = pl.DataFrame({"x": [-1.0, 0, 0.5, 1, 2, None], "c": ["a", "b", None, "a", "z", "A"]})
    unreadable = {"x": pl.Series([None] * 5 + ["oops"])}
    terms = [
        ("be_between", {"column": "x", "min_value": 0, "max_value": 1}),
        ("be_between", {"column": "x", "min_value": 0, "max_value": None, "strict_min": True}),
        ("be_between", {"column": "x", "max_value": 1, "strict_max": True}),
        ("be_in_set", {"column": "c", "value_set": ["a", "b"]}),
        ("be_null", {"column": "c"}),
        ("not_be_null", {"column": "x"}),
        ("be_of_type", {"column": "x", "type_": "float"}),
        ("be_unique", {"column": "c"}),
    ]
    checks = [Check("derived", f"expect_column_values_to_{name}", kwargs, "warn", "") for name, kwargs in terms]
    ours, theirs = (
        [(f.success, f.rows) for f in engine.run_checks(rows, unreadable, checks)] for engine in (polars_checks, gate)
    )
    assert ours == theirs
