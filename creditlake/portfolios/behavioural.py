"""Behavioural portfolios of monthly account histories. Past months give the features, and later ones the outcomes."""

from typing import ClassVar

import polars as pl

from creditlake import sql
from creditlake.columns import ENTITY, IN_DEFAULT, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.errors import ConfigError, DataError, suggestion
from creditlake.portfolios.account_labels import arrears_basis, is_past_due, labels_from_statuses
from creditlake.portfolios.base import Features, Labels, TermSteps, first_stated_setting
from creditlake.portfolios.inputs import Inputs
from creditlake.portfolios.retail import Retail
from creditlake.sources.cells import user_columns
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.status.reporting import month_number
from creditlake.status.spells import apply_definition, place_in_spells, spells_from_rows

_INAPPLICABLE_SETTINGS = ("target", "target_order", "target_marks", "default_value", "good_value", "reject_inference")
_MAX_HORIZON_MONTHS = 60
_DEFAULT_TERM_STRUCTURE_MONTHS = 12
_MONTH_NUMBER = month_number(pl.col(PERIOD)).alias("month")

# These features of sql/behaviour_features.sql are named ln_*, but use the inverse hyperbolic sine.
_ASINH_NOTES = {
    "ln_balance": "Not a logarithm: asinh(balance in currency units).",
    "ln_mean_balance_6m": "Not a logarithm: asinh(six-month mean of the balance in currency units).",
    "ln_balance_change_1m": "Not a logarithm: asinh(balance minus last month's balance, in currency units).",
    "ln_balance_trend_6m": (
        "Not a logarithm: asinh(mean monthly change of the balance within the last six months, in currency units)."
    ),
    "ln_balance_volatility_6m": (
        "Not a logarithm: asinh(six-month standard deviation of the balance in currency units)."
    ),
    "ln_headroom": "Not a logarithm: asinh(credit limit minus balance, in currency units).",
    "ln_payment": "Not a logarithm: asinh(payment in currency units).",
    "ln_payment_1m_ago": "Not a logarithm: asinh(last month's payment in currency units).",
    "ln_mean_payment_6m": "Not a logarithm: asinh(six-month mean of the payment in currency units).",
    "ln_lowest_payment_6m": "Not a logarithm: asinh(lowest payment of the last six months, in currency units).",
    "ln_spending": "Not a logarithm: asinh(balance minus last month's balance plus payment, in currency units).",
}

# These mislead if amounts are converted, scaled or stressed, so models use them only if they are listed.
_ROUNDNESS = ("payment_roundness", "mean_payment_roundness_6m", "share_of_months_with_exact_payment_6m")
# A workspace's own SQL may have used these names before creditlake did. Its stored models must keep its definitions.
LATER_FEATURES = (
    "status_with_balance",
    "months_since_balance",
    "months_since_missed_payment",
    "ln_lowest_payment_6m",
    *_ROUNDNESS,
)


