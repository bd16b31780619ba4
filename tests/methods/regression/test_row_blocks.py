"""Sums over several blocks of rows equal those over all rows at once."""

import numpy as np
import pytest
from scipy.special import expit, log_expit

from creditlake.methods.regression.collinearity import sample_covariance
from creditlake.methods.regression.logit import log_likelihood, logistic
from creditlake.methods.regression.ordinal import OrdinalLikelihood
from creditlake.methods.regression.ordinal_links import FORMS

ROWS = 20_000


def test_the_covariance_equals_that_of_numpy():
    X = np.random.default_rng(0).normal(size=(ROWS, 3)).cumsum(axis=1) + 1e6
    np.testing.assert_allclose(sample_covariance(X), np.cov(X, rowvar=False), rtol=1e-10)


def test_the_logistic_function_and_likelihood_equal_those_of_scipy_in_the_tails_too():
    rng = np.random.default_rng(0)
    log_odds = np.r_[rng.normal(0, 20, ROWS - 2), -1000, 1000]
    y, weights = rng.integers(2, size=ROWS), rng.random(ROWS)
    np.testing.assert_allclose(logistic(log_odds), expit(log_odds), rtol=1e-14)
    assert log_likelihood(log_odds, y, weights) == pytest.approx(weights @ log_expit((2 * y - 1) * log_odds), rel=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_ordinal_derivatives_equal_finite_differences(form):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, 2))
    likelihood = OrdinalLikelihood(rng.integers(4, size=ROWS), form, weights=rng.random(ROWS))
    theta = np.array([-1, 0.2, 1.5, 0.7, -0.3])

    def slopes_of(function):
        return [(function(theta + step) - function(theta - step)) / 2e-5 for step in 1e-5 * np.eye(len(theta))]

    gradient, fisher = likelihood.gradient_and_information(X, theta)
    np.testing.assert_allclose(gradient, slopes_of(lambda at: likelihood.log_likelihood(X, at)), rtol=1e-6)
    np.testing.assert_allclose(-fisher, slopes_of(lambda at: likelihood.gradient_and_information(X, at)[0]), atol=1e-4)
    scores, same_fisher = likelihood.scores_and_information(X, theta)
    np.testing.assert_allclose(scores.sum(axis=0), gradient)
    np.testing.assert_allclose(same_fisher, fisher)
