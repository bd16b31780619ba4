"""The points scorecard as a scikit-learn classifier."""

from typing import Any, Self

import numpy as np
import polars as pl
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from creditlake.methods.arrays import Floats
from creditlake.methods.estimators import scorecard_inputs
from creditlake.methods.estimators.inputs import checked_labels, checked_weights
from creditlake.methods.frames import codes_as_numbers
from creditlake.methods.pd_models.scorecard import ScorecardModel, ScorecardOptions
from creditlake.methods.rating_scale import points
from creditlake.methods.training_data import Design, FitError, FitSettings


class Scorecard(ClassifierMixin, BaseEstimator):
    """A credit scorecard: it bins each feature, and gives each bin points by logistic regression.

    Numbers, text and missing values need no preparation. A column of text, booleans or intervals, a pandas or Polars
    categorical and a Polars Enum are categories. So give integer codes a categorical type.

    Parameters
    ----------
    min_bin_share : float, default=0.02
        The smallest share of the training rows that a bin may hold. It does not apply to `cuts`, or to the bins for
        special, rare and missing values.
    max_bins : int, optional
        The largest number of ordinary bins for one feature, from 2 to 50. The default is 10, or 20 if there are at
        least 10,000 rows of each class.
    special : dict of str to list of float, optional
        For a numeric column, values that each get a bin of their own, such as `{"age": [999]}`.
    cuts : dict of str to list of float, optional
        For a numeric column, fixed upper bounds of its bins, such as `{"age": [25, 40, 60]}`. A value that equals a
        bound belongs to the bin below it.
    base_score : float, default=600
        The score of a borrower whose good-to-bad odds are `odds`.
    odds : float, default=50
        The good-to-bad odds at `base_score`. 50 means 50 good borrowers for each default.
    doubling : float, default=20
        The number of points that doubles the good-to-bad odds (PDO).

    Attributes
    ----------
    table_ : polars.DataFrame
        The scorecard. Its first row has the base points, which every borrower gets. Then there is a row for each bin
        of each feature that is used. The main columns are `feature`, `bin`, `n`, `defaults`, `default_rate`, `woe`
        (higher is safer), `information_value` and `points`.
    classes_ : ndarray of shape (2,)
        The two classes, sorted. The second is the default.
    model_ : ScorecardModel
        The underlying model, which is the one that the pipeline calls `scorecard`.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns seen in `fit`. The columns of an array are called x0, x1 and so on.

    Notes
    -----
    1. A numeric feature is cut at up to 50 quantiles. Dynamic programming merges these pieces into the bins with
       monotone default rates that have the best AIC. The levels of a text feature are ordered by default rate and
       merged in the same way. Missing values, special values, and rare or new levels have bins of their own.
    2. Each bin gets a smoothed weight of evidence (WoE). A feature whose information value is below 0.002 is left out.
    3. A penalised logistic regression fits the log-odds of all bins together. It stays close to the classic form, one
       coefficient times the WoE, but may differ from it where correlated features overlap. Cross-validation chooses
       the penalty, unless the sample is very small or very large.
    4. The log-odds are scaled to points: `score = base_score + doubling * log2((1 - pd) / pd / odds)`.

    A safer bin never gets fewer points than a riskier bin of the same feature. A bin without training rows gets 0.

    Examples
    --------
    Simulate loans whose risk rises with debt, and is higher for tenants.

    >>> import numpy as np
    >>> import polars as pl
    >>> from creditlake import Scorecard
    >>> rng = np.random.default_rng(0)
    >>> debt = rng.random(2000)
    >>> home = np.where(rng.random(2000) < 0.5, "owner", "tenant")
    >>> defaulted = rng.random(2000) < 0.02 + 0.3 * debt + 0.1 * (home == "tenant")
    >>> loans = pl.DataFrame({"debt": debt, "home": home})
    >>> card = Scorecard(cuts={"debt": [0.3, 0.6]}).fit(loans, defaulted)
    >>> for feature, label, points in card.table_.select("feature", "bin", "points").rows():
    ...     print(feature, label, round(points))
    (base) every row 524
    debt (-inf, 0.3] 28
    debt (0.3, 0.6] -1
    debt (0.6, inf] -14
    debt (missing) 0
    home owner 9
    home tenant -8
    home (other) 0
    home (missing) 0

    A borrower's score is the sum of the base points and the points of one bin of each feature.

    >>> applicants = pl.DataFrame({"debt": [0.1, 0.9], "home": ["owner", "tenant"]})
    >>> card.points(applicants).round().tolist()
    [561.0, 502.0]
    >>> card.predict_proba(applicants)[:, 1].round(2).tolist()
    [0.07, 0.37]
    """

    def __init__(
        self,
        min_bin_share: float = 0.02,
        max_bins: int | None = None,
        special: dict[str, list[float]] | None = None,
        cuts: dict[str, list[float]] | None = None,
        base_score: float = 600,
        odds: float = 50,
        doubling: float = 20,
    ) -> None:
        self.min_bin_share = min_bin_share
        self.max_bins = max_bins
        self.special = special
        self.cuts = cuts
        self.base_score = base_score
        self.odds = odds
        self.doubling = doubling

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn the bins and their points.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            A NumPy array, pandas frame or Polars frame. NaN and null are missing values.
        y : array_like of shape (n_samples,)
            The outcome of each row, with exactly two classes. The class that sorts last is the default: 1 rather than
            0, and True rather than False. "bad" sorts before "good", so pass `y == "bad"` for such labels.
        sample_weight : array_like of shape (n_samples,), optional
            The weight of each row. A row with a weight of 0 is left out, and equal weights of any size have no effect.
            Otherwise, whole numbers are counts, and give the same card as repeating the rows. Other weights give the
            rows' relative importance, whatever their scale. So divide amounts, such as exposures, by their mean.

        Returns
        -------
        self : Scorecard
            The fitted scorecard.

        Raises
        ------
        ValueError
            If `y` has a missing value or does not have two classes with at least three rows each, a weight is negative
            or missing, `special` or `cuts` names a column that is absent or not numeric, or no feature has enough
            information value.

        Warns
        -----
        UserWarning
            If the labels are text and the one that sorts last does not look like the default, if a text column seems
            to hold amounts, if a class has fewer than five rows, or if whole-number weights are too large to be counts.
        """
        if not (self.odds > 0 and self.doubling):
            raise ValueError("odds must be positive, and doubling must not be zero")
        options = ScorecardOptions(
            min_bin_share=self.min_bin_share, max_bins=self.max_bins, special=self.special or {}, cuts=self.cuts or {}
        )
        rows = codes_as_numbers(scorecard_inputs.feature_rows(X), options.columns())
        for name in options.columns():
            if name not in rows.columns:
                raise ValueError(f"special and cuts must name columns of X, but there is no '{name}'")
        scorecard_inputs.warn_of_numbers_as_text(rows)
        labels = checked_labels(y, rows.height)
        weights = checked_weights(sample_weight, rows.height)
        is_kept = weights > 0
        classes, is_default = scorecard_inputs.classes_and_defaults(labels[is_kept], weights[is_kept])
        sample, target = scorecard_inputs.weighted_sample(rows.filter(is_kept), is_default, weights[is_kept])
        min_rows = scorecard_inputs.required_rows_per_class(X, target)

        try:
            self.model_ = ScorecardModel.fit(_design(sample), target, options, FitSettings(), min_rows)
        except FitError as error:
            raise FitError(f"{error} (n_samples = {rows.height}, n_features = {rows.width})") from None
        self.classes_ = classes
        self.feature_names_in_ = np.array(rows.columns, dtype=object)
        self.n_features_in_ = rows.width
        self._bins_suit_float32 = True
        card_rows = self.model_.card(self.base_score, self.odds, self.doubling)
        self.table_ = pl.DataFrame(card_rows, infer_schema_length=None)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Rows with all the columns seen in `fit`. A frame's columns are matched by name, and others are ignored. An
            array must have the same number of columns. A code may have another type than in `fit`: `True`, `1`, `1.0`
            and `"1"` are the same category.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, 2)
            One column for each class, in the order of `classes_`. The second column is the PD.

        Warns
        -----
        UserWarning
            If most values of a column are categories that the card does not have.
        """
        check_is_fitted(self)
        rows = scorecard_inputs.feature_rows(X, self.feature_names_in_.tolist())
        if not hasattr(self, "_bins_suit_float32"):
            # A card that an earlier release pickled may have a bound that separates its values only as float64.
            rows = rows.cast({pl.Float32: pl.Float64})
        columns = [scorecard_inputs.as_fitted(rows[bins.feature], bins, self.table_) for bins in self.model_.binnings]
        pd = self.model_.predict_pd(_design(rows.with_columns(columns)))
        return np.column_stack([1 - pd, pd])

    def predict(self, X: Any) -> Any:
        """Predict the more probable class.

        This predicts a default only where the PD is above 0.5. For a lending decision, compare the result of `points`
        or `predict_proba` with your own cut-off.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Rows with all the columns seen in `fit`.

        Returns
        -------
        classes : ndarray of shape (n_samples,)
            One of `classes_` for each row.
        """
        more_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[more_probable]

    def points(self, X: Any) -> Floats:
        """Compute the score of each row. A higher score means a lower risk.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Rows with all the columns seen in `fit`.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            The base points plus the points of the row's bins in `table_`. They are not rounded.
        """
        return points(self.predict_proba(X)[:, 1], self.base_score, self.odds, self.doubling)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        tags.classifier_tags.multi_class = False
        return tags


def _design(rows: pl.DataFrame) -> Design:
    """Return a design without a matrix, because the scorecard reads only the original values."""
    return Design(rows, feature_of={}, build=lambda: np.empty((0, 0)))
