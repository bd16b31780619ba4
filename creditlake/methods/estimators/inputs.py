"""Check the outcomes and the weights that a user passes to an estimator."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, column_or_1d

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.frames import as_array

# More classes than the longest rating scales have. A target with more is probably an amount or a score.
MAX_USUAL_CLASSES = 30
_NEGLIGIBLE = 1e-10  # A weight, or a difference between weights, of this relative size is a rounding error.


def checked_labels(y: Any, row_count: int) -> np.ndarray:
    """Return the class of each row. Raise a ValueError if one is missing."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None")
    values = as_array(y)
    labels = column_or_1d(np.asarray(y), warn=True)
    if len(labels) != row_count:
        raise ValueError(f"y must have one value for each row of X, but it has {len(labels)} for {row_count} rows")
    unknown = pd.isna(values).sum() + (np.isinf(labels).sum() if labels.dtype.kind == "f" else 0)
    if unknown:
        raise ValueError(
            f"y is missing (NaN or null) or infinite in {unknown} of {row_count} rows; "
            "leave out the rows whose outcome is unknown"
        )
    return labels


def sorted_classes(labels: np.ndarray) -> tuple[np.ndarray, Integers]:
    """Return the classes in ascending order, and the position of each row's class among them."""
    try:
        classes = np.unique(labels)
    except TypeError:
        raise ValueError("Unknown label type: y mixes values that cannot be sorted, such as text and numbers") from None
    if len(classes) < 2:
        raise ValueError("y must have at least two classes among the rows that have a weight, but it has one class")
    return classes, np.searchsorted(classes, labels)


def refuse_continuous(classes: np.ndarray, row_count: int) -> None:
    """Raise a ValueError if the classes are numbers with two of these signs: fractions, few repeats, many values."""
    if not pd.api.types.is_any_real_numeric_dtype(pd.Series(classes).infer_objects()):
        return
    signs = [not is_whole(classes.astype(float)), len(classes) > row_count / 2, len(classes) > MAX_USUAL_CLASSES]
    if sum(signs) >= 2:
        raise ValueError(
            f"y must hold classes, but it is continuous, with {len(classes)} different numbers in {row_count} rows; "
            "group them first, for example with pandas.cut"
        )


def checked_weights(sample_weight: Any, row_count: int) -> Floats:
    """Return the number of borrowers that each row stands for.

    Whole numbers are counts. Other weights give only the rows' relative importance, so the positive ones are scaled to
    a mean of 1.
    """
    if sample_weight is None:
        return np.ones(row_count)
    if np.isscalar(sample_weight):
        sample_weight = np.full(row_count, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (row_count,):
        raise ValueError(f"sample_weight must have one value for each of {row_count} rows, not shape {weights.shape}")
    if (weights < 0).any():
        raise ValueError("sample_weight must not be negative")
    if not weights.any():
        raise ValueError("sample_weight must not be zero for every row")
    relative = weights / weights.max()
    relative[relative < _NEGLIGIBLE] = 0
    relative[relative > 1 - _NEGLIGIBLE] = 1
    counts = np.round(weights)
    if np.allclose(weights[relative > 0], counts[relative > 0], rtol=4 * np.finfo(float).eps, atol=0):
        return counts
    return relative / relative[relative > 0].mean()


def is_whole(numbers: Floats) -> bool:
    return bool((numbers == np.round(numbers)).all())
