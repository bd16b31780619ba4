"""Find the nearest donors by matrix products, if differences are squared. This needs no compiled code.

Each row gets a radius from a pilot sample of the donors. One matrix product in single precision then rules out nearly
all donors beyond that radius, with a margin for its rounding errors. The distances to the remaining donors are exact.

A row's result is used only if each of its missing cells has k donors within the radius. It then equals the result of
a search among all donors to the last digit, so the pilot sample affects only the speed.
"""

from typing import NamedTuple

import numpy as np

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.missing_data.ties import TIE_TOLERANCE, nearest_first, nearest_means

BATCH_ROWS = 512
_PILOT_STEP = 12  # The pilot sample has one donor in this many.
# The radius first holds about this many donors for each neighbour. Rows for which that is too few try the next number.
_DONORS_PER_NEIGHBOUR = (4, 20)
_MAX_EXCESS = 8  # If a radius holds this many times more donors than intended, they mostly tie. The row is left out.
_BLOCK_DONORS = 1024  # few enough for their products to stay in the processor's cache
_MIN_DONORS_PER_NEIGHBOUR = 200  # With fewer, too small a share of the donors is ruled out.

_ERROR_PER_COLUMN = 1e-6  # more than a column's share of the product's relative rounding error
_ABSOLUTE_ERROR = 1e-30  # allows for squares that are too small for single precision
_MAX_VALUE = 1e15  # Sums of squares of larger values could be too large for single precision.


class _Pairs(NamedTuple):
    """Rows and donors, as positions, with their exact distances."""

    rows: Integers
    donors: Integers
    distances: Floats


def suits(scaled: Floats, points: Floats, neighbours: int) -> bool:
    """Return whether there are enough donors to screen, and all numbers fit in single precision."""
    is_too_large = (np.abs(scaled) > _MAX_VALUE).any() or (np.abs(points) > _MAX_VALUE).any()
    return len(scaled) >= _MIN_DONORS_PER_NEIGHBOUR * neighbours and not is_too_large


