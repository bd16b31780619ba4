"""Let the book's LGDs rise with the systematic factor, as `risk.pd_lgd_correlation` asks.

A borrower defaults on all its exposures at once, so it has one random LGD. Each of its exposures deviates from its own
mean LGD by the same number of standard deviations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy.special import ndtri

from creditlake.config.risk import Risk
from creditlake.errors import ConfigError
from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.risk.correlated_lgd import CorrelatedLgd, largest_std
from creditlake.risk.book import STATED, Book


def check_lgd_correlation(portfolio: str, risk: Risk, book: Book) -> None:
    """Refuse a standard deviation of the LGD that leaves no covariance or is impossible, and record what is assumed."""
    exposures = book.exposures
    if not risk.pd_lgd_correlation or exposures.is_empty():
        return
    setting = f"portfolios.{portfolio}.risk.pd_lgd_correlation"
    mean, std = exposures.select("lgd", "lgd_std").mean().row(0)
    if not std:
        raise ConfigError(f"{setting} needs an LGD that varies, but lgd_std is 0. State risk.defaults.lgd_std.")
    if std > (limit := largest_std(mean)):
        raise ConfigError(
            f"{setting} needs an LGD that stays between 0 and 1. With the book's mean LGD of {mean:.3f}, its standard "
            f"deviation can be at most {limit:.3f}, but it is {std:.3f}. State a lower risk.defaults.lgd_std."
        )
    basis = f"{STATED}; each LGD is taken to be a mean over good and bad years alike"
    if risk.recoveries and risk.defaults.lgd is None:
        basis += "; the mean of past workouts gives bad years more weight, so the covariance partly counts twice"
    book.assume("PD-LGD correlation", basis, exposures.height, risk.pd_lgd_correlation)
    basis = "lowered to the largest that is possible, because the exposure's LGD is close to 0 or 1"
    book.assume(
        "lgd_std of extreme LGDs", basis, int(np.sum(_possible_std(exposures) < exposures["lgd_std"].to_numpy()))
    )


@dataclass(frozen=True)
class BookLgd:
    """The borrowers' random LGDs in one scenario."""

    book: Book
    ead: Floats  # by borrower
    mean: Floats  # by borrower
    model: CorrelatedLgd
    relative_std: Floats  # by exposure: the standard deviation of its LGD, divided by that of its borrower's

    @classmethod
    def of(cls, book: Book, exposures: pl.DataFrame, correlation: float) -> Self:
        weight = exposures["ead"] + 1e-100  # This gives equal weights to the exposures of a borrower who owes nothing.
        total = book.sum_by_borrower(weight)
        exposure_std = _possible_std(exposures)
        mean = (book.sum_by_borrower(weight * exposures["lgd"]) / total).clip(0, 1)
        std = np.minimum(book.sum_by_borrower(weight * pl.Series(exposure_std)) / total, largest_std(mean))
        of_borrower = std[book.borrower_of]
        relative_std = np.divide(exposure_std, of_borrower, out=np.zeros(len(of_borrower)), where=of_borrower > 0)
        ead = book.sum_by_borrower(exposures["ead"])
        return cls(book, ead, mean, CorrelatedLgd(mean, std, correlation), relative_std)

    def rise_at(self, factor_quantile: float) -> Floats:
        """How far each exposure's expected LGD is above its mean, when the factor is at this quantile."""
        return self._of_exposures(self.model.mean_at(ndtri([factor_quantile]))[0] - self.mean)

    def given_default(
        self, exposures: pl.DataFrame, pd: Floats, asset_correlation: Floats
    ) -> tuple[pl.DataFrame, Floats]:
        """Add the mean and the standard deviation that each exposure's LGD has if its borrower defaults.

        Also return the variance of each borrower's loss at default, apart from what the loss distribution covers.
        """
        of_defaults = self.model.of_defaults(pd, asset_correlation)
        # A default that is certain says nothing about the factor, and its loss is no part of the loss distribution.
        is_certain = pd == 1
        rise = np.where(is_certain, 0, of_defaults.mean - self.mean).clip(min=0)
        own_variance = np.where(is_certain, of_defaults.variance, of_defaults.own_variance)
        exposures = exposures.with_columns(
            lgd_of_defaults=pl.col("lgd") + pl.Series(self._of_exposures(rise)),
            lgd_std_of_defaults=self._of_exposures(np.sqrt(of_defaults.variance)),
        )
        return exposures, self.ead**2 * own_variance

    def loss_of_performing(self, factor: Floats, positions: Integers) -> Floats:
        """The loss at default of the performing borrowers at these positions, with a row for each factor value."""
        borrowers = self._performing[positions]
        return self.model.mean_at(factor, borrowers) * self.ead[borrowers]

    @cached_property
    def _performing(self) -> Integers:
        return np.flatnonzero(self.book.is_performing)

    def _of_exposures(self, deviation: Floats) -> Floats:
        """Turn a deviation of each borrower's LGD into that of each exposure's LGD."""
        return deviation[self.book.borrower_of] * self.relative_std


def _possible_std(exposures: pl.DataFrame) -> Floats:
    return np.minimum(exposures["lgd_std"].to_numpy(), largest_std(exposures["lgd"].to_numpy()))
