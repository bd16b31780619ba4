"""Account histories with a row for each account and a column for each month."""

import polars as pl

from creditlake.columns import PERIOD
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.cells import Cells
from creditlake.sources.formats import observations


def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
    """Gives a row for each account and month, the earliest month first. Other columns repeat in every month."""
    cells = observations.read(data, file, source, portfolio)
    found = {
        name: [cells.require(f"'{name}' under `monthly`", column) for column in columns]
        for name, columns in source.monthly.items()
    }
    repeated = cells.frame.drop({column for columns in found.values() for column in columns}).columns
    if taken := [name for name in found if name in repeated]:
        raise InputError(f"{file} has a column '{taken[0]}' already. Choose another name for it under `monthly`.")
    cells.frame = pl.concat(
        cells.frame.select(
            *repeated,
            *((pl.col(c[n]) if n < len(c) else pl.lit(None, pl.String)).alias(name) for name, c in found.items()),
        ).with_columns(pl.lit(month).alias(PERIOD))
        for n, month in enumerate(source.months)
    )
    return cells
