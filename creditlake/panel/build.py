"""Build the panel from the clean rows: one row of features and outcome for each entity and period."""

from dataclasses import replace

import polars as pl

from creditlake import progress
from creditlake.columns import ENTITY, ENTITY_NUMBER, KEY, PERIOD
from creditlake.data_lake.catalogue.inputs import EXCLUSIONS, RESTATEMENTS
from creditlake.data_lake.catalogue.results import OUTCOMES, STATUS_HISTORY
from creditlake.data_lake.catalogue.table import Rows, Table
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.data_lake.partitions.memo import Memo
from creditlake.data_lake.partitions.panel_files import store_panel
from creditlake.data_lake.partitions.parts import Part
from creditlake.data_lake.state import AlertKind, Delivery, Severity, State
from creditlake.errors import DataError
from creditlake.panel.by_period.entity_numbers import number_entities
from creditlake.panel.by_period.feature_chunks import FeatureChunks, features_at_once, features_by_chunk, only_dates
from creditlake.panel.by_period.label_chunks import label_chunks
from creditlake.panel.by_period.status_table import status_history_part
from creditlake.panel.candidates import candidate_features
from creditlake.panel.features import look_back_months
from creditlake.panel.indicator_tables import indicator_tables
from creditlake.panel.restatements import ResolvedRows, RoleRows
from creditlake.panel.row_checks import column_profiles
from creditlake.panel.staged.reading import restore_staged_parts
from creditlake.panel.staged.rows import StagedRows
from creditlake.panel.versions.coverage import COVERED_BY, DELIVERY, coverage, with_coverage
from creditlake.portfolios.base import Labels
from creditlake.portfolios.inputs import Inputs
from creditlake.run.context import PortfolioRun
from creditlake.run.stored_memo import memo_of_step
from creditlake.run.tables import CurrentRows
from creditlake.sources.formats.base import OBSERVATIONS, Role
from creditlake.status.complete_months import latest_complete_month
from creditlake.status.reporting import Reports, exits
from creditlake.status.spells import with_further_spells

_REMARKS_IN_ALERT = 3


def build_panel(run: PortfolioRun, state: State) -> CurrentRows:
    """Store the panel, name it in the state, and return the tables that describe it."""
    settings = run.settings
    sources = [RoleRows.of(run, state, role, keep_packs=True) for role in settings.roles]
    is_large = any(source.is_large for source in sources)
    memo = memo_of_step(run, state, "panel", is_large=is_large)
    resolved = {source.role.name: _resolve_and_compact(source, state, memo) for source in sources}
    inputs = _inputs(run, state, resolved, memo, is_large)

    months = look_back_months(settings) if is_large else None
    features = features_at_once(settings, inputs) if months is None else features_by_chunk(settings, inputs, months)
    rows, scored = _rows_to_score(run, inputs, features)
    labels = settings.kind.labels(inputs, scored, settings.portfolio)
    labelled = label_chunks(settings, rows, scored, labels, state.first_as_of, memo)
    history = _status_history(run, state, inputs, labelled.rows, labels)
    panel = labelled.rows.with_chunks(
        replace(chunk, undated_period=state.first_as_of) for chunk in labelled.rows.chunks
    )

    description = features.description
    state.panel_part = store_panel(run.lake, f"clean/{run.name}/panel", panel, state.entity_parts)
    state.empty_features = list(features.empty_features)
    state.step_months = inputs.step_months
    state.new_row_ends_default = labels.new_row_ends_default
    state.labels_change_on = labels.changes_on
    profiles = column_profiles(settings, run.lake, state.baselines)
    state.candidate_features, state.left_out_features = candidate_features(
        settings, description, profiles, state.targets
    )
    for subject, message in (description.cautions | labels.cautions).items():
        state.add_alert(AlertKind.DATA_QUALITY, message, subject=subject)
    if not is_large:
        progress.advance(panel.height)

    tables: dict[Table, Rows | Part] = {
        **labels.tables,
        **settings.kind.published_tables(panel, description),
        STATUS_HISTORY: history,
        OUTCOMES: labelled.outcomes,
        RESTATEMENTS: pl.concat(rows.restatements for rows in resolved.values()),
        EXCLUSIONS: _exclusions_table(run.lake, state, description.exclusions | labelled.exclusions),
    }
    if scale := settings.rating_scale:
        tables |= indicator_tables(panel.read(), state.candidate_features, scale)
    return tables


