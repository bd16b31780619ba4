"""Derive checks from a portfolio's configuration and from the profile of a source's first load."""

from collections.abc import Iterator
from typing import Any

from creditlake.columns import ENTITY, PERIOD, READ_ERROR
from creditlake.config.schema import Portfolio, Rule
from creditlake.errors import listing
from creditlake.expectations.first_load_profile import Baseline, Profile
from creditlake.expectations.suites import Check

TYPE_CHECK = "expect_column_values_to_be_of_type"
RANGE_CHECK = "expect_column_values_to_be_between"
SET_CHECK = "expect_column_values_to_be_in_set"
NULL_CHECK = "expect_column_values_to_be_null"
NOT_NULL_CHECK = "expect_column_values_to_not_be_null"
ROW_COUNT_CHECK = "expect_table_row_count_to_be_between"
_UNIQUE_COLUMN_CHECK = "expect_column_values_to_be_unique"
_UNIQUE_COLUMNS_CHECK = "expect_compound_columns_to_be_unique"
KEY_CHECKS = (_UNIQUE_COLUMN_CHECK, _UNIQUE_COLUMNS_CHECK)

# Shares and ranges say little about a file with fewer rows than this, such as one firm's filing.
FEW_ROWS = 20
# The share of missing values may be this much higher than in the first load.
_MISSING_SHARE_ALLOWANCE = 0.15
# The number of rows in a period may be this many times smaller or larger than in the first load.
_ROW_COUNT_FACTOR = 2
_CATEGORIES_IN_DESCRIPTION = 6
_FROM_FIRST_LOAD = " from the first load"


def key_checks(key: list[str], portfolio: Portfolio) -> Iterator[Check]:
    """Yield the checks that each row is readable, has a key, and is the only row in its file with that key."""
    yield _derived_check(NULL_CHECK, "quarantine", "the row must be readable", column=READ_ERROR)
    for column in (ENTITY, PERIOD):
        if column in key:
            yield _derived_check(NOT_NULL_CHECK, "quarantine", "a key must be given", column=column)
    severity = portfolio.gate.duplicate_keys
    description = "a key must appear once in a file"
    if len(key) == 1:
        yield _derived_check(_UNIQUE_COLUMN_CHECK, severity, description, column=key[0])
    else:
        yield _derived_check(
            _UNIQUE_COLUMNS_CHECK, severity, description, column_list=key, ignore_row_if="any_value_is_missing"
        )


def column_checks(baseline: Baseline, portfolio: Portfolio, rows: int) -> Iterator[Check]:
    """Yield the checks on each column of a file that has `rows` rows.

    A configured rule has the severity that the user gave it. A limit that was learnt from the first load only warns,
    because a portfolio may really change.
    """
    for name, profile in baseline.columns.items():
        is_excluded = name in portfolio.exclude
        if profile.type == "number":
            severity = "warn" if is_excluded else "quarantine"
            is_status = portfolio.behaviour.statuses and name == portfolio.behaviour.status
            expected = "a status that is listed under behaviour.statuses" if is_status else "a number"
            yield _derived_check(TYPE_CHECK, severity, f"{expected} is expected", column=name, type_="float")
        if name in portfolio.rules:
            yield from _configured_checks(name, portfolio.rules[name])
        if not is_excluded and baseline.rows >= FEW_ROWS:
            yield from _learnt_checks(name, profile, portfolio.rules.get(name, Rule()), rows)


def row_count_check(baseline: Baseline, periods: int) -> Iterator[Check]:
    """Yield a check on the number of rows in a file with this many periods, unless the first load was very small."""
    if baseline.rows_per_period is None:
        return
    fewest_rows, most_rows = baseline.rows_per_period
    if most_rows < FEW_ROWS:
        return
    minimum = periods * fewest_rows // _ROW_COUNT_FACTOR
    maximum = periods * most_rows * _ROW_COUNT_FACTOR
    description = f"{minimum} to {maximum} rows are expected{_FROM_FIRST_LOAD}"
    yield _derived_check(ROW_COUNT_CHECK, "warn", description, min_value=minimum, max_value=maximum)


def _configured_checks(name: str, rule: Rule) -> Iterator[Check]:
    if rule.required:
        yield _derived_check(NOT_NULL_CHECK, rule.severity, "a value is required", column=name)
    if _has_bounds(rule):
        yield _range_check(name, rule.min, rule.max, rule.severity)
    if rule.categories is not None:
        yield _category_check(name, rule.categories, rule.severity)


def _learnt_checks(name: str, profile: Profile, rule: Rule, rows: int) -> Iterator[Check]:
    """Yield checks on the range, the categories and the missing values, except where `rule` covers them."""
    if profile.minimum is not None and profile.maximum is not None and not _has_bounds(rule):
        # Extend the range by its own width on each side. That allows for growth, but still shows a change of unit.
        width = profile.maximum - profile.minimum
        minimum = profile.minimum - width
        if profile.minimum >= 0:
            minimum = max(minimum, 0)
        yield _range_check(name, minimum, profile.maximum + width, "warn", suffix=_FROM_FIRST_LOAD)
    if profile.categories is not None and rule.categories is None:
        yield _category_check(name, profile.categories, "warn", suffix=_FROM_FIRST_LOAD)
    max_missing_share = profile.missing_share + _MISSING_SHARE_ALLOWANCE
    if max_missing_share < 1 and not rule.required and rows >= FEW_ROWS:
        description = f"at most {max_missing_share:.0%} missing is expected{_FROM_FIRST_LOAD}"
        yield _derived_check(NOT_NULL_CHECK, "warn", description, column=name, mostly=round(1 - max_missing_share, 4))


def _has_bounds(rule: Rule) -> bool:
    return rule.min is not None or rule.max is not None


def _range_check(name: str, minimum: float | None, maximum: float | None, severity: str, suffix: str = "") -> Check:
    bounds = []
    if minimum is not None:
        bounds.append(f"at least {minimum:g}")
    if maximum is not None:
        bounds.append(f"at most {maximum:g}")
    description = f"{' and '.join(bounds)} is expected{suffix}"
    return _derived_check(RANGE_CHECK, severity, description, column=name, min_value=minimum, max_value=maximum)


def _category_check(name: str, categories: list[str], severity: str, suffix: str = "") -> Check:
    description = f"one of {listing(categories, _CATEGORIES_IN_DESCRIPTION)} is expected{suffix}"
    return _derived_check(SET_CHECK, severity, description, column=name, value_set=categories)


def _derived_check(expectation: str, severity: str, description: str, **kwargs: Any) -> Check:
    return Check(suite="derived", type=expectation, kwargs=kwargs, severity=severity, description=description)
