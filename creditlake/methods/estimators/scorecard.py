"""The points scorecard as a scikit-learn classifier."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from creditlake.methods.arrays import Floats
from creditlake.methods.estimators import scorecard_inputs
from creditlake.methods.estimators.inputs import checked_labels, checked_weights
from creditlake.methods.pd_models.scorecard import ScorecardModel, ScorecardOptions
from creditlake.methods.pd_models.scorecard.pmml import as_pmml
from creditlake.methods.pd_models.scorecard.points import PointsScale
from creditlake.methods.training_data import Design, FitError, FitSettings


class Scorecard(ClassifierMixin, TransformerMixin, BaseEstimator):
    """A credit scorecard: it bins each feature, and gives each bin points by logistic regression.

    Numbers, text and missing values need no preparation. A column of text, booleans or intervals, a pandas or Polars
    categorical and a Polars Enum are categories. So give integer codes a categorical type.

    Parameters
    ----------
    min_bin_share : float, default=0.02
        The smallest share of the training rows that a bin may hold. It does not apply to `cuts` and `groups`, to the
        bins for special, rare and missing values, or to a rare flag or category with strong evidence.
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
    groups : dict of str to list of list, optional
        For a column of categories or codes, its bins, such as `{"home": [["owner", "mortgage"], ["tenant"]]}`.
        Categories that are not listed share the bin `(other)`.
    missing : str or dict, default="separate"
        Where missing values go: to a `"separate"` bin, or to the `"riskiest"` one. A dict chooses by column, and may
        also give a value whose bin they join, such as `{"income": "riskiest", "age": 30}`.
    signs : {"constrained", "free"}, default="constrained"
        With `"free"`, a feature's points may run against its own default rates, if other features overlap with it.
    allow_turn : bool, default=False
        Whether a feature's default rate may change direction once, if the evidence is strong.
    whole_points : bool, default=False
        Whether all points are whole numbers. The PDs are then those of the rounded card.
    score_range : (int, int), optional
        The worst and the best possible score, such as `(300, 850)`. It replaces `base_score` and `doubling`.
    default_label : optional
        The class of `y` that is the default, such as `"bad"`. Without it, that is the class that sorts last.

    Attributes
    ----------
    table_ : polars.DataFrame
        The scorecard. Its first row has the base points, which every borrower gets. Then there is a row for each bin
        of each feature that is used. The main columns are `feature`, `bin`, `n`, `defaults`, `default_rate`, `woe`
        (higher is safer), `information_value` and `points`.
    classes_ : ndarray of shape (2,)
        The two classes, sorted.
    scale_ : PointsScale
        The scale of the points: good-to-bad odds of `odds` get `score` points, and `doubling` points double the odds.
    model_ : ScorecardModel
        The underlying model, which is the one that the pipeline calls `scorecard`.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns seen in `fit`. The columns of an array are called x0, x1 and so on.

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
    debt (-inf, 0.3] 27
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

    # A card that an earlier release pickled lacks these attributes.
    groups = score_range = default_label = None
    missing: str | dict[str, Any] = "separate"
    signs = "constrained"
    allow_turn = whole_points = False
    _fitted_scale: PointsScale | None = None  # only if the points depend on it, by rounding or by their range
    _float32_features: Sequence[str] = ()
    _default_column = 1

    def __init__(
        self,
        min_bin_share: float = 0.02,
        max_bins: int | None = None,
        special: dict[str, list[float]] | None = None,
        cuts: dict[str, list[float]] | None = None,
        base_score: float = 600,
        odds: float = 50,
        doubling: float = 20,
        *,
        groups: dict[str, list[list[Any]]] | None = None,
        missing: str | dict[str, Any] = "separate",
        signs: Literal["constrained", "free"] = "constrained",
        allow_turn: bool = False,
        whole_points: bool = False,
        score_range: tuple[int, int] | None = None,
        default_label: Any = None,
    ) -> None:
        self.min_bin_share = min_bin_share
        self.max_bins = max_bins
        self.special = special
        self.cuts = cuts
        self.base_score = base_score
        self.odds = odds
        self.doubling = doubling
        self.groups = groups
        self.missing = missing
        self.signs = signs
        self.allow_turn = allow_turn
        self.whole_points = whole_points
        self.score_range = score_range
        self.default_label = default_label

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn the bins and their points.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            A NumPy array, pandas frame or Polars frame. NaN and null are missing values.
        y : array_like of shape (n_samples,)
            The outcome of each row, with exactly two classes. Without `default_label`, the class that sorts last is the
            default: 1 rather than 0, and True rather than False, but "good" rather than "bad".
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
            or missing, an option does not suit its column, or no feature has enough information value.

        Warns
        -----
        UserWarning
            If the labels are text and the one that sorts last does not look like the default, if a text column seems
            to hold amounts, if a class has fewer than five rows, if whole-number weights are too large to be counts,
            if `groups` names a category that no row has, or if the sign constraint costs more than 0.01 of AUC.
        """
        if not (self.odds > 0 and self.doubling):
            raise ValueError("odds must be positive, and doubling must not be zero")
        if self.score_range is not None and not _is_range(self.score_range):
            raise ValueError("score_range must be two whole numbers, the lower first, such as (300, 850)")
        given = self.get_params().items()
        options = ScorecardOptions(**{k: v for k, v in given if k in ScorecardOptions.model_fields and v is not None})
        rows = scorecard_inputs.as_the_options_need(scorecard_inputs.feature_rows(X), options)
        scorecard_inputs.warn_of_numbers_as_text(rows)
        labels = checked_labels(y, rows.height)
        weights = checked_weights(sample_weight, rows.height)
        is_kept = weights > 0
        classes, is_default = scorecard_inputs.classes_and_defaults(
            labels[is_kept], weights[is_kept], self.default_label
        )
        sample, target = scorecard_inputs.weighted_sample(rows.filter(is_kept), is_default, weights[is_kept])
        min_rows = scorecard_inputs.required_rows_per_class(X, target)

        try:
            self.model_ = ScorecardModel.fit(_design(sample), target, options, FitSettings(), min_rows)
            scale = PointsScale(self.base_score, self.odds, self.doubling, self.whole_points)
            if self.score_range is not None:
                scale = self.model_.stretch(scale, *self.score_range, _design(sample), target)
            elif self.whole_points:
                self.model_.round_points(self.doubling, _design(sample), target)
        except FitError as error:
            raise FitError(f"{error} (n_samples = {rows.height}, n_features = {rows.width})") from None
        self.classes_ = classes
        self.feature_names_in_ = np.array(rows.columns, dtype=object)
        self.n_features_in_ = rows.width
        self._bins_suit_float32 = True
        self._float32_features = rows.select(pl.col(pl.Float32)).columns
        self._default_column = 0 if self.default_label == classes.tolist()[0] else 1
        self._fitted_scale = scale if self.whole_points or self.score_range is not None else None
        self.table_ = pl.DataFrame(self.model_.card(*scale), infer_schema_length=None)
        for caution in self.model_.cautions:
            warnings.warn(caution, stacklevel=2)
        return self

    @property
    def scale_(self) -> PointsScale:
        check_is_fitted(self, "model_")
        return self._fitted_scale or PointsScale(self.base_score, self.odds, self.doubling)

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
            One column for each class, in the order of `classes_`. The second column is the PD, unless
            `default_label` names the first class.

        Warns
        -----
        UserWarning
            If most values of a column are categories that the card does not have.
        """
        pd = self.predict_pd(X)
        return np.column_stack([1 - pd, pd] if self._default_column else [pd, 1 - pd])

    def predict_pd(self, X: Any) -> Floats:
        """Estimate each row's probability of default, whichever class that is. See `predict_proba` for `X`."""
        design = self._as_fitted(X)
        return self.model_.predict_pd(design)

    def _as_fitted(self, X: Any) -> Design:
        check_is_fitted(self)
        rows = scorecard_inputs.feature_rows(X, self.feature_names_in_.tolist())
        if not hasattr(self, "_bins_suit_float32"):
            # A card that an earlier release pickled may have a bound that separates its values only as float64.
            rows = rows.cast({pl.Float32: pl.Float64})
        columns = [scorecard_inputs.as_fitted(rows[bins.feature], bins, self.table_) for bins in self.model_.binnings]
        return _design(rows.with_columns(columns))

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
            The base points plus the points of the row's bins in `table_`.
        """
        design = self._as_fitted(X)
        bin_points = map(self.scale_.bin_points, self.model_.contributions(design).values())
        scores = sum(bin_points, start=np.full(design.rows.height, self.scale_.base_points(self.model_.intercept)))
        # A sum of fractional points can pass the end of the range by a rounding error.
        return scores.clip(*self.score_range) if self.score_range is not None else scores

    def transform(self, X: Any, to: Literal["woe", "points"] = "woe") -> Floats:
        """Replace each value by the weight of evidence or the points of its bin, as `table_` shows them.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Rows with all the columns seen in `fit`.
        to : {"woe", "points"}, default="woe"
            The column of `table_` to look up. The base points belong to no feature, and are not included.

        Returns
        -------
        values : ndarray of shape (n_samples, n_features_on_the_card)
            `get_feature_names_out` names the columns. After `set_output(transform="pandas")` the result is a frame.
        """
        if to not in ("woe", "points"):
            raise ValueError(f'to must be "woe" or "points", not {to!r}')
        rows = self._as_fitted(X).rows
        values = np.empty((rows.height, len(self.model_.binnings)))
        for j, (binning, effects) in enumerate(zip(self.model_.binnings, self.model_.effects, strict=True)):
            by_bin = np.array(binning.woe) if to == "woe" else self.scale_.bin_points(effects)
            values[:, j] = by_bin[binning.index(rows[binning.feature])]
        return values

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the features on the card. `input_features` renames the columns seen in `fit`."""
        check_is_fitted(self)
        given = self.feature_names_in_ if input_features is None else input_features
        if len(given) != self.n_features_in_:
            raise ValueError(f"input_features should have length equal to the {self.n_features_in_} columns in fit")
        names = dict(zip(self.feature_names_in_, given, strict=True))
        return np.array([names[binning.feature] for binning in self.model_.binnings], dtype=object)

    def to_pmml(self) -> str:
        """Return the card as the text of a PMML 4.4 document. Save it in UTF-8.

        Its outputs are `score`, `pd`, and in `reason_1` to `reason_3` the features whose points are furthest below 0.
        """
        scale = self.scale_
        float32 = self._float32_features
        readings = {b.feature: scorecard_inputs.pmml_reading(b, b.feature in float32) for b in self.model_.binnings}
        return as_pmml(self.model_, scale, readings, description=self.model_.estimator)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        tags.classifier_tags.multi_class = False
        return tags


def _is_range(bounds: tuple[int, int]) -> bool:
    return np.shape(bounds) == (2,) and bounds[0] < bounds[1] and all(float(bound).is_integer() for bound in bounds)


def _design(rows: pl.DataFrame) -> Design:
    """Return a design without a matrix, because the scorecard reads only the original values."""
    return Design(rows, feature_of={}, build=lambda: np.empty((0, 0)))