class Behavioural(Retail):
    needs_target = False
    has_histories = True
    asset_class = "revolving"
    book_months = 1
    look_back_months = 11  # the longest window of sql/behaviour_features.sql
    feature_notes: ClassVar[dict[str, str]] = _ASINH_NOTES

    def check(self, portfolio: Portfolio) -> None:
        super().check(portfolio)
        if key := first_stated_setting(portfolio, _INAPPLICABLE_SETTINGS):
            raise ConfigError(
                f"`{key}` does not apply to account histories, because their statuses give the outcome. Remove it."
            )
        has_long_format = any(source.format == "table" for source in portfolio.sources.values())
        if has_long_format and not (portfolio.id and portfolio.period):
            raise ConfigError(
                "a history needs `id` and `period`. Set both, or, if the file has a column for each month, "
                'give the source format = "wide_history".'
            )
        if not 1 <= portfolio.horizon_months <= _MAX_HORIZON_MONTHS:
            raise ConfigError(f"horizon_months must be from 1 to {_MAX_HORIZON_MONTHS} for account histories.")
        _check_definition(portfolio)
        _check_payment_shocks(portfolio)

    def term_structure_steps(self, portfolio: Portfolio) -> TermSteps:
        max_months = portfolio.term_structure.max_months
        if max_months is None:
            max_months = _DEFAULT_TERM_STRUCTURE_MONTHS
        return TermSteps(months=1, number=max(max_months, portfolio.horizon_months))

    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        features = super().features(tables, portfolio)
        settings = portfolio.behaviour
        rows = features.frame
        derived = sql.select("behaviour_features", {"history": _history(rows, portfolio)}).cast(pl.Float64)
        derived = derived.drop(
            rows.columns, strict=False
        )  # If the file has a column of the same name, keep the file's.
        features.frame = rows.hstack(derived)
        features.dropped_if_empty = derived.columns
        features.hidden_from_sql = [name for name in LATER_FEATURES if name in derived.columns]
        features.optional_columns = [name for name in (settings.balance, settings.payment, settings.limit) if name]
        features.optional_columns += [name for name in _ROUNDNESS if name in derived.columns]
        return features

    def is_scorable(self, portfolio: Portfolio) -> pl.Expr:
        """A month in which no account has a balance is not scored: it only gives the outcomes of earlier months."""
        settings = portfolio.behaviour
        column = settings.balance or settings.payment or settings.status
        return pl.col(column).is_not_null().any().over(PERIOD)

    def in_default(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> list[pl.Series]:
        rows = tables[OBSERVATIONS.name]
        if portfolio.behaviour.in_arrears == "include":
            return [pl.repeat(False, rows.height, eager=True).alias(IN_DEFAULT)]
        spells = spells_from_rows(rows, is_past_due(portfolio), arrears_basis(portfolio))
        spells = apply_definition(spells, rows, portfolio.default_definition)
        is_late = rows.select(is_past_due(portfolio).fill_null(False)).to_series()
        return [place_in_spells(rows, spells)[IN_DEFAULT] | is_late]

    def labels(self, inputs: Inputs, scored: PartitionedRows, portfolio: Portfolio) -> Labels:
        return labels_from_statuses(inputs, portfolio, self.term_structure_steps(portfolio).number)

    def scores_borrowers_in_default(self, portfolio: Portfolio) -> bool:
        return portfolio.behaviour.in_arrears == "include"


def _check_payment_shocks(portfolio: Portfolio) -> None:
    listed = [name for name in (*(portfolio.features or ()), *portfolio.extra_features) if name in _ROUNDNESS]
    for name, scenario in portfolio.scenarios.items():
        if listed and portfolio.behaviour.payment in scenario.shocks:
            raise ConfigError(
                f"The scenario '{name}' changes the payments, so that they are no longer round, and the feature "
                f"'{listed[0]}' would mislead. Remove the shock or the feature."
            )


def _check_definition(portfolio: Portfolio) -> None:
    definition = portfolio.default_definition
    settings = portfolio.behaviour
    if (definition.days_past_due or definition.months_past_due) and "default_from" in settings.model_fields_set:
        raise ConfigError("default_definition replaces behaviour.default_from. Remove one of them.")
    needs_balance = definition.min_share or (definition.min_amount and not definition.past_due_amount)
    if needs_balance and not settings.balance:
        raise ConfigError("the materiality threshold needs the column of balances. Name it under behaviour.balance.")
    if settings.in_arrears == "include" and definition.outlasts_its_cause:
        raise ConfigError('probation and contagion have no effect with in_arrears = "include". Remove one of them.')


def _history(rows: pl.DataFrame, portfolio: Portfolio) -> pl.DataFrame:
    """Check the account histories, and return them with the column names that the SQL statements use."""
    settings = portfolio.behaviour
    configured_names = {
        "status": settings.status,
        "balance": settings.balance,
        "payment": settings.payment,
        "credit_limit": settings.limit,
        "past_due_amount": portfolio.default_definition.past_due_amount,
    }
    columns = []
    for sql_name, name in configured_names.items():
        if not name:
            columns.append(pl.lit(None, pl.Float64).alias(sql_name))
            continue
        if name not in rows.columns:
            raise ConfigError(
                f"`behaviour` names '{name}', which the data lack. {suggestion(name, user_columns(rows))}"
            )
        if not rows[name].dtype.is_numeric():
            raise DataError(
                f"The column '{name}' must hold numbers. Recode it; a status, for example, can be the number of "
                "months or days in arrears."
            )
        columns.append(pl.col(name).alias(sql_name))
    history = rows.select(ENTITY, _MONTH_NUMBER, *columns)

    duplicates = rows.filter(history.select(pl.struct(ENTITY, "month").is_duplicated()).to_series())
    if not duplicates.is_empty():
        raise DataError(
            f"Account {duplicates[ENTITY][0]} has two rows in {duplicates[PERIOD][0]:%Y-%m}. "
            "Keep one row for each account and month."
        )
    return history.with_row_index("position")
