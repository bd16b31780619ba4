"""Test whether each challenger may replace the champion, and count the grades that it would change."""

from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import BORROWER, DEFAULT, ENTITY_NUMBER, KEY
from creditlake.config.operations import Decisions
from creditlake.data_lake.catalogue.models import TEST_SCORES
from creditlake.data_lake.catalogue.monitoring import PROMOTION_MOVES, PROMOTION_TESTS
from creditlake.data_lake.partitions.memo import Memo, Outputs, gathered, parts_named
from creditlake.data_lake.partitions.parts import LoadedPart, Part
from creditlake.data_lake.registry import Manifest, Registry
from creditlake.data_lake.state import ModelId, State
from creditlake.governance.comparison import Comparison, compare, stored_test_scores, unseen_rows
from creditlake.methods.arrays import Integers, Mask
from creditlake.methods.regression.logit import shifted
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows
from creditlake.scoring.score_history import SCORE_KEY, ChunkScores, ScoreHistory, is_live, labels_of, left_join_aligned
from creditlake.scoring.statuses import borrowers_with_pd_of_one
from creditlake.training.holdout import NOT_PURGED


def promotion_tables(
    run: PortfolioRun, state: State, history: ScoreHistory, manifest: Manifest, memo: Memo
) -> TableRows:
    champion = state.champion
    if champion is None or len(manifest.estimators) < 2:
        return {}
    settings = run.settings
    panel = history.panel
    labels = [name for name in (settings.kind.label, BORROWER) if name in panel.columns]
    calls = [
        (history.near(chunk, manifest.version).with_labels(*labels), manifest, champion, labels)
        for chunk in panel.chunks
    ]
    results = memo.map(_scores_with_outcomes, calls)
    tested = parts_named(results, "test") or _held_out_in_folds(run, history, manifest, labels)
    live = parts_named(results, "live")
    tests = memo.call(_tests, tested, live, settings, run.registry, manifest, champion)["tests"].read()

    moves = _grade_moves(run, state, history, manifest, memo)
    counts = [_upgrades_and_downgrades(moves.filter(model=name), manifest.grade_ranks) for name in tests["model"]]
    return {PROMOTION_TESTS: tests.with_columns(*pl.DataFrame(counts)), PROMOTION_MOVES: moves}


def _score_columns(manifest: Manifest) -> list[str]:
    return ["pd", "rating"] if manifest.rating_scale else ["pd"]


def _scores_with_outcomes(scores: ChunkScores, manifest: Manifest, champion: str, labels: list[str]) -> Outputs:
    """The rows that the version was not trained on and whose outcome is known, with a column of PDs for each model."""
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


def _tests(
    tested: list[Part],
    live: list[Part],
    settings: PortfolioSettings,
    registry: Registry,
    manifest: Manifest,
    champion: str,
) -> Outputs:
    rule = settings.portfolio.decisions
    may_overlap = [*tested, *live] if NOT_PURGED in manifest.validation else live
    frames = [] if NOT_PURGED in manifest.validation else [part.read() for part in tested]
    if may_overlap:
        samples = registry.last_training_rows(manifest.version)
        frames += [unseen_rows(part.read(), samples, settings.outcome_months) for part in may_overlap]
    rows = pl.concat(frames)
    challengers = [name for name in manifest.estimators if name != champion]
    tests = []
    for name in challengers:
        columns = _score_columns(manifest)
        pairs = rows.with_columns(
            **{column: f"{column} of {champion}" for column in columns},
            **{f"{column}_new": f"{column} of {name}" for column in columns},
        ).drop_nulls(["pd", "pd_new"])
        comparison = compare(pairs, manifest.rating_scale, rule.min_defaults)
        # Bonferroni's correction allows for trying several challengers.
        p_value = None if comparison.p_value is None else min(1.0, comparison.p_value * len(challengers))
        objections = _objections(comparison, p_value, pairs, rule)
        evidence = f"It does not meet the rule: {'; '.join(objections)}." if objections else "It meets the rule."
        if p_value is not None:
            evidence = f"{comparison.describe(name, champion, pairs.height, p_value)} {evidence}"
        tests.append(
            {
                "model": name,
                "model_version": manifest.version,
                "champion": champion,
                "metric": comparison.metric,
                "n": pairs.height,
                "defaults": comparison.defaults,
                "champion_value": comparison.old_value,
                "challenger_value": comparison.new_value,
                "p_value": p_value,
                "passes": not objections,
                "evidence": evidence,
            }
        )
    yield "tests", PROMOTION_TESTS.conform(tests, upgrades=None, downgrades=None)


def _grade_moves(
    run: PortfolioRun, state: State, history: ScoreHistory, manifest: Manifest, memo: Memo
) -> pl.DataFrame:
    """For each challenger, how many entities would move from each grade of the champion's to each of its own."""
    panel = history.panel
    in_default = np.zeros(len(panel.entities), bool)
    in_default[panel.numbers_of(borrowers_with_pd_of_one(run.settings, run.lake, state)).to_numpy()] = True
    calls = (
        (
            scores.with_labels(),
            offsets,
            in_default[scores.chunk.read([ENTITY_NUMBER]).to_numpy()[offsets, 0]],
            manifest,
            state.champion,
        )
        for _, scores, offsets in history.chunks_with(panel.latest_rows, manifest.version)
    )
    moves = (
        gathered(memo.map(_moves_in_chunk, calls), "moves").group_by("model", "from_grade", "to_grade").agg(pl.sum("n"))
    )
    return moves.sort(pl.col("model").cast(pl.Enum(list(manifest.estimators))), "from_grade", "to_grade")


def _moves_in_chunk(
    scores: ChunkScores, offsets: Integers, in_default: Mask, manifest: Manifest, champion: str
) -> Outputs:
    def grades(model: str) -> pl.Series:
        own = scores.latest(ModelId(manifest.version, model), ["grade"])[offsets]
        # A borrower in default has the worst grade under any model.
        return own.select(
            pl.when(pl.Series(in_default)).then(pl.lit(list(manifest.grades)[-1])).otherwise("grade")
        ).to_series()

    of_champion = grades(champion)
    moves = (
        pl.DataFrame({"from_grade": of_champion, "to_grade": grades(name)})
        .group_by(pl.all())
        .len("n")
        .with_columns(model=pl.lit(name))
        for name in manifest.estimators
        if name != champion
    )
    yield "moves", pl.concat(moves).sort(pl.all())


def _objections(comparison: Comparison, p_value: float | None, pairs: pl.DataFrame, rule: Decisions) -> list[str]:
    """Each way in which the challenger fails the rule."""
    if p_value is None:
        return [str(comparison.shortage)]
    objections = []
    min_gain = rule.min_auc_gain if comparison.metric == "auc" else rule.min_notch_gain
    if comparison.gain < min_gain:
        objections.append(f"the gain is below {min_gain:g}")
    if comparison.metric == "auc":
        champion_brier, challenger_brier = pairs.select(((pl.col("pd", "pd_new") - pl.col(DEFAULT)) ** 2).mean()).row(0)
        if challenger_brier > champion_brier:
            objections.append("its Brier score is worse")
    if p_value >= rule.level:
        objections.append(f"the gain is not significant at {rule.level:g}")
    return objections


def _upgrades_and_downgrades(changes: pl.DataFrame, ranks: dict[str, int]) -> dict[str, Any]:
    step = pl.col("to_grade").replace_strict(ranks) - pl.col("from_grade").replace_strict(ranks)
    counts = changes.select(upgrades=pl.col("n").filter(step < 0).sum(), downgrades=pl.col("n").filter(step > 0).sum())
    return counts.row(0, named=True)
