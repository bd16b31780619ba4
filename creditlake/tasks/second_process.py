"""A second process on this machine, with which the stages of two small portfolios can run at the same time.

Such stages spend their time in Python, where threads take turns. The process loads the libraries again and holds a
portfolio of its own in memory, so only the demo asks for it.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from creditlake.run.remote_work import RemoteWork

_second: ContextVar[ProcessPoolExecutor | None] = ContextVar("second_process", default=None)
_first_is_busy = threading.Lock()


@contextmanager
def started(prepare: Callable[[], None]) -> Iterator[None]:
    """Start the process, which first calls `prepare`. It ends with the block."""
    # A forked process would inherit the locks of Polars' threads, and could hang on them.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _set_up) as second:
        second.submit(prepare)
        token = _second.set(second)
        try:
            yield
        finally:
            _second.reset(token)


def is_started() -> bool:
    return _second.get() is not None


def call_where_free(function: Callable[..., Any], *arguments: object) -> Any:
    """Call the function in this process or, if another thread is doing so, in the second one."""
    second = _second.get()
    if second is None:
        return function(*arguments)
    if not _first_is_busy.acquire(blocking=False):
        work = second.submit(RemoteWork.do, function, *arguments).result()
        return work.result()
    try:
        return function(*arguments)
    finally:
        _first_is_busy.release()


def _set_up() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which then ends this process.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """The parent holds the lake's lock, so nothing may be written once it has gone."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
