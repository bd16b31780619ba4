"""Turn a user's rows, outcomes and weights into the input of the scorecard model, and warn of doubtful input."""

import re
import warnings
from typing import Any

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.estimators.inputs import is_whole, refuse_continuous, sorted_classes
from creditlake.methods.frames import as_array, as_frame, as_levels, as_numbers, codes_as_numbers, has_column_names
from creditlake.methods.pd_models.base import MIN_ROWS_PER_CLASS
from creditlake.methods.pd_models.scorecard import ScorecardOptions
from creditlake.methods.pd_models.scorecard.pmml import Reading
from creditlake.methods.preprocessing.binning import Binning
from creditlake.methods.training_data import Target

_USER_CODE = 3  # the stack level of a warning from a function that a method of Scorecard calls
_MIN_ROWS_PER_CLASS_WITH_WARNING = 3
_MAX_REPEATED_ROWS = 500_000
_MAX_LIKELY_BORROWERS = 10_000_000  # Weights with a larger total are probably amounts rather than counts.
_MAX_LIKELY_CODES = 50  # Text with more different numbers is probably an amount.
_MAX_USUAL_OTHER_SHARE = 0.1
_GOOD_LABEL = re.compile(
    r"good|(fully.?|re)?paid.*|current|performing|solvent|healthy|ok|no[nt]?.?(default|bad).*", re.I
)
_BAD_LABEL = re.compile(r"(bad|default|charge|delinquen|bankrupt|fail|insolven|late|non.?perform).*", re.I)


def feature_rows(X: Any, names: list[str] | None = None) -> pl.DataFrame:
    """Return X as a frame with null for missing values. `names` are the columns that it had in fit."""
    is_named = has_column_names(X)
    data = X if is_named else as_array(X)
    rows = as_frame(data).fill_nan(None)
    if names is None:
        if not rows.width:
            raise ValueError(f"X has 0 feature(s) (shape={np.shape(data)}) while a minimum of 1 is required.")
        if not rows.height:
            raise ValueError("X must have at least one row")
        return rows
    if not is_named and rows.width != len(names):
        advice = " Reshape your data with X.reshape(1, -1) if it is a single row." if data.ndim == 1 else ""
        raise ValueError(
            f"X has {rows.width} features, but Scorecard is expecting {len(names)} features as input.{advice}"
        )
    absent = [name for name in names if name not in rows.columns]
    if absent:
        raise ValueError(f"X must have the columns that it had in fit, but lacks {', '.join(absent)}")
    return rows


def warn_of_numbers_as_text(rows: pl.DataFrame) -> None:
    for column in rows.select(pl.col(pl.String)):
        levels = column.drop_nulls().unique()
        if as_numbers(levels).count() > max(_MAX_LIKELY_CODES, len(levels) / 2):
            message = (
                f"column '{column.name}' is text, so each number in it is a separate category; "
                "make it numeric if it is an amount, or categorical if it is a code"
            )
            warnings.warn(message, stacklevel=_USER_CODE)


def as_the_options_need(rows: pl.DataFrame, options: ScorecardOptions) -> pl.DataFrame:
    """Make the columns with cuts or special values numeric, and those with groups categorical."""
    for name in options.columns():
        if name not in rows.columns:
            raise ValueError(f"special, cuts, groups and missing must name columns of X, but there is no '{name}'")
    codes = [
        rows[name].cast(pl.String).str.strip_suffix(".0").cast(pl.Categorical)
        for name in options.groups
        if rows[name].dtype.is_numeric()
    ]
    return codes_as_numbers(rows.with_columns(codes), [*options.special, *options.cuts])


def classes_and_defaults(labels: np.ndarray, weights: Floats, default_label: Any) -> tuple[np.ndarray, Integers]:
    """Return the two sorted classes, and 1 for each default. Without a label, the second class is the default."""
    classes, is_default = sorted_classes(labels)
    if len(classes) > 2:
        refuse_continuous(classes, len(labels))
        raise ValueError(f"Only binary classification is supported. y must have two classes, but it has {len(classes)}")
    good, default = classes.tolist()
    if default_label is not None:
        if default_label not in (good, default):
            raise ValueError(f"default_label is {default_label!r}, but the classes of y are {good!r} and {default!r}")
        return classes, is_default if default_label == default else 1 - is_default
    if isinstance(default, str) and not _BAD_LABEL.fullmatch(default):
        is_majority = np.average(is_default, weights=weights) > 0.5
        if is_majority or _GOOD_LABEL.fullmatch(default) or _BAD_LABEL.fullmatch(good):
            message = (
                f"{default!r} is taken as the default, because it sorts after {good!r}. If {good!r} is the default, "
                f"the points and PDs are inverted: fit on y == {good!r} instead, or set default_label"
            )
            warnings.warn(message, stacklevel=_USER_CODE)
    return classes, is_default


