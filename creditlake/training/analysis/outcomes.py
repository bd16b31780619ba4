"""Describe a value separately for the rows that defaulted and for the good ones."""

from typing import Any

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.descriptive.box_plots import BoxPlot


def rows_by_outcome(default: Integers) -> dict[str, Mask]:
    """Mark the rows of each outcome, by its published name."""
    return {"good": default == 0, "default": default == 1}


def box_plot_row(outcome: str, ordered: Floats) -> dict[str, Any]:
    """`ordered` has the known values of the rows with this outcome, in ascending order."""
    figures = BoxPlot.of(ordered)._asdict() if len(ordered) else {"reason": "no row with this outcome has a value"}
    return {"outcome": outcome, "n": len(ordered), **figures}
