"""Run checks through Great Expectations, and report the rows that fail them."""

import gc
import os
import threading
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import polars as pl

from creditlake.columns import KEY
from creditlake.errors import ConfigError
from creditlake.expectations.derived import ROW_COUNT_CHECK, TYPE_CHECK
from creditlake.expectations.suites import Check
from creditlake.expectations.sure_passes import sure_passes

if TYPE_CHECKING:
    import pandas as pd

_MANY_ROWS = 200_000
_MAX_OBSERVED_CHARACTERS = 200
_MAX_CAUSE_CHARACTERS = 300
# Great Expectations has one context for the whole process, and batches may be checked in several threads.
_CONTEXT_LOCK = threading.Lock()


@dataclass(frozen=True)
class Finding:
    """The result of one check."""

    check: Check
    success: bool
    rows: list[int] | None  # the positions of the rows that fail; None if the check is about the whole file
    observed: str | None
    tolerated: int = 0  # the number of rows that fail a check that still passes; `rows` does not list them

    def for_batch(self, start: int, count: int) -> "Finding":
        """Return the finding for the batch of `count` rows from position `start`, with positions within the batch."""
        if not self.rows:
            # A failure of the whole file is reported once, with the first batch.
            return replace(self, success=self.success or start > 0)
        rows_in_batch = [row - start for row in self.rows if start <= row < start + count]
        return replace(self, success=not rows_in_batch, rows=rows_in_batch)

    @property
    def action(self) -> str | None:
        """What the gate does: "warn", "quarantine" or "stop", or None if the check passed."""
        if self.success:
            return None
        # If the file as a whole fails, there is no row to quarantine.
        if self.check.severity == "quarantine" and not self.rows:
            return "stop"
        return self.check.severity


def run_checks(typed: pl.DataFrame, unreadable: dict[str, pl.Series], checks: list[Check]) -> list[Finding]:
    """Return a finding for each check, in the same order.

    `unreadable` holds, by column, the text of the cells that are null in `typed` because they are not numbers.
    """
    # The functions below take checks, and return findings, keyed by the check's position.
    by_position = dict(enumerate(checks))
    findings = {
        position: Finding(checks[position], success=True, rows=[], observed=None, tolerated=tolerated)
        for position, tolerated in sure_passes(typed, unreadable, by_position).items()
    }
    for position, check in by_position.items():
        if check.suite == "derived" and check.type == ROW_COUNT_CHECK:
            findings[position] = row_count_finding(check, typed.height)
    if remaining := _without(by_position, findings):
        with _CONTEXT_LOCK:
            findings |= run_with_great_expectations(typed, unreadable, remaining)
    return [findings[position] for position in by_position]


def row_count_finding(check: Check, row_count: int) -> Finding:
    """Return the finding of the derived check on the number of rows, which needs none of the rows."""
    success = check.kwargs["min_value"] <= row_count <= check.kwargs["max_value"]
    return Finding(check, success, rows=None, observed=str(row_count))


def run_with_great_expectations(
    typed: pl.DataFrame, unreadable: dict[str, pl.Series], checks: dict[int, Check]
) -> dict[int, Finding]:
    findings = _run_type_checks_on_bad_cells(typed, unreadable, checks)
    remaining = _without(checks, findings)
    findings |= _validate(_as_pandas(typed, remaining), remaining)
    if typed.height > _MANY_ROWS:
        # Great Expectations keeps the rows in reference cycles, which only the garbage collector frees.
        gc.collect()
    return findings


def without_stops(findings: list[Finding]) -> list[Finding]:
    """Lower each stop to a quarantine, or to a warning if it names no rows.

    This is for a file that has been replaced or removed, and that the user therefore cannot correct.
    """
    lowered = []
    for finding in findings:
        if finding.action == "stop":
            severity = "quarantine" if finding.rows else "warn"
            lowered.append(replace(finding, check=replace(finding.check, severity=severity)))
        else:
            lowered.append(finding)
    return lowered


def _without(checks: dict[int, Check], findings: dict[int, Finding]) -> dict[int, Check]:
    """Return the checks that have no finding yet."""
    return {position: check for position, check in checks.items() if position not in findings}


