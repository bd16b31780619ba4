"""Turn NumPy, pandas or Polars input into the forms that the methods work on."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def as_frame(data: Any) -> pl.DataFrame:
    """Columns keep their names, or are called x0, x1 and so on."""
    if isinstance(data, pl.DataFrame):
        return data
    if isinstance(data, pl.Series):
        return data.to_frame()
    if hasattr(data, "iloc"):
        return pl.from_pandas((data.to_frame() if data.ndim == 1 else data).rename(columns=str))
    array = np.asarray(data)
    rows = array.reshape(len(array), -1)
    columns = np.empty(rows.shape[::-1], rows.dtype)
    for start in range(0, len(rows), 2048):  # in blocks that stay in the processor's cache
        columns[:, start : start + 2048] = rows[start : start + 2048].T
    return pl.DataFrame({f"x{j}": column for j, column in enumerate(columns)})


def as_matrix(frame: pl.DataFrame) -> Floats:
    """A writable matrix with NaN for the gaps."""
    for name, dtype in frame.schema.items():
        if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
            raise ValueError(f"column '{name}' must be numeric, but it is {dtype}")
    if not frame.width:
        return np.empty((frame.height, 0))
    matrix = np.require(frame.cast(pl.Float64).to_numpy(order="c"), requirements=["C", "W"])
    if np.isinf(matrix).any():
        raise ValueError("values must be finite; mark an unknown one as missing")
    return matrix


def most_common(column: pl.Series) -> pl.DataFrame:
    """Each known `value` with its `count`, the largest first. Ties go by value, so the order is reproducible."""
    return column.drop_nulls().alias("value").value_counts().sort("count", "value", descending=[True, False])


def distinct(ordered: Floats) -> Floats:
    """The values of a sorted array, once each."""
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


def sorted_known(column: pl.Series) -> Floats:
    values = np.sort(column.drop_nulls().cast(pl.Float64).to_numpy())
    return values[: np.searchsorted(values, np.nan)]


def places(values: Floats, edges: list[float]) -> Integers:
    """For each value, how many edges lie below it. With few edges, counting them beats a search."""
    if len(edges) > 60:
        return np.searchsorted(edges, values)
    found = np.zeros(len(values), dtype=np.uint8)
    for start in range(0, len(values), 65_536):  # in blocks that stay in the processor's cache
        block, own = values[start : start + 65_536], found[start : start + 65_536]
        for edge in edges:
            own += (block > edge).view(np.uint8)
    return found.astype(np.int64)


def quantiles(ordered: Floats, parts: int) -> Floats:
    """The values that end each of `parts` equal parts of a sorted array, but for the last."""
    return ordered[-(-np.arange(1, parts) * len(ordered) // parts) - 1]
