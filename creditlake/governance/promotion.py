"""Test whether each challenger may replace the champion, and count the grades that it would change."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import ENTITY_NUMBER
from creditlake.config.operations import Decisions
from creditlake.data_lake.catalogue.monitoring import PROMOTION_MOVES, PROMOTION_TESTS
from creditlake.data_lake.partitions.memo import Memo, Outputs, gathered
from creditlake.data_lake.partitions.parts import Part
from creditlake.data_lake.registry import Manifest, Registry
from creditlake.data_lake.state import ModelId, State
from creditlake.governance.comparison import Comparison, compare
from creditlake.governance.promotion_rows import FairRows, scores_with_outcomes
from creditlake.methods.arrays import Integers, Mask
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows
from creditlake.scoring.score_history import ChunkScores, ScoreHistory
from creditlake.scoring.statuses import borrowers_with_pd_of_one


def promotion_tables(
    run: PortfolioRun, state: State, history: ScoreHistory, manifest: Manifest, memo: Memo
) -> TableRows:
    champion = state.champion
    if champion is None or len(manifest.estimators) < 2:
        return {}
    tested, live = scores_with_outcomes(run, history, manifest, champion, memo)
    tests = memo.call(_tests, tested, live, run.settings, run.registry, manifest, champion)["tests"].read()

    moves = _grade_moves(run, state, history, manifest, memo)
    counts = [_upgrades_and_downgrades(moves.filter(model=name), manifest.grade_ranks) for name in tests["model"]]
    return {PROMOTION_TESTS: tests.with_columns(*pl.DataFrame(counts)), PROMOTION_MOVES: moves}


def _tests(
    tested: list[Part],
    live: list[Part],
    settings: PortfolioSettings,
    registry: Registry,
    manifest: Manifest,
    champion: str,
) -> Outputs:
    rule = settings.portfolio.decisions
    rows = FairRows.of(tested, live, settings, registry, manifest)
    challengers = [name for name in manifest.estimators if name != champion]
    tests = []
    for name in challengers:
        comparison = compare(partial(rows.pairs, champion, name), manifest.rating_scale, rule.min_defaults)
        # Bonferroni's correction allows for trying several challengers.
        p_value = None if comparison.p_value is None else min(1.0, comparison.p_value * len(challengers))
        objections = _objections(comparison, p_value, rule)
        evidence = f"It does not meet the rule: {'; '.join(objections)}." if objections else "It meets the rule."
        if p_value is not None:
            evidence = f"{comparison.describe(name, champion, p_value)} {evidence}"
        tests.append(
            {
                "model": name,
                "model_version": manifest.version,
                "champion": champion,
                "metric": comparison.metric,
                "n": comparison.rows,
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


def _objections(comparison: Comparison, p_value: float | None, rule: Decisions) -> list[str]:
    """Each way in which the challenger fails the rule."""
    if p_value is None:
        return [str(comparison.shortage)]
    objections = []
    min_gain = rule.min_auc_gain if comparison.metric == "auc" else rule.min_notch_gain
    if comparison.gain < min_gain:
        objections.append(f"the gain is below {min_gain:g}")
    if comparison.has_worse_brier:
        objections.append("its Brier score is worse")
    if p_value >= rule.level:
        objections.append(f"the gain is not significant at {rule.level:g}")
    return objections


def _upgrades_and_downgrades(changes: pl.DataFrame, ranks: dict[str, int]) -> dict[str, Any]:
    step = pl.col("to_grade").replace_strict(ranks) - pl.col("from_grade").replace_strict(ranks)
    counts = changes.select(upgrades=pl.col("n").filter(step < 0).sum(), downgrades=pl.col("n").filter(step > 0).sum())
    return counts.row(0, named=True)
