"""Convert PDs to points and grades, and define the rating scale of the agencies."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel
from scipy.special import logit

from creditlake.methods.arrays import Floats, Integers

PD_LIMIT = 1e-12  # PDs are kept this far from 0 and 1, so that log-odds and points are finite.

# Each row has a notch, its PD and the highest PD that maps to it, in percent (Doretti, 2012). The source rounds the
# PDs of AA+ and AA- to 0.03, which is outside their own intervals. This table has the midpoints of those intervals.
_AGENCY_NOTCHES = (
    ("AAA", 0.01, 0.024),
    ("AA+", 0.0265, 0.029),
    ("AA", 0.03, 0.034),
    ("AA-", 0.0365, 0.039),
    ("A+", 0.05, 0.07),
    ("A", 0.09, 0.11),
    ("A-", 0.13, 0.16),
    ("BBB+", 0.20, 0.24),
    ("BBB", 0.30, 0.37),
    ("BBB-", 0.46, 0.56),
    ("BB+", 0.69, 0.85),
    ("BB", 1.05, 1.29),
    ("BB-", 1.59, 2.98),
    ("B+", 3.99, 4.53),
    ("B", 6.31, 10.43),
    ("B-", 16.03, 17.74),
    ("CCC+", 22.12, 27.32),
    ("CCC", 31.63, 42.07),
    ("CCC-", 45.00, 100.0),
)
NOTCHES = [name for name, _, _ in _AGENCY_NOTCHES]
NOTCH_PD = np.array([pd / 100 for _, pd, _ in _AGENCY_NOTCHES])
NOTCH_UPPER_PD = [round(upper / 100, 6) for _, _, upper in _AGENCY_NOTCHES]
LETTERS = list(dict.fromkeys(name.rstrip("+-") for name in NOTCHES))
LETTER_OF_NOTCH = np.array([LETTERS.index(name.rstrip("+-")) for name in NOTCHES])


def grade_index(pd: Floats, upper_pd: Sequence[float]) -> Integers:
    """Return the index, from 0, of the first grade whose upper bound the PD does not exceed."""
    return np.searchsorted(upper_pd, pd)


def points(
    pd: Floats,
    score: float,
    odds: float,
    doubling: float,
    whole: bool = False,
    limits: tuple[float, float] | None = None,
) -> Floats:
    """Convert PDs to scorecard points. More points mean less risk.

    Good-to-bad odds of `odds` get `score` points. `doubling` is the number of points to double the odds (PDO).
    With `whole`, halves are rounded up. `limits` are the lowest and the highest score.
    """
    log_odds = -logit(np.clip(pd, PD_LIMIT, 1 - PD_LIMIT))
    scores = score + doubling * (log_odds - np.log(odds)) / np.log(2)
    if whole:
        scores = np.floor(scores + 0.5)
    return scores.clip(*limits) if limits else scores


def grade_pds(upper_pd: Sequence[float]) -> list[float]:
    """Return a representative PD for each grade.

    The agencies' scale has published PDs. On any other scale a grade gets the geometric mean of its bounds, and the
    first grade gets half its upper bound.
    """
    if list(upper_pd) == NOTCH_UPPER_PD:
        return NOTCH_PD.tolist()
    lower_pd = [upper_pd[0] / 4, *upper_pd[:-1]]  # The geometric mean of u / 4 and u is u / 2.
    return [float(np.sqrt(lower * upper)) for lower, upper in zip(lower_pd, upper_pd, strict=True)]


class RatingScale(BaseModel):
    """Ordered rating classes, the best first.

    A position is a real number on the scale: 0 is the best class, 1 is the next, and 0.5 is the bound between them.
    """

    classes: list[str]
    upper_pd: list[float] | None = None  # the highest PD of each class, or None if the classes have no PDs

    @property
    def letters(self) -> list[str]:
        """The classes without + and -. On any scale but the agencies', each class is its own letter."""
        return LETTERS if self.classes == NOTCHES else self.classes

    @property
    def letter_of(self) -> Integers:
        """For each class, the index of its letter in `letters`."""
        return LETTER_OF_NOTCH if self.classes == NOTCHES else np.arange(len(self.classes))

    def class_at(self, position: Floats) -> Integers:
        """Round each position to the index of a class. A position on a bound gets the better class."""
        return np.ceil(position - 0.5).clip(0, len(self.classes) - 1).astype(np.int64)

    def log_odds_at(self, position: Floats) -> Floats:
        """Return the log-odds of default at each position. The scale must have PDs."""
        knot_positions, knot_log_odds = self._interpolation_knots()
        return np.interp(position, knot_positions, knot_log_odds)

    def position_of(self, log_odds: Floats) -> Floats:
        """Return the position that has each log-odds of default. This is the inverse of `log_odds_at`."""
        knot_positions, knot_log_odds = self._interpolation_knots()
        return np.interp(log_odds, knot_log_odds, knot_positions)

    def _interpolation_knots(self) -> tuple[Floats, Floats]:
        """Return the positions and the log-odds of every class and of every bound between two classes.

        With the bounds as knots, a position and its PD always fall in the same class.
        """
        assert self.upper_pd is not None
        pds = np.column_stack([grade_pds(self.upper_pd), self.upper_pd]).ravel()[:-1]
        return np.arange(len(pds)) / 2, logit(pds)


AGENCY_SCALE = RatingScale(classes=NOTCHES, upper_pd=NOTCH_UPPER_PD)
