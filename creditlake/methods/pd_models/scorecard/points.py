"""Turn a scorecard's log-odds into points, make them whole numbers, or stretch them over a given range.

The effects themselves are rounded, and not only the points that are shown. So PDs, grades, decisions and reasons all
come from the card that people read.
"""

from typing import Any, NamedTuple

import numpy as np

from creditlake.methods.arrays import Floats

# Multiples of this add up without any rounding error, in any order. So equal scores have exactly equal PDs, and a
# cut-off cannot divide them.
_EXACT_UNIT = 2.0**-44
_BISECTIONS = 60


class PointsScale(NamedTuple):
    """Good-to-bad odds of `odds` get `score` points, and `doubling` more points double the odds (PDO)."""

    score: float
    odds: float
    doubling: float
    whole: bool = False  # whether points are whole numbers

    @property
    def points_per_log_odds(self) -> float:
        return self.doubling / float(np.log(2))

    def base_points(self, log_odds: Floats | float) -> Floats:
        """Return the points that every row gets. Rounding them does not change the PDs, which keep their level."""
        return self._rounded(self.score - self.points_per_log_odds * (np.log(self.odds) + log_odds))

    def bin_points(self, effects: Floats | float) -> Floats:
        # Subtracting from 0.0 gives a neutral bin 0.0 points rather than -0.0.
        return self._rounded(0.0 - self.points_per_log_odds * effects)

    def base_row(self, log_odds: float) -> dict[str, Any]:
        """Return the first row of a table of points, which has the points that every borrower gets."""
        return {
            "feature": "(base)",
            "bin_number": 1,
            "bin": "every row",
            "kind": "base",
            "log_odds": log_odds,
            "points": float(self.base_points(log_odds)),
        }

    def _rounded(self, points: Floats | float) -> Floats:
        return np.asarray(np.floor(points + 0.5) if self.whole else points)


def exactly_addable(log_odds: float) -> float:
    return round(log_odds / _EXACT_UNIT) * _EXACT_UNIT


def rounded_effects(effects: list[Floats], doubling: float) -> list[Floats]:
    """Return the nearest effects that are worth whole numbers of points, where `doubling` points double the odds."""
    one_point = np.log(2) / doubling
    return [np.round(effect / one_point) * exactly_addable(one_point) for effect in effects]


def doubling_for_width(effects: list[Floats], width: float, is_whole: bool) -> float:
    """Return the points to double the odds that put the best possible score `width` above the worst.

    With whole points the distance can be a little less, if several bins are rounded up at the same scale.
    """
    extremes = np.array([(effect.min(), effect.max()) for effect in effects]) / np.log(2)
    total = float(np.diff(extremes).sum())
    if not is_whole:
        return width / total
    # Rounding changes each feature's width by at most one point.
    low, high = 0.0, (width + len(effects) + 1) / total
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if np.diff(np.round(extremes * middle)).sum() <= width:
            low = middle
        else:
            high = middle
    return low * (1 - 1e-9)  # At the bound itself, a bin is worth exactly half a point more than a whole number.
