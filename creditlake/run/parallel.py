"""Apply a function to several items: in this process, or on the Dask cluster that the run is connected to."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TypeVar

from creditlake.config.operations import Dask
from creditlake.run.cluster import connected_cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

_is_inside_item: ContextVar[bool] = ContextVar("is_inside_item", default=False)


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], dask: Dask | None, *, local_threads: int = 1
) -> Iterator[Result]:
    """Yield the results in the order of the items. Without a cluster, `local_threads` items run at a time.

    Only a few items are started ahead of the result that is due, so that the results need not fit in memory together.
    If an item fails, its error is raised once the other items that had started have ended.

    A cluster works on copies, and repeats an item whose worker was lost. So the function must change nothing but
    files, and must write the same files each time. A map inside a mapped item runs its own items in turn.
    """
    cluster = connected_cluster() if dask else None
    if len(items) < 2 or _is_inside_item.get() or (cluster is None and local_threads == 1):
        yield from map(function, items)
    elif cluster is None:
        yield from _map_in_threads(function, items, local_threads)
    else:
        yield from cluster.map(partial(_as_item, function), items)


def _map_in_threads(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> Iterator[Result]:
    pool = ThreadPoolExecutor(threads)
    started: deque[Future[Result]] = deque()
    try:
        for item in items:
            # The copy of the context lets the item report its progress to the stage.
            started.append(pool.submit(copy_context().run, _as_item, function, item))
            if len(started) > threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _as_item(function: Callable[[Item], Result], item: Item) -> Result:
    token = _is_inside_item.set(True)
    try:
        return function(item)
    finally:
        _is_inside_item.reset(token)
