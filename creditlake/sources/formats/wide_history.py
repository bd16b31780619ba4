"""Read account histories that have a row for each account and a column for each month."""

import polars as pl

from creditlake.columns import PERIOD
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.cells import Cells
from creditlake.sources.formats import observations
from creditlake.sources.formats.base import require_column


def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
    """Return a row for each account and month, the earliest month first. Other columns repeat in every month."""
    return by_month(observations.read(data, file, source, portfolio), source)


def by_month(cells: Cells, source: Source) -> Cells:
    """Turn the cells' row for each account into a row for each account and month."""
    columns_by_variable = {
        name: [require_column(cells, f"'{name}' under `monthly`", column) for column in columns]
        for name, columns in source.monthly.items()
    }
    monthly_columns = {column for columns in columns_by_variable.values() for column in columns}
    constant_columns = cells.frame.drop(monthly_columns).columns
    for name in columns_by_variable:
        if name in constant_columns:
            raise InputError(f"{cells.file} has a column '{name}' already. Choose another name for it under `monthly`.")

    frames = []
    for position, month in enumerate(source.months):
        variables = []
        for name, columns in columns_by_variable.items():
            # A variable with fewer columns than there are months is missing in the last months.
            values = pl.col(columns[position]) if position < len(columns) else pl.lit(None, pl.String)
            variables.append(values.alias(name))
        frames.append(cells.frame.select(*constant_columns, *variables).with_columns(pl.lit(month).alias(PERIOD)))
    cells.frame = pl.concat(frames)
    return cells
