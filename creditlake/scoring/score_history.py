"""Read the record of published scores, together with the outcomes in the panel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal

import polars as pl

from creditlake.columns import COMPLETE_SHARE, DEFAULT, ENTITY, KEY, LAST_ROW, PERIOD, REPORTED_SHARE, RESERVED
from creditlake.data_lake.catalogue.results import SCORES
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import State
from creditlake.methods.regression.logit import shifted
from creditlake.panel.segments import segment_labels
from creditlake.scoring.predict import ALREADY_IN_DEFAULT

SCORE_KEY = ["entity_id", "period"]
_PUBLISHED_NAMES = {ENTITY: "entity_id", PERIOD: "period"}


@dataclass(frozen=True)
class ScoreHistory:
    lake: Lake
    state: State

    def labels(self) -> pl.DataFrame:
        """The panel without its features, with its key under the published names."""
        panel = self.state.panel
        labels = self.lake.read_frame(panel, [name for name in self.lake.columns(panel) if name in RESERVED])
        if REPORTED_SHARE in labels.columns:  # An outcome that is not yet complete must not judge a model.
            labels = labels.with_columns(pl.when(pl.col(REPORTED_SHARE) >= COMPLETE_SHARE).then(DEFAULT))
        return labels.rename(_PUBLISHED_NAMES).with_columns(_last_rows(self.lake.root.parent, panel))

    def latest_scores(self, model: str | None = None, columns: list[str] | None = None) -> pl.DataFrame:
        """Each row of the panel, in order, with its labels and its latest score from the champion or another model."""
        is_wanted = (pl.col("model") == (model or self.state.champion)) & (
            pl.col("model_version") == self.state.version
        )
        scores = self._scan(self.state.score_parts, is_wanted, [*SCORE_KEY, *columns] if columns else None)
        return left_join_aligned(self.labels(), scores, SCORE_KEY)

    def first_published(
        self, columns: list[str], model: str | None = None, where: pl.Expr | bool = True
    ) -> pl.DataFrame:
        """Each row's first score from a model, or from the champion of the time. Back-tests thus use no hindsight.

        If a row was first scored only after its outcome was known, a backfill's live score for it is used instead.
        The scores of versions that predict another outcome are left out. `where` chooses rows by their key.
        """
        is_wanted = pl.col("is_champion") if model is None else pl.col("model") == model
        is_wanted &= pl.col("reason_1").ne_missing(ALREADY_IN_DEFAULT)  # That is a fact, and not a prediction.
        is_wanted &= ~pl.col("model_version").is_in(self.state.versions_of_other_outcomes)
        is_wanted &= where
        columns = [*SCORE_KEY, "model", "model_version", "sample", "is_purged", "is_replay", *columns]
        scores = self._scan(self.state.score_parts, is_wanted, columns)
        if self.state.replayed_parts:
            replayed = self._scan(self.state.replayed_parts, is_wanted, columns).with_columns(is_replay=True)
            firsts = [part.unique(SCORE_KEY, keep="first", maintain_order=True) for part in (scores, replayed)]
            scores = pl.concat(firsts).sort(~is_live(), maintain_order=True)
        return left_join_aligned(self.labels().filter(where), scores, SCORE_KEY, keep="first").drop_nulls("model")

    def live_scores_by_model(self) -> Iterator[pl.DataFrame]:
        """For each model, its first scores of the rows that were in neither its training nor its test sample."""
        parts = [*self.state.score_parts, *self.state.replayed_parts]
        live = self.lake.scan(parts, pl.col("sample") == "live", ["model", "period"]).unique()
        for model in live["model"].unique().sort():
            is_of_live_period = pl.col("period").is_in(live.filter(model=model)["period"].implode())
            yield self.first_published(["pd", "grade", "rating"], model, is_of_live_period).filter(is_live())

    def segments_of(self, scores: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
        """For each of these scores, its segment in each of these columns of the panel."""
        if not columns:
            return pl.DataFrame()
        panel = self.lake.read_frame(self.state.panel, [*KEY, *columns])
        # The prefix keeps a user's column called `period` apart from the key.
        segments = [segment_labels(panel[name]).alias(f"_{name}") for name in columns]
        keyed = panel.select(KEY).rename(_PUBLISHED_NAMES).with_columns(segments)
        joined = left_join_aligned(scores.select(SCORE_KEY), keyed, SCORE_KEY)
        return pl.DataFrame([joined[f"_{name}"].alias(name) for name in columns])

    def _scan(self, parts: list[str], where: pl.Expr, columns: list[str] | None) -> pl.DataFrame:
        return self.lake.scan(parts, where, columns, SCORES.schema)


def is_live() -> pl.Expr:
    """True for a score of a row that took no part in its version's fit."""
    return (pl.col("sample") == "live") & ~pl.col("is_purged").fill_null(False)


def at_validation_level(scores: pl.DataFrame, manifest_of: Callable[[int], Manifest]) -> pl.DataFrame:
    """Return the scores in order, each test row without the part of its PD's level that was learnt from test rows."""
    scores = scores.with_row_index("_position")
    for (version, model), rows in (
        scores.filter(sample="test").partition_by("model_version", "model", as_dict=True).items()
    ):
        manifest = manifest_of(version)
        if shift := manifest.shift_after_validation(model):
            regraded = manifest.grade(shifted(rows["pd"].to_numpy(), -shift))
            scores = scores.update(regraded.select("pd", "grade", rows["_position"]), on="_position")
    return scores.drop("_position")


def is_latest_row() -> pl.Expr:
    """True for each entity's latest row. It applies only to a frame that has all the panel's rows, in order."""
    return pl.col(LAST_ROW) == pl.int_range(pl.len(), dtype=pl.UInt32)


def left_join_aligned(
    rows: pl.DataFrame, others: pl.DataFrame, key: list[str], keep: Literal["first", "last"] = "last"
) -> pl.DataFrame:
    """A left join to the first or last match of each row. It is quick when both frames are in the same order."""
    keys = rows.select(key)
    other_keys = others.select(key)
    if keys.equals(other_keys):
        return rows.hstack(others.drop(key))
    if keys.head(others.height).equals(other_keys):  # The remaining rows are usually those of a new period.
        return rows.hstack([column.extend_constant(None, rows.height - others.height) for column in others.drop(key)])
    matches = other_keys.with_row_index("_match").unique(key, keep=keep)
    positions = keys.join(matches, key, "left", maintain_order="left")["_match"]
    return rows.hstack([column.gather(positions) for column in others.drop(key)])


@lru_cache(maxsize=1)
def _last_rows(workspace: Path, panel: str) -> pl.Series:
    """Grouping by text is slow, so the result is cached. That is safe because a panel is named by its content."""
    entities = Lake(workspace).read_frame(panel, [ENTITY]).with_row_index(LAST_ROW)
    return entities.select(pl.col(LAST_ROW).max().over(ENTITY)).to_series()
