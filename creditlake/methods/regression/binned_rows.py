"""Products with a matrix that has a dummy column for each bin of each feature, without building that matrix."""

from math import prod

import numpy as np

from creditlake.methods.arrays import Floats, Integers, row_blocks

_BLOCK_ROWS = 32_768  # few enough to stay in the processor's cache
_MAX_CELLS = 16_384  # of a group of features, for the same reason
_MIN_ROWS_PER_CELL = 16


class BinnedRows:
    """The bins of some rows. Arrays with a value for each bin list the bins of one feature after another.

    A few features at a time form a group, and each combination of their bins is a cell. One pass over the rows then
    serves the whole group.
    """

    def __init__(self, bin_indices: list[Integers], bin_counts: list[int]) -> None:
        self.row_count = len(bin_indices[0])
        self.bin_count = sum(bin_counts)
        first_bins = np.cumsum([0, *bin_counts])
        self.cell_of_row = []  # for each group
        self.bins_of_cell = []  # for each group, a matrix with a row for each of its features
        for group in _groups(bin_counts, max_cells=min(_MAX_CELLS, self.row_count // _MIN_ROWS_PER_CELL)):
            shape = [bin_counts[j] for j in group]
            cells = np.zeros(self.row_count, np.min_scalar_type(prod(shape)))
            for j in group:
                cells *= bin_counts[j]
                cells += bin_indices[j].astype(cells.dtype, copy=False)
            self.cell_of_row.append(cells.astype(np.int64))
            self.bins_of_cell.append(np.indices(shape).reshape(len(group), -1) + first_bins[group, None])

    def sums_by_row(self, bin_values: Floats) -> Floats:
        """Return, for each row, the sum of the values of its bins."""
        cell_values = [bin_values[bins].sum(axis=0) for bins in self.bins_of_cell]
        sums = np.zeros(self.row_count)
        for rows in row_blocks(self.row_count, _BLOCK_ROWS):
            for values, cells in zip(cell_values, self.cell_of_row, strict=True):
                sums[rows] += values.take(cells[rows])
        return sums

    def sums_by_bin(self, row_values: Floats) -> Floats:
        """Return, for each bin, the sum of the values of its rows."""
        sums = np.zeros(self.bin_count)
        for cells, bins in zip(self.cell_of_row, self.bins_of_cell, strict=True):
            cell_sums = np.bincount(cells, weights=row_values, minlength=bins.shape[1])
            for bins_of_feature in bins:
                sums += np.bincount(bins_of_feature, weights=cell_sums, minlength=self.bin_count)
        return sums


def sums_by_pair_of_bins(bin_indices: Integers, bin_counts: list[int], row_values: Floats) -> Floats:
    """Return, for each two bins, the sum of the values of the rows that are in both.

    `bin_indices` has a row for each feature.
    """
    first_bins = np.cumsum([0, *bin_counts])
    bins = bin_indices + first_bins[:-1, None]
    total = first_bins[-1]
    repeated_values = np.tile(row_values, len(bins))
    lower_triangle = np.zeros((total, total))
    for j, count in enumerate(bin_counts):
        pairs = (bins[: j + 1] + bin_indices[j] * total).ravel()
        sums = np.bincount(pairs, weights=repeated_values[: len(pairs)], minlength=count * total)
        lower_triangle[first_bins[j] : first_bins[j + 1]] = sums.reshape(count, total)
    return lower_triangle + np.tril(lower_triangle, k=-1).T


def _groups(bin_counts: list[int], max_cells: int) -> list[list[int]]:
    """Split the features into groups with at most this many cells. A feature with more bins is a group of its own."""
    groups = [[0]]
    for j in range(1, len(bin_counts)):
        if prod(bin_counts[k] for k in [*groups[-1], j]) <= max_cells:
            groups[-1].append(j)
        else:
            groups.append([j])
    return groups
