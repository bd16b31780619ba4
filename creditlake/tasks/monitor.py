"""The monitor stage."""

from creditlake import progress
from creditlake.data_lake.catalogue.external import EXTERNAL_BACKTESTS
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
from creditlake.data_lake.state import State
from creditlake.governance import decisions
from creditlake.governance.promotion import promotion_tables
from creditlake.monitoring import drift
from creditlake.monitoring.external import external_backtests
from creditlake.monitoring.live_scores import live_tables
from creditlake.monitoring.migration.tables import migration_and_vintages
from creditlake.monitoring.outcome_record import backtests_with_review
from creditlake.monitoring.overrides_and_fairness import override_outcomes_table, protected_groups_table
from creditlake.risk.default_correlation import default_correlation_tables
from creditlake.run.context import PortfolioRun
from creditlake.run.step_cache import CachedStep
from creditlake.run.stored_memo import memo_of_step
from creditlake.run.tables import TableRows, TableStore
from creditlake.scoring.score_history import ScoreHistory
from creditlake.tasks.stage import stage


@stage(
    writes=[
        BACKTESTS,
        CALIBRATION,
        EXTERNAL_BACKTESTS,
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
    memo = memo_of_step(run, state, "monitoring", is_large=bool(state.entity_parts))
    if state.active_model is None:
        return {}
    settings = run.settings
    history = ScoreHistory.of(run, state)
    version = run.registry.load(state.active_model.version)
    backtests, review, grade_counts = backtests_with_review(run, state, history, memo)
    tables: TableRows = {
        DRIFT: drift.drift_table(settings, history, version, state.active_model.model, memo),
        PROTECTED_GROUPS: protected_groups_table(settings, history, state.active_model, memo),
        **default_correlation_tables(settings, grade_counts, list(version.manifest.grades)),
        **migration_and_vintages(run, state, history, memo),
        BACKTESTS: backtests,
        EXTERNAL_BACKTESTS: external_backtests(settings, state, history, version, memo),
        **live_tables(settings, history, memo),
        **promotion_tables(run, state, history, version.manifest, memo),
    }
    if overrides := state.tables.get(OVERRIDE_RECORD.name):
        record = run.lake.read_frame(overrides)
        tables[OVERRIDE_OUTCOMES] = override_outcomes_table(record, history.panel, settings.frequency)
    if not state.entity_parts:
        progress.advance(history.panel.height)

    doubling_points = version.manifest.points.doubling
    drift_review = drift.review(DRIFT.conform(tables[DRIFT]), settings.monitoring_thresholds, doubling_points)
    state.alerts += review.alerts + drift_review.alerts
    decisions.plan_next_run(
        settings,
        state,
        too_low=review.too_low,
        drifted_period=drift_review.critical_period,
        promotion_tests=PROMOTION_TESTS.conform(tables.get(PROMOTION_TESTS, [])),
        is_as_given=state.champion in version.manifest.as_given,
    )
    return tables
