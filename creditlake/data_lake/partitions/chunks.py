"""Rows in order of period and entity, in partitions of whole periods, each of which is stored in chunks.

A row's position counts from the first row of the first chunk. A chunk keeps each column that the pipeline adds, such as
the outcome, apart from the values. An outcome that matures therefore does not rewrite the features.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER, PERIOD
from creditlake.data_lake.partitions.parts import LoadedPart, Part
from creditlake.methods.arrays import Integers

NO_ROW = -1  # in an array of positions


class Key(NamedTuple):
    period: date | None
    entity: str


@dataclass(frozen=True)
class Chunk:
    first: Key
    last: Key
    height: int
    values: Part
    added: Mapping[str, Part]  # further columns by name, each in the same order as the values
    undated_period: date | None = None  # the date that rows without one are given

    @classmethod
    def of(cls, values: Part) -> Self:
        """`values` are sorted by period and entity, and have at least one row."""
        keys = values.read([PERIOD, ENTITY])
        return cls(Key(*keys.row(0)), Key(*keys.row(-1)), keys.height, values, {})

    def read(self, columns: Sequence[str]) -> pl.DataFrame:
        in_values = [name for name in columns if name not in self.added]
        found = list(self.values.read(in_values)) if in_values else []
        found += [self.added[name].read([name]).to_series() for name in columns if name in self.added]
        by_name = {column.name: column for column in found}
        if self.undated_period and PERIOD in by_name:
            by_name[PERIOD] = by_name[PERIOD].fill_null(self.undated_period)
        return pl.DataFrame([by_name[name] for name in columns])

    def only(self, *added: str) -> Self:
        """The chunk without its other added columns, so that a result made from it outlasts changes to those."""
        return replace(self, added={name: part for name, part in self.added.items() if name in added})

    @property
    def dates(self) -> tuple[date | None, date | None]:
        return self.first.period or self.undated_period, self.last.period or self.undated_period

    def may_hold(self, entity: pl.Expr) -> pl.Expr:
        """False for an id that is certainly not among the rows."""
        if self.first.period != self.last.period:
            return pl.lit(True)
        return entity.is_between(pl.lit(self.first.entity), pl.lit(self.last.entity))


Partition = Sequence[Chunk]


@dataclass(frozen=True)
class PartitionedRows:
    partitions: Sequence[Partition]
    schema: pl.Schema
    load_entities: Callable[[], pl.Series]

    @classmethod
    def in_memory(cls, rows: pl.DataFrame) -> Self:
        """`rows` are sorted by period and entity."""
        chunk = Chunk.of(LoadedPart(rows))
        chunk = replace(chunk, added={ENTITY_NUMBER: LoadedPart(numbers_by_rank(rows[ENTITY]))})
        return cls([[chunk]], rows.schema, lambda: rows[ENTITY].unique().sort())

    @property
    def chunks(self) -> list[Chunk]:
        return [chunk for partition in self.partitions for chunk in partition]

    @property
    def columns(self) -> list[str]:
        return self.schema.names()

    @property
    def height(self) -> int:
        return sum(chunk.height for chunk in self.chunks)

    @cached_property
    def entities(self) -> pl.Series:
        """Each entity's id, at the position of its ENTITY_NUMBER. An entity may no longer have any row."""
        return self.load_entities()

    def with_starts(self) -> Iterator[tuple[int, Chunk]]:
        """Each chunk, with the position of its first row."""
        chunks = self.chunks
        return zip(accumulate((chunk.height for chunk in chunks), initial=0), chunks, strict=False)

    def no_rows(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.schema)

    def frames(self, columns: Sequence[str] | None = None, where: pl.Expr | bool = True) -> Iterator[pl.DataFrame]:
        """The rows of each chunk that match `where`, which may name columns that are not returned."""
        columns = self.columns if columns is None else list(columns)
        needed = list(dict.fromkeys([*columns, *([] if isinstance(where, bool) else where.meta.root_names())]))
        for chunk in self.chunks:
            rows = chunk.read(needed)
            yield rows if where is True else pl.DataFrame(rows.filter(where).get_columns()[: len(columns)])

    def read(self, columns: Sequence[str] | None = None, where: pl.Expr | bool = True) -> pl.DataFrame:
        """All the rows that match, in memory at once."""
        return pl.concat(self.frames(columns, where))

    def frames_at(self, positions: Integers, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """The rows at these ascending positions, one chunk at a time. A chunk without any of them is not read."""
        for start, chunk in self.with_starts():
            offsets = offsets_in(positions, start, chunk)
            if len(offsets):
                yield chunk.read(self.columns if columns is None else columns)[offsets]

    def rows_at(self, positions: Integers, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """The rows at these positions, which may be in any order."""
        if not len(positions):
            return self.chunks[0].read(self.columns if columns is None else columns).clear()
        if (np.diff(positions.astype(np.int64)) >= 0).all():
            return pl.concat(self.frames_at(positions, columns))
        ascending, order = np.unique(positions, return_inverse=True)
        return pl.concat(self.frames_at(ascending, columns))[order]

    def first_and_last_rows(self, where: pl.Expr | None = None) -> tuple[Integers, Integers]:
        """By ENTITY_NUMBER, the positions of the entity's first and last row that match, or NO_ROW."""
        first = np.full(len(self.entities), np.iinfo(np.int64).max)
        last = np.full(len(self.entities), NO_ROW)
        columns = list(dict.fromkeys([ENTITY_NUMBER, *([] if where is None else where.meta.root_names())]))
        for start, chunk in self.with_starts():
            rows = chunk.read(columns).with_columns(_position=pl.int_range(start, start + chunk.height))
            rows = rows if where is None else rows.filter(where)
            numbers, positions = rows[ENTITY_NUMBER].to_numpy(), rows["_position"].to_numpy()
            np.minimum.at(first, numbers, positions)
            np.maximum.at(last, numbers, positions)
        return np.where(last == NO_ROW, NO_ROW, first), last

    @cached_property
    def first_and_last(self) -> tuple[Integers, Integers]:
        """As `first_and_last_rows`, for all rows."""
        return self.first_and_last_rows()

    @cached_property
    def latest_rows(self) -> Integers:
        """The position of each entity's latest row, in ascending order."""
        return existing(self.first_and_last[1])


def existing(positions: Integers) -> Integers:
    """The positions other than NO_ROW, in ascending order."""
    return np.sort(positions[positions != NO_ROW])


def offsets_in(positions: Integers, start: int, chunk: Chunk) -> Integers:
    """Those of the ascending positions that fall in the chunk, counted from its first row."""
    first, end = np.searchsorted(positions, [start, start + chunk.height])
    return positions[first:end] - start


def numbers_by_rank(ids: pl.Series) -> pl.DataFrame:
    return (ids.rank("dense") - 1).cast(pl.UInt32).to_frame(ENTITY_NUMBER)
