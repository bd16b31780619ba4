"""Back-test the champion by period and segment."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import DEFAULT
from creditlake.config.operations import Monitoring
from creditlake.data_lake.catalogue.monitoring import BACKTESTS
from creditlake.data_lake.registry import Manifest
from creditlake.methods.arrays import Integers, value_counts
from creditlake.methods.validation import backtests
from creditlake.methods.validation.comparison import hosmer_lemeshow
from creditlake.monitoring.lights import pd_level_tests, with_lights
from creditlake.panel.segments import WHOLE_PORTFOLIO

_CELL = ["sample", "period", "segment_by", "segment"]
_LEVEL_TESTS = {"jeffreys": "p_value", "binomial": "binomial_p_value", "binomial_correlated": "correlated_p_value"}
_GRADE_MIX_TESTS = ("concentration", "grade_mix")
# In a large book these tests reject for any small departure, in either direction, so they are never red.
_ADVISORY_TESTS = ("hosmer_lemeshow", *_GRADE_MIX_TESTS)
_MIN_DEFAULTS_FOR_AUC = 10
_MAX_HOSMER_LEMESHOW_GROUPS = 10
_MIN_EXPECTED_DEFAULTS_PER_GROUP = 2


def cell_tests(thresholds: Monitoring, manifest_of: Callable[[int], Manifest], scores: pl.DataFrame) -> pl.DataFrame:
    """The tests of each period and segment, without their lights. `scores` have an outcome, a segment and a `label`."""
    segmented = scores.with_columns(period="label")
    cells = segmented.partition_by(_CELL, as_dict=True)

    rows = []
    for counts in pd_level_tests(segmented, _CELL, thresholds.asset_correlation).rows(named=True):
        cell = cells[tuple(counts[name] for name in _CELL)]
        version = value_counts(cell["model_version"])["value"][0]
        of_version = cell.filter(model_version=version)  # The grades of different versions need not share a scale.
        model = value_counts(of_version["model"])["value"][0]
        results = [
            _result(test, counts[column], observed=counts["default_rate"], expected=counts["mean_pd"])
            for test, column in _LEVEL_TESTS.items()
        ]
        results.append(_hosmer_lemeshow(cell))
        # A segment differs from the development sample by definition, so only the whole portfolio is compared.
        if counts["segment_by"] == WHOLE_PORTFOLIO and counts["sample"] == "live":
            results += _against_development(of_version, manifest_of(version), model)
        shared = {name: counts[name] for name in (*_CELL, "n", "defaults")}
        shared["is_replay"] = cell["is_replay"].any()
        rows += [{**shared, "model": model, "model_version": version, **result} for result in results]
    return BACKTESTS.conform(rows, adjusted_p_value=None, status=None)


def backtests_table(thresholds: Monitoring, cells: pl.DataFrame, pooled: list[dict[str, Any]]) -> pl.DataFrame:
    """`cells` are as `cell_tests` returns them. `pooled` are the results of the tests over several periods."""
    pooled_tests = BACKTESTS.conform(pooled, adjusted_p_value=None, status=None)
    tests = pl.concat([cells.sort(_CELL, maintain_order=True), pooled_tests])
    return _soften_lights(with_lights(tests, ["sample", "period", "test"], thresholds), thresholds.auc_drop)


def _result(
    test: str, p_value: float | None, *, observed: float | None = None, expected: float | None = None
) -> dict[str, Any]:
    return {"test": test, "observed": observed, "expected": expected, "p_value": p_value}


def _grade_result(test: str, p_value: float | None, **figures: float | None) -> dict[str, Any]:
    reason = "the grades do not vary enough" if p_value is None else None
    return {**_result(test, p_value, **figures), "reason": reason}


def _hosmer_lemeshow(cell: pl.DataFrame) -> dict[str, Any]:
    """The chi-square approximation needs some expected defaults even in the safest group, so groups may be fewer."""
    pd = cell["pd"].to_numpy()
    ascending = np.sort(pd)
    for groups in range(_MAX_HOSMER_LEMESHOW_GROUPS, 1, -1):
        if ascending[: len(pd) // groups].sum() >= _MIN_EXPECTED_DEFAULTS_PER_GROUP:
            statistic, _, p_value = hosmer_lemeshow(pd, cell[DEFAULT].to_numpy(), fitted_on_these=False, groups=groups)
            return _result("hosmer_lemeshow", p_value, observed=statistic)
    return {"test": "hosmer_lemeshow", "reason": "too few defaults are expected"}


def _against_development(cell: pl.DataFrame, manifest: Manifest, model: str) -> list[dict[str, Any]]:
    """Compare the AUC and the mix of grades with those of the model's test sample."""
    development = manifest.development.get(model)
    if development is None:
        return [{"test": test, "reason": "the version has no test sample"} for test in ("auc", *_GRADE_MIX_TESTS)]
    ranks = cell["grade"].replace_strict(manifest.grade_ranks).to_numpy()
    return [_auc_test(ranks, cell[DEFAULT].to_numpy(), development.auc), *_grade_mix_tests(ranks, development.counts)]


def _auc_test(ranks: Integers, default: Integers, development_auc: float | None) -> dict[str, Any]:
    if development_auc is None or min(default.sum(), len(default) - default.sum()) < _MIN_DEFAULTS_FOR_AUC:
        reason = f"fewer than {_MIN_DEFAULTS_FOR_AUC} defaults, or none at development"
        return {"test": "auc", "expected": development_auc, "reason": reason}
    auc, p_value = backtests.auc_decline_test(development_auc, ranks.astype(float), default)
    return _grade_result("auc", p_value, observed=auc, expected=development_auc)


def _grade_mix_tests(ranks: Integers, development_counts: list[int]) -> list[dict[str, Any]]:
    if not development_counts:
        return [{"test": test, "reason": "the grades have been recalibrated"} for test in _GRADE_MIX_TESTS]
    current = np.bincount(ranks, minlength=len(development_counts)).astype(float)
    development = np.array(development_counts, dtype=float)
    _, current_index = backtests.concentration(current)
    _, development_index = backtests.concentration(development)
    concentration_p_value = backtests.concentration_p_value(current, development)
    chi_square, mix_p_value = backtests.grade_mix_test(current, development)
    return [
        _grade_result("concentration", concentration_p_value, observed=current_index, expected=development_index),
        _grade_result("grade_mix", mix_p_value, observed=chi_square),
    ]


def _soften_lights(tests: pl.DataFrame, min_auc_drop: float) -> pl.DataFrame:
    """A fall in AUC that is significant but small is green, and an advisory test is at most amber."""
    status = pl.col("status")
    is_small_fall = (
        pl.col("test").is_in(["auc", "auc_baseline"])
        & (pl.col("expected") - pl.col("observed") < min_auc_drop)
        & status.is_in(["amber", "red"])
    )
    return tests.with_columns(
        status=pl.when(is_small_fall)
        .then(pl.lit("green"))
        .when(pl.col("test").is_in(_ADVISORY_TESTS))
        .then(status.replace("red", "amber"))
        .otherwise(status),
        reason=pl.when(is_small_fall).then(pl.lit("the fall is below monitoring.auc_drop")).otherwise("reason"),
    )
