"""Compare the processor time and results of our numerical routines with library functions that could replace them.

python benchmarks/libraries.py

Each call runs on one thread, and is timed after a call that loads what it needs. speed.py compares the larger methods.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import betabinom
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold
from support import features, print_whole
from threadpoolctl import threadpool_limits

from creditlake.methods.missing_data.knn import REGIONS, centres_of
from creditlake.methods.preprocessing.column_transforms import percentiles_of_sorted
from creditlake.methods.regression.logit import logistic, newton, with_intercept
from creditlake.methods.risk.mixture import beta_binomial_quantile
from creditlake.methods.training_data import FitSettings, Target
from creditlake.methods.validation import splits
from creditlake.methods.validation.cross_validation import make_folds

FOLDS = 5
MIN_TIMED_SECONDS = 0.3


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return the call's result, and its mean processor time in milliseconds."""
    result = call()
    repeats = 0
    started = time.process_time()
    while time.process_time() - started < MIN_TIMED_SECONDS:
        call()
        repeats += 1
    return result, 1000 * (time.process_time() - started) / repeats


def compare(
    job: str, ours: Callable[[], Any], library: str, theirs: Callable[[], Any], agreement: Callable[[Any, Any], str]
) -> dict[str, Any]:
    our_result, our_time = timed(ours)
    their_result, their_time = timed(theirs)
    return {
        "job": job,
        "library": library,
        "ours_ms": f"{our_time:.3f}",
        "library_ms": f"{their_time:.3f}",
        "agreement": agreement(our_result, their_result),
    }


def largest_difference(ours: Any, theirs: Any) -> str:
    return f"largest difference {np.abs(np.subtract(ours, theirs)).max():.0e}"


def fold_agreement(our_tests: list[np.ndarray], their_tests: list[np.ndarray]) -> str:
    """Compare two lists of held-out rows. The index is 1 for the same folds in any order, and 0 for unrelated folds."""

    def fold_of_row(tests: list[np.ndarray]) -> np.ndarray:
        folds = np.repeat(range(len(tests)), [len(rows) for rows in tests])
        return folds[np.argsort(np.concatenate(tests))]

    return f"adjusted Rand index {adjusted_rand_score(fold_of_row(our_tests), fold_of_row(their_tests)):.2f}"


def folds() -> list[dict[str, Any]]:
    rows = 50_000
    _, default = features(rows, columns=1, missing=0)
    entities = np.random.default_rng(0).integers(10_000, size=rows)
    target = Target("default", default, entities)
    stratified = StratifiedGroupKFold(FOLDS, shuffle=True, random_state=0)
    return [
        compare(
            job="tuning folds, 50,000 rows",
            ours=lambda: [test for _, test in make_folds(target, FitSettings(folds=FOLDS))],
            library="StratifiedGroupKFold",
            theirs=lambda: [test for _, test in stratified.split(entities, default, entities)],
            agreement=fold_agreement,
        ),
        compare(
            job="validation folds, 50,000 rows",
            ours=lambda: [np.flatnonzero(test) for test in splits.folds(pl.Series(entities), FOLDS).tests],
            library="GroupKFold",
            theirs=lambda: [test for _, test in GroupKFold(FOLDS).split(entities, groups=entities)],
            agreement=fold_agreement,
        ),
    ]


def quantiles() -> list[dict[str, Any]]:
    ordered = np.sort(np.random.default_rng(0).normal(size=1_000_000))
    return [
        compare(
            job="beta-binomial quantile, 100,000 borrowers",
            ours=lambda: beta_binomial_quantile(0.95, borrowers=100_000, a=0.14, b=1.3),
            library="betabinom.ppf",
            theirs=lambda: betabinom.ppf(0.95, n=100_000, a=0.14, b=1.3),
            agreement=largest_difference,
        ),
        compare(
            job="caps, 1,000,000 sorted values",
            ours=lambda: percentiles_of_sorted(ordered, (1, 99)),
            library="np.percentile",
            theirs=lambda: np.percentile(ordered, (1, 99)),
            agreement=largest_difference,
        ),
    ]


def logistic_regression() -> list[dict[str, Any]]:
    values, default = features(rows=5000, columns=10, missing=0)
    X = with_intercept(values)
    weights = np.ones(len(X))
    unpenalised = LogisticRegression(C=np.inf, solver="newton-cholesky", fit_intercept=False, tol=1e-8)
    libraries = {
        "statsmodels GLM": lambda: sm.GLM(default, X, sm.families.Binomial(), freq_weights=weights).fit().params,
        "LogisticRegression": lambda: unpenalised.fit(X, default, sample_weight=weights).coef_[0],
    }
    fits = [
        compare("weighted logit, 5,000 x 10", lambda: newton(X, default, weights), library, fit, largest_difference)
        for library, fit in libraries.items()
    ]
    log_odds = values[:, 0].copy()
    curve = compare(
        "5,000 probabilities", lambda: logistic(log_odds), "expit", lambda: expit(log_odds), largest_difference
    )
    return [*fits, curve]


def k_means() -> list[dict[str, Any]]:
    # Columns with few distinct values give repeated rows, and so starting centres that get no rows.
    values = np.random.default_rng(0).poisson(0.5, size=(20_000, 6)).astype(float)

    def library_centres() -> np.ndarray:
        mean = values.mean(axis=0)
        std = values.std(axis=0)
        points = (values - mean) / std
        start = points[:: 1 + len(points) // REGIONS]
        return KMeans(len(start), init=start, n_init=1, max_iter=8, tol=0).fit(points).cluster_centers_ * std + mean

    return [
        compare(
            job="regions of 20,000 donors",
            ours=lambda: centres_of(values),
            library="KMeans",
            theirs=library_centres,
            agreement=lambda ours, theirs: f"{len(ours)} centres against {len(theirs)}",
        )
    ]


def main() -> None:
    with threadpool_limits(limits=1):
        print_whole(pl.DataFrame(folds() + quantiles() + logistic_regression() + k_means()))


if __name__ == "__main__":
    main()
