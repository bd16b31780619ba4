"""Items that are mapped in this process's threads."""

import threading

import pytest

from creditlake import progress
from creditlake.config.operations import Dask
from creditlake.errors import LakeError
from creditlake.run.parallel import parallel_map


def test_results_come_in_order_although_a_later_item_ends_first():
    second_has_ended = threading.Event()

    def square(number):
        if number == 0:
            assert second_has_ended.wait(60)
        second_has_ended.set()
        return number**2

    assert list(parallel_map(square, range(20), None, local_threads=2)) == [number**2 for number in range(20)]


def test_only_a_few_items_are_started_ahead_of_the_reader():
    started = []
    results = parallel_map(started.append, range(100), None, local_threads=3)
    for read, _ in zip(range(1, 11), results, strict=False):
        assert len(started) <= read + 3
    results.close()
    assert len(started) <= 13


def test_an_error_is_raised_as_it_is_once_the_other_items_have_ended():
    error = LakeError("damaged", file="a.parquet")
    both_have_started = threading.Barrier(2, timeout=60)
    ended = []

    def work(number):
        both_have_started.wait()
        if number == 0:
            raise error
        threading.Event().wait(0.05)
        ended.append(number)

    with pytest.raises(LakeError) as raised:
        list(parallel_map(work, range(2), None, local_threads=2))
    assert raised.value is error and ended == [1]


def test_items_report_their_progress_to_the_stage():
    with progress.measured("score") as meter:
        list(parallel_map(progress.advance, range(101), None, local_threads=4))
    assert meter.rows == 5050


def test_a_map_inside_an_item_starts_no_further_threads():
    def inner_threads(_):
        threads = parallel_map(lambda _: threading.get_ident(), range(5), None, local_threads=2)
        return set(threads) - {threading.get_ident()}

    assert list(parallel_map(inner_threads, range(3), None, local_threads=2)) == [set()] * 3


def test_a_cluster_that_is_configured_but_not_connected_is_left_alone():
    assert list(parallel_map(abs, [-1, -2], Dask(scheduler="unused"))) == [1, 2]
