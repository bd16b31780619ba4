import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.impute import KNNImputer

from creditlake import NearestNeighbourImputer
from creditlake.methods.missing_data.knn import Donors, centres_of

METRICS = ["euclidean", "absolute", "nan_euclidean"]


def with_gaps(seed, n=150, complete=0):
    """Return five columns with very different units. The first `complete` columns have no missing values."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5)) * [1, 10, 100, 3, 0.5]
    X[:, complete:][rng.random((n, 5 - complete)) < 0.2] = np.nan
    return X


def brute_force(train, rows, distance, k):
    scale = np.nanstd(train, axis=0)
    filled = rows.copy()
    for i, j in zip(*np.nonzero(np.isnan(rows)), strict=True):
        candidates = [((rows[i] - donor) / scale, donor[j]) for donor in train if not np.isnan(donor[j])]
        ranked = sorted((distance(delta), value) for delta, value in candidates if not np.isnan(delta).all())
        filled[i, j] = np.mean([value for _, value in ranked[:k]]) if ranked else np.nanmean(train[:, j])
    return filled


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("metric", "complete"), [("nan_euclidean", 2), ("euclidean", 0)])
def test_matches_scikit_learn(seed, metric, complete):
    train = with_gaps(seed, complete=complete)
    rows = with_gaps(seed + 10, complete=complete)
    ours = NearestNeighbourImputer(n_neighbors=7, metric=metric, standardise=False).fit(train).transform(rows)
    np.testing.assert_allclose(ours, KNNImputer(n_neighbors=7).fit(train).transform(rows))


@pytest.mark.parametrize(
    ("metric", "complete", "distance"),
    [("absolute", 0, lambda delta: np.nanmean(np.abs(delta))), ("euclidean", 2, lambda delta: np.sum(delta[:2] ** 2))],
)
def test_matches_brute_force(metric, complete, distance):
    train = with_gaps(0, complete=complete)
    rows = with_gaps(1, n=40, complete=complete)
    ours = NearestNeighbourImputer(n_neighbors=10, metric=metric).fit(train).transform(rows)
    np.testing.assert_allclose(ours, brute_force(train, rows, distance, k=10))


@pytest.mark.parametrize("metric", METRICS)
def test_a_row_is_filled_the_same_alone_or_with_others_even_with_ties(metric):
    X = np.sign(with_gaps(2, n=400)) + np.arange(400)[:, None] % 3
    imputer = NearestNeighbourImputer(metric=metric).fit(X)
    np.testing.assert_array_equal(imputer.transform(X), np.vstack([imputer.transform(row[None]) for row in X]))


@pytest.mark.parametrize("metric", METRICS)
def test_units_do_not_matter_and_known_cells_stay(metric):
    X = with_gaps(3)
    units = np.array([1e6, 1, 1e-3, 1, 1])
    filled = NearestNeighbourImputer(metric=metric).fit_transform(X)
    np.testing.assert_allclose(NearestNeighbourImputer(metric=metric).fit_transform(X * units), filled * units)
    np.testing.assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])


def test_a_row_with_nothing_known_gets_the_means():
    X = with_gaps(4)
    filled = NearestNeighbourImputer().fit(X).transform(np.full((1, 5), np.nan))
    np.testing.assert_allclose(filled[0], np.nanmean(X, axis=0))


def test_takes_pandas_and_polars():
    X = with_gaps(5)
    expected = NearestNeighbourImputer().fit_transform(X)
    for frame in (pd.DataFrame(X), pl.DataFrame(X).fill_nan(None)):
        np.testing.assert_allclose(NearestNeighbourImputer().fit_transform(frame), expected)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("offset", "k"), [(0, 1), (0, 7), (0, 40), (1e5, 7), (1e9, 7)])
def test_the_compiled_loop_gives_exactly_what_numpy_gives(metric, offset, k):
    rng = np.random.default_rng(8)
    X = (rng.normal(size=(1300, 11)) * rng.lognormal(0, 2, 11)).round(1) + offset
    X[:, 2:][rng.random((1300, 9)) < np.r_[[0.15] * 8, 0.98]] = np.nan  # The last column has few donors.
    donors = Donors(X, k, metric, standardise=False)
    np.testing.assert_array_equal(donors.fill_for_each(X[:300], [k])[0], [donors.fill_one(row) for row in X[:300]])


def test_a_bounded_search_is_nearly_as_accurate_and_does_not_depend_on_other_rows():
    rng = np.random.default_rng(9)
    truth = rng.normal(size=(8000, 3)) @ rng.normal(size=(3, 10)) + 0.3 * rng.normal(size=(8000, 10))
    X = np.where(rng.random(truth.shape) < 0.1, np.nan, truth)
    bounded = Donors(X[:6000], 10, "absolute", centres=centres_of(X[:6000]))
    approximate = bounded.fill(X[6000:])
    exact = Donors(X[:6000], 10, "absolute").fill(X[6000:])
    assert np.linalg.norm(approximate - truth[6000:]) < 1.03 * np.linalg.norm(exact - truth[6000:])
    np.testing.assert_array_equal(bounded.fill(X[-5:]), approximate[-5:])
