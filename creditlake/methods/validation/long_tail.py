"""Pool rare categories, so that two samples of one population do not seem to differ.

`by_category` has the counts of each category, with a row for the reference sample and a row for the current one.
`sizes` are the two samples' numbers of rows.
"""

import numpy as np

from creditlake.methods.arrays import Floats, Integers

MAX_CATEGORIES = 20  # that get a bin each
_MIN_TAIL_CATEGORIES = 3  # that are expected in less than one row of the smaller sample
_MIN_EXPECTED_ROWS = 5  # of the smaller sample in a bin, as the chi-square approximation needs
_NEW_CATEGORIES_Z = 3.5  # the standard errors by which new categories must exceed chance, for a bin of their own


def has_long_tail(by_category: Integers, sizes: Integers) -> bool:
    very_rare = np.count_nonzero(_expected_rows(by_category, sizes) < 1)
    return bool(np.count_nonzero(by_category[0]) > MAX_CATEGORIES or very_rare >= _MIN_TAIL_CATEGORIES)


def pooled_counts(by_category: Integers, sizes: Integers) -> Integers:
    """Return the two samples' counts in a bin for each common category, and in bins of pooled rare categories.

    The categories are ranked on both samples together. Those that lead in the reference sample alone do so partly by
    chance, so they would seem to shrink in any other sample.
    """
    ranked = by_category[:, np.argsort(-by_category.sum(axis=0), kind="stable")]
    expected = _expected_rows(ranked, sizes)
    common_count = int(np.count_nonzero(expected[:MAX_CATEGORIES] >= _MIN_EXPECTED_ROWS))
    common, rare = np.hsplit(ranked, [common_count])
    if not rare.size:
        return common

    # The rare categories fill the remaining bins in about equal parts.
    cumulative = np.cumsum(expected[common_count:])
    pool_count = np.clip(cumulative[-1] // _MIN_EXPECTED_ROWS, 1, MAX_CATEGORIES + 1 - common_count)
    pool_of_category = (pool_count * (cumulative - expected[common_count:] / 2) / cumulative[-1]).astype(np.int64)
    new = _unexplained_new_rows(rare, sizes)
    pools = np.array([np.bincount(pool_of_category, weights=counts) for counts in rare - new], dtype=np.int64)
    return np.column_stack([common, pools, new.sum(axis=1)])


def _expected_rows(by_category: Integers, sizes: Integers) -> Floats:
    """Return each category's expected rows in the smaller sample, if both come from one population."""
    return by_category.sum(axis=0) * sizes.min() / sizes.sum()


def _unexplained_new_rows(by_category: Integers, sizes: Integers) -> Integers:
    """Return the counts that belong in a bin of new categories. They are zero if chance explains the new categories.

    By chance alone, new categories have the same share as those that the reference sample has only once (the
    Good-Turing estimate). So those single rows stand for the reference sample in this bin.
    """
    reference, current = by_category
    n, m = sizes.astype(float)
    new = np.array([reference == 1, current * (reference == 0)])
    single_rows, new_rows = new.sum(axis=1)
    variance = (single_rows + 2 * np.count_nonzero(reference == 2) + 1) / n**2 + new.sum() / (n + m) / m
    is_unexplained = new_rows / m - single_rows / n > _NEW_CATEGORIES_Z * np.sqrt(variance)
    return new if is_unexplained else np.zeros_like(new)
