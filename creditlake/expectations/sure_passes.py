"""Show with Polars that a built-in check passes, so that it need not go through Great Expectations.

Most checks pass, and importing Great Expectations takes longer than checking a million rows here. A check that may
fail, and every check of the user's, is left to Great Expectations. A property test confirms that the findings agree.
"""

import polars as pl

from creditlake.expectations.derived import KEY_CHECKS, NOT_NULL_CHECK, NULL_CHECK, RANGE_CHECK, SET_CHECK, TYPE_CHECK
from creditlake.expectations.suites import Check


def sure_passes(typed: pl.DataFrame, unreadable: dict[str, pl.Series], checks: dict[int, Check]) -> dict[int, int]:
    """Return the checks on rows that surely pass, by position, each with the number of failing rows that it allows."""
    counts = {
        str(position): count
        for position, check in checks.items()
        if (count := _failure_count(check, typed, unreadable)) is not None
    }
    passes = {}
    for column in typed.select(**counts):
        position, failures = int(column.name), column.item()
        share = checks[position].kwargs.get("mostly", 1)
        if not failures or (typed.height - failures) / typed.height >= share:
            passes[position] = failures
    return passes


def failure_condition(check: Check, unreadable: dict[str, pl.Series]) -> pl.Expr | None:
    """Return an expression that is true for the rows that fail a check on single cells, or None for another check."""
    arguments = check.kwargs
    name = arguments.get("column", "")
    cell = pl.col(name)
    if check.type == TYPE_CHECK:
        return pl.lit(unreadable[name]).is_not_null() if name in unreadable else pl.lit(False)
    if check.type == RANGE_CHECK:
        minimum = pl.lit(arguments.get("min_value"), pl.Float64)
        maximum = pl.lit(arguments.get("max_value"), pl.Float64)
        is_too_low = cell <= minimum if arguments.get("strict_min") else cell < minimum
        is_too_high = cell >= maximum if arguments.get("strict_max") else cell > maximum
        return is_too_low | is_too_high
    if check.type == SET_CHECK:
        return ~cell.is_in(arguments["value_set"])
    if check.type == NULL_CHECK:
        return cell.is_not_null()
    if check.type == NOT_NULL_CHECK:
        return cell.is_null()
    return None


def _failure_count(check: Check, typed: pl.DataFrame, unreadable: dict[str, pl.Series]) -> pl.Expr | None:
    """Return an expression that is zero only if no row fails. For a check with `mostly`, it counts those rows."""
    if check.file or not _means_the_same_in_pandas(check, typed):
        return None
    if check.type in KEY_CHECKS:
        # Equal keys have equal hashes, and numbers are much faster to compare than ids.
        return pl.len() - pl.struct(check.columns).hash().n_unique()
    condition = failure_condition(check, unreadable)
    return None if condition is None else condition.sum()


def _means_the_same_in_pandas(check: Check, typed: pl.DataFrame) -> bool:
    """False also for arguments that Great Expectations refuses, so that it still reports them."""
    arguments = check.kwargs
    columns = [typed[name] for name in check.columns]
    # pandas takes NaN for a missing value, and Polars does not.
    if any(column.dtype.is_float() and column.is_nan().any() for column in columns):
        return False
    # Other checks take the share among the cells that are filled in.
    if "mostly" in arguments and check.type != NOT_NULL_CHECK:
        return False
    if check.type == TYPE_CHECK:
        return arguments["type_"] == "float" and columns[0].dtype == pl.Float64
    if check.type == RANGE_CHECK:
        bounds = [arguments[key] for key in ("min_value", "max_value") if arguments.get(key) is not None]
        return columns[0].dtype.is_numeric() and bool(bounds) and bounds == sorted(bounds)
    if check.type == SET_CHECK:
        return columns[0].dtype == pl.String and {type(value) for value in arguments["value_set"]} == {str}
    return True
