"""Compute the features of a large portfolio chunk by chunk. Each chunk of input rows gives one chunk of the panel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import groupby

import numpy as np
import polars as pl

from creditlake import progress
from creditlake.columns import ENTITY, ENTITY_NUMBER, IN_DEFAULT, PERIOD
from creditlake.data_lake.partitions.chunks import NO_ROW, Chunk, PartitionedRows
from creditlake.data_lake.partitions.memo import Memo, Outputs, Results, gathered
from creditlake.data_lake.partitions.spill import Group
from creditlake.panel.features import build_features, country_cautions, features_of_piece, is_named_in_sql
from creditlake.portfolios.base import Features
from creditlake.portfolios.inputs import Inputs
from creditlake.portfolios.retail import id_cautions
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.sources.parsing.dates import add_months

_POSITION = "_position"


@dataclass(frozen=True)
class FeatureChunks:
    rows: PartitionedRows
    description: Features  # Its frame has the columns, but may have no rows.
    scorable_dates: list[date | None]  # The rows of other dates only give the outcomes of earlier rows.
    empty_features: Sequence[str] = ()  # left out because no chunk has a value for them


def features_at_once(settings: PortfolioSettings, inputs: Inputs) -> FeatureChunks:
    """For a small portfolio, and for one in which any row may bear on the features of any other."""
    features = build_features(settings, inputs.tables, inputs.as_of)
    frame = features.frame = features.frame.drop(IN_DEFAULT, strict=False)
    dates = frame.filter(settings.kind.is_scorable(settings.portfolio))[PERIOD].unique().to_list()
    if OBSERVATIONS not in settings.kind.roles:  # The features are not those of the input's own rows.
        return FeatureChunks(PartitionedRows.in_memory(frame.sort(PERIOD, ENTITY)), features, dates)
    pieces = (frame.slice(start, chunk.height) for start, chunk in inputs.rows.with_starts())
    results = inputs.memo.map(_as_features, ([piece] for piece in pieces))
    return FeatureChunks(_with_features(inputs.rows, results, frame.schema), features, dates)


def features_by_chunk(
    settings: PortfolioSettings, inputs: Inputs, look_back_months: int, empty: Sequence[str] = ()
) -> FeatureChunks:
    """`empty` are features that are already known to have no value in any row."""
    rows = inputs.rows
    others = inputs.other_tables
    features = features_of_piece(settings, rows.no_rows(), others, empty)
    if look_back_months:
        results = _with_look_back(settings, inputs, look_back_months, empty)
    else:
        calls = [(chunk.only(), settings, others, empty) for chunk in rows.chunks]
        results = inputs.memo.map(_features_of_chunk, calls)

    facts = gathered(results, "facts")
    filled = set(facts["filled"].drop_nulls())
    unfilled = [name for name in features.dropped_if_empty if name not in filled]
    if not empty and is_named_in_sql(settings, unfilled):  # The SQL must not see them: it may define one itself.
        return features_by_chunk(settings, inputs, look_back_months, unfilled)
    features.frame = features.frame.drop(unfilled)
    ids = rows.entities.filter(rows.first_and_last[1] != NO_ROW)
    features.cautions = id_cautions(ids) | country_cautions(sorted(facts["unknown_country"].drop_nulls().unique()))
    dates = facts.filter("is_scorable")[PERIOD].unique().to_list()
    return FeatureChunks(_with_features(rows, results, features.frame.schema), features, dates, [*empty, *unfilled])


def only_dates(rows: PartitionedRows, dates: list[date | None], memo: Memo) -> PartitionedRows:
    """The rows of these dates. Only a chunk that also has other dates is written again."""
    all_dates = rows.dates[PERIOD].to_list()
    unwanted = set(all_dates) - set(dates)

    def restricted(chunk: Chunk) -> Chunk | None:
        spanned = all_dates[all_dates.index(chunk.first.period) : all_dates.index(chunk.last.period) + 1]
        if unwanted.isdisjoint(spanned):
            return chunk
        result = memo.call(_rows_of_dates, chunk, [day for day in spanned if day not in unwanted])
        if "values" not in result:
            return None
        return replace(Chunk.of(result["values"]), added={ENTITY_NUMBER: result[ENTITY_NUMBER]})

    return rows.with_chunks(map(restricted, rows.chunks)) if unwanted else rows


def _rows_of_dates(chunk: Chunk, dates: list[date | None]) -> Outputs:
    is_wanted = chunk.read([PERIOD])[PERIOD].is_in(pl.Series(dates, dtype=pl.Date).implode(), nulls_equal=True)
    if is_wanted.any():
        yield "values", chunk.values.read().filter(is_wanted)
        yield ENTITY_NUMBER, chunk.read([ENTITY_NUMBER]).filter(is_wanted)


def _with_features(rows: PartitionedRows, results: list[Results], schema: pl.Schema) -> PartitionedRows:
    chunks = (
        replace(chunk, values=result.get("features", chunk.values))
        for chunk, result in zip(rows.chunks, results, strict=True)
    )
    return replace(rows.with_chunks(chunks), schema=schema)


def _as_features(frame: pl.DataFrame) -> Outputs:
    yield "features", frame


def _features_of_chunk(
    chunk: Chunk, settings: PortfolioSettings, other_tables: dict[str, pl.DataFrame], empty: Sequence[str]
) -> Outputs:
    rows = chunk.values.read()
    features = features_of_piece(settings, rows, other_tables, empty)
    # Where the features are the file's own columns, the panel shares the file of the input rows.
    if not all(column.name in rows.columns and column.equals(rows[column.name]) for column in features.frame):
        yield "features", features.frame
    yield "facts", _facts(settings, features)


def _facts(settings: PortfolioSettings, features: Features) -> pl.DataFrame:
    """What must be known of all chunks together. Each row of the result states one fact."""
    frame = features.frame
    dates = frame.select(PERIOD, is_scorable=settings.kind.is_scorable(settings.portfolio)).unique().sort(PERIOD)
    filled = pl.Series("filled", [name for name in features.dropped_if_empty if frame[name].count()], pl.String)
    countries = pl.Series("unknown_country", features.unknown_countries, pl.String)
    return pl.concat([dates, filled.to_frame(), countries.to_frame()], how="diagonal")


def _with_look_back(settings: PortfolioSettings, inputs: Inputs, months: int, empty: Sequence[str]) -> list[Results]:
    """Neighbouring chunks that are due are computed together, because they share most of their earlier months."""
    memo = inputs.memo
    chunks = inputs.rows.chunks
    starts = pl.Series([chunk.first.period for chunk in chunks], dtype=pl.Date).to_frame(PERIOD)
    window_starts = starts.select(add_months(pl.col(PERIOD), -months).dt.month_start()).to_series()
    ends = pl.Series([chunk.last.period or date.min for chunk in chunks]).to_numpy()
    # A chunk's window also has the other chunks of its own month, so that two rows of an account in it are noticed.
    month_ends = pl.Series([chunk.last.period for chunk in chunks], dtype=pl.Date).dt.month_end().fill_null(date.min)
    firsts = np.searchsorted(ends, window_starts.fill_null(date.min).to_numpy())
    lasts = np.searchsorted(starts[PERIOD].fill_null(date.min).to_numpy(), month_ends.to_numpy(), side="right")

    def arguments(number: int) -> list[object]:
        window = [chunk.values for chunk in chunks[firsts[number] : lasts[number]]]
        return [chunks[number].values, window, inputs.other_tables, empty]

    results = [memo.recall(_with_look_back, arguments(number)) for number in range(len(chunks))]
    for is_due, neighbours in groupby(range(len(chunks)), [result is None for result in results].__getitem__):
        numbers = list(neighbours)
        if not is_due:
            continue
        window = chunks[firsts[numbers[0]] : lasts[numbers[-1]]]
        wanted = range(numbers[0] - firsts[numbers[0]], numbers[-1] + 1 - firsts[numbers[0]])
        progress.expect(sum(chunks[number].height for number in numbers))
        computed = _features_in_window(settings, inputs, window, wanted, empty)
        for number, features in zip(numbers, computed, strict=True):
            outputs = [("features", features.frame), ("facts", _facts(settings, features))]
            results[number] = memo.remember(_with_look_back, arguments(number), outputs)
            progress.advance(chunks[number].height)
    return [result for result in results if result is not None]


def _features_in_window(
    settings: PortfolioSettings, inputs: Inputs, window: list[Chunk], wanted: range, empty: Sequence[str]
) -> Iterator[Features]:
    """The features of each of the window's `wanted` chunks. They are computed for a group of entities at a time."""
    frames = (
        chunk.values.read().hstack(chunk.read([ENTITY_NUMBER])).with_row_index(_POSITION).with_columns(_chunk=number)
        for number, chunk in enumerate(window)
    )
    height = sum(chunk.height for chunk in window)
    description = features_of_piece(settings, inputs.rows.no_rows(), inputs.other_tables, empty)
    countries: dict[int, set[str]] = {number: set() for number in wanted}
    with inputs.spill.by_entity(frames, height, chunks_per_group=1) as groups, inputs.spill.groups() as by_chunk:
        compute = partial(_features_of_group, settings, inputs.other_tables, wanted, empty)
        for pieces in inputs.memo.parallel_map(compute, groups.members):
            for number, features in pieces.items():
                by_chunk.add(number, features.frame)
                countries[number].update(features.unknown_countries)
        for number, rows in zip(wanted, by_chunk, strict=True):
            frame = rows.sort(_POSITION).drop(_POSITION)
            yield replace(description, frame=frame, unknown_countries=sorted(countries[number]))


def _features_of_group(
    settings: PortfolioSettings,
    other_tables: dict[str, pl.DataFrame],
    wanted: range,
    empty: Sequence[str],
    group: Group,
) -> dict[int, Features]:
    rows = group.read()
    features = features_of_piece(settings, rows.drop(_POSITION, "_chunk", ENTITY_NUMBER), other_tables, empty)
    frame = features.frame.hstack(rows.select(_POSITION, "_chunk")).filter(pl.col("_chunk").is_in(list(wanted)))
    pieces = frame.partition_by("_chunk", as_dict=True, include_key=False)

    def unknown_countries(number: int) -> list[str]:
        """Only the chunk's own, because its result is kept when another chunk's country is corrected."""
        macro = settings.portfolio.macro
        if not (features.unknown_countries and macro and macro.country_column in rows.columns):
            return features.unknown_countries
        own = set(rows.filter(_chunk=number)[macro.country_column].cast(pl.String).unique())
        return [name for name in features.unknown_countries if name in own]

    return {
        number: replace(features, frame=piece, unknown_countries=unknown_countries(number))
        for (number,), piece in pieces.items()
    }
