"""Find numbers that are not amounts: codes of categories, and special codes such as 999 for "not known"."""

import re

import numpy as np
import polars as pl

from creditlake.starter.survey import names

# Such as 9, 96, 998, 9999999, 999.99, 888 or 7777. 365243 days is a thousand years.
_HIGH_CODE = re.compile(r"9|9+[5-9]|9+\.9+|8{2,}|7{2,}|365243")
# Such as -1, -9, -99, -998 or -9999.9.
_NEGATIVE_CODE = re.compile(r"-([1-9]|9+[5-9]|9+\.9+|8{2,}|7{2,})")
_SPIKE_CODE = re.compile(r"-?9{3,}(\.9+)?")
_MIN_SPIKE_ROWS = 10
_SPIKE_FACTOR = 10  # A spike has this many times the rows of any of its neighbours.
_NEIGHBOURS = 10
_MIN_ROWS = 30
_MAX_CATEGORY_CODES = 15
_MIN_ROWS_PER_CODE = 5


def are_whole_numbers(values: pl.Series) -> bool:
    return bool((values == values.round()).all())


def special_codes(column: pl.Series) -> list[float]:
    """Return the values that look like codes, and lie apart from the other values or are far more common than they."""
    counted = column.drop_nulls().alias("value").value_counts().sort("value")
    if len(counted) < 3:
        return []
    values, counts = counted["value"].to_numpy(), counted["count"].to_numpy()
    texts = pl.Series(values).cast(pl.String).str.strip_suffix(".0")
    is_high, is_negative, may_spike = (
        texts.str.contains(f"^(?:{pattern.pattern})$").to_numpy()
        for pattern in (_HIGH_CODE, _NEGATIVE_CODE, _SPIKE_CODE)
    )
    found = set(_beyond_the_rest(values, counts, is_high))
    found |= {-value for value in _beyond_the_rest(-values[::-1], counts[::-1], is_negative[::-1])}
    found |= {values[i] for i in np.flatnonzero(may_spike) if _is_spike(counts, int(i))}
    return sorted(map(float, found))


def _beyond_the_rest(values: np.ndarray, counts: np.ndarray, is_code: np.ndarray) -> np.ndarray:
    """Return the highest values, if they all look like codes and stand apart from the rest. `values` are ascending."""
    first_code = len(values) - int(np.argmin(is_code[::-1]))
    for start in range(max(first_code, 2), len(values)):
        lowest, highest, code = values[0], values[start - 1], values[start]
        gap = code - highest
        is_common = counts[start:].sum() >= max(_MIN_SPIKE_ROWS, 3 * counts[start - 1])
        is_far = gap > max(highest - lowest, 2) and (counts[start:].sum() > 1 or abs(code) > 9)
        is_only_other_sign = highest <= 0 < code and counts[start:].sum() > 1 and start > 2 * (len(values) - start)
        is_set_apart = is_common and gap > 3 * np.diff(values[:start])[-_NEIGHBOURS:].max()
        if is_far or is_only_other_sign or is_set_apart:
            return values[start:]
    return values[:0]


def _is_spike(counts: np.ndarray, position: int) -> bool:
    nearby = np.delete(counts, position)[max(0, position - _NEIGHBOURS) : position + _NEIGHBOURS]
    return bool(counts[position] >= max(_MIN_SPIKE_ROWS, _SPIKE_FACTOR * nearby.max()))


def are_named_as_codes(column: pl.Series) -> bool:
    """Return whether the name of a numeric column says that it holds the codes of more than two categories."""
    values = column.drop_nulls()
    return names.is_code(column.name) and values.n_unique() > 2 and are_whole_numbers(values)


def may_be_category_codes(column: pl.Series) -> bool:
    """Return whether a column has a few whole numbers that are not evidently counts or amounts."""
    values = column.drop_nulls()
    distinct = values.n_unique()
    if not 2 < distinct <= _MAX_CATEGORY_CODES or len(values) < max(_MIN_ROWS, _MIN_ROWS_PER_CODE * distinct):
        return False
    if names.is_quantity(column.name) or (values < 0).any() or not are_whole_numbers(values):
        return False
    return not _look_like_counts(values)


def _look_like_counts(values: pl.Series) -> bool:
    """Counts start at zero, and have one peak and then a thin tail."""
    counts = values.alias("value").value_counts().sort("value")["count"].to_numpy().astype(float)
    tail = counts[counts.argmax() :]
    falls = np.all(np.diff(tail) <= 3 * np.sqrt(tail[:-1]))
    return bool(values.min() == 0 and len(counts) > 3 and falls and counts[-1] < counts.max() / 10)
