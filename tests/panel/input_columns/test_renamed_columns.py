"""A file that lacks a needed column is refused with the line that maps it, and that line then works."""

import re
import tomllib
from datetime import date

import polars as pl
import pytest

from creditlake.errors import InputError
from tests.panel.nights import Nights
from tests.support import loan_book

SLOW = pytest.mark.slow("many runs")
OLD = loan_book(2020, [11, 12], n=30).with_columns(late=0, balance=pl.col("age") * 10)
NEW = loan_book(2021, [1], n=30).with_columns(late=0, balance=pl.col("age") * 10)
ACCOUNTS = {"kind": "behavioural", "behaviour": {"status": "late", "balance": "balance"}}
RISK = {"exposure": "balance", "defaults": {"lgd": 0.5}}


def advised_columns(error):
    line = re.search(r"put (columns = \{.*\}) under \[portfolios.loans.sources.book\]", str(error))[1]
    return tomllib.loads(line)


@pytest.mark.parametrize(
    ("column", "settings"),
    [
        ("balance", ACCOUNTS | {"features": ["debt"]}),
        pytest.param("income", {}, marks=SLOW),
        pytest.param("late", ACCOUNTS | {"exclude": ["late"]}, marks=SLOW),
        pytest.param("balance", {"exclude": ["balance"], "risk": RISK}, marks=SLOW),
        pytest.param("region", {"features": ["debt"], "segments": ["region"]}, marks=SLOW),
        pytest.param("age", {"features": ["debt"], "default_definition": {"borrower": "age"}}, marks=SLOW),
        pytest.param("id", {}, marks=SLOW),
        pytest.param("month", {}, marks=SLOW),
        pytest.param("bad", {"target": "bad"}, marks=SLOW),
    ],
)
def test_the_advised_line_maps_the_column_in_the_files_that_have_it(tmp_path, monkeypatch, column, settings):
    nights = Nights(tmp_path / "renamed", monkeypatch, **settings)
    nights.night({"old.csv": OLD})
    with pytest.raises(InputError, match=f"in/new.csv has no column '{column}'") as error:
        nights.night({"new.csv": NEW.rename({column: "Net pay"})})
    assert advised_columns(error.value) == {"columns": {column: "Net pay"}}
    nights.configure(sources={"book": {"path": "in", **advised_columns(error.value)}})
    unchanged = Nights(tmp_path / "unchanged", monkeypatch, **settings)
    assert nights.night().equals(unchanged.night({"old.csv": OLD, "new.csv": NEW}))


def test_a_mapping_that_matches_no_file_is_an_error(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch, sources={"book": {"path": "in", "columns": {"income": "salry"}}})
    with pytest.raises(InputError, match=r"no column 'salry' for 'income'.*any other file.*Did you mean 'salary'"):
        nights.night({"1.csv": OLD, "2.csv": NEW.rename({"income": "salary"})})


@SLOW
def test_two_names_in_the_first_load_are_reported_and_become_one_feature(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch)
    nights.night({"1.csv": OLD, "2.csv": NEW.rename({"income": "salary"})})
    nights.configure(sources={"book": {"path": "in", **advised_columns(nights.messages("data_quality"))}})
    assert nights.night()["income"].to_list() == [*OLD["income"], *NEW["income"]]
    assert "income" in nights.state.candidate_features and "salary" not in nights.state.left_out_features


@SLOW
def test_the_older_files_may_be_mapped_to_the_new_name(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch)
    nights.night({"1.csv": OLD})
    nights.configure(sources={"book": {"path": "in", "columns": {"salary": "income"}}})
    assert nights.night({"2.csv": NEW.rename({"income": "salary"})})["salary"].to_list() == [
        *OLD["income"],
        *NEW["income"],
    ]
    assert "salary" in nights.state.candidate_features


@SLOW
def test_a_column_that_came_late_or_that_sql_reads_is_needed_too(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch, features=["debt", "burden"])
    nights.write("sql/features/loans.sql", "select *, debt / income as burden from features -- not age")
    nights.night({"1.csv": OLD.drop("balance")})
    nights.configure(extra_features=["balance"])
    nights.night({"2.csv": NEW.drop("age")})
    later = NEW.with_columns(month=date(2021, 2, 1))
    for column in ("income", "balance"):
        with pytest.raises(InputError, match=f"3.csv has no column '{column}'"):
            nights.night({"3.csv": later.drop(column)})


@SLOW
def test_a_month_of_a_wide_history_can_be_mapped(tmp_path, monkeypatch):
    source = {"path": "in", "format": "wide_history", "months": ["2020-01-31", "2020-02-29"]}
    source["monthly"] = {"late": ["late1", "late2"], "balance": ["bal1", "bal2"]}
    nights = Nights(tmp_path, monkeypatch, **ACCOUNTS, period=None, sources={"book": source})
    wide = OLD.select("id", late1=0, late2=0, bal1="balance", bal2="age")
    nights.night({"1.csv": wide[:30]})
    with pytest.raises(InputError, match=r"2\.csv has no column 'bal2'") as error:
        nights.night({"2.csv": wide[30:].rename({"bal2": "owed"})})
    nights.configure(sources={"book": source | advised_columns(error.value)})
    assert nights.night()["balance"].to_list() == [*OLD["balance"], *OLD["age"]]


@SLOW
def test_score_takes_a_file_with_either_name(running):
    running.configure(sources={"book": {"path": "in", "columns": {"income": "salary"}}})
    renamed = running.deliver("2021.csv", loan_book(2021, [1]).rename({"income": "salary"}))
    running.run("2021-01-31")
    published = running.table("current_scores", period=date(2021, 1, 1))["pd"].to_list()
    for file in (renamed, running.write("applicants.csv", loan_book(2021, [1]).write_csv())):
        assert running.cli("score", file).csv()["pd"].to_list() == pytest.approx(published)
