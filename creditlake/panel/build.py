"""Build the panel from the clean rows: one row of features and outcome for each entity and period."""

from datetime import date

import polars as pl

from creditlake import progress
from creditlake.columns import DEFAULT, DEFAULT_ON, ENTITY, IN_DEFAULT, KEY, PERIOD, REFUSED
from creditlake.data_lake.catalogue.inputs import EXCLUSIONS, RESTATEMENTS
from creditlake.data_lake.catalogue.results import OUTCOMES, STATUS_HISTORY
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import AlertKind, Delivery, Severity, State
from creditlake.errors import DataError
from creditlake.panel.candidates import candidate_features
from creditlake.panel.features import build_features
from creditlake.panel.file_checks import StagedRows
from creditlake.panel.indicator_tables import indicator_tables
from creditlake.panel.restatements import ResolvedRows, resolve_restatements
from creditlake.panel.row_checks import column_profiles
from creditlake.panel.staging import restore_staged_parts
from creditlake.panel.versions.coverage import COVERED_BY, DELIVERY, coverage, numbered, with_coverage
from creditlake.portfolios.base import Features, Inputs, Labels
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows
from creditlake.sources.formats.base import OBSERVATIONS, Role
from creditlake.status.borrowers import with_borrowers
from creditlake.status.complete_months import latest_complete_month
from creditlake.status.history import mark_rows, status_history
from creditlake.status.reporting import exits
from creditlake.status.spells import place_in_spells, with_further_spells

_REMARKS_IN_ALERT = 3


def build_panel(run: PortfolioRun, state: State) -> TableRows:
    """Store the panel, name it in the state, and return the tables that describe it."""
    settings = run.settings
    resolved = {role.name: _resolve_and_compact(run, state, role) for role in settings.roles}
    inputs = Inputs(
        tables={role: rows.current for role, rows in resolved.items()},
        reported=resolved[settings.kind.roles[0].name].reported,
        files=list(dict.fromkeys(delivery.file for delivery in state.deliveries if delivery.gate_result)),
        as_of=run.as_of,
        reported_later=_reported_later(run, state),
        received_later=any(delivery.received_on > run.as_of for delivery in state.deliveries),
        may_be_applications=settings.portfolio.kind == "retail" and settings.rating_scale is None,
    )
    features = build_features(settings, inputs.tables, run.as_of)
    _keep_rows(features, settings.kind.is_scorable(settings.portfolio), "only tells the outcomes of earlier rows")
    if first_period := settings.portfolio.first_period:
        _keep_rows(features, pl.col(PERIOD) >= first_period, "before first_period")
    if features.frame.is_empty():
        raise DataError(f"No row of {run.name} is left to score on {run.as_of}. Check --as-of and first_period.")
    labels = settings.kind.labels(inputs, features.frame.select(KEY), settings.portfolio)

    history = _apply_statuses(settings, inputs, features, labels, state)
    state.step_months = inputs.step_months
    state.new_row_ends_default = labels.new_row_ends_default
    panel = _join_sorted(features, labels, undated_period=state.first_as_of)
    panel = with_borrowers(panel, settings.portfolio.borrower_column)
    state.panel_part = run.lake.store(f"clean/{run.name}/panel", panel)
    progress.advance(panel.height)
    state.labels_change_on = labels.changes_on
    profiles = column_profiles(settings, run.lake, state.baselines)
    state.candidate_features, state.left_out_features = candidate_features(settings, features, profiles, state.targets)
    for subject, message in (features.cautions | labels.cautions).items():
        state.add_alert(AlertKind.DATA_QUALITY, message, subject=subject)

    tables: TableRows = {
        **labels.tables,
        **settings.kind.published_tables(panel, features),
        STATUS_HISTORY: history,
        OUTCOMES: panel.select(entity_id=ENTITY, period=PERIOD, defaulted=DEFAULT).drop_nulls(),
        RESTATEMENTS: pl.concat(rows.restatements for rows in resolved.values()),
        EXCLUSIONS: _exclusions_table(run.lake, state, features.exclusions | labels.exclusions),
    }
    if scale := settings.rating_scale:
        tables |= indicator_tables(panel, state.candidate_features, scale)
    return tables


