import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import ConvergenceWarning
from statsmodels.miscmodels.ordinal_model import OrderedModel

from creditlake import OrdinalLogit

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
    ours, theirs = OrdinalLogit().fit(X, y), OrderedModel(y, X, distr="logit").fit(method="newton", disp=False)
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


def test_separation_warns_and_a_penalty_cures_it():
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