def weighted_sample(rows: pl.DataFrame, is_default: Integers, weights: Floats) -> tuple[pl.DataFrame, Target]:
    """Return the rows to fit on, with their target. The weights must be positive.

    A row with a count is repeated, so that cross-validation can hold out some of its borrowers and keep the others.
    Very large counts get fewer copies, which share the row's weight.
    """
    if np.ptp(weights) == 0:
        weights = np.ones(len(weights))
    elif is_whole(weights):
        total = weights.sum()
        if total > _MAX_LIKELY_BORROWERS:
            message = (
                f"sample_weight holds whole numbers, so it is taken as counts of {total:,.0f} borrowers; "
                "if the weights are amounts, divide them by their mean"
            )
            warnings.warn(message, stacklevel=_USER_CODE)
        copies = np.ceil(weights * min(1, _MAX_REPEATED_ROWS / total)).astype(np.int64)
        positions = np.repeat(np.arange(len(weights)), copies)
        rows, is_default, weights = rows[positions], is_default[positions], (weights / copies)[positions]
    else:
        weights = _scaled_to_evidence(weights, is_default)
    sample_weights = None if (weights == 1).all() else weights
    return rows, Target("default", is_default, entities=np.arange(rows.height), sample_weights=sample_weights)


def _scaled_to_evidence(weights: Floats, is_default: Integers) -> Floats:
    """Scale relative weights so that, read as counts, they give the log-odds of default their true variance.

    With a mean of 1, the defaults of a sample in which each good loan stands for 40 would count as almost none.
    """
    totals = np.bincount(is_default, weights)
    variance = (np.bincount(is_default, weights**2) / totals**2).sum()
    return weights * (1 / totals).sum() / variance


def required_rows_per_class(X: Any, target: Target) -> int:
    """Return the fewest rows of a class that are accepted, and warn if the pipeline would refuse so few.

    scikit-learn's estimator checks need a fit to tiny samples, and an error for a tiny sample given as a 1-D array.
    """
    if len(getattr(X, "shape", ())) == 1:
        return MIN_ROWS_PER_CLASS
    rarer_rows = np.bincount(target.values).min()
    if _MIN_ROWS_PER_CLASS_WITH_WARNING <= rarer_rows < MIN_ROWS_PER_CLASS:
        warnings.warn(f"a class has only {rarer_rows} rows, so the card is not reliable", stacklevel=_USER_CODE)
    return _MIN_ROWS_PER_CLASS_WITH_WARNING


def as_fitted(column: pl.Series, binning: Binning, table: pl.DataFrame) -> pl.Series:
    """Return the column in the type and the spelling that its bins were learnt on. `table` is the scorecard."""
    if binning.edges is not None:
        numbers = as_numbers(column)
        if numbers.null_count() > column.null_count():
            example = column.filter(numbers.is_null()).drop_nulls()[0]
            raise ValueError(f"column '{column.name}' was numeric in fit, but now holds {example!r}")
        return numbers

    levels = [level for group in binning.groups for level in group]
    text = as_levels(column, levels)
    others = text.filter(~text.is_in(levels))
    if len(others) > text.count() / 2:
        bins = table.filter(feature=column.name)
        if bins.filter(kind="other")["n"].item() < _MAX_USUAL_OTHER_SHARE * float(bins["n"].sum()):
            message = (
                f"{len(others)} of {text.count()} values of '{column.name}', such as {others[0]!r}, get the points "
                f"of the bin (other); in fit, the column had values such as {levels[0]!r}"
            )
            warnings.warn(message, stacklevel=_USER_CODE + 1)
    return text


def pmml_reading(binning: Binning, is_float32: bool) -> Reading:
    """Return how PMML must read the feature. A code or a boolean may arrive in another type than it had in fit."""
    if binning.edges is not None:
        return Reading("float" if is_float32 else "double")
    levels = [level for group in binning.groups for level in group]
    whole_numbers = [level.removesuffix(".0") for level in levels if re.fullmatch(r"-?\d+(\.0)?", level)]
    variants = ["true", "false", "True", "False", "1", "0", "1.0", "0.0", *whole_numbers]
    texts = list(dict.fromkeys([*levels, *variants, *(f"{number}.0" for number in whole_numbers)]))
    spellings: dict[str, list[str]] = {level: [] for level in levels}
    for text, level in zip(texts, as_levels(pl.Series(texts), levels), strict=True):
        if level in spellings:
            spellings[level].append(text)
    return Reading("string", spellings=spellings)