class Screen:
    """Donors, prepared for the search. Distances are measured on `scaled`, and `values` are averaged."""

    def __init__(self, scaled: Floats, values: Floats, neighbours: int, share_ties: bool) -> None:
        self.by_column = np.ascontiguousarray(scaled.T)
        self.values = values
        self.has_value = ~np.isnan(values)
        self.neighbours = neighbours
        self.share_ties = share_ties
        self.centre = np.nanmean(scaled, axis=0)  # Centring keeps the rounding errors small.
        self.error = _ERROR_PER_COLUMN * scaled.shape[1]
        # The sum of (x - y)^2 over the shared columns is the product of a row's terms and a donor's terms.
        known, y = self._known_and_centred(scaled)
        self.donor_terms = np.hstack([known, -2 * y, (1 - self.error) * y**2]).T.copy()
        self.pilot_terms = self.donor_terms[:, ::_PILOT_STEP].copy()

    def fill(self, rows: Floats, points: Floats) -> Floats:
        """Return a copy of the rows. Each is either filled completely, or is left for a search among all donors.

        `points` are the rows' scaled values, with NaN for those that do not count in a distance.
        """
        filled = rows.copy()
        remaining = np.arange(len(rows))
        for donors_per_neighbour in _DONORS_PER_NEIGHBOUR:
            rank = 1 + donors_per_neighbour * self.neighbours // _PILOT_STEP
            radii = self._radii(points[remaining], rank)
            pairs = self._pairs_within(points[remaining], radii, max_donors=_MAX_EXCESS * _PILOT_STEP * rank)
            attempt = self._fill_from(pairs, rows[remaining], radii)
            is_settled = ~np.isnan(attempt).any(axis=1)
            filled[remaining[is_settled]] = attempt[is_settled]
            has_pairs = np.bincount(pairs.rows, minlength=len(remaining)) > 0
            remaining = remaining[has_pairs & ~is_settled]
        return filled

    def _known_and_centred(self, points: Floats) -> tuple[Floats, Floats]:
        """Return 1 for each known value, and the centred values. Both have 0 for a missing value."""
        is_known = ~np.isnan(points)
        return is_known.astype(np.float32), np.where(is_known, points - self.centre, 0).astype(np.float32)

    def _radii(self, points: Floats, rank: int) -> Floats:
        """Return each row's approximate distance to the pilot donor of this rank, or 0 if there is no such donor."""
        known, x = self._known_and_centred(points)
        distances = np.hstack([(1 + 2 * self.error) * x**2, x, (1 + 2 * self.error) * known]) @ self.pilot_terms
        with np.errstate(invalid="ignore"):
            distances /= known @ self.pilot_terms[: points.shape[1]]
        distances.partition(rank - 1)
        return np.fmax(distances[:, rank - 1], 0).astype(np.float64)

    def _pairs_within(self, points: Floats, radii: Floats, max_donors: int) -> _Pairs:
        """Return every donor within a row's radius, and a few beyond it. A row that has too many gets none."""
        known, x = self._known_and_centred(points)
        limits = ((1 + self.error) * radii + _ABSOLUTE_ERROR).astype(np.float32)
        # A mean of squares is below the limit if the sum of (x - y)^2 - limit is negative.
        row_terms = np.hstack([(1 - self.error) * x**2 - limits[:, None] * known, x, known])
        found = []
        counts = np.zeros(len(points), np.int64)
        for start in range(0, len(self.values), _BLOCK_DONORS):
            is_near = row_terms @ self.donor_terms[:, start : start + _BLOCK_DONORS] < 0
            rows, donors = np.divmod(np.flatnonzero(is_near), is_near.shape[1])
            found.append((rows, start + donors))
            counts += np.bincount(rows, minlength=len(points))
            row_terms[counts > max_donors] = 0  # Such a row collects no more donors.
        listed = np.hstack(found)
        rows, donors = listed.compress(counts[listed[0]] <= max_donors, axis=1)
        return _Pairs(rows, donors, self._distances(points, rows, donors))

    def _distances(self, points: Floats, rows: Integers, donors: Integers) -> Floats:
        """Return each pair's mean squared difference, over the columns in which it is known, or else NaN."""
        total = np.zeros(len(rows))
        zeros = np.zeros(len(rows))  # np.fmax is faster with an array than with a number.
        shared_columns = np.zeros(len(rows), np.int32)
        for of_donors, of_rows in zip(self.by_column, points.T, strict=True):
            terms = of_donors.take(donors) - of_rows.take(rows)
            np.square(terms, out=terms)
            shared_columns += terms >= 0
            total += np.fmax(terms, zeros, out=terms)  # fmax turns NaN into 0.
        with np.errstate(invalid="ignore"):
            return total / shared_columns

    def _fill_from(self, pairs: _Pairs, rows: Floats, radii: Floats) -> Floats:
        """Return a copy of the rows. A cell is filled if its neighbours and their ties are within the radius."""
        order = nearest_first(pairs.rows, pairs.distances)
        row, donor, distance = pairs.rows[order], pairs.donors[order], pairs.distances[order]
        can_fill = np.isnan(rows).take(row, axis=0) & self.has_value.take(donor, axis=0)
        column, pair = np.divmod(np.flatnonzero(can_fill.T), len(row))
        row, donor, distance = row[pair], donor[pair], distance[pair]

        starts = np.flatnonzero(np.diff(column * len(rows) + row, prepend=-1))  # of each cell's donors
        sizes = np.diff(starts, append=len(row))
        means = nearest_means(sizes, donor, distance, self.values[donor, column], self.neighbours, self.share_ties)
        last = distance[starts + np.minimum(sizes, self.neighbours) - 1]
        is_settled = (sizes >= self.neighbours) & (last * (1 + 2 * TIE_TOLERANCE) <= radii[row[starts]])
        filled = rows.copy()
        filled[row[starts], column[starts]] = np.where(is_settled, means, np.nan)
        return filled
