"""Check imputed values: against known values that are hidden on purpose, and against the observed distribution."""

from typing import Any

import numpy as np

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.missing_data.knn import Donors

# The settings that are always compared.
NEIGHBOURS = (1, 3, 5, 10, 20, 40)
DISTANCES = ("absolute", "euclidean")
BASELINE = "median"

_MAX_TEST_ROWS = 1000
_HELD_OUT_SHARE = 0.25  # of the entities
_MIN_HIDDEN_SHARE = 0.15  # of the cells
_MIN_HIDDEN_CELLS_PER_ROW = 0.5  # on average
_ROUNDING_TOLERANCE = 1e-9


def hidden_cell_errors(
    values: Floats, entities: np.ndarray, neighbours: list[int], distances: list[str], max_donors: int, seed: int
) -> list[dict[str, Any]]:
    """Hide known cells, fill them, and return the errors in standard deviations.

    The first row is for filling with the median. Then there is a row for each distance and number of neighbours.
    Cells are hidden only in columns that have missing values. They are filled from other entities, as those of a new
    borrower would be. The result is empty if no cell could be hidden.
    """
    rng = np.random.default_rng(seed)
    distinct_entities, entity_of_row = np.unique(entities, return_inverse=True)
    entity_count = len(distinct_entities)
    is_held_out = (rng.permutation(entity_count) < _HELD_OUT_SHARE * entity_count)[entity_of_row]
    truth = values[rng.permutation(np.flatnonzero(is_held_out))[:_MAX_TEST_ROWS]]
    donor_values = values[rng.permutation(np.flatnonzero(~is_held_out))[:max_donors]]

    has_donors = ~np.isnan(donor_values).all(axis=0)
    values = values[:, has_donors]
    truth = truth[:, has_donors]
    donor_values = donor_values[:, has_donors]

    has_missing = np.isnan(values).any(axis=0)
    hidden_share = max(_MIN_HIDDEN_SHARE, _MIN_HIDDEN_CELLS_PER_ROW / max(has_missing.sum(), 1))
    is_hidden = ~np.isnan(truth) & has_missing & (rng.random(truth.shape) < hidden_share)
    if not is_hidden.any():
        return []
    test_rows = np.where(is_hidden, np.nan, truth)
    std = np.nanstd(values, axis=0)

    def error_figures(filled: Floats) -> dict[str, Any]:
        errors = ((filled - truth) / std)[is_hidden]
        return {"cells": len(errors), "rmse": np.sqrt(np.mean(errors**2)), "mae": np.abs(errors).mean()}

    table = [{"method": BASELINE, **error_figures(np.nanmedian(donor_values, axis=0))}]
    for distance in distances:
        donors = Donors(donor_values, neighbours=1, metric=distance)
        filled_copies = donors.fill_for_each(test_rows, neighbours, use_numpy=donors.is_numpy_faster(len(test_rows)))
        for count, filled in zip(neighbours, filled_copies, strict=True):
            table.append({"method": distance, "neighbours": count, **error_figures(filled)})
    return table


def before_and_after(observed: Floats, filled: Floats, classes: Integers) -> dict[str, Any]:
    """Compare one column before and after its missing values were filled.

    `outside_class_share` is the share of filled values that lie outside the observed range of their row's class.
    """
    is_missing = np.isnan(observed)
    known = observed[~is_missing]
    class_minimum = np.full(classes.max() + 1, np.inf)
    class_maximum = np.full(classes.max() + 1, -np.inf)
    np.fmin.at(class_minimum, classes, observed)  # fmin and fmax ignore NaN.
    np.fmax.at(class_maximum, classes, observed)
    gaps = np.flatnonzero(is_missing)
    minimum, maximum = class_minimum[classes[gaps]], class_maximum[classes[gaps]]
    is_outside = (filled[gaps] < minimum - _ROUNDING_TOLERANCE) | (filled[gaps] > maximum + _ROUNDING_TOLERANCE)
    is_outside = is_outside[np.isfinite(minimum)]
    return {
        "count": len(gaps),
        "mean_before": known.mean(),
        "mean_after": filled.mean(),
        "std_before": known.std(),
        "std_after": filled.std(),
        "outside_class_share": is_outside.mean() if len(is_outside) else None,
    }
