"""Run the checks on single cells that creditlake's own suites use, with Polars instead of Great Expectations.

Importing Great Expectations takes longer than scoring a small file should. A test confirms that both find the
same rows.
"""

import polars as pl

from creditlake.expectations import gate
from creditlake.expectations.gate import Finding
from creditlake.expectations.row_conditions import user_failure_condition
from creditlake.expectations.suites import Check
from creditlake.expectations.sure_passes import failure_condition


def run_checks(typed: pl.DataFrame, unreadable: dict[str, pl.Series], checks: list[Check]) -> list[Finding]:
    """Return what `gate.run_checks` would. Checks that are not implemented here are passed on to it."""
    conditions = [_condition(check, typed, unreadable) for check in checks]
    other_checks = [check for check, condition in zip(checks, conditions, strict=True) if condition is None]
    other_findings = iter(gate.run_checks(typed, unreadable, other_checks) if other_checks else [])
    findings = []
    for check, condition in zip(checks, conditions, strict=True):
        if condition is None:
            findings.append(next(other_findings))
        else:
            rows = typed.select(condition.arg_true()).to_series().to_list()
            findings.append(Finding(check, success=not rows, rows=rows, observed=None))
    return findings


def _condition(check: Check, typed: pl.DataFrame, unreadable: dict[str, pl.Series]) -> pl.Expr | None:
    if "mostly" in check.kwargs:
        return None
    return user_failure_condition(check, typed.schema) if check.file else failure_condition(check, unreadable)
