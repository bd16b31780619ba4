"""Run a function over items: here, or on the Dask cluster that this stage is running on."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from creditlake.tasks.job import Job

Item = TypeVar("Item")
Result = TypeVar("Result")


def spread(job: Job, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    if job.workspace.settings.dask is None or len(items) < 2:
        return [function(item) for item in items]
    from distributed import worker_client

    with worker_client() as client:  # it frees this thread meanwhile, so that a small cluster cannot lock up
        return list(client.gather(client.map(function, items, pure=False)))
