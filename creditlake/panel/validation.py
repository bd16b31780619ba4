"""Put each source's deliveries through the quality gate, and collect the results.

Rows that were not yet known on the as-of date take no part, not even in the profile of the first load, because they
must not change today's numbers.
"""

from datetime import date
from typing import Any

import polars as pl

from creditlake import progress
from creditlake.data_lake.catalogue.inputs import INPUTS
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.partitions.packs import PACKED_FROM, packed_rows
from creditlake.data_lake.state import Alert, AlertKind, Delivery, State
from creditlake.errors import ConfigError, CreditlakeError, GateError, suggestion
from creditlake.panel.file_checks import GATE_TABLES, FileGate
from creditlake.panel.input_columns.required import RequiredColumns
from creditlake.panel.input_columns.targets import note_targets
from creditlake.panel.row_checks import RowChecker, column_profiles, stored_baseline
from creditlake.panel.staged.cell_cache import drop_unneeded_cells
from creditlake.panel.staged.profiling import extend_baseline
from creditlake.panel.staged.reading import restore_cells, restore_staged_parts
from creditlake.panel.staged.rows import StagedRows
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.step_cache import fingerprint
from creditlake.run.tables import TableStore
from creditlake.sources.warning_notes import is_warning

_GATE_SETTINGS = {"kind", "frequency", "features", "exclude", "categorical", "numeric", "rules", "gate"}
_MAX_UNPACKED_FILES = 10  # Opening this many files costs less than keeping their rows in one.


def validate_deliveries(run: PortfolioRun, state: State, store: TableStore) -> None:
    """Check the deliveries that are due, and raise the first reason to stop the portfolio."""
    note_targets(run, state)
    stops = [stop for source in run.settings.portfolio.sources for stop in _check_source(run, state, store, source)]
    drop_unneeded_cells(run.settings, run.lake, state)
    results = [delivery.gate_result for delivery in state.deliveries if delivery.gate_result and not delivery.copy_of]
    earlier_fingerprint = state.gate_fingerprint
    state.gate_fingerprint = fingerprint([(result.run_id, result.tables) for result in results])

    parts = {}
    if results and (stops or state.gate_fingerprint != earlier_fingerprint):
        for table in GATE_TABLES:
            rows = _gate_table(run, state, table, [result.tables[table.name] for result in results])
            parts[table.name] = store.replace_rows(table, rows)
    _check_column_names(run.settings, list(column_profiles(run.settings, run.lake, state.baselines)))
    if stops:
        if isinstance(stops[0], GateError):
            stops[0].tables = parts
        raise stops[0]
    state.tables |= parts
    state.tables[INPUTS.name] = store.replace_rows(INPUTS, _inputs_table(state.deliveries))
    for source in run.settings.portfolio.sources:
        state.alerts += _source_alerts(state.deliveries, source)
    state.alerts += _reading_alerts(state.deliveries)


def _check_source(run: PortfolioRun, state: State, store: TableStore, source: str) -> list[CreditlakeError]:
    """Set the gate result of each delivery that is due, and return the reasons to stop."""
    settings = run.settings
    baseline = stored_baseline(run.lake, state.baselines, source)
    checker = RowChecker(settings, source, baseline, settings.portfolio.sources[source])
    rules_fingerprint = fingerprint(
        settings.portfolio.model_dump(include=_GATE_SETTINGS, exclude_defaults=True),
        [check.as_json() for check in checker.user_checks()],
        checker.source_settings.unit,
        settings.portfolio.borrower_column,
        settings.portfolio.behaviour.statuses,
        settings.monitoring_thresholds.material_row_share,
        settings.publication_lag_months(source),
        *(
            (column, settings.rules.get(column), column in settings.percent_columns)
            for column in settings.external_columns
        ),
    )
    deliveries = [delivery for delivery in state.deliveries if delivery.source == source and not delivery.copy_of]
    due = _due_deliveries(run, deliveries, rules_fingerprint)
    if not due:
        return []

    progress.expect(sum(sum(staged.wanted_by_batch) for staged in due))
    numbers = extend_baseline(checker, due)
    state.baselines[source] = run.lake.store(f"clean/{run.name}/{source}/baseline", baseline.model_dump_json(indent=1))

    required_columns = RequiredColumns(run, state, source, baseline)
    gate = FileGate(checker, required_columns, store, rules_fingerprint, source_has_other_files=len(deliveries) > 1)
    stops = gate.check(due, numbers)
    if stop := _quarantine_limit_stop(source, deliveries, settings.portfolio.gate.max_quarantined_share):
        stops.append(stop)
    return stops


