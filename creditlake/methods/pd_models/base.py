"""The base classes of all models, and helpers that they share. A fitted model is plain data, and is stored as JSON."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator
from scipy.special import expit, logit, stdtr

from creditlake.methods.arrays import Floats
from creditlake.methods.missing_data.srmi import Pooled
from creditlake.methods.training_data import Design, FitError, FitSettings, Outcome, Target
from creditlake.methods.validation.cross_validation import Calibration, TuningResult

MIN_ROWS_PER_CLASS = 5
INTERCEPT = "(intercept)"
TINY = 1e-300  # a floor for numbers that must be positive, such as a variance

# A NumPy array that is stored in JSON as nested lists.
Array = Annotated[
    Floats, PlainValidator(lambda value: np.asarray(value, dtype=float)), PlainSerializer(np.ndarray.tolist)
]
# Rows to publish, by table name.
Tables = dict[str, list[dict[str, Any]]]


class Coefficient(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    term: str
    estimate: float
    std_error: float | None = None
    p_value: float | None = None
    reason: str | None = None  # why it has no standard error and p-value


class ModelOptions(BaseModel):
    """The options of one model, from its table in creditlake.toml."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def columns(self) -> list[str]:
        """Return the features that the options name."""
        return []


class Model(BaseModel, ABC):
    """A fitted model.

    A subclass imports the libraries that only fitting needs inside its functions, so that scoring starts quickly.
    """

    learns_from: ClassVar[Outcome] = "default"
    Options: ClassVar[type[Any]] = ModelOptions
    # Whether the model needs imputed values. If not, it handles missing values itself.
    imputes: ClassVar[bool] = True
    # Whether it fits its training rows so closely that their PDs are not typical of new rows.
    memorises: ClassVar[bool] = False
    # Columns that are not features, but that the model reads from `Design.extras`.
    extras: ClassVar[tuple[str, ...]] = ()

    estimator: str  # a description of the method, for the published tables
    shift: float = 0  # added to the log-odds, to reach a long-run default rate
    coefficients: list[Coefficient] = []
    offered_features: list[str] | None = None  # if it was fitted on only some of the version's inputs
    collinear_terms: list[str] = []  # those of its features' terms that only another model uses

    # These describe the fit. They are published, but not stored with the model.
    statistics: dict[str, float] = Field({}, exclude=True)
    cautions: list[str] = Field([], exclude=True)
    tables: Tables = Field({}, exclude=True)
    tuned: Any = Field(None, exclude=True)  # the TuningResult, if the model has one

    @property
    def is_as_given(self) -> bool:
        """Whether its PDs were made elsewhere, and no calibration may move them."""
        return False

    @property
    def has_typical_training_pds(self) -> bool:
        """Whether the PDs of its training rows are distributed like those of new rows, and can show drift."""
        return not self.memorises

    @classmethod
    @abstractmethod
    def fit(cls, design: Design, target: Target, options: Any, fit_settings: FitSettings) -> Self:
        """Return the fitted model, or raise a FitError that says why these rows cannot be used."""

    @abstractmethod
    def log_odds(self, design: Design) -> Floats:
        """Return each row's log-odds of default, without `shift`."""

    def predict_pd(self, design: Design) -> Floats:
        return expit(self.log_odds(design) + self.shift)

    def contributions(self, design: Design) -> dict[str, Floats]:
        """Return what each feature adds to each row's log-odds, compared with a typical borrower.

        The result is empty for a model that cannot split its score by feature.
        """
        return {}

    def offered(self, design: Design) -> Design:
        """Return the part of the design that the model was fitted on."""
        if self.offered_features is not None:
            design = design.only(self.offered_features)
        return design.without(self.collinear_terms)

    def matrix(self, design: Design) -> Floats:
        return self.offered(design).matrix

    def estimates(self) -> Floats:
        """Return the estimates of `coefficients` as an array."""
        return np.array([coefficient.estimate for coefficient in self.coefficients])


class CalibratedModel(Model):
    """A model whose raw score is converted to log-odds by a calibration on out-of-fold predictions."""

    calibration: Calibration

    @abstractmethod
    def raw_score(self, design: Design) -> Floats:
        """Return each row's score before calibration. Higher is riskier."""

    def log_odds(self, design: Design) -> Floats:
        return self.calibration(self.raw_score(design))

    @classmethod
    def from_tuning(cls, tuned: TuningResult, estimator: str, tables: Tables | None = None, **fields: Any) -> Self:
        """Return a model with the calibration and the table of `tuned`. `fields` are the subclass's own fields."""
        chosen_settings = ", ".join(f"{key} {value}" for key, value in tuned.choice.items())
        cautions = []
        if not tuned.calibration.slope:
            cautions.append("It ranks borrowers no better than chance, so it gives every row the same PD.")
        return cls(
            estimator=f"{estimator} ({chosen_settings})" if chosen_settings else estimator,
            calibration=tuned.calibration,
            tuned=tuned,
            tables={"tuning": tuned.table, **(tables or {})},
            cautions=cautions,
            **fields,
        )


def coefficient_table(terms: list[str], estimates: Floats, std_errors: Floats, p_values: Floats) -> list[Coefficient]:
    return [
        Coefficient(term=term, estimate=estimate, std_error=std_error, p_value=p_value)
        for term, estimate, std_error, p_value in zip(terms, estimates, std_errors, p_values, strict=True)
    ]


def pooled_table(terms: list[str], pooled: Pooled, df: float = np.inf) -> tuple[list[Coefficient], Tables]:
    """Return the coefficients with their t-tests, and the `pooled_coefficients` table.

    That table shows how much variance the missing values add (Rubin's rules). It is empty without multiple imputation.
    `df` is the number of degrees of freedom that the tests would have without missing values.
    """
    std_errors = np.sqrt(np.diag(pooled.covariance).clip(TINY))
    term_df = pooled.degrees_of_freedom(df)
    p_values = 2 * stdtr(term_df, -np.abs(pooled.estimates / std_errors))
    rows = []
    if pooled.draws > 1:
        rows = [
            {
                "term": term,
                "draws": pooled.draws,
                "estimate": pooled.estimates[j],
                "std_error": std_errors[j],
                "df": term_df[j],
                "within_variance": pooled.within[j, j],
                "between_variance": pooled.between[j, j],
                "missing_information": pooled.missing_share[j],
            }
            for j, term in enumerate(terms)
        ]
    return coefficient_table(terms, pooled.estimates, std_errors, p_values), {"pooled_coefficients": rows}


def smoothed_log_odds(defaults: Floats | float, rows: Floats | float, portfolio_rate: float) -> Floats:
    """Return the log-odds of a group's default rate, shrunk towards the rate of the portfolio.

    Imaginary rows with the portfolio's rate are added, just enough to hold one row of the rarer class. So a group
    without defaults still has a risk, and a very small group stays close to the portfolio.
    """
    added_rows = 1 / min(portfolio_rate, 1 - portfolio_rate)
    return logit((defaults + added_rows * portfolio_rate) / (rows + added_rows))


def require_rows(rows: int, terms: int) -> None:
    """Raise a FitError if there are too few rows to estimate this many terms."""
    if rows <= terms + 2:
        raise FitError(f"{rows} training rows are too few for {terms} terms")


def require_both_classes(target: Target, least: int = MIN_ROWS_PER_CLASS) -> None:
    """Raise a FitError unless there are at least `least` defaults and as many other rows."""
    defaults = int(target.values.sum())
    others = len(target.values) - defaults
    if min(defaults, others) < least:
        raise FitError(
            f"the training rows hold {defaults} defaults and {others} others, and at least {least} of each are needed"
        )
