"""`creditlake check` says what a run would do, and writes nothing."""

import pytest

from tests.starter.books import line_of
from tests.support import Bank, change, loan_book


def files_of(bank):
    return {path: path.stat().st_mtime_ns for path in bank.root.rglob("*")}


@pytest.fixture
def bank(tmp_path):
    bank = Bank(tmp_path / "bank")
    bank.configure(exclude=["age"])
    bank.deliver("2020.csv", change(loan_book(n=60), "debt", {5: "high"}))
    return bank


@pytest.mark.slow("many runs")
def test_it_foretells_the_first_run_and_the_next_without_writing(bank):
    before = files_of(bank)
    first = bank.cli("check", "--as-of", "2021-01-01")
    assert first.code == 0, first.err
    assert files_of(bank) == before
    assert "in/2020.csv: new, 719 rows, 1 more quarantined" in first.out and "line 7, debt = high" in first.out
    assert line_of(first, "region") == "region category feature"
    assert line_of(first, "age") == "age number left out excluded in creditlake.toml"

    bank.run()
    samples = dict(bank.table("scores", model="logistic")["sample"].value_counts().rows())
    assert f"train on {samples['train']} rows and test on {samples['test']}" in first.out
    assert "score nothing" in bank.cli("check", "--as-of", "2021-01-02").out

    bank.deliver("2021.csv", loan_book(2021, months=[1], n=60))
    before = files_of(bank)
    later = bank.cli("check", "--as-of", "2021-02-01")
    assert files_of(bank) == before
    for words in ("in/2021.csv: new, 60 rows", "in/2020.csv: unchanged", "keep version 1", "new or changed"):
        assert words in later.out
    assert "fit logistic, lda (the interval" in bank.cli("check", "--as-of", "2021-06-01").out


@pytest.mark.slow("many runs")
def test_it_foretells_that_a_challenger_will_catch_up_and_needs_no_cluster(bank):
    settings = {"models": ["logistic", "lda"], "challenger_scores": "needed"}
    bank.configure(**settings)
    bank.run()
    bank.configure({"dask": {"scheduler": "unused"}, "memory_limit": "8MB"}, **settings | {"challenger_scores": "all"})
    assert "that a challenger now needs" in bank.cli("check", "--as-of", "2021-01-02").out
    bank.deliver("2021.csv", loan_book(2021, months=[1], n=1100))
    assert "in/2021.csv: new, 1,100 rows" in bank.cli("check", "--as-of", "2021-01-02").out


@pytest.mark.parametrize(
    ("settings", "code", "words"),
    [
        ({"exclude": ["agee"]}, 2, "Did you mean 'age'?"),
        ({"sources": {"book": {"path": "nowhere"}}}, 2, "nowhere"),
        ({"horizon_months": 60}, 1, "No outcome"),
        ({"rules": {"age": {"max": 30}}}, 1, "would be quarantined"),
        ({"risk": {"exposure": "incom"}}, 2, "Did you mean 'income'?"),
        ({"overrides": "missing.csv"}, 2, "missing.csv"),
        ({"validation": {"group": "regio"}}, 2, "Did you mean 'region'?"),
        ({"missing": {"codes": {"incom": [0]}}}, 2, "Did you mean 'income'?"),
        ({"missing": {"codes": {"region": [0]}}}, 2, "holds categories"),
        ({"colour": "red"}, 2, "unknown key"),
    ],
)
def test_it_fails_as_the_run_would(bank, settings, code, words):
    bank.configure(**settings)
    bank.cli("check", "--as-of", "2021-01-01").refused(code, words)
    assert not bank.lake.exists()
