"""Rows in order of period and entity, in partitions of whole periods, each of which is stored in chunks.

A row's position counts from the first row of the first chunk. A chunk keeps each column that the pipeline adds, such as
the outcome, apart from the values. An outcome that matures therefore does not rewrite the features.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from itertools import accumulate, islice
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER, PERIOD
from creditlake.data_lake.partitions.parts import LoadedPart, Part
from creditlake.methods.arrays import Integers, Mask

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
        by_name = {}
        if PERIOD in columns and self.first.period == self.last.period:
            by_name[PERIOD] = pl.repeat(self.first.period, self.height, dtype=pl.Date, eager=True).alias(PERIOD)
        names_by_part = defaultdict(list)
        for name in columns:
            if name not in by_name:
                names_by_part[self.added.get(name, self.values)].append(name)
        by_name |= {column.name: column for part, names in names_by_part.items() for column in part.read(names)}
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
    def in_memory(cls, rows: pl.DataFrame, other_ids: pl.Series | None = None) -> Self:
        """`rows` are sorted by period and entity. `other_ids` get numbers too, although they may have no rows."""
        ids = rows[ENTITY] if other_ids is None else pl.concat([rows[ENTITY], other_ids.drop_nulls()])
        numbers = LoadedPart((numbers_by_rank(ids).head(rows.height),))
        chunk = replace(Chunk.of(LoadedPart((rows,))), added={ENTITY_NUMBER: numbers})
        return cls([[chunk]], rows.schema, lambda: ids.unique().sort())

    @classmethod
    def of_partition(cls, chunks: Partition) -> Self:
        """For reading named columns. It knows neither the schema nor the ids."""
        return cls([chunks], pl.Schema(), pl.Series)

    @cached_property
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

    def with_added(self, columns: Iterable[Mapping[str, Part]]) -> Self:
        """`columns` has the further columns of each chunk, in order."""
        further = iter(columns)
        return self.with_chunks(replace(chunk, added={**chunk.added, **next(further)}) for chunk in self.chunks)

    def with_chunks(self, chunks: Iterable[Chunk | None]) -> Self:
        """Replace each chunk, in order. None removes it."""
        replacements = iter(chunks)
        partitions = [list(filter(None, islice(replacements, len(partition)))) for partition in self.partitions]
        return replace(self, partitions=list(filter(None, partitions)), load_entities=lambda: self.entities)

    @property
    def last_period(self) -> date | None:
        return self.chunks[-1].dates[1]

    @cached_property
    def dates(self) -> pl.DataFrame:
        """Each PERIOD, in order, with its number of `rows`."""
        counts: list[tuple[date | None, int]] = []
        for chunk in self.chunks:
            first, last = chunk.dates
            counts += [(first, chunk.height)] if first == last else chunk.read([PERIOD])[PERIOD].value_counts().rows()
        dates = pl.DataFrame(counts, {PERIOD: pl.Date, "rows": pl.Int64}, orient="row")
        return dates.group_by(PERIOD).agg(pl.sum("rows")).sort(PERIOD)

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
                yield taken(chunk.read(self.columns if columns is None else columns), offsets)

    def rows_at(self, positions: Integers, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """The rows at these positions, which may be in any order."""
        if not len(positions):
            return self.chunks[0].read(self.columns if columns is None else columns).clear()
        if (np.diff(positions.astype(np.int64)) >= 0).all():
            return pl.concat(self.frames_at(positions, columns))
        ascending, order = np.unique(positions, return_inverse=True)
        return pl.concat(self.frames_at(ascending, columns))[order]

    def numbers_of(self, ids: pl.Series) -> pl.Series:
        """Each id's ENTITY_NUMBER, or null if it has none."""
        if ids.is_empty():
            return pl.Series(ENTITY_NUMBER, dtype=pl.UInt32)
        if ids.equals(self.entities.head(len(ids))):
            return pl.int_range(len(ids), dtype=pl.UInt32, eager=True).alias(ENTITY_NUMBER)
        numbered = self.entities.to_frame(ENTITY).with_row_index(ENTITY_NUMBER)
        if len(ids) < len(self.entities):
            numbered = numbered.filter(pl.col(ENTITY).is_in(ids.implode()))
        return ids.to_frame(ENTITY).join(numbered, ENTITY, "left", maintain_order="left")[ENTITY_NUMBER]

    def with_ids(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Put the ids in the column ENTITY, which holds their numbers."""
        return rows.with_columns(self.entities.gather(rows[ENTITY].cast(pl.UInt32)).alias(ENTITY))

    def _is_among(self, numbers: pl.Series) -> Mask:
        is_wanted = np.zeros(len(self.entities), bool)
        is_wanted[numbers.drop_nulls().to_numpy()] = True
        return is_wanted

    def frames_of(self, numbers: pl.Series, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        """The rows of these entities, one chunk at a time. `columns` must include ENTITY_NUMBER."""
        is_wanted = self._is_among(numbers)
        for chunk in self.chunks if len(numbers) else self.chunks[:1]:
            rows = chunk.read(columns)
            yield rows.filter(is_wanted[rows[ENTITY_NUMBER].to_numpy()])

    def positions_of(self, numbers: pl.Series, where: pl.Expr) -> Integers:
        """The positions of these entities' rows that match."""
        is_wanted = self._is_among(numbers)
        matches = (positions[is_wanted[of_rows]] for of_rows, positions in self._matches(where))
        return np.concatenate(list(matches)) if len(numbers) else np.empty(0, np.int64)

    def height_of(self, numbers: pl.Series) -> int:
        """An estimate of how many rows these entities have."""
        return self.height * numbers.n_unique() // len(self.entities)

    def last_periods_of(self, numbers: pl.Series) -> pl.Series:
        """By ENTITY_NUMBER, the period of the last row of each of these entities, and null for any other."""
        periods = pl.repeat(None, len(self.entities), dtype=pl.Date, eager=True)
        if numbers.is_empty():
            return periods
        last_rows = existing(self.first_and_last[1][numbers.to_numpy()])
        return periods.scatter(*self.rows_at(last_rows, [ENTITY_NUMBER, PERIOD]))

    def first_and_last_rows(self, where: pl.Expr) -> tuple[Integers, Integers]:
        """By ENTITY_NUMBER, the positions of the entity's first and last row that match, or NO_ROW."""
        return _first_and_last(self._matches(where), len(self.entities))

    def _matches(self, where: pl.Expr) -> Iterator[tuple[Integers, Integers]]:
        """For each chunk, the ENTITY_NUMBER and the position of each row that matches."""
        for start, chunk in self.with_starts():
            rows = chunk.read(list(dict.fromkeys([ENTITY_NUMBER, *where.meta.root_names()])))
            offsets = rows.select(where.arg_true()).to_series().to_numpy()
            yield rows[ENTITY_NUMBER].to_numpy()[offsets], start + offsets.astype(np.int64)

    @property
    def _number_parts(self) -> tuple[Part, ...]:
        return tuple(chunk.added[ENTITY_NUMBER] for chunk in self.chunks)

    @property
    def first_and_last(self) -> tuple[Integers, Integers]:
        """As `first_and_last_rows`, for all rows."""
        return _first_and_last_of_all(self._number_parts, len(self.entities))

    def rows_before_last(self) -> Integers:
        """By ENTITY_NUMBER, the position of the row before the entity's last, or NO_ROW."""
        last = self.first_and_last[1]
        before = np.full(len(last), NO_ROW)
        for numbers, positions in _numbered_positions(self._number_parts):
            np.maximum.at(before, numbers, np.where(positions == last[numbers], NO_ROW, positions))
        return before

    @cached_property
    def latest_rows(self) -> Integers:
        """The position of each entity's latest row, in ascending order."""
        return existing(self.first_and_last[1])


def _numbered_positions(number_parts: tuple[Part, ...]) -> Iterator[tuple[Integers, Integers]]:
    start = 0
    for part in number_parts:
        numbers = part.read([ENTITY_NUMBER]).to_series().to_numpy()
        yield numbers, np.arange(start, start + len(numbers))
        start += len(numbers)


@lru_cache(maxsize=2)
def _first_and_last_of_all(number_parts: tuple[Part, ...], entity_count: int) -> tuple[Integers, Integers]:
    """The input rows and the panel usually share their files of numbers, and several stages ask for this."""
    return _first_and_last(_numbered_positions(number_parts), entity_count)


def _first_and_last(matches: Iterable[tuple[Integers, Integers]], entity_count: int) -> tuple[Integers, Integers]:
    first = np.full(entity_count, np.iinfo(np.int64).max)
    last = np.full(entity_count, NO_ROW)
    for numbers, positions in matches:
        np.minimum.at(first, numbers, positions)
        np.maximum.at(last, numbers, positions)
    first[last == NO_ROW] = NO_ROW
    return first, last


def existing(positions: Integers) -> Integers:
    """The positions other than NO_ROW, in ascending order."""
    return np.sort(positions[positions != NO_ROW])


def offsets_in(positions: Integers, start: int, chunk: Chunk) -> Integers:
    """Those of the ascending positions that fall in the chunk, counted from its first row."""
    first, end = np.searchsorted(positions, [start, start + chunk.height])
    return positions[first:end] - start


def taken(rows: pl.DataFrame, offsets: Integers) -> pl.DataFrame:
    """The rows at these ascending offsets. A filter is several times faster than a gather, but cannot repeat a row."""
    is_wanted = np.zeros(rows.height, bool)
    is_wanted[offsets] = True
    return rows.filter(is_wanted) if is_wanted.sum() == len(offsets) else rows[offsets]


def numbers_by_rank(ids: pl.Series) -> pl.DataFrame:
    return (ids.rank("dense") - 1).cast(pl.UInt32).to_frame(ENTITY_NUMBER)