def _due_deliveries(run: PortfolioRun, deliveries: list[Delivery], rules_fingerprint: str) -> list[StagedRows]:
    """Those that are new, were checked under other rules, or have more rows that are known by now."""
    due = []
    for delivery in deliveries:
        last = delivery.gate_result
        if last and last.rules_fingerprint == rules_fingerprint and run.as_of < (last.more_known_on or date.max):
            continue
        restore_staged_parts(run.settings, run.lake, delivery)
        staged = StagedRows(run.lake, delivery, run.settings.publication_lag_months(delivery.source), run.as_of)
        if staged.counts.select(staged.is_known.any()).item():
            restore_cells(run.settings, run.lake, delivery)
            due.append(staged)
        else:
            delivery.gate_result = None
    return due


def _gate_table(run: PortfolioRun, state: State, table: Table, files: list[str]) -> pl.DataFrame:
    """The rows of these files, one for each delivery."""
    if len(set(files)) <= _MAX_UNPACKED_FILES:
        frames = {file: run.lake.read_frame(file) for file in set(files)}
        return pl.concat([table.empty(), *(frames[file] for file in files if frames[file].height)], how="diagonal")
    rows = packed_rows(run.lake, state, f"clean/{run.name}/packs/{table.name}", files, run.lake.read_frame)
    return pl.concat([table.empty(), rows.drop(PACKED_FROM)], how="diagonal")


def _quarantine_limit_stop(source: str, deliveries: list[Delivery], max_share: float) -> GateError | None:
    """Apply the limit to the source as a whole, since files with very few rows are not judged alone."""
    results = [delivery.gate_result for delivery in deliveries if delivery.gate_result and delivery.is_still_in_source]
    quarantined = sum(result.quarantined_rows for result in results)
    total = quarantined + sum(result.clean_rows for result in results)
    if quarantined <= max_share * total:
        return None
    return GateError(
        f"Source '{source}': {quarantined:,} of {total:,} rows would be quarantined, and gate.max_quarantined_share is "
        f"{max_share:.1%}. The quarantine table says why. Correct the files, or change the rule or the limit."
    )


def _check_column_names(settings: PortfolioSettings, columns: list[str]) -> None:
    """A mistyped name would leave a rule unenforced."""
    if not columns:
        return
    for key in ("categorical", "numeric", "rules"):
        if unknown := [name for name in getattr(settings.portfolio, key) if name not in columns]:
            raise ConfigError(
                f"portfolios.{settings.name}.{key} names '{unknown[0]}', which is not among the input columns. "
                f"{suggestion(unknown[0], columns)}"
            )


def _inputs_table(deliveries: list[Delivery]) -> list[dict[str, Any]]:
    latest = {(delivery.source, delivery.file): delivery for delivery in deliveries}
    rows = []
    for delivery in deliveries:
        result = delivery.gate_result
        if delivery.copy_of:
            status = "copy"
            notes = f"same content as {delivery.copy_of}"
        else:
            status = "current" if latest[delivery.source, delivery.file] is delivery else "superseded"
            notes = "; ".join(delivery.notes)
        rows.append(
            {
                **delivery.model_dump(include={"run_id", "source", "file", "sha256", "size_bytes", "received_on"}),
                "status": status,
                "rows": result.clean_rows if result else 0,
                "quarantined_rows": result.quarantined_rows if result else 0,
                "notes": notes or None,
            }
        )
    return rows


def _reading_alerts(deliveries: list[Delivery]) -> list[Alert]:
    """An alert for each current file whose notes say that a figure may be wrong."""
    latest = {(delivery.source, delivery.file): delivery for delivery in deliveries}
    alerts = []
    for delivery in latest.values():
        warnings = [note for note in delivery.notes if is_warning(note)]
        if warnings and delivery.is_still_in_source:
            message = f"{delivery.file}: {'. '.join(warnings)}."
            alerts.append(Alert(kind=AlertKind.DATA_QUALITY, subject=f"{delivery.file} (reading)", message=message))
    return alerts


def _source_alerts(deliveries: list[Delivery], source: str) -> list[Alert]:
    """The alerts of the source's most recently checked files. They stay open until other files are checked."""
    results = [d.gate_result for d in deliveries if d.source == source and d.gate_result and d.is_still_in_source]
    latest_run = max((result.run_id for result in results), default=None)
    return [alert for result in results if result.run_id == latest_run for alert in result.alerts]
