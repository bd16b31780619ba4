"""Find the entities whose grade has changed, and split each move into what the data did and what the model did.

An entity's previous score is the one that its current score replaced in current_scores. A move is therefore explained
by the run that publishes it, and is kept unchanged until the entity's score is replaced again.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl
from scipy.special import logit

from creditlake.columns import ENTITY, ENTITY_NUMBER, KEY
from creditlake.data_lake.catalogue.results import CURRENT_SCORES, GRADE_CHANGES
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.panel_files import Panel, open_earlier_panel
from creditlake.data_lake.partitions.parts import StoredPart
from creditlake.data_lake.registry import Manifest, ModelVersion
from creditlake.data_lake.state import ModelId, State
from creditlake.errors import DataError
from creditlake.methods.arrays import Floats, Mask
from creditlake.methods.rating_scale import PD_LIMIT
from creditlake.methods.training_data import Design
from creditlake.run.context import PortfolioRun
from creditlake.scoring.current_scores import CurrentChunk
from creditlake.scoring.predict import ALREADY_IN_DEFAULT, PARTITION_ROWS, design_of, model_inputs
from creditlake.scoring.score_history import SCORE_KEY, ScoreHistory, labels_of
from creditlake.status.history import CLOSED, REFUSED_STATUS

# Contributions are slow for some models, so a run names a feature for only this many moves.
MAX_NAMED_MOVES = 20_000
_MIN_CAUSE_SHARE = 0.2  # of the effects in the direction of the move
_NEGLIGIBLE = 1e-8  # in log-odds
_SIGNIFICANT_DIGITS = 4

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


@dataclass(frozen=True)
class _Scorer:
    """A champion, and the panel whose rows it scored."""

    panel: Panel
    version: ModelVersion
    model: str

    @property
    def manifest(self) -> Manifest:
        return self.version.manifest

    @property
    def name(self) -> str:
        return f"{self.model} of version {self.manifest.version}"

    def can_score(self, panel: Panel) -> bool:
        try:
            model_inputs(self.version, panel.no_rows(), self.name)
        except DataError:
            return False
        return True

    def design(self, panel: Panel, positions: pl.Series) -> Design:
        """The design of a panel's rows at these positions, which may be in any order."""
        inputs = model_inputs(self.version, panel.no_rows(), self.name).columns
        return design_of(self.version, panel.rows_at(positions.to_numpy(), inputs), self.name)

    def log_odds(self, panel: Panel, positions: pl.Series) -> Floats:
        model = self.version.models[self.model]
        parts = positions.to_frame().iter_slices(PARTITION_ROWS)
        return _log_odds(np.concatenate([model.predict_pd(self.design(panel, part.to_series())) for part in parts]))


def grade_changes_table(
    run: PortfolioRun, state: State, history: ScoreHistory, version: ModelVersion, current: list[CurrentChunk]
) -> pl.DataFrame:
    assert state.champion is not None
    now = _Scorer(history.panel, version, state.champion)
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
    parts += _explained(run, _moves_since_previous_period(book, history, now), now, now)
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
    run: PortfolioRun, earlier: _EarlierRun, replaced: list[str], now: _Scorer, book: pl.DataFrame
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
        pl.col("pd").is_close(pl.col("from_pd"), rel_tol=_NEGLIGIBLE),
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
        changes += _explained(run, moves, _Scorer(earlier.panel, version, champion), now)

    is_new = pl.col("from_grade").is_null()
    if "status" not in lake.columns(earlier.score_files[0]):  # Releases before 0.2 left no changes to keep.
        is_new |= is_same_score
    return changes, pairs.filter(is_new).select(book.columns)


def _moves_since_previous_period(book: pl.DataFrame, history: ScoreHistory, now: _Scorer) -> pl.DataFrame:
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


