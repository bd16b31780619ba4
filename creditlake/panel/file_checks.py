"""Put one delivered file through the quality gate, batch by batch, and store its clean rows and findings."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import polars as pl

from creditlake import progress
from creditlake.columns import ENTITY, EXCLUSION_REASON, FILED, KEY, KNOWN_ON, LINE, PERIOD, READ_ERROR
from creditlake.data_lake.catalogue.accounts import ACCOUNT_CHECKS, REPAIRS
from creditlake.data_lake.catalogue.inputs import DATA_QUALITY, EXCLUSIONS, QUARANTINE
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Alert, Delivery, GateResult
from creditlake.errors import CreditlakeError
from creditlake.expectations.derived import KEY_CHECKS, ROW_COUNT_CHECK
from creditlake.expectations.gate import Finding, run_checks, without_stops
from creditlake.expectations.suites import Check, as_suite
from creditlake.panel.gate_tables import Findings
from creditlake.panel.input_columns.required import RequiredColumns
from creditlake.panel.row_checks import RowChecker, applies_to, clean_rows
from creditlake.portfolios.base import RepairedRows
from creditlake.run.tables import TableRows, TableStore
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.column_types import TypedColumns
from creditlake.sources.parsing.dates import add_months

GATE_TABLES = (DATA_QUALITY, QUARANTINE, ACCOUNT_CHECKS, REPAIRS)


@dataclass(frozen=True)
class StagedRows:
    """The staged cells of one delivery, as seen on the as-of date."""

    lake: Lake
    delivery: Delivery
    publication_lag_months: int
    as_of: date

    @property
    def is_known(self) -> pl.Expr:
        """An undated row is known at once. So is one with an unreadable date, which the gate then holds back."""
        return (pl.col(KNOWN_ON) <= self.as_of).fill_null(True)

    @property
    def is_wanted(self) -> pl.Expr:
        """Known, and not left out by the reader (as a forecast is, for example)."""
        return self.is_known & pl.col(EXCLUSION_REASON).is_null()

    @cached_property
    def keys(self) -> pl.DataFrame:
        """Every row of the file, without its values."""
        return self._read(self.delivery.staged_parts, [*KEY, FILED, EXCLUSION_REASON, READ_ERROR, LINE])

    def wanted_rows(self, parts: list[str], columns: list[str] | None = None) -> pl.DataFrame:
        return self._read(parts, columns).filter(self.is_wanted)

    def sample(self, step: int) -> Cells:
        batches = (self.wanted_rows([part]).gather_every(step) for part in self.delivery.staged_parts)
        return Cells(self.delivery.file, pl.concat(batches, how="diagonal"), self.delivery.number_style)

    def _read(self, parts: list[str], columns: list[str] | None) -> pl.DataFrame:
        published_on = add_months(pl.col(PERIOD), self.publication_lag_months)
        known_on = pl.max_horizontal(published_on, FILED).alias(KNOWN_ON)
        return self.lake.scan(parts, columns=columns).with_columns(known_on)


class _Batch(NamedTuple):
    findings: Findings
    typed: TypedColumns
    repaired: RepairedRows


@dataclass(frozen=True)
class FileGate:
    checker: RowChecker
    required_columns: RequiredColumns
    store: TableStore
    rules_fingerprint: str
    source_has_other_files: bool

    def check(self, staged: StagedRows) -> list[CreditlakeError]:
        """Set the delivery's gate result, and return the reasons to stop the portfolio."""
        delivery = staged.delivery
        lake = self.store.lake
        settings = self.checker.settings
        folder = f"clean/{settings.name}/{delivery.source}"
        origin = {"source": delivery.source, "file": delivery.file}
        tables: dict[Table, list[pl.DataFrame]] = defaultdict(list)
        alerts = self._check_columns(staged)
        clean_parts = []
        stops = []
        quarantined = 0

        for batch in self._batches(staged):
            findings = batch.findings
            is_quarantined = findings.is_quarantined()
            clean = clean_rows(findings.cells, batch.typed).filter(~is_quarantined)
            clean_parts.append(lake.store(f"{folder}/rows", clean))
            for table, rows in _batch_tables(batch).items():
                tables[table].append(self.store.conform(table, rows, **origin, sha256=delivery.sha256))
            alerts += findings.alerts(settings.monitoring_thresholds.material_row_share)
            quarantined += int(is_quarantined.sum())
            progress.advance(len(is_quarantined))
            if stop := findings.reason_to_stop(settings.frequency, self.source_has_other_files):
                stops.append(stop)

        exclusions = _exclusions(staged)
        tables[EXCLUSIONS].append(self.store.conform(EXCLUSIONS, exclusions, **origin))
        passed = sum(map(lake.row_count, clean_parts))
        assert staged.keys.height == passed + quarantined + exclusions["count"].sum(), "a row is not accounted for"
        suite = as_suite(f"{settings.name}.{delivery.source}", [finding.check for finding in findings.findings])
        delivery.gate_result = GateResult(
            run_id=self.store.run_id,
            rules_fingerprint=self.rules_fingerprint,
            more_known_on=staged.keys.select(pl.col(KNOWN_ON).filter(~staged.is_known).min()).item(),
            clean_rows=passed,
            quarantined_rows=quarantined,
            clean_parts=clean_parts,
            suite=lake.store(f"{folder}/suites", suite),
            tables={
                table.name: lake.store(f"{folder}/{table.name}", pl.concat(rows)) for table, rows in tables.items()
            },
            alerts=alerts,
        )
        return stops if delivery.is_still_in_source else []

    def _check_columns(self, staged: StagedRows) -> list[Alert]:
        delivery = staged.delivery
        if not delivery.is_still_in_source:
            return []
        header = pl.DataFrame(schema=dict.fromkeys(staged.lake.columns(delivery.staged_parts[0]), pl.String))
        cells = self.checker.aligned(Cells(delivery.file, header, delivery.number_style))
        return self.required_columns.check(delivery, cells)

    def _batches(self, staged: StagedRows) -> Iterator[_Batch]:
        """Each batch is checked as a file of its own. Only the keys and the row count are checked across batches."""
        delivery = staged.delivery
        batch_count = len(delivery.staged_parts)
        file_keys = staged.keys.filter(staged.is_wanted)
        file_findings: list[Finding] = []
        first_row = 0
        for number, part in enumerate(delivery.staged_parts, 1):
            rows = staged.wanted_rows([part])
            # A file without any wanted row still gets one empty batch, so that it has a result.
            if rows.is_empty() and (number > 1 or file_keys.height):
                continue
            name = delivery.file if batch_count == 1 else f"{delivery.file} (batch {number} of {batch_count})"
            cells = self.checker.aligned(Cells(name, rows, delivery.number_style))
            typed, repaired = self.checker.type_and_repair(cells)
            checks = self.checker.checks(cells, typed, file_keys)
            if not delivery.is_still_in_source:
                checks = [check for check in checks if applies_to(check, cells)]

            file_checks = [check for check in checks if batch_count > 1 and _spans_batches(check)]
            if file_checks and not file_findings:
                file_findings = _check_whole_file(staged, file_checks)
            findings = [finding.for_batch(first_row, rows.height) for finding in file_findings]
            findings += self.checker.run(cells, typed, [check for check in checks if check not in file_checks])
            if not delivery.is_still_in_source:
                findings = without_stops(findings)
            yield _Batch(Findings(cells, findings, self.checker.settings.portfolio), typed, repaired)
            first_row += rows.height


