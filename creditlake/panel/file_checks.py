"""Put delivered files through the quality gate, batch by batch, and store the findings on each file."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, islice

import numpy as np
import polars as pl

from creditlake import progress
from creditlake.data_lake.catalogue.accounts import ACCOUNT_CHECKS, REPAIRS
from creditlake.data_lake.catalogue.inputs import DATA_QUALITY, EXCLUSIONS, QUARANTINE
from creditlake.data_lake.state import Alert, GateResult
from creditlake.errors import CreditlakeError
from creditlake.expectations.derived import KEY_CHECKS, row_count_check
from creditlake.expectations.gate import Finding, row_count_finding, run_checks
from creditlake.expectations.suites import Check, as_suite
from creditlake.panel.input_columns.required import RequiredColumns
from creditlake.panel.row_checks import RowChecker
from creditlake.panel.staged.batch_checks import Batch, CheckedBatch, check_batch
from creditlake.panel.staged.rows import StagedRows
from creditlake.run.parallel import parallel_map
from creditlake.run.tables import TableStore
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.column_types import TypedColumns

GATE_TABLES = (DATA_QUALITY, QUARANTINE, ACCOUNT_CHECKS, REPAIRS)


@dataclass(frozen=True)
class FileGate:
    checker: RowChecker
    required_columns: RequiredColumns
    store: TableStore
    rules_fingerprint: str
    source_has_other_files: bool

    def check(self, files: list[StagedRows], numbers: TypedColumns | None) -> list[CreditlakeError]:
        """Set each delivery's gate result, and return the reasons to stop the portfolio.

        If there is only one batch, `numbers` may hold columns of it that have been converted already.
        """
        batches = [self._batches(staged, numbers) for staged in files]
        results = parallel_map(
            partial(check_batch, self.checker, self.source_has_other_files),
            [batch for of_file in batches for batch in of_file],
            self.checker.settings.workspace.settings.dask,
        )
        stops = []
        for staged, of_file in zip(files, batches, strict=True):
            # This needs the results of the files before it.
            alerts = self._check_columns(staged)
            checked = []
            for result in islice(results, len(of_file)):
                progress.advance(result.clean_rows + result.quarantined_rows)
                checked.append(result)
            staged.delivery.gate_result = self._store_result(staged, checked, alerts)
            if staged.delivery.is_still_in_source:
                stops += [batch.stop for batch in checked if batch.stop]
        return stops

    def _batches(self, staged: StagedRows, numbers: TypedColumns | None) -> list[Batch]:
        """Only the keys and the row count are checked across batches."""
        sizes = staged.wanted_by_batch
        findings = self._check_whole_file(staged) if len(sizes) > 1 else []
        starts = list(accumulate(sizes, initial=0))
        # A file without any wanted row still gets one empty batch, so that it has a result.
        filled = [number for number, size in enumerate(sizes) if size] or [0]
        return [
            Batch(staged, number, [finding.for_batch(starts[number], sizes[number]) for finding in findings], numbers)
            for number in filled
        ]

    def _check_whole_file(self, staged: StagedRows) -> list[Finding]:
        keys = [_check_keys(staged, check) for check in self.checker.key_checks() if check.type in KEY_CHECKS]
        counts = row_count_check(self.checker.baseline, max(1, staged.period_count))
        return keys + [row_count_finding(check, sum(staged.wanted_by_batch)) for check in counts]

    def _check_columns(self, staged: StagedRows) -> list[Alert]:
        delivery = staged.delivery
        if not delivery.is_still_in_source:
            return []
        header = pl.DataFrame(schema=dict.fromkeys(staged.lake.columns(delivery.cell_parts[0][0]), pl.String))
        cells = self.checker.aligned(Cells(delivery.file, header, delivery.number_style))
        return self.required_columns.check(delivery, cells)

    def _store_result(self, staged: StagedRows, batches: list[CheckedBatch], alerts: list[Alert]) -> GateResult:
        delivery = staged.delivery
        store = self.store
        name = self.checker.settings.name
        folder = f"clean/{name}/{delivery.source}"
        origin = {"source": delivery.source, "file": delivery.file}
        tables = {
            table: pl.concat(
                store.conform(table, batch.tables[table], **origin, sha256=delivery.sha256) for batch in batches
            )
            for table in GATE_TABLES
        }
        tables[EXCLUSIONS] = store.conform(EXCLUSIONS, staged.exclusions(), **origin)
        passed = sum(batch.clean_rows for batch in batches)
        quarantined = sum(batch.quarantined_rows for batch in batches)
        accounted_for = passed + quarantined + tables[EXCLUSIONS]["count"].sum()
        assert staged.counts["rows"].sum() == accounted_for, "a row is not accounted for"
        return GateResult(
            run_id=store.run_id,
            rules_fingerprint=self.rules_fingerprint,
            more_known_on=staged.more_known_on(),
            clean_rows=passed,
            quarantined_rows=quarantined,
            clean_parts=[part for batch in batches for part in batch.clean_parts],
            suite=store.lake.store(f"{folder}/suites", as_suite(f"{name}.{delivery.source}", batches[-1].checks)),
            tables={table.name: store.lake.store(f"{folder}/{table.name}", rows) for table, rows in tables.items()},
            alerts=alerts + [alert for batch in batches for alert in batch.alerts],
        )


def _check_keys(staged: StagedRows, check: Check) -> Finding:
    """Only rows that share the hash of their key can share the key, so the others need not be in memory."""

    def keys_of(batch: int) -> pl.DataFrame:
        return staged.wanted_cells(batch, staged.delivery.file).read(check.columns).frame.select(check.columns)

    batches = range(len(staged.wanted_by_batch))
    hashes = np.concatenate([keys_of(batch).hash_rows().to_numpy() for batch in batches])
    hashes.sort()
    repeated = pl.Series(np.unique(hashes[1:][hashes[1:] == hashes[:-1]]))
    if repeated.is_empty():
        return Finding(check, success=True, rows=[], observed=None)
    suspects = []
    for batch, start in zip(batches, accumulate(staged.wanted_by_batch, initial=0), strict=False):
        keys = keys_of(batch)
        suspects.append(keys.with_row_index("_row", start).filter(keys.hash_rows().is_in(repeated.implode())))
    rows = pl.concat(suspects)
    [finding] = run_checks(rows, {}, [check])
    return replace(finding, rows=rows["_row"].gather(finding.rows or []).to_list())