def _explained(run: PortfolioRun, moves: pl.DataFrame, before: _Scorer, now: _Scorer) -> list[pl.DataFrame]:
    """The rows of the table for these moves, each of which has its positions in both panels."""
    moves = moves.cast({pl.selectors.categorical(): pl.String})
    notches = pl.lit(None, pl.Int64)
    if list(before.manifest.grades) == list(now.manifest.grades):
        rank = {name: pl.col(name).replace_strict(now.manifest.grade_ranks) for name in ("grade", "from_grade")}
        notches = rank["grade"] - rank["from_grade"]
    moves = moves.with_columns(notches=notches)
    is_change_of_status = pl.col("in_default") | pl.col("was_in_default")
    parts = [_defaults_and_cures(moves.filter(is_change_of_status))]
    performing = moves.filter(~is_change_of_status)
    if not performing.is_empty():
        parts.append(_with_causes(performing, before, now))
    working_columns = ("row", "from_row", "in_default", "was_in_default")
    return [GRADE_CHANGES.conform(part.drop(working_columns), as_of=run.as_of) for part in parts]


def _defaults_and_cures(moves: pl.DataFrame) -> pl.DataFrame:
    """A borrower that stays in default has not moved, even if a new master scale gives its grade another name."""
    return moves.filter(pl.col("in_default") != pl.col("was_in_default")).with_columns(
        cause=pl.when("in_default").then(pl.lit("default")).otherwise(pl.lit("cure")),
        reason=pl.when("in_default").then(pl.lit("It has defaulted.")).otherwise(pl.lit("Its default has ended.")),
    )


def _with_causes(moves: pl.DataFrame, before: _Scorer, now: _Scorer) -> pl.DataFrame:
    old = _log_odds(moves["from_pd"].to_numpy())
    new = _log_odds(moves["pd"].to_numpy())
    moves = moves.with_columns(log_odds_change=new - old)
    model_reason = _model_reason(before, now)
    # The data effect is what one model makes of the two rows, so that model must be able to score both.
    judge = now
    if before.name == now.name:
        data_effect = new - old
    elif now.can_score(before.panel):
        data_effect = new - now.log_odds(before.panel, moves["from_row"])
    elif before.can_score(now.panel):
        judge = before
        data_effect = before.log_odds(now.panel, moves["row"]) - old
    else:
        reason = f"{model_reason} The data's columns changed too, so the two effects cannot be told apart."
        return moves.with_columns(cause=pl.lit("both"), reason=pl.lit(reason))

    data_effect[np.abs(data_effect) < _NEGLIGIBLE] = 0
    moves = moves.with_columns(data_effect=data_effect, model_effect=new - old - data_effect)
    is_regraded = pl.lit(_is_regraded(moves, before, now))
    moves = moves.with_columns(cause=pl.when(is_regraded).then(pl.lit("model")).otherwise(_cause()))
    moves = _with_data_reasons(moves, judge, before.panel, now.panel)
    is_restated = pl.col("period") == pl.col("from_period")
    return moves.with_columns(
        reason=pl.concat_str(
            pl.when(is_restated, pl.col("cause") != "model").then(pl.lit("The period's data were restated.")),
            pl.when(pl.col("cause") != "model").then("reason"),
            pl.when(is_regraded)
            .then(pl.lit(f"The master scale changed in version {now.manifest.version}."))
            .when(pl.col("cause") != "data")
            .then(pl.lit(model_reason)),
            separator=" ",
            ignore_nulls=True,
        )
    )


def _log_odds(pd: Floats) -> Floats:
    return logit(pd.clip(PD_LIMIT, 1 - PD_LIMIT))


def _is_regraded(moves: pl.DataFrame, before: _Scorer, now: _Scorer) -> pl.Series:
    """Whether a change of the master scale is enough to give each previous PD the current grade."""
    has_no_pds = None in now.manifest.grades.values()
    if has_no_pds or before.manifest.master_scale == now.manifest.master_scale:
        return pl.repeat(False, moves.height, eager=True)
    return now.manifest.grade(moves["from_pd"].to_numpy())["grade"] == moves["grade"]


def _cause() -> pl.Expr:
    """An effect that is small, or that works against the move, is not its cause."""
    direction = pl.col("log_odds_change").sign()
    data = (direction * pl.col("data_effect")).clip(0)
    model = (direction * pl.col("model_effect")).clip(0)
    return (
        pl.when(data <= _MIN_CAUSE_SHARE * (data + model), pl.col("data_effect") != pl.col("log_odds_change"))
        .then(pl.lit("model"))
        .when(model <= _MIN_CAUSE_SHARE * (data + model))
        .then(pl.lit("data"))
        .otherwise(pl.lit("both"))
    )


