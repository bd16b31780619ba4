"""Find the entities whose grade has changed.

An entity's previous score is the one that its current score replaced in current_scores. A move is therefore explained
by the run that publishes it, and is kept unchanged until the entity's score is replaced again.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER, KEY
from creditlake.data_lake.catalogue.results import CURRENT_SCORES, GRADE_CHANGES
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.panel_files import Panel, open_earlier_panel
from creditlake.data_lake.partitions.parts import StoredPart
from creditlake.data_lake.registry import ModelVersion
from creditlake.data_lake.state import ModelId, State
from creditlake.methods.arrays import Mask
from creditlake.run.context import PortfolioRun
from creditlake.scoring.current_scores import CurrentChunk
from creditlake.scoring.move_causes import NEGLIGIBLE, Scorer, explained_moves
from creditlake.scoring.predict import ALREADY_IN_DEFAULT
from creditlake.scoring.score_history import SCORE_KEY, ScoreHistory, labels_of
from creditlake.status.history import CLOSED, REFUSED_STATUS

_READ_COLUMNS = [*SCORE_KEY, "model", "pd", "grade", "model_version", "reason_1"]
# Categories need a quarter of the memory of text.
_SCORE = {"period": pl.col("period"), "pd": pl.col("pd")} | {
    name: pl.col(name).cast(pl.Categorical) for name in ("model", "grade")
}
_CURRENT = {**_SCORE, "model_version": pl.col("model_version"), "in_default": pl.col("reason_1") == ALREADY_IN_DEFAULT}
_PREVIOUS = {
    **{f"from_{name}": column for name, column in _SCORE.items()},
    "from_version": pl.col("model_version"),
    "was_in_default": pl.col("reason_1") == ALREADY_IN_DEFAULT,
}
_HAS_MOVED = pl.col("from_grade").is_not_null() & (
    (pl.col("grade") != pl.col("from_grade")) | (pl.col("in_default") != pl.col("was_in_default"))
)


def grade_changes_table(
    run: PortfolioRun, state: State, history: ScoreHistory, version: ModelVersion, current: list[CurrentChunk]
) -> pl.DataFrame:
    assert state.champion is not None
    now = Scorer(history.panel, version, state.champion)
    earlier = _EarlierRun.of(run, state)
    # The entities of a file that is still published have the same scores, and so keep their changes.
    files = {file for chunk in current for file in _files_of(chunk)}
    published = set(earlier.score_files if earlier else ())
    changed = [chunk for chunk in current if published.isdisjoint(_files_of(chunk))]

    parts = [GRADE_CHANGES.empty()]
    first_rows, last_rows = history.panel.first_and_last
    has_history = np.zeros(history.panel.height, bool)
    has_history[last_rows[first_rows != last_rows]] = True
    # Without an earlier run, only an entity with a history can have moved.
    book = pl.concat([_book_of(chunk, None if earlier else has_history) for chunk in changed or current[:1]])
    book = book if changed else book.clear()
    if earlier:
        replaced = [file for file in earlier.score_files if file not in files]
        parts_since, book = _changes_since(run, earlier, replaced, now, book)
        parts += parts_since
    book = book.filter(has_history[book["row"].to_numpy()])
    parts += explained_moves(run, _moves_since_previous_period(book, history, now), now, now)
    return pl.concat(parts, how="diagonal").sort("entity_id")


def _files_of(chunk: CurrentChunk) -> tuple[str, ...]:
    part = chunk.results[CURRENT_SCORES.name]
    return part.files if isinstance(part, StoredPart) else ()


def _book_of(chunk: CurrentChunk, is_wanted: Mask | None) -> pl.DataFrame:
    """The open loans' current scores, each with its `row` in the panel. `is_wanted` is by that position."""
    part = chunk.results[CURRENT_SCORES.name]
    if is_wanted is not None and not is_wanted[chunk.positions].any():
        return _select(CURRENT_SCORES.empty(), _CURRENT).with_columns(row=pl.lit(None, pl.Int64))
    scores = part.read([*_READ_COLUMNS, "status"])
    book = _select(scores, _CURRENT).with_columns(row=chunk.positions)
    return book.filter(~scores["status"].is_in([CLOSED, REFUSED_STATUS]).fill_null(False))


def _select(scores: pl.DataFrame, columns: dict[str, pl.Expr]) -> pl.DataFrame:
    return scores.select("entity_id", **columns).with_columns(pl.selectors.boolean().fill_null(False))


