"""The options of preprocessing, and what it has learnt. A model version stores these as JSON."""

from typing import Literal

import polars as pl
from pydantic import BaseModel

from creditlake.methods.missing_data import srmi
from creditlake.methods.preprocessing.column_transforms import CategoricalFeature, Dropped, NumericFeature


class Options(BaseModel):
    cap_percentiles: tuple[float, float] = (1, 99)
    max_missing_share: float = 0.5
    method: Literal["neighbours", "srmi"] = "neighbours"
    draws: int = 10  # the number of completed samples, for "srmi"
    neighbours: int | Literal["auto"] = 10  # In a recipe's options, "auto" is replaced by the chosen value.
    distance: str = "absolute"
    max_donors: int = 20_000
    exact_rows: int = 100_000  # With more training rows, the search for neighbours is approximate.
    indicators: Literal["auto", "always", "never"] = "auto"  # "auto" adds them if Little's test rejects.
    mcar_level: float = 0.05
    codes: dict[str, list[float]] = {}  # By feature, the numbers that stand for a missing value.
    counts: list[str] = []  # the features that "srmi" draws from a Poisson regression
    seed: int = 0


class ExternalColumn(BaseModel):
    """An external model's column. It is an input of the version, but is never capped, imputed or made a term."""

    name: str
    is_numeric: bool
    median: float | None = None

    @classmethod
    def learn(cls, column: pl.Series) -> "ExternalColumn":
        is_numeric = column.dtype.is_numeric()
        return cls(name=column.name, is_numeric=is_numeric, median=column.median() if is_numeric else None)


class Recipe(BaseModel):
    """Everything that preprocessing has learnt, except the donor rows. It is stored with a model version."""

    options: Options
    numbers: list[NumericFeature]
    categories: list[CategoricalFeature]
    indicators: list[str]  # the features that get a missing-value indicator
    dropped: list[Dropped]
    terms: dict[str, str]  # the feature of each term of the design matrix
    has_collinear_terms: bool = False  # They are kept for a model that is not offered the terms that explain them.
    extras: list[str] = []  # columns that are passed on unchanged
    external: list[ExternalColumn] = []  # only those that are not features too
    expected: srmi.ExpectedValues | None = None  # if present, it fills missing values instead of the neighbours
    centres: list[list[float]] | None = None  # of the regions that limit the search for neighbours
    share_ties: bool = False  # It is false only in a recipe from an earlier release, which keeps its scores.

    @property
    def features(self) -> list[NumericFeature | CategoricalFeature]:
        return [*self.numbers, *self.categories]

    @property
    def inputs(self) -> list[str]:
        return [*(feature.name for feature in self.features), *(column.name for column in self.external)]

    @property
    def medians(self) -> dict[str, float]:
        """The training median of each numeric input."""
        medians = {number.name: number.median for number in self.numbers}
        return medians | {column.name: column.median for column in self.external if column.median is not None}