def _resolve_and_compact(source: RoleRows, state: State, memo: Memo) -> ResolvedRows:
    resolved = source.resolve(memo)
    source.compact(resolved.repeats)
    _report_restatements(source.run, state, source.role, resolved)
    return resolved


def _inputs(run: PortfolioRun, state: State, resolved: dict[str, ResolvedRows], memo: Memo, is_large: bool) -> Inputs:
    settings = run.settings
    main = resolved[settings.kind.roles[0].name]
    if not main.partitions:
        raise _nothing_to_score(run)
    if is_large:
        rows = number_entities(run, state, main, memo)
    else:
        state.entity_parts = []
        current = (
            main.current
            if OBSERVATIONS in settings.kind.roles
            else main.current.select(KEY).unique().sort(PERIOD, ENTITY)
        )
        rows = PartitionedRows.in_memory(current, main.held_back[ENTITY])
    held_back = main.held_back.drop_nulls(ENTITY)
    return Inputs(
        rows,
        held_back.with_columns(rows.numbers_of(held_back[ENTITY])),
        files=list(dict.fromkeys(delivery.file for delivery in state.deliveries if delivery.gate_result)),
        as_of=run.as_of,
        other_tables={role: rows.current for role, rows in resolved.items() if role != OBSERVATIONS.name},
        reported_later=_reported_later(run, state),
        received_later=any(delivery.received_on > run.as_of for delivery in state.deliveries),
        may_be_applications=settings.portfolio.kind == "retail" and settings.rating_scale is None,
        memo=memo,
        spill=run.spill,
    )


def _rows_to_score(
    run: PortfolioRun, inputs: Inputs, features: FeatureChunks
) -> tuple[PartitionedRows, PartitionedRows]:
    """The features of the rows that get a score, and those rows as they were delivered. The others are counted."""
    exclusions = features.description.exclusions
    dates = features.rows.dates
    conditions = {
        "only tells the outcomes of earlier rows": pl.col(PERIOD).is_in(
            pl.Series(features.scorable_dates, dtype=pl.Date).implode(), nulls_equal=True
        )
    }
    if first_period := run.settings.portfolio.first_period:
        conditions["before first_period"] = pl.col(PERIOD) >= first_period
    for reason, condition in conditions.items():
        kept = dates.filter(condition)
        exclusions[reason] = int(dates["rows"].sum()) - int(kept["rows"].sum())
        dates = kept
    if dates.is_empty():
        raise _nothing_to_score(run)
    rows = only_dates(features.rows, dates[PERIOD].to_list(), inputs.memo)
    if OBSERVATIONS not in run.settings.kind.roles:
        return rows, rows
    return rows, only_dates(inputs.rows, dates[PERIOD].to_list(), inputs.memo)


def _nothing_to_score(run: PortfolioRun) -> DataError:
    return DataError(f"No row of {run.name} is left to score on {run.as_of}. Check --as-of and first_period.")


