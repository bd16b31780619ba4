"""The rows of the published tables that give an additive model in points."""

import json
from typing import Any

import numpy as np

from creditlake.methods.pd_models.additive.gam import Gam
from creditlake.methods.pd_models.additive.terms import Table
from creditlake.methods.pd_models.base import Tables
from creditlake.methods.pd_models.scorecard.points import PointsScale
from creditlake.methods.preprocessing.binning import Binning


def points_tables(model: Gam, score: float, odds: float, doubling: float) -> Tables:
    """Return the tables `gam_terms`, `gam_shapes` and `gam_pairs`. The base points include the calibration's shift.

    Good-to-bad odds of `odds` get `score` points. `doubling` is the number of points to double the odds (PDO).
    """
    points_per_log_odds = doubling / np.log(2)
    base_row = PointsScale(score, odds, doubling, whole=False).base_row(model.intercept + model.shift) | {
        "levels": None
    }
    tables: Tables = {"gam_terms": [], "gam_shapes": [base_row], "gam_pairs": []}
    by_importance = sorted(model.terms, key=lambda table: -table.importance)
    for rank, table in enumerate(by_importance, 1):
        feature, *others = table.features
        tables["gam_terms"].append(
            {
                "rank": rank,
                "feature": feature,
                "second_feature": others[0] if others else None,
                "expected_sign": None if others else model.signs.get(feature),
                "mean_absolute_points": points_per_log_odds * table.importance,
                "points_range": points_per_log_odds * np.ptp(table.effects),
            }
        )
        tables["gam_pairs" if others else "gam_shapes"] += _cell_rows(table, points_per_log_odds)
    return tables


def _cell_rows(table: Table, points_per_log_odds: float) -> list[dict[str, Any]]:
    """Return a row for each bin of a shape, or for each combination of a pair's bins."""
    cells: dict[tuple[int, ...], dict[str, Any]] = {(): {}}
    for binning, prefix in zip(table.binnings, ("", "second_"), strict=False):
        bins = _bin_columns(binning, prefix)
        cells = {(*cell, position): row | columns for cell, row in cells.items() for position, columns in bins.items()}
    return [
        {
            **row,
            "n": table.n[cell],
            "defaults": table.defaults[cell],
            "log_odds": table.effects[cell],
            "points": 0.0 - points_per_log_odds * table.effects[cell],  # Subtracting from 0.0 avoids -0.0.
        }
        for cell, row in cells.items()
    ]


def _bin_columns(binning: Binning, prefix: str) -> dict[int, dict[str, Any]]:
    """Return the columns that describe each bin that a value can fall in, by the bin's position."""
    bins: dict[int, dict[str, Any]] = {}
    for position, (label, definition) in enumerate(zip(binning.labels, binning.definitions(), strict=True)):
        if definition["kind"] == "other" and binning.edges is not None:
            continue  # Every number falls in a range.
        levels = definition["levels"] and json.dumps(definition["levels"], ensure_ascii=False)
        columns = {
            "feature": binning.feature,
            "bin_number": len(bins) + 1,
            "bin": label,
            **definition,
            "levels": levels,
        }
        bins[position] = {prefix + name: value for name, value in columns.items()}
    return bins
