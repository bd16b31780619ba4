"""How the lake stores a panel: as one Parquet file if it is small, and otherwise as an index of its chunks.

A lake of format 1 has only panels of the first kind, whatever their size.
"""

from dataclasses import replace
from datetime import date
from functools import lru_cache
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from creditlake.columns import ENTITY, ENTITY_NUMBER
from creditlake.data_lake.lake import INDEX_SUFFIX, Lake, naming_damaged_file
from creditlake.data_lake.partitions.chunks import Chunk, Key, PartitionedRows, numbers_by_rank
from creditlake.data_lake.partitions.parts import LoadedPart, Part, StoredPart

Panel = PartitionedRows  # one row of features and outcome for each entity and period


class _ChunkEntry(BaseModel):
    first: Key
    last: Key
    rows: int
    values: str
    added: dict[str, str]


class _Index(BaseModel):
    columns: list[str]
    undated_period: date | None
    partitions: list[list[_ChunkEntry]]
    entities: list[str]
    files: list[str]  # every file that is named above, as in any index


def store_panel(lake: Lake, folder: str, panel: Panel, entity_files: list[str]) -> str:
    """Store the panel and return its name. If it has several chunks, they must be in the lake already."""
    if not entity_files:
        return lake.store(folder, panel.read())

    def file_of(part: Part) -> str:
        assert isinstance(part, StoredPart)
        return part.files[0]

    def entry(chunk: Chunk) -> _ChunkEntry:
        added = {name: file_of(part) for name, part in chunk.added.items()}
        return _ChunkEntry(
            first=chunk.first, last=chunk.last, rows=chunk.height, values=file_of(chunk.values), added=added
        )

    partitions = [[entry(chunk) for chunk in partition] for partition in panel.partitions]
    files = {file for entries in partitions for chunk in entries for file in (chunk.values, *chunk.added.values())}
    index = _Index(
        columns=panel.columns,
        undated_period=panel.chunks[0].undated_period,
        partitions=partitions,
        entities=entity_files,
        files=sorted({*files, *entity_files}),
    )
    return lake.store(folder, index.model_dump_json(indent=1), INDEX_SUFFIX)


def open_panel(lake: Lake, name: str) -> Panel:
    with naming_damaged_file(lake.root / name):
        changed_ns = (lake.root / name).stat().st_ctime_ns
    return _open(lake.root.parent, name, changed_ns)


def open_earlier_panel(lake: Lake, name: str, current: str) -> Panel | None:
    """Return None if a file that it does not share with the `current` panel is missing or damaged."""
    own_files = lake.with_members([name]) - lake.with_members([current])
    return open_panel(lake, name) if all(map(lake.is_intact, own_files)) else None


@lru_cache(maxsize=2)
def _open(workspace: Path, name: str, changed_ns: int) -> Panel:
    """The stages of a run share a panel, and so what it has worked out. A file that has changed is opened again."""
    lake = Lake(workspace)
    return _from_index(lake, name) if name.endswith(INDEX_SUFFIX) else _from_one_file(lake, name)


def _from_one_file(lake: Lake, name: str) -> Panel:
    values = StoredPart(lake, (name,))
    ids = values.read([ENTITY]).to_series()
    chunk = replace(Chunk.of(values), added={ENTITY_NUMBER: LoadedPart((numbers_by_rank(ids),))})
    return Panel([[chunk]], values.schema, lambda: ids.unique().sort())


def _from_index(lake: Lake, name: str) -> Panel:
    with naming_damaged_file(lake.root / name):
        index = _Index.model_validate_json(lake.text(name))

    def chunk_of(entry: _ChunkEntry) -> Chunk:
        added = {column: StoredPart(lake, (file,)) for column, file in entry.added.items()}
        values = StoredPart(lake, (entry.values,))
        return Chunk(entry.first, entry.last, entry.rows, values, added, index.undated_period)

    partitions = [[chunk_of(entry) for entry in entries] for entries in index.partitions]
    first = partitions[0][0]
    types = {name: dtype for part in (first.values, *first.added.values()) for name, dtype in part.schema.items()}
    schema = pl.Schema({name: types[name] for name in index.columns})
    return Panel(partitions, schema, lambda: lake.scan(index.entities)[ENTITY])
