"""Choose the scores that back-tests judge, and run the back-tests and the review of outcomes on them."""

from collections.abc import Callable
from functools import cache

import polars as pl

from creditlake.columns import DEFAULT
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.registry import Manifest
from creditlake.data_lake.state import ModelId, State
from creditlake.errors import ConfigError
from creditlake.monitoring.backtests import backtests_table, by_segment
from creditlake.monitoring.outcome_review import OutcomeRecord, OutcomeReview, Reviewer
from creditlake.panel.periods import period_label, period_start
from creditlake.run.context import PortfolioRun
from creditlake.scoring.score_history import ScoreHistory, at_validation_level, is_live

# With other values of these settings, a version's AUC measures something else.
_OUTCOME_SETTINGS = ("kind", "target", "default_value", "horizon_months", "default_definition", "procedures")


def backtests_with_review(
    run: PortfolioRun, state: State, scored: pl.DataFrame, published: pl.DataFrame
) -> tuple[pl.DataFrame, OutcomeReview]:
    """`scored` has each row's latest score from the champion, and `published` its first from any champion."""
    assert state.active_model is not None
    settings = run.settings
    history = ScoreHistory(run.lake, state)
    manifest_of = cache(run.registry.manifest)
    start = period_start("period", settings.frequency)
    labels = scored.select(_start=start, label=period_label(settings.frequency)).unique()

    def segmented(scores: pl.DataFrame) -> pl.DataFrame:
        scores = scores.drop_nulls(DEFAULT).with_columns(_start=start).join(labels, "_start", maintain_order="left")
        return by_segment(scores, history.segments_of(scores, settings.portfolio.segments))

    first_scores = published.filter(is_live() | (pl.col("sample") == "test"))
    record = OutcomeRecord(
        first_scores=segmented(at_validation_level(first_scores, manifest_of)),
        test_scores=segmented(at_validation_level(scored.filter(sample="test"), manifest_of)),
        published=segmented(scored),
    )
    baseline = _baseline(run, state, state.active_model, manifest_of)
    reviewer = Reviewer(settings, manifest_of(state.active_model.version), manifest_of, baseline, state.step_months)
    review = reviewer.review(record)

    # An earlier version's test rows stay in the table, unless the version in use was tested on the same period.
    is_retested = (pl.col("sample") == "test") & pl.col("label").is_in(record.test_scores["label"].unique().implode())
    judged = pl.concat([record.first_scores.filter(~is_retested), record.test_scores])
    return backtests_table(settings.monitoring_thresholds, manifest_of, judged, review.pooled_tests), review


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
