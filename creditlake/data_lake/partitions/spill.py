"""Regroup more rows than fit in memory. What does not fit waits in temporary files."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER, PERIOD
from creditlake.config.memory import DEFAULT_MEMORY_LIMIT, MemoryBudget
from creditlake.data_lake.partitions.chunks import Key

NARROW_CHUNKS_PER_GROUP = 4  # A row of a few small columns needs much less memory than a row of features.


@dataclass
class Group:
    """Rows in the order in which they were added. It can be sent to a worker that sees the same folder."""

    files: list[Path] = field(default_factory=list)
    frames: list[pl.DataFrame] = field(default_factory=list)

    def read(self) -> pl.DataFrame:
        stored = [pl.read_ipc(file.read_bytes()) for file in self.files]
        return pl.concat([*stored, *self.frames], how="diagonal", rechunk=True)


class Groups:
    """Numbered groups of rows. Iterating reads one group at a time, and may be repeated."""

    def __init__(self, folder: Path | None, buffer_bytes: int) -> None:
        self._folder = folder
        self._buffer_bytes = buffer_bytes
        self._held_bytes = 0
        self.by_number: dict[int, Group] = defaultdict(Group)

    def add(self, number: int, rows: pl.DataFrame) -> None:
        self.by_number[number].frames.append(rows)
        self._held_bytes += int(rows.estimated_size())
        if self._folder is None or self._held_bytes <= self._buffer_bytes:
            return
        for group in self.by_number.values():
            if group.frames:
                # Pruning deletes files of this name, if a run is killed before it can.
                group.files.append(self._folder / f".{uuid4().hex}.partial")
                pl.concat(group.frames, how="diagonal").write_ipc(group.files[-1])
                group.frames = []
        self._held_bytes = 0

    @property
    def members(self) -> list[Group]:
        return [self.by_number[number] for number in sorted(self.by_number)]

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (group.read() for group in self.members)


@dataclass(frozen=True)
class Spill:
    """Where rows may wait, and how many may be in memory. Without a folder, all of them stay in memory."""

    folder: Path | None = None
    memory: MemoryBudget = field(default_factory=lambda: MemoryBudget(DEFAULT_MEMORY_LIMIT))

    @contextmanager
    def groups(self) -> Iterator[Groups]:
        groups = Groups(self.folder, self.memory.buffer_bytes)
        try:
            yield groups
        finally:
            for group in groups.by_number.values():
                for file in group.files:
                    file.unlink(missing_ok=True)

    @contextmanager
    def by_entity(
        self, frames: Iterable[pl.DataFrame], height: int, chunks_per_group: int = NARROW_CHUNKS_PER_GROUP
    ) -> Iterator[Groups]:
        """Put all rows of an ENTITY_NUMBER in one group, in their order. `height` is about the number of rows."""
        count = 1 + height // (chunks_per_group * self.memory.chunk_rows)
        with self.groups() as groups:
            for rows in frames:
                if count == 1 or rows.is_empty():
                    groups.add(0, rows)
                    continue
                numbered = rows.with_columns(_group=pl.col(ENTITY_NUMBER) % count)
                for (number,), members in numbered.partition_by("_group", as_dict=True, include_key=False).items():
                    groups.add(number, members)
            yield groups

    @contextmanager
    def by_key_range(self, frames: Iterable[pl.DataFrame], bounds: Sequence[Key]) -> Iterator[Groups]:
        """Start a new group at each of the ascending `bounds`. The rows of one key stay in their order."""
        with self.groups() as groups:
            for rows in frames:
                if not bounds:
                    groups.add(0, rows)
                    continue
                rows = sorted_by_key(rows)
                ends = [*(_first_position_from(rows, bound) for bound in bounds), rows.height]
                for number, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
                    if end > start:
                        groups.add(number, rows[start:end])
            yield groups


def sorted_by_key(rows: pl.DataFrame) -> pl.DataFrame:
    """Sort by period and entity, so that no number depends on the order of the files' rows."""
    order = rows.select(pl.arg_sort_by(PERIOD, ENTITY, maintain_order=True)).to_series()
    return rows if order.is_sorted() else rows[order]


def _first_position_from(rows: pl.DataFrame, bound: Key) -> int:
    periods, entities = rows[PERIOD], rows[ENTITY]

    def is_reached(position: int) -> bool:
        period = periods[position]
        if period == bound.period:
            return bool(entities[position] >= bound.entity)
        return period is not None and (bound.period is None or period > bound.period)

    return bisect_left(range(rows.height), True, key=is_reached)
