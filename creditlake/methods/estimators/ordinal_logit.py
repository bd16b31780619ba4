"""Ordinal logistic regression as a scikit-learn classifier."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.estimators.class_order import (
    USER_CODE,
    classes_and_ranks,
    classes_of_columns,
    order_declared_by,
    warn_of_two_orders,
)
from creditlake.methods.estimators.inputs import checked_labels, checked_weights
from creditlake.methods.regression.ordinal import OrdinalLikelihood, fit_ordinal, standardise
from creditlake.methods.regression.ordinal_links import FORMS
from creditlake.methods.regression.partial_odds import PartialOddsLikelihood, SlopeLayout, lines_cross


class OrdinalLogit(ClassifierMixin, BaseEstimator):
    """Ordinal logistic regression, for ordered classes such as ratings.

    Parameters
    ----------
    penalty : float, default=0.0
        The strength of a ridge penalty on the standardised coefficients. Use a positive value if the features
        separate the classes, because maximum likelihood then has no finite estimate.
    max_iter : int, default=50
        The maximum number of Newton iterations.
    form : {"cumulative", "adjacent", "continuation"}, default="cumulative"
        The kind of model: proportional odds, adjacent categories or continuation ratios. See the notes.
    class_order : {"sorted", "declared"}, optional
        The order of `classes_` and of the columns of `predict_proba`, if `y` declares an order of its own.
        `"sorted"` is what scikit-learn's metrics assume. `"declared"` is from the lowest class to the highest. By
        default the order is the declared one, except in the copies that `sklearn.clone` makes for tools such as
        `cross_val_score` and `GridSearchCV`. There is then a warning if the two orders differ. The model is the same
        in each case.
    varying_slopes : list of int or str, optional
        The positions or names of the features that get a coefficient of their own at each threshold (partial
        proportional odds). It needs the cumulative form.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The classes that occur in `y`, in the order of the columns of `predict_proba`. See `class_order`.
    ordered_classes_ : ndarray of shape (n_classes,)
        The same classes, from the lowest to the highest.
    coef_ : ndarray of shape (n_features,)
        The coefficients, in the units of the features. A positive one makes higher classes more probable. With
        `varying_slopes`, the shape is (n_classes - 1, n_features), with a row for each threshold.
    thresholds_ : ndarray of shape (n_classes - 1,)
        The threshold between each of `ordered_classes_` and the next.
    std_errors_ : ndarray of shape (coef_.size + n_classes - 1,)
        The standard errors of `coef_`, row after row, followed by those of `thresholds_`.
    log_likelihood_ : float
        The log-likelihood of the fitted model, without the penalty.
    null_log_likelihood_ : float
        The log-likelihood of a model that has only thresholds.
    converged_ : bool
        Whether the fit converged.
    n_iter_ : int
        The number of iterations that were used.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns seen in `fit`. It exists only if all their names are strings.

    Notes
    -----
    For a row `x` and each class `j` except the highest, let `z_j = thresholds_[j] - x @ coef_`. The forms are:

    - `"cumulative"`: `logit P(Y <= j) = z_j`
    - `"adjacent"`: `ln(P(Y = j) / P(Y = j + 1)) = z_j`
    - `"continuation"`: `logit P(Y = j | Y >= j) = z_j`

    With `varying_slopes`, `z_j = thresholds_[j] - x @ coef_[j]`. These lines cross somewhere, and beyond that point a
    class would have a negative probability. `predict_proba` then puts the row's `z` in rising order, and warns.

    The thresholds take the place of an intercept, so do not add a constant column. The likelihood is maximised by
    Newton's method on standardised features, so the predictions do not depend on the features' units. Standard errors
    come from the observed information matrix, or from a cluster-robust sandwich estimator if `fit` is given `groups`.

    Examples
    --------
    Simulate three rating classes, in which more debt gives a higher (worse) class. The true coefficient is 1.5, and
    the true thresholds are -1 and 2.

    >>> import numpy as np
    >>> from creditlake import OrdinalLogit
    >>> rng = np.random.default_rng(0)
    >>> debt = rng.normal(size=(2000, 1))
    >>> risk = 1.5 * debt[:, 0] + rng.logistic(size=2000)
    >>> rating = np.array(["A", "B", "C"])[np.digitize(risk, [-1, 2])]
    >>> model = OrdinalLogit().fit(debt, rating)
    >>> model.coef_.round(1).tolist()
    [1.6]
    >>> model.thresholds_.round(1).tolist()
    [-1.0, 2.1]
    >>> model.predict_proba([[0.0]]).round(2).tolist()
    [[0.27, 0.62, 0.11]]
    >>> model.predict([[-2.0], [0.0], [2.0]]).tolist()
    ['A', 'B', 'C']
    """

    _default_class_order = "declared"

    def __init__(
        self,
        penalty: float = 0.0,
        max_iter: int = 50,
        form: str = "cumulative",
        class_order: str | None = None,
        varying_slopes: Sequence[int | str] | None = None,
    ) -> None:
        self.penalty = penalty
        self.max_iter = max_iter
        self.form = form
        self.class_order = class_order
        self.varying_slopes = varying_slopes

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the coefficients and the thresholds.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            A numeric NumPy array, pandas frame or Polars frame, without missing values.
        y : array_like of shape (n_samples,)
            The class of each row. A pandas ordered categorical or a Polars Enum keeps its own order. Other values
            are sorted, so use one of those types for ratings such as "AAA", "AA" and "A".
        groups : array_like of shape (n_samples,), optional
            The borrower or country of each row. If given, the standard errors are clustered by it.
        sample_weight : array_like of shape (n_samples,), optional
            The weight of each row. Whole numbers are counts, and give the same results as repeating the rows or, for
            0, leaving them out. Other weights are scaled to a mean of 1. For sampling weights, also pass `groups`,
            with a group for each row if need be, to get robust standard errors.

        Returns
        -------
        self : OrdinalLogit
            The fitted model.

        Raises
        ------
        ValueError
            If `y` is continuous or has a missing value or only one class, a column is constant or collinear, a weight
            is negative or missing, or a parameter is not valid.

        Warns
        -----
        ConvergenceWarning
            If the fit does not converge. The usual cause is a feature that separates the classes.
        UserWarning
            If the order of the classes is in doubt, or if the rows are too few to estimate every coefficient.
        """
        if self.form not in FORMS:
            raise ValueError(f"form must be one of {', '.join(FORMS)}, not {self.form!r}")
        if self.class_order not in (None, "sorted", "declared"):
            raise ValueError(f"class_order must be 'sorted' or 'declared', not {self.class_order!r}")
        if self.varying_slopes is not None and self.form != "cumulative":
            raise ValueError(f"varying_slopes needs the cumulative form, not {self.form!r}")
        if not self.penalty >= 0:
            raise ValueError(f"penalty must be at least 0, not {self.penalty!r}")
        X = validate_data(self, X, dtype=np.float64)
        labels = checked_labels(y, len(X))
        weights = checked_weights(sample_weight, len(X))
        is_kept = weights > 0
        if groups is not None:
            groups = _checked_groups(groups, len(X))[is_kept]
        X, weights = X[is_kept], weights[is_kept]
        self.ordered_classes_, ranks = classes_and_ranks(labels[is_kept], weights, order_declared_by(y))
        self.classes_ = classes_of_columns(self.ordered_classes_, self.class_order or self._default_class_order)
        if self.class_order is None:
            warn_of_two_orders(self.ordered_classes_, self.classes_)

        columns = _estimable_columns(X, weights)
        layout = SlopeLayout.of(self._varying_columns()[columns], cuts=int(ranks.max()))
        if layout.is_proportional:
            likelihood = OrdinalLikelihood(ranks, self.form, self.penalty, self.max_iter, weights)
        else:
            likelihood = PartialOddsLikelihood(ranks, layout, self.penalty, self.max_iter, weights)
        fit = fit_ordinal(X.take(columns, axis=1), likelihood, groups)
        slope_errors, threshold_errors = np.split(np.sqrt(np.abs(np.diag(fit.covariance))), [len(fit.slopes)])
        slopes = np.zeros((len(fit.thresholds), X.shape[1]))
        errors = np.full(slopes.shape, np.nan)
        slopes[:, columns], errors[:, columns] = layout.by_cut(fit.slopes).T, layout.by_cut(slope_errors).T
        shown = 0 if self.varying_slopes is None else slice(None)  # With proportional odds, all rows are the same.
        self.coef_: Floats = slopes[shown]
        self.thresholds_ = fit.thresholds
        self.std_errors_ = np.r_[errors[shown].ravel(), threshold_errors]
        self.log_likelihood_ = fit.log_likelihood
        self.null_log_likelihood_ = fit.null_log_likelihood
        self.converged_ = fit.converged
        self.n_iter_ = fit.iterations
        if not self.converged_:
            message = "the fit did not converge; if a column separates the classes, set a penalty"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Rows with the same columns as in `fit`, in the same order.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            One column for each class, in the order of `classes_`.
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        z = self.thresholds_ - (X @ self.coef_.T).reshape(len(X), -1)
        if self.coef_.ndim > 1 and (crossed := lines_cross(z).sum()):
            message = f"the cumulative probabilities of {crossed} rows are out of order, so they were sorted"
            warnings.warn(message, stacklevel=2)
            z.sort(axis=1)
        lowest_first = FORMS[self.form].probabilities(z)
        ordered = self.ordered_classes_.tolist()
        return lowest_first[:, [ordered.index(label) for label in self.classes_.tolist()]]

    def predict(self, X: Any) -> Any:
        """Predict the most probable class.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Rows with the same columns as in `fit`, in the same order.

        Returns
        -------
        classes : ndarray of shape (n_samples,)
            One of `classes_` for each row.
        """
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]

    def _varying_columns(self) -> Mask:
        positions: dict[Any, int] = {j: j for j in range(self.n_features_in_)}
        positions |= {name: j for j, name in enumerate(getattr(self, "feature_names_in_", ()))}
        columns = [] if self.varying_slopes is None else list(self.varying_slopes)
        if any(isinstance(column, bool | np.bool_) or column not in positions for column in columns):
            raise ValueError(f"varying_slopes must list names or positions of columns, not {self.varying_slopes!r}")
        return np.isin(np.arange(self.n_features_in_), [positions[column] for column in columns])

    def __sklearn_clone__(self) -> Self:
        # A user's code reads the columns from lowest to highest. scikit-learn's tools fit copies, and pass their
        # columns to metrics that take them to be sorted.
        copy: Self = super().__sklearn_clone__()
        copy._default_class_order = "sorted"
        return copy

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "class_order" not in state:  # An earlier release pickled it, with the classes from lowest to highest.
            state = {**state, "class_order": "declared"}
            if "classes_" in state:
                state["ordered_classes_"] = state["classes_"]
        super().__setstate__({"varying_slopes": None, **state})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # scikit-learn measures accuracy on classes that have no order.
        return tags


def _checked_groups(groups: Any, row_count: int) -> np.ndarray:
    """Return a number for each row's group."""
    numbers, _ = pd.factorize(np.asarray(groups).ravel())
    if len(numbers) != row_count or (numbers < 0).any():
        raise ValueError("groups must have one value for each row of X, and none may be missing")
    return numbers


def _estimable_columns(X: Floats, weights: Floats) -> Integers:
    """Return all columns, unless the rows are so few that any such number of columns would be collinear."""
    columns = np.arange(X.shape[1])
    if len(X) > X.shape[1]:
        return columns
    redundant = standardise(X, weights).redundant
    message = f"{len(X)} rows are too few for {X.shape[1]} columns, so columns {redundant} get a coefficient of 0"
    warnings.warn(message, stacklevel=USER_CODE)
    return np.delete(columns, redundant)
