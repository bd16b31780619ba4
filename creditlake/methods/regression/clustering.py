"""Design effects, which correct tests for borrowers that have several rows.

A design effect is the variance of a sum over rows that are clustered by borrower, divided by its variance if the rows
were independent. Twelve copies of each row give a design effect of 12. Dividing a chi-square statistic by it is the
correction of Rao and Scott (1981). It is never taken to be below 1.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from creditlake.methods.arrays import Floats
from creditlake.methods.regression.likelihood import Likelihood, cluster_totals
from creditlake.methods.training_data import Target

ASSUMES_INDEPENDENT_ROWS = "the test assumes independent rows, but a borrower or country has several"

_MIN_RELATIVE_EIGENVALUE = 1e-10


def entity_clusters(target: Target) -> np.ndarray | None:
    """Return a cluster number for each row; or None if every entity has only one row, or there is only one entity."""
    entities, clusters = np.unique(target.entities, return_inverse=True)
    # Reject inference enters one applicant as a weighted good row and a weighted default. That is not a repeat.
    keys = clusters if target.sample_weights is None else 2 * clusters + target.values
    return clusters if len(entities) > 1 and np.bincount(keys).max() > 1 else None


def cluster_df(clusters: np.ndarray | None) -> float:
    """Return the degrees of freedom of a t-test with clustered errors. Without clusters they are infinite."""
    return np.inf if clusters is None else len(np.unique(clusters)) - 1


def sums_of_squares(matrix: Floats) -> Floats:
    """Return the sum of the squares in each column, without a copy of the matrix."""
    return np.array([np.sum(column**2) for column in matrix.T])


def column_design_effects(scores: Floats, clusters: np.ndarray) -> Floats:
    """Return the design effect of the sum of each column."""
    clustered = sums_of_squares(cluster_totals(scores, clusters))
    independent = sums_of_squares(scores)
    return np.divide(clustered, independent, out=np.ones(len(clustered)), where=independent > 0).clip(min=1)


class DesignEffect(NamedTuple):
    """The design effect of a test of several parameters at once."""

    mean: float = 1.0
    unevenness: float = 1.0  # 1 plus the squared coefficient of variation of the parameters' design effects

    @classmethod
    def of(cls, independent: Floats, clustered: Floats) -> Self:
        """Compare two covariance matrices of the same sums: for independent rows, and for clustered rows."""
        if len(independent) == 1:  # This is the usual case, and a selection meets it thousands of times.
            return cls(mean=max(1.0, clustered.item() / independent.item())) if independent.item() > 0 else cls()
        variances, directions = np.linalg.eigh(independent)
        varies = variances > _MIN_RELATIVE_EIGENVALUE * variances.max(initial=0)
        if not varies.any():
            return cls()
        whitening = directions[:, varies] / np.sqrt(variances[varies])
        effects = np.linalg.eigvalsh(whitening.T @ clustered @ whitening)
        if effects.mean() <= 1:
            return cls()
        return cls(mean=float(effects.mean()), unevenness=float(np.mean(effects**2) / effects.mean() ** 2))

    def chi_square_test(self, statistic: float, df: int) -> dict[str, Any]:
        """Return the figures of a table row, with the second-order (Satterthwaite) correction."""
        corrected = statistic / (self.mean * self.unevenness)
        corrected_df = df / self.unevenness
        return {
            "statistic": corrected,
            "df": corrected_df,
            "p_value": chdtrc(corrected_df, corrected),
            "reason": correction_reason(self.mean),
        }


def correction_reason(design_effect: float) -> str:
    return f"corrected for a design effect of {design_effect:.2f}, because a borrower or country has several rows"


class ScoreCovariances:
    """The covariance of a likelihood's gradient, in a model that estimates only the parameters at `fitted`."""

    def __init__(self, scores: Floats, fisher: Floats, fitted: list[int], clusters: np.ndarray) -> None:
        covariance = np.linalg.pinv(fisher[np.ix_(fitted, fitted)], hermitian=True)
        # A fitted parameter is tested by its estimate, and any other by the part of its score that those cannot absorb.
        projection = np.eye(len(fisher))
        projection[:, fitted] = -fisher[:, fitted] @ covariance
        projection[np.ix_(fitted, fitted)] = covariance
        totals = cluster_totals(scores, clusters)
        self._independent = projection @ (scores.T @ scores) @ projection.T
        self._clustered = projection @ (totals.T @ totals) @ projection.T

    def design_effect(self, tested: list[int]) -> DesignEffect:
        """Return the design effect of a test of these parameters. Either all of them are fitted, or none."""
        return DesignEffect.of(self._independent[tested][:, tested], self._clustered[tested][:, tested])


def added_design_effect(likelihood: Likelihood, X: Floats, theta: Floats, clusters: np.ndarray | None) -> DesignEffect:
    """Return the design effect of a test of the last columns of X. `theta` are the estimates without those columns.

    The smaller model's residuals are used. In the larger one, a dummy that marks one borrower would make that
    borrower's residuals sum to zero, and so hide the repeats.
    """
    if clusters is None:
        return DesignEffect()
    parameter_count = likelihood.intercept_count + X.shape[1]
    scores, fisher = likelihood.scores_and_information(X, np.r_[theta, np.zeros(parameter_count - len(theta))])
    covariances = ScoreCovariances(scores, fisher, fitted=list(range(len(theta))), clusters=clusters)
    return covariances.design_effect(tested=list(range(len(theta), parameter_count)))


def effective_rows(likelihood: Likelihood, X: Floats, clusters: np.ndarray | None) -> float:
    """Return the number of independent rows that would say as much about the mean outcome as these rows do."""
    if clusters is None:
        return likelihood.n
    intercepts, _ = likelihood.maximise(X[:, :0])
    scores, _ = likelihood.scores_and_information(X[:, :0], intercepts)
    design_effect = float(column_design_effects(scores, clusters).mean())
    return max(likelihood.n / design_effect, min(likelihood.n, len(np.unique(clusters))))


def likelihood_ratio_test(
    statistic: float, likelihood: Likelihood, X: Floats, clusters: np.ndarray | None
) -> dict[str, Any]:
    """Return the table row of the test that no column of X has an effect."""
    df = X.shape[1]
    row = {
        "test": "likelihood_ratio",
        "statistic": statistic,
        "df": df,
        "p_value": chdtrc(df, statistic) if df else 1.0,
    }
    if clusters is None or not df:
        return row
    intercepts, _ = likelihood.maximise(X[:, :0])
    return row | added_design_effect(likelihood, X, intercepts, clusters).chi_square_test(statistic, df)
