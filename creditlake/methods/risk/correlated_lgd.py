"""An LGD that rises with the systematic factor, and so has a covariance with the PD. docs/analysis.md derives it.

The LGD is Φ((Φ⁻¹(mean) + √s·W) / √(1 − s)), which is Vasicek's distribution on 0 to 1. W is standard normal, and is
correlated with the factor. The dispersion s, from 0 to 1, is chosen to give the LGD its standard deviation.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from creditlake.methods.arrays import Floats, Integers, map_in_threads, row_blocks

MAX_CORRELATION = 0.9

# Expectations over the factor use the trapezoidal rule, which is very accurate for smooth, bell-shaped integrands.
_FACTOR_GRID = np.linspace(-9, 9, 73)
_MIN_PD = 1e-12  # A lower PD would put the defaults beyond that grid.
_BLOCK_BORROWERS = 1000
_MAX_ITERATIONS = 100
_VARIANCE_TOLERANCE = 1e-14


def largest_std(mean: Floats) -> Floats:
    """Return the largest standard deviation of a fraction with this mean. Such a fraction is always 0 or 1."""
    return np.sqrt(mean * (1 - mean))


class LgdOfDefaults(NamedTuple):
    """The distribution of each borrower's LGD, given that the borrower defaults."""

    mean: Floats
    variance: Floats
    own_variance: Floats  # the part of the variance that the factor does not explain


class CorrelatedLgd:
    """The LGDs of some borrowers. `mean` and `std` are over all values of the factor, with a default or without."""

    def __init__(self, mean: Floats, std: Floats, correlation: float) -> None:
        if not 0 <= correlation <= MAX_CORRELATION:
            raise ValueError(f"the correlation must be from 0 to {MAX_CORRELATION}")
        if not ((std >= 0) & (std**2 <= mean * (1 - mean) + _VARIANCE_TOLERANCE)).all():
            raise ValueError("an LGD from 0 to 1 cannot have a variance above mean × (1 − mean)")
        # Most books have few distinct pairs of mean and standard deviation, so each pair is worked out only once.
        pairs, self._pair_of = np.unique(mean + 1j * std, return_inverse=True)
        dispersion = _dispersion(pairs.real, pairs.imag**2)
        systematic = dispersion * correlation**2
        # Given the factor z, the LGD has the same kind of distribution, with the mean ndtr(intercept + slope * z).
        self._intercept = ndtri(pairs.real) / np.sqrt(1 - systematic)
        self._slope = np.sqrt(systematic / (1 - systematic))
        self._own_dispersion = (dispersion - systematic) / (1 - systematic)

    def mean_at(self, factor: Floats, borrowers: Integers | slice = slice(None)) -> Floats:
        """Return the expected LGD, with a row for each value of the factor and a column for each borrower."""
        pairs, columns = np.unique(self._pair_of[borrowers], return_inverse=True)
        return ndtr(self._probits(factor, pairs))[:, columns]

    def of_defaults(self, pd: Floats, asset_correlation: Floats) -> LgdOfDefaults:
        """Defaults are more frequent when the factor is high, so their LGD is higher than the overall mean.

        The covariance of the PD with the LGD is the PD times that difference.
        """
        threshold = ndtri(pd.clip(min=_MIN_PD))
        z = _FACTOR_GRID[:, None]

        def of_block(block: slice) -> Floats:
            correlation = asset_correlation[block]
            weights = ndtr((threshold[block] + np.sqrt(correlation) * z) / np.sqrt(1 - correlation))
            weights *= np.exp(-(z**2) / 2)
            weights /= weights.sum(axis=0)
            pairs, columns = np.unique(self._pair_of[block], return_inverse=True)
            probits = self._probits(_FACTOR_GRID, pairs)
            means = ndtr(probits)[:, columns]
            mean = np.sum(weights * means, axis=0)
            own_variance = np.sum(weights * _variance(probits, self._own_dispersion[pairs])[:, columns], axis=0)
            return np.array([mean, own_variance + np.sum(weights * (means - mean) ** 2, axis=0), own_variance])

        blocks = map_in_threads(of_block, row_blocks(len(pd), _BLOCK_BORROWERS), len(pd))
        return LgdOfDefaults(*np.hstack([np.empty((len(LgdOfDefaults._fields), 0)), *blocks]))

    def _probits(self, factor: Floats, pairs: Integers) -> Floats:
        return self._intercept[pairs] + self._slope[pairs] * factor[:, None]


def _variance(probit: Floats, dispersion: Floats) -> Floats:
    """Return the variance of Vasicek's distribution with the mean Φ(probit). It is Φ₂(probit, probit; s) − mean²."""
    variance = ndtr(probit) * ndtr(-probit) - 2 * owens_t(probit, np.sqrt((1 - dispersion) / (1 + dispersion)))
    return variance.clip(min=0)


def _dispersion(mean: Floats, variance: Floats) -> Floats:
    """Return the dispersion that gives each mean its variance.

    The variance is a rising and convex function of the dispersion's arcsine, so Newton's method converges from above.
    """
    probit = ndtri(mean)
    angle = np.where(variance > 0, np.pi / 2, 0)
    unsolved = np.flatnonzero(variance > 0)
    for _ in range(_MAX_ITERATIONS):
        excess = _variance(probit[unsolved], np.sin(angle[unsolved])) - variance[unsolved]
        is_too_high = excess > _VARIANCE_TOLERANCE
        unsolved = unsolved[is_too_high]
        if not len(unsolved):
            break
        derivative = np.exp(-(probit[unsolved] ** 2) / (1 + np.sin(angle[unsolved]))) / (2 * np.pi)
        angle[unsolved] -= excess[is_too_high] / derivative
    return np.sin(angle).clip(min=0)
