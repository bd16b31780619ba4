"""Read the values of a target column as defaults, good borrowers or refusals."""

import polars as pl

from creditlake.columns import REFUSED, TARGET
from creditlake.config.schema import Portfolio
from creditlake.errors import DataError, listing
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, canonical, fold


def default_flags(target: pl.Series, portfolio: Portfolio) -> pl.Series:
    """Return, for each value of the target column, 1 for a default, 0 for a good borrower, or null if unknown."""
    flags = {value: _default_flag(value, portfolio) for value in target.drop_nulls().unique()}
    return target.replace_strict(flags, default=None, return_dtype=pl.Int32)


def _default_flag(value: str, portfolio: Portfolio) -> int | None:
    if is_among(value, portfolio.default_value):
        return 1
    if portfolio.good_value:
        return 0 if is_among(value, portfolio.good_value) else None
    return None if fold(value) in MISSING_NUMBER else 0


def is_among(value: str, configured_values: list[str]) -> bool:
    """Return whether the value is one of the configured ones, ignoring differences of spelling such as case."""
    return canonical(value) in map(canonical, configured_values)


def refusal_column(portfolio: Portfolio) -> str | None:
    """The column of the clean rows that marks refused applicants, if there is one."""
    settings = portfolio.reject_inference
    if settings is None:
        return None
    return TARGET if settings.column == portfolio.target else settings.column


def is_refused(rows: pl.DataFrame, portfolio: Portfolio) -> pl.Series:
    """Return the REFUSED column, which is true for applicants who were refused a loan."""
    column = refusal_column(portfolio)
    if column is None or portfolio.reject_inference is None:
        return pl.repeat(False, rows.height, eager=True).alias(REFUSED)
    values = rows[column].cast(pl.String)
    refusals = [
        value for value in values.drop_nulls().unique() if is_among(value, portfolio.reject_inference.refused_value)
    ]
    return values.is_in(refusals).fill_null(False).alias(REFUSED)


def check_classes(counts: pl.DataFrame, portfolio: Portfolio, files: str) -> None:
    """Raise DataError unless the known outcomes include both defaults and good borrowers.

    `counts` has each `value` of the target with its `count`, the most frequent first. Several different values may mean
    a good borrower only if `good_value` lists them. `files` starts the message.
    """
    flags = {value: _default_flag(value, portfolio) for value in counts["value"]}
    good_values = {canonical(value) for value, flag in flags.items() if flag == 0}
    examples = listing((f"'{value}' ({count:,})" for value, count in counts.rows()), most=6)
    subject = f"{files}: the target '{portfolio.target}'"
    if len(good_values) > 1 and 1 not in flags.values():
        raise DataError(
            f"{subject} never equals the default value {listing(portfolio.default_value)}; it has {examples}. "
            "Set default_value (--default-value) to the one that means default."
        )
    if len(good_values) > 1 and not portfolio.good_value:
        raise DataError(
            f"{subject} has more than two classes: {examples}. Correct the file, or list the values under "
            "default_value and good_value; any other value then counts as unknown."
        )
    if len({flag for flag in flags.values() if flag is not None}) == 1:
        raise DataError(
            f"{subject} has only one class among the known outcomes: {examples}. A model needs defaults and good "
            "borrowers; check `target` and `default_value`, or supply more rows."
        )
