"""The score stage."""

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
from creditlake.data_lake.state import State
from creditlake.governance.overrides import apply_overrides
from creditlake.methods.ratings.base import RatingModel
from creditlake.panel.side_files import version_on_date
from creditlake.run.context import PortfolioRun
from creditlake.run.step_cache import CachedStep
from creditlake.run.tables import TableRows, TableStore
from creditlake.scoring.current_scores import current_scores
from creditlake.scoring.due_rows import models_without_history
from creditlake.scoring.grade_changes import grade_changes_table
from creditlake.scoring.new_scores import add_new_scores
from creditlake.scoring.rating_explanations import default_alerts, rating_tables
from creditlake.scoring.score_history import ScoreHistory
from creditlake.scoring.term_structure import term_structure_table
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


def _current_tables(run: PortfolioRun, state: State) -> TableRows:
    """Each entity's latest score, with its override, its change of grade and its rating or term structure."""
    if state.active_model is None:
        return {}
    number, champion = state.active_model
    version = run.registry.load(number)
    scored = ScoreHistory(run.lake, state).latest_scores()
    current = current_scores(run, state, version, champion, scored)
    current, tables = apply_overrides(run, state, current, version.manifest.grades)
    tables[CURRENT_SCORES] = current.drop(IN_DEFAULT)
    tables[GRADE_CHANGES] = grade_changes_table(run, state, version, scored, current)

    model = version.models[champion]
    if isinstance(model, RatingModel):
        tables |= rating_tables(run.settings, version, model, run.lake.read_frame(state.panel), scored, current)
        state.alerts += default_alerts(current)
    if hazard := version.manifest.hazards.get(champion):
        tables[TERM_STRUCTURE] = term_structure_table(hazard, model.shift, scored, current, run.lake, state.panel)
    return tables
