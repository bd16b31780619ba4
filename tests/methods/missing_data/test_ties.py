"""Imputed values do not depend on the order of the rows. All data are simulated."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from creditlake import NearestNeighbourImputer
from creditlake.methods.missing_data.knn import METRICS, Donors
from creditlake.methods.preprocessing.preprocessor import Options, Preprocessor, Recipe, learn
from creditlake.methods.training_data import Target


def sorted_by_income(n):
    """Return incomes with gaps, and a complete flag. The flag says little about the income."""
    rng = np.random.default_rng(0)
    flag = rng.integers(0, 2, n)
    income = rng.lognormal(10 + 0.3 * flag, 0.6)
    return np.column_stack([np.where(rng.random(n) < 0.2, np.nan, income), flag])[np.argsort(income)]


def group_means(X):
    return np.array([np.nanmean(X[X[:, 1] == flag, 0]) for flag in (0, 1)])


@pytest.mark.parametrize("metric", METRICS)
def test_donors_that_all_tie_give_their_mean(metric):
    X = sorted_by_income(500)
    filled = NearestNeighbourImputer(metric=metric).fit(X).transform([[np.nan, 0], [np.nan, 1]])
    np.testing.assert_allclose(filled[:, 0], group_means(X))


def test_tied_donors_share_only_the_places_that_are_left():
    # 0.3 - 0.2 and 0.2 - 0.1 differ by rounding.
    donors = Donors(np.array([[0.2, 100], [0.1, 10], [0.3, 20], [0.3, 60], [0.9, 999]]), 3, "absolute")
    row = np.array([0.2, np.nan])
    assert donors.fill_one(row)[1] == pytest.approx((100 + 2 * 30) / 3)
    np.testing.assert_allclose(donors.fill_for_each(row[None], [1, 3, 4, 9])[:, 0, 1], [100, 160 / 3, 47.5, 237.8])


@pytest.mark.parametrize("metric", METRICS)
def test_neither_order_nor_units_matter_on_a_grid(metric):
    rng = np.random.default_rng(1)
    X = rng.integers(0, 6, (300, 4)).astype(float)
    X[:, 1:][rng.random((300, 3)) < 0.2] = np.nan
    filled = NearestNeighbourImputer(metric=metric).fit_transform(X)
    order = rng.permutation(300)
    np.testing.assert_allclose(NearestNeighbourImputer(metric=metric).fit_transform(X[order] / 10), filled[order] / 10)


def test_nullable_and_object_columns_are_imputed_as_floats():
    X = sorted_by_income(60).round()
    nullable = pd.DataFrame(X).astype({0: "Int64", 1: "boolean"})
    for data in (nullable, nullable.astype(object), nullable.to_numpy()):
        np.testing.assert_array_equal(
            NearestNeighbourImputer().fit_transform(data), NearestNeighbourImputer().fit_transform(X)
        )


def learnt(X, **options):
    target = Target("default", np.arange(len(X)) % 2, np.arange(len(X)))
    rows = pl.DataFrame(X, schema=["income", "flag"]).fill_nan(None)
    return learn(rows, target, Options(indicators="never", **options))[0]


GAPS = pl.DataFrame({"income": [None, None], "flag": [0, 1]})


@pytest.mark.parametrize("distance", ["absolute", "euclidean"])
@pytest.mark.parametrize("limits", [{"max_donors": 1500}, {"exact_rows": 100}, {"max_donors": 2500, "exact_rows": 100}])
def test_a_limited_search_is_unbiased_whatever_the_order(distance, limits):
    X = sorted_by_income(3000)
    ascending, descending = (learnt(rows, distance=distance, **limits).fill(GAPS)[:, 0] for rows in (X, X[::-1]))
    np.testing.assert_allclose(ascending, descending)
    np.testing.assert_allclose(ascending, group_means(X), rtol=0.05)


def test_a_recipe_of_the_release_still_prefers_the_earlier_donors():
    preprocessor = learnt(sorted_by_income(300))
    released = Recipe.model_validate(preprocessor.recipe.model_dump(exclude={"share_ties"}))
    donors = preprocessor.donor_rows
    first_ten = [donors.filter(flag=flag)["income"].drop_nulls().head(10).mean() for flag in (0, 1)]
    np.testing.assert_allclose(Preprocessor(released, donors).fill(GAPS)[:, 0], first_ten)
