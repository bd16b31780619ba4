"""The rows that have an outcome. Only their labels are kept in memory, and their features are read when needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from creditlake.columns import (
    BORROWER,
    DEFAULT,
    ENTITY,
    ENTITY_NUMBER,
    KEY,
    NOTCH,
    PERIOD,
    REFUSED,
    REPORTED_SHARE,
    ROW_COUNT,
)
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.data_lake.registry import PURGED
from creditlake.errors import DataError
from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.training_data import FitError
from creditlake.methods.validation.splits import Split
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.training.holdout import choose_split

_LABELS = (PERIOD, DEFAULT, NOTCH, BORROWER, REPORTED_SHARE)
_SAMPLE_NAMES = ("test", "train", PURGED)


@dataclass(frozen=True)
class PanelRows:
    """Some rows of a panel, in its order."""

    panel: Panel
    positions: Integers
    labels: pl.DataFrame  # each row's key, borrower and outcome
    chunk_rows: int

    @classmethod
    def labelled(cls, settings: PortfolioSettings, panel: Panel) -> Self:
        """The rows whose outcome is known."""
        label = settings.kind.label
        is_known = pl.concat(rows[label].is_not_null() for rows in panel.frames([label]))
        positions = is_known.arg_true().to_numpy()
        labels = panel.rows_at(positions, [ENTITY_NUMBER, *(name for name in _LABELS if name in panel.columns)])
        # Ids that are gathered share their text, however many rows an entity has.
        ids = panel.entities.gather(labels[ENTITY_NUMBER]).alias(ENTITY)
        labels = labels.drop(ENTITY_NUMBER).rechunk().with_columns(ids)
        return cls(panel, positions, labels, settings.memory.chunk_rows)

    def where(self, is_wanted: Mask) -> Self:
        return replace(self, positions=self.positions[is_wanted], labels=self.labels.filter(is_wanted))

    def read(self, columns: list[str] | None = None) -> pl.DataFrame:
        """These columns of the rows, or all of them, in memory at once."""
        # A sum over a column that is in several pieces would depend, in its last digit, on the size of the chunks.
        return self.panel.rows_at(self.positions, columns).rechunk()

    def frames(self, columns: list[str] | None = None) -> Iterator[pl.DataFrame]:
        """The same as `read`, a chunk at a time."""
        for rows in self.panel.frames_at(self.positions, columns):
            yield from rows.iter_slices(self.chunk_rows)


class LabelledRows(NamedTuple):
    rows: PanelRows  # without the training rows that `max_train_rows` leaves out; the labels have ROW_COUNT
    split: Split
    samples: Iterator[pl.DataFrame]  # the key and sample of every labelled row, even if it is left out
    refused: pl.DataFrame


def labelled_rows(run: PortfolioRun, panel: Panel) -> LabelledRows:
    """Split the rows on their labels alone."""
    settings = run.settings
    validation = settings.portfolio.validation
    labelled = PanelRows.labelled(settings, panel)
    if labelled.labels.is_empty() and settings.rating_scale:
        raise FitError("no row has an official rating")
    if labelled.labels.is_empty():
        raise DataError(
            f"No outcome of {run.name} is known on {run.as_of}, so nothing can be fitted. An outcome counts once "
            f"horizon_months ({settings.portfolio.horizon_months}) and the publication lag have passed; supply older "
            "rows with their outcomes, correct those settings, or set models = [] to publish without scores."
        )
    split = choose_split(settings, labelled.labels)
    samples = _samples(panel, labelled.positions, split.train + 2 * split.purged.astype(np.uint8))
    is_training = split.train
    is_used, split = split.limit_training_rows(validation.max_train_rows, validation.seed)
    counts = pl.Series(ROW_COUNT, _rows_represented(labelled.labels, is_training, is_used))
    rows = labelled.where(is_used)
    refused = panel.read(where=pl.col(REFUSED)) if settings.portfolio.reject_inference else panel.no_rows()
    return LabelledRows(replace(rows, labels=rows.labels.with_columns(counts)), split, samples, refused)


def _samples(panel: Panel, positions: Integers, sample_numbers: np.ndarray) -> Iterator[pl.DataFrame]:
    start = 0
    for keys in panel.frames_at(positions, [name for name in (*KEY, BORROWER) if name in panel.columns]):
        yield keys.with_columns(sample=pl.Series(_SAMPLE_NAMES).gather(sample_numbers[start : start + keys.height]))
        start += keys.height


def _rows_represented(labels: pl.DataFrame, is_training: Mask, is_used: Mask) -> Floats:
    """For each row that is used, how many labelled rows it stands for. Each year keeps its own default rate."""
    counts = np.ones(is_used.sum())
    training = labels.select(PERIOD, DEFAULT).filter(is_training)
    is_drawn = is_used[is_training]
    if is_drawn.all():
        return counts
    outcome = training[DEFAULT].fill_null(2).cast(pl.Int32).to_numpy()  # A rated row may have no default flag.
    year = training[PERIOD].dt.year().to_numpy()
    drawn_counts = np.ones(is_drawn.sum())
    # The second pass makes up for years in which no default was drawn.
    for group in (3 * year + outcome, outcome):
        drawn = group[is_drawn]
        drawn_counts *= np.bincount(group)[drawn] / np.bincount(drawn, drawn_counts)[drawn]
    counts[is_training[is_used]] = drawn_counts
    return counts
