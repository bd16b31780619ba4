"""Choose the scores that back-tests judge, and run the back-tests and the review of outcomes on them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import polars as pl
import polars.selectors as cs

from creditlake.columns import BORROWER, DEFAULT, ENTITY_NUMBER, PERIOD
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.data_lake.partitions.memo import Memo, Outputs, gathered
from creditlake.data_lake.registry import Manifest, Registry
from creditlake.data_lake.state import ModelId, State
from creditlake.errors import ConfigError
from creditlake.monitoring.backtests import backtests_table, cell_tests
from creditlake.monitoring.outcome_review import OutcomeRecord, OutcomeReview, Reviewer
from creditlake.monitoring.outcome_series import period_sums
from creditlake.panel.periods import period_label
from creditlake.panel.segments import WHOLE_PORTFOLIO, Segments, segments_in, segments_of_panel
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.score_history import ChunkScores, ScoreHistory, at_validation_level, is_live, labels_of

_SCORE_COLUMNS = ["model", "model_version", "sample", "is_replay", "pd", "grade"]
_SEGMENT_PERIOD = ["segment_by", "segment", "label"]
# With other values of these settings, a version's AUC measures something else.
_OUTCOME_SETTINGS = ("kind", "target", "default_value", "horizon_months", "default_definition", "procedures")


class OutcomeTables(NamedTuple):
    backtests: pl.DataFrame
    review: OutcomeReview
    grade_counts: pl.DataFrame  # by `period` and `grade` of the version in use, the outcomes `n` and the `defaults`


def backtests_with_review(run: PortfolioRun, state: State, history: ScoreHistory, memo: Memo) -> OutcomeTables:
    assert state.active_model is not None
    settings = run.settings
    panel = history.panel
    manifest_of = cache(run.registry.manifest)
    segments = segments_of_panel(panel, settings.portfolio.segments)
    columns = [name for name in (ENTITY_NUMBER, DEFAULT, BORROWER) if name in (ENTITY_NUMBER, *panel.columns)]
    calls = [
        (
            [history.near(chunk).with_labels(*columns) for chunk in partition],
            settings,
            run.registry,
            state.active_model,
            segments,
            columns,
        )
        for partition in panel.partitions
    ]
    results = memo.map(_outcomes_in_partition, calls, local_threads=1)

    record = OutcomeRecord(*(gathered(results, name) for name in ("first_scores", "test_scores", "published")))
    baseline = _baseline(run, state, state.active_model, manifest_of)
    manifest = manifest_of(state.active_model.version)
    reviewer = Reviewer(
        settings, manifest, manifest_of, baseline, state.step_months, state.champion in manifest.as_given
    )
    review = reviewer.review(record)
    table = backtests_table(settings.monitoring_thresholds, gathered(results, "tests"), review.pooled_tests)
    return OutcomeTables(table, review, gathered(results, "grade_counts"))


def _outcomes_in_partition(
    chunks: list[ChunkScores],
    settings: PortfolioSettings,
    registry: Registry,
    champion: ModelId,
    segments: dict[str, Segments],
    columns: list[str],
) -> Outputs:
    manifest_of = cache(registry.manifest)
    manifest = manifest_of(champion.version)
    dates = PartitionedRows.of_partition([scores.chunk for scores in chunks]).dates.select(period=PERIOD)
    dates = dates.with_columns(label=period_label(settings.frequency))
    pieces = defaultdict(list)
    for scores in chunks:
        labels = labels_of(scores.chunk, [PERIOD, *columns]).join(dates, "period", "left", maintain_order="left")
        if not labels[DEFAULT].count():
            scores = replace(scores, parts=[], replayed=[])  # No score needs to be read.
        labels = labels.hstack([column.alias(f"_in_{column.name}") for column in segments_in(scores.chunk, segments)])
        latest = labels.hstack(scores.latest(champion, _SCORE_COLUMNS)).drop_nulls(DEFAULT)
        first = labels.hstack(scores.first(["pd", "grade"])).drop_nulls(DEFAULT)
        judged = {
            "first_scores": first.filter(is_live() | (pl.col("sample") == "test")),
            "test_scores": latest.filter(sample="test"),
        }
        for name, rows in judged.items():
            rows = at_validation_level(rows, manifest_of)
            # Every score is graded on the present scale, because versions need not share one.
            ranks = manifest.grade(rows["pd"].to_numpy())["grade"].cast(pl.Enum(list(manifest.grades)), strict=False)
            kept = [*labels.columns, *_SCORE_COLUMNS]
            pieces[name].append(_by_segment(rows.select(kept).with_columns(rank=ranks.to_physical()), segments))
        published = _by_segment(latest.drop("model", "sample", "grade"), segments)
        pieces["published"].append(published.group_by(_SEGMENT_PERIOD).agg(pl.col(DEFAULT, "pd").sum()))
        pieces["grade_counts"].append(
            latest.group_by("grade", period="label").agg(n=pl.len(), defaults=pl.sum(DEFAULT))
        )

    first_scores, test_scores = (pl.concat(pieces.pop(name)) for name in ("first_scores", "test_scores"))
    yield "first_scores", period_sums(first_scores, len(manifest.grades))
    yield "test_scores", period_sums(test_scores, len(manifest.grades))
    yield "published", pl.concat(pieces["published"]).cast({cs.categorical(): pl.String}).sort(_SEGMENT_PERIOD)
    yield "grade_counts", pl.concat(pieces["grade_counts"]).sort("period", "grade")
    # An earlier version's test rows stay in the table, unless the version in use was tested on the same period.
    is_retested = (pl.col("sample") == "test") & pl.col("label").is_in(test_scores["label"].unique().implode())
    judged_scores = pl.concat([first_scores.filter(~is_retested), test_scores])
    yield "tests", cell_tests(settings.monitoring_thresholds, manifest_of, judged_scores)


def _by_segment(scores: pl.DataFrame, segments: dict[str, Segments]) -> pl.DataFrame:
    """The scores once for the whole portfolio and once for each segment column. Categories save memory."""
    labels = [(WHOLE_PORTFOLIO, pl.lit(WHOLE_PORTFOLIO)), *((name, pl.lit(scores[f"_in_{name}"])) for name in segments)]
    values = scores.drop(cs.starts_with("_in_"))
    values = values.cast({name: pl.Categorical for name in ("model", "sample", "grade") if name in values.columns})
    return pl.concat(
        values.with_columns(segment_by=pl.lit(name).cast(pl.Categorical), segment=segment.cast(pl.Categorical))
        for name, segment in labels
    )


def _baseline(run: PortfolioRun, state: State, active: ModelId, manifest_of: Callable[[int], Manifest]) -> ModelId:
    """The champion whose test AUC later versions are held to: the stated one, or else the first with an AUC."""
    champions = [*state.former_champions, active]
    stated = run.settings.portfolio.decisions.baseline_version
    if stated and stated not in {*Journal(run.lake).model_versions(run.name), active.version}:
        raise ConfigError(
            f"portfolios.{run.name}.decisions.baseline_version is {stated}, but there is no such version. "
            "`creditlake models list` shows the versions."
        )
    current = manifest_of(active.version)
    for champion in champions:
        manifest = manifest_of(champion.version)
        development = manifest.development.get(champion.model)
        has_same_outcome = all(manifest.settings.get(key) == current.settings.get(key) for key in _OUTCOME_SETTINGS)
        has_same_outcome &= champion.version not in state.versions_of_other_outcomes
        if champion.version >= (stated or 0) and has_same_outcome and development and development.auc is not None:
            return champion
    return active
