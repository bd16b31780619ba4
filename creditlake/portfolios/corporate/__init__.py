"""Firms: statements that must add up, ratios from them, and a default flag or legal procedures."""

import polars as pl

from creditlake.config.schema import Portfolio
from creditlake.errors import InputError
from creditlake.portfolios.corporate import identities, procedures, ratios
from creditlake.portfolios.kind import Features, Inputs, Labels, Mended
from creditlake.portfolios.retail import Retail
from creditlake.sources.accounts import chart


class Corporate(Retail):
    frequency = "year"
    cap_percentiles = (5, 95)
    numeric = chart.ITEMS
    amounts = chart.AMOUNTS
    textual = (chart.NAME, chart.CURRENCY, chart.SECTOR)
    reads_accounts = True

    def mend(self, typed: pl.DataFrame) -> Mended:
        return identities.mend(typed)

    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        rows = super().features(tables, portfolio).frame
        if "total_assets" not in rows.columns:
            raise InputError(
                "The statements have no column 'total_assets'. Map one under the source's `columns`, "
                'or use kind = "retail" for a file that already holds ratios.'
            )
        features = ratios.with_ratios(rows)
        features.ingredients += [chart.NAME, chart.CURRENCY]
        if chart.CURRENCY in rows.columns and len(currencies := rows[chart.CURRENCY].drop_nulls().unique().sort()) > 1:
            features.cautions["currency"] = (
                f"Statements come in {' and '.join(currencies)}, which distorts sizes and sector totals. "
                "Set `currency` and `exchange_rates` for the sources."
            )
        return features

    def labels(self, inputs: Inputs, keys: pl.DataFrame, portfolio: Portfolio) -> Labels:
        return (
            super().labels(inputs, keys, portfolio) if portfolio.target else procedures.labels(inputs, keys, portfolio)
        )

    def describe(self, panel: pl.DataFrame, features: Features) -> dict[str, pl.DataFrame]:
        return ratios.tables(panel, features)
