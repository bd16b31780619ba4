"""Apply a function to several items: in this process, or on the Dask cluster that runs the stage."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from creditlake.config.operations import Dask

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], dask: Dask | None, *, local_threads: int = 1
) -> Iterator[Result]:
    """Yield the results in the order of the items. Without a cluster, `local_threads` items run at a time."""
    if len(items) < 2 or (dask is None and local_threads == 1):
        yield from map(function, items)
    elif dask is None:
        with ThreadPoolExecutor(local_threads) as pool:
            yield from pool.map(function, items)
    else:
        from distributed import worker_client

        # This frees the worker's thread while it waits, so that a small cluster cannot deadlock.
        with worker_client() as client:
            results = client.gather(client.map(function, items, pure=False))
        yield from results
