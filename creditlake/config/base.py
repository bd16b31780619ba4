"""The types of value that creditlake.toml accepts, and the base class of its tables."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"


def _as_words(value: Any) -> list[str]:
    """Turn a value such as `1`, `"bad"` or `true`, or a list of such values, into a list of strings."""
    values = value if isinstance(value, list) else [value]
    return [str(item).lower() if isinstance(item, bool) else str(item) for item in values]


def _reject_bare_year(value: Any) -> Any:
    # pydantic would read a number such as 2002 as a Unix timestamp.
    if isinstance(value, int):
        raise ValueError(f"write a whole date, such as {value}-01-01")
    return value


# A name is restricted to safe characters, because it becomes a folder name in the lake.
Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Words = Annotated[list[str], BeforeValidator(_as_words)]
Day = Annotated[date, BeforeValidator(_reject_bare_year)]
Months = Annotated[int, Field(ge=0, le=120)]
Share = Annotated[float, Field(ge=0, le=1)]
Level = Annotated[float, Field(gt=0, lt=1)]  # Unlike a share, a level cannot be exactly 0 or 1.
Severity = Literal["warn", "quarantine", "stop"]
Frequency = Literal["month", "quarter", "year"]
ValidationMethod = Literal["auto", "out_of_time", "holdout", "folds"]


class Section(BaseModel):
    """A table of creditlake.toml. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)
