"""Settings for unattended runs: the schedule, monitoring limits, decisions, notifications, servers and retention."""

from datetime import date, datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator, model_validator

from creditlake.config.base import Level, Section, Share, Words
from creditlake.config.secrets import require_no_password


class Schedule(Section):
    """When the nightly run starts. The time zone also decides which date is today."""

    cron: str = "0 2 * * *"
    timezone: str = "UTC"

    @field_validator("cron")
    @classmethod
    def _check_cron(cls, cron: str) -> str:
        try:
            CronSim(cron, datetime(2000, 1, 1))
        except CronSimError as error:
            raise ValueError(f'{error}; write five cron fields, such as "0 2 * * *"') from None
        return cron

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError('unknown time zone; use an IANA name, such as "Europe/Rome"') from None
        return timezone

    def local_date(self, moment: datetime) -> date:
        """Return the date of this moment in the schedule's time zone."""
        return moment.astimezone(ZoneInfo(self.timezone)).date()

    def last_scheduled_date(self, moment: datetime) -> date:
        """Return the date of the latest scheduled run before this moment."""
        local_time = moment.astimezone(ZoneInfo(self.timezone))
        return next(CronSim(self.cron, local_time, reverse=True)).date()


class Monitoring(Section):
    """The limits at which drift tests and back-tests turn amber or red."""

    psi_amber: float = Field(0.10, gt=0)
    psi_red: float = Field(0.25, gt=0)
    psi_level: Level = 0.01
    min_rows: int = Field(50, ge=1)
    calibration_amber: Level = 0.05
    calibration_red: Level = 0.01
    correction: Literal["holm", "none"] = "holm"
    auc_drop: Share = 0.03
    material_default_excess: float = Field(0.2, ge=0)
    material_pd_change: float = Field(0.1, ge=0)
    material_row_share: Share = 0.005
    missing_shift: Share = 0.10
    new_category_share: Share = 0.02
    asset_correlation: float = Field(0.05, ge=0, le=0.9)
    low_default_confidence: Level = 0.9

    @model_validator(mode="after")
    def _check_red_is_beyond_amber(self) -> Self:
        if self.psi_red < self.psi_amber or self.calibration_red > self.calibration_amber:
            raise ValueError("psi_red must be at least psi_amber, and calibration_red at most calibration_amber")
        return self


class Decisions(Section):
    """What a run does about drift and miscalibration, and the rules for a refit and for a promotion."""

    on_drift: Literal["alert", "recalibrate", "refit"] = "alert"
    on_miscalibration: Literal["alert", "recalibrate", "refit"] = "alert"
    promotion: Literal["manual", "auto"] = "manual"
    approval: Literal["auto", "manual"] = "auto"
    baseline_version: int | None = Field(None, ge=1)
    max_auc_loss: Share = 0.02
    max_notch_loss: float = Field(0.1, ge=0)
    min_auc_gain: Share = 0.01
    min_notch_gain: float = Field(0.05, ge=0)
    level: Level = 0.05
    min_defaults: int = Field(20, ge=2)


class Notifications(Section):
    """Where alerts are sent: to addresses held in environment variables, or to Prefect notification blocks."""

    url_env: Words = []
    blocks: list[Annotated[str, Field(pattern=r"^[a-z0-9-]+/[a-z0-9-]+$")]] = []
    min_severity: Literal["info", "warning", "critical"] = "warning"


class Postgres(Section):
    """A PostgreSQL server that receives a copy of the published tables."""

    database: str | None = Field(None, pattern=r"^postgres(ql)?://")
    database_env: str | None = None
    password_env: str | None = None
    schema_name: str = Field("creditlake", min_length=1, max_length=63)

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if bool(self.database) == bool(self.database_env):
            raise ValueError("give either database or database_env")
        require_no_password(self.database or "")
        return self


class Dask(Section):
    """A Dask cluster that shares the work of a run."""

    scheduler: str = Field(min_length=1)
    partition_rows: int = Field(250_000, ge=100)


class Retention(Section):
    """How long working files are kept, and whether every run deletes the older ones."""

    keep_days: int = Field(35, ge=0)
    nightly: bool = False
