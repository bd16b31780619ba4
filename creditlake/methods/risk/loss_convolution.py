"""Loss distributions on a lattice (an evenly spaced grid of losses).

A distribution is held as its characteristic function, or spectrum. The spectrum of a sum of independent losses is the
product of their spectra, and the fast Fourier transform turns it back into probabilities.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from creditlake.methods.arrays import Floats

Spectrum = NDArray[np.complexfloating[Any, Any]]

_USED_SHARE = 0.85  # of the lattice's points, for the losses from zero to the largest
_UNITS_PER_AMOUNT = 1e4  # A common unit of the amounts may have up to four decimals.
_LARGEST_EXACT_INTEGER = 2**53  # in double precision
_POSITION_DECIMALS = 9  # Rounding keeps an amount that lies on a point from being shared with the next point.
_FREQUENCY_STRIDE = 64
_NEGLIGIBLE_MODULUS = 1e-13
_MIN_STD_IN_STEPS = 1.5  # A narrower distribution would fall between the points.
_MIN_SKEWNESS = 1e-3
_MAX_SKEWNESS = 1


@dataclass(frozen=True)
class Lattice:
    """A periodic grid of `size` losses that are `step` apart.

    Its last eighth stands for negative losses, because a continuous approximation gives them some probability.
    """

    step: float
    size: int
    frequencies: int | None = None  # how many of the lowest frequencies are kept; None keeps all

    @classmethod
    def covering(cls, largest_loss: float, size: int, amounts: Floats) -> Self:
        """Return a lattice that reaches `largest_loss`.

        If the `amounts` are multiples of a large enough unit, they fall exactly on its points and are not rounded.
        """
        step = largest_loss / (_USED_SHARE * size)
        scaled = amounts * _UNITS_PER_AMOUNT
        is_in_range = len(amounts) > 0 and scaled.max() < _LARGEST_EXACT_INTEGER
        if is_in_range and np.allclose(scaled, scaled.round(), rtol=1e-12, atol=0):
            unit = np.gcd.reduce(scaled.round().astype(np.int64)) / _UNITS_PER_AMOUNT
            if unit >= step:
                step = unit / (unit // step)
        return cls(float(step), size)

    @property
    def _negative_points(self) -> int:
        return self.size // 8

    @cached_property
    def losses(self) -> Floats:
        """The loss at each point, in increasing order."""
        return (np.arange(self.size) - self._negative_points) * self.step

    @cached_property
    def _angles(self) -> Spectrum:
        return -2j * np.pi * np.arange(self.size // 2 + 1)[: self.frequencies] / self.size

    @cached_property
    def _roots(self) -> Spectrum:
        return np.exp(-2j * np.pi * np.arange(self.size) / self.size)

    def fixed_loss(self, amount: Floats | float) -> tuple[Spectrum, Spectrum]:
        """Return the spectrum of a certain loss, and the spectrum of its probabilities weighted by the loss.

        The loss is shared between its two nearest points, so that it keeps its mean. Several amounts get a row each.
        """
        lower_point, fraction = np.divmod(np.round(np.divide(amount, self.step), _POSITION_DECIMALS)[..., None], 1)
        # Looking up the roots of unity is much faster than computing them for each amount.
        at_lower_point = self._roots[lower_point.astype(np.int64) * np.arange(len(self._angles)) % self.size]
        upper_part = fraction * self._roots[: len(self._angles)]
        spectrum = at_lower_point * (1 - fraction + upper_part)
        return spectrum, self.step * (lower_point * spectrum + at_lower_point * upper_part)

    def shifted_gamma(self, mean: Floats, variance: Floats, third_cumulant: Floats) -> tuple[Spectrum, Spectrum]:
        """Return the spectra of shifted gamma distributions with these cumulants, with a row for each distribution.

        The second result holds the spectra of their probabilities weighted by the loss minus its mean.
        """
        shape, scale = self._gamma_parameters(variance, third_cumulant)
        t = self._angles / self.step
        spectra = np.exp(t * (mean[:, None] - shape * scale) - shape * np.log(1 - t * scale))
        return spectra, spectra * shape * scale**2 * t / (1 - t * scale)

    def truncated_for(self, variance: Floats, third_cumulant: Floats, weights: Floats) -> Self:
        """Return this lattice without the frequencies at which a mixture of these gamma distributions is negligible."""
        shape, scale = self._gamma_parameters(variance, third_cumulant)
        moduli = weights @ (1 + (self._angles[::_FREQUENCY_STRIDE].imag * scale / self.step) ** 2) ** (-shape / 2)
        return replace(self, frequencies=_FREQUENCY_STRIDE * int((moduli > _NEGLIGIBLE_MODULUS).sum()))

    def _gamma_parameters(self, variance: Floats, third_cumulant: Floats) -> tuple[Floats, Floats]:
        """Return the shapes and the scales, each as a column."""
        std = np.sqrt(np.maximum(variance, (_MIN_STD_IN_STEPS * self.step) ** 2))
        sign = np.where(third_cumulant < 0, -1, 1)
        skewness = sign * np.abs(third_cumulant / std**3).clip(_MIN_SKEWNESS, _MAX_SKEWNESS)
        return (4 / skewness**2)[:, None], (std * skewness / 2)[:, None]

    def probabilities(self, spectrum: Spectrum) -> Floats:
        """Return the probability of each of `losses`."""
        return np.roll(np.fft.irfft(spectrum, self.size), self._negative_points)

    def expectation_weights(self, payoff: Floats) -> Spectrum:
        """Return weights w such that `(spectrum @ w).real` is the expected payoff (Parseval's theorem).

        `payoff` has a value for each of `losses`.
        """
        weights = np.conj(np.fft.rfft(np.roll(payoff, -self._negative_points))) * 2 / self.size
        weights[[0, -1]] /= 2
        return weights[: self.frequencies]
