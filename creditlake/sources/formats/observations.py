"""Any table with a row for each borrower, or for each borrower and period."""

import polars as pl

from creditlake.columns import ENTITY, LEFT_OUT, PERIOD, TARGET
from creditlake.config.schema import Portfolio, Source
from creditlake.sources.cells import Cells, align
from creditlake.sources.formats.base import read_mapped, with_periods
from creditlake.sources.words import without_gap_words


def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
    cells = read_mapped(data, file, source)
    roles = {"id": portfolio.id, "period": portfolio.period, "target": portfolio.target}
    for role, name in roles.items():
        if name is not None:
            cells.require(f"the {role}", name)
    frame = align(cells.frame, filter(None, roles.values()))
    if portfolio.period:
        frame = with_periods(frame, portfolio.period, file, source)
    else:
        frame = frame.with_columns(pl.lit(None, pl.Date).alias(PERIOD))
    # Without an id, the entity is the row's number; ingest adds the file's name where there are several.
    entity = without_gap_words(frame[portfolio.id]) if portfolio.id else pl.int_range(1, pl.len() + 1)
    cells.frame = frame.with_columns(
        entity.cast(pl.String).alias(ENTITY),
        (pl.col(portfolio.target) if portfolio.target else pl.lit(None, pl.String)).alias(TARGET),
        pl.lit(None, pl.String).alias(LEFT_OUT),
    )
    return cells
