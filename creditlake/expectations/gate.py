"""Run checks through Great Expectations, and say which rows broke them."""

import gc
import os
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from creditlake.columns import KEY
from creditlake.errors import ConfigError
from creditlake.expectations.derived import TYPE_CHECK
from creditlake.expectations.suites import Check

if TYPE_CHECKING:
    import pandas as pd

_MANY_ROWS = 20_000
_RANGE_CHECK = "expect_column_values_to_be_between"


@dataclass(frozen=True)
class Finding:
    check: Check
    success: bool
    rows: list[int] | None  # positions of the rows that broke it; None if it judges the whole file
    observed: str | None
    tolerated: int = 0  # rows that broke it although it was met, and that `rows` does not list

    def among(self, start: int, count: int) -> "Finding":
        """For a batch of the rows that it was run on."""
        if not self.rows:
            return replace(self, success=self.success or start > 0)
        own = [row - start for row in self.rows if start <= row < start + count]
        return replace(self, success=not own, rows=own)

    @property
    def action(self) -> str | None:
        if self.success:
            return None
        # There is no row to hold back when the file as a whole is wrong.
        return "stop" if self.check.severity == "quarantine" and not self.rows else self.check.severity


def run_checks(typed: pl.DataFrame, unreadable: dict[str, pl.Series], checks: list[Check]) -> list[Finding]:
    """`unreadable` holds, by column, the text of the cells that are null in `typed` for not being numbers."""
    numbered = dict(enumerate(checks))
    # Type checks see each bad cell as the text that it is. The others see a gap, and can compare numbers.
    on_text = {
        i: c for i, c in numbered.items() if (c.suite, c.type) == ("derived", TYPE_CHECK) and c.columns[0] in unreadable
    }
    as_read = _as_pandas(typed, on_text)
    for name in as_read:
        as_read[name] = (
            as_read[name].astype(object).mask(unreadable[name].is_not_null().to_numpy(), unreadable[name].to_numpy())
        )
    findings = _validate(as_read, on_text)
    if typed.height > _MANY_ROWS:
        findings |= _met_in_brief(typed, {i: c for i, c in numbered.items() if i not in findings and not c.file})
    rest = {i: check for i, check in numbered.items() if i not in findings}
    findings |= _validate(_as_pandas(typed, rest), rest)
    if typed.height > 10 * _MANY_ROWS:
        gc.collect()  # its contexts hold the rows in cycles
    return [findings[i] for i in numbered]


def _met_in_brief(typed: pl.DataFrame, checks: dict[int, Check]) -> dict[int, Finding]:
    """Most expectations are met, and that can be shown without a list of rows. The others are then run in full."""
    # All values are in a range, or of a type, exactly if the smallest and the largest are.
    ranges = {i: c for i, c in checks.items() if c.type in (_RANGE_CHECK, TYPE_CHECK) and "mostly" not in c.kwargs}
    columns = typed.select(list({name: 0 for check in ranges.values() for name in check.columns}))
    shares = {i: check for i, check in checks.items() if "mostly" in check.kwargs}
    found = _validate(_as_pandas(pl.concat([columns.min(), columns.max()]), ranges), ranges)
    found |= _validate(_as_pandas(typed, shares), shares, "BASIC")
    return {i: finding for i, finding in found.items() if finding.success}


def _as_pandas(typed: pl.DataFrame, checks: dict[int, Check]) -> "pd.DataFrame":
    """The columns that the checks name; all, for the user's own, which may speak of any or of their order."""
    named = {name for check in checks.values() for name in check.columns}
    if not any(check.file for check in checks.values()):
        typed = typed.select([name for name in typed.columns if name in named] or typed.columns[: len(checks)])
    # It only asks whether keys are given and distinct, which is far quicker to say of numbers.
    return typed.with_columns(typed[name].rank("dense") for name in KEY if name in typed.columns).to_pandas()


def without_stops(findings: list[Finding]) -> list[Finding]:
    """For a file that has since been replaced or taken away, and so cannot be mended."""
    return [
        replace(f, check=replace(f.check, severity="quarantine" if f.rows else "warn")) if f.action == "stop" else f
        for f in findings
    ]


def _validate(
    frame: "pd.DataFrame", checks: dict[int, Check], detail: Literal["BASIC", "COMPLETE"] = "COMPLETE"
) -> dict[int, Finding]:
    if not checks:
        return {}
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    # Imported late: it takes seconds, and a night with nothing new does not need it.
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("creditlake").add_dataframe_asset("rows")
    batch = asset.add_batch_definition_whole_dataframe("file").get_batch({"dataframe": frame})
    suite = gx.ExpectationSuite("gate", [_expectation(position, check) for position, check in checks.items()])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its notices about pandas are not the user's concern
        results = batch.validate(suite, result_format=detail).results

    findings = {}
    for result in results:
        assert result.expectation_config is not None
        position = result.expectation_config.meta["position"]
        findings[position] = _finding(checks[position], result)
    return findings


def _expectation(position: int, check: Check) -> Any:
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    kwargs = {key: value for key, value in check.kwargs.items() if key != "result_format"}
    try:
        return ExpectationConfiguration(check.type, kwargs, meta={"position": position}).to_domain_obj()
    except Exception as error:  # it raises a dozen unrelated classes
        raise _unusable(check, str(error.__cause__ or error)) from None


def _finding(check: Check, result: Any) -> Finding:
    # Great Expectations reports its own errors as failures, singly or by metric.
    info = result.exception_info or {}
    for detail in [info] if "raised_exception" in info else info.values():
        if detail["raised_exception"]:
            raise _unusable(check, detail["exception_message"])
    observed = result.result.get("observed_value")
    rows = result.result.get("unexpected_index_list")
    if rows is None and check.type == TYPE_CHECK and result.success:
        rows, observed = [], None
    if rows is None and "unexpected_count" in result.result:
        return Finding(check, bool(result.success), [], None, result.result["unexpected_count"])
    return Finding(check, bool(result.success), rows, None if observed is None else str(observed)[:200])


def _unusable(check: Check, cause: str) -> ConfigError:
    where = check.file or f"The {check.suite} suite"
    on = f" on {', '.join(map(str, check.columns))}" if check.columns else ""
    cause = " ".join(cause.split()).rstrip(".")[:300]
    return ConfigError(f"{where}: {check.type}{on} cannot be run: {cause}. Mend or remove that expectation.")
