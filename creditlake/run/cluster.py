"""Send items of work to a Dask cluster whose workers see the same lake.

The stages themselves run in the process that holds the lake's lock. A worker therefore holds no state of the run, and
Dask can give the items of a lost worker to another.
"""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self
from uuid import uuid4

from creditlake.config.operations import Dask
from creditlake.errors import ConfigError, CreditlakeError
from creditlake.run.remote_work import RemoteWork

if TYPE_CHECKING:
    from distributed import Client, Future

_WORKER_WAIT_SECONDS = 60
_WATCH_PAUSE_SECONDS = 2
_FETCH_SECONDS = 300
_ITEMS_PER_THREAD = 2  # One runs and one waits, so that no worker is idle while a result travels.
_LARGE_FUNCTION_BYTES = 1 << 20


class ClusterLostError(CreditlakeError):
    """The scheduler, or every worker, has gone."""


class _Pickled:
    """A value that Dask passes on as it is. Dask would otherwise rebuild containers, and show values in its logs."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @classmethod
    def of(cls, value: object) -> Self:
        import cloudpickle  # type: ignore[import-untyped]

        return cls(cloudpickle.dumps(value))

    @cached_property
    def value(self) -> Any:
        return pickle.loads(self.data)

    def __reduce__(self) -> tuple[type[Self], tuple[bytes]]:
        return type(self), (self.data,)


def _run_item(function: _Pickled, item: _Pickled) -> _Pickled:
    """This runs on a worker."""
    from threadpoolctl import threadpool_limits

    work = partial(function.value, item.value)
    # The last digits of a matrix product may depend on the number of threads, which differs between machines.
    threadpool_limits(1, user_api="blas")
    return _Pickled.of(RemoteWork.do(work))


class Cluster:
    def __init__(self, client: "Client", address: str) -> None:
        self._client: Any = client  # Dask declares few of its types.
        self._address = address

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Yield the results in the order of the items."""
        most_started = _ITEMS_PER_THREAD * max(self._threads(), 1)
        shared = self._share(_Pickled.of(function))
        started: deque[Future[_Pickled]] = deque()
        try:
            for item in items:
                started.append(self._submit(_run_item, shared, _Pickled.of(item)))
                if len(started) > most_started:
                    yield self._result(started.popleft())
            while started:
                yield self._result(started.popleft())
        except ClusterLostError:
            raise
        except (Exception, GeneratorExit):
            # Dask cannot stop an item that runs, and no item may write after the caller has discarded its files.
            with suppress(ClusterLostError):
                for future in started:
                    self._wait_for(future)
            raise
        finally:
            started.clear()  # Dask drops the tasks to which nothing refers.

    def _share(self, function: _Pickled) -> "_Pickled | Future[_Pickled]":
        """A small function travels with each item. A large one is sent once, and the workers copy it from each other.

        It is sent as a task and not scattered, because Dask can repeat a task whose result was lost with a worker.
        """
        return function if len(function.data) < _LARGE_FUNCTION_BYTES else self._submit(_Pickled, function.data)

    def _submit(self, function: Callable[..., _Pickled], *arguments: object) -> "Future[_Pickled]":
        with self._reached():
            return self._client.submit(function, *arguments, key=f"creditlake-{uuid4().hex}")

    def _result(self, future: "Future[_Pickled]") -> Any:
        from distributed import KilledWorker

        try:
            return self._fetch(future).value.result()
        except KilledWorker:
            raise CreditlakeError(
                "Several Dask workers died on the same part of the work. "
                "Give them more memory, or lower dask.partition_rows and memory_limit."
            ) from None

    def _fetch(self, future: "Future[_Pickled]") -> _Pickled:
        while True:
            if error := self._wait_for(future):
                raise error
            # A result may be lost with its worker before it is fetched, and the item then has to run again.
            with self._reached(), suppress(TimeoutError):
                return future.result(timeout=_FETCH_SECONDS)

    def _wait_for(self, future: "Future[_Pickled]") -> BaseException | None:
        """Wait until the item has ended, and return its error. Dask alone would wait for ever without a worker."""
        last_seen = time.monotonic()
        while True:
            with self._reached(), suppress(TimeoutError):
                return future.exception(timeout=_WATCH_PAUSE_SECONDS)
            if self._threads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WORKER_WAIT_SECONDS:
                raise ClusterLostError(
                    f"The Dask scheduler at {self._address} has no workers left. Start some, and run again."
                )

    def _threads(self) -> int:
        with self._reached():
            return sum(self._client.nthreads().values())

    @contextmanager
    def _reached(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask raises many unrelated classes once its connection has closed.
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ClusterLostError(
                f"The Dask scheduler at {self._address} stopped answering. Start it, and run again."
            ) from None


_connected: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


def connected_cluster() -> Cluster | None:
    """The cluster of the current run. A worker has none, and neither does `creditlake check`."""
    return _connected.get()


@contextmanager
def connect(settings: Dask | None) -> Iterator[None]:
    """Let `parallel_map` use the configured cluster within this block."""
    if settings is None:
        yield
        return
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise ConfigError('[dask] needs Dask. Install creditlake with its extra: pip install ".[dask]".') from None
    with ExitStack() as stack:
        # Dask would advise scattering a large function, which `Cluster._share` avoids on purpose.
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
        try:
            client = stack.enter_context(closing(Client(settings.scheduler, set_as_default=False)))
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except (OSError, ValueError):
            raise CreditlakeError(
                f"No Dask scheduler with a worker answers at {settings.scheduler}. Start them, or remove [dask]."
            ) from None
        stack.callback(_connected.reset, _connected.set(Cluster(client, settings.scheduler)))
        yield
