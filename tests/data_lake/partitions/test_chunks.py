"""Rows in chunks, and rows that wait on disk, against the same rows in one frame."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.columns import ENTITY, ENTITY_NUMBER, PERIOD
from creditlake.config.memory import MemoryBudget
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.chunks import NO_ROW, Chunk, Key, PartitionedRows
from creditlake.data_lake.partitions.packs import PACKED_FROM, packed_rows
from creditlake.data_lake.partitions.parts import LoadedPart
from creditlake.data_lake.partitions.spill import Spill
from creditlake.data_lake.state import State
from creditlake.status.reporting import Reports, month_number


def random_rows(seed):
    rng = np.random.default_rng(seed)
    rows = pl.DataFrame(
        {
            ENTITY: [f"e{number}" for number in rng.integers(60, size=400)],
            PERIOD: [date(2020, month, day) for month, day in rng.integers(1, [9, 3], (400, 2))],
            "x": rng.random(400),
        }
    )
    return rows.unique([ENTITY, PERIOD], keep="first").sort(PERIOD, ENTITY)


def in_chunks(rows, size=17):
    whole = PartitionedRows.in_memory(rows)
    pairs = zip(rows.iter_slices(size), whole.read([ENTITY_NUMBER]).iter_slices(size), strict=True)
    chunks = [
        replace(Chunk.of(LoadedPart((values,))), added={ENTITY_NUMBER: LoadedPart((numbers,))})
        for values, numbers in pairs
    ]
    return replace(whole, partitions=[chunks])


@pytest.mark.parametrize("seed", range(3))
def test_positions_are_those_of_the_rows_in_one_frame(seed):
    rows = random_rows(seed)
    chunked = in_chunks(rows)
    positions = np.random.default_rng(seed).integers(rows.height, size=90)
    for wanted in (positions, np.sort(positions), np.unique(positions), positions[:0]):
        assert chunked.rows_at(wanted).equals(rows[wanted])

    first, last = chunked.first_and_last_rows(pl.col("x") > 0.7)
    before_last = chunked.rows_before_last()
    for number, entity in enumerate(chunked.entities):
        own = (rows[ENTITY] == entity).arg_true().to_list()
        matching = [position for position in own if rows["x"][position] > 0.7] or [NO_ROW]
        assert (first[number], last[number]) == (matching[0], matching[-1])
        assert before_last[number] == [NO_ROW, *own][-2] and own[-1] in chunked.latest_rows


@pytest.mark.parametrize("seed", range(3))
def test_gaps_between_reports_are_counted_across_chunks(seed):
    rows = random_rows(seed)
    chunked = in_chunks(rows)
    reports = Reports.of_batches(chunked.frames([ENTITY_NUMBER, PERIOD]), chunked.entities)
    month = month_number(pl.col(PERIOD))
    gaps = rows.select(month=month, gap=month.shift(-1).over(ENTITY) - month).drop_nulls().group_by(pl.all()).len()
    assert sorted(reports.gaps.rows()) == sorted(gaps.rows())
    last_rows = reports.with_ids(reports.last_rows).select(ENTITY, PERIOD)
    assert dict(last_rows.rows()) == dict(rows.select(ENTITY, PERIOD).rows())


def test_rows_that_wait_on_disk_come_back_in_their_groups_and_leave_no_file(tmp_path):
    rows = random_rows(0)
    spill = Spill(tmp_path, MemoryBudget(10_000))
    shuffled = rows.sample(fraction=1, shuffle=True, seed=0)
    bounds = [Key(rows[PERIOD][position], rows[ENTITY][position]) for position in (50, 51, 200)]
    with spill.by_key_range(shuffled.iter_slices(40), bounds) as groups:
        assert list(tmp_path.iterdir())
        assert [group.height for group in groups] == [50, 1, 149, rows.height - 200]
        assert pl.concat(group.sort(PERIOD, ENTITY) for group in groups).equals(rows)

    with spill.by_entity(in_chunks(rows).frames([ENTITY_NUMBER, PERIOD]), rows.height, chunks_per_group=1) as groups:
        members = list(groups)
    assert len(members) > 3 and sum(map(len, members)) == rows.height and all(g[PERIOD].is_sorted() for g in members)
    assert sum(group[ENTITY_NUMBER].n_unique() for group in members) == rows[ENTITY].n_unique()
    assert not list(tmp_path.iterdir())


def test_a_pack_loads_only_the_files_that_it_lacks(tmp_path):
    lake = Lake(tmp_path)
    lake.root.mkdir()
    state = State(first_as_of=date(2020, 1, 1))
    files = {
        "a": pl.DataFrame({"x": [1, 2]}),
        "empty": pl.DataFrame(schema={"x": pl.Int64}),
        "b": pl.DataFrame({"x": [3]}),
    }
    loaded = []

    def load(name):
        loaded.append(name)
        return files[name]

    packed_rows(lake, state, "clean/pack", ["a", "empty"], load)
    rows = packed_rows(lake, state, "clean/pack", ["b", "empty", "a"], load)
    assert rows.select(PACKED_FROM, "x").rows() == [("b", 3), ("a", 1), ("a", 2)] and loaded == ["a", "empty", "b"]
    files["text"] = pl.DataFrame({"x": ["now text"]})
    assert packed_rows(lake, state, "clean/pack", ["text"], load)["x"].to_list() == ["now text"]
