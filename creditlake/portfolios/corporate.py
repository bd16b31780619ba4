"""Firms: ratios from their statements, and a default flag as for retail."""

import polars as pl

from creditlake import sql
from creditlake.config.schema import Portfolio
from creditlake.errors import InputError
from creditlake.portfolios.kind import Features
from creditlake.portfolios.retail import Retail

# The chart of items. A source has these names, or maps its own onto them under `columns`.
ITEMS = (
    "total_assets",
    "current_assets",
    "cash",
    "receivables",
    "inventory",
    "total_liabilities",
    "current_liabilities",
    "long_term_debt",
    "equity",
    "retained_earnings",
    "market_value",
    "sales",
    "gross_profit",
    "ebitda",
    "depreciation",
    "ebit",
    "interest_expense",
    "net_income",
)


class Corporate(Retail):
    frequency = "year"
    cap_percentiles = (5, 95)
    numeric = ITEMS

    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        rows = super().features(tables, portfolio).frame
        items = [item for item in ITEMS if item in rows.columns]
        if "total_assets" not in items:
            raise InputError(
                "The statements have no column 'total_assets'. Map one under the source's `columns`, "
                'or use kind = "retail" for a file that already holds ratios.'
            )
        absent = [pl.lit(None, pl.Float64).alias(item) for item in ITEMS if item not in items]
        statements = rows.select(*items, *absent).with_row_index("position")
        ratios = sql.select("corporate_ratios", {"statements": statements}).drop("position")
        # A ratio that the file brings itself stands.
        return Features(rows.hstack(ratios.drop(rows.columns, strict=False)), ingredients=items)
