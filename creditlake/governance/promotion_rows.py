"""Find the rows on which a version's challengers are compared with its champion."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from creditlake.columns import BORROWER, DEFAULT, ENTITY_NUMBER, KEY, NOTCH
from creditlake.data_lake.catalogue.models import TEST_SCORES
from creditlake.data_lake.partitions.memo import Memo, Outputs, parts_named
from creditlake.data_lake.partitions.parts import LoadedPart, Part
from creditlake.data_lake.registry import Manifest, Registry
from creditlake.data_lake.state import ModelId
from creditlake.governance.comparison import BORROWER_NUMBER, last_trained, stored_test_scores, unseen_rows
from creditlake.methods.regression.logit import shifted
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.score_history import SCORE_KEY, ChunkScores, ScoreHistory, is_live, labels_of, left_join_aligned
from creditlake.status.borrowers import borrower_numbers
from creditlake.training.holdout import NOT_PURGED


def scores_with_outcomes(
    run: PortfolioRun, history: ScoreHistory, manifest: Manifest, champion: str, memo: Memo
) -> tuple[list[Part], list[Part]]:
    """The version's test rows and its live rows that have an outcome, with a column of PDs for each model."""
    panel = history.panel
    labels = [run.settings.kind.label, ENTITY_NUMBER, *([BORROWER] if BORROWER in panel.columns else [])]
    calls = [
        (history.near(chunk, manifest.version).with_labels(*labels), manifest, champion, labels)
        for chunk in panel.chunks
    ]
    results = memo.map(_scores_in_chunk, calls)
    tested = parts_named(results, "test") or _held_out_in_folds(run, history, manifest, labels)
    return tested, parts_named(results, "live")


def _score_columns(manifest: Manifest) -> list[str]:
    return ["pd", "rating"] if manifest.rating_scale else ["pd"]


def _scores_in_chunk(scores: ChunkScores, manifest: Manifest, champion: str, labels: list[str]) -> Outputs:
    has_outcome = labels_of(scores.chunk, labels[:1]).to_series().is_not_null()
    if not has_outcome.any():
        return
    samples = scores.latest(ModelId(manifest.version, champion), ["sample", "is_purged"])
    is_wanted = samples.select(test=pl.col("sample") == "test", live=is_live())
    is_wanted = is_wanted.select(pl.all().fill_null(False) & has_outcome)
    if not any(mask.any() for mask in is_wanted):
        return
    rows = labels_of(scores.chunk, [*KEY, *labels])
    for name in manifest.estimators:
        of_model = scores.latest(ModelId(manifest.version, name), _score_columns(manifest))
        # Test rows must not be judged at a level learnt from them, and live rows are ranked together with them.
        of_model = of_model.with_columns(pd=shifted(of_model["pd"].to_numpy(), -manifest.shift_after_validation(name)))
        rows = rows.hstack(of_model.select(pl.all().name.suffix(f" of {name}")))
    yield from ((mask.name, rows.filter(mask)) for mask in is_wanted if mask.any())


def _held_out_in_folds(run: PortfolioRun, history: ScoreHistory, manifest: Manifest, labels: list[str]) -> list[Part]:
    """With folds, the published models were trained on every row, so the fit's held-out predictions are used."""
    rows = pl.concat(labels_of(chunk, [*KEY, *labels]).drop_nulls(labels[0]) for chunk in history.panel.chunks)
    columns = [*SCORE_KEY, *_score_columns(manifest)]
    for name in manifest.estimators:
        stored = stored_test_scores(run.lake, run.name, manifest, pl.col("model") == name, columns)
        held_out = TEST_SCORES.empty().select(columns) if stored is None else stored
        held_out = held_out.select(*SCORE_KEY, pl.exclude(SCORE_KEY).name.suffix(f" of {name}"))
        rows = left_join_aligned(rows, held_out, SCORE_KEY)
    return [LoadedPart((rows,))]


@dataclass(frozen=True)
class FairRows:
    """The rows on which a version's models are compared. They are read one part at a time."""

    purged: list[Part]
    may_overlap: list[Part]  # with the outcomes of training rows
    entities: pl.DataFrame  # by ENTITY_NUMBER, the BORROWER_NUMBER and the period that the borrower was `trained_to`
    manifest: Manifest
    horizon_months: int

    @classmethod
    def of(
        cls, tested: list[Part], live: list[Part], settings: PortfolioSettings, registry: Registry, manifest: Manifest
    ) -> Self:
        purged, may_overlap = ([], [*tested, *live]) if NOT_PURGED in manifest.validation else (tested, live)
        entities = _entities_in([*tested, *live])
        columns = {BORROWER_NUMBER: borrower_numbers(entities)}
        if may_overlap:
            columns["trained_to"] = last_trained(entities, registry.last_training_rows(manifest.version))
        numbers = entities[ENTITY_NUMBER].to_numpy()
        positions = np.zeros(numbers.max(initial=0) + 1, np.int64)
        positions[numbers] = np.arange(len(numbers))
        by_number = pl.DataFrame(columns)[positions if len(numbers) else []]
        return cls(purged, may_overlap, by_number, manifest, settings.outcome_months)

    def pairs(self, champion: str, challenger: str) -> Iterator[pl.DataFrame]:
        """The rows that both models scored, as `compare` needs them."""
        is_rated = self.manifest.rating_scale is not None
        labels = ["period", ENTITY_NUMBER, *(["entity_id", NOTCH] if is_rated else [DEFAULT])]
        names = {
            f"{column} of {model}": column + suffix
            for column in _score_columns(self.manifest)
            for model, suffix in ((champion, ""), (challenger, "_new"))
        }
        for position, part in enumerate([*self.purged, *self.may_overlap]):
            rows = part.read([*labels, *names]).rename(names).drop_nulls(["pd", "pd_new"])
            rows = rows.hstack(self.entities[rows[ENTITY_NUMBER]])
            is_purged = position < len(self.purged)
            yield rows if is_purged else unseen_rows(rows, rows["trained_to"], self.horizon_months)


def _entities_in(parts: list[Part]) -> pl.DataFrame:
    """One row for each entity, with its ENTITY_NUMBER, entity_id and any BORROWER."""
    columns = [name for name in (ENTITY_NUMBER, "entity_id", BORROWER) if name in parts[0].schema]
    is_seen = np.zeros(1 + max(part.read([ENTITY_NUMBER]).to_numpy().max(initial=0) for part in parts), bool)
    entities = [pl.DataFrame(schema=parts[0].schema).select(columns)]
    for part in parts:
        numbers = part.read([ENTITY_NUMBER]).to_series()
        is_new = ~is_seen[numbers.to_numpy()]
        if is_new.any():
            entities.append(part.read(columns).filter(numbers.is_first_distinct() & pl.Series(is_new)))
            is_seen[numbers.to_numpy()] = True
    return pl.concat(entities)
