"""Corporate portfolios of financial statements.

Statements are checked against the accounting identities, and their ratios are the features. Defaults come from a
target column or from the firms' legal procedures.
"""

from typing import ClassVar

import polars as pl

from creditlake import sql
from creditlake.columns import DEFAULT, KEY, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.errors import InputError
from creditlake.portfolios.base import NO_TERM_STRUCTURE, Features, Labels, RepairedRows, TermSteps
from creditlake.portfolios.corporate import identities, procedures, ratios
from creditlake.portfolios.inputs import Inputs
from creditlake.portfolios.retail import Retail
from creditlake.sources.accounts import chart
from creditlake.sources.cells import match_column_names
from creditlake.sources.formats.base import leave_out

_DEFAULT_TERM_STRUCTURE_MONTHS = 60
_ZERO_PATTERN = r"^-?0+([.,]0*)?$"


class Corporate(Retail):
    frequency = "year"
    cap_percentiles = (5, 95)
    numeric = chart.ITEMS
    amounts = chart.AMOUNTS
    textual = (chart.NAME, chart.CURRENCY, chart.SECTOR)
    reads_accounts = True
    needs_target = False
    cost_ratio = 20
    asset_class = "corporate"
    book_months = 24
    look_back_months = None
    # There are dozens of correlated ratios and usually few defaults, so the selection must be strict.
    options: ClassVar = {"logistic": {"selection": "stepwise", "criterion": "bic"}}

    def expected_signs(self) -> dict[str, int]:
        return {name: ratio.expected_sign for name, ratio in ratios.catalogue().items() if ratio.expected_sign}

    def entity_names(self, panel: pl.DataFrame) -> pl.Series:
        return panel[chart.NAME] if chart.NAME in panel.columns else super().entity_names(panel)

    def leave_out(self, cells: pl.DataFrame) -> pl.DataFrame:
        cells = match_column_names(cells, ["total_assets"])
        if "total_assets" not in cells.columns:
            return cells
        return leave_out(cells, pl.col("total_assets").str.contains(_ZERO_PATTERN), "zero total assets")

    def learn_repair_rules(self, typed: pl.DataFrame, rounding: pl.Series | None) -> list[str]:
        return identities.learn_repair_rules(typed, rounding)

    def repair(self, typed: pl.DataFrame, rounding: pl.Series | None, repair_rules: list[str]) -> RepairedRows:
        return identities.repair(typed, rounding, repair_rules)

    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        rows = super().features(tables, portfolio).frame
        if "total_assets" not in rows.columns:
            raise InputError(
                "The statements have no column 'total_assets'. Map one under the source's `columns`, "
                'or use kind = "retail" for a file that already holds ratios.'
            )
        features = ratios.with_ratios(rows)
        features.optional_columns += [chart.NAME, chart.CURRENCY]
        if chart.CURRENCY in rows.columns:
            currencies = rows[chart.CURRENCY].drop_nulls().unique().sort()
            if len(currencies) > 1:
                features.cautions["currency"] = (
                    f"Statements come in {' and '.join(currencies)}, which distorts sizes and sector totals. "
                    "Set `currency` and `exchange_rates` for the sources."
                )
        return features

    def labels(self, inputs: Inputs, scored: PartitionedRows, portfolio: Portfolio) -> Labels:
        keys = scored.read(KEY)
        if portfolio.target:
            labels = super().labels(inputs, scored, portfolio)
            labels.load(scored)
        else:
            labels = procedures.labels(inputs, keys, portfolio)
        steps = self.term_structure_steps(portfolio)
        if steps.number and keys[PERIOD].count():
            later_outcomes = sql.select(
                "later_outcomes",
                {"labels": labels.frame.select(*KEY, DEFAULT)},
                step_months=steps.months,
                steps=steps.number,
                tolerance_months=min(inputs.step_months or steps.months, steps.months) // 2,
            )
            labels.outcomes = labels.frame.join(later_outcomes, KEY, "left")
        return labels

    def term_structure_steps(self, portfolio: Portfolio) -> TermSteps:
        """Each step is as long as the portfolio's horizon."""
        if not portfolio.horizon_months:
            return NO_TERM_STRUCTURE
        max_months = portfolio.term_structure.max_months
        if max_months is None:
            max_months = _DEFAULT_TERM_STRUCTURE_MONTHS
        return TermSteps(months=portfolio.horizon_months, number=max_months // portfolio.horizon_months)

    def published_tables(self, panel: PartitionedRows, features: Features) -> dict[Table, pl.DataFrame]:
        return ratios.tables(panel.read(), features)
