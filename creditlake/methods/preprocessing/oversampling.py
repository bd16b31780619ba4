"""Oversample the defaults of a training sample.

Every default is copied equally often, and its copies are held as the weight of its row. No random draw is needed, and
no split of the rows can separate a copy from its original.
"""

from dataclasses import dataclass, field

import numpy as np

from creditlake.methods.training_data import Target


@dataclass(frozen=True)
class Oversampled(Target):
    """A target whose weights count each default `factor` times."""

    original: Target = field(kw_only=True)
    factor: float = field(kw_only=True)


def oversample(target: Target, default_share: float) -> Oversampled:
    """Copy the defaults until they are this share of the sample. If they are that common already, the factor is 1."""
    rate = target.default_rate
    factor = max(1.0, default_share / (1 - default_share) * (1 - rate) / rate)
    weights = target.weights * np.where(target.values == 1, factor, 1)
    return Oversampled(target.outcome, target.values, target.entities, weights, original=target, factor=factor)


def without_copies(target: Target) -> Target:
    """Return the rows as they were observed. Calibrations, tests and published counts must use these."""
    return target.original if isinstance(target, Oversampled) else target
