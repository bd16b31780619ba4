"""The fast searches give the same values as a search among all donors. All data are simulated."""

import numpy as np
import pytest

from creditlake.methods.missing_data.knn import METRICS, Donors, centres_of
from creditlake.methods.missing_data.knn_screen import Screen


def with_gaps(kind, n=1500):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2)) @ rng.normal(size=(2, 6)) + rng.normal(size=(n, 6))
    X[:, 1:][rng.random((n, 5)) < 0.15] = np.nan
    return {
        "plain": X,
        "grid": X.round() / 10,
        "flags": np.sign(X),
        "repeated": X[rng.integers(n // 5, size=n)],
        "two distant groups": X + 1e4 * (np.arange(n) % 2)[:, None],
        "skewed": np.exp(2 * X) * [1, 1e5, 1e-4, 1, 10, 1],
        "tiny": X * 1e-25,
        "huge": X * 1e25,
        "rare column": np.where((np.arange(6) == 5) & (np.arange(n) % 100 > 0)[:, None], np.nan, X),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["plain", "grid", "flags", "repeated", "two distant groups", "skewed", "tiny", "huge", "rare column"]
)
@pytest.mark.parametrize(
    ("metric", "k", "share_ties"), [("nan_euclidean", 5, True), ("nan_euclidean", 1, False), ("euclidean", 3, True)]
)
def test_screening_changes_no_digit(kind, metric, k, share_ties):
    X = with_gaps(kind)
    rows = np.vstack([X[:300], np.full(6, np.nan)])
    donors = Donors(X, k, metric, standardise=False, share_ties=share_ties)
    np.testing.assert_array_equal(donors.fill(rows), donors.fill_for_each(rows, [k])[0])


@pytest.mark.parametrize("kind", ["plain", "grid", "repeated"])
def test_screening_settles_nearly_every_row_and_leaves_the_others_as_they_were(kind):
    X = with_gaps(kind)
    rows = np.vstack([X[:300], np.full(6, np.nan)])
    filled = Screen(X, X, neighbours=5, share_ties=True).fill(rows, rows)
    is_left = np.isnan(filled).any(axis=1)
    assert 1 <= is_left.sum() <= 5
    np.testing.assert_array_equal(filled[is_left], rows[is_left])


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", ["plain", "flags"])
def test_regions_give_the_same_values_with_and_without_the_compiled_loop(kind, metric, monkeypatch):
    X = with_gaps(kind)
    rows = np.vstack([X[:40], np.full(6, np.nan)])
    donors = Donors(X, 5, metric, centres=centres_of(X))
    monkeypatch.setattr(donors, "is_numpy_faster", lambda _: False)
    compiled = donors.fill(rows)
    monkeypatch.setattr(donors, "is_numpy_faster", lambda _: True)
    np.testing.assert_array_equal(donors.fill(rows), compiled)
    np.testing.assert_array_equal(np.vstack([donors.fill(row[None]) for row in rows]), compiled)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", ["plain", "grid", "flags", "rare column"])
def test_numpy_and_the_compiled_loop_agree_for_several_numbers_of_neighbours(kind, metric):
    X = with_gaps(kind, n=400)
    rows = np.vstack([X[:120], np.full(6, np.nan)])
    donors = Donors(X, 1, metric)
    counts = [1, 3, 40, 500]
    np.testing.assert_array_equal(
        donors.fill_for_each(rows, counts, use_numpy=True), donors.fill_for_each(rows, counts)
    )


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", ["grid", "two distant groups", "skewed", "tiny", "huge"])
def test_single_precision_rules_out_no_centre_and_no_neighbour(kind, metric):
    X = with_gaps(kind, n=500)
    donors = Donors(X, 5, metric, standardise=False, centres=centres_of(X))
    rows = X[:60] * 1.01
    np.testing.assert_array_equal(donors._nearest_centres(rows, False), donors._nearest_centres(rows, True))
    np.testing.assert_array_equal(donors.fill_for_each(rows, [5]), donors.fill_for_each(rows, [5], use_numpy=True))
