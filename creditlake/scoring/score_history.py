"""Read the record of published scores one chunk of the panel at a time, together with the chunk's outcomes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Literal, Self

import numpy as np
import polars as pl

from creditlake.columns import COMPLETE_SHARE, DEFAULT, ENTITY, KEY, PERIOD, REPORTED_SHARE, RESERVED
from creditlake.data_lake.catalogue.results import SCORES
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.chunks import Chunk, offsets_in
from creditlake.data_lake.partitions.packs import MIN_PACKED_FILES, PACKED_FROM, packed_rows
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.data_lake.partitions.parts import LoadedPart, Part, StoredPart
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import ModelId, State
from creditlake.methods.arrays import Integers
from creditlake.methods.regression.logit import shifted
from creditlake.run.context import PortfolioRun
from creditlake.scoring.predict import ALREADY_IN_DEFAULT

SCORE_KEY = ["entity_id", "period"]
PUBLISHED_NAMES = {ENTITY: "entity_id", PERIOD: "period"}
SCORE_VALUES = [name for name in SCORES.schema if name not in SCORE_KEY]
_MAX_PACKED_ROWS = 2000  # in one file


def labels_of(chunk: Chunk, columns: Sequence[str]) -> pl.DataFrame:
    """These columns of the panel, with the key under its published names."""
    if DEFAULT not in columns or REPORTED_SHARE not in (*chunk.added, *chunk.values.schema):
        return chunk.read(columns).rename(PUBLISHED_NAMES, strict=False)
    labels = chunk.read(list(dict.fromkeys([*columns, REPORTED_SHARE])))
    # An outcome that is not yet complete must not judge a model.
    labels = labels.with_columns(pl.when(pl.col(REPORTED_SHARE) >= COMPLETE_SHARE).then(DEFAULT))
    return labels.select(columns).rename(PUBLISHED_NAMES, strict=False)


@dataclass(frozen=True)
class ChunkScores:
    """A chunk of the panel, and the parts of the record that may hold its scores, from the oldest.

    Each method returns one row for each row of the chunk, in order. It is null where the row has no such score.
    """

    chunk: Chunk
    parts: list[Part]
    replayed: list[Part]  # the scores of a backfill that was run after the portfolio's first run
    ignored_versions: list[int]  # They predict another outcome.

    @property
    def height(self) -> int:
        return self.chunk.height

    def latest(self, model: ModelId, columns: Sequence[str]) -> pl.DataFrame:
        """The latest score from a model."""
        is_wanted = (pl.col("model") == model.model) & (pl.col("model_version") == model.version)
        return left_join_aligned(self._keys(), self._scan(self.parts, is_wanted, columns), SCORE_KEY).drop(SCORE_KEY)

    def first(self, columns: Sequence[str], model: str | None = None) -> pl.DataFrame:
        """The first score from a model, or from the champion of the time. Back-tests thus use no hindsight.

        If a row was first scored only after its outcome was known, a backfill's live score for it is used instead.
        """
        is_wanted = pl.col("is_champion") if model is None else pl.col("model") == model
        is_wanted &= pl.col("reason_1").ne_missing(ALREADY_IN_DEFAULT)  # That is a fact, and not a prediction.
        is_wanted &= ~pl.col("model_version").is_in(self.ignored_versions)
        columns = ["model", "model_version", "sample", "is_purged", "is_replay", *columns]
        scores = self._scan(self.parts, is_wanted, columns)
        if self.replayed:
            replayed = self._scan(self.replayed, is_wanted, columns).with_columns(is_replay=True)
            firsts = [part.unique(SCORE_KEY, keep="first", maintain_order=True) for part in (scores, replayed)]
            scores = pl.concat(firsts).sort(~is_live(), maintain_order=True)
        return left_join_aligned(self._keys(), scores, SCORE_KEY, keep="first").drop(SCORE_KEY)

    def live_models(self) -> list[str]:
        """The models that may have scored a row that was in neither their training nor their test sample."""
        models = (
            part.read(["model"], pl.col("sample") == "live")["model"].unique() for part in [*self.parts, *self.replayed]
        )
        return sorted({name for names in models for name in names})

    def with_labels(self, *names: str) -> Self:
        """Only these of the chunk's added columns can then be read, and only they can make a result stale."""
        return replace(self, chunk=self.chunk.only(*names, REPORTED_SHARE))

    def _keys(self) -> pl.DataFrame:
        return self.chunk.read(KEY).rename(PUBLISHED_NAMES)

    def _scan(self, parts: list[Part], where: pl.Expr, columns: Sequence[str]) -> pl.DataFrame:
        where &= _is_near(self.chunk)
        names = [*SCORE_KEY, *columns]
        frames = [
            # With the schema, a file of an earlier release may lack a column.
            part.lake.scan(list(part.files), where, names, SCORES.schema)
            if isinstance(part, StoredPart)
            else part.read(names, where)
            for part in parts
        ]
        return pl.concat(frames) if frames else SCORES.empty().select(names)


