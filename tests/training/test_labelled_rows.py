"""A refit gives the same results whatever the size of the panel's chunks. All data are simulated."""

from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from creditlake.columns import DEFAULT, ENTITY, ENTITY_NUMBER, PERIOD
from creditlake.data_lake.partitions.chunks import Chunk, PartitionedRows
from creditlake.data_lake.partitions.parts import LoadedPart
from creditlake.data_lake.registry import Registry
from creditlake.run.context import PortfolioRun
from creditlake.training.labelled_rows import _rows_represented
from tests.support import assert_same_figures, loan_book


def in_small_chunks(panel):
    """The same rows, with the entities numbered in reverse."""
    rows = panel.read()
    entities = rows[ENTITY].unique().sort(descending=True)
    numbers = (rows[ENTITY].rank("dense", descending=True) - 1).to_frame(ENTITY_NUMBER)
    chunks = [
        replace(Chunk.of(LoadedPart(values)), added={ENTITY_NUMBER: LoadedPart(of_chunk)})
        for values, of_chunk in zip(rows.iter_slices(170), numbers.iter_slices(170), strict=True)
    ]
    return PartitionedRows([chunks], panel.schema, lambda: entities)


@pytest.mark.slow("many runs")
@pytest.mark.parametrize("validation", [{"max_train_rows": 300}, {"method": "folds", "folds": 3}])
def test_chunks_and_pieces_change_no_figure_of_a_refit_its_review_or_a_recalibration(
    bank, tmp_path, monkeypatch, validation
):
    def fit_refit_and_recalibrate(bank):
        bank.run("2021-01-01")
        bank.deliver("2021.csv", loan_book(2021, range(1, 3)))
        bank.run("2021-03-01", "--refit")
        assert bank.cli("models", "recalibrate", "--by", "Ann", "--reason", "The level has changed.").code == 0

    bank.configure(models=["logistic", "lda"], validation=validation)
    whole = bank.copy(tmp_path / "whole")
    fit_refit_and_recalibrate(whole)

    open_panel = PortfolioRun.panel
    monkeypatch.setattr(PortfolioRun, "panel", lambda run, state: in_small_chunks(open_panel(run, state)))
    monkeypatch.setattr("creditlake.training.fit_tables.PARTITION_ROWS", 150)
    monkeypatch.setattr("creditlake.governance.recalibration.PARTITION_ROWS", 150)
    monkeypatch.setattr("creditlake.data_lake.registry._SAMPLE_PIECE_ROWS", 150)
    fit_refit_and_recalibrate(bank)

    assert len(list(bank.lake.glob("runs/000001*/loans/test_scores.*"))) > 2
    assert bank.table("refit_tests")["n"][0] > 0
    assert_same_figures(bank, whole)
    ours, theirs = (Registry(SimpleNamespace(models=each.lake / "models"), "loans") for each in (bank, whole))
    assert_frame_equal(ours.samples(3), theirs.samples(2))


def test_the_registry_reads_only_the_samples_that_are_asked_for(first_night):
    registry = Registry(SimpleNamespace(models=first_night.lake / "models"), "loans")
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
