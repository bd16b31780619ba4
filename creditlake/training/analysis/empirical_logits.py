"""The observed log-odds of default in the training rows, by one feature and by pairs of features."""

from typing import Any

import numpy as np
import polars as pl

from creditlake.config.analysis import Analysis
from creditlake.data_lake.catalogue.analysis import TWO_WAY_LOGITS
from creditlake.data_lake.catalogue.models import EMPIRICAL_LOGITS
from creditlake.methods.arrays import (
    Floats,
    Integers,
    distinct,
    map_in_threads,
    quantiles,
    sorted_non_missing,
    value_counts,
)
from creditlake.methods.descriptive.empirical_logits import CellLogits, empirical_logit
from creditlake.methods.preprocessing.binning import Binning
from creditlake.methods.preprocessing.column_transforms import MAX_LEVELS
from creditlake.methods.training_data import Target
from creditlake.run.tables import TableRows

_MAX_TWO_WAY_LEVELS = 10  # A feature with up to this many values gets a bin for each.
_EDGE_DIGITS = range(3, 13)
_MAX_MOVED_SHARE = 0.005
_ONE_BORROWER = "no interval, because the rows of a cell are those of a single borrower"


def empirical_logit_tables(analysis: Analysis, rows: pl.DataFrame, target: Target) -> TableRows:
    """`rows` has only the features that the models were offered."""
    one_way = map_in_threads(lambda column: _one_way_logits(column, target), rows, rows.height)
    two_way = []
    for feature, given in analysis.pairs:
        if unused := [name for name in (feature, given) if name not in rows.columns]:
            cells = [{"reason": f"'{unused[0]}' is not a feature of this version; the features table says why"}]
        else:
            cells = _two_way_logits(rows[feature], rows[given], target, analysis.bins)
        two_way += [{"feature": feature, "given_feature": given, **cell} for cell in cells]
    return {EMPIRICAL_LOGITS: [row for of_column in one_way for row in of_column], TWO_WAY_LOGITS: two_way}


def _one_way_logits(column: pl.Series, target: Target) -> list[dict[str, Any]]:
    """The log-odds by decile or level. They show whether the effect is linear."""
    if column.dtype.is_numeric():
        deciles = quantiles(sorted_non_missing(column), 10)
        binning = Binning(feature=column.name, edges=np.unique(deciles).tolist())
    else:
        binning = _bin_for_each_level(column, MAX_LEVELS)
    n, defaults = binning.counts(column, target)
    logits = empirical_logit(n, defaults)
    return [
        {
            "feature": column.name,
            "bin_number": index + 1,
            "bin": label,
            "n": n[index],
            "defaults": defaults[index],
            "logit": logits[index],
            "odds_ratio": np.exp(logits[index] - logits[n.argmax()]),
        }
        for index, label in enumerate(binning.labels)
        if n[index]
    ]


def _bin_for_each_level(column: pl.Series, max_levels: int) -> Binning:
    commonest = value_counts(column)["value"][:max_levels]
    return Binning(feature=column.name, groups=[[level] for level in commonest.sort()])


def _two_way_logits(column: pl.Series, given: pl.Series, target: Target, bin_count: int) -> list[dict[str, Any]]:
    """The reference is a number's lowest bin, or a category's commonest."""
    labels, bins = _coarse_bins(column, bin_count)
    given_labels, given_bins = _coarse_bins(given, bin_count)
    reference = 0 if column.dtype.is_numeric() else int(np.bincount(bins).argmax())
    table = CellLogits(given_bins * len(labels) + bins, len(given_labels) * len(labels), target)
    rows = []
    for cell in np.flatnonzero(table.n).tolist():
        given_index, index = divmod(cell, len(labels))
        rows.append(
            {
                "bin_number": index + 1,
                "bin": labels[index],
                "given_bin_number": given_index + 1,
                "given_bin": given_labels[given_index],
                "reference_bin": labels[reference],
                **_cell_figures(table, cell, reference=given_index * len(labels) + reference),
            }
        )
    return rows


def _coarse_bins(column: pl.Series, bin_count: int) -> tuple[list[str], Integers]:
    """Return the labels of the bins that have rows, and each row's position among them."""
    if column.dtype.is_numeric():
        ordered = sorted_non_missing(column)
        values = distinct(ordered)
        if len(values) <= _MAX_TWO_WAY_LEVELS:
            binning = Binning(feature=column.name, edges=[], special=values.tolist())
        else:
            # An edge at the highest value would divide nothing, so a common highest value gets a bin of its own.
            edges = quantiles(ordered, bin_count).clip(max=values[-2])
            binning = Binning(feature=column.name, edges=sorted({_rounded(edge, ordered) for edge in edges}))
    else:
        binning = _bin_for_each_level(column, _MAX_TWO_WAY_LEVELS)
    used, positions = np.unique(binning.index(column), return_inverse=True)
    return [binning.labels[index] for index in used], positions


def _rounded(edge: float, ordered: Floats) -> float:
    """Return the edge with the fewest digits that move almost no row to another bin, so that labels are readable."""
    for digits in _EDGE_DIGITS:
        rounded = float(f"{edge:.{digits}g}")
        if np.ptp(np.searchsorted(ordered, [edge, rounded], side="right")) <= _MAX_MOVED_SHARE * len(ordered):
            return rounded
    return edge


def _cell_figures(table: CellLogits, cell: int, reference: int) -> dict[str, Any]:
    figures: dict[str, Any] = {"n": table.n[cell], "defaults": table.defaults[cell], "logit": table.logits[cell]}
    if interval := table.interval(cell):
        figures |= {"logit_lower": interval.lower, "logit_upper": interval.upper}
    else:
        figures["reason"] = _ONE_BORROWER
    if not table.n[reference]:
        missing = "no odds ratio, because the reference bin has no rows within the given bin"
        return figures | {"reason": missing if interval else f"{_ONE_BORROWER}; {missing}"}

    figures["odds_ratio"] = np.exp(table.logits[cell] - table.logits[reference])
    if cell == reference:
        return figures
    if interval := table.interval(cell, reference):
        return figures | {"odds_ratio_lower": np.exp(interval.lower), "odds_ratio_upper": np.exp(interval.upper)}
    return figures | {"reason": _ONE_BORROWER}
