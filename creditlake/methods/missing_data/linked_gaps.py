"""Find features that are only ever missing together, and the rows that break such a link.

A model that learns from gaps knows only the sum of the effects of linked gaps. The effect of one of them alone is then
arbitrary, and can be very large.
"""

from collections.abc import Collection

import numpy as np
import polars as pl

LinkedGaps = dict[str, list[str]]  # for a feature, the others that are missing whenever it is

_MIN_ROWS = 10  # Fewer rows cannot show the effect of a gap.
_MAX_SHARE_OF_EXCEPTIONS = 0.05


def linked_gaps(rows: pl.DataFrame) -> LinkedGaps:
    gaps = {column.name: np.packbits(column.is_null().to_numpy()) for column in rows if column.has_nulls()}
    links = {}
    for name, is_missing in gaps.items():
        count = rows[name].null_count()
        limit = min(_MIN_ROWS, _MAX_SHARE_OF_EXCEPTIONS * count)
        others = [
            other for other in gaps if other != name and np.bitwise_count(is_missing & ~gaps[other]).sum() < limit
        ]
        if count >= _MIN_ROWS and others:
            links[name] = others
    return links


def among(links: LinkedGaps, features: Collection[str]) -> LinkedGaps:
    """Return the links between these features."""
    kept = {name: [other for other in others if other in features] for name, others in links.items()}
    return {name: others for name, others in kept.items() if name in features and others}


def broken_links(links: LinkedGaps, rows: pl.DataFrame) -> pl.Series:
    """Describe each row's first gap that lacks one of its usual companions. The result is null for the other rows."""
    found = pl.Series(dtype=pl.String).extend_constant(None, rows.height)
    for name in (name for name in links if rows[name].has_nulls()):
        lacking = rows[name].is_null().arg_true()
        for other in links[name]:
            unusual = lacking.filter(rows[other].gather(lacking).is_not_null() & found.gather(lacking).is_null())
            if len(unusual):
                found.scatter(unusual, f"{name} is missing but {other} is not, as in hardly any training row")
    return found
