"""Decide expectations on single rows with Polars, so that scoring is quick and need not load Great Expectations.

A test confirms that both find the same rows. An expectation with any argument that is not handled here is left to
Great Expectations.
"""

import polars as pl

from creditlake.expectations.derived import KEY_CHECKS, NOT_NULL_CHECK, NULL_CHECK, RANGE_CHECK, SET_CHECK, TYPE_CHECK
from creditlake.expectations.suites import Check
from creditlake.expectations.sure_passes import failure_condition
from creditlake.methods.arrays import distinct_values

# All other expectations are about a whole column or table, and name no rows.
_ROW_PREFIXES = (
    "expect_column_values_",
    "expect_column_value_lengths_",
    "expect_column_pair_",
    "expect_multicolumn_",
    "expect_select_column_values_",
)
_COMPARE_ROWS = (*KEY_CHECKS, "expect_column_values_to_be_increasing", "expect_column_values_to_be_decreasing")
_TYPE_CHECKS = (TYPE_CHECK, "expect_column_values_to_be_in_type_list")

_NOT_IN_SET_CHECK = "expect_column_values_to_not_be_in_set"
_GREATER_CHECK = "expect_column_pair_values_a_to_be_greater_than_b"
_ARGUMENTS = {
    NULL_CHECK: {"column"},
    NOT_NULL_CHECK: {"column"},
    RANGE_CHECK: {"column", "min_value", "max_value", "strict_min", "strict_max"},
    SET_CHECK: {"column", "value_set"},
    _NOT_IN_SET_CHECK: {"column", "value_set"},
    _GREATER_CHECK: {"column_A", "column_B", "or_equal"},
}


def judges_each_row_alone(check: Check) -> bool:
    """Whether the check names the rows that fail it, and a row's result does not depend on the others."""
    if check.file and check.type in _TYPE_CHECKS:  # The first load has fixed the type of each column.
        return False
    return check.type.startswith(_ROW_PREFIXES) and check.type not in _COMPARE_ROWS and "mostly" not in check.kwargs


def plainly_passes(check: Check, typed: pl.DataFrame, unreadable: dict[str, pl.Series]) -> bool:
    """Whether a built-in check is shown to pass by a column's extremes and counts, which need no query."""
    arguments = check.kwargs
    if check.file or "column" not in arguments:
        return False
    column = typed[arguments["column"]]
    if check.type == TYPE_CHECK:
        return column.name not in unreadable
    if check.type == NOT_NULL_CHECK:
        return not column.has_nulls()
    if not column.count():
        return check.type in (NULL_CHECK, RANGE_CHECK, SET_CHECK)
    if check.type == RANGE_CHECK and column.dtype.is_numeric():
        low, high = arguments.get("min_value"), arguments.get("max_value")
        is_above = low is None or (low < column.min() if arguments.get("strict_min") else low <= column.min())
        return is_above and (high is None or high > column.max())
    return check.type == SET_CHECK and distinct_values(column).issubset(arguments["value_set"])


def user_failure_condition(check: Check, types: pl.Schema) -> pl.Expr | None:
    """Return an expression that is true for the rows that fail a user's check, or None if there is none."""
    arguments = check.kwargs
    if check.type not in _ARGUMENTS or arguments.keys() - _ARGUMENTS[check.type] - {"result_format"}:
        return None
    if check.type in (NULL_CHECK, NOT_NULL_CHECK):
        return failure_condition(check, {})
    holds_numbers = all(types.get(name) == pl.Float64 for name in check.columns)
    if check.type == RANGE_CHECK:
        bounds = [arguments[key] for key in ("min_value", "max_value") if arguments.get(key) is not None]
        is_valid = holds_numbers and _are_numbers(bounds) and bounds == sorted(bounds)
        return failure_condition(check, {}) if is_valid else None
    if check.type == _GREATER_CHECK:
        if not holds_numbers or len(check.columns) != 2:
            return None
        first, second = map(pl.col, check.columns)
        holds = first >= second if arguments.get("or_equal") else first > second
        # A row is ignored only if both its values are missing.
        return ~holds.fill_null(False) & (first.is_not_null() | second.is_not_null())

    values = arguments.get("value_set")
    if not isinstance(values, list) or not check.columns:
        return None
    if holds_numbers and _are_numbers(values):
        values = [float(value) for value in values]
    elif types.get(arguments["column"]) != pl.String or {type(value) for value in values} != {str}:
        return None
    is_listed = pl.col(arguments["column"]).is_in(values)
    return ~is_listed if check.type == SET_CHECK else is_listed


def _are_numbers(values: list[object]) -> bool:
    return bool(values) and all(type(value) in (int, float) for value in values)
