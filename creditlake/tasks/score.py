"""The score stage."""

import polars as pl

from creditlake.columns import IN_DEFAULT
from creditlake.data_lake.catalogue.inputs import ADJUSTMENTS, IMPUTATIONS, IMPUTED_CELLS
from creditlake.data_lake.catalogue.ratings import (
    RATING_CONTRIBUTIONS,
    RATING_FAILURES,
    RATING_PEERS,
    RATING_PROBABILITIES,
    RATINGS,
)
from creditlake.data_lake.catalogue.results import (
    CURRENT_SCORES,
    GRADE_CHANGES,
    OVERRIDE_RECORD,
    OVERRIDES,
    SCORES,
    STATUS_HISTORY,
)
from creditlake.data_lake.catalogue.risk import TERM_STRUCTURE
from creditlake.data_lake.catalogue.table import Rows, Table
from creditlake.data_lake.partitions.memo import table_part
from creditlake.data_lake.partitions.parts import Part
from creditlake.data_lake.state import State
from creditlake.governance.overrides import override_record, overrides_in_force, read_overrides
from creditlake.methods.ratings.base import RatingModel
from creditlake.panel.side_files import version_on_date
from creditlake.run.context import PortfolioRun
from creditlake.run.step_cache import CachedStep
from creditlake.run.stored_memo import memo_of_step
from creditlake.run.tables import CurrentRows, TableStore
from creditlake.scoring.current_scores import current_scores
from creditlake.scoring.due_rows import models_without_history
from creditlake.scoring.grade_changes import grade_changes_table
from creditlake.scoring.new_scores import add_new_scores
from creditlake.scoring.rating_explanations import default_alerts, rating_tables
from creditlake.scoring.score_history import ScoreHistory
from creditlake.scoring.statuses import borrowers_with_pd_of_one
from creditlake.tasks.stage import stage


@stage(
    writes=[
        SCORES,
        IMPUTATIONS,
        IMPUTED_CELLS,
        ADJUSTMENTS,
        CURRENT_SCORES,
        GRADE_CHANGES,
        OVERRIDES,
        OVERRIDE_RECORD,
        TERM_STRUCTURE,
        RATINGS,
        RATING_PROBABILITIES,
        RATING_CONTRIBUTIONS,
        RATING_PEERS,
        RATING_FAILURES,
    ]
)
def score(run: PortfolioRun, state: State, store: TableStore) -> None:
    """Score the rows that are new or changed, and apply analysts' overrides to each entity's latest score."""
    # A challenger that has been promoted must catch up on the history that it did not need before.
    is_behind = state.scored_panel != state.panel or state.models_without_history != models_without_history(run, state)
    if state.version is not None and is_behind:
        add_new_scores(run, state, store, run.registry.load(state.version))
    inputs = [*state.scores_key, state.tables.get(STATUS_HISTORY.name)]
    if overrides := run.settings.portfolio.overrides:
        # An override starts and expires on a date, so the date is an input too.
        inputs += [version_on_date(run, state, overrides), run.as_of]
    CachedStep(key="_standing", compute=_current_tables).run_if_inputs_changed(run, state, store, inputs)


def _current_tables(run: PortfolioRun, state: State) -> CurrentRows:
    """Each entity's latest score, with its override, its change of grade and its rating or term structure."""
    memo = memo_of_step(run, state, "current", is_large=bool(state.entity_parts))
    if state.active_model is None:
        return {}
    version = run.registry.load(state.active_model.version)
    grades = list(version.manifest.grades)
    history = ScoreHistory.of(run, state)
    overrides = read_overrides(run, state, grades)
    chunks = current_scores(run, state, history, version, overrides_in_force(overrides), memo)
    current = table_part((chunk.results for chunk in chunks), CURRENT_SCORES)
    tables: dict[Table, Rows | Part] = {
        CURRENT_SCORES: current,
        TERM_STRUCTURE: table_part((chunk.results for chunk in chunks), TERM_STRUCTURE),
        OVERRIDES: overrides,
        OVERRIDE_RECORD: override_record(run, state, overrides, current, grades),
        GRADE_CHANGES: grade_changes_table(run, state, history, version, chunks),
    }
    model = version.models[state.active_model.model]
    if isinstance(model, RatingModel):
        in_default = pl.col("entity_id").is_in(borrowers_with_pd_of_one(run.settings, run.lake, state).implode())
        rated = current.read().with_columns(in_default.alias(IN_DEFAULT))
        scored = history.latest_scores(state.active_model)
        tables |= rating_tables(run.settings, version, model, history.panel.read(), scored, rated)
        state.alerts += default_alerts(rated)
    return tables