def _report_restatements(run: PortfolioRun, state: State, role: Role, resolved: ResolvedRows) -> None:
    """Raise one alert with the number of rows that changed, and with each new decision on a version of a file."""
    revisions = [
        delivery.revision
        for delivery in state.deliveries
        if run.settings.role_of(delivery.source) == role and delivery.received_on <= run.as_of
        if delivery.revision and delivery.revision.remark and not delivery.revision.is_reported
    ]
    sentences = [revision.remark for revision in revisions[-_REMARKS_IN_ALERT:]]
    if len(revisions) > _REMARKS_IN_ALERT:
        sentences.append(f"{len(revisions) - _REMARKS_IN_ALERT:,} earlier versions of files also lack some dates.")
    for revision in revisions:
        revision.is_reported = True
    if resolved.changed_in_this_run or resolved.withdrawn_in_this_run:
        sentences.insert(
            0,
            f"Later files changed {resolved.changed_in_this_run:,} rows and withdrew "
            f"{resolved.withdrawn_in_this_run:,}; see the restatements table.",
        )
    if sentences:
        severity: Severity = "warning" if resolved.withdrawn_in_this_run or revisions else "info"
        state.add_alert(AlertKind.RESTATEMENT, " ".join(sentences), subject=role.name, severity=severity)


def _reported_later(run: PortfolioRun, state: State) -> pl.DataFrame:
    """The borrowers with rows that are in the files, but were not yet known on the as-of date."""
    deliveries = [d for d in state.deliveries if not d.copy_of and run.settings.role_of(d.source) == OBSERVATIONS]

    def later_rows(number: int, delivery: Delivery) -> pl.DataFrame:
        restore_staged_parts(run.settings, run.lake, delivery)
        staged = StagedRows(run.lake, delivery, run.settings.publication_lag_months(delivery.source), run.as_of)
        return staged.keys.filter(~staged.is_known).select(*KEY, pl.lit(number, pl.UInt32).alias(DELIVERY))

    frames = [
        later_rows(number, delivery)
        for number, delivery in enumerate(deliveries)
        if delivery.gate_result is None or delivery.gate_result.more_known_on
    ]
    if not frames:
        return pl.DataFrame(schema={ENTITY: pl.String})
    rows = pl.concat(frames)
    rows = with_coverage(rows, coverage(run, deliveries, rows.select(DELIVERY, PERIOD).unique()))
    return rows.filter(pl.col(COVERED_BY).is_null()).select(ENTITY).drop_nulls().unique()


def _status_history(run: PortfolioRun, state: State, inputs: Inputs, panel: PartitionedRows, labels: Labels) -> Part:
    """Note the latest complete month in the state, and return the status history."""
    settings = run.settings
    seen = labels.open_loans or _reports_of_panel(settings.kind.roles, inputs, panel)
    state.complete_month = None
    if settings.kind.has_histories:
        state.complete_month = latest_complete_month(seen, run.as_of, settings.portfolio.publication_lag_months).month
    left = exits(seen, inputs.step_months, settings.book_months, state.complete_month)
    spells = with_further_spells(labels.spells, labels.early_spells)
    block_size = settings.memory.chunk_rows
    return status_history_part(panel, spells, left, labels.unknown, state.first_as_of, block_size, inputs.memo)


def _reports_of_panel(roles: tuple[Role, ...], inputs: Inputs, panel: PartitionedRows) -> Reports:
    """A borrower whose latest row was quarantined has not left. A month that is not scored closes no account."""
    if OBSERVATIONS not in roles:
        return Reports.of_batches(panel.frames([ENTITY_NUMBER, PERIOD]), panel.entities)
    if panel.last_period is None or panel.last_period == inputs.reports.dates[PERIOD].max():
        return inputs.reports
    return inputs.reports_of(inputs.rows, until=panel.last_period)


def _exclusions_table(lake: Lake, state: State, counts: dict[str, int]) -> pl.DataFrame:
    """The rows that each file's reader left out, and then those that the panel leaves out or cannot label."""
    of_files = lake.scan([result.tables[EXCLUSIONS.name] for result in state.latest_gate_results()])
    of_panel = [{"reason": reason, "count": count} for reason, count in counts.items() if count]
    return pl.concat([of_files, EXCLUSIONS.conform(of_panel, source=None, file=None)], how="diagonal")