def _spans_batches(check: Check) -> bool:
    return check.suite == "derived" and check.type in (*KEY_CHECKS, ROW_COUNT_CHECK)


def _check_whole_file(staged: StagedRows, checks: list[Check]) -> list[Finding]:
    checked_columns = [name for check in checks for name in check.columns]
    columns = list(dict.fromkeys([*KEY, FILED, EXCLUSION_REASON, *checked_columns]))
    return run_checks(staged.wanted_rows(staged.delivery.staged_parts, columns), {}, checks)


def _batch_tables(batch: _Batch) -> TableRows:
    repairs = batch.repaired.repairs
    if not repairs.is_empty():
        repaired_rows = batch.findings.cells.frame[repairs["row"]].select(line=LINE, entity_id=ENTITY, period=PERIOD)
        repairs = repaired_rows.hstack(repairs.drop("row"))
    return {
        DATA_QUALITY: batch.findings.data_quality_table(),
        QUARANTINE: batch.findings.quarantine_table(),
        ACCOUNT_CHECKS: batch.repaired.checks,
        REPAIRS: [] if repairs.is_empty() else repairs,
    }


def _exclusions(staged: StagedRows) -> pl.DataFrame:
    reason = pl.when(staged.is_known).then(EXCLUSION_REASON).otherwise(pl.lit("not yet published on the as-of date"))
    return staged.keys.group_by(reason=reason).len("count").drop_nulls().sort("reason")
