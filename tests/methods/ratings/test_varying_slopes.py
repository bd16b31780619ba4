"""Partial proportional odds: the likelihood, the rating model and the public estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.base.model import GenericLikelihoodModel

from creditlake import OrdinalLogit
from creditlake.methods import rating_scale
from creditlake.methods.ratings.ordinal import Ordinal, OrdinalOptions
from creditlake.methods.ratings.varying_slopes import VaryingSlopes
from creditlake.methods.training_data import Design, FitSettings
from tests.methods.fitting import fit_rating

THRESHOLDS = np.array([-1.5, 0, 1.5])
NOTCH_OF_CLASS = np.array([5, 8, 11, 14])  # A, BBB, BB and B


def simulate(seed, n=600, slopes=(0.3, 1, 1.7)):
    """x0 has a slope for each cut, and x1 has one slope. The lines cross where x0 is above 2.1."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, size=(n, 2))
    z = THRESHOLDS - X[:, :1] * slopes + X[:, 1:]
    return X, (rng.logistic(size=(n, 1)) > z).sum(axis=1)


class Reference(GenericLikelihoodModel):
    """The parameters are the three slopes of x0, the slope of x1 and the thresholds. Derivatives are numerical."""

    def loglikeobs(self, params):
        below = expit(params[4:] - self.exog[:, :1] * params[:3] - self.exog[:, 1:] * params[3])
        probabilities = np.diff(below, axis=1, prepend=0, append=1)
        return np.log(probabilities[np.arange(len(below)), self.endog.astype(int)].clip(1e-30))