def _is_near(chunk: Chunk) -> pl.Expr:
    return pl.col("period").is_between(*chunk.dates) & chunk.may_hold(pl.col("entity_id"))


@dataclass(frozen=True)
class ScoreHistory:
    lake: Lake
    panel: Panel
    files: (
        pl.DataFrame
    )  # in order: each `file`, its `version` and range of keys, and whether it `is_replayed` or `is_packed`
    packed: pl.DataFrame  # the rows of the small files, which a year of nights would otherwise have to open
    ignored_versions: list[int]

    @classmethod
    def of(cls, run: PortfolioRun, state: State) -> Self:
        lake = run.lake
        panel = run.panel(state)
        names = [*state.score_parts, *state.replayed_parts]
        folder = f"clean/{run.name}/packs"
        is_kept = len(names) >= MIN_PACKED_FILES or len(panel.chunks) > 1
        files = packed_rows(lake, state, f"{folder}/score_files" if is_kept else None, names, partial(_extent, lake))
        is_small = pl.col("rows") <= _MAX_PACKED_ROWS
        files = files.with_columns(
            is_replayed=pl.int_range(pl.len()) >= len(state.score_parts),
            is_packed=is_small & (is_small.sum() >= MIN_PACKED_FILES),
        )
        small = files.filter("is_packed")[PACKED_FROM].to_list()
        packed = packed_rows(lake, state, f"{folder}/scores" if small else None, small, lake.read_frame)
        packed = pl.concat([SCORES.empty(), packed], how="diagonal")
        return cls(lake, panel, files.rename({PACKED_FROM: "file"}), packed, state.versions_of_other_outcomes)

    @property
    def versions(self) -> list[int]:
        return self.files["version"].unique().sort().to_list()

    def near(self, chunk: Chunk, version: int | None = None) -> ChunkScores:
        """With a `version`, only its own latest scores can be read from the result."""
        first, last = chunk.dates
        files = self.files.filter(pl.col("first_period") <= last, pl.col("last_period") >= first)
        if first == last:
            files = files.filter(pl.col("first_id") <= chunk.last.entity, pl.col("last_id") >= chunk.first.entity)
        if version is not None:
            return ChunkScores(chunk, self._parts(chunk, files.filter(version=version, is_replayed=False)), [], [])
        parts, replayed = (self._parts(chunk, files.filter(is_replayed=flag)) for flag in (False, True))
        return ChunkScores(chunk, parts, replayed, self.ignored_versions)

    def _parts(self, chunk: Chunk, files: pl.DataFrame) -> list[Part]:
        parts: list[Part] = []
        for is_packed, members in groupby(files.select("is_packed", "file").rows(), lambda row: row[0]):
            names = [name for _, name in members]
            if is_packed:
                rows = self.packed.filter(pl.col(PACKED_FROM).is_in(names), _is_near(chunk))
                parts.append(LoadedPart((rows.drop(PACKED_FROM),)))
            else:
                parts.append(StoredPart(self.lake, tuple(names)))
        return parts

    def chunks_with(self, positions: Integers, version: int) -> Iterator[tuple[int, ChunkScores, Integers]]:
        """Each chunk that has some of these ascending positions: its first position, its scores and their offsets."""
        for start, chunk in self.panel.with_starts():
            if len(offsets := offsets_in(positions, start, chunk)):
                yield start, self.near(chunk, version), offsets

    def latest_scores(self, model: ModelId) -> pl.DataFrame:
        """Each row of the panel, with its labels and its latest score from the model, in memory at once."""
        names = [name for name in self.panel.columns if name in RESERVED]
        return pl.concat(
            labels_of(chunk, names).hstack(self.near(chunk, model.version).latest(model, SCORE_VALUES))
            for chunk in self.panel.chunks
        )


