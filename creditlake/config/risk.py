"""Settings for account histories, term structures, portfolio loss, capital and stress."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from creditlake.config.base import Level, Section, Share
from creditlake.config.sources import SideFile

AssetClass = Literal["corporate", "sovereign", "mortgage", "revolving", "other_retail"]
Amount = Annotated[float, Field(ge=0)]


class Behaviour(Section):
    """The columns of a monthly account history, and what counts as a default in it."""

    status: str = "status"
    statuses: dict[str, float] = {}
    balance: str | None = None
    payment: str | None = None
    limit: str | None = None
    default_from: float = 1
    in_arrears: Literal["exclude", "include"] = "exclude"
    closed_accounts: Literal["unknown", "good"] = "unknown"
    by_date: bool = False
    mixture_borrowers: int = Field(5000, ge=1, le=10_000_000)


class TermStructure(Section):
    """The longest horizon for which PDs are given, and the macro series that enter the hazard model."""

    max_months: int | None = Field(None, ge=0, le=360)
    macro: list[str] = []


class Fallbacks(Section):
    """The values that are used when a column is not named under `risk`, or when one of its cells is blank."""

    exposure: Amount | None = None
    lgd: Share | None = None
    lgd_std: float | None = Field(None, ge=0, le=0.5)
    ccf: Share | None = None
    cancellable: bool | None = None
    maturity_years: float = Field(2.5, gt=0)
    asset_class: AssetClass | None = None


class Risk(Section):
    """The columns that describe each exposure, and the parameters of the portfolio loss model."""

    file: SideFile | None = None
    exposure: str | None = None
    undrawn: str | None = None
    limit: str | None = None
    lgd: str | None = None
    ccf: str | None = None
    cancellable: str | None = None
    maturity_years: str | None = None
    asset_class: str | None = None
    sales: str | None = None
    loan_to_value: str | None = None
    external_rating: str | None = None
    defaults: Fallbacks = Fallbacks()

    negative_exposure: Literal["refuse", "zero"] = "refuse"
    pd_from: Literal["period", "as_of"] = "period"
    book_months: int | None = Field(None, ge=1)
    recoveries: SideFile | None = None
    discount_rate: Share = 0.05
    workout_months: int = Field(24, ge=0, le=600)
    asset_correlation: float | None = Field(None, ge=0, le=0.9)
    pd_lgd_correlation: float = Field(0, ge=0, le=0.9)
    confidence: list[Annotated[float, Field(ge=0.5, le=0.9999)]] = Field([0.99, 0.999], min_length=1)

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        if self.exposure is None and self.defaults.exposure is None and self.file is None:
            raise ValueError("name the column of exposures under `exposure`, or give an amount in defaults.exposure")
        if self.undrawn and self.limit:
            raise ValueError("give either undrawn or limit, but not both")
        if self.pd_lgd_correlation and not (self.defaults.lgd_std or self.recoveries):
            raise ValueError("pd_lgd_correlation needs an LGD that varies; state defaults.lgd_std")
        return self


class Capital(Section):
    """The Basel framework, and the buffers and output floor that apply under it."""

    framework: Literal["basel2", "basel3"] = "basel3"
    conservation_buffer: float | None = Field(None, ge=0, le=0.1)
    countercyclical_buffer: float = Field(0, ge=0, le=0.025)
    output_floor: Share | None = None


class Shock(Section):
    """How a stress scenario changes one column, feature or macro series."""

    add: float = 0
    multiply: float = 1
    set: float | None = None

    @model_validator(mode="after")
    def _check_single_operation(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give exactly one of add, multiply and set")
        return self


class Scenario(Section):
    """A stress scenario, which may change the systematic factor, the model's inputs, the LGD and the exposures."""

    factor_quantile: Level | None = None
    shocks: dict[str, Shock] = {}
    lgd_add: float = Field(0, ge=-1, le=1)
    exposure_factor: float = Field(1, gt=0)

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("give at least one of factor_quantile, shocks, lgd_add and exposure_factor")
        return self
