"""The quality gate for rows that are scored outside a run. It applies only the expectations that judge one row."""

from dataclasses import dataclass
from typing import ClassVar

import polars as pl

from creditlake.columns import KEY
from creditlake.config.schema import Portfolio
from creditlake.expectations import polars_checks
from creditlake.expectations.gate import Finding
from creditlake.expectations.row_conditions import judges_each_row_alone, plainly_passes
from creditlake.expectations.suites import Check
from creditlake.panel.gate_tables import Findings
from creditlake.panel.row_checks import RowChecker, applies_to
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.column_types import TypedColumns


@dataclass(frozen=True)
class ApplicantChecker(RowChecker):
    suite: list[Check]  # the user's own expectations, already read

    # A file may have a column for an item that none of its firms reports. That counts as having no such column.
    blanks_mean_absent_columns: ClassVar[bool] = True

    def user_checks(self) -> list[Check]:
        return self.suite

    def findings(self, cells: Cells, typed: TypedColumns) -> Findings:
        portfolio = self.settings.portfolio
        checks = [
            check
            for check in self.checks(cells, typed, periods=1)
            if concerns_applicants(check, portfolio) and applies_to(check, cells)
        ]
        return Findings(cells, self.run(cells, typed, checks, _run_doubtful_checks), portfolio)


def _run_doubtful_checks(rows: pl.DataFrame, unreadable: dict[str, pl.Series], checks: list[Check]) -> list[Finding]:
    doubtful = [check for check in checks if not plainly_passes(check, rows, unreadable)]
    return polars_checks.run_checks(rows, unreadable, doubtful)


def concerns_applicants(check: Check, portfolio: Portfolio) -> bool:
    """An applicant's result must not depend on the other rows of the file, nor on a key or an outcome."""
    return judges_each_row_alone(check) and {*KEY, portfolio.target}.isdisjoint(check.columns)
