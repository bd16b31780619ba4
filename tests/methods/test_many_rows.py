"""The methods that work by block, or without a library, against their oracles. All data are simulated."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn import metrics
from statsmodels.discrete.discrete_model import Logit

from creditlake.methods.arrays import bin_indices
from creditlake.methods.preprocessing import preprocessor
from creditlake.methods.training_data import Design, Target
from creditlake.methods.validation.comparison import curve
from creditlake.methods.validation.metrics import default_metrics
from tests.methods.fitting import fit, simulate


@pytest.mark.parametrize("seed", range(8))
def test_metrics_and_curves_match_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    pd = rng.random(300).round([1, 2, 12][seed % 3])  # Rounding gives ties, and PDs of 0 and 1.
    default = (rng.random(300) < (pd if seed % 2 else 1 - pd)).astype(float)
    goods_refused, defaults_refused, thresholds = metrics.roc_curve(default, pd, drop_intermediate=False)
    auc = metrics.roc_auc_score(default, pd)
    expected = {
        "n": 300,
        "defaults": default.sum(),
        "mean_pd": pd.mean(),
        "auc": auc,
        "gini": 2 * auc - 1,
        "ks": np.abs(defaults_refused - goods_refused).max(),
        "brier": metrics.brier_score_loss(default, pd),
        "log_loss": metrics.log_loss(default, pd),
    }
    found = default_metrics(np.r_[pd, 0.5], np.r_[default, np.nan])
    assert {metric.metric: metric.value for metric in found} == pytest.approx(expected, rel=1e-12)
    points = curve(pd, default.astype(int))
    np.testing.assert_array_equal(points["goods_refused"], goods_refused)
    np.testing.assert_array_equal(points["defaults_refused"], defaults_refused)
    np.testing.assert_array_equal(points["cutoff"], np.r_[thresholds[1:], 0])


@pytest.mark.parametrize("pd", [np.nan, -0.1, 1.1])
def test_metrics_refuse_a_pd_that_is_no_probability(pd):
    with pytest.raises(ValueError, match="between 0 and 1"):
        default_metrics(np.array([0.1, pd]), np.array([0.0, 1.0]))


def test_a_large_logistic_regression_matches_statsmodels():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(110_000, 3))
    y = (rng.random(len(X)) < expit(X @ [1, -0.5, 0] - 3)).astype(int)
    model = fit("logistic", X, y)[0]
    oracle = Logit(y, np.c_[np.ones(len(X)), X]).fit(disp=False)
    np.testing.assert_allclose(model.estimates(), oracle.params, atol=1e-10)
    np.testing.assert_allclose([row.std_error for row in model.coefficients], oracle.bse, rtol=1e-9)


def test_a_linear_model_gives_a_row_the_same_digits_in_any_batch():
    X, y = simulate(0, 300)
    model = fit("logistic", X, y)[0]
    terms = [term.name for term in model.terms]
    alone = [model.log_odds(Design.of(row[None], terms))[0] for row in X[:50]]
    np.testing.assert_array_equal(alone, model.log_odds(Design.of(np.asfortranarray(X), terms))[:50])


@pytest.mark.parametrize("settings", [{}, {"exact_rows": 100}, {"method": "srmi", "draws": 2}])
def test_filling_a_part_at_a_time_gives_the_same_matrices(settings, monkeypatch):
    X, y = simulate(0, 200)
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    rows = pl.DataFrame(X).fill_nan(None).with_columns(kind=pl.Series(["a", "b"] * 100))

    def matrices():
        design = preprocessor.learn(rows, Target("default", y, np.arange(200)), preprocessor.Options(**settings))[1]
        return [each.matrix for each in (design, *design.draws)]

    whole = matrices()
    monkeypatch.setattr(preprocessor, "_FILLED_ROWS", 70)
    np.testing.assert_allclose(matrices(), whole, rtol=0, atol=1e-12)


@pytest.mark.parametrize("rows", [1, 5000])
@pytest.mark.parametrize("edge_count", [0, 63, 255, 256])
def test_a_value_is_in_the_bin_after_the_edges_below_it(rows, edge_count):
    values = np.random.default_rng(edge_count).integers(-1, 300, rows).astype(float)
    edges = np.arange(edge_count, dtype=float)
    assert bin_indices(values, edges.tolist()).tolist() == (values[:, None] > edges).sum(axis=1).tolist()
