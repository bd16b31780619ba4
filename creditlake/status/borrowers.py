"""Tell whose row a row is. Facilities of one borrower default together, so splits and tests keep them together."""

import polars as pl
import polars.selectors as cs

from creditlake.columns import BORROWER, ENTITY, ENTITY_NUMBER, RESERVED
from creditlake.data_lake.partitions.chunks import PartitionedRows, existing
from creditlake.errors import ConfigError, suggestion

# Select this with other columns, so that `borrower_ids` still finds the borrowers in the result.
BORROWER_IF_ANY = cs.by_name(BORROWER, require_all=False)


def borrowers_by_entity(panel: PartitionedRows, borrower_column: str) -> pl.Series:
    """By ENTITY_NUMBER, the BORROWER on the facility's latest row that names one. Any other is its own borrower."""
    if borrower_column not in panel.columns:
        hint = suggestion(borrower_column, [name for name in panel.columns if name not in RESERVED])
        raise ConfigError(f"validation.group names '{borrower_column}', which the data lack. {hint}")
    _, last_named = panel.first_and_last_rows(pl.col(borrower_column).is_not_null())
    numbers, names = panel.rows_at(existing(last_named), [ENTITY_NUMBER, borrower_column])
    own = "facility " + panel.entities
    return own.scatter(numbers, "borrower " + names.cast(pl.String)).alias(BORROWER)


def borrower_ids(rows: pl.DataFrame) -> pl.Series:
    """Unless a setting names a column of borrowers, each entity is a borrower."""
    name = next(name for name in (BORROWER, ENTITY, "entity_id") if name in rows.columns)
    return rows[name].alias(BORROWER)


def borrower_numbers(rows: pl.DataFrame) -> pl.Series:
    return borrower_ids(rows).rank("dense")
