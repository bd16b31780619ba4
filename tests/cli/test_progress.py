"""A run says how far it has come, and publishes what each stage took."""

import io
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from rich.console import Console

from creditlake import progress
from creditlake.cli import progress_display
from creditlake.cli.progress_display import describe, show_progress


def test_the_time_left_follows_the_pace_so_far(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 20.0)
    meter = progress.Meter("loans: score", rows=250, expected_rows=1000, started=0)
    assert describe(meter) == "loans: score, 250 of 1,000 rows, about 60 s left"
    assert describe(progress.Meter("publish", rows=8, expected_rows=1000, started=0)) == "publish, 8 of 1,000 rows"
    assert describe(progress.Meter("loans: fit")) == "loans: fit"


def test_the_time_left_counts_down_between_the_steps_of_a_refit(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("creditlake.progress.time", SimpleNamespace(monotonic=lambda: clock[0]))
    with progress.measured("loans: fit") as meter:
        meter.started = 0
        shares = progress.Shares(999)
        clock[0] = 10
        shares.reach(1 / 3)
        left = []
        for now in (10, 25, 31):
            clock[0] = now
            left.append(meter.seconds_left)
        shares.reach(1)
    assert left == [20, 5, None] and meter.rows == meter.expected_rows == 999


@pytest.mark.parametrize(("pause", "lines"), [(30, 1), (0, 6)])
def test_a_pipe_gets_a_line_only_now_and_then(capsys, monkeypatch, pause, lines):
    monkeypatch.setattr(progress_display, "SECONDS_BETWEEN_LINES", pause)
    with show_progress("Starting"), progress.measured("loans: score"):
        progress.expect(4)
        for _ in range(4):
            progress.advance(1)
    printed = capsys.readouterr().err
    assert len(printed.splitlines()) == lines and "\x1b" not in printed


def test_a_terminal_gets_a_bar(monkeypatch):
    screen = Console(file=io.StringIO(), force_terminal=True, width=100, _environ={})
    monkeypatch.setattr(progress_display, "console", lambda stderr: screen)
    with show_progress("Starting"), progress.measured("[bold]loans: score"):
        progress.expect(4)
        progress.advance(1)
    assert "━" in screen.file.getvalue() and "[bold]loans: score, 1 of 4 rows, about" in screen.file.getvalue()


def test_a_terminal_gets_a_line_for_each_stage_that_is_running(monkeypatch):
    screen = Console(file=io.StringIO(), force_terminal=True, width=100, _environ={})
    monkeypatch.setattr(progress_display, "console", lambda stderr: screen)
    with ExitStack() as running, show_progress("Starting"):
        running.enter_context(progress.measured("loans: fit"))
        with progress.measured("cards: score"):
            pass
        running.enter_context(progress.measured("cards: risk"))
    last_picture = screen.file.getvalue().rpartition("loans: fit")[2]
    assert "loans: fit" in screen.file.getvalue() and "cards: risk" in last_picture and "score" not in last_picture


def test_the_peak_memory_is_the_stages_own():
    with progress.measured("large") as large:
        block = np.ones(25_000_000)
    del block
    with progress.measured("small") as small:
        pass
    assert large.peak_memory_bytes - small.peak_memory_bytes > 150e6


def test_each_stage_is_published_with_its_rows(running):
    running.run("2021-01-02")
    first, second = running.table("run_stages").partition_by("run_id", maintain_order=True)
    assert first["stage"].to_list() == ["ingest", "validate", "prepare", "fit", "score", "risk", "monitor", "publish"]
    panel_rows = running.table("runs")["rows"][0]
    assert first.filter(pl.col("stage").is_in(["prepare", "score"]))["rows"].to_list() == [panel_rows] * 2
    assert (first["peak_memory_mb"] > 50).all() and first["seconds"].sum() > 0
    assert second["rows"].to_list() == [0] * 7
