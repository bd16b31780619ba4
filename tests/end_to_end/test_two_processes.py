"""Portfolios that run in two processes, as those of the demo do."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from creditlake.flows.two_processes import two_processes
from creditlake.tasks import second_process
from tests.support import LOANS, assert_same_figures


def process_of_a_second_call():
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(copy_context().run, second_process.call_where_free, os.getpid).result()


def test_two_processes_give_the_tables_and_the_errors_of_one(bank, tmp_path, monkeypatch):
    monkeypatch.setattr("polars.thread_pool_size", lambda: 2)
    bank.configure(others={"broken": LOANS | {"target": "absent"}, "twin": LOANS})
    alone = bank.copy(tmp_path / "alone")
    with two_processes():
        assert second_process.call_where_free(os.getpid) == os.getpid()
        assert second_process.call_where_free(process_of_a_second_call) != os.getpid()
        bank.attempt().refused(2, "broken failed", "absent")
    alone.attempt().refused(2, "broken failed", "absent")
    assert_same_figures(bank, alone)
    stages = [each.table("run_stages").select("portfolio", "stage", "rows") for each in (bank, alone)]
    assert stages[0].equals(stages[1])
