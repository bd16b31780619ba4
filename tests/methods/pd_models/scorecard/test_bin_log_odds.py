import numpy as np
import pytest
from scipy.optimize import lsq_linear

from creditlake.methods.pd_models.scorecard.bin_log_odds import _bounded_newton_point, _inverse_cholesky_factor


@pytest.mark.parametrize("seed", range(10))
def test_a_bounded_newton_step_equals_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(40, 12)).cumsum(axis=1)
    b = rng.normal(size=40)
    beta = rng.random(12)
    expected = lsq_linear(A, b, bounds=(np.r_[-np.inf, np.zeros(11)], np.inf), method="bvls").x
    point = _bounded_newton_point(beta, A.T @ (b - A @ beta), _inverse_cholesky_factor(A.T @ A))
    np.testing.assert_allclose(point, expected, atol=1e-10)
    assert point[1:].min() == 0
