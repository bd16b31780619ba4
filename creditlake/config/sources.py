"""The keys that say where data come from, and how to read them."""

import codecs
import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from creditlake.config.base import Day, Months, Section, Words

_HOLDS_PASSWORD = re.compile(r"://[^/@]*:[^/]*@|password\s*=", re.IGNORECASE)


def require_no_password(*addresses: str) -> None:
    """creditlake.toml is copied into the runs table."""
    if any(map(_HOLDS_PASSWORD.search, addresses)):
        raise ValueError("keep the password out of this file; name a variable in password_env or token_env")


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


class SideFile(Dialect):
    """A table that goes with the scores and passes no gate. Its path alone will do."""

    path: str = Field(min_length=1)
    columns: dict[str, str] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, keys: Any) -> Any:
        return {"path": keys} if isinstance(keys, str) else keys


class Source(Dialect):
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
    keep_absent_rows: bool = False
    months: list[Day] = []
    monthly: dict[str, list[str]] = {}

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
        require_no_password(*self.url, self.database or "")
        if (self.format == "wide_history") != bool(self.months and self.monthly) or bool(self.months) != bool(
            self.monthly
        ):
            raise ValueError('format = "wide_history", `months` and `monthly` go together')
        if self.months != sorted(set(self.months)) or any(len(c) > len(self.months) for c in self.monthly.values()):
            raise ValueError("months must rise, and no list under `monthly` may be longer")
        if self.exchange_rates and not self.currency:
            raise ValueError("exchange_rates need the currency that they lead to")
        return self
