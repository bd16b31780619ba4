"""Find the order of an ordinal estimator's classes, and warn if it is in doubt."""

import warnings
from string import ascii_uppercase
from typing import Any

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.estimators.inputs import MAX_USUAL_CLASSES, refuse_continuous, sorted_classes

USER_CODE = 3  # the stack level of a warning from a function that fit calls


def order_declared_by(y: Any) -> list[Any] | None:
    """Return the categories of a Polars Enum or a pandas ordered categorical, or None for any other type."""
    dtype: Any = next(iter(y.dtypes)) if hasattr(y, "columns") else getattr(y, "dtype", None)
    if isinstance(dtype, pl.Enum) or getattr(dtype, "ordered", False):
        return list(dtype.categories)
    return None


def classes_and_ranks(
    labels: np.ndarray, weights: Floats, declared_order: list[Any] | None
) -> tuple[np.ndarray, Integers]:
    """Return the classes that occur, the lowest first, and the index of each row's class among them."""
    classes, sorted_ranks = sorted_classes(labels)
    if declared_order is not None:
        order = np.argsort([declared_order.index(label) for label in classes])
        return classes[order], np.argsort(order)[sorted_ranks]

    refuse_continuous(classes, round(weights.sum()))
    if len(classes) > MAX_USUAL_CLASSES:
        message = f"y has {len(classes)} classes, and each gets a threshold; if it is continuous, group its values"
        warnings.warn(message, stacklevel=USER_CODE)
    elif len(classes) > 2 and isinstance(classes[0], str) and "".join(classes).upper() not in ascii_uppercase:
        message = (
            f"the classes are taken in alphabetical order: {' < '.join(classes)}; to state their order, "
            "pass y as an ordered pandas categorical or a Polars Enum"
        )
        warnings.warn(message, stacklevel=USER_CODE)
    return classes, sorted_ranks


def classes_of_columns(ordered_classes: np.ndarray, class_order: str) -> np.ndarray:
    """Return the classes in the order of the columns of `predict_proba`."""
    return ordered_classes if class_order == "declared" else np.sort(ordered_classes)


def warn_of_two_orders(ordered_classes: np.ndarray, column_classes: np.ndarray) -> None:
    if not np.array_equal(ordered_classes, np.sort(ordered_classes)):
        message = (
            f"the columns of predict_proba are in the order {column_classes.tolist()}. Pass class_order='declared' to "
            "have them from lowest to highest, or 'sorted' for scikit-learn's metrics, which assume that order"
        )
        warnings.warn(message, stacklevel=USER_CODE)
