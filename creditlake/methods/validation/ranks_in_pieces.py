"""Rank good rows against defaults, one piece of the rows at a time.

Defaults are few, so memory follows their number and that of the borrowers, but not the number of rows. The results
are those of creditlake.methods.validation.comparison.DeLong on all the rows at once.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from creditlake.methods.arrays import Floats, Integers


class DefaultRanks:
    """Counts, for each default, the good rows with a lower PD and those with the same PD."""

    def __init__(self, default_pds: Floats) -> None:
        self._order = np.argsort(default_pds)
        self._ordered = default_pds[self._order]
        # A good row is counted at the first default that is above it, and at the first that is not below it.
        self._below = np.zeros(len(default_pds) + 1, np.int64)
        self._up_to = np.zeros(len(default_pds) + 1, np.int64)

    def add(self, good_pds: Floats) -> Floats:
        """Return, for each of these good rows, the share of defaults with a higher PD. A tie counts as a half."""
        order = np.argsort(good_pds)  # The search is much faster for sorted values.
        ordered = good_pds[order]
        lower = np.searchsorted(self._ordered, ordered, side="left")
        not_higher = np.searchsorted(self._ordered, ordered, side="right")
        np.add.at(self._below, not_higher, 1)
        np.add.at(self._up_to, lower, 1)
        placements = np.empty(len(good_pds))
        placements[order] = 1 - (lower + not_higher) / (2 * len(self._ordered))
        return placements

    def shares_below_and_up_to(self) -> tuple[Floats, Floats]:
        """Return, for each default, the share of the added rows with a lower PD, and the share with no higher PD."""
        shares = np.empty((2, len(self._ordered)))
        shares[:, self._order] = np.cumsum([self._below, self._up_to], axis=1)[:, :-1] / self._below.sum()
        return shares[0], shares[1]

    def placements(self) -> Floats:
        below, up_to = self.shares_below_and_up_to()
        return (below + up_to) / 2


class PairedRows(NamedTuple):
    """Rows with an outcome and the PDs of two models."""

    old_pd: Floats
    new_pd: Floats
    default: Integers
    borrower: Integers  # a number that means the same borrower in every piece

    def with_outcome(self, default: int) -> "PairedRows":
        is_wanted = self.default == default
        return PairedRows(*(column[is_wanted] for column in self))


class AucTest(NamedTuple):
    old_auc: float
    new_auc: float
    p_value: float  # one-sided, for the new model being better


@dataclass(frozen=True)
class PairedSample:
    """What one pass through the pieces shows."""

    read_pieces: Callable[[], Iterable[PairedRows]]
    defaults: PairedRows
    rows: int
    borrower_count: int  # one more than the highest number
    brier_gain: float  # the old model's sum of squared errors, less the new model's

    @classmethod
    def of(cls, read_pieces: Callable[[], Iterable[PairedRows]]) -> "PairedSample":
        """`read_pieces` gives at least one piece, which may be empty."""
        defaults = []
        rows = borrower_count = 0
        brier_gain = 0.0
        for piece in read_pieces():
            defaults.append(piece.with_outcome(1))
            rows += len(piece.default)
            borrower_count = max(borrower_count, int(piece.borrower.max(initial=0)) + 1)
            brier_gain += np.sum((piece.old_pd - piece.default) ** 2 - (piece.new_pd - piece.default) ** 2)
        all_defaults = PairedRows(*map(np.concatenate, zip(*defaults, strict=True)))
        return cls(read_pieces, all_defaults, rows, borrower_count, float(brier_gain))

    @property
    def default_count(self) -> int:
        return len(self.defaults.default)

    @property
    def defaulter_count(self) -> int:
        return len(np.unique(self.defaults.borrower))

    def test_auc(self) -> AucTest:
        """DeLong's paired test, clustered by borrower if one has several rows. Both classes must have rows."""
        old, new = DefaultRanks(self.defaults.old_pd), DefaultRanks(self.defaults.new_pd)
        good_gains = np.zeros(self.borrower_count)
        good_rows = np.zeros(self.borrower_count, np.int64)
        for piece in self.read_pieces():
            goods = piece.with_outcome(0)
            np.add.at(good_gains, goods.borrower, new.add(goods.new_pd) - old.add(goods.old_pd))
            np.add.at(good_rows, goods.borrower, 1)

        old_placements, new_placements = old.placements(), new.placements()
        default_gains = new_placements - old_placements
        std_error = self._std_error(default_gains, good_gains, good_rows)
        gain = default_gains.mean()
        # Without any spread, the sign of the gain is certain, and no gain favours neither model.
        p_value = ndtr(-gain / std_error) if std_error else (1 - np.sign(gain)) / 2
        return AucTest(float(old_placements.mean()), float(new_placements.mean()), float(p_value))

    def _std_error(self, default_gains: Floats, good_gains: Floats, good_rows: Integers) -> float:
        """The gains are in placement values: one for each default, and the sum over each borrower's good rows."""
        defaults = self.default_count
        goods = self.rows - defaults
        gain = default_gains.mean()
        of_defaults = np.bincount(self.defaults.borrower, default_gains - gain, self.borrower_count) / defaults
        of_goods = (good_gains - gain * good_rows) / goods
        defaulters = self.defaulter_count
        if defaulters == defaults and good_rows.max() == 1 and not good_rows[self.defaults.borrower].any():
            variance = of_defaults @ of_defaults * _correction(defaults) + of_goods @ of_goods * _correction(goods)
        else:  # Obuchowski's estimator adds up the influence of each borrower's rows.
            influence = of_defaults + of_goods
            variance = influence @ influence * _correction(defaulters)
        return float(np.sqrt(variance))


def _correction(count: int) -> float:
    return count / max(count - 1, 1)
