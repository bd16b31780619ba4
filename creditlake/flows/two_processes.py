"""Run small portfolios two at a time, in this process and a second one."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

import polars as pl
from threadpoolctl import threadpool_limits

from creditlake.flows.libraries import collect_garbage_rarely, importing, load_libraries
from creditlake.tasks import second_process


@contextmanager
def two_processes() -> Iterator[None]:
    """Both processes load their libraries at once, so that a Prefect server can start meanwhile."""
    if pl.thread_pool_size() < 2:
        yield
        return
    with second_process.started(_prepare_second):
        load_libraries()
        yield


def _prepare_second() -> None:
    collect_garbage_rarely()
    with importing():
        import_module("creditlake.flows.pipeline")
    load_libraries()
    threadpool_limits(1, user_api="blas")  # The first process has the other processor.
