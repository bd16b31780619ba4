"""The estimators pass scikit-learn's own checks, with no expected failure."""

import pytest
from sklearn.utils.estimator_checks import check_estimator

from creditlake import NearestNeighbourImputer, OrdinalLogit, Scorecard

# The estimators compute with NumPy, so the check of other array libraries does not apply.
NOT_APPLICABLE = {"check_array_api_input"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [
        pytest.param(Scorecard(), marks=pytest.mark.slow("long simulations")),
        OrdinalLogit(),
        NearestNeighbourImputer(),
    ],
    ids=repr,
)
def test_every_check_that_applies_passes(estimator):
    assert {
        result["check_name"] for result in check_estimator(estimator) if result["status"] != "passed"
    } <= NOT_APPLICABLE
