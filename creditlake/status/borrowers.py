"""Tell whose row a row is. Facilities of one borrower default together, so splits and tests keep them together."""

import polars as pl
import polars.selectors as cs

from creditlake.columns import BORROWER, ENTITY, RESERVED
from creditlake.errors import ConfigError, suggestion

# Select this with other columns, so that `borrower_ids` still finds the borrowers in the result.
BORROWER_IF_ANY = cs.by_name(BORROWER, require_all=False)


def with_borrowers(panel: pl.DataFrame, borrower_column: str | None) -> pl.DataFrame:
    """Add BORROWER, from each facility's latest row that names one. A facility without any is its own borrower."""
    if borrower_column is None:
        return panel
    if borrower_column not in panel.columns:
        hint = suggestion(borrower_column, [name for name in panel.columns if name not in RESERVED])
        raise ConfigError(f"validation.group names '{borrower_column}', which the data lack. {hint}")
    named = pl.col(borrower_column).cast(pl.String).drop_nulls().last().over(ENTITY)
    borrower = pl.coalesce(pl.format("borrower {}", named), pl.format("facility {}", ENTITY))
    return panel.with_columns(borrower.alias(BORROWER))


def borrower_ids(rows: pl.DataFrame) -> pl.Series:
    """Unless a setting names a column of borrowers, each entity is a borrower."""
    name = next(name for name in (BORROWER, ENTITY, "entity_id") if name in rows.columns)
    return rows[name].alias(BORROWER)


def borrower_numbers(rows: pl.DataFrame) -> pl.Series:
    return borrower_ids(rows).rank("dense")
