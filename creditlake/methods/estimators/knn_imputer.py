"""Nearest-neighbour imputation as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from creditlake.methods.arrays import Floats
from creditlake.methods.missing_data.knn import Donors


class NearestNeighbourImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Replace each missing value with the mean of the nearest training rows that have a value in that column.

    Parameters
    ----------
    n_neighbors : int, default=10
        The number of training rows whose values are averaged.
    metric : {"euclidean", "absolute", "nan_euclidean"}, default="euclidean"
        The distance between two rows.

        - `"euclidean"` uses only the columns that have no missing value in training. For a row that has a value in
          none of those columns, `"nan_euclidean"` is used instead.
        - `"absolute"` is the mean absolute difference over the columns in which both rows have a value.
        - `"nan_euclidean"` is the Euclidean distance over the columns in which both rows have a value, scaled up
          for the other columns, as in scikit-learn's `KNNImputer`.
    standardise : bool, default=True
        Whether to divide each column by its standard deviation in training before distances are computed. Without
        this, the column with the largest numbers dominates the distance.

    Attributes
    ----------
    donors_ : Donors
        A copy of the training rows, with what is needed to search them.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns seen in `fit`. It exists only if all their names are strings.

    Notes
    -----
    The training rows are called donors. The neighbours are chosen separately for each missing value, among the
    donors that have a value in its column. If there are fewer than `n_neighbors`, all of them are used. If no such
    donor can be compared with the row, the value is the column's mean in training.

    If several donors tie for the last places among the neighbours, they share those places equally. So the order of
    the training rows does not matter.

    An imputed value is never used in a distance or in a mean. So a row gets the same values whether it is
    transformed alone or with other rows. Values that are not missing stay as they are.

    Examples
    --------
    The columns are age and income. The two training rows nearest to an age of 29 have incomes of 30 and 34.

    >>> import numpy as np
    >>> from creditlake import NearestNeighbourImputer
    >>> training = [[25, 30], [30, 34], [45, 60], [50, np.nan], [55, 70]]
    >>> imputer = NearestNeighbourImputer(n_neighbors=2).fit(training)
    >>> imputer.transform([[29, np.nan], [52, np.nan]]).tolist()
    [[29.0, 32.0], [52.0, 65.0]]
    """

    def __init__(self, n_neighbors: int = 10, metric: str = "euclidean", standardise: bool = True) -> None:
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.standardise = standardise

    def fit(self, X: Any, y: Any = None) -> Self:
        """Store the training rows as donors.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            A numeric NumPy array, pandas frame or Polars frame, with NaN or null for missing values.
        y : None
            Ignored. It is accepted so that the imputer can be part of a scikit-learn pipeline.

        Returns
        -------
        self : NearestNeighbourImputer
            The fitted imputer.

        Raises
        ------
        ValueError
            If a column has no value at all, a value is infinite, or a parameter is not valid.
        """
        self.donors_ = Donors(self._validated_matrix(X, reset=True), self.n_neighbors, self.metric, self.standardise)
        return self

    def transform(self, X: Any) -> Floats:
        """Impute the missing values.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Rows with the same columns as in `fit`, in the same order.

        Returns
        -------
        imputed : ndarray of shape (n_samples, n_features)
            A copy of `X` without missing values.
        """
        check_is_fitted(self)
        return self.donors_.fill(self._validated_matrix(X, reset=False))

    def _validated_matrix(self, X: Any, reset: bool) -> Floats:
        # scikit-learn cannot convert pd.NA in a column of Python objects.
        if isinstance(X, pd.DataFrame) and np.dtype(object) in list(X.dtypes):
            X = X.mask(X.isna(), np.nan)
        elif isinstance(X, np.ndarray) and X.dtype == object:
            X = np.where(pd.isna(X), np.nan, X)
        return validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", copy=True, reset=reset)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
