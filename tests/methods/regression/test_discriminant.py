import numpy as np
import polars as pl
import pytest
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.multivariate import test_cov_oneway as box_m

from creditlake.methods.regression import discriminant, misclassification
from tests.methods.fitting import fit, simulate


def density_ratio(train, y, rows, pooling):
    covariances = [np.cov(train[y == k].T) for k in (0, 1)]
    pooled = sum((np.sum(y == k) - 1) * covariances[k] for k in (0, 1)) / (len(y) - 2)
    distributions = [
        stats.multivariate_normal(train[y == k].mean(axis=0), (1 - pooling) * covariances[k] + pooling * pooled)
        for k in (0, 1)
    ]
    return distributions[1].logpdf(rows) - distributions[0].logpdf(rows)


def test_the_published_f():
    assert discriminant.hotelling_f(3.1506, np.array([24, 25]), 3) == pytest.approx(12.312, abs=1e-3)


def test_six_errors_on_altmans_firms(data):
    firms = pl.read_csv(data / "altman_1968/bankruptcy.csv")
    model, _ = fit("lda", firms.drop("Y").to_numpy(), 1 - firms["Y"].to_numpy())
    assert model.statistics["error_apparent"] == model.statistics["error_leave_one_out"] == pytest.approx(6 / 66)


def test_tests_match_scipy_and_statsmodels():
    X, y = simulate(0, 300)
    tests = {(t["test"], t.get("term")): t for t in fit("lda", X, y)[0].tables["model_tests"]}
    wilks = MANOVA(X, np.c_[np.ones(300), y]).mv_test().results["x1"]["stat"].loc["Wilks' lambda"]
    box = box_m([np.cov(X[y == k].T) for k in (0, 1)], np.bincount(y))
    assert (tests["wilks_lambda", None]["statistic"], tests["hotelling_f", None]["statistic"]) == pytest.approx(
        (wilks["Value"], wilks["F Value"])
    )
    assert tests["box_m", None]["p_value"] == pytest.approx(box.pvalue_chi2)
    covariances = [np.cov(X[y == k].T) for k in (0, 1)]
    df = np.bincount(y) - 1
    pooled = np.average(covariances, axis=0, weights=df)
    m = df.sum() * np.log(np.linalg.det(pooled)) - df @ np.log(np.linalg.det(covariances))
    assert tests["box_m", None]["statistic"] == pytest.approx(m)
    assert tests["t", "x1"]["p_value"] == pytest.approx(stats.ttest_ind(X[y == 1, 1], X[y == 0, 1]).pvalue)


@pytest.mark.parametrize("pooling", [0, 0.4, 1])
def test_leave_one_out_and_the_jackknife_match_brute_force(pooling):
    X, y = simulate(1, 80)
    ratios = np.array([density_ratio(np.delete(X, i, 0), np.delete(y, i), X, pooling) for i in range(80)])
    np.testing.assert_allclose(misclassification.leave_one_out(X, y, pooling), np.diag(ratios))
    wrong = (ratios > 0.5) != y
    apparent = np.mean((density_ratio(X, y, X, pooling) > 0.5) != y)
    expected = apparent + 79 * (wrong.mean() - wrong[~np.eye(80, dtype=bool)].mean())
    assert misclassification.error_rates(X, y, pooling, 0.5, 0)["error_jackknife"] == pytest.approx(expected)


def test_every_estimate_finds_the_error_of_two_normals_under_priors_and_costs():
    y = np.arange(4000) % 2
    X = np.random.default_rng(0).normal(size=(4000, 2)) + np.outer(y, [2, 0])
    statistics = fit("lda", X, y, prior=0.1, cost_ratio=3)[0].statistics
    refused = stats.norm.cdf(-1 - np.log(3) / 2)
    accepted = stats.norm.cdf(-1 + np.log(3) / 2)
    assert (statistics["normal_good_refused"], statistics["normal_bad_accepted"]) == pytest.approx(
        (refused, accepted), abs=0.015
    )
    estimates = [value for name, value in statistics.items() if name.startswith("error_")]
    assert estimates == pytest.approx([(refused + accepted) / 2] * 5, abs=0.015)


def test_raos_f_drops_the_useless_term():
    model, _ = fit("lda", *simulate(0), drop_level=0.01)
    assert [step["term"] for step in model.tables["selection_steps"]] == ["x2"] and len(model.terms) == 2


def test_textbook_qda_is_bayes_rule():
    X, y = simulate(2)
    model, design = fit("qda", X, y, pooling=0, calibrate=False, prior=0.2)
    np.testing.assert_allclose(model.log_odds(design), density_ratio(X, y, X, 0) + np.log(0.25))
