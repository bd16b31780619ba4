"""What every model takes and gives. A fitted model is plain data, so it is stored as JSON."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.special import expit

from creditlake.methods.arrays import Floats, Integers, Mask

MIN_ROWS_PER_CLASS = 5
INTERCEPT = "(intercept)"

Outcome = Literal["default", "rating"]


class FitError(ValueError):
    """The training rows cannot carry this model."""


@dataclass(frozen=True)
class Design:
    matrix: Floats
    terms: list[str]


@dataclass(frozen=True)
class Target:
    """`values` is 1 for a default and 0 otherwise, or the position of a rating notch from 0 for AAA."""

    outcome: Outcome
    values: Integers
    entities: np.ndarray

    @property
    def is_default(self) -> bool:
        return self.outcome == "default"

    def where(self, rows: Mask) -> "Target":
        return Target(self.outcome, self.values[rows], self.entities[rows])


class Coefficient(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    term: str
    estimate: float
    std_error: float | None = None
    p_value: float | None = None
    reason: str | None = None


class Model(BaseModel, ABC):
    """Libraries that only fitting needs are imported inside `fit`, so that scoring starts quickly."""

    learns_from: ClassVar[Outcome] = "default"

    estimator: str
    coefficients: list[Coefficient]
    statistics: dict[str, float] = {}
    cautions: list[str] = []

    @classmethod
    @abstractmethod
    def fit(cls, design: Design, target: Target) -> Self: ...

    @abstractmethod
    def predict_pd(self, design: Design) -> Floats: ...

    def estimates(self) -> Floats:
        return np.array([coefficient.estimate for coefficient in self.coefficients])


class LinearLogOdds(Model):
    """The first coefficient is the intercept."""

    def predict_pd(self, design: Design) -> Floats:
        estimates = self.estimates()
        return expit(estimates[0] + design.matrix @ estimates[1:])


def coefficient_table(terms: list[str], estimates: Floats, errors: Floats, p_values: Floats) -> list[Coefficient]:
    return [
        Coefficient(term=term, estimate=estimate, std_error=error, p_value=p_value)
        for term, estimate, error, p_value in zip(terms, estimates, errors, p_values, strict=True)
    ]


def require_rows(design: Design) -> None:
    rows, terms = design.matrix.shape
    if rows <= terms + 2:
        raise FitError(f"{rows} training rows are too few for {terms} terms")


def require_both_classes(target: Target) -> None:
    defaults, rows = int(target.values.sum()), len(target.values)
    if min(defaults, rows - defaults) < MIN_ROWS_PER_CLASS:
        raise FitError(
            f"the training rows hold {defaults} defaults and {rows - defaults} others, "
            f"and at least {MIN_ROWS_PER_CLASS} of each are needed"
        )
