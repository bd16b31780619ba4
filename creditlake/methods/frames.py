"""Read a user's NumPy, pandas or Polars data as a Polars frame, and match its values to those of an earlier sample."""

import re
from collections.abc import Collection
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

_TRANSPOSE_BLOCK_ROWS = 2048  # few enough to stay in the processor's cache
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?")
_BOOLEAN_DIGITS = {"false": "0", "true": "1"}


def as_frame(data: Any) -> pl.DataFrame:
    """Return the data as a Polars frame. Columns that have no names are called x0, x1 and so on.

    A pandas categorical stays categorical, even if its categories are numbers. A duration becomes a number of days.
    NaN in a column of floats stays NaN.
    """
    return _to_polars(data).with_columns(pl.selectors.duration() / pl.duration(days=1))


def _to_polars(data: Any) -> pl.DataFrame:
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if isinstance(data, pl.DataFrame):
        return data
    if isinstance(data, pl.Series):
        return data.to_frame()
    if hasattr(data, "iloc"):  # a pandas series or frame
        return _from_pandas(data.to_frame() if data.ndim == 1 else data)
    return _from_array(as_array(data))


def has_column_names(data: Any) -> bool:
    return isinstance(data, pl.DataFrame | pl.LazyFrame | pl.Series) or hasattr(data, "iloc")


def as_array(data: Any) -> np.ndarray:
    """Return an array in which numbers stay numbers, even beside text."""
    if hasattr(data, "toarray"):
        raise TypeError("sparse data are not supported; convert them with .toarray()")
    if np.ma.isMaskedArray(data):
        return np.where(
            np.ma.getmaskarray(data), np.nan, data.data if data.dtype.kind in "iuf" else data.astype(object)
        )
    array = np.asarray(data)
    if array.dtype.kind == "U" and isinstance(data, list | tuple):
        return np.asarray(data, dtype=object)
    return array


def _from_array(array: np.ndarray) -> pl.DataFrame:
    if array.dtype.names:
        return pl.DataFrame([_from_values(name, array[name]) for name in array.dtype.names])
    if array.ndim not in (1, 2):
        raise ValueError(f"the data must be a table of rows and columns, but they have {array.ndim} dimensions")
    rows = array[:, None] if array.ndim == 1 else array
    columns = np.empty(rows.shape[::-1], rows.dtype)
    for start in range(0, len(rows), _TRANSPOSE_BLOCK_ROWS):
        block = slice(start, start + _TRANSPOSE_BLOCK_ROWS)
        columns[:, block] = rows[block].T
    return pl.DataFrame([_from_values(f"x{j}", column) for j, column in enumerate(columns)])


def _from_pandas(frame: Any) -> pl.DataFrame:
    import pandas as pd

    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise ValueError(f"columns must have different names, but '{names[names.duplicated()][0]}' is repeated")
    columns = []
    for name, (_, column) in zip(names, frame.items(), strict=True):
        if isinstance(column.dtype, pd.CategoricalDtype | pd.IntervalDtype | pd.PeriodDtype):
            codes, categories = column.factorize()
            levels = pl.Series(name, [*map(_level_text, categories), None], dtype=pl.String)
            columns.append(levels.cast(pl.Categorical).gather(codes))  # A missing value's code is -1.
        elif isinstance(column.dtype, np.dtype | pd.SparseDtype):
            columns.append(_from_values(name, column.to_numpy()))
        else:
            columns.append(pl.Series(name, column, nan_to_null=True))
    return pl.DataFrame(columns)


def _from_values(name: str, values: np.ndarray) -> pl.Series:
    """Return a column. The type of a column of Python objects follows from the values that are not missing."""
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: column '{name}' must hold real numbers")
    if values.dtype.kind not in "OMm":
        return pl.Series(name, values)

    import pandas as pd

    if values.dtype.kind != "O":
        return pl.Series(name, pd.Series(values))
    is_missing = pd.isna(values)
    types = set(map(type, values[~is_missing]))
    if all(issubclass(kind, Real | Decimal | np.bool_) for kind in types):
        dtype = np.float32 if types == {np.float32} else np.float64
        numbers = pl.Series(name, np.where(is_missing, np.nan, values).astype(dtype), nan_to_null=True)
        return numbers.cast(pl.Boolean) if types and types <= {bool, np.bool_} else numbers
    if len(types) == 1 and pd.api.types.infer_dtype(values) in ("string", "date", "datetime"):
        return pl.Series(name, pd.Series(values, dtype=object).mask(is_missing, None).infer_objects())
    texts = [None if missing else _level_text(value) for value, missing in zip(values, is_missing, strict=True)]
    return pl.Series(name, texts, dtype=pl.String)


def _level_text(value: Any) -> str:
    """Return a category's name. The numbers 1 and 1.0 get the same name."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def as_numbers(column: pl.Series) -> pl.Series:
    """Return the column as numbers, with 1 for true and 0 for false. A value that is not a number becomes null."""
    if column.dtype.is_numeric():
        return column
    if column.dtype == pl.Boolean:
        return column.cast(pl.Float64)
    text = column.cast(pl.String).str.strip_chars().str.to_lowercase()
    return text.replace(_BOOLEAN_DIGITS).cast(pl.Float64, strict=False)


def codes_as_numbers(frame: pl.DataFrame, names: Collection[str]) -> pl.DataFrame:
    """Make the named categorical columns numeric, if all their categories are numbers."""
    for column in frame:
        if column.name in names and column.dtype == pl.Categorical:
            numbers = as_numbers(column)
            if numbers.null_count() == column.null_count():
                frame = frame.with_columns(numbers)
    return frame


def as_levels(column: pl.Series, levels: Collection[str]) -> pl.Series:
    """Return the column as text, with each value spelled as it is in `levels`.

    A code changes its type easily: pandas turns 1 into 1.0 when the column has a gap. So true, 1, 1.0 and "01" all
    match one another, unless `levels` has the value's own spelling.
    """
    text = (column.fill_nan(None) if column.dtype.is_float() else column).cast(pl.String)
    unmatched = set(text.drop_nulls().unique()).difference(levels)
    if not unmatched:
        return text
    # If several levels are the same number, the shortest spelling is entered last and is kept.
    level_of_number = {_number_in(level): level for level in sorted(levels, key=len, reverse=True)}
    level_of_number.pop(None, None)
    spellings = {
        value: level_of_number[number] for value in unmatched if (number := _number_in(value)) in level_of_number
    }
    return text.replace(spellings) if spellings else text


def _number_in(text: str) -> Decimal | None:
    """Return the number that the text spells. It is a Decimal, so that long codes keep all their digits."""
    digits = _BOOLEAN_DIGITS.get(text.lower(), text.lower())
    return Decimal(digits) if _NUMBER.fullmatch(digits) else None
