"""Keep the extreme values of a score that was made elsewhere from flattening the regression that gives its PDs."""

from typing import Self

import numpy as np
from pydantic import BaseModel

from creditlake.methods.arrays import Floats, Integers

_FENCE = 3  # Tukey's outer fences lie this many interquartile ranges beyond the quartiles.
_MAX_CODES = 10  # at one end of the scale
_MIN_REAL_VALUES = 5
_MIN_ROWS_PER_CODE = 3
_NEIGHBOURS = 10
_GAP_FACTOR = 3
_RANGES_TO_RARE_CODE = 5  # A rare value that is closer than this may belong to a long tail.


class Tails(BaseModel):
    """Puts the values beyond the outer fences on a logarithmic scale. Unlike a cap, this keeps their order."""

    lower: float
    upper: float
    spread: float

    @classmethod
    def learn(cls, scores: Floats) -> Self | None:
        first, third = np.quantile(scores, [0.25, 0.75])
        spread = third - first
        return cls(lower=first - _FENCE * spread, upper=third + _FENCE * spread, spread=spread) if spread else None

    def shortened(self, scores: Floats) -> Floats:
        inside = scores.clip(self.lower, self.upper)
        excess = scores - inside
        return inside + np.sign(excess) * self.spread * np.log1p(np.abs(excess) / self.spread)


def codes_at_ends(scores: Floats) -> list[float]:
    """Return the few whole numbers that lie apart at either end of the scale, such as 0 or 9999 for "no score"."""
    values, counts = np.unique(scores[~np.isnan(scores)], return_counts=True)
    highest = _codes_at_top(values, counts)
    rest = len(values) - len(highest)
    lowest = -_codes_at_top(-values[:rest][::-1], counts[:rest][::-1])
    return sorted([*lowest.tolist(), *highest.tolist()])


def _codes_at_top(values: Floats, counts: Integers) -> Floats:
    """`values` are distinct and ascending. Real scores thin out gradually, whereas codes follow one wide gap."""
    for start in range(max(len(values) - _MAX_CODES, len(values) // 2 + 1, _MIN_REAL_VALUES), len(values)):
        real, codes = values[:start], values[start:]
        gap = codes[0] - real[-1]
        if (codes != codes.round()).any() or gap <= _GAP_FACTOR * np.diff(real[-_NEIGHBOURS:]).max():
            continue
        first, third = np.quantile(real, [0.25, 0.75], weights=counts[:start], method="inverted_cdf")
        is_repeated = counts[start:].mean() >= _MIN_ROWS_PER_CODE
        if gap > (third - first if is_repeated else _RANGES_TO_RARE_CODE * np.ptp(real)):
            return codes
    return values[:0]
