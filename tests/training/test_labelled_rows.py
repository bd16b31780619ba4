"""A refit gives the same results whatever the size of the panel's chunks. All data are simulated."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from creditlake.columns import DEFAULT, ENTITY, ENTITY_NUMBER, PERIOD
from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.chunks import Chunk, PartitionedRows
from creditlake.data_lake.partitions.parts import LoadedPart
from creditlake.data_lake.registry import Registry
from creditlake.data_lake.state import ModelId
from creditlake.governance.recalibration import recalibrate
from creditlake.governance.refit_review import review_refit
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableStore
from creditlake.training.labelled_rows import _rows_represented
from creditlake.training.refit import REFIT_TABLES, refit

AS_OF = date(2021, 1, 1)


def in_small_chunks(panel):
    """The same rows, with the entities numbered in reverse."""
    rows = panel.read()
    entities = rows[ENTITY].unique().sort(descending=True)
    numbers = (rows[ENTITY].rank("dense", descending=True) - 1).to_frame(ENTITY_NUMBER)
    chunks = [
        replace(Chunk.of(LoadedPart((values,))), added={ENTITY_NUMBER: LoadedPart((of_chunk,))})
        for values, of_chunk in zip(rows.iter_slices(170), numbers.iter_slices(170), strict=True)
    ]
    return PartitionedRows([chunks], panel.schema, lambda: entities)


def refit_twice_and_recalibrate(bank, run_id):
    """Return the review of the second refit, and every table and sample that was written."""
    settings = PortfolioSettings(Workspace.load(bank.root), "loans")
    state, _ = Journal(Lake(bank.root)).state_on(AS_OF, "loans")
    for number in (2, 3, 4):
        run = PortfolioRun(settings, f"{run_id}/{number}", AS_OF)
        store = TableStore.of(run, REFIT_TABLES)
        if number < 4:
            new = refit(run, state, store, number)
        else:
            state.version = 3
            recalibrate(run, state, store, number, since=None)
    tables = {"samples": [run.registry.samples(4)]}
    for file in sorted((bank.lake / "runs" / run_id).rglob("*.parquet")):
        tables.setdefault(file.name.split(".")[0], []).append(pl.read_parquet(file).drop("run_id"))
    return review_refit(run, ModelId(2, "lda"), new), {name: pl.concat(parts) for name, parts in tables.items()}


@pytest.mark.parametrize(
    "validation",
    [{"max_train_rows": 300}, pytest.param({"method": "folds", "folds": 2}, marks=pytest.mark.slow("many runs"))],
)
def test_chunks_and_pieces_change_no_figure_of_a_refit_its_review_or_a_recalibration(running, monkeypatch, validation):
    running.configure(models=["logistic", "lda"], validation=validation)
    review, tables = refit_twice_and_recalibrate(running, "whole")

    open_panel = PortfolioRun.panel
    monkeypatch.setattr(PortfolioRun, "panel", lambda run, state: in_small_chunks(open_panel(run, state)))
    monkeypatch.setattr("creditlake.training.fit_tables.PARTITION_ROWS", 150)
    monkeypatch.setattr("creditlake.governance.recalibration.PARTITION_ROWS", 150)
    monkeypatch.setattr("creditlake.data_lake.registry._SAMPLE_PIECE_ROWS", 150)
    review_in_pieces, tables_in_pieces = refit_twice_and_recalibrate(running, "pieces")

    assert len(list(running.lake.glob("runs/pieces/2/loans/test_scores.*"))) > 2
    assert review["n"] == tables["test_scores"].filter(model="lda", model_version=3).height
    assert review_in_pieces == review
    assert tables_in_pieces.keys() == tables.keys()
    for name, table in tables.items():
        assert_frame_equal(tables_in_pieces[name], table, check_exact=True)


def test_the_registry_reads_only_the_samples_that_are_asked_for(first_night):
    registry = Registry(Lake(first_night.root), "loans")
    stored = pl.read_parquet(registry.root / "v0001" / "samples.parquet", glob=False)
    where = pl.col(PERIOD).is_between(date(2020, 6, 1), date(2020, 9, 1))
    assert 0 < stored.filter(where).height < stored.height
    assert_frame_equal(registry.samples(1, where), stored.filter(where))
    assert_frame_equal(pl.concat(registry.samples_in_pieces(1)), stored)
    latest = stored.filter(sample="train").unique(ENTITY, keep="last")
    assert_frame_equal(registry.last_training_rows(1), latest, check_row_order=False, check_column_order=False)


def test_drawn_rows_stand_for_all_training_rows_of_their_year_and_outcome():
    rng = np.random.default_rng(0)
    year, default = rng.integers(2018, 2021, 2000), (rng.random(2000) < 0.1).astype(int)
    labels = pl.DataFrame({PERIOD: [date(y, 1, 1) for y in year], DEFAULT: default})
    is_training = rng.random(2000) < 0.7
    is_drawn = (rng.random(2000) < 0.3) & ~((year == 2018) & (default == 1))
    is_used = is_drawn | ~is_training
    counts = np.zeros(2000)
    counts[is_used] = _rows_represented(labels, is_training, is_used)

    assert (counts[~is_training] == 1).all()
    for group in (default == 1, *((default == 0) & (year == y) for y in (2018, 2019, 2020))):
        assert counts[group & is_training].sum() == pytest.approx((group & is_training).sum())
