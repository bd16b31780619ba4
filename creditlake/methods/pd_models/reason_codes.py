"""Reason codes: the features that raise a borrower's PD most, in words such as "debt is high (0.82)"."""

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, row_blocks

COLUMNS = ["reason_1", "reason_2", "reason_3"]
NEGLIGIBLE = 0.01  # A feature must add more than this to the log-odds to be a reason.
_BLOCK_ROWS = 2000  # few enough to stay in the processor's cache


def top_reasons(
    contributions: dict[str, Floats],
    rows: pl.DataFrame,
    typical: dict[str, float],
    special: dict[str, list[float]] | None = None,
) -> pl.DataFrame:
    """Return the reason codes of each row, the strongest first, and null where a row has no more reasons.

    `contributions` has what each feature adds to the log-odds, compared with a typical borrower. `typical` has the
    typical value of each numeric feature, which decides between "high" and "low". `special` has the values
    that are outside a feature's order.
    """
    feature_numbers = _rank_features(contributions, rows.height)

    # It is much faster to write all the texts of one feature at once. So sort the cells by feature, write the texts
    # in that order, and then look up the text of each cell.
    sorted_cells = np.argsort(feature_numbers, axis=None, kind="stable")
    row_of_sorted_cell = sorted_cells % max(rows.height, 1)
    feature_starts = np.cumsum(np.bincount(feature_numbers.ravel()))[:-1]
    rows_without_reason, *rows_by_feature = np.split(row_of_sorted_cell, feature_starts)
    parts = [pl.repeat(None, len(rows_without_reason), dtype=pl.String)]
    for feature, feature_rows in zip(contributions, rows_by_feature, strict=False):
        if len(feature_rows):
            values = rows[feature].gather(feature_rows)
            parts.append(_describe(values, typical.get(feature), (special or {}).get(feature, [])))
    texts = pl.select(pl.concat(parts)).to_series().rechunk()

    text_of_cell = np.empty(len(sorted_cells), np.uint32)
    text_of_cell[sorted_cells] = np.arange(len(sorted_cells))
    texts_by_column = text_of_cell.reshape(feature_numbers.shape)
    return pl.DataFrame({name: texts.gather(indices) for name, indices in zip(COLUMNS, texts_by_column, strict=True)})


def _rank_features(contributions: dict[str, Floats], row_count: int) -> np.ndarray:
    """Return, for each reason column and row, the number of a feature counted from 1, or 0 for no reason."""
    feature_numbers = np.empty((len(COLUMNS), row_count), np.int16)
    for block in row_blocks(row_count, _BLOCK_ROWS):
        rows = np.arange(feature_numbers[:, block].shape[1])
        # Column 0 stands for "no reason". It is the maximum when no remaining contribution is more than negligible.
        by_feature = np.array([np.full(len(rows), NEGLIGIBLE), *(values[block] for values in contributions.values())])
        remaining = np.ascontiguousarray(by_feature.T)
        for rank in range(len(COLUMNS)):
            feature_numbers[rank, block] = strongest = remaining.argmax(axis=1)
            remaining[rows, strongest] = NEGLIGIBLE
    return feature_numbers


def _describe(values: pl.Series, typical: float | None, special: list[float]) -> pl.Expr:
    """Return the reason code for each value of one feature. `typical` is None for a categorical feature."""
    feature = values.name
    if typical is None:
        return pl.lit(f"{feature} is ") + pl.lit(values).cast(pl.String).fill_null("missing")
    numbers = pl.lit(values).cast(pl.Float64)
    beginning = pl.when(numbers > typical).then(pl.lit(f"{feature} is high (")).otherwise(pl.lit(f"{feature} is low ("))
    figure = numbers.round_sig_figs(4).cast(pl.String).str.strip_suffix(".0")
    text = pl.concat_str(beginning, figure, pl.lit(")"))
    if special:  # Such a value is neither high nor low, and no other value is high or low against it.
        is_unordered = numbers.is_in(special) | (typical in special)
        in_full = pl.lit(f"{feature} is ") + numbers.cast(pl.String).str.strip_suffix(".0")
        text = pl.when(is_unordered).then(in_full).otherwise(text)
    return text.fill_null(pl.lit(f"{feature} is missing"))
