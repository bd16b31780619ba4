"""Convert frames to matrices, and count, sort and bin values quickly."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

Item = TypeVar("Item")
Result = TypeVar("Result")

_BLOCK_ROWS = 8192
_MIN_THREADED_ROWS = 100_000  # With fewer rows, threads cost more than they save.
_MAX_THREADS = 8  # Each thread needs memory for its own intermediate results.
_COMPARISON_BLOCK_VALUES = 65_536
# For many values, comparing them with each edge is faster than a binary search, as long as a count fits in one byte.
_MAX_COMPARED_EDGES = 255
_MIN_COMPARED_VALUES = 2000
# Up to this many rows, as when one record is scored, the fixed cost of a Polars query exceeds the work itself.
FEW_ROWS = 50


def row_blocks(row_count: int, size: int = _BLOCK_ROWS) -> list[slice]:
    """Split the rows into blocks that are small enough to stay in the processor's cache."""
    return [slice(start, start + size) for start in range(0, row_count, size)]


def map_in_threads(function: Callable[[Item], Result], items: Iterable[Item], row_count: int) -> list[Result]:
    """Apply a function to the columns or the blocks of a table of this many rows, on several cores if it is large."""
    if row_count < _MIN_THREADED_ROWS:
        return list(map(function, items))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        return list(pool.map(function, items))


def sum_over_blocks(function: Callable[[slice], Any], row_count: int) -> Any:
    """Return the sum of a function of each block of rows. It does not depend on the number of cores."""
    return sum(map_in_threads(function, row_blocks(row_count), row_count))


def as_matrix(frame: pl.DataFrame) -> Floats:
    """Return a writable matrix with NaN for missing values. Text and infinite values raise a ValueError."""
    for name, dtype in frame.schema.items():
        if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
            raise ValueError(f"column '{name}' must be numeric, but it is {dtype}")
    if not frame.width:
        return np.empty((frame.height, 0))
    if frame.height <= FEW_ROWS:
        matrix = np.column_stack([as_floats(column) for column in frame])
    else:
        numbers = frame.cast(pl.Float64).fill_null(np.nan)  # to_numpy is slow at replacing nulls itself.
        matrix = np.require(numbers.to_numpy(order="c"), requirements=["C_CONTIGUOUS", "WRITEABLE"])
    if np.isinf(matrix).any():
        raise ValueError("values must be finite; mark an unknown one as missing")
    return matrix


def as_floats(column: pl.Series) -> Floats:
    """Return the numbers with NaN for missing values. The array may be read-only."""
    numbers = column.cast(pl.Float64)
    # to_numpy is slow at replacing many nulls itself.
    return (numbers.fill_null(np.nan) if numbers.null_count() > FEW_ROWS else numbers).to_numpy()


def count_gaps(frame: pl.DataFrame) -> Integers:
    """Return the number of nulls in each row."""
    counts = np.zeros(frame.height, np.int64)
    for column in frame:
        if column.has_nulls():
            counts += column.is_null().to_numpy() if column.count() else 1
    return counts


def distinct_values(column: pl.Series) -> set[Any]:
    """Return the values that are not null."""
    return set((column if len(column) <= FEW_ROWS else column.unique()).to_list()) - {None}


def level_numbers(column: pl.Series, numbers: dict[str, int], other: int, missing: int) -> Integers:
    """Return the number of each value as text. A value that `numbers` lacks gets `other`, and a null gets `missing`."""
    text = column.cast(pl.String)
    if len(text) <= FEW_ROWS:
        return np.array([missing if value is None else numbers.get(value, other) for value in text.to_list()], np.int64)
    matched = text.replace_strict(numbers, default=other, return_dtype=pl.Int64)
    return np.where(text.is_null().to_numpy(), missing, matched.to_numpy())


def value_counts(column: pl.Series) -> pl.DataFrame:
    """Return each non-null `value` with its `count`, the most frequent first.

    Equally frequent values are sorted by value, so that the order is reproducible.
    """
    return column.drop_nulls().alias("value").value_counts().sort("count", "value", descending=[True, False])


def distinct(ordered: Floats) -> Floats:
    """Return the unique values of an array that is already sorted."""
    differs_from_previous = np.r_[True, ordered[1:] != ordered[:-1]]
    return ordered[differs_from_previous[: len(ordered)]]  # The slice allows for an empty array.


def sorted_non_missing(column: pl.Series) -> Floats:
    """Return the values in ascending order, without nulls and NaN."""
    values = np.sort(column.drop_nulls().cast(pl.Float64).to_numpy())
    return values[: np.searchsorted(values, np.nan)]


def at_precision_of(column: pl.Series, numbers: list[float]) -> list[float]:
    """Return the numbers as this column would store them. A float32 column holds 999.99 as 999.98999, for example."""
    if column.dtype.is_float() and column.dtype != pl.Float64:
        return pl.Series(numbers, dtype=pl.Float64).cast(column.dtype).to_list()
    return numbers


def bin_indices(values: Floats, edges: list[float], dtype: DTypeLike = np.int64) -> Integers:
    """Return the bin index of each value: the number of sorted edges that are strictly below it. NaN has no bin."""
    if len(edges) > _MAX_COMPARED_EDGES or len(values) < _MIN_COMPARED_VALUES:
        return np.searchsorted(edges, values).astype(dtype, copy=False)
    counts = np.zeros(len(values), dtype=np.uint8)
    for block in row_blocks(len(values), _COMPARISON_BLOCK_VALUES):
        block_values = values[block]
        block_counts = counts[block]
        for edge in edges:
            block_counts += (block_values > edge).view(np.uint8)
    return counts.astype(dtype, copy=False)


def quantiles(ordered: Floats, parts: int) -> Floats:
    """Return the `parts - 1` values that divide a sorted array into equal parts. Each is the last value of its part."""
    ranks = (np.arange(1, parts) * len(ordered) + parts - 1) // parts  # k * n / parts, rounded up
    return ordered[ranks - 1]
