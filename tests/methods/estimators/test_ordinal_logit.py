import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.exceptions import ConvergenceWarning
from statsmodels.discrete.discrete_model import Logit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_hess

from creditlake import OrdinalLogit
from creditlake.methods.regression.ordinal import brant_test

ORDER = ["unlikely", "somewhat likely", "very likely"]


def simulate(seed, n=600):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3)) * [1, 2, 0.5] + [0, 3, -1]
    return X, np.digitize(X @ [1, -0.4, 0.8] + rng.logistic(size=n), [-4, -2.5, -1, 0.5])


@pytest.mark.parametrize(
    "ordered",
    [lambda y: pl.Series(list(y), dtype=pl.Enum(ORDER)), lambda y: y.astype(pd.CategoricalDtype(ORDER, ordered=True))],
)
def test_ucla_example_matches_the_published_fit(data, ordered):
    rows = pd.read_csv(data / "textbook/ucla_ologit.csv")
    model = OrdinalLogit().fit(rows[["pared", "public", "gpa"]], ordered(rows["apply"]))
    assert list(model.classes_) == ORDER
    assert model.coef_ == pytest.approx([1.0477, -0.0587, 0.6157], abs=1e-4)
    assert model.thresholds_ == pytest.approx([2.2033, 4.2988], abs=1e-4)
    assert model.log_likelihood_ == pytest.approx(-358.512, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_matches_statsmodels(seed):
    X, y = simulate(seed)
    ours = OrdinalLogit().fit(X, y)
    theirs = OrderedModel(y, X, distr="logit").fit(method="newton", disp=False)
    np.testing.assert_allclose(ours.coef_, theirs.params[:3], atol=1e-5)
    np.testing.assert_allclose(ours.std_errors_[:4], theirs.bse[:4], rtol=1e-3)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict(X), atol=1e-5)
    assert ours.null_log_likelihood_ == pytest.approx(theirs.llnull)


def test_clustered_errors_match_statsmodels():
    X, y = simulate(3)
    groups = np.arange(len(y)) // 10
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
    theirs = OrderedModel(y, X, distr="logit").fit(method="newton", disp=False, **options)
    ours = OrdinalLogit().fit(X, y, groups=groups)
    np.testing.assert_allclose(ours.std_errors_[:3], theirs.bse[:3] * np.sqrt(60 / 59), rtol=1e-3)


def test_units_do_not_matter():
    X, y = simulate(4)
    scaled = X * [1e9, 1, 1e-7]
    np.testing.assert_allclose(
        OrdinalLogit().fit(scaled, y).predict_proba(scaled), OrdinalLogit().fit(X, y).predict_proba(X)
    )


def test_separation_warns_and_a_penalty_makes_the_fit_converge():
    X = np.arange(30.0)[:, None]
    with pytest.warns(ConvergenceWarning):
        OrdinalLogit().fit(X, np.arange(30) // 10)
    model = OrdinalLogit(penalty=1).fit(X, np.arange(30) // 10)
    assert model.converged_ and list(model.predict([[0], [15], [29]])) == [0, 1, 2]


def test_refuses_what_it_cannot_fit():
    X, y = simulate(5)
    with pytest.raises(ValueError, match=r"columns \[3\] are constant or collinear"):
        OrdinalLogit().fit(np.column_stack([X, X[:, 0] - X[:, 1]]), y)
    with pytest.raises(ValueError, match="two classes"):
        OrdinalLogit().fit(X, y * 0)


def test_brants_test_matches_the_published_one(data):
    rows = pd.read_csv(data / "textbook/ucla_ologit.csv")
    names = ["pared", "public", "gpa"]
    ranks = rows["apply"].map(ORDER.index).to_numpy()
    tests = brant_test(rows[names].to_numpy(float), ranks, names)
    assert [(round(test["statistic"], 2), test["df"]) for test in tests] == [(4.34, 3), (0.13, 1), (3.44, 1), (0.18, 1)]


def test_brants_test_holds_its_level_with_repeated_entities_and_finds_unequal_slopes():
    def p_value(seed, slope_difference):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=300)
        ranks = (x[:, None] * [1, 1 + slope_difference] + rng.logistic(size=(300, 1)) > [-1, 1]).sum(axis=1)
        entities = np.repeat(range(300), 5)  # Each entity has five equal rows.
        overall_test, *_ = brant_test(x[entities, None], ranks[entities], ["x"], entities)
        return overall_test["p_value"]

    assert 0.02 <= np.mean([p_value(seed, slope_difference=0) < 0.05 for seed in range(200)]) <= 0.09
    assert np.mean([p_value(seed, slope_difference=1) < 0.05 for seed in range(30)]) > 0.8


def test_continuation_ratios_are_a_logit_on_the_rows_that_reach_each_class():
    X, y = simulate(6)
    rows, steps = np.nonzero(y[:, None] >= np.arange(4))
    theirs = Logit((y[rows] == steps).astype(int), np.column_stack([-X[rows], np.eye(4)[steps]])).fit(disp=False)
    ours = OrdinalLogit(form="continuation").fit(X, y)
    np.testing.assert_allclose(np.r_[ours.coef_, ours.thresholds_], theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours.std_errors_, theirs.bse, rtol=1e-5)
    assert np.log(ours.predict_proba(X)[np.arange(len(y)), y]).sum() == pytest.approx(theirs.llf)


def test_adjacent_categories_are_a_multinomial_logit_with_evenly_spaced_slopes():
    X, y = simulate(7)

    def loss(theta):
        utilities = np.outer(X @ theta[:3], np.arange(5)) - np.r_[0, np.cumsum(theta[3:])]
        return -log_softmax(utilities, axis=1)[np.arange(len(y)), y].sum()

    best = minimize(loss, np.zeros(7))
    ours = OrdinalLogit(form="adjacent").fit(X, y)
    np.testing.assert_allclose(np.r_[ours.coef_, ours.thresholds_], best.x, atol=1e-4)
    np.testing.assert_allclose(ours.std_errors_, np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, loss)))), rtol=1e-3)
