"""The types of value that creditlake.toml takes."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"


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
