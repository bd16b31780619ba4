"""One-variable screening: does a logistic regression on a single feature fit better than the intercept alone?"""

from typing import Any

import numpy as np
from scipy.special import logit

from creditlake.methods.arrays import Floats
from creditlake.methods.regression.clustering import likelihood_ratio_test
from creditlake.methods.regression.collinearity import redundant_columns, sample_covariance
from creditlake.methods.regression.likelihood import Binomial
from creditlake.methods.regression.logit import log_likelihood
from creditlake.methods.training_data import Target


def one_variable_test(X: Floats, target: Target, clusters: np.ndarray | None) -> dict[str, Any]:
    """Return the table row of the likelihood-ratio test of one feature, whose terms are the columns of X.

    The target must have both outcomes. A column that is constant or collinear in these rows is no degree of freedom.
    """
    X = np.delete(X, list(redundant_columns(sample_covariance(X))), axis=1)
    likelihood = Binomial(target.values, target.weights)
    intercept = logit(target.default_rate)
    null = log_likelihood(np.full(len(X), intercept), target.values, target.weights)
    _, fitted = likelihood.maximise(X, start=np.r_[intercept, np.zeros(X.shape[1])])
    gain = max(0.0, fitted - null)
    test = likelihood_ratio_test(2 * gain, likelihood, X, clusters)
    del test["test"]
    return {**test, "pseudo_r2": gain / -null}  # McFadden's
