import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import logit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from creditlake.methods.rating_scale import NOTCH_PD
from creditlake.methods.ratings.fit_tests import normality_tests, overall_f_test, residual_quantiles
from tests.methods.fitting import fit_rating


def simulate(n=600):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    return X, (9 + X @ [0.3, -0.2, 0] + rng.normal(0, 2, n)).round().clip(0, 18).astype(int)


def by_name(tests):
    return {test["test"]: test for test in tests}


def test_the_overall_f_test_is_that_of_statsmodels_and_repeated_rows_add_no_evidence():
    X, notches = simulate()
    y = logit(NOTCH_PD[notches])
    theirs = sm.OLS(y, sm.add_constant(X)).fit()
    ours = by_name(fit_rating("logit_pd", X, notches)[0].tables["model_tests"])["overall_f"]
    expected = [theirs.fvalue, theirs.df_model, theirs.df_resid, theirs.f_pvalue]
    assert [ours[key] for key in ("statistic", "df", "df2", "p_value")] == pytest.approx(expected)

    entities = np.arange(600).repeat(10)
    repeated = overall_f_test(X[entities], y[entities], entities)
    assert [repeated[key] for key in ("statistic", "df", "df2")] == pytest.approx(expected[:3])
    assert "design effect of 10.00" in repeated["reason"]
    few = entities[:40]
    assert "p_value" not in overall_f_test(X[few], y[few], few)


def test_skewness_and_kurtosis_tests_are_those_of_scipy():
    residuals = np.random.default_rng(1).gamma(30, size=300)
    tests = by_name(normality_tests(residuals, clusters=None))
    for name, theirs in (("dagostino_skewness", stats.skewtest), ("dagostino_kurtosis", stats.kurtosistest)):
        assert (tests[name]["statistic"], tests[name]["p_value"]) == pytest.approx(tuple(theirs(residuals)))


@pytest.mark.slow("many runs")
def test_the_corrected_tests_keep_their_level_in_a_panel():
    rng = np.random.default_rng(2)
    countries = np.arange(150).repeat(18)
    rejections = []
    for _ in range(200):
        columns = 2 * rng.normal(size=(150, 16))[countries] + rng.normal(size=(len(countries), 16))
        y, X = columns[:, 0], columns[:, 1:]
        tests = by_name([overall_f_test(X, y, countries), *normality_tests(y, countries)])
        names = ("dagostino", "overall_f", "dagostino_skewness", "dagostino_kurtosis")
        rejections.append([tests[name]["p_value"] < 0.05 for name in names])
    uncorrected, *corrected = np.mean(rejections, axis=0)
    assert max(corrected) < 0.1 and uncorrected > 0.5


@pytest.mark.parametrize("n", [50, 5000])
def test_the_qq_plot_is_that_of_statsmodels(n):
    residuals = np.random.default_rng(3).standard_t(4, size=n)
    points = residual_quantiles(residuals)
    ranks = np.array([point["residual_rank"] for point in points])
    assert (ranks[0], ranks[-1]) == (1, n) and min(n, 100) <= len(ranks) <= 200
    theirs = sm.ProbPlot(stats.zscore(residuals, ddof=1), a=3 / 8)
    np.testing.assert_allclose(
        [(point["normal_quantile"], point["standardised_residual"]) for point in points],
        np.c_[theirs.theoretical_quantiles, theirs.sample_quantiles][ranks - 1],
        atol=1e-12,
    )


def test_deviance_and_pearson_match_scipy_on_the_fit_of_statsmodels():
    rng = np.random.default_rng(4)
    patterns = np.array([(a, b) for a in range(3) for b in range(2)], dtype=float)
    pattern_of_row = rng.integers(6, size=900)
    X = patterns[pattern_of_row]
    y = np.digitize(X @ [0.6, -0.5] + rng.logistic(size=900), [-0.7, 0.3, 1.3])
    observed = stats.contingency.crosstab(pattern_of_row, y).count
    probabilities = OrderedModel(y, X, distr="logit").fit(method="newton", disp=False).predict(patterns)
    expected = observed.sum(axis=1, keepdims=True) * probabilities

    tests = by_name(fit_rating("ordinal", X, 3 * y + 5)[0].tables["model_tests"])
    for name, power in (("deviance", "log-likelihood"), ("pearson_x2", "pearson")):
        theirs = stats.power_divergence(observed.ravel(), expected.ravel(), ddof=10, lambda_=power)
        assert (tests[name]["statistic"], tests[name]["p_value"]) == pytest.approx(tuple(theirs), rel=1e-4)
        assert (tests[name]["df"], tests[name]["reason"]) == (6 * 3 - 5, None)

    repeated = by_name(fit_rating("ordinal", X, 3 * y + 5, entities=np.arange(900) // 3)[0].tables["model_tests"])
    assert repeated["deviance"]["p_value"] is None and "independent rows" in repeated["deviance"]["reason"]


def test_continuous_features_give_a_deviance_without_a_p_value():
    model, _ = fit_rating("ordinal", *simulate())
    deviance = by_name(model.tables["model_tests"])["deviance"]
    assert deviance["statistic"] == pytest.approx(-2 * model.statistics["log_likelihood"])
    assert deviance["p_value"] is None and "no chi-square distribution" in deviance["reason"]
