"""Learn each column's caps and scale, or its levels, or the reason why it cannot be used."""

from typing import Literal, Self

import numpy as np
import polars as pl
from pydantic import BaseModel

from creditlake.methods.arrays import Floats, distinct, level_numbers, map_in_threads, sorted_non_missing, value_counts
from creditlake.methods.training_data import Target

MISSING = "(missing)"  # the level of a missing value
OTHER = "(rare)"  # the level in which rare levels are pooled
FILLED = "filled"  # a placeholder for the name of the imputation method
MAX_LEVELS = 50

# A level needs MIN_LEVEL_ROWS rows. In a small sample, one row in _SMALL_SAMPLE_DIVISOR is enough.
MIN_LEVEL_ROWS = 20
_SMALL_SAMPLE_DIVISOR = 20
_SMALL_SAMPLE_MIN_LEVEL_ROWS = 2


class Dropped(BaseModel):
    """A column or term that the models do not use."""

    name: str
    cause: Literal["missing", "constant", "collinear", "separating"]
    reason: str


class NumericFeature(BaseModel):
    """A feature that is capped to [lower, upper], then standardised. The statistics are those of the capped values."""

    name: str
    missing_share: float
    lower: float
    upper: float
    mean: float
    std: float
    median: float

    @classmethod
    def learn(cls, column: pl.Series, cap_percentiles: tuple[float, float]) -> Self:
        values = sorted_non_missing(column)
        lower, upper = percentiles_of_sorted(values, cap_percentiles)
        # Caps would make a flag constant, and also a count that is nearly always zero.
        if lower == upper or len(distinct(values)) == 2:
            lower = values.min()
            upper = values.max()
        capped = values.clip(lower, upper)
        return cls(
            name=column.name,
            missing_share=column.null_count() / len(column),
            lower=lower,
            upper=upper,
            mean=capped.mean(),
            std=capped.std(),
            median=(capped[len(capped) // 2] + capped[(len(capped) - 1) // 2]) / 2,
        )

    def substitutions(self, column: pl.Series) -> dict[str, pl.Series]:
        """Return, for each method of replacing a value, a mask of the rows that it applies to."""
        is_outside_caps = ~column.cast(pl.Float64).is_between(self.lower, self.upper)
        return {FILLED: column.is_null(), "capped": is_outside_caps.fill_null(False)}


def percentiles_of_sorted(ordered: Floats, percentiles: tuple[float, ...]) -> Floats:
    """Return the linearly interpolated percentiles of a sorted array."""
    # np.percentile is slower, because it cannot use the order; see benchmarks/libraries.py.
    whole, fraction = np.divmod(np.array(percentiles) / 100 * (len(ordered) - 1), 1)
    position = whole.astype(int)
    below = ordered[position]
    above = ordered[np.minimum(position + 1, len(ordered) - 1)]
    return below + fraction * (above - below)


class CategoricalFeature(BaseModel):
    """A feature that is coded as dummies, with the most common level as the reference.

    Missing values form a level too, and rare levels are pooled.
    """

    name: str
    missing_share: float
    levels: list[str]  # the reference level comes first
    rare: list[str]

    @classmethod
    def learn(cls, column: pl.Series) -> Self:
        frequencies = value_counts(_as_levels(column))
        min_rows = min(MIN_LEVEL_ROWS, max(_SMALL_SAMPLE_MIN_LEVEL_ROWS, len(column) // _SMALL_SAMPLE_DIVISOR))
        common_count = max(1, min(MAX_LEVELS, int((frequencies["count"] >= min_rows).sum())))
        levels = frequencies["value"][:common_count].to_list()
        rare = frequencies["value"][common_count:].to_list()
        if frequencies["count"][common_count:].sum() >= min_rows:
            levels.append(OTHER)
        return cls(name=column.name, missing_share=column.null_count() / len(column), levels=levels, rare=rare)

    def dummies(self, column: pl.Series) -> dict[str, Floats]:
        """Return the dummy variables by term name.

        A value that is not one of `levels` counts as rare. If there is no pooled level, it counts as the reference.
        """
        numbers = {level: number for number, level in enumerate(self.levels)}
        pooled = numbers.get(OTHER, 0)
        number_of_row = level_numbers(column, numbers, other=pooled, missing=numbers.get(MISSING, pooled))
        has_level = (number_of_row == np.arange(1, len(self.levels))[:, None]).astype(float)
        return {f"{self.name} = {level}": dummy for level, dummy in zip(self.levels[1:], has_level, strict=True)}

    def substitutions(self, column: pl.Series) -> dict[str, pl.Series]:
        """Return, for each method of replacing a value, a mask of the rows that it applies to."""
        values = _as_levels(column)
        has_own_level = values.is_in(self.levels)
        was_in_training = values.is_in(self.levels + self.rare)
        fallback = "rare_level" if OTHER in self.levels else "reference_level"
        return {
            "missing_level": column.is_null() & has_own_level,
            "pooled": column.is_not_null() & was_in_training & ~has_own_level,
            fallback: ~has_own_level & (column.is_null() | ~was_in_training),
        }


def _as_levels(column: pl.Series) -> pl.Series:
    return column.cast(pl.String).fill_null(MISSING)


def screen(
    rows: pl.DataFrame, target: Target, cap_percentiles: tuple[float, float], max_missing_share: float
) -> tuple[list[NumericFeature], list[CategoricalFeature], list[Dropped]]:
    """Return the numeric features, the categorical features, and the columns that cannot be used."""
    results = map_in_threads(
        lambda column: _screen_column(column, target, cap_percentiles, max_missing_share), rows, rows.height
    )
    return (
        [result for result in results if isinstance(result, NumericFeature)],
        [result for result in results if isinstance(result, CategoricalFeature)],
        [result for result in results if isinstance(result, Dropped)],
    )


def _screen_column(
    column: pl.Series, target: Target, cap_percentiles: tuple[float, float], max_missing_share: float
) -> NumericFeature | CategoricalFeature | Dropped:
    missing_share = column.null_count() / len(column)
    if missing_share >= max_missing_share:
        return Dropped(name=column.name, cause="missing", reason=f"{missing_share:.0%} of values are missing")
    if column.dtype.is_numeric() and column.min() == column.max():
        return Dropped(name=column.name, cause="constant", reason="constant")
    if target.is_default and _separates_defaults(column, target.values):
        reason = "separates defaults from the rest on its own, which points to a leak"
        return Dropped(name=column.name, cause="separating", reason=reason)
    if column.dtype.is_numeric():
        return NumericFeature.learn(column, cap_percentiles)

    category = CategoricalFeature.learn(column)
    # A column of mostly unique values, such as a name, needs a second level besides the pooled one.
    is_mostly_unique = len(category.rare) > len(column) / 2
    min_levels = 3 if is_mostly_unique else 2
    if len(category.levels) >= min_levels:
        return category
    reason = "too few rows in each category" if category.rare else "constant"
    return Dropped(name=column.name, cause="constant", reason=reason)


def _separates_defaults(column: pl.Series, default: np.ndarray) -> bool:
    """Return whether the column's values, or the fact that they are missing, predict every outcome."""
    missing_matches_default = column.is_null().to_numpy() == default
    if missing_matches_default.all() or not missing_matches_default.any():
        return True
    if column.dtype.is_numeric():
        bad = column.filter(default == 1).drop_nulls().to_numpy()
        good = column.filter(default == 0).drop_nulls().to_numpy()
        if not len(bad) or not len(good):
            return False
        return bool(bad.min() > good.max() or bad.max() < good.min())
    outcomes_by_level = pl.DataFrame({"level": column, "default": default}).group_by("level").n_unique()
    # A level with one row always has one outcome, so mostly unique values are no sign of a leak.
    return outcomes_by_level.height <= len(column) / 2 and outcomes_by_level["default"].max() == 1
