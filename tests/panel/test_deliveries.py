import hashlib
import json
import os

import polars as pl
import pytest

from tests.support import change, loan_book


def test_raw_files_are_kept_unchanged_under_their_hash(first_night):
    content = (first_night.root / "in/2020.csv").read_bytes()
    sha256 = hashlib.sha256(content).hexdigest()
    assert first_night.table("inputs").select("file", "sha256", "rows").rows() == [("in/2020.csv", sha256, 1200)]
    assert (first_night.lake / "raw" / sha256[:2] / sha256).read_bytes() == content


def test_a_new_file_is_scored_and_may_gain_a_column(running):
    running.deliver("2021.csv", loan_book(2021, [1]).with_columns(channel=pl.lit("web")))
    running.run("2021-01-31")
    added = running.table("scores", run_id="000002-2021-01-31")
    assert (added.height, set(added["sample"]), set(added["model_version"])) == (200, {"live"}, {1})
    running.run("2021-01-31", "--refit")
    assert "list it under extra_features" in running.table("features", feature="channel")["reason"].item()


@pytest.mark.slow("many runs")
def test_a_restated_row_replaces_the_old_one_and_history_keeps_both(running):
    book, file = loan_book(), running.root / "in/2020.csv"
    running.run("2021-01-02")
    before = file.stat()
    # The same size and the same modification time, as a careless copy leaves them.
    running.deliver("2020.csv", change(book, "age", {1150: 69 if book["age"][1150] < 45 else 20}))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    running.run("2021-01-03")

    old, new = running.table("scores", entity_id=book["id"][1150], model="logistic")["pd"]
    assert old != new == running.table("current_scores", entity_id=book["id"][1150])["pd"].item()
    assert running.table("scores").height == 2402
    versions = running.table("restatements")
    assert versions.select("status", "line").rows() == [("replaced", 1152), ("current", 1152)]
    assert json.loads(versions["row"][0])["age"] == book["age"][1150]
    assert running.table("inputs")["status"].to_list() == ["superseded", "current"]


@pytest.mark.slow("many runs")
def test_a_restated_file_withdraws_rows_only_from_the_periods_that_it_covers(running):
    december = loan_book()[1100:]
    running.deliver("2020.csv", december[2:])
    running.run("2021-01-02")
    assert running.table("restatements", status="withdrawn")["entity_id"].to_list() == december["id"][:2].to_list()
    assert (running.table("current_scores").height, running.table("scores").height) == (1198, 2400)
    assert "withdrew 2" in running.alerts("restatement")["message"].item()

    running.configure(sources={"book": {"path": "in", "keep_absent_rows": True}})
    running.run("2021-01-03")
    assert running.table("current_scores").height == 1200


def test_a_correction_wins_over_a_stray_copy_and_can_be_withdrawn(running):
    book = loan_book()

    def pd():
        return running.table("current_scores", entity_id=book["id"][0])["pd"].item()

    original = pd()
    running.deliver("correction.csv", change(book[:1], "debt", {0: 0.8}))
    running.deliver("z copy of 2020.csv", book)
    running.run("2021-01-02")
    assert pd() > original
    assert running.table("inputs")["status"].to_list() == ["current", "current", "copy"]

    (running.root / "in/correction.csv").unlink()
    running.run("2021-01-03")
    assert pd() > original  # the lake keeps what is taken away

    running.configure(sources={"book": {"path": "in", "ignore": ["correction.csv"]}})
    running.run("2021-01-04")
    assert abs(pd() - original) < 1e-12


@pytest.mark.slow("many runs")
def test_versions_go_in_natural_order_and_lost_zeros_are_noticed(running):
    first = loan_book()[:1]
    running.deliver("fix_v9.csv", change(first, "age", {0: 30}))
    running.deliver(
        "fix_v10.csv",
        pl.concat(
            [change(first, "age", {0: 40}), change(first, "age", {0: 40}).with_columns(pl.col("id").str.slice(1))]
        ),
    )
    running.run("2021-01-02")
    assert running.table("restatements", status="current")["file"].item() == "in/fix_v10.csv"
    assert "differ only in leading zeros" in running.table("alerts", subject="ids")["message"].item()
