import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from creditlake.methods.missing_data import srmi
from creditlake.methods.missing_data.diagnostics import before_and_after, hidden_cell_errors
from creditlake.methods.training_data import FitError

COVARIANCE = np.array([[1, 0.7, 0.3], [0.7, 1, 0.5], [0.3, 0.5, 1]])


def test_rubins_rules_by_hand():
    pooled = srmi.Pooled.of([(np.array([b]), np.array([[v]])) for b, v in ((1.0, 0.5), (2.0, 0.7), (3.0, 0.6))])
    assert (pooled.estimates[0], pooled.covariance[0, 0]) == pytest.approx((2, 0.6 + 4 / 3))
    assert pooled.degrees_of_freedom()[0] == pytest.approx(2 * (1 + 0.6 / (4 / 3)) ** 2)


def test_pooled_intervals_cover_the_truth_where_complete_cases_are_biased():
    covered = []
    naive = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        X = rng.multivariate_normal(np.zeros(3), COVARIANCE, 200)
        y = X @ [1, 0.5, 0] + rng.normal(size=200)
        X[rng.random(200) < np.where(y > 0, 0.7, 0.05), 0] = np.nan
        fits = [sm.OLS(y, sm.add_constant(draw)).fit() for draw in srmi.complete(X, y[:, None], 8, seed)]
        pooled = srmi.Pooled.of([(fit.params, fit.cov_params()) for fit in fits])
        margin = stats.t.ppf(0.975, pooled.degrees_of_freedom(196)) * np.sqrt(np.diag(pooled.covariance))
        covered.append(np.abs(pooled.estimates - [0, 1, 0.5, 0]) <= margin)
        naive.append(sm.OLS(y, sm.add_constant(X), missing="drop").fit().params[0])
    assert np.mean(covered, axis=0).min() >= 0.9 and np.mean(covered) < 0.99
    assert np.mean(naive) < -0.1


def test_a_flag_stays_a_flag_and_known_cells_stay():
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal(np.zeros(3), COVARIANCE, 1000)
    X[:, 0] = np.where(X[:, 0] > 0, 7, 3)
    gaps = rng.random(X.shape) < 0.2
    first, second = srmi.complete(np.where(gaps, np.nan, X), np.empty((1000, 0)), 2, 0)
    assert set(first[:, 0].round(9)) == {3, 7} and np.isclose(first, X)[gaps[:, 0], 0].mean() > 0.6
    assert (first == X)[~gaps].all() and (first != second)[gaps[:, 1], 1].all()


def test_a_row_to_be_scored_gets_the_conditional_mean():
    X = np.random.default_rng(1).multivariate_normal([5, 0, -5], COVARIANCE, 500) * [1, 100, 0.01]
    filled = srmi.ExpectedValues.learn([X]).fill(np.array([[np.nan, 50, -0.04]]))
    assert filled[0, 0] == pytest.approx(sm.OLS(X[:, 0], sm.add_constant(X[:, 1:])).fit().params @ [1, 50, -0.04])


def test_hidden_cells_show_that_several_neighbours_beat_one_and_the_median():
    X = np.random.default_rng(2).multivariate_normal(np.zeros(3), COVARIANCE, 3000)
    X[:100, 1] = np.nan
    table = hidden_cell_errors(X, np.arange(3000), [1, 20], ["absolute"], 20_000, 0)
    median, one, twenty = (row["rmse"] for row in table)
    assert median == pytest.approx(1, abs=0.1) and twenty == pytest.approx(0.65, abs=0.08) and one > twenty


def test_a_filled_value_is_judged_against_its_own_class():
    observed = np.array([1, 3, np.nan, 10, 20, np.nan])
    classes = np.array([0, 0, 0, 1, 1, 1])
    assert before_and_after(observed, np.array([1, 3, 2, 10, 20, 2]), classes)["outside_class_share"] == 0.5


@pytest.mark.parametrize("dispersion", [1, 4])
def test_counts_are_drawn_around_the_poisson_regression_with_their_own_dispersion(dispersion):
    rng = np.random.default_rng(5)
    x = rng.normal(size=4000)
    means = np.exp(0.3 + 0.7 * x)
    counts = rng.poisson(means if dispersion == 1 else rng.gamma(means / 3, 3)).astype(float)
    is_missing = rng.random(4000) < 0.3 + 0.3 * (x > 0)
    X = sm.add_constant(x)
    observed = sm.GLM(counts[~is_missing], X[~is_missing], sm.families.Poisson()).fit(scale="X2")

    samples = srmi.complete(np.c_[np.where(is_missing, np.nan, counts), x], np.empty((4000, 0)), 4, 0, counts=[0])
    drawn = np.concatenate([sample[is_missing, 0] for sample in samples])
    assert (drawn % 1 == 0).all() and drawn.min() == 0
    imputed = sm.GLM(drawn, np.tile(X[is_missing], (4, 1)), sm.families.Poisson()).fit(scale="X2")
    assert (np.abs(imputed.params - observed.params) < 3 * observed.bse).all()
    assert imputed.scale == pytest.approx(observed.scale, rel=0.15)


def test_a_count_that_is_always_zero_in_a_category_stays_near_zero():
    rng = np.random.default_rng(6)
    is_new = np.arange(600) < 200
    counts = np.where(is_new, 0.0, rng.poisson(3, 600))
    counts[::3] = np.nan
    samples = srmi.complete(counts[:, None], is_new[:, None].astype(float), 5, 0, counts=[0])
    assert np.mean([sample[is_new, 0] for sample in samples]) < 0.02


@pytest.mark.parametrize("values", [[1, -1], [0, 2.5], ["one", "two"]])
def test_a_count_must_be_a_whole_number_from_zero(values):
    with pytest.raises(FitError, match=r"missing\.counts names 'late'"):
        srmi.count_positions(pl.DataFrame({"late": values}, strict=False), ["late"], ["late"])
