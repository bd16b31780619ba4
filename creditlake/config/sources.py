"""Settings that say where data come from."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from creditlake.config.base import Day, Months, Words
from creditlake.config.dialect import Dialect
from creditlake.config.secrets import require_no_password


class SideFile(Dialect):
    """A file of overrides, exposures or recoveries. It is used with the scores, and skips the quality gate.

    In creditlake.toml it can be given as a table of these keys, or as a path alone.
    """

    path: str = Field(min_length=1)
    columns: dict[str, str] = {}

    @model_validator(mode="before")
    @classmethod
    def _accept_path_alone(cls, keys: Any) -> Any:
        return {"path": keys} if isinstance(keys, str) else keys


class Source(Dialect):
    """The table [portfolios.NAME.sources.NAME]: files, web addresses, World Bank indicators or a database query."""

    path: str | None = Field(None, min_length=1)
    ignore: list[str] = []
    settle_seconds: float = Field(0, ge=0, le=3600)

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
    last_actual_year: int | None = Field(None, ge=1900, le=2099)
    keep_absent_rows: bool = False
    months: list[Day] = []
    monthly: dict[str, list[str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _default_format_for_world_bank(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("world_bank"):
            return {"format": "macro_series", **keys}
        return keys

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._check_origin()
        self._check_wide_history()
        if self.exchange_rates and not self.currency:
            raise ValueError("exchange_rates needs `currency`, the currency to convert to")
        if self.last_actual_year is not None and self.format not in ("macro_series", "governance"):
            raise ValueError('last_actual_year applies only to the formats "macro_series" and "governance"')
        return self

    def _check_origin(self) -> None:
        # With world_bank, a url is another base address for the API, so the two count as one origin.
        origins = [self.path, self.url or self.world_bank, self.query]
        if sum(bool(origin) for origin in origins) != 1:
            raise ValueError("give one of path, url, world_bank and query")
        databases_given = bool(self.database) + bool(self.database_env)
        databases_needed = 1 if self.query else 0
        if databases_given != databases_needed:
            raise ValueError("give query together with either database or database_env")
        if not all(re.match(r"https?://[^/\s]", url) for url in self.url):
            raise ValueError("a url must start with https:// or http://")
        require_no_password(*self.url, self.database or "")

    def _check_wide_history(self) -> None:
        are_given = [self.format == "wide_history", bool(self.months), bool(self.monthly)]
        if any(are_given) and not all(are_given):
            raise ValueError('give format = "wide_history", `months` and `monthly` together, or none of them')
        months_rise = self.months == sorted(set(self.months))
        if not months_rise or any(len(columns) > len(self.months) for columns in self.monthly.values()):
            raise ValueError("`months` must be in rising order, and no list under `monthly` may be longer than it")
