"""`score` reads a file with the settings with which a run would read it."""

import polars as pl
import pytest

from creditlake.config.dialect import Dialect
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.column_types import convert
from tests.support import loan_book

HEADER = "id;debt;income;age;region\n"


def pds(bank, path, *options):
    outcome = bank.cli("score", path, *options)
    assert outcome.code == 0, outcome.err
    return outcome.csv()["pd"].to_list()


@pytest.fixture
def expected(running):
    """The PD of the applicant that the tests spell in various ways."""
    return pds(running, running.write("plain.csv", "id,debt,income,age,region\nA,1,12500,40,north\n"))


def test_an_ambiguous_number_in_a_single_row_needs_a_setting(running, expected):
    file = running.write("one.csv", HEADER + "A;1;12.500;40;north\n")
    running.cli("score", file).refused(2, "12.500", "--decimal")
    assert pds(running, file, "--decimal", ",") == expected
    running.configure(sources={"book": {"path": "in", "decimal": ","}})
    outcome = running.cli("score", file)
    assert outcome.csv()["pd"].to_list() == expected
    assert "source 'book': decimal = \",\"" in outcome.err


def test_columns_are_mapped_file_by_file(running, expected):
    running.configure(sources={"book": {"path": "in", "columns": {"income": "salary"}}})
    running.write("new/a.csv", HEADER + "A;1;12500;40;north\n")
    running.write("new/b.csv", "id,debt,Salary,age,region\nB,1,12500,40,north\n")
    running.write("new/c.csv", "id,debt,salary,income,age,region\nC,1,12500,7,40,north\n")
    assert pds(running, running.root / "new") == expected * 3
    running.write("new/d.csv", "id,debt,age,region\nD,1,40,north\n")
    running.cli("score", running.root / "new").refused(2, "d.csv lacks", "income")


@pytest.mark.slow("many runs")
def test_a_file_is_read_as_the_source_that_holds_it_or_that_it_resembles(running, expected):
    branch = {"path": "branch", "decimal": ",", "columns": {"income": "reddito"}, "ignore": ["a*"]}
    running.configure(sources={"book": {"path": "in", "decimal": "."}, "branch": branch})
    running.write("branch/a_note.txt", "not a table")
    running.write("branch/b.csv", HEADER + "A;1;12.500;40;north\n")
    assert pds(running, running.root / "branch") == expected

    running.write(
        "branch/b.csv",
        loan_book(2019, months=[1]).rename({"income": "reddito"}).write_csv(separator=";", decimal_comma=True),
    )
    running.run("2021-01-02")
    assert pds(running, running.write("x.csv", "id;debt;reddito;age;region\nA;1;12.500;40;north\n")) == expected


def test_every_row_is_answered_in_order_and_skipped_lines_are_noted(running):
    rows = [
        "Z;0,5;9000;40;north",
        "n/a;0,5;9000;40;north",
        "Z;0,1;lots;40;south",
        "B;0,5;9000;40;north;7",
        "A;0,2;9500;50;east",
    ]
    outcome = running.cli("score", running.write("t.csv", "Applicants of May\n\n" + HEADER + "\n".join(rows)))
    scores = outcome.csv()
    assert scores["entity_id"].to_list() == ["Z", None, "Z", "B", "A"]
    assert (
        scores["pd"].is_null().to_list()
        == scores["reason"].is_not_null().to_list()
        == [False, False, True, True, False]
    )
    assert "Note:" in outcome.err and "skipped" in outcome.err


@pytest.mark.parametrize(("known", "expected_na"), [(["DE", "IT"], "NA"), (["OK", "late"], None)])
def test_the_meaning_of_na_does_not_depend_on_the_other_applicants(known, expected_na):
    for cells in (["NA"], ["NA", known[0]]):
        typed = convert(Cells("f", pl.DataFrame({"x": cells}), "point"), {"x": "text"}, Dialect(), {"x": known})
        assert typed.frame["x"][0] == expected_na
