"""Find the columns that are constant, or are linear combinations of earlier columns."""

import numpy as np

from creditlake.methods.arrays import Floats, sum_over_blocks

# A column is redundant if the earlier columns leave less than this share of its variance unexplained.
TOLERANCE = 1e-6
_MIN_STD = 1e-12
_MIN_COEFFICIENT = 1e-3  # An earlier column is named as a cause if its standardised coefficient is larger.


def sample_covariance(X: Floats) -> Floats:
    """Return the covariance matrix of the columns. Unlike np.cov, it does not copy X."""
    mean = X.mean(axis=0)

    def scatter(rows: slice) -> Floats:
        deviations = X[rows] - mean
        return deviations.T @ deviations

    return np.asarray(sum_over_blocks(scatter, len(X)) / (len(X) - 1))


def redundant_columns(covariance: Floats) -> dict[int, list[int]]:
    """Map each redundant column to the earlier columns that explain it. A constant column maps to an empty list."""
    std = np.sqrt(np.diag(covariance).clip(min=0))
    kept: list[int] = []
    redundant: dict[int, list[int]] = {}
    for j in range(len(std)):
        if std[j] < _MIN_STD:
            redundant[j] = []
            continue
        correlations_among_kept = covariance[np.ix_(kept, kept)] / np.outer(std[kept], std[kept])
        correlations_with_j = covariance[kept, j] / (std[kept] * std[j])
        coefficients = np.linalg.solve(correlations_among_kept, correlations_with_j)
        r_squared = coefficients @ correlations_with_j
        if 1 - r_squared < TOLERANCE:
            redundant[j] = [k for k, value in zip(kept, coefficients, strict=True) if abs(value) > _MIN_COEFFICIENT]
        else:
            kept.append(j)
    return redundant
