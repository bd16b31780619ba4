"""A change of the outcome's definition refits at once, and no target ever becomes a feature by itself."""

from datetime import date

import polars as pl
import pytest

from tests.panel.nights import Nights
from tests.support import loan_book

SLOW = pytest.mark.slow("many runs")


def with_bad90(book):
    return book.with_columns(bad90=pl.col("bad") * (pl.col("age") % 3 > 0))


def in_use(bank):
    version = bank.table("models", status="champion")["model_version"].item()
    return version, set(bank.table("coefficients", model_version=version)["term"])


def test_no_target_is_a_candidate_unless_it_is_listed(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch, target="bad")
    nights.night({"2020.csv": with_bad90(loan_book(n=10))})
    inputs = ["debt", "income", "age", "region"]
    assert nights.state.candidate_features == [*inputs, "bad90"]
    for target, former in [("bad90", "bad"), ("bad", "bad90")]:
        nights.configure(target=target)
        assert target not in nights.night().columns
        assert nights.state.candidate_features == inputs
        assert "was the target" in nights.state.left_out_features[former]
    nights.configure(extra_features=["bad90"])
    nights.night()
    assert nights.state.candidate_features == [*inputs, "bad90"]


@SLOW
def test_older_files_may_lack_the_new_target_and_nothing_is_lost(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch, target="bad")
    older, replaced, newer = (loan_book(year, n=10) for year in (2018, 2019, 2020))
    nights.night({"2018.csv": older, "latest.csv": replaced})
    before = nights.night({"latest.csv": with_bad90(newer)})
    nights.configure(target="bad90")
    assert nights.night()["_default"].to_list() == [None] * 240 + with_bad90(newer)["bad90"].to_list()
    assert "'bad90' is not in in/2018.csv, an earlier in/latest.csv" in nights.messages("configuration")
    nights.night({"2021.csv": with_bad90(loan_book(2021, n=10)).drop("bad")})
    nights.configure(target="bad")
    assert nights.night()["_default"].to_list() == before["_default"].to_list() + [None] * 120


@SLOW
def test_a_file_that_was_set_aside_returns_with_its_id(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch)
    nights.night({"latest.csv": loan_book(2019, n=10)})
    nights.night({"latest.csv": loan_book(2020, n=10).with_columns(account="A" + pl.col("id"))})
    nights.configure(id="account")
    assert nights.night().height == 120 and "set aside" in nights.messages("restatement")
    nights.configure()
    assert nights.night().height == 240


@SLOW
def test_a_new_target_is_refitted_without_approval_and_starts_its_own_back_tests(running):
    manual = {"decisions": {"approval": "manual"}}
    running.deliver("2020.csv", with_bad90(loan_book()))
    running.deliver("2021.csv", with_bad90(loan_book(2021, [1], n=150)))
    running.configure(**manual, refit_every_days=999)
    running.run("2021-01-31")
    running.run("2021-06-01")
    live = running.table("backtests", sample="live")
    assert set(live["model_version"]) == {1}

    running.configure(**manual, target="bad90")
    running.run("2021-06-02")
    version, terms = in_use(running)
    assert version == 2 and "debt" in terms and not [term for term in terms if "bad" in term]
    assert running.table("model_audit")["reason"][-1] == "The definition of the outcome changed (target)."
    assert set(running.table("backtests")["model_version"]) == {2}
    assert "back-tests no longer use them" in running.table("alerts", subject="outcome")["message"].item()
    assert (
        running.table("outcomes", period=date(2021, 1, 1))["defaulted"].sum()
        == with_bad90(loan_book(2021, [1], n=150))["bad90"].sum()
    )
    running.cli("models", "rollback", "--by", "ann", "--reason", "test").refused(2, "another target")
    assert running.cli("score", running.root / "in/2021.csv").csv()["pd"].count() == 150

    running.configure(**manual)
    running.run("2021-06-03")
    version, terms = in_use(running)
    assert version == 3 and not [term for term in terms if "bad" in term]
    assert running.table("backtests", sample="live")["observed"].to_list() == live["observed"].to_list()


@SLOW
@pytest.mark.parametrize(
    ("settings", "version"),
    [
        ({"default_value": "0"}, 2),
        ({"good_value": "0"}, 2),
        ({"id": None, "exclude": ["id"]}, 2),
        ({"default_value": "1.0"}, 1),
    ],
)
def test_the_other_settings_that_define_the_outcome_refit_too(running, settings, version):
    running.configure(**settings)
    running.run("2021-01-02")
    assert in_use(running)[0] == version


@SLOW
def test_a_replaced_version_without_the_new_target_raises_no_alert(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch, target="bad")
    book = loan_book(n=10)
    nights.night({"book.csv": book})
    nights.night({"book.csv": with_bad90(book)})
    nights.configure(target="bad90")
    assert nights.night()["_default"].null_count() == 0
    assert "is not in" not in nights.messages("configuration")


@SLOW
def test_a_target_that_a_mapping_displaces_is_not_a_feature(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch, target="bad")
    nights.configure(sources={"book": {"path": "in", "columns": {"bad": "bad90"}}})
    nights.night({"book.csv": with_bad90(loan_book(n=10))})
    assert nights.state.candidate_features == ["debt", "income", "age", "region"]
