"""The schema of creditlake.toml and of a portfolio's settings. docs/configuration.md explains every key."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from creditlake.config.analysis import Analysis
from creditlake.config.base import (
    Day,
    Frequency,
    Level,
    Months,
    Name,
    Section,
    Severity,
    Share,
    ValidationMethod,
    Words,
)
from creditlake.config.calibration import Calibration
from creditlake.config.default_definition import DefaultDefinition
from creditlake.config.memory import DEFAULT_MEMORY_LIMIT, MemorySize
from creditlake.config.operations import Dask, Decisions, Monitoring, Notifications, Postgres, Retention, Schedule
from creditlake.config.risk import Behaviour, Capital, Risk, Scenario, TermStructure
from creditlake.config.sources import SideFile, Source

NewVersion = Literal["auto", "replaces", "same_dates", "adds"]

_MAX_MODEL_NAME_LENGTH = 64


class MasterScale(Section):
    """The grades from safest to riskiest, and the highest PD of each grade."""

    grades: Words
    upper_pd: list[Annotated[float, Field(gt=0, le=1)]]

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if len(set(self.grades)) != len(self.grades) or len(self.grades) != len(self.upper_pd):
            raise ValueError("give distinct grades, and one upper_pd for each")
        if self.upper_pd[-1:] != [1] or any(safer >= riskier for safer, riskier in pairwise(self.upper_pd)):
            raise ValueError("upper_pd must rise from grade to grade and end at 1")
        return self


class Points(Section):
    """The scaling of scores.

    A score of `score` means good-to-bad odds of `odds` to 1. `doubling` is the points to double the odds (PDO).
    """

    score: float = 600
    odds: float = Field(50, gt=0)
    doubling: float = Field(20, gt=0)
    whole: bool = False  # whether scores, and a scorecard's points, are whole numbers
    limits: tuple[int, int] | None = None  # the lowest and the highest score

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        if self.limits and self.limits[0] >= self.limits[1]:
            raise ValueError("limits must be the lowest score and then the highest, such as [300, 850]")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Versions of earlier releases lack these keys, and their settings must not appear to have changed."""
        return {key: value for key, value in serialise(self).items() if value or key not in ("whole", "limits")}


