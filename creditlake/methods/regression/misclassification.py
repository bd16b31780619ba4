"""Estimates of the error rates of a discriminant rule. `pooling` and `d2` are as in the module `discriminant`."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.regression.discriminant import CLASSES, Moments, linear_log_density_ratio, log_density_ratio
from creditlake.methods.training_data import FitError

_MAX_RESAMPLED_ROWS = 5000
_JACKKNIFE_GROUPS = 100
_FOLDS = 10
_BOOTSTRAP_SAMPLES = 50
_NEARLY_ZERO = 1e-12


def normal_errors(d2: float, threshold: float) -> dict[str, float]:
    """Return the linear rule's two error rates if both classes are normal.

    The rule refuses a row whose log density ratio is above `threshold`.
    """
    distance = np.sqrt(max(d2, _NEARLY_ZERO))
    return {
        "normal_good_refused": special.ndtr((-threshold - d2 / 2) / distance),
        "normal_bad_accepted": special.ndtr((threshold - d2 / 2) / distance),
    }


def error_rates(X: Floats, y: Integers, pooling: float, threshold: float, seed: int) -> dict[str, float]:
    """Return five estimates of the share of rows that the rule misclassifies. An estimate that fails is NaN.

    The rule refuses a row whose log density ratio is above `threshold`. Of many rows, only a seeded sample is used.
    """
    rng = np.random.default_rng(seed)
    sample = rng.permutation(len(y))[:_MAX_RESAMPLED_ROWS]
    estimator = _ErrorRateEstimator(X[sample], y[sample], pooling, threshold, rng)
    methods = {
        "error_apparent": estimator.apparent,
        "error_leave_one_out": estimator.leave_one_out,
        "error_k_fold": estimator.k_fold,
        "error_jackknife": estimator.jackknife,
        "error_bootstrap": estimator.bootstrap,
    }
    rates = {}
    for name, estimate in methods.items():
        try:
            rates[name] = estimate()
        except (FitError, np.linalg.LinAlgError):  # A resample may lose every row of a rare level.
            rates[name] = np.nan
    return rates


@dataclass(frozen=True)
class _ErrorRateEstimator:
    X: Floats
    y: Integers
    pooling: float
    threshold: float
    rng: np.random.Generator

    def apparent(self) -> float:
        """Return the error rate on the rows that the rule was fitted on."""
        return float(self._errors(np.arange(len(self.y))).mean())

    def leave_one_out(self) -> float:
        is_refused = leave_one_out(self.X, self.y, self.pooling) > self.threshold
        return float(np.mean(is_refused != self.y))

    def k_fold(self) -> float:
        errors, is_left_out = self._errors_without_each_group(_FOLDS)
        return float(errors[is_left_out].mean())

    def jackknife(self) -> float:
        """Return the apparent error rate plus the grouped jackknife's estimate of its bias."""
        errors, is_left_out = self._errors_without_each_group(_JACKKNIFE_GROUPS)
        return float(self.apparent() + (len(errors) - 1) * (errors.mean() - errors[~is_left_out].mean()))

    def bootstrap(self) -> float:
        """Return the apparent error rate plus its mean optimism. Rows are resampled within each class."""
        rows_by_class = [np.flatnonzero(self.y == label) for label in CLASSES]
        optimism = []
        for _ in range(_BOOTSTRAP_SAMPLES):
            resample = np.concatenate([self.rng.choice(rows, size=len(rows)) for rows in rows_by_class])
            errors = self._errors(resample)
            optimism.append(errors.mean() - errors[resample].mean())
        return float(self.apparent() + np.mean(optimism))

    def _errors(self, train: Integers) -> Floats:
        """Fit the rule on the rows `train`. Return, for every row, 1 if it is misclassified and 0 otherwise."""
        if np.bincount(self.y[train], minlength=2).min() < 2:
            raise FitError("too few rows in a class")
        moments = Moments.of(self.X[train], self.y[train], weights=np.ones(len(train)))
        if self.pooling == 1:
            ratios = linear_log_density_ratio(self.X, moments)
        else:
            ratios = log_density_ratio(self.X, moments.means, moments.covariances(self.pooling))
        return ((ratios > self.threshold) != self.y).astype(float)

    def _errors_without_each_group(self, max_groups: int) -> tuple[Floats, Mask]:
        """Return the errors of a fit without each group, and a mask of the group's rows. Both have a row per group."""
        groups = min(max_groups, len(self.y))
        is_left_out = np.arange(groups)[:, None] == np.arange(len(self.y)) % groups
        return np.array([self._errors(np.flatnonzero(~in_group)) for in_group in is_left_out]), is_left_out


def leave_one_out(X: Floats, y: Integers, pooling: float) -> Floats:
    """Return each row's log density ratio under the rule that is fitted without that row."""
    moments = Moments.of(X, y, weights=np.ones(len(y)))
    ratios = np.zeros(len(y))
    for row_class in CLASSES:
        rows = X[y == row_class]
        good = _leave_one_out_deviance(rows, row_class, moments, pooling, density_class=0)
        bad = _leave_one_out_deviance(rows, row_class, moments, pooling, density_class=1)
        ratios[y == row_class] = (good - bad) / 2
    return ratios


def _leave_one_out_deviance(
    rows: Floats, row_class: int, moments: Moments, pooling: float, density_class: int
) -> Floats:
    """Return -2 times each row's log density in `density_class`, apart from a constant, when the row is left out.

    Leaving a row out changes the covariance matrix by a term of rank one. The Sherman-Morrison formula then gives the
    inverse, and the matrix determinant lemma gives the determinant, without a new fit.
    """
    n = moments.n.copy()
    n[row_class] -= 1
    class_df = n[density_class] - 1
    pooled_df = n.sum() - 2
    deviations = rows - moments.means[row_class]
    # A row is this many times further from the mean of the other rows than from the mean of its whole class.
    inflation = moments.n[row_class] / n[row_class]

    # Without a row whose deviation is d, the covariance matrix is `covariance - downdate * d d'`.
    covariance = (1 - pooling) * moments.scatters[density_class] / class_df
    covariance += pooling * moments.scatters.sum(axis=0) / pooled_df
    if density_class == row_class:
        downdate = inflation * ((1 - pooling) / class_df + pooling / pooled_df)
        offsets = deviations * inflation
    else:
        downdate = inflation * (pooling / pooled_df)
        offsets = rows - moments.means[density_class]

    precision = np.linalg.inv(covariance)
    leverage = ((deviations @ precision) * deviations).sum(axis=1)
    determinant_ratio = np.maximum(1 - downdate * leverage, _NEARLY_ZERO)
    weighted_offsets = offsets @ precision
    correction = downdate * (weighted_offsets * deviations).sum(axis=1) ** 2 / determinant_ratio
    squared_distances = (weighted_offsets * offsets).sum(axis=1) + correction
    return squared_distances + np.linalg.slogdet(covariance).logabsdet + np.log(determinant_ratio)
