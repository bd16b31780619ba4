"""The figures of Tukey's box plot."""

from typing import NamedTuple, Self

import numpy as np

from creditlake.methods.arrays import Floats
from creditlake.methods.preprocessing.column_transforms import percentiles_of_sorted

_WHISKER_REACH = 1.5  # in interquartile ranges


class BoxPlot(NamedTuple):
    minimum: float
    lower_whisker: float
    lower_quartile: float
    median: float
    upper_quartile: float
    upper_whisker: float
    maximum: float
    outliers: int  # the number of values beyond the whiskers

    @classmethod
    def of(cls, ordered: Floats) -> Self:
        """Describe at least one value. The values must be in ascending order."""
        lower_quartile, median, upper_quartile = percentiles_of_sorted(ordered, (25, 50, 75))
        reach = _WHISKER_REACH * (upper_quartile - lower_quartile)
        first = np.searchsorted(ordered, lower_quartile - reach, side="left")
        end = np.searchsorted(ordered, upper_quartile + reach, side="right")
        return cls(
            minimum=ordered[0],
            # A quartile is interpolated, so the last value within reach may lie inside the box.
            lower_whisker=min(ordered[first], lower_quartile),
            lower_quartile=lower_quartile,
            median=median,
            upper_quartile=upper_quartile,
            upper_whisker=max(ordered[end - 1], upper_quartile),
            maximum=ordered[-1],
            outliers=int(len(ordered) - (end - first)),
        )
