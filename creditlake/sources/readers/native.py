"""Values that come with a type of their own, written as text that reads back the same."""

import json
import re
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import polars as pl

_THREE_DECIMALS = r"^(-?[1-9]\d{0,2}\.\d{3})$"  # a fourth keeps 1.234 from being taken for thousands


def as_text(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < 1e15
        return str(int(value)) if whole else re.sub(_THREE_DECIMALS, r"\g<1>0", repr(value))
    if isinstance(value, Decimal):
        return re.sub(_THREE_DECIMALS, r"\g<1>0", f"{value:f}")
    if isinstance(value, datetime):
        return str(value.date() if value.time() == time() else value)
    return json.dumps(value, default=str) if isinstance(value, list | dict) else str(value)


def column_as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float() or column.dtype.is_decimal():
        return column.cast(pl.String).str.replace(r"\.0$", "").str.replace(_THREE_DECIMALS, "${1}0")
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.Series(column.name, [as_text(value) for value in column.to_list()], dtype=pl.String)
    return column.cast(pl.String).str.strip_chars().replace("", None)
