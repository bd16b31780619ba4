"""Why a row's PD is as high as it is, in plain words."""

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats

COLUMNS = ["reason_1", "reason_2", "reason_3"]
_NEGLIGIBLE = 0.01  # in log-odds


def top_reasons(contributions: dict[str, Floats], rows: pl.DataFrame, typical: dict[str, float]) -> pl.DataFrame:
    """The features that raise each row's log-odds most above the typical borrower's."""
    names, reasons = list(contributions), {}
    effects = np.column_stack([*contributions.values(), np.zeros((rows.height, len(COLUMNS)))])
    for place, column in zip(np.argsort(-effects, axis=1, kind="stable").T, COLUMNS, strict=False):
        counts = effects[np.arange(rows.height), place] > _NEGLIGIBLE
        reasons[column] = pl.Series([None] * rows.height, dtype=pl.String)
        for j in np.unique(place[counts]):
            where = np.flatnonzero(counts & (place == j))
            reasons[column].scatter(where, _words(rows[names[j]].gather(where), typical.get(names[j])))
    return pl.DataFrame(reasons)


def _words(values: pl.Series, typical: float | None) -> pl.Series:
    if typical is None:
        state = values.cast(pl.String)
    else:
        shown = values.cast(pl.Float64).round_sig_figs(4).cast(pl.String).str.replace(r"\.0$", "")
        side = pl.select(pl.when(values > typical).then(pl.lit("high")).otherwise(pl.lit("low"))).to_series()
        state = side + " (" + shown + ")"
    return f"{values.name} is " + state.fill_null("missing")
