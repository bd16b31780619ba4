"""The inputs of a model's fit: the features (`Design`), the outcome (`Target`) and the settings (`FitSettings`)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, Integers, Mask, count_gaps
from creditlake.methods.rating_scale import AGENCY_SCALE, RatingScale

Outcome = Literal["default", "rating"]


class FitError(ValueError):
    """The model cannot be fitted to these training rows. The message is a clause that callers put in a sentence."""


@dataclass
class Design:
    """The features of some rows, in two forms.

    `rows` has the original values. `matrix` is the design matrix, in which the values are capped, imputed, scaled and
    coded as dummies. A column of the matrix is called a term, and one feature can have several terms.
    """

    rows: pl.DataFrame
    feature_of: dict[str, str]  # the feature of each term, in the order of the matrix's columns
    build: Callable[[], Floats]  # Imputation takes time, so the matrix is built only if a model asks for it.
    extras: pl.DataFrame = field(default_factory=pl.DataFrame)  # the columns that models name in `Model.extras`
    draws: list["Design"] = field(default_factory=list)  # multiple imputations of the same rows

    @classmethod
    def of(cls, matrix: Floats, terms: list[str]) -> "Design":
        """Wrap a matrix that needs no preparation. Each column is both a feature and a term."""
        return cls(
            rows=pl.DataFrame(matrix, schema=terms, orient="row"),
            feature_of={term: term for term in terms},
            build=lambda: matrix,
        )

    @cached_property
    def matrix(self) -> Floats:
        return self.build()

    @cached_property
    def gap_counts(self) -> pl.Series:
        """How many of each row's features are missing."""
        return pl.Series(count_gaps(self.rows))

    @property
    def terms(self) -> list[str]:
        return list(self.feature_of)

    def columns(self, terms: Iterable[str]) -> Floats:
        """Return the columns of the matrix for these terms, in the order given."""
        return self.matrix[:, [self._position[term] for term in terms]]

    @cached_property
    def _position(self) -> dict[str, int]:
        return {term: j for j, term in enumerate(self.feature_of)}

    def only(self, features: list[str]) -> "Design":
        """Return the design of these features alone. Their missing values are still filled from all features."""
        if features == self.rows.columns:
            return self
        feature_of = {term: feature for term, feature in self.feature_of.items() if feature in features}

        def build() -> Floats:
            return self.matrix if feature_of == self.feature_of else self.columns(feature_of)

        rows = self.rows.select(features)
        return Design(rows, feature_of, build, self.extras, [draw.only(features) for draw in self.draws])

    def without(self, terms: list[str]) -> "Design":
        """Return the design without these terms. Their features stay in `rows`."""
        if not terms:
            return self
        feature_of = {term: feature for term, feature in self.feature_of.items() if term not in terms}
        draws = [draw.without(terms) for draw in self.draws]
        return Design(self.rows, feature_of, lambda: self.columns(feature_of), self.extras, draws)

    def take(self, positions: Integers) -> "Design":
        """Return the design of the rows at these positions, without `draws`."""
        extras = self.extras[positions] if self.extras.width else self.extras
        return Design(self.rows[positions], self.feature_of, build=lambda: self.matrix[positions], extras=extras)


@dataclass(frozen=True)
class Target:
    """The outcome of each training row."""

    outcome: Outcome
    values: Integers  # 1 for a default and 0 otherwise; or the index of a class of `scale`, from 0 for the best
    entities: np.ndarray  # the borrower or country of each row
    sample_weights: Floats | None = None  # the weight of each row, or None if the rows are not weighted
    scale: RatingScale = field(default_factory=lambda: AGENCY_SCALE)

    @property
    def is_default(self) -> bool:
        """Whether the outcome is default, rather than a rating."""
        return self.outcome == "default"

    @cached_property
    def weights(self) -> Floats:
        """The weight of each row, which is 1 if the rows are not weighted."""
        return np.ones(len(self.values)) if self.sample_weights is None else self.sample_weights

    @cached_property
    def default_rate(self) -> float:
        """The weighted share of defaults."""
        return float(np.average(self.values, weights=self.weights))

    def take(self, rows: Integers | Mask | slice) -> "Target":
        """Return the target of these rows only."""
        sample_weights = None if self.sample_weights is None else self.sample_weights[rows]
        return Target(self.outcome, self.values[rows], self.entities[rows], sample_weights, self.scale)


@dataclass(frozen=True)
class FitSettings:
    """The settings that all models of a portfolio share."""

    # The expected sign of each feature: 1 if higher values are riskier, and -1 if they are safer.
    signs: dict[str, int] = field(default_factory=dict)
    seed: int = 0
    # The budget for tuning counts fits and rows, not seconds, so that every machine gets the same model.
    folds: int = 5
    max_candidates: int = 8
    max_rows: int = 50_000
    metric: Literal["log_loss", "f1"] = "log_loss"  # by which tuning chooses
    oversample_to: float | None = None  # the share of defaults after oversampling
    # If points must be whole numbers, the points that double the odds. A model with a table of points rounds them.
    whole_points_doubling: float | None = None
