"""Decide which rows of the panel each model of the version in use has to score."""

from typing import NamedTuple

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, IN_DEFAULT, KEY
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.registry import PURGED, ModelVersion
from creditlake.data_lake.state import State
from creditlake.run.context import PortfolioRun
from creditlake.scoring.predict import model_inputs
from creditlake.scoring.score_history import left_join_aligned

# SQL may add up a window in another order when rows are added. A difference this small is not a change of input.
_TOLERANCE = 1e-10


class DueRows(NamedTuple):
    rows: pl.DataFrame  # each row's position in the panel, its sample, whether it is purged, and whether it is new
    by_model: pl.DataFrame  # for each model, a column that is true for the rows that it scores

    def slices(self, size: int) -> list["DueRows"]:
        return list(map(DueRows, self.rows.iter_slices(size), self.by_model.iter_slices(size)))


def models_without_history(run: PortfolioRun, state: State) -> list[str]:
    """The challengers that need not score the earlier rows on which they were trained."""
    if run.settings.portfolio.challenger_scores == "all" or state.version is None:
        return []
    return [name for name in run.registry.manifest(state.version).estimators if name != state.champion]


def due_rows(run: PortfolioRun, state: State, version: ModelVersion) -> DueRows:
    """A model scores the rows that it needs and that are new or changed, or that it did not need before."""
    lake = run.lake
    keys = lake.read_frame(state.panel, KEY)
    samples = run.registry.samples(version.manifest.version).select(*KEY, "sample")
    sample = left_join_aligned(keys, samples, KEY)["sample"]
    every_row = pl.repeat(True, keys.height, eager=True)
    without_history = models_without_history(run, state)
    is_needed = _judges_challenger(keys, sample) if without_history else every_row
    is_new = was_needed = every_row

    if state.scored_panel is not None and lake.is_intact(state.scored_panel):
        old_keys = lake.read_frame(state.scored_panel, KEY)
        old_positions = left_join_aligned(keys, old_keys.with_row_index("row"), KEY)["row"]
        inputs = model_inputs(version, lake.read_rows_at(state.panel, np.arange(0)), run.name).columns
        if IN_DEFAULT in lake.columns(state.scored_panel):  # Most panels of releases before 0.2 lack it.
            inputs.append(IN_DEFAULT)
        is_new = _is_new_or_changed(lake, state.panel, state.scored_panel, old_positions, inputs)
        if state.models_without_history:
            old_sample = left_join_aligned(old_keys, samples, KEY)["sample"]
            was_needed = _judges_challenger(old_keys, old_sample).gather(old_positions).fill_null(False)

    by_model = pl.DataFrame(
        {
            name: (is_new | ~(was_needed if name in state.models_without_history else every_row))
            & (is_needed if name in without_history else every_row)
            for name in version.models
        }
    )
    is_purged = sample.eq_missing(PURGED)
    rows = pl.select(sample=pl.when(~is_purged).then(sample).fill_null("live"), is_purged=is_purged, is_new=is_new)
    is_due = by_model.select(pl.any_horizontal(pl.all())).to_series()
    return DueRows(rows.with_row_index("row").filter(is_due), by_model.filter(is_due))


def _judges_challenger(keys: pl.DataFrame, sample: pl.Series) -> pl.Series:
    """Promotion compares the models on test and live rows, and counts the grades that would move in the book."""
    is_held_out = sample.is_null() | sample.eq_missing("test")
    return is_held_out | keys[ENTITY].is_last_distinct()


def _is_new_or_changed(
    lake: Lake, panel: str, scored_panel: str, old_positions: pl.Series, inputs: list[str]
) -> pl.Series:
    """For each row of the panel, whether it is new or has other inputs than at its position in the scored one."""
    was_scored = old_positions.is_not_null()
    old_positions = old_positions.drop_nulls()
    is_in_same_order = old_positions.equals(pl.int_range(lake.row_count(scored_panel), dtype=pl.UInt32, eager=True))
    is_unchanged = pl.repeat(True, len(old_positions), eager=True)
    for name in inputs:
        new = lake.read_frame(panel, [name])[name].filter(was_scored)
        old = lake.read_frame(scored_panel, [name])[name]
        if not is_in_same_order:
            old = old.gather(old_positions)
        is_equal = new.eq_missing(old)
        if new.dtype.is_float() and not is_equal.filter(is_unchanged).all():
            is_equal |= new.is_close(old, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE).fill_null(False)
        is_unchanged &= is_equal
    return ~was_scored.scatter(was_scored.arg_true(), is_unchanged)
