import numpy as np
import pytest

from creditlake.methods.regression.binned_rows import BinnedRows, sums_by_pair_of_bins


@pytest.mark.parametrize("n", [10, 5000, 40_000])
@pytest.mark.parametrize("bin_counts", [[1, 4, 3, 7, 2], [16, 16, 5], [3, 300, 2]])
def test_the_sums_equal_products_with_the_matrix_of_dummies(n, bin_counts):
    rng = np.random.default_rng(0)
    bins = np.array([rng.integers(count, size=n) for count in bin_counts])
    dummies = np.hstack([np.eye(count)[column] for count, column in zip(bin_counts, bins, strict=True)])
    bin_values, row_values = rng.random(sum(bin_counts)), rng.random(n)
    rows = BinnedRows(list(bins), bin_counts)
    np.testing.assert_allclose(rows.sums_by_row(bin_values), dummies @ bin_values)
    np.testing.assert_allclose(rows.sums_by_bin(row_values), row_values @ dummies)
    np.testing.assert_allclose(sums_by_pair_of_bins(bins, bin_counts, row_values), (dummies.T * row_values) @ dummies)
