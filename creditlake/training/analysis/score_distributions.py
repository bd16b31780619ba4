"""The distribution of each model's score in the test rows, by outcome."""

from typing import Any

import numpy as np

from creditlake.columns import DEFAULT
from creditlake.data_lake.catalogue.analysis import SCORE_DISTRIBUTIONS, SCORE_HISTOGRAMS
from creditlake.data_lake.registry import Manifest
from creditlake.methods.arrays import Floats
from creditlake.run.tables import TableRows
from creditlake.training.analysis.outcomes import box_plot_row, rows_by_outcome
from creditlake.training.trainer import HeldOut

# A histogram has at most about this many bins. Their width is a round multiple of a power of ten.
_MAX_BINS = 30
_ROUND_MULTIPLES = (1, 2, 5, 10)


def score_distribution_tables(manifest: Manifest, held_out: HeldOut) -> TableRows:
    boxes: list[dict[str, Any]] = []
    histograms: list[dict[str, Any]] = []
    outcomes = rows_by_outcome(held_out.rows[DEFAULT].fill_null(-1).to_numpy())  # An unknown outcome is neither.
    for model, pd in held_out.pd.items():
        scores = manifest.grade(pd)["score"].to_numpy()
        edges = _bin_edges(scores, least_range=manifest.points.doubling)
        for outcome, has_outcome in outcomes.items():
            ordered = np.sort(scores[has_outcome])
            boxes.append({"model": model, **box_plot_row(outcome, ordered)})
            if len(ordered):
                histograms += [{"model": model, "outcome": outcome, **row} for row in _histogram(ordered, edges)]
    return {SCORE_DISTRIBUTIONS: boxes, SCORE_HISTOGRAMS: histograms}


def _bin_edges(scores: Floats, least_range: float) -> Floats:
    """The first edge is not above the lowest score, and the last is above the highest."""
    least_width = max(float(np.ptp(scores)), least_range) / _MAX_BINS
    widths = 10 ** np.floor(np.log10(least_width)) * np.array(_ROUND_MULTIPLES)
    width = widths[widths >= least_width][0]
    edges = width * np.arange(scores.min() // width - 1, scores.max() // width + 3)
    first, last = np.searchsorted(edges, [scores.min(), scores.max()], side="right")
    return edges[first - 1 : last + 1]


def _histogram(ordered: Floats, edges: Floats) -> list[dict[str, Any]]:
    return [
        {"bin_number": j + 1, "lower_score": edges[j], "upper_score": edges[j + 1], "n": n, "share": n / len(ordered)}
        for j, n in enumerate(np.diff(np.searchsorted(ordered, edges)))
    ]