def _model_reason(before: _Scorer, now: _Scorer) -> str:
    fits = {manifest.fitted_by or manifest.run_id for manifest in (before.manifest, now.manifest)}
    if before.model == now.model and len(fits) == 1:
        return f"The PDs were recalibrated, from version {before.manifest.version} to version {now.manifest.version}."
    return f"The model changed from {before.name} to {now.name}."


def _with_data_reasons(moves: pl.DataFrame, judge: _Scorer, old_panel: Panel, new_panel: Panel) -> pl.DataFrame:
    """Add a `reason` for the data effect, with a feature for the largest moves. Downgrades come first."""
    named = moves.filter(pl.col("cause") != "model").sort(
        pl.col("log_odds_change") < 0, -pl.col("log_odds_change").abs(), "entity_id"
    )
    if named.is_empty():
        return moves.with_columns(reason=pl.lit(None, pl.String))
    named = named.head(MAX_NAMED_MOVES)
    features = _main_features(judge, judge.design(old_panel, named["from_row"]), judge.design(new_panel, named["row"]))
    if features is None:
        return moves.with_columns(reason=pl.lit(f"The data changed. {judge.model} cannot split its score by feature."))
    too_many = f"The data changed. A run names a feature only for its {MAX_NAMED_MOVES:,} largest moves."
    moves = moves.join(features.with_columns(named["row"]), "row", "left", maintain_order="left")
    return moves.with_columns(pl.col("reason").fill_null(too_many))


def _main_features(judge: _Scorer, old: Design, new: Design) -> pl.DataFrame | None:
    """For each pair of rows, the feature whose change contributed most. None for a model without contributions."""
    model = judge.version.models[judge.model]
    old_contributions = model.contributions(old)
    changes = {name: values - old_contributions[name] for name, values in model.contributions(new).items()}
    if not changes:
        return None
    direction = np.sign(sum(changes.values()))
    effects = [np.full(len(direction), _NEGLIGIBLE)]  # The first stands for no feature.
    for name, change in changes.items():
        # Through an interaction, a feature's contribution can change although its value has not.
        has_changed = old.rows[name].ne_missing(new.rows[name]) | (new.rows[name].is_null() & model.imputes)
        effects.append(np.where(has_changed.to_numpy(), direction * change, 0))
    choices = np.argmax(effects, axis=0)

    unexplained = pl.DataFrame({"position": np.flatnonzero(choices == 0)})
    parts = [unexplained.with_columns(reason=pl.lit("The data changed, but no single feature explains the move."))]
    for number, name in enumerate(changes, 1):
        positions = np.flatnonzero(choices == number)
        values = pl.DataFrame(
            {"position": positions, "old": old.rows[name][positions], "new": new.rows[name][positions]}
        )
        parts.append(_described(name, values))
    return pl.concat(parts, how="diagonal").sort("position").drop("position")


def _described(feature: str, values: pl.DataFrame) -> pl.DataFrame:
    """Put each change from `old` to `new` in words, such as "debt rose from 0.2 to 0.8."."""
    old = pl.col("old")
    new = pl.col("new")
    verb = pl.lit("changed")
    texts = pl.col("old", "new").cast(pl.String)
    if values.schema["new"].is_numeric():
        verb = pl.when(new > old).then(pl.lit("rose")).when(new < old).then(pl.lit("fell")).otherwise(verb)
        numbers = pl.col("old", "new").cast(pl.Float64).round_sig_figs(_SIGNIFICANT_DIGITS)
        texts = numbers.cast(pl.String).str.strip_suffix(".0")
    change = pl.format(" {} from {} to {}.", "verb", old.fill_null("missing"), new.fill_null("missing"))
    imputation = pl.lit(" is missing, and its imputed value changed.")
    return values.with_columns(texts, verb=verb).select(
        "position",
        feature=pl.lit(feature),
        from_feature_value=old,
        feature_value=new,
        reason=pl.lit(feature) + pl.when(old.is_null(), new.is_null()).then(imputation).otherwise(change),
    )
