"""Apply the definition of default to a history that may not fit in memory, by reading only the rows that decide it."""

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, KEY, PERIOD
from creditlake.config.default_definition import DefaultDefinition
from creditlake.data_lake.partitions.chunks import PartitionedRows, existing
from creditlake.status.spells import apply_definition, require_borrower_column


def apply_definition_to_history(
    spells: pl.DataFrame, history: PartitionedRows, definition: DefaultDefinition, is_facility: pl.Expr | None = None
) -> pl.DataFrame:
    """Return what `apply_definition` gives on the rows of `history` that are those of facilities."""
    if not definition.outlasts_its_cause:
        return spells
    is_facility = pl.col(PERIOD).is_not_null() & (True if is_facility is None else is_facility)
    columns = list(KEY)
    positions = [np.empty(0, np.int64)]
    if definition.probation_months:  # Any row of a defaulter may be the one that ends its probation.
        positions.append(history.positions_of(history.numbers_of(spells[ENTITY]), is_facility))
    if borrower := definition.borrower:  # Contagion asks when each facility was open, and who had it last.
        require_borrower_column(borrower, history.no_rows())
        columns.append(borrower)
        for where in (is_facility, is_facility & pl.col(borrower).is_not_null()):
            positions += map(existing, history.first_and_last_rows(where))
    return apply_definition(spells, history.rows_at(np.unique(np.concatenate(positions)), columns), definition)
