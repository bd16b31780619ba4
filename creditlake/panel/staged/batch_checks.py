"""Put one batch of a file through the quality gate, and store its clean rows. A Dask worker may do this."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import polars as pl

from creditlake.columns import ENTITY, LINE, PERIOD
from creditlake.data_lake.catalogue.accounts import ACCOUNT_CHECKS, REPAIRS
from creditlake.data_lake.catalogue.inputs import DATA_QUALITY, QUARANTINE
from creditlake.data_lake.state import Alert
from creditlake.errors import CreditlakeError
from creditlake.expectations.gate import Finding, without_stops
from creditlake.expectations.suites import Check
from creditlake.panel.gate_tables import Findings
from creditlake.panel.row_checks import RowChecker, applies_to, clean_rows
from creditlake.panel.staged.cells import StoredCells, in_column_groups
from creditlake.panel.staged.rows import StagedRows
from creditlake.portfolios.base import RepairedRows
from creditlake.run.tables import TableRows
from creditlake.sources.parsing.column_types import TypedColumns


class Batch(NamedTuple):
    staged: StagedRows
    number: int  # from 0
    file_findings: list[Finding]  # this batch's share of the checks on the whole file
    numbers: TypedColumns | None = None  # columns that have been converted already


@dataclass(frozen=True)
class CheckedBatch:
    clean_parts: list[str]
    clean_rows: int
    quarantined_rows: int
    checks: list[Check]
    tables: TableRows
    alerts: list[Alert]
    stop: CreditlakeError | None


def check_batch(checker: RowChecker, source_has_other_files: bool, batch: Batch) -> CheckedBatch:
    """Each batch is checked as a file of its own, apart from the findings on the whole file that it brings."""
    settings = checker.settings
    staged = batch.staged
    delivery = staged.delivery
    batch_count = len(delivery.staged_parts)
    name = delivery.file if batch_count == 1 else f"{delivery.file} (batch {batch.number + 1} of {batch_count})"
    stored = staged.wanted_cells(batch.number, name).renamed(checker.aligned)

    numbers = _read_numbers(checker, stored, batch.numbers)
    if numbers is None:
        cells = stored.read()
        read_text = None
    else:
        columns = stored.header.frame.columns
        cells = stored.read(set(columns) - set(numbers.frame.columns))
        cells.frame = cells.frame.hstack(numbers.frame).select(columns)
        read_text = partial(stored.read_rows, numbers.frame.columns)
    cells.frame = staged.with_known_on(cells.frame)
    typed, repaired = checker.type_and_repair(cells, numbers)

    checked_on_file = [finding.check for finding in batch.file_findings]
    checks = [check for check in checker.checks(cells, typed, staged.period_count) if check not in checked_on_file]
    if not delivery.is_still_in_source:
        checks = [check for check in checks if applies_to(check, cells)]
    results = batch.file_findings + checker.run(cells, typed, checks)
    if not delivery.is_still_in_source:
        results = without_stops(results)
    findings = Findings(cells, results, settings.portfolio, read_text)

    is_quarantined = findings.is_quarantined()
    folder = f"clean/{settings.name}/{delivery.source}/rows"
    parts = _clean_parts(clean_rows(cells, typed), is_quarantined, settings.memory.chunk_rows)
    clean_parts = [staged.lake.store(folder, rows, compact=True) for rows in parts]
    return CheckedBatch(
        clean_parts=clean_parts,
        clean_rows=sum(map(staged.lake.row_count, clean_parts)),
        quarantined_rows=int(is_quarantined.sum()),
        checks=[finding.check for finding in results],
        tables=_tables(findings, repaired),
        alerts=findings.alerts(settings.monitoring_thresholds.material_row_share),
        stop=findings.reason_to_stop(settings.frequency, source_has_other_files),
    )


def _read_numbers(checker: RowChecker, stored: StoredCells, known: TypedColumns | None) -> TypedColumns | None:
    """Convert the columns of numbers a few at a time. Return None if the batch should be read whole instead."""

    def convert(group: list[str]) -> TypedColumns:
        return checker.convert(stored.read(group), dict.fromkeys(group, "number"), alone=True)

    names = [name for name, type in checker.types(stored.header).items() if type == "number"]
    lacking = [name for name in names if known is None or name not in known.frame.columns]
    groups = in_column_groups(convert, lacking, (stored.height, len(stored.header.names)), checker.settings.memory)
    if groups is None or not names:
        return None
    return TypedColumns.gather([known, *groups] if known else groups, names)


def _clean_parts(rows: pl.DataFrame, is_quarantined: pl.Series, size: int) -> Iterator[pl.DataFrame]:
    """Yield at least one part. The rows are in order of period, so that each part has few periods."""
    periods = rows.select(PERIOD).with_row_index("row").filter(~is_quarantined)
    positions = periods.sort(PERIOD, maintain_order=True)["row"]
    for start in range(0, max(len(positions), 1), size):
        chosen = positions[start : start + size]
        # Polars first copies all that it gathers from, so it gets only the stretch of rows that is needed.
        first, last = chosen.to_frame().select(first=pl.min("row"), last=pl.max("row")).fill_null(0).row(0)
        stretch = rows[first : last + 1]
        if len(chosen) == stretch.height and chosen.is_sorted():
            yield stretch
        else:
            yield pl.DataFrame([column.gather(chosen - first) for column in stretch])


def _tables(findings: Findings, repaired: RepairedRows) -> TableRows:
    repairs = repaired.repairs
    if not repairs.is_empty():
        repaired_rows = findings.cells.frame.select(line=LINE, entity_id=ENTITY, period=PERIOD)[repairs["row"]]
        repairs = repaired_rows.hstack(repairs.drop("row"))
    return {
        DATA_QUALITY: findings.data_quality_table(),
        QUARANTINE: findings.quarantine_table(),
        ACCOUNT_CHECKS: repaired.checks,
        REPAIRS: [] if repairs.is_empty() else repairs,
    }
