"""Keep the results of calls on partitions in the lake, under a fingerprint of their arguments."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from pydantic import BaseModel

from creditlake import progress
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.memo import Item, Memo, Outputs, Results, Value, name_of
from creditlake.data_lake.partitions.parts import StoredPart
from creditlake.data_lake.partitions.spill import Spill
from creditlake.data_lake.registry import ModelVersion, Registry
from creditlake.data_lake.state import State
from creditlake.run.context import PortfolioRun
from creditlake.run.parallel import parallel_map
from creditlake.run.settings import PortfolioSettings
from creditlake.run.step_cache import fingerprint, settings_fingerprint
from creditlake.run.tables import TableStore

Files = dict[str, list[str]]  # by the name of an output
_NARROW_COLUMNS = 10  # A wider frame holds features, which are worth the time of a denser encoding.


def memo_of_step(run: PortfolioRun, state: State, step: str, *, is_large: bool) -> Memo:
    """The state keeps only the results that this memo uses. For a small portfolio, files would cost more than work."""
    earlier = state.memo.pop(step, {})
    return StoredMemo(run, step, earlier, state.memo.setdefault(step, {})) if is_large else Memo()


class StoredMemo(Memo):
    def __init__(self, run: PortfolioRun, step: str, earlier: dict[str, Files], used: dict[str, Files]) -> None:
        self._run = run
        self._writer = _Writer(run.lake, run.name, run.run_id, f"clean/{run.name}/{step}")
        self._settings = settings_fingerprint(run.settings)
        self._earlier = earlier
        self._used = used

    def map(
        self, function: Callable[..., Outputs], calls: Iterable[Sequence[Any]], *, local_threads: int = 2
    ) -> list[Results]:
        keys = []
        due = {}
        for arguments in calls:
            keys.append(self._key(function, arguments))
            if self._recall(keys[-1]) is None:
                due[keys[-1]] = arguments
        progress.expect(sum(map(_rows_in, due.values())))
        dask = self._run.settings.workspace.settings.dask
        files = parallel_map(
            partial(self._writer.call, function), list(due.values()), dask, local_threads=local_threads
        )
        for (key, arguments), written in zip(due.items(), files, strict=True):
            self._used[key] = written
            progress.advance(_rows_in(arguments))
        return [self._results(key) for key in keys]

    def recall(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Results | None:
        return self._recall(self._key(function, arguments))

    def remember(self, function: Callable[..., Any], arguments: Sequence[Any], outputs: Outputs) -> Results:
        key = self._key(function, arguments)
        self._used[key] = self._writer.write(outputs)
        return self._results(key)

    def parallel_map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
        return parallel_map(function, items, self._run.settings.workspace.settings.dask, local_threads=2)

    def _key(self, function: Callable[..., Any], arguments: Sequence[Any]) -> str:
        return fingerprint(self._settings, _described(function), _described(arguments))

    def _recall(self, key: str) -> Results | None:
        if key in self._earlier:
            self._used[key] = self._earlier[key]
        return self._results(key) if key in self._used else None

    def _results(self, key: str) -> Results:
        return {name: StoredPart(self._run.lake, tuple(files)) for name, files in self._used[key].items()}


@dataclass(frozen=True)
class _Writer:
    lake: Lake
    portfolio: str
    run_id: str
    folder: str

    def call(self, function: Callable[..., Outputs], arguments: Sequence[Any]) -> Files:
        return self.write(function(*arguments))

    def write(self, outputs: Outputs) -> Files:
        files = defaultdict(list)
        for name, rows in outputs:
            if not isinstance(name, Table):
                files[name].append(self.lake.store(self.folder, rows, compact=rows.width > _NARROW_COLUMNS))
            elif len(rows):
                store = TableStore(self.lake, self.portfolio, self.run_id, [name])
                files[name_of(name)].append(store.replace_rows(name, rows))
        return dict(files)


def _rows_in(arguments: Sequence[Any]) -> int:
    """The rows that a call works through are those of its first argument, if that is a chunk or a partition."""
    members = arguments[0] if isinstance(arguments[0], list) else [arguments[0]]
    return sum(getattr(member, "height", 0) for member in members)


def _described(value: Any) -> Any:
    """Plain data that differ whenever the value does. A value of any other kind cannot be an argument."""
    match value:
        case None | bool() | int() | float() | str() | date():
            return repr(value)
        case PortfolioSettings() | Lake() | Spill() | Registry():
            return None  # Every fingerprint includes the settings, and the others only say where files are.
        case StoredPart():
            return value.files
        case ModelVersion():
            return _described(value.manifest)
        case BaseModel():
            return value.model_dump_json()
        case pl.Schema():
            return repr(value)
        case pl.Series():
            return _described(value.to_frame())
        case pl.DataFrame():
            return repr(value.schema), _described(value.hash_rows().to_numpy()) if value.width else None
        case np.ndarray():
            return str(value.dtype), hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
        case Mapping():
            return [(_described(key), _described(item)) for key, item in value.items()]
        case list() | tuple():
            return [_described(item) for item in value]
        case partial():
            return _described([value.func, value.args, value.keywords])
        case _ if is_dataclass(value):
            return [_described(getattr(value, field.name)) for field in fields(value)]
        case _ if callable(value) and "." not in value.__qualname__ and "<" not in value.__qualname__:
            return f"{value.__module__}.{value.__qualname__}"  # A method or a closure would hide other inputs.
    raise TypeError(f"a result cannot be remembered for an argument of type {type(value).__name__}")
