"""Give each id a number, which it keeps from night to night. Numbers are faster and smaller than text."""

from dataclasses import replace

import polars as pl

from creditlake.columns import ENTITY, ENTITY_NUMBER
from creditlake.data_lake.partitions.chunks import Chunk, PartitionedRows
from creditlake.data_lake.partitions.memo import Memo
from creditlake.data_lake.state import State
from creditlake.panel.restatements import ResolvedRows
from creditlake.run.context import PortfolioRun

_IDS_PER_LOOKUP = 8  # in chunks; each look-up goes through all known ids


def number_entities(run: PortfolioRun, state: State, resolved: ResolvedRows, memo: Memo) -> PartitionedRows:
    """Return the rows with ENTITY_NUMBER, and add their new ids to the state's list."""
    register = _Register(run.lake.scan(state.entity_parts, schema={ENTITY: pl.String})[ENTITY])
    known = len(register.ids)
    rows = PartitionedRows(resolved.partitions, resolved.schema, lambda: register.ids)
    due = [chunk for chunk in rows.chunks if memo.recall(number_entities, [chunk.values]) is None]
    for start in range(0, len(due), _IDS_PER_LOOKUP):
        chunks = due[start : start + _IDS_PER_LOOKUP]
        numbers = register.numbers_of(pl.concat(chunk.read([ENTITY])[ENTITY] for chunk in chunks)).to_frame()
        for chunk in chunks:
            memo.remember(number_entities, [chunk.values], [(ENTITY_NUMBER, numbers.head(chunk.height))])
            numbers = numbers.slice(chunk.height)
    register.numbers_of(resolved.held_back[ENTITY].drop_nulls())

    if len(register.ids) > known:
        # The last file is written again while it is small, so that there is not one for each night.
        if state.entity_parts and run.lake.row_count(state.entity_parts[-1]) < run.settings.memory.chunk_rows:
            known -= run.lake.row_count(state.entity_parts.pop())
        state.entity_parts.append(run.lake.store(f"clean/{run.name}/entities", register.ids.slice(known).to_frame()))

    def numbered(chunk: Chunk) -> Chunk:
        return replace(chunk, added=memo.recall(number_entities, [chunk.values]) or {})

    return rows.with_chunks(map(numbered, rows.chunks))


class _Register:
    def __init__(self, ids: pl.Series) -> None:
        self.ids = ids

    def numbers_of(self, ids: pl.Series) -> pl.Series:
        """Ids that are not known yet get the next numbers, in order."""
        numbers = PartitionedRows([], pl.Schema(), lambda: self.ids).numbers_of(ids)
        new_rows = numbers.is_null().arg_true()
        if new_rows.is_empty():
            return numbers
        new = ids.gather(new_rows).to_frame().with_row_index("row")
        first_rows = new.select(pl.col("row").min().over(ENTITY)).to_series()
        is_first = first_rows == new["row"]
        offsets = (is_first.cum_sum() - 1).gather(first_rows)
        numbers = numbers.scatter(new_rows, offsets + len(self.ids))
        self.ids = pl.concat([self.ids, new[ENTITY].filter(is_first)], rechunk=True)
        return numbers
