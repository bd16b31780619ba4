"""Find single columns that were recorded after the outcome, and so would leak it into a model."""

import numpy as np
import polars as pl
from scipy.stats import rankdata

from creditlake.methods.arrays import value_counts
from creditlake.methods.preprocessing.column_transforms import MAX_LEVELS

LEAK_AUC = 0.95  # A single column that predicts this well was probably recorded after the outcome.
MIN_ROWS = 30  # With fewer rows, a column can look unique or predictive by chance.

# A group of rows gives the outcome away if it is nearly pure, has a good part of one class, and cannot be chance.
_PURE_SHARE = 0.98
_MIN_SHARE_OF_DEFAULTS = 0.1
_MIN_SHARE_OF_GOODS = 0.25
_MAX_CHANCE = 1e-9
_RATING_CORRELATION = 0.98
_RATING_LAMBDA = 0.9


def two_sided_auc(predictors: np.ndarray, default: np.ndarray) -> np.ndarray:
    """Return the AUC of each column or of its negative, whichever is higher. `default` must have both classes."""
    defaults = default.sum()
    rank_sums = rankdata(predictors, axis=0)[default == 1].sum(axis=0)
    auc = (rank_sums - defaults * (defaults + 1) / 2) / (defaults * (len(default) - defaults))
    return np.maximum(auc, 1 - auc)


def own_auc(column: pl.Series, default: pl.Series, halves: pl.Series) -> float:
    """Return how well the column alone ranks the outcomes. `halves` splits the borrowers into two groups."""
    rows = pl.DataFrame({"value": column, "default": default, "half": halves})
    if column.dtype.is_numeric() and column.n_unique() > MAX_LEVELS:
        rows = rows.drop_nulls()
        predictor = rows["value"]
    else:
        predictor = _out_of_fold_default_rate(rows)
    if rows.height < MIN_ROWS or rows["default"].n_unique() < 2:
        return 0.5
    return float(two_sided_auc(predictor.to_numpy(), rows["default"].to_numpy()))


def _out_of_fold_default_rate(rows: pl.DataFrame) -> pl.Series:
    """Return, for each row, the smoothed default rate of its category in the other half of the rows.

    This is two-fold target encoding. It keeps a rare category from predicting its own outcomes.
    """
    default = pl.col("default")
    other_half_defaults = default.sum().over("value") - default.sum().over("value", "half")
    other_half_rows = pl.len().over("value") - pl.len().over("value", "half")
    return rows.select((other_half_defaults + default.mean()) / (other_half_rows + 1)).to_series()


def leak_of_default(column: pl.Series, default: pl.Series, halves: pl.Series) -> str | None:
    """Return how the column gives the outcome away, or None if it does not. Every outcome must be known."""
    if len(default) < MIN_ROWS or default.n_unique() < 2:
        return None
    if two_sided_auc(column.is_null().to_numpy(), default.to_numpy()) >= LEAK_AUC:
        return "whether it is missing predicts the outcome"
    if (auc := own_auc(column, default, halves)) >= LEAK_AUC:
        return f"it predicts the outcome on its own (AUC {auc:.2f})"
    for description, is_member in _groups(column, by_value=True).items():
        if _is_pure(is_member, default == 1, _MIN_SHARE_OF_DEFAULTS):
            return f"{default.filter(is_member).sum():,} of the {is_member.sum():,} rows {description} are defaults"
    return None


def leak_of_repayment(column: pl.Series, default: pl.Series) -> str | None:
    """Return how the column marks good borrowers only, as an early repayment does. A safe segment can do so too."""
    for description, is_member in _groups(column, by_value=False).items():
        if _is_pure(is_member, default == 0, _MIN_SHARE_OF_GOODS) and not default.filter(is_member).any():
            return f"none of the {is_member.sum():,} rows {description} is a default"
    return None


def _groups(column: pl.Series, *, by_value: bool) -> dict[str, pl.Series]:
    groups = {"that have a value": column.is_not_null(), "that have no value": column.is_null()}
    if column.dtype.is_numeric():
        groups |= {"in which it is not zero": column != 0, "in which it is zero": column == 0}
    if by_value and column.n_unique() <= MAX_LEVELS:
        for value in column.drop_nulls().unique().sort():
            groups[f"with the value {value:g}" if column.dtype.is_numeric() else f"with '{value}'"] = column == value
    return {description: is_member.fill_null(False) for description, is_member in groups.items()}


def _is_pure(is_member: pl.Series, is_in_class: pl.Series, min_share_of_class: float) -> bool:
    members, class_size, both = (int(mask.sum()) for mask in (is_member, is_in_class, is_member & is_in_class))
    class_share = class_size / len(is_in_class)
    has_purity = members - both <= (1 - _PURE_SHARE) * (1 - class_share) * members
    return has_purity and both >= min_share_of_class * class_size and class_share**both < _MAX_CHANCE


def tells_open_from_ended(column: pl.Series, is_open: pl.Series, has_ended: pl.Series) -> bool:
    """Return whether all ended loans have one value that open loans lack, as with an outstanding principal of zero."""
    of_open, of_ended = column.filter(is_open), column.filter(has_ended)
    if min(len(of_open), len(of_ended)) < MIN_ROWS / 3:
        return False
    usual = of_ended.mode().sort()[0]
    return bool(
        of_ended.eq_missing(usual).sum() >= _PURE_SHARE * len(of_ended)
        and of_open.ne_missing(usual).sum() >= _PURE_SHARE * len(of_open)
    )


def leak_of_rating(column: pl.Series, classes: pl.Series) -> str | None:
    """Return how a column repeats the target's ratings, or None if it does not."""
    rows = pl.DataFrame({"value": column, "class": classes}).drop_nulls()
    if rows.height < MIN_ROWS or rows["value"].n_unique() < 2:
        return None
    if column.dtype.is_numeric():
        correlation = abs(rows.select(pl.corr("value", "class", method="spearman")).item())
        if correlation >= _RATING_CORRELATION:
            return f"its rank correlation with the rating is {correlation:.2f}"
    # This is Goodman and Kruskal's lambda. It finds a coarser scale, such as a flag for investment grade.
    cells = rows.group_by("class", "value").len()
    errors = rows.height - int(cells.group_by("class").agg(pl.max("len"))["len"].sum())
    errors_without_rating = rows.height - value_counts(rows["value"])["count"][0]
    is_no_chance = errors_without_rating >= MIN_ROWS / 3 and rows.height >= 3 * rows["class"].n_unique()
    follows = is_no_chance and errors <= (1 - _RATING_LAMBDA) * errors_without_rating
    return "it follows from the rating" if follows else None