def _resolve_and_compact(run: PortfolioRun, state: State, role: Role) -> ResolvedRows:
    resolved = resolve_restatements(run, state, role)
    for result, needed_rows in resolved.compactable:
        folder = result.clean_parts[0].rpartition("/")[0]
        result.clean_parts = [run.lake.store(folder, needed_rows)]
        result.is_compacted = True
    _report_restatements(run, state, role, resolved)
    return resolved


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
    no_rows = pl.DataFrame(schema={ENTITY: pl.String, PERIOD: pl.Date})

    def later_rows(delivery: Delivery) -> pl.DataFrame:
        if delivery.gate_result and delivery.gate_result.more_known_on is None:
            return no_rows
        restore_staged_parts(run.settings, run.lake, delivery)
        staged = StagedRows(run.lake, delivery, run.settings.publication_lag_months(delivery.source), run.as_of)
        return staged.keys.filter(~staged.is_known).select(KEY)

    rows = numbered([*map(later_rows, deliveries), no_rows])
    rows = with_coverage(rows, coverage(run, deliveries, rows.select(DELIVERY, PERIOD).unique()))
    return rows.filter(pl.col(COVERED_BY).is_null()).select(ENTITY).drop_nulls().unique()


def _apply_statuses(
    settings: PortfolioSettings, inputs: Inputs, features: Features, labels: Labels, state: State
) -> pl.DataFrame:
    """Mark the rows that are in default, note the latest complete month in the state, and return the status history."""
    portfolio = settings.portfolio
    kind = settings.kind
    features.frame = features.frame.drop(IN_DEFAULT, strict=False)
    if kind.scores_borrowers_in_default(portfolio):
        labels.frame = labels.frame.with_columns(
            pl.lit(False).alias(IN_DEFAULT), place_in_spells(labels.frame, labels.spells)[DEFAULT_ON]
        )
    else:
        labels.frame = mark_rows(labels.frame, labels.spells, portfolio.horizon_months, settings.term_steps.months)
        if kind.learns_from == "default":
            labels.exclusions["no outcome: already in default"] = int(labels.frame[IN_DEFAULT].sum())

    seen = labels.frame.select(KEY)
    if OBSERVATIONS in kind.roles:  # A borrower whose latest row was quarantined has not left.
        seen = inputs.reported.filter(pl.col(PERIOD) <= pl.lit(seen[PERIOD].max(), pl.Date))
    if portfolio.reject_inference and REFUSED in labels.frame.columns:  # A refusal does not show that a loan is open.
        seen = seen.join(labels.frame.filter(REFUSED), KEY, "anti")
    state.complete_month = None
    if kind.has_histories:
        state.complete_month = latest_complete_month(seen, inputs.as_of, portfolio.publication_lag_months).month
    left = exits(seen, inputs.step_months, settings.book_months, state.complete_month)
    spells = with_further_spells(labels.spells, labels.early_spells)
    return status_history(labels.frame, spells, left, labels.unknown, state.first_as_of)


def _keep_rows(features: Features, condition: pl.Expr, reason_for_others: str) -> None:
    kept = features.frame.filter(condition)
    features.exclusions[reason_for_others] = features.frame.height - kept.height
    features.frame = kept


def _join_sorted(features: Features, labels: Labels, undated_period: date) -> pl.DataFrame:
    """Sort by period and entity, so that no number depends on the order of the files' rows."""
    keys = (
        features.frame.select(KEY)
        .with_row_index("_row")
        .join(labels.frame, KEY, "left", nulls_equal=True)
        .with_columns(pl.col(PERIOD).fill_null(undated_period))
        .sort(PERIOD, ENTITY)
    )
    # Gather one column at a time, because Polars first copies all that it gathers from into one piece.
    return keys.drop("_row").hstack([column.gather(keys["_row"]) for column in features.frame.drop(KEY)])


def _exclusions_table(lake: Lake, state: State, counts: dict[str, int]) -> pl.DataFrame:
    """The rows that each file's reader left out, and then those that the panel leaves out or cannot label."""
    of_files = lake.scan([result.tables[EXCLUSIONS.name] for result in state.latest_gate_results()])
    of_panel = [{"reason": reason, "count": count} for reason, count in counts.items() if count]
    return pl.concat([of_files, EXCLUSIONS.conform(of_panel, source=None, file=None)], how="diagonal")
