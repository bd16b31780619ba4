"""Every key of creditlake.toml. docs/configuration.md explains them."""

import codecs
import re
from datetime import date, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"
_HOLDS_PASSWORD = re.compile(r"://[^/@]*:[^/]*@|password\s*=", re.IGNORECASE)


def _as_words(value: Any) -> list[str]:
    """Accept `1`, `"bad"`, `true` or a list of them."""
    values = value if isinstance(value, list) else [value]
    return [str(item).lower() if isinstance(item, bool) else str(item) for item in values]


def _as_date(value: Any) -> Any:
    if isinstance(value, int):
        raise ValueError(f"write a whole date, such as {value}-01-01")
    return value


# Names become folder names in the lake.
Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Words = Annotated[list[str], BeforeValidator(_as_words)]
Day = Annotated[date, BeforeValidator(_as_date)]
Months = Annotated[int, Field(ge=0, le=120)]
Share = Annotated[float, Field(ge=0, le=1)]
Level = Annotated[float, Field(gt=0, lt=1)]
Severity = Literal["warn", "quarantine", "stop"]
Frequency = Literal["month", "quarter", "year"]
ValidationMethod = Literal["auto", "out_of_time", "holdout", "folds"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Schedule(Section):
    cron: str = "0 2 * * *"
    timezone: str = "UTC"

    @field_validator("cron")
    @classmethod
    def _is_cron(cls, cron: str) -> str:
        try:
            CronSim(cron, datetime(2000, 1, 1))
        except CronSimError as error:
            raise ValueError(f'{error}; write five cron fields, such as "0 2 * * *"') from None
        return cron

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError('unknown time zone; use an IANA name, such as "Europe/Rome"') from None
        return timezone

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(ZoneInfo(self.timezone)).date()


class MasterScale(Section):
    """Grades from safest to riskiest, each with the highest PD that it takes."""

    grades: Words
    upper_pd: list[Annotated[float, Field(gt=0, le=1)]]

    @model_validator(mode="after")
    def _is_a_scale(self) -> Self:
        if len(set(self.grades)) != len(self.grades) or len(self.grades) != len(self.upper_pd):
            raise ValueError("give distinct grades, and one upper_pd for each")
        if self.upper_pd[-1:] != [1] or any(a >= b for a, b in pairwise(self.upper_pd)):
            raise ValueError("upper_pd must rise from grade to grade and end at 1")
        return self


class Points(Section):
    """`score` points stand for good-to-bad odds of `odds`; `doubling` more points double the odds."""

    score: float = 600
    odds: float = Field(50, gt=0)
    doubling: float = Field(20, gt=0)


class Monitoring(Section):
    psi_amber: float = Field(0.10, gt=0)
    psi_red: float = Field(0.25, gt=0)
    psi_level: Level = 0.01
    min_rows: int = Field(50, ge=1)
    calibration_amber: Level = 0.05
    calibration_red: Level = 0.01

    @model_validator(mode="after")
    def _red_is_worse(self) -> Self:
        if self.psi_red < self.psi_amber or self.calibration_red > self.calibration_amber:
            raise ValueError("keep psi_red >= psi_amber and calibration_red <= calibration_amber")
        return self


class Dialect(Section):
    """What a file may leave open. Anything unset is worked out from the content."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, encoding: str | None) -> str | None:
        try:
            codecs.lookup(encoding or "utf-8")
        except LookupError:
            raise ValueError('unknown encoding; use a name such as "utf-8" or "cp1252"') from None
        return encoding


class Source(Dialect):
    path: str | None = Field(None, min_length=1)
    ignore: list[str] = []

    url: Words = []
    world_bank: list[Annotated[str, Field(pattern=r"^[\w.]+$")]] = []
    token_env: str | None = None
    user_agent: str | None = Field(None, pattern=r"^[ -~]+$")
    retries: int = Field(4, ge=0, le=10)
    retry_wait_seconds: float = Field(1, ge=0, le=600)
    timeout_seconds: float = Field(300, gt=0, le=86_400)

    query: str | None = None
    database: str | None = None
    database_env: str | None = None
    password_env: str | None = None

    format: str = "table"
    columns: dict[str, str] = {}
    countries: dict[str, str] = {}
    unit: float = Field(1, gt=0)
    currency: str | None = Field(None, pattern=r"^[A-Z]{3}$")
    exchange_rates: dict[str, Annotated[float, Field(gt=0)]] = {}
    publication_lag_months: Months | None = None
    keep_absent_rows: bool = False

    @model_validator(mode="before")
    @classmethod
    def _world_bank_gives_series(cls, keys: Any) -> Any:
        return {"format": "macro_series"} | keys if isinstance(keys, dict) and keys.get("world_bank") else keys

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if sum(map(bool, (self.path, self.url or self.world_bank, self.query))) != 1:
            raise ValueError("give one of path, url, world_bank and query")
        if bool(self.query) != bool(self.database) + bool(self.database_env):
            raise ValueError("a query goes with either database or database_env")
        if not all(re.match(r"https?://[^/\s]", url) for url in self.url):
            raise ValueError("a url starts with https:// or http://")
        # creditlake.toml is copied into the runs table.
        if any(_HOLDS_PASSWORD.search(address) for address in (*self.url, self.database or "")):
            raise ValueError("keep the password out of this file; name a variable in password_env or token_env")
        if self.exchange_rates and not self.currency:
            raise ValueError("exchange_rates need the currency that they lead to")
        return self


class Macro(Section):
    """Macro series as features of firms or loans."""

    series: dict[Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")], str] = Field(min_length=1)
    country: str | None = None
    country_column: str | None = None

    @model_validator(mode="after")
    def _has_a_country(self) -> Self:
        if bool(self.country) == bool(self.country_column):
            raise ValueError("give either country, for every row, or country_column")
        return self


class Procedures(Section):
    """How Italian legal procedures become defaults."""

    default_classes: list[Literal[1, 2]] = Field([1], min_length=1)
    flag: Literal["year", "firm"] = "year"
    classes: dict[str, Literal[1, 2, 3, 4]] = {}


class Rule(Section):
    min: float | None = None
    max: float | None = None
    categories: Words | None = None
    required: bool = False
    severity: Severity = "quarantine"

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not exceed max")
        if self.categories is not None and (self.min, self.max) != (None, None):
            raise ValueError("give either categories or a range")
        return self


class Gate(Section):
    max_quarantined_share: Share = 0.05
    duplicate_keys: Literal["stop", "quarantine"] = "stop"


class Missing(Section):
    max_share: float = Field(0.5, gt=0, le=1)
    neighbours: int = Field(10, ge=1)
    distance: Literal["absolute", "euclidean", "nan_euclidean"] = "absolute"
    max_donors: int = Field(20_000, ge=100)
    indicators: Literal["auto", "always", "never"] = "auto"
    mcar_level: Level = 0.05
    carry_forward_years: int = Field(3, ge=0, le=50)


class Validation(Section):
    method: ValidationMethod = "auto"
    test_share: Level = 0.2
    test_from: Day | None = None
    folds: int = Field(5, ge=2, le=20)
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _test_from_is_out_of_time(self) -> Self:
        if self.test_from and self.method not in ("auto", "out_of_time"):
            raise ValueError('test_from goes with method = "out_of_time"')
        return self


class Tuning(Section):
    folds: int = Field(5, ge=3, le=20)
    max_candidates: int = Field(8, ge=1)
    max_rows: int = Field(50_000, ge=500)


class Cutoff(Section):
    rule: Literal["cost", "acceptance", "roc", "default_rate"] = "cost"
    cost_ratio: float | None = Field(None, gt=0)
    acceptance_rate: Level = 0.8


class RejectInference(Section):
    column: str
    refused_value: Words = Field(["1"], min_length=1)
    method: Literal["fuzzy", "reweighting", "none"] = "fuzzy"
    odds_factor: float = Field(2, gt=0)


class Portfolio(Section):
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
    horizon_months: int = Field(12, ge=0, le=600)
    outcomes_known_to: Day | None = None

    features: list[str] | None = Field(None, min_length=1)
    extra_features: list[str] = []
    exclude: list[str] = []
    protected: list[str] = []
    categorical: list[str] = []
    numeric: list[str] = []
    cap_percentiles: tuple[float, float] | None = None

    models: list[str] | None = None
    options: dict[str, dict[str, Any]] = {}  # by model, which checks its own
    expected_signs: dict[str, Literal[1, -1]] = {}
    long_run_default_rate: Level | None = None
    refit_every_days: int = Field(90, ge=1)
    master_scale: MasterScale | None = None

    rules: dict[str, Rule] = {}
    macro: Macro | None = None
    procedures: Procedures = Procedures()
    gate: Gate = Gate()
    missing: Missing = Missing()
    validation: Validation = Validation()
    tuning: Tuning = Tuning()
    cutoff: Cutoff = Cutoff()
    reject_inference: RejectInference | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.cap_percentiles and not 0 <= self.cap_percentiles[0] < self.cap_percentiles[1] <= 100:
            raise ValueError("cap_percentiles must be two rising numbers from 0 to 100, such as [1, 99]")
        if both := set(self.categorical) & set(self.numeric):
            raise ValueError(f"'{min(both)}' is both categorical and numeric; keep it in one list")
        if both := set(self.default_value) & set(self.good_value):
            raise ValueError(f"'{min(both)}' is both a default_value and a good_value; keep it in one")
        if both := set(self.protected) & {*(self.features or ()), *self.extra_features}:
            raise ValueError(f"'{min(both)}' is protected, and cannot be a feature")
        if self.models and len(set(self.models)) < len(self.models):
            raise ValueError("name each model once")
        if self.target and self.target in (self.id, self.period, *(self.features or ()), *self.extra_features):
            raise ValueError(f"the target '{self.target}' cannot also be the id, the period or a feature")
        return self


class Settings(Section):
    schedule: Schedule = Schedule()
    master_scale: MasterScale | None = None
    points: Points = Points()
    monitoring: Monitoring = Monitoring()
    portfolios: dict[Name, Portfolio] = Field(min_length=1)