def _extent(lake: Lake, file: str) -> pl.DataFrame:
    """A file of scores has those of one version."""
    return lake.read_frame(file, [*SCORE_KEY, "model_version"]).select(
        version=pl.max("model_version"),
        first_period=pl.min("period"),
        last_period=pl.max("period"),
        first_id=pl.min("entity_id"),
        last_id=pl.max("entity_id"),
        rows=pl.len(),
    )


def is_live() -> pl.Expr:
    """True for a score of a row that took no part in its version's fit."""
    return (pl.col("sample") == "live") & ~pl.col("is_purged").fill_null(False)


def at_validation_level(scores: pl.DataFrame, manifest_of: Callable[[int], Manifest]) -> pl.DataFrame:
    """Return the scores in order, each test row without the part of its PD's level that was learnt from test rows."""
    tested = scores.select("model_version", "model", "sample", "pd").with_row_index("position").filter(sample="test")
    for (version, model), rows in tested.partition_by("model_version", "model", as_dict=True).items():
        manifest = manifest_of(version)
        if shift := manifest.shift_after_validation(model):
            regraded = manifest.grade(shifted(rows["pd"].to_numpy(), -shift))
            scores = scores.with_columns(
                scores[name].clone().scatter(rows["position"], regraded[name]) for name in ("pd", "grade")
            )
    return scores


def left_join_aligned(
    rows: pl.DataFrame, others: pl.DataFrame, key: list[str], keep: Literal["first", "last"] = "last"
) -> pl.DataFrame:
    """A left join to the first or last match of each row. It is quick when both frames are in the same order.

    No two of `rows` may have the same key.
    """
    keys = rows.select(key)
    other_keys = others.select(key)
    preferred = others.head(rows.height) if keep == "first" else others.tail(rows.height)
    if keys.equals(preferred.select(key)):
        return rows.hstack(preferred.drop(key))
    if keys.head(others.height).equals(other_keys):  # The remaining rows are usually those of a new period.
        return rows.hstack([column.extend_constant(None, rows.height - others.height) for column in others.drop(key)])
    # A join on one column is much faster, and a chunk usually has one period.
    on = [name for name in key if not _is_constant(pl.concat([keys[name], other_keys[name]]))] or key
    pairs = keys.select(on).with_row_index("_row").join(other_keys.select(on).with_row_index("_match"), on)
    matches = np.full(rows.height, others.height if keep == "first" else -1)
    preferring = np.minimum if keep == "first" else np.maximum
    preferring.at(matches, pairs["_row"].to_numpy(), pairs["_match"].cast(pl.Int64).to_numpy())
    positions = pl.Series(matches).replace([-1, others.height], None)
    return rows.hstack([column.gather(positions) for column in others.drop(key)])


def _is_constant(column: pl.Series) -> bool:
    return column.dtype == pl.Date and not column.has_nulls() and column.min() == column.max()
