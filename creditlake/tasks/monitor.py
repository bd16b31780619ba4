"""The monitor stage."""

import polars as pl

from creditlake import progress
from creditlake.data_lake.catalogue.migration import (
    MIGRATION,
    MIGRATION_BANDWIDTHS,
    ROLL_RATES,
    TRANSITION_MATRICES,
    VINTAGES,
)
from creditlake.data_lake.catalogue.models import METRICS
from creditlake.data_lake.catalogue.monitoring import (
    BACKTESTS,
    CALIBRATION,
    DRIFT,
    OVERRIDE_OUTCOMES,
    PROMOTION_MOVES,
    PROMOTION_TESTS,
    PROTECTED_GROUPS,
)
from creditlake.data_lake.catalogue.results import OVERRIDE_RECORD, STATUS_HISTORY
from creditlake.data_lake.catalogue.risk import DEFAULT_CORRELATION, MIXING_LAWS
from creditlake.data_lake.registry import ModelVersion
from creditlake.data_lake.state import State
from creditlake.governance import decisions
from creditlake.governance.promotion import promotion_tables
from creditlake.monitoring import drift
from creditlake.monitoring.calibration import live_calibration
from creditlake.monitoring.entity_steps import follow_entities
from creditlake.monitoring.metrics import live_metrics
from creditlake.monitoring.migration_and_vintages import migration_tables, vintages_from_labels, vintages_from_steps
from creditlake.monitoring.outcome_record import backtests_with_review
from creditlake.monitoring.overrides_and_fairness import override_outcomes_table, protected_groups_table
from creditlake.monitoring.roll_rates import roll_rates_table
from creditlake.monitoring.transition_matrices import transition_matrices_table
from creditlake.risk.default_correlation import default_correlation_tables
from creditlake.run.context import PortfolioRun
from creditlake.run.step_cache import CachedStep
from creditlake.run.tables import TableRows, TableStore
from creditlake.scoring.score_history import SCORE_KEY, ScoreHistory, is_live, left_join_aligned
from creditlake.tasks.stage import stage

_SCORE_COLUMNS = ["pd", "grade", "rating", "decision"]


@stage(
    writes=[
        BACKTESTS,
        CALIBRATION,
        METRICS,
        DRIFT,
        MIGRATION,
        MIGRATION_BANDWIDTHS,
        TRANSITION_MATRICES,
        ROLL_RATES,
        VINTAGES,
        DEFAULT_CORRELATION,
        MIXING_LAWS,
        OVERRIDE_OUTCOMES,
        PROTECTED_GROUPS,
        PROMOTION_TESTS,
        PROMOTION_MOVES,
    ]
)
def monitor(run: PortfolioRun, state: State, store: TableStore) -> None:
    """Test published scores against outcomes, and today's borrowers against the training sample."""
    inputs: list[object] = [state.scores_key, state.replayed_parts, state.tables.get(OVERRIDE_RECORD.name)]
    inputs.append(state.candidate_version)
    inputs.append(state.tables.get(STATUS_HISTORY.name))  # A status can change although no row does.
    inputs.append(state.versions_of_other_outcomes)
    CachedStep(key="_watch", compute=_monitor).run_if_inputs_changed(run, state, store, inputs)
    state.alerts += decisions.pending_decision_alerts(state.pending_decision)


def _monitor(run: PortfolioRun, state: State) -> TableRows:
    """Compute the monitoring tables, raise their alerts, and decide what the next run should do about them."""
    state.pending_decision = None
    if state.active_model is None:
        return {}
    settings = run.settings
    history = ScoreHistory(run.lake, state)
    version = run.registry.load(state.active_model.version)
    scored = history.latest_scores(columns=["model", "model_version", "sample", "is_replay", *_SCORE_COLUMNS])
    published = history.first_published(_SCORE_COLUMNS)
    tables = _population_tables(run, state, version, scored, published)
    tables[BACKTESTS], review = backtests_with_review(run, state, scored, published)
    calibration = [CALIBRATION.empty()]
    metrics = []
    for live in history.live_scores_by_model():  # One model at a time, to save memory.
        calibration.append(CALIBRATION.conform(live_calibration(settings, live)))
        metrics += live_metrics(live, settings.rating_scale)
    tables[CALIBRATION] = pl.concat(calibration)
    tables[METRICS] = metrics
    tables |= promotion_tables(settings, history, version.manifest, state.active_model.model)

    progress.advance(scored.height)

    doubling_points = version.manifest.points.doubling
    drift_review = drift.review(DRIFT.conform(tables[DRIFT]), settings.monitoring_thresholds, doubling_points)
    state.alerts += review.alerts + drift_review.alerts
    decisions.plan_next_run(
        settings,
        state,
        too_low=review.too_low,
        drifted_period=drift_review.critical_period,
        promotion_tests=PROMOTION_TESTS.conform(tables.get(PROMOTION_TESTS, [])),
    )
    return tables


def _population_tables(
    run: PortfolioRun, state: State, version: ModelVersion, scored: pl.DataFrame, published: pl.DataFrame
) -> TableRows:
    """`scored` has each row's latest score from the champion, and `published` its first."""
    assert state.champion is not None
    settings = run.settings
    grades = list(version.manifest.grades)
    decided = pl.concat([published.filter(is_live()), scored.filter(sample="test")], how="diagonal")
    tables: TableRows = {
        DRIFT: drift.drift_table(settings, run.lake, state.panel, version, state.champion, scored),
        PROTECTED_GROUPS: protected_groups_table(settings, ScoreHistory(run.lake, state), decided),
        **default_correlation_tables(settings, scored, grades),
        **_migration_tables(run, state, scored, published, grades),
    }
    if overrides := state.tables.get(OVERRIDE_RECORD.name):
        tables[OVERRIDE_OUTCOMES] = override_outcomes_table(run.lake.read_frame(overrides), scored, settings.frequency)
    return tables


def _migration_tables(
    run: PortfolioRun, state: State, scored: pl.DataFrame, published: pl.DataFrame, grades: list[str]
) -> TableRows:
    assert state.active_model is not None
    settings = run.settings
    if state.step_months is None:
        return {VINTAGES: vintages_from_labels(settings, scored)}
    statuses = run.lake.read_frame(state.tables[STATUS_HISTORY.name])
    followed = follow_entities(settings, state.step_months, scored, statuses)
    first_grades = published.select(*SCORE_KEY, "model", "model_version", "grade")
    tables = migration_tables(followed, left_join_aligned(scored.select(SCORE_KEY), first_grades, SCORE_KEY), grades)
    tables[VINTAGES] = vintages_from_steps(settings, followed)
    tables[TRANSITION_MATRICES] = transition_matrices_table(
        settings, followed, scored["grade"], grades, state.active_model
    )
    if settings.kind.has_histories:
        tables[ROLL_RATES] = roll_rates_table(settings, followed, run.lake, state.panel)
    return tables
