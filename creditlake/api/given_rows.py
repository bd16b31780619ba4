"""Take a caller's frame or records apart into columns, and return the results in the same form."""

import sys
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from creditlake.errors import InputError, listing

# A column of a frame that holds only numbers stays an array. Any other is a list of what `plain_value` returns.
Column = pl.Series | list[Any]
_PLAIN_TYPES = (str, bool, int, float, date, Decimal)


class GivenRows(NamedTuple):
    origin: str  # what a message calls the rows
    names: tuple[str, ...]
    height: int
    column: Callable[[int], Column]  # by position; a column that is not needed is never converted
    answer: Callable[[pl.DataFrame, list[str]], Any]  # gives the results and cautions the form that the rows had
    is_frame: bool = True


def given_rows(data: Any) -> GivenRows:
    pandas = sys.modules.get("pandas")  # A caller that has pandas data has imported it.
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return _from_polars(data.lazy().collect())
    if pandas and isinstance(data, pandas.DataFrame):
        return _from_pandas(data)
    if isinstance(data, Mapping) or (pandas and isinstance(data, pandas.Series)):
        rows = _from_records([dict(data)], "The record")
        return rows._replace(answer=lambda scores, cautions: rows.answer(scores, cautions)[0])
    if isinstance(data, list | tuple) and all(isinstance(record, Mapping) for record in data):
        return _from_records(data, "The list of records")
    raise TypeError(
        f"Cannot score this {type(data).__name__}. Give a Polars or pandas frame, a dict, a list of dicts, or a path."
    )


def plain_value(value: Any) -> Any:
    """Return text, a number, a boolean or a date of Python's own, or None for any kind of missing value."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    elif isinstance(value, np.floating):
        value = float(str(value))  # A float32 stands for the decimal number that it was rounded from.
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _PLAIN_TYPES):
        return None if value != value else value  # NaN and NaT differ from themselves.
    pandas = sys.modules.get("pandas")
    return None if value is None or (pandas and value is pandas.NA) else str(value)


def _from_polars(frame: pl.DataFrame) -> GivenRows:
    def column(position: int) -> Column:
        values = frame.to_series(position)
        if values.dtype.is_numeric():
            return _numbers(values)
        return values.to_list() if values.dtype == pl.String else list(map(plain_value, values))

    return GivenRows("The frame", tuple(frame.columns), frame.height, column, lambda scores, _: scores)


def _from_pandas(given: Any) -> GivenRows:
    """A named index counts as a column, because it often holds the id. The results get the frame's index."""
    index = given.index
    levels = [name for name in index.names if name is not None and name not in given.columns]

    def column(position: int) -> Column:
        width = given.shape[1]
        values = given.iloc[:, position] if position < width else index.get_level_values(levels[position - width])
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
            return _numbers(pl.Series(values.to_numpy()))
        return [value if type(value) is str else plain_value(value) for value in values.array]

    names = tuple(map(str, [*given.columns, *levels]))
    return GivenRows("The frame", names, len(given), column, lambda scores, _: scores.to_pandas().set_axis(index))


def _numbers(values: pl.Series) -> pl.Series:
    if values.dtype.is_integer():
        return values
    exact = values if values.dtype == pl.Float64 else values.cast(pl.String).cast(pl.Float64)
    return exact.fill_nan(None)


def _from_records(records: Sequence[Mapping[Any, Any]], origin: str) -> GivenRows:
    keys = list(records[0]) if records else []
    for number, record in enumerate(records[1:], start=2):
        # Otherwise a misspelt key would be an error in a record alone, and a missing value among others.
        if differing := record.keys() ^ keys:
            raise InputError(
                f"Record {number} and the first record do not have the same keys: "
                f"{listing(sorted(map(str, differing)))}. Give each the same keys, with None for a missing value."
            )

    def column(position: int) -> Column:
        values = [record[keys[position]] for record in records]
        if any(isinstance(value, list | tuple | Mapping | np.ndarray | pl.Series) for value in values):
            raise InputError(
                f"{origin} has several values under '{keys[position]}'. Give one record for each row, or a frame."
            )
        return list(map(plain_value, values))

    def answer(scores: pl.DataFrame, cautions: list[str]) -> list[dict[str, Any]]:
        return [{**row, "cautions": list(cautions)} for row in scores.to_dicts()]

    return GivenRows(origin, tuple(map(str, keys)), len(records), column, answer, is_frame=False)
