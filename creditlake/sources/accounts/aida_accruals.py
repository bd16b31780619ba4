"""Tell which columns of accruals are assets and which are liabilities. AIDA gives both the same label.

Accruals are what a side of the balance sheet lacks after its other items are added. So a column belongs to the side
whose shortfall it equals.
"""

from collections import defaultdict

import polars as pl

from creditlake.columns import ROUNDING
from creditlake.sources.accounts.aida_orbis_figures import FIRM_AND_YEAR
from creditlake.sources.accounts.aida_orbis_headers import Column
from creditlake.sources.accounts.chart import expand_terms, terms_of_subtotal

_TOTAL_OF_SIDE = {"accrued_assets": "total_assets", "accrued_liabilities": "total_funding"}
_OTHER_SIDE = {"accrued_assets": "accrued_liabilities", "accrued_liabilities": "accrued_assets"}
# A column is placed if it equals one side's shortfall in this share of the statements that can tell the sides apart.
_MIN_MATCHING_SHARE = 0.5


def assign_sides(columns: list[Column], figures: pl.DataFrame, statements: pl.DataFrame) -> dict[str, list[Column]]:
    """Return the columns of accrued_assets and of accrued_liabilities. A column whose side is unclear is in neither.

    `statements` has the other items. Each year is decided by itself, because the columns have no fixed order.
    """
    columns_by_year = defaultdict(list)
    for column in columns:
        columns_by_year[column.year_label].append(column)

    sides: dict[str, list[Column]] = {side: [] for side in _TOTAL_OF_SIDE}
    for year_columns in columns_by_year.values():
        found = [_side_of(figures.filter(header=column.name), statements) for column in year_columns]
        # If the export has a pair and only one side can be checked, the other column belongs to the other side.
        if len(found) == 2 and found.count(None) == 1:
            [known_side] = filter(None, found)
            found = [side or _OTHER_SIDE[known_side] for side in found]
        for column, side in zip(year_columns, found, strict=True):
            if side:
                sides[side].append(column)
    return sides


def _side_of(figures: pl.DataFrame, statements: pl.DataFrame) -> str | None:
    """Return the side to which the figures of one column belong, or None if the identities do not show it."""
    rows = statements.join(figures, FIRM_AND_YEAR)
    filled_columns = {column.name for column in rows if column.count()}
    accruals = _number("text")
    matches = {}
    for side, total in _TOTAL_OF_SIDE.items():
        other_items = expand_terms(terms_of_subtotal(total), filled_columns - {side}).signs
        shortfall = _number("total_assets") - pl.sum_horizontal(0, *map(_number, other_items))
        tolerance = pl.max_horizontal(ROUNDING, "rounding") * (len(other_items) + 1)
        # A figure that is zero within rounding would match any side that has no accruals.
        matches[side] = pl.when(accruals.abs() > tolerance).then((shortfall - accruals).abs() <= tolerance)

    telling_rows = rows.select(**matches).drop_nulls().filter(~pl.all_horizontal(pl.all()))
    counts = {side: int(telling_rows[side].sum()) for side in _TOTAL_OF_SIDE}
    side = max(counts, key=lambda side: counts[side])
    is_clear = counts[side] > counts[_OTHER_SIDE[side]] and counts[side] >= _MIN_MATCHING_SHARE * telling_rows.height
    return side if is_clear else None


def _number(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Float64, strict=False)
