"""Make the tables of this package from counts of steps.

A step needs its entity's later rows, so the steps are not found period by period. Each chunk of the panel keeps a few
small columns, and these are followed for one group of entities at a time.
"""

from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from creditlake.columns import DEFAULT, ENTITY_NUMBER, OUTCOMES, PERIOD, REFUSED, REPORTED_SHARE
from creditlake.data_lake.catalogue.migration import ROLL_RATES, TRANSITION_MATRICES, VINTAGES
from creditlake.data_lake.catalogue.results import STATUS_HISTORY
from creditlake.data_lake.partitions.memo import Memo, Outputs, gathered, parts_named
from creditlake.data_lake.partitions.spill import Group
from creditlake.data_lake.state import ModelId, State
from creditlake.monitoring.migration.entity_steps import Calendar, Statuses, calendar_step, follow_entities
from creditlake.monitoring.migration.grade_moves import count_moves, migration_tables
from creditlake.monitoring.migration.roll_rates import count_rolls, roll_rates_table, with_arrears_rank
from creditlake.monitoring.migration.transition_matrices import (
    count_steps,
    steps_between_states,
    transition_matrices_table,
)
from creditlake.monitoring.migration.vintages import count_windows, vintages_from_labels, vintages_from_steps
from creditlake.run.context import PortfolioRun
from creditlake.run.parallel import parallel_map
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows
from creditlake.scoring.score_history import ChunkScores, ScoreHistory, labels_of
from creditlake.status.history import CLOSED, IN_DEFAULT_STATUS, UNKNOWN
from creditlake.status.reporting import month_number


def migration_and_vintages(run: PortfolioRun, state: State, history: ScoreHistory, memo: Memo) -> TableRows:
    assert state.active_model is not None
    settings = run.settings
    panel = history.panel
    if state.step_months is None:
        return {VINTAGES: vintages_from_labels(settings, panel)}
    grades = list(run.registry.manifest(state.active_model.version).grades)
    manifests = [run.registry.manifest(version) for version in history.versions]
    all_grades = sorted({grade for manifest in manifests for grade in manifest.grades})
    all_models = sorted({model for manifest in manifests for model in manifest.estimators})
    columns = [name for name in (DEFAULT, REFUSED) if name in panel.columns]
    columns += [OUTCOMES] if settings.kind.has_histories else []
    calls = (
        (
            history.near(chunk).with_labels(ENTITY_NUMBER, *columns),
            settings,
            state.active_model,
            grades,
            all_grades,
            all_models,
            columns,
        )
        for chunk in panel.chunks
    )
    results = memo.map(_rows_to_follow, calls)
    labelled = gathered(results, "months")

    changes = run.lake.scan(
        [state.tables[STATUS_HISTORY.name]], pl.col("status").is_in([IN_DEFAULT_STATUS, CLOSED, UNKNOWN])
    )
    statuses = Statuses.of(changes.with_columns(entity=panel.numbers_of(changes["entity_id"])))
    months = calendar_step(state.step_months)
    months_with_outcomes = labelled.filter("has_outcome")["month"].unique()

    def count(group: Group) -> dict[str, pl.DataFrame]:
        followed = follow_entities(settings, months, group.read(), statuses, months_with_outcomes)
        steps = steps_between_states(settings, followed, len(grades))
        counts = {
            "months": followed.months_seen(),
            "moves": count_moves(followed),
            "windows": count_windows(settings, followed),
            "states": count_steps(steps),
            "steps": steps.drop("to_month", "months_at_risk"),
        }
        return counts | ({"rolls": count_rolls(settings, followed)} if settings.kind.has_histories else {})

    pieces = defaultdict(list)
    frames: Iterator[pl.DataFrame] = (part.read() for part in parts_named(results, "rows"))
    with run.spill.by_entity(frames, panel.height) as groups, run.spill.groups() as steps:
        for number, counts in enumerate(parallel_map(count, groups.members, None, local_threads=2)):
            steps.add(number, counts.pop("steps"))
            for name, rows in counts.items():
                pieces[name].append(rows)
        totals = {name: pl.concat(rows) for name, rows in pieces.items()}
        last_labelled = labelled.filter("has_label").select(pl.max("month")).item()
        calendar = Calendar.of(
            settings,
            months,
            totals["months"],
            last_labelled,
            REPORTED_SHARE in panel.columns,
            statuses.spells.height > 0,
        )
        tables = migration_tables(calendar, totals["moves"], grades)
        tables[VINTAGES] = vintages_from_steps(settings, calendar, totals["windows"])
        tables[TRANSITION_MATRICES] = transition_matrices_table(
            settings, calendar, totals["states"], steps, grades, state.active_model
        )
    if settings.kind.has_histories:
        tables[ROLL_RATES] = roll_rates_table(settings, calendar, totals["rolls"])
    return tables


def _rows_to_follow(
    scores: ChunkScores,
    settings: PortfolioSettings,
    champion: ModelId,
    grades: list[str],
    all_grades: list[str],
    all_models: list[str],
    columns: list[str],
) -> Outputs:
    """Each row's grade from the champion in use, and the first that was published for it."""
    labels = labels_of(scores.chunk, [ENTITY_NUMBER, PERIOD, *columns])
    outcome = pl.col(OUTCOMES).list.first() if settings.kind.has_histories else pl.col(DEFAULT)
    first = scores.first(["grade"])
    models = pl.Enum(all_models)
    rows = labels.select(
        ENTITY_NUMBER,
        "period",
        month=month_number(pl.col("period")),
        outcome=outcome.cast(pl.Int8),
        rank=scores.latest(champion, ["grade"])["grade"].cast(pl.Enum(grades)).to_physical().cast(pl.Int16),
        first_grade=first["grade"].cast(pl.Enum(all_grades)),
        first_model=first["model_version"].cast(pl.Int32) * len(models.categories)
        + first["model"].cast(models).to_physical(),
    )
    if settings.kind.has_histories:
        rows = with_arrears_rank(settings.portfolio, rows, scores.chunk)
    months = (
        rows.with_columns(labels[DEFAULT])
        .group_by("month")
        .agg(has_outcome=pl.col("outcome").count() > 0, has_label=pl.col(DEFAULT).count() > 0)
    )
    yield "months", months.sort("month")
    yield "rows", rows.filter(~labels[REFUSED].fill_null(False)) if REFUSED in columns else rows