def _run_type_checks_on_bad_cells(
    typed: pl.DataFrame, unreadable: dict[str, pl.Series], checks: dict[int, Check]
) -> dict[int, Finding]:
    """Run the derived type checks with the text of each bad cell put back.

    All other checks see a missing value there, so that they can compare numbers.
    """
    type_checks = {
        position: check
        for position, check in checks.items()
        if check.suite == "derived" and check.type == TYPE_CHECK and check.columns[0] in unreadable
    }
    frame = _as_pandas(typed, type_checks)
    for name in frame.columns:
        bad_cells = unreadable[name]
        frame[name] = frame[name].astype(object).mask(bad_cells.is_not_null().to_numpy(), bad_cells.to_numpy())
    return _validate(frame, type_checks)


def _as_pandas(typed: pl.DataFrame, checks: dict[int, Check]) -> "pd.DataFrame":
    """Convert only the columns that the checks need. A user's own check may need any column, or their order."""
    has_user_checks = any(check.file for check in checks.values())
    if not has_user_checks:
        checked_names = {name for check in checks.values() for name in check.columns}
        names = [name for name in typed.columns if name in checked_names]
        # A check on the number of rows names no column, but a frame without columns has no rows.
        typed = typed.select(names or typed.columns[: len(checks)])
    # The checks only ask whether keys are present and distinct, which is much faster to test on numbers.
    return typed.with_columns(typed[name].rank("dense") for name in KEY if name in typed.columns).to_pandas()


def _validate(frame: "pd.DataFrame", checks: dict[int, Check]) -> dict[int, Finding]:
    if not checks:
        return {}
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    # The import takes seconds, and a run in which every check surely passes does not need it.
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("creditlake").add_dataframe_asset("rows")
    batch = asset.add_batch_definition_whole_dataframe("file").get_batch({"dataframe": frame})
    suite = gx.ExpectationSuite("gate", [_as_expectation(position, check) for position, check in checks.items()])
    with warnings.catch_warnings():
        # Great Expectations warns about its own use of pandas, which the user cannot act on.
        warnings.simplefilter("ignore")
        results = batch.validate(suite, result_format="COMPLETE").results

    findings = {}
    for result in results:
        assert result.expectation_config is not None
        position = result.expectation_config.meta["position"]
        findings[position] = _as_finding(checks[position], result)
    return findings


def _as_expectation(position: int, check: Check) -> Any:
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    kwargs = {key: value for key, value in check.kwargs.items() if key != "result_format"}
    try:
        return ExpectationConfiguration(check.type, kwargs, meta={"position": position}).to_domain_obj()
    except Exception as error:  # Great Expectations raises many unrelated classes here.
        raise _cannot_run_error(check, str(error.__cause__ or error)) from None


def _as_finding(check: Check, result: Any) -> Finding:
    # Great Expectations reports its own errors as failed checks, in one record or in a record for each metric.
    exception_info = result.exception_info or {}
    records = [exception_info] if "raised_exception" in exception_info else exception_info.values()
    for record in records:
        if record["raised_exception"]:
            raise _cannot_run_error(check, record["exception_message"])

    success = bool(result.success)
    rows = result.result.get("unexpected_index_list")
    if rows is None and check.type == TYPE_CHECK and success:
        # The column's type was enough to pass the check, so no row fails.
        return Finding(check, success, rows=[], observed=None)
    if rows is None and "unexpected_count" in result.result:
        return Finding(check, success, rows=[], observed=None, tolerated=result.result["unexpected_count"])
    if rows and success:
        return Finding(check, success, rows=[], observed=None, tolerated=len(rows))
    observed = result.result.get("observed_value")
    if observed is not None:
        observed = str(observed)[:_MAX_OBSERVED_CHARACTERS]
    return Finding(check, success, rows, observed)


def _cannot_run_error(check: Check, cause: str) -> ConfigError:
    origin = check.file or f"The {check.suite} suite"
    on_columns = f" on {', '.join(map(str, check.columns))}" if check.columns else ""
    cause = " ".join(cause.split()).rstrip(".")[:_MAX_CAUSE_CHARACTERS]
    return ConfigError(
        f"{origin}: {check.type}{on_columns} cannot be run: {cause}. Correct or remove that expectation."
    )
