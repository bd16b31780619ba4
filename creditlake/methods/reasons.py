"""Why a row's PD is as high as it is, in plain words."""

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats

COLUMNS = ["reason_1", "reason_2", "reason_3"]
_NEGLIGIBLE = 0.01  # in log-odds


def top_reasons(contributions: dict[str, Floats], rows: pl.DataFrame, typical: dict[str, float]) -> pl.DataFrame:
    """The features that raise each row's log-odds most above the typical borrower's."""
    names, everyone = list(contributions), np.arange(rows.height)
    effects = np.column_stack([*contributions.values(), np.zeros(rows.height)])
    reasons = {}
    for column in COLUMNS:
        place = effects.argmax(axis=1)
        counts, effects[everyone, place] = effects[everyone, place] > _NEGLIGIBLE, 0
        chosen = np.flatnonzero(counts)
        chosen = chosen[np.argsort(place[chosen].astype(np.int16), kind="stable")]
        groups = np.split(chosen, np.cumsum(np.bincount(place[chosen], minlength=len(names))))
        words = [
            _words(rows[name].gather(group), typical.get(name))
            for name, group in zip(names, groups, strict=False)
            if len(group)
        ]
        order = np.full(rows.height, len(chosen))
        order[chosen] = np.arange(len(chosen))
        reasons[column] = pl.concat([*words, pl.Series([None], dtype=pl.String)], rechunk=True).gather(order)
    return pl.DataFrame(reasons)


def _words(values: pl.Series, typical: float | None) -> pl.Series:
    if typical is None:
        return f"{values.name} is " + values.cast(pl.String).fill_null("missing")
    numbers = values.cast(pl.Float64)
    sides = pl.Series([f"{values.name} is {side}" for side in ("low (", "high (", "missing")])
    shown = numbers.round_sig_figs(4).cast(pl.String).str.strip_suffix(".0") + ")"
    return sides.gather((numbers > typical).cast(pl.UInt32).fill_null(2)) + shown.fill_null("")
