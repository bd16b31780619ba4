"""The conditions that scoring uses in place of Great Expectations find the rows that it finds."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from creditlake.expectations import gate
from creditlake.expectations.row_conditions import judges_each_row_alone, plainly_passes, user_failure_condition
from creditlake.expectations.suites import Check
from creditlake.expectations.sure_passes import failure_condition

CHECKS = [
    ("values_to_be_null", {"column": "a"}),
    ("values_to_not_be_null", {"column": "text"}),
    ("values_to_be_between", {"column": "a", "min_value": 1, "max_value": 2.0}),
    ("values_to_be_between", {"column": "a", "min_value": 1, "strict_min": True}),
    ("values_to_be_between", {"column": "a", "max_value": 2, "strict_max": True}),
    ("values_to_be_in_set", {"column": "a", "value_set": [1.0, 2.0]}),
    ("values_to_be_in_set", {"column": "text", "value_set": ["x"]}),
    ("values_to_not_be_in_set", {"column": "a", "value_set": [0]}),
    ("values_to_not_be_in_set", {"column": "text", "value_set": ["x", "1"]}),
    ("pair_values_a_to_be_greater_than_b", {"column_A": "a", "column_B": "b"}),
    ("pair_values_a_to_be_greater_than_b", {"column_A": "a", "column_B": "b", "or_equal": True}),
]


def check(name, arguments, file=Path("suite.json")):
    return Check("user", f"expect_column_{name}", arguments, "warn", "", file)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    numbers = {name: rng.choice([0, 1, 2, 3, np.nan], 80) for name in "ab"}
    return pl.DataFrame(numbers | {"text": rng.choice(["x", "X", "1", None], 80).tolist()}).fill_nan(None)


@pytest.mark.slow("Great Expectations")
def test_a_users_check_fails_the_same_rows(rows):
    checks = [check(*entry) for entry in CHECKS]
    for finding in gate.run_checks(rows, {}, checks):
        condition = user_failure_condition(finding.check, rows.schema)
        assert rows.select(condition.arg_true()).to_series().to_list() == finding.rows != []


def test_no_failing_row_plainly_passes(rows):
    passes = 0
    for entry in CHECKS[:7]:
        built_in = check(*entry, file=None)
        fails = rows.select(failure_condition(built_in, {}).fill_null(False)).to_series()
        for start in range(0, 78, 3):
            part = slice(start, start + 1 + start % 2)
            if plainly_passes(built_in, rows[part], {}):
                passes += 1
                assert not fails[part].any()
    assert passes > 20


def test_other_checks_are_left_to_great_expectations_or_left_out(rows):
    for entry in [
        ("values_to_be_between", {"column": "a", "min_value": 1, "row_condition": "b > 1"}),
        ("values_to_be_between", {"column": "text", "min_value": 1}),
        ("values_to_be_in_set", {"column": "text", "value_set": [1]}),
        ("values_to_match_regex", {"column": "text", "regex": "x"}),
    ]:
        assert judges_each_row_alone(check(*entry)) and user_failure_condition(check(*entry), rows.schema) is None
    for name in ("mean_to_be_between", "values_to_be_increasing", "value_z_scores_to_be_less_than"):
        assert not judges_each_row_alone(check(name, {"column": "a"}))
