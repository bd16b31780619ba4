"""Build the table status_history for a block of entities at a time, from the few rows that can change a status."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER, IN_DEFAULT, PERIOD, REFUSED
from creditlake.data_lake.catalogue.results import STATUS_HISTORY
from creditlake.data_lake.partitions.chunks import PartitionedRows, existing
from creditlake.data_lake.partitions.memo import Memo, Outputs, table_part
from creditlake.data_lake.partitions.parts import Part
from creditlake.status.history import status_history
from creditlake.status.spells import place_in_spells


def status_history_part(
    panel: PartitionedRows,
    spells: pl.DataFrame,
    exits: pl.DataFrame,
    unknown: pl.DataFrame,
    undated_period: date,
    block_size: int,
    memo: Memo,
) -> Part:
    """`exits` name entities by ENTITY_NUMBER, and `spells` and `unknown` by id."""
    spells, unknown = (rows.with_columns(panel.numbers_of(rows[ENTITY])).drop(ENTITY) for rows in (spells, unknown))
    tables = [_deciding_rows(panel, spells), spells, exits, unknown]
    tables = [rows.drop_nulls(ENTITY_NUMBER).sort(ENTITY_NUMBER, *rows.drop(ENTITY_NUMBER).columns) for rows in tables]

    def blocks() -> Iterator[tuple[object, ...]]:
        for start in range(0, len(panel.entities), block_size):
            bounds = pl.Series([start, start + block_size], dtype=pl.UInt32)
            slices = [slice(*rows[ENTITY_NUMBER].search_sorted(bounds, "left")) for rows in tables]
            of_block = [rows[part] for rows, part in zip(tables, slices, strict=True)]
            if of_block[0].height:
                yield panel.entities.slice(start, block_size), start, of_block, undated_period

    return table_part(memo.map(_history_of_block, blocks()), STATUS_HISTORY)


def _deciding_rows(panel: PartitionedRows, spells: pl.DataFrame) -> pl.DataFrame:
    """Each entity's first row and first loan. If one of them falls in a default, any later row may decide instead."""
    columns = [ENTITY_NUMBER, PERIOD]
    positions = existing(panel.first_and_last[0])
    if REFUSED in panel.columns:
        columns.append(REFUSED)
    rows = panel.rows_at(positions, columns)
    if REFUSED in columns and rows[REFUSED].any():
        first_loans, _ = panel.first_and_last_rows(~pl.col(REFUSED))
        rows = panel.rows_at(np.union1d(positions, existing(first_loans)), columns)
    as_ids = {ENTITY_NUMBER: ENTITY}
    begin_in_default = rows.filter(place_in_spells(rows.rename(as_ids), spells.rename(as_ids))[IN_DEFAULT])
    if begin_in_default.is_empty():
        return rows
    others = rows.join(begin_in_default, ENTITY_NUMBER, "anti")
    return pl.concat([others, *panel.frames_of(begin_in_default[ENTITY_NUMBER], columns)])


def _history_of_block(ids: pl.Series, start: int, tables: list[pl.DataFrame], undated_period: date) -> Outputs:
    # Ranks sort as the ids do, and are much faster to join.
    order = ids.arg_sort()
    ranks = order.arg_sort()
    rows, spells, exits, unknown = (
        table.with_columns(ranks.gather(table[ENTITY_NUMBER] - start).alias(ENTITY)).drop(ENTITY_NUMBER)
        for table in tables
    )
    history = status_history(rows, spells, exits, unknown, undated_period)
    yield STATUS_HISTORY, history.with_columns(entity_id=ids.gather(order.gather(history["entity_id"])))
