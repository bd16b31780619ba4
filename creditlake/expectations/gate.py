"""Run checks through Great Expectations, and say which rows broke them."""

import os
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import polars as pl

from creditlake.errors import ConfigError
from creditlake.expectations.derived import TYPE_CHECK
from creditlake.expectations.suites import Check

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Finding:
    check: Check
    success: bool
    rows: list[int] | None  # positions of the rows that broke it; None if it judges the whole file
    observed: str | None

    @property
    def action(self) -> str | None:
        if self.success:
            return None
        # There is no row to hold back when the file as a whole is wrong.
        return "stop" if self.check.severity == "quarantine" and not self.rows else self.check.severity


def run_checks(typed: pl.DataFrame, unreadable: dict[str, pl.Series], checks: list[Check]) -> list[Finding]:
    """`unreadable` holds, by column, the text of the cells that are null in `typed` for not being numbers."""
    frame = typed.to_pandas()
    # Type checks see each bad cell as the text that it is. The others see a gap, and can compare numbers.
    as_read = frame.assign(
        **{
            name: frame[name].astype(object).mask(cells.is_not_null().to_numpy(), cells.to_numpy())
            for name, cells in unreadable.items()
        }
    )
    on_text = {i for i, check in enumerate(checks) if (check.suite, check.type) == ("derived", TYPE_CHECK)}
    findings = _validate(as_read, {i: checks[i] for i in sorted(on_text)})
    findings |= _validate(frame, {i: check for i, check in enumerate(checks) if i not in on_text})
    return [findings[i] for i in range(len(checks))]


def without_stops(findings: list[Finding]) -> list[Finding]:
    """For a file that has since been replaced or taken away, and so cannot be mended."""
    return [
        replace(f, check=replace(f.check, severity="quarantine" if f.rows else "warn")) if f.action == "stop" else f
        for f in findings
    ]


def _validate(frame: "pd.DataFrame", checks: dict[int, Check]) -> dict[int, Finding]:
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
        results = batch.validate(suite, result_format="COMPLETE").results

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
    return Finding(check, bool(result.success), rows, None if observed is None else str(observed)[:200])


def _unusable(check: Check, cause: str) -> ConfigError:
    where = check.file or f"The {check.suite} suite"
    on = f" on {', '.join(map(str, check.columns))}" if check.columns else ""
    cause = " ".join(cause.split()).rstrip(".")[:300]
    return ConfigError(f"{where}: {check.type}{on} cannot be run: {cause}. Mend or remove that expectation.")