class Macro(Section):
    """Macro series that are joined to firms or loans as features."""

    series: dict[Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")], str] = Field(min_length=1)
    country: str | None = None
    country_column: str | None = None

    @model_validator(mode="after")
    def _check_country(self) -> Self:
        if bool(self.country) == bool(self.country_column):
            raise ValueError("give either country, which applies to every row, or country_column")
        return self


class Procedures(Section):
    """Which Italian legal procedures count as a default, and which statements of the firm they mark."""

    default_classes: list[Literal[1, 2]] = Field([1], min_length=1)
    flag: Literal["year", "firm"] = "year"
    classes: dict[str, Literal[1, 2, 3, 4]] = {}
    delay_months: Months | None = None


class Rule(Section):
    """A data quality rule for one column, and what happens to a row that breaks it."""

    min: float | None = None
    max: float | None = None
    categories: Words | None = None
    required: bool = False
    severity: Severity = "quarantine"

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not exceed max")
        if self.categories is not None and (self.min, self.max) != (None, None):
            raise ValueError("give either categories or a range with min and max, but not both")
        return self


class Gate(Section):
    """When the quality gate stops a portfolio, and which rows a new version of a file withdraws."""

    max_quarantined_share: Share = 0.05
    duplicate_keys: Literal["stop", "quarantine"] = "stop"
    new_version: NewVersion = "auto"
    wrong_versions: list[Annotated[str, Field(pattern=r"^[0-9a-f]{8,64}$")]] = []  # the beginnings of their hashes


class Missing(Section):
    """How missing values are tested and imputed."""

    max_share: float = Field(0.5, gt=0, le=1)
    method: Literal["neighbours", "srmi"] = "neighbours"
    draws: int = Field(10, ge=2, le=200)
    neighbours: Annotated[int, Field(ge=1)] | Literal["auto"] = 10
    distance: Literal["absolute", "euclidean", "nan_euclidean", "auto"] = "absolute"
    max_donors: int = Field(20_000, ge=100)
    exact_rows: int = Field(100_000, ge=0)
    indicators: Literal["auto", "always", "never"] | None = None
    mcar_level: Level = 0.05
    carry_forward_years: int = Field(3, ge=0, le=50)
    last_known_months: Months = 0
    codes: dict[str, list[float]] = {}
    counts: list[str] = []

    @model_validator(mode="after")
    def _counts_need_srmi(self) -> Self:
        if self.counts and self.method != "srmi":
            raise ValueError('counts needs method = "srmi". Set that, or remove counts')
        return self


class Validation(Section):
    """How the rows are split into a training sample and a test sample."""

    method: ValidationMethod = "auto"
    test_share: Level = 0.2
    test_from: Day | None = None
    group: str | None = None
    folds: int = Field(5, ge=2, le=20)
    test_fold: int | None = Field(None, ge=0)
    max_train_rows: int = Field(1_000_000, ge=100)
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _check_keys_match_method(self) -> Self:
        if self.test_from and self.method not in ("auto", "out_of_time"):
            raise ValueError('test_from needs method = "out_of_time"')
        if self.test_fold is not None and (self.method != "folds" or self.test_fold >= self.folds):
            raise ValueError('test_fold needs method = "folds", and must be from 0 to folds - 1')
        return self


class Tuning(Section):
    """The cross-validation that chooses a model's hyperparameters, and the oversampling of its training rows."""

    folds: int = Field(5, ge=3, le=20)
    max_candidates: int = Field(8, ge=1)
    max_rows: int = Field(50_000, ge=500)
    metric: Literal["log_loss", "f1"] = "log_loss"
    oversample_to: float | None = Field(None, gt=0, le=0.5)


class Cutoff(Section):
    """How the PD above which an applicant is refused is chosen."""

    rule: Literal["cost", "acceptance", "roc", "f1", "default_rate"] = "cost"
    cost_ratio: float | None = Field(None, gt=0)
    acceptance_rate: Level = 0.8


class RejectInference(Section):
    """How refused applicants are recognised, and how training allows for their unknown outcomes."""

    column: str
    refused_value: Words = Field(["1"], min_length=1)
    method: Literal["fuzzy", "reweighting", "none"] = "fuzzy"
    odds_factor: float = Field(2, gt=0)


class Portfolio(Section):
    """The table [portfolios.NAME]."""

    kind: str = "retail"
    description: str = ""
    sources: dict[Name, Source] = Field(min_length=1)

    id: str | None = None
    period: str | None = None
    frequency: Frequency | None = None
    first_period: Day | None = None
    publication_lag_months: Months = 0

    target: str | None = None
    default_value: Words = Field(["1"], min_length=1)
    good_value: Words = []
    target_marks: Literal["row", "entity"] = "row"
    target_order: Words | None = Field(None, min_length=2, max_length=50)
    horizon_months: int = Field(12, ge=0, le=600)
    outcomes_known_to: Day | None = None
    default_definition: DefaultDefinition = DefaultDefinition()

    features: list[str] | None = Field(None, min_length=1)
    extra_features: list[str] = []
    exclude: list[str] = []
    protected: list[str] = []
    categorical: list[str] = []
    numeric: list[str] = []
    cap_percentiles: tuple[float, float] | None = None

    models: list[str] | None = None
    options: dict[str, dict[str, Any]] = {}  # The keys are model names. Each model checks its own options.
    expected_signs: dict[str, Literal[1, -1]] = {}
    long_run_default_rate: Level | None = None
    calibration: Calibration = Calibration()
    refit_every_days: int = Field(90, ge=1)
    challenger_scores: Literal["all", "needed"] = "all"
    master_scale: MasterScale | None = None
    overrides: SideFile | None = None

    rules: dict[str, Rule] = {}
    macro: Macro | None = None
    procedures: Procedures = Procedures()
    gate: Gate = Gate()
    missing: Missing = Missing()
    validation: Validation = Validation()
    tuning: Tuning = Tuning()
    analysis: Analysis = Analysis()
    cutoff: Cutoff = Cutoff()
    reject_inference: RejectInference | None = None

    decisions: Decisions = Decisions()
    behaviour: Behaviour = Behaviour()
    term_structure: TermStructure = TermStructure()
    migration_months: list[Annotated[int, Field(ge=1, le=360)]] = [12]
    segments: list[str] = []
    risk: Risk | None = None
    capital: Capital = Capital()
    scenarios: dict[Name, Scenario] = {}

    @property
    def borrower_column(self) -> str | None:
        """The column that says whose row a row is, if one borrower can have several ids."""
        return self.default_definition.borrower or self.validation.group

    def model_type(self, name: str) -> str:
        """The type of the model with this name. A model whose options state no type is named after its type."""
        return str(self.options.get(name, {}).get("type", name))

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        named_features = {*(self.features or []), *self.extra_features}
        if self.cap_percentiles and not 0 <= self.cap_percentiles[0] < self.cap_percentiles[1] <= 100:
            raise ValueError("cap_percentiles must be two rising numbers from 0 to 100, such as [1, 99]")
        if both := set(self.categorical) & set(self.numeric):
            raise ValueError(f"'{min(both)}' is both categorical and numeric; keep it in one list")
        if both := set(self.default_value) & set(self.good_value):
            raise ValueError(f"'{min(both)}' is both a default_value and a good_value; keep it in one list")
        if both := set(self.protected) & named_features:
            raise ValueError(f"'{min(both)}' is protected, and cannot be a feature")
        if both := set(self.protected) & set(self.analysis.features):
            raise ValueError(f"'{min(both)}' is protected, and cannot be in analysis.pairs")
        if self.validation.group not in (None, self.borrower_column):
            raise ValueError("default_definition.borrower already keeps rows together; remove validation.group")
        if self.validation.group and self.validation.group in (self.id, self.period, self.target):
            raise ValueError("validation.group must name another column than the id, the period and the target")
        if self.long_run_default_rate and self.calibration.target:
            raise ValueError("give either long_run_default_rate or calibration.target, but not both")
        if self.models and len(set(self.models)) < len(self.models):
            raise ValueError("name each model once")
        for name in self.models or ():
            if not (name.isprintable() and name == name.strip() and 0 < len(name) <= _MAX_MODEL_NAME_LENGTH):
                raise ValueError(
                    f"the model name {name!r} must be one line of 1 to {_MAX_MODEL_NAME_LENGTH} characters, "
                    "without spaces around it"
                )
        if self.target_order and len({value.casefold() for value in self.target_order}) < len(self.target_order):
            raise ValueError("name each class of target_order once")
        if self.reject_inference and self.missing.method == "srmi":
            raise ValueError(
                'reject_inference cannot be combined with multiple imputation; use missing.method = "neighbours"'
            )
        keys_that_need_risk = {"capital", "scenarios"} & self.model_fields_set
        if keys_that_need_risk and self.risk is None:
            raise ValueError(f"`{min(keys_that_need_risk)}` needs exposures; add a `risk` table")
        if "base" in self.scenarios:
            raise ValueError("the scenario name 'base' is reserved for the unstressed portfolio; choose another name")
        if self.target and self.target in {self.id, self.period, *named_features}:
            raise ValueError(f"the target '{self.target}' cannot also be the id, the period or a feature")
        return self


class Settings(Section):
    """The whole of creditlake.toml."""

    schedule: Schedule = Schedule()
    master_scale: MasterScale | None = None
    points: Points = Points()
    monitoring: Monitoring = Monitoring()
    notifications: Notifications = Notifications()
    postgres: Postgres | None = None
    dask: Dask | None = None
    memory_limit: MemorySize = DEFAULT_MEMORY_LIMIT
    retention: Retention = Retention()
    portfolios: dict[Name, Portfolio] = Field(min_length=1)