@pytest.mark.filterwarnings("ignore:df_model", "ignore:the cumulative probabilities")
@pytest.mark.parametrize("is_clustered", [False, True])
def test_estimates_and_errors_match_a_numerical_maximum_by_statsmodels(is_clustered):
    X, y = simulate(0)
    X = X * [3, 0.5] + [1, 2]
    groups = np.arange(600) // 4 if is_clustered else None
    ours = OrdinalLogit(varying_slopes=[0]).fit(X, y, groups=groups)
    reference = Reference(y, X, extra_params_names=list("abcde"))
    start = reference.fit(np.r_[np.zeros(4), THRESHOLDS], method="bfgs", maxiter=300, disp=False, skip_hessian=True)
    theirs = reference.fit(start.params, method="newton", disp=False)
    covariance = theirs.cov_params()
    if is_clustered:
        totals = reference.score_obs(theirs.params).reshape(150, 4, -1).sum(axis=1)
        covariance = covariance @ totals.T @ totals @ covariance * 150 / 149
    by_cut = [0, 3, 1, 3, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(np.r_[ours.coef_.ravel(), ours.thresholds_], theirs.params[by_cut], atol=1e-5)
    np.testing.assert_allclose(ours.std_errors_, np.sqrt(np.diag(covariance))[by_cut], rtol=1e-3)
    assert ours.log_likelihood_ == pytest.approx(theirs.llf)
    assert np.log(ours.predict_proba(X)[np.arange(600), y]).sum() == pytest.approx(theirs.llf, rel=1e-3)


def test_a_flag_with_varying_slopes_is_a_binary_logit_at_each_cut():
    X, y = simulate(1)
    flag = pd.DataFrame({"flag": X[:, 0] > 0}).astype(float)
    ours = OrdinalLogit(varying_slopes=["flag"]).fit(flag, y)
    for cut in range(3):
        theirs = sm.Logit(y > cut, sm.add_constant(flag)).fit(disp=False)
        assert [-ours.thresholds_[cut], ours.coef_[cut, 0]] == pytest.approx(list(theirs.params))
        assert ours.std_errors_[cut] == pytest.approx(theirs.bse["flag"])


def test_weights_are_counts_and_crossed_lines_give_no_negative_probability():
    X, y = simulate(2)
    weights = np.arange(600) % 3
    model = OrdinalLogit(varying_slopes=[0]).fit(X, y, sample_weight=weights)
    repeated = OrdinalLogit(varying_slopes=[0]).fit(X.repeat(weights, axis=0), y.repeat(weights))
    np.testing.assert_allclose(model.std_errors_, repeated.std_errors_)
    with pytest.warns(UserWarning, match="1 rows are out of order"):
        probabilities = model.predict_proba([[0, 0], [6, 0]])
    assert probabilities.min() > 0 and probabilities.sum(axis=1) == pytest.approx(1)


def test_an_estimator_that_was_pickled_without_the_parameter_still_works():
    X, y = simulate(3)
    model = OrdinalLogit().fit(X, y)
    expected = model.predict_proba(X)
    del model.varying_slopes
    restored = pickle.loads(pickle.dumps(model))
    assert restored.get_params()["varying_slopes"] is None
    np.testing.assert_array_equal(restored.predict_proba(X), expected)


@pytest.mark.parametrize("settings", [{"varying_slopes": v} for v in ([2], ["debt"], [True, False], "brant")])
def test_unknown_columns_are_refused(settings):
    with pytest.raises(ValueError, match="varying_slopes must list"):
        OrdinalLogit(**settings).fit(*simulate(4))


def test_only_the_cumulative_form_has_varying_slopes():
    with pytest.raises(ValueError, match="needs the cumulative form"):
        OrdinalLogit(varying_slopes=[0], form="adjacent").fit(*simulate(4))
    with pytest.raises(ValueError, match='needs form = "cumulative"'):
        OrdinalOptions(varying_slopes="brant", form="adjacent")


def test_with_equal_slopes_the_index_and_its_slopes_are_those_of_proportional_odds():
    X, _ = simulate(5)
    slopes = np.array([2.0, -1])
    equal = VaryingSlopes(slopes=np.tile(slopes[:, None], 3), thresholds=THRESHOLDS, index_thresholds=THRESHOLDS)
    np.testing.assert_allclose(equal.index(X), X @ slopes, atol=1e-12)
    np.testing.assert_allclose(equal.mean_slopes(np.zeros(2), X), np.tile(slopes, (600, 1)), atol=1e-6)


def test_brants_test_chooses_the_slopes_and_every_explanation_holds_where_the_lines_cross():
    X, y = simulate(6, n=1200)
    model, design = fit_rating("ordinal", X, NOTCH_OF_CLASS[y], varying_slopes="brant")
    assert [c.term for c in model.coefficients[:4]] == ["x0 (at A|BBB)", "x0 (at BBB|BB)", "x0 (at BB|B)", "x1"]
    public = OrdinalLogit(varying_slopes=[0]).fit(X, y)
    np.testing.assert_allclose(model.varying.slopes.T, public.coef_)

    new = Design.of(np.vstack([4 * X, X.mean(axis=0)]), design.terms)
    with pytest.warns(UserWarning, match="out of order"):
        median = (public.predict_proba(new.matrix).cumsum(axis=1) < 0.5).sum(axis=1)
    rated = model.rate(new)
    np.testing.assert_array_equal(rated["rating"], NOTCH_OF_CLASS[median])
    assert list(rating_scale.grade_index(model.predict_pd(new), rating_scale.NOTCH_UPPER_PD)) == list(rated["rating"])
    probabilities = model.distribution(model.index(new))
    assert probabilities.min() >= 0 and probabilities.sum(axis=1) == pytest.approx(1)

    typical, notches = model.notch_contributions(new)
    np.testing.assert_allclose(typical, model.position(model.index(new))[-1], atol=1e-5)
    np.testing.assert_allclose(typical + sum(notches.values()), model.position(model.index(new)), atol=1e-4)
    assert (notches["x0"] * (new.matrix[:, 0] - X[:, 0].mean())).min() >= 0
    assert Ordinal.model_validate_json(model.model_dump_json()).rate(new).equals(rated)


def test_an_expected_sign_holds_at_every_cut():
    X, y = simulate(7, n=1200, slopes=(-0.3, 0.4, 1.1))
    options = {"varying_slopes": ["x0"], "enforce_signs": True}
    model, design = fit_rating("ordinal", X, NOTCH_OF_CLASS[y], FitSettings(signs={"x0": 1}), **options)
    held, second, *_ = model.coefficients
    assert (held.estimate, held.std_error) == (0, None) and "wrong sign" in held.reason
    assert second.term == "x0 (at BBB|BB)" and second.estimate == model.varying.slopes[0, 1] > 0
    rising = np.column_stack([np.tile(np.linspace(-6, 6, 50), 20), np.linspace(-4, 4, 20).repeat(50)])
    assert np.diff(model.predict_pd(Design.of(rising, design.terms)).reshape(20, 50)).min() >= -1e-12


def test_a_single_slope_keeps_its_sign_when_it_was_only_standing_in_for_varying_ones():
    X, y = simulate(11, n=1200)
    X = np.c_[X, X[:, 0] ** 2]  # Under proportional odds, the square makes up for the slopes that x0 lacks.
    sign = int(np.sign(OrdinalLogit().fit(X, y).coef_[2]))
    assert sign * OrdinalLogit(varying_slopes=[0]).fit(X, y).coef_[0, 2] < 0
    options = {"varying_slopes": ["x0"], "enforce_signs": True}
    model, _ = fit_rating("ordinal", X, NOTCH_OF_CLASS[y], FitSettings(signs={"x2": sign}), **options)
    assert (model.coefficients[4].term, model.coefficients[4].estimate) == ("x2", 0)
    np.testing.assert_allclose(model.varying.slopes[:2].T, OrdinalLogit(varying_slopes=[0]).fit(X[:, :2], y).coef_)


def test_repeating_each_row_adds_no_evidence():
    X, y = simulate(8, n=300)
    once, _ = fit_rating("ordinal", X, NOTCH_OF_CLASS[y], varying_slopes=["x0"])
    entities = np.arange(300).repeat(5)
    often, _ = fit_rating("ordinal", X[entities], NOTCH_OF_CLASS[y][entities], entities=entities, varying_slopes=["x0"])
    for key in ("statistic", "df"):
        assert often.tables["model_tests"][0][key] == pytest.approx(once.tables["model_tests"][0][key])
    assert once.tables["model_tests"][0]["df"] == 4
    assert often.coefficients[0].std_error == pytest.approx(once.coefficients[0].std_error, rel=0.15)
