"""The gate's findings are those of Great Expectations alone, although most checks never reach it."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.columns import ENTITY, KEY, PERIOD
from creditlake.errors import ConfigError
from creditlake.expectations import derived, gate
from creditlake.expectations.suites import Check


def check(type, suite="derived", **kwargs):
    return Check(suite, type, kwargs, "warn", "")


def random_case(seed):
    """Few distinct values, so that bounds and shares are often met exactly."""
    rng = np.random.default_rng(seed)
    height = [20, 10, 0, 1, 5, 40][seed % 6]

    def column(values, dtype):
        missing_share = rng.choice([0, 0, 0.2, 1])
        cells = [None if rng.random() < missing_share else values[rng.integers(len(values))] for _ in range(height)]
        return pl.Series(cells, dtype=dtype)

    rows = pl.DataFrame(
        {
            ENTITY: column([f"B{number}" for number in range(rng.choice([5, 5000]))], pl.String),
            PERIOD: column([date(2020, 1, 31), date(2020, 2, 29)], pl.Date),
            "x": column([-1.5, -0.0, 0.1, 2.0][rng.integers(3) :], pl.Float64),
            "odd": column([1.0, float("nan"), float("inf")], pl.Float64),
            "count": column([0, 1, 2], pl.Int32),
            "code": column(["a", "b", "A"][: rng.integers(1, 4)], pl.String),
        }
    )
    bad_cells = rows.select(pl.when(pl.col("x").is_null()).then(pl.lit("?!"))).to_series()
    unreadable = {"x": bad_cells} if bad_cells.count() and rng.random() < 0.5 else {}
    fewest = max(0, height + int(rng.integers(-1, 2)))
    checks = [
        check(derived.KEY_CHECKS[0], column=ENTITY),
        check(derived.KEY_CHECKS[1], column_list=KEY, ignore_row_if="any_value_is_missing"),
        check(derived.ROW_COUNT_CHECK, min_value=fewest, max_value=fewest + int(rng.integers(2))),
        check(derived.SET_CHECK, column="code", value_set=["a", "b"]),
        check(derived.TYPE_CHECK, column="x", type_="float"),
        check(derived.NOT_NULL_CHECK, column=str(rng.choice(KEY))),
        check(derived.NULL_CHECK, column="code"),
    ]
    for name in ("x", "odd", "count"):
        bounds = {"min_value": [None, -1.5, 0, 0.1][rng.integers(4)], "max_value": [1, 2.0, 3][rng.integers(3)]}
        strict = {str(key): True for key in rng.choice(["strict_min", "strict_max"], rng.integers(2))}
        filled_share = rows[name].count() / max(height, 1)
        checks += [
            check(derived.RANGE_CHECK, "shipped", column=name, **bounds, **strict),
            check(derived.NOT_NULL_CHECK, column=name, mostly=[0.5, 0.85, round(filled_share, 4)][rng.integers(3)]),
        ]
    return rows, unreadable, checks


@pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 36), marks=pytest.mark.slow("many runs"))], ids=["few", "many"]
)
def test_the_findings_are_those_of_great_expectations_alone(seeds):
    outcomes = set()
    for seed in seeds:
        rows, unreadable, checks = random_case(seed)
        expected = gate.run_with_great_expectations(rows, unreadable, dict(enumerate(checks)))
        assert dict(enumerate(gate.run_checks(rows, unreadable, checks))) == expected, seed
        outcomes |= {(finding.success, finding.tolerated > 0) for finding in expected.values()}
    assert outcomes == {(True, True), (True, False), (False, False)}


def test_only_failing_checks_and_those_of_the_user_reach_great_expectations(monkeypatch, tmp_path):
    reached = []
    monkeypatch.setattr(gate, "run_with_great_expectations", lambda _, __, checks: reached.extend(checks) or checks)
    passing = check(derived.RANGE_CHECK, column="x", min_value=0)
    of_user = Check("user", passing.type, passing.kwargs, "warn", "", tmp_path / "loans.json")
    failing = check(derived.RANGE_CHECK, column="x", min_value=2)
    gate.run_checks(pl.DataFrame({"x": [1.0]}), {}, [passing, of_user, failing])
    assert reached == [1, 2]


def test_bounds_in_the_wrong_order_are_refused_even_if_no_row_has_a_value():
    rows = pl.DataFrame({"x": pl.Series([None], dtype=pl.Float64)})
    with pytest.raises(ConfigError, match="cannot be run"):
        gate.run_checks(rows, {}, [check(derived.RANGE_CHECK, column="x", min_value=2, max_value=1)])