@dataclass(frozen=True)
class _EarlierRun:
    state: State
    panel: Panel
    score_files: list[str]  # those of current_scores

    @classmethod
    def of(cls, run: PortfolioRun, state: State) -> "_EarlierRun | None":
        """The last run, if it had scores and the files that explain them are still whole."""
        lake = run.lake
        earlier, _ = Journal(lake).state_on(run.as_of, run.name)
        if earlier.active_model is None or CURRENT_SCORES.name not in earlier.tables:
            return None
        parts = [
            earlier.tables[table.name] for table in (CURRENT_SCORES, GRADE_CHANGES) if table.name in earlier.tables
        ]
        # A table that is still in this run's state was checked when the run began.
        unchecked = lake.with_members(part for part in parts if part not in state.tables.values())
        is_whole = all(map(lake.is_intact, unchecked))
        panel = open_earlier_panel(lake, earlier.panel, state.panel) if is_whole else None
        return cls(earlier, panel, lake.members(parts[0])) if panel else None

    def scores_in(self, lake: Lake, files: list[str], present: Panel) -> pl.DataFrame:
        """The scores in these files, each with its `from_row` and its entity's ENTITY_NUMBER in the present panel."""
        # current_scores is in the order of the entities' latest rows.
        ends = np.cumsum([lake.row_count(file) for file in self.score_files])
        rows_by_file = dict(zip(self.score_files, np.split(self.panel.latest_rows, ends[:-1]), strict=True))
        from_rows = np.concatenate([np.empty(0, np.int64), *(rows_by_file[file] for file in files)])
        frames = chain([CURRENT_SCORES.empty()], (lake.read_frame(file, _READ_COLUMNS) for file in files))
        scores = pl.concat(_select(rows, _PREVIOUS) for rows in frames)
        ids, numbers = self.panel.rows_at(from_rows, [ENTITY, ENTITY_NUMBER])
        assert ids.equals(scores["entity_id"]), "current_scores is not in the order of its panel"
        return scores.with_columns(present.numbers_of(self.panel.entities).gather(numbers), from_row=from_rows)


def _changes_since(
    run: PortfolioRun, earlier: _EarlierRun, replaced: list[str], now: Scorer, book: pl.DataFrame
) -> tuple[list[pl.DataFrame], pl.DataFrame]:
    """Return the changes of the entities that the last run knew, and the other entities of the book."""
    assert earlier.state.active_model is not None
    lake = run.lake
    previous = earlier.scores_in(lake, replaced, now.panel)
    matches = np.full(len(now.panel.entities), previous.height)
    known = previous.with_row_index().drop_nulls(ENTITY_NUMBER)
    matches[known[ENTITY_NUMBER].to_numpy()] = known["index"].to_numpy()
    numbers = now.panel.rows_at(book["row"].to_numpy(), [ENTITY_NUMBER]).to_series().to_numpy()
    pairs = book.hstack(pl.concat([previous, previous.clear(1)]).drop("entity_id", ENTITY_NUMBER)[matches[numbers]])
    is_same_score = pl.all_horizontal(
        *(pl.col(name) == pl.col(f"from_{name}") for name in ("period", "model", "grade")),
        pl.col("model_version") == pl.col("from_version"),
        pl.col("pd").is_close(pl.col("from_pd"), rel_tol=NEGLIGIBLE),
    ).fill_null(False)

    changes = []
    if part := earlier.state.tables.get(GRADE_CHANGES.name):
        kept = lake.read_frame(part)
        changes.append(kept.join(previous, "entity_id", "anti"))
        changes.append(kept.join(pairs.filter(is_same_score), "entity_id", "semi"))
    moves = pairs.filter(_HAS_MOVED)
    if not moves.is_empty():
        number, champion = earlier.state.active_model
        version = now.version if number == now.manifest.version else run.registry.load(number)
        changes += explained_moves(run, moves, Scorer(earlier.panel, version, champion), now)

    is_new = pl.col("from_grade").is_null()
    if "status" not in lake.columns(earlier.score_files[0]):  # Releases before 0.2 left no changes to keep.
        is_new |= is_same_score
    return changes, pairs.filter(is_new).select(book.columns)


def _moves_since_previous_period(book: pl.DataFrame, history: ScoreHistory, now: Scorer) -> pl.DataFrame:
    """An entity that arrives with a history is compared with the champion's score of its previous period."""
    panel = history.panel
    model = ModelId(now.manifest.version, now.model)
    from_rows = np.empty(0, np.int64)
    if book.height:
        from_rows = panel.rows_before_last()[panel.rows_at(book["row"].to_numpy(), [ENTITY_NUMBER]).to_numpy()[:, 0]]
    book = book.with_columns(from_row=from_rows).sort("from_row")
    previous = [_select(CURRENT_SCORES.empty(), _PREVIOUS)]
    for _, scores, offsets in history.chunks_with(book["from_row"].to_numpy(), model.version):
        values = scores.latest(model, [name for name in _READ_COLUMNS if name not in SCORE_KEY])
        previous.append(_select(labels_of(scores.chunk, KEY).hstack(values)[offsets], _PREVIOUS))
    return book.hstack(pl.concat(previous).drop("entity_id")).filter(_HAS_MOVED).sort("row")
