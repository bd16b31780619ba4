"""Decide which rows of the panel each model of the version in use has to score."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, IN_DEFAULT, KEY, PERIOD
from creditlake.data_lake.partitions.chunks import Chunk, offsets_in
from creditlake.data_lake.partitions.panel_files import Panel, open_earlier_panel
from creditlake.data_lake.registry import PURGED, ModelVersion, Registry
from creditlake.data_lake.state import State
from creditlake.methods.arrays import Integers
from creditlake.run.context import PortfolioRun
from creditlake.run.parallel import parallel_map
from creditlake.scoring.predict import model_inputs
from creditlake.scoring.score_history import left_join_aligned

# SQL may add up a window in another order when rows are added. A difference this small is not a change of input.
_TOLERANCE = 1e-10
_SAMPLES = pl.Enum(["train", "test", "live"])
_NO_OFFSETS = np.empty(0, np.int64)


class DueRows(NamedTuple):
    chunk: Chunk
    rows: pl.DataFrame  # each row's offset in the chunk, its sample, whether it is purged, and whether it is new
    by_model: pl.DataFrame  # for each model, a column that is true for the rows that it scores

    def slices(self, size: int) -> list["DueRows"]:
        pairs = zip(self.rows.iter_slices(size), self.by_model.iter_slices(size), strict=True)
        return [DueRows(self.chunk, rows, by_model) for rows, by_model in pairs]


class _PanelChunk(NamedTuple):
    chunk: Chunk
    latest: Integers  # the offsets of entities' latest rows, if a challenger needs to know them

    def is_latest(self) -> pl.Series:
        return pl.repeat(False, self.chunk.height, eager=True).scatter(self.latest, True)


def models_without_history(run: PortfolioRun, state: State) -> list[str]:
    """The challengers that need not score the earlier rows on which they were trained."""
    if run.settings.portfolio.challenger_scores == "all" or state.version is None:
        return []
    return [name for name in run.registry.manifest(state.version).estimators if name != state.champion]


def due_rows(run: PortfolioRun, state: State, version: ModelVersion) -> Iterator[DueRows]:
    """A model scores the rows that it needs and that are new or changed, or that it did not need before."""
    panel = run.panel(state)
    scored = open_earlier_panel(run.lake, state.scored_panel, state.panel) if state.scored_panel else None
    inputs = model_inputs(version, panel.no_rows(), run.name).columns
    if scored and IN_DEFAULT in scored.columns:  # Most panels of releases before 0.2 lack it.
        inputs.append(IN_DEFAULT)
    finder = _DueRowFinder(
        run.registry,
        version.manifest.version,
        list(version.models),
        inputs,
        models_without_history(run, state),
        state.models_without_history,
    )
    earlier = _chunks_of(scored, bool(finder.were_without_history)) if scored else []
    comparisons = [
        (now, [before for before in earlier if _overlap(now.chunk, before.chunk)])
        for now in _chunks_of(panel, bool(finder.without_history))
    ]
    comparisons = [(now, before) for now, before in comparisons if not finder.is_settled(now, before)]
    return parallel_map(finder.find, comparisons, run.settings.workspace.settings.dask, local_threads=2)


def _chunks_of(panel: Panel, with_latest: bool) -> list[_PanelChunk]:
    return [
        _PanelChunk(chunk.only(IN_DEFAULT), offsets_in(panel.latest_rows, start, chunk) if with_latest else _NO_OFFSETS)
        for start, chunk in panel.with_starts()
    ]


def _overlap(one: Chunk, other: Chunk) -> bool:
    return all(
        (first.dates[0], first.first.entity) <= (second.dates[1], second.last.entity)
        for first, second in ((one, other), (other, one))
    )


@dataclass(frozen=True)
class _DueRowFinder:
    registry: Registry
    version: int
    models: list[str]
    inputs: list[str]
    without_history: list[str]
    were_without_history: list[str]

    def is_settled(self, now: _PanelChunk, before: list[_PanelChunk]) -> bool:
        """Whether the chunk's files are those that were scored, and no model needs more of its rows than then."""
        if [earlier.chunk for earlier in before] != [now.chunk]:
            return False
        if not set(self.were_without_history) <= set(self.without_history):
            return False
        return not self.were_without_history or bool(np.isin(now.latest, before[0].latest, kind="table").all())

    def find(self, comparison: tuple[_PanelChunk, list[_PanelChunk]]) -> DueRows:
        now, before = comparison
        chunk = now.chunk
        keys = chunk.read(KEY)
        is_near = pl.col(PERIOD).is_between(*chunk.dates) & chunk.may_hold(pl.col(ENTITY))
        samples = self.registry.samples(self.version, is_near).select(*KEY, "sample")
        sample = left_join_aligned(keys, samples, KEY)["sample"]
        # Promotion compares the models on test and live rows, and counts the grades that would move in the book.
        is_held_out = sample.is_null() | sample.eq_missing("test")
        is_needed = is_held_out | now.is_latest()
        every_row = pl.repeat(True, keys.height, eager=True)
        is_new = was_needed = every_row
        if before:
            old = pl.concat(
                earlier.chunk.read([*KEY, *self.inputs]).with_columns(_is_latest=earlier.is_latest())
                for earlier in before
            )
            old = left_join_aligned(keys, old, KEY)
            is_new = old["_is_latest"].is_null() | ~_has_same_values(chunk.read(self.inputs), old)
            was_needed = is_held_out | old["_is_latest"].fill_null(False)

        by_model = pl.DataFrame(
            {
                name: (is_new | ~(was_needed if name in self.were_without_history else every_row))
                & (is_needed if name in self.without_history else every_row)
                for name in self.models
            }
        )
        is_purged = sample.eq_missing(PURGED)
        published_sample = pl.when(~is_purged).then(sample).fill_null("live").cast(_SAMPLES)
        rows = pl.select(sample=published_sample, is_purged=is_purged, is_new=is_new)
        is_due = by_model.select(pl.any_horizontal(pl.all())).to_series()
        return DueRows(chunk, rows.with_row_index("offset").filter(is_due), by_model.filter(is_due))


def _has_same_values(new: pl.DataFrame, old: pl.DataFrame) -> pl.Series:
    is_unchanged = pl.repeat(True, new.height, eager=True)
    for column in new:
        is_equal = column.eq_missing(old[column.name])
        if column.dtype.is_float() and not is_equal.filter(is_unchanged).all():
            is_equal |= column.is_close(old[column.name], rel_tol=_TOLERANCE, abs_tol=_TOLERANCE).fill_null(False)
        is_unchanged &= is_equal
    return is_unchanged
