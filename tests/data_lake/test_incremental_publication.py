"""A publication that is built on the last one must equal the rows of its parts, whatever has changed."""

import io
import mmap
import os
import random
import shutil
import sys
from collections import Counter
from datetime import date, timedelta

import polars as pl
import pyarrow.parquet as pq
import pytest

from creditlake.data_lake import retention
from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.database import connect
from creditlake.data_lake.journal import Result, Run, now
from creditlake.data_lake.lake import DATABASE, Lake
from creditlake.data_lake.publication import (
    Publication,
    added_rows_file,
    builder,
    database_file,
    parquet_file,
    row_groups,
    spares,
    thrift,
)
from creditlake.data_lake.publication.journal_tables import FROM_JOURNAL
from creditlake.data_lake.text_replacement import replace_in_publication
from creditlake.errors import LakeError

PORTFOLIOS = ("loans", "cards")
# The last two have a key that may be blank, and no key.
CURRENT = ("current_scores", "calibration", "model_tests", "quarantine")
APPENDED = ("scores", "calibration")
SCORES = "parquet/scores.parquet"

needs_leases = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether a file is open")


@pytest.fixture(autouse=True)
def few_tables_that_count_as_large(monkeypatch):
    monkeypatch.setattr(builder, "TABLES", {name: TABLES[name] for name in (*FROM_JOURNAL, *CURRENT, *APPENDED)})
    monkeypatch.setattr(parquet_file, "LARGE_PART_ROWS", 20)
    monkeypatch.setattr(database_file, "LARGE_TABLE_ROWS", 30)
    monkeypatch.setattr(database_file, "MAX_SMALL_ADDITIONS", 2)
    monkeypatch.setattr(spares, "MIN_SPARE_BYTES", 1)
    monkeypatch.setattr(spares, "_clone", lambda *_: False)


class Lender:
    """Publishes made-up parts, and keeps their rows in memory to compare with."""

    def __init__(self, folder, seed=0):
        self.lake = Lake(folder / "portfolio=[x]")
        self.draw = random.Random(seed)
        self.runs = []
        self.appended = {table: [] for table in APPENDED}
        self.current = {(portfolio, table): [] for portfolio in PORTFOLIOS for table in CURRENT}

    def rows(self, table, portfolio, count):
        makers = {
            "VARCHAR": lambda: f"é@{self.draw.randrange(10**9)}",
            "BIGINT": lambda: self.draw.randrange(10**9),
            "DOUBLE": self.draw.random,
            "BOOLEAN": lambda: self.draw.random() < 0.5,
            "DATE": lambda: date(2020, 1, 1) + timedelta(self.draw.randrange(999)),
        }
        declared = TABLES[table]
        values = {
            column.name: [
                None if may_be_blank and self.draw.random() < 0.2 else makers[column.type]() for _ in range(count)
            ]
            for column in declared.columns
            for may_be_blank in [declared.has_blank_keys or column.name not in declared.grain]
        }
        constants = {"run_id": [str(len(self.runs))] * count, "portfolio": [portfolio] * count}
        return pl.DataFrame(values | constants, declared.schema)

    def change_parts(self, portfolio, table):
        parts = self.current[portfolio, table]
        if len(parts) < 2 or self.draw.random() < 0.3:
            parts.insert(
                self.draw.randint(0, len(parts)), self.rows(table, portfolio, self.draw.choice([0, 5, 40, 90]))
            )
        number = self.draw.randrange(len(parts))
        part = parts[number]
        is_chosen = pl.int_range(pl.len()) % 7 == self.draw.randrange(7)
        last = pl.nth(-1)
        parts[number : number + 1] = self.draw.choice(
            [
                [],
                [part, part],  # keys that are not unique
                [part.reverse()],
                [part.filter(~is_chosen)],
                [part.filter(~is_chosen), self.rows(table, portfolio, 3)],
                [pl.concat([part.filter(~is_chosen), self.rows(table, portfolio, 3)])],
                [part.with_columns(pl.when(is_chosen).then(last.shift()).otherwise(last))],
                [part.head(part.height // 2), part.slice(part.height // 2)],
            ]
        )

    def build(self, added=()):
        """`added` has the portfolio, the table and the number of rows of each appended part."""
        run_id = f"{len(self.runs):06d}"
        results = {portfolio: Result(status="completed") for portfolio in PORTFOLIOS}
        for portfolio, table, count in added:
            rows = self.rows(table, portfolio, count)
            path = self.lake.root / added_rows_file(run_id, portfolio, table)
            path.parent.mkdir(parents=True, exist_ok=True)
            if self.draw.random() < 0.2:  # An earlier release had fewer columns, in another order.
                rows = rows.with_columns(rows[:, -1].clear(count))
                rows.select(reversed(rows.columns[:-1])).write_parquet(path)
            else:
                rows.write_parquet(path, row_group_size=count // 2 + 1)
            self.appended[table].append(rows)
            results[portfolio].added.append(table)
        shutil.rmtree(self.lake.runs / "current", ignore_errors=True)  # Replaced parts may have been pruned.
        for (portfolio, table), parts in self.current.items():
            if parts:
                files = [self.lake.store("runs/current", part) for part in parts]
                results[portfolio].tables[table] = self.lake.store_index("runs/current", files)
        self.runs.append(
            Run(run_id=run_id, as_of=date(2021, 1, 1), started_at=now(), configuration="", versions={}, results=results)
        )
        return Publication(self.lake).build(self.runs, PORTFOLIOS, [])

    def publish(self, added=(("loans", "scores", 40),)):
        self.build(added)
        Publication(self.lake).swap()

    def assert_published(self):
        with connect(self.lake.database) as db:
            for table in {*CURRENT, *APPENDED}:
                current = [part for portfolio in PORTFOLIOS for part in self.current.get((portfolio, table), [])]
                expected = pl.concat([TABLES[table].empty(), *self.appended.get(table, []), *current])
                content = (self.lake.published / f"parquet/{table}.parquet").read_bytes()
                for rows in (pl.read_parquet(content), pl.from_arrow(pq.read_table(io.BytesIO(content)))):
                    assert (rows.schema, rows.rows()) == (expected.schema, expected.rows())
                rows = db.sql(f"from {table}").fetchall()
                if table in CURRENT and expected.height >= database_file.LARGE_TABLE_ROWS:
                    assert Counter(rows) == Counter(expected.rows())
                else:
                    assert rows == expected.rows()

    def inodes(self, folder):
        return [(self.lake.root / folder / name).stat().st_ino for name in (DATABASE, SCORES)]


@pytest.fixture
def lender(tmp_path):
    lender = Lender(tmp_path)
    lender.lake.root.mkdir(parents=True)
    lender.publish()
    lender.publish()
    return lender


@pytest.mark.parametrize(("seed", "nights"), [(0, 4), pytest.param(1, 12, marks=pytest.mark.slow("many runs"))])
def test_any_sequence_of_changes_publishes_the_rows_of_the_parts(tmp_path, seed, nights):
    lender = Lender(tmp_path, seed)
    lender.lake.root.mkdir(parents=True)
    draw = lender.draw
    for _ in range(nights):
        for portfolio, table in lender.current:
            if draw.random() < 0.6:
                lender.change_parts(portfolio, table)
        candidates = [(portfolio, table, draw.choice([1, 8, 60])) for portfolio in PORTFOLIOS for table in APPENDED]
        lender.publish([part for part in candidates if draw.random() < 0.5])
        lender.assert_published()


@pytest.mark.parametrize("table", ["current_scores", pytest.param("model_tests", marks=pytest.mark.slow("many runs"))])
def test_only_the_rows_that_differ_are_deleted_and_inserted(lender, table):
    parts = lender.current["loans", table]
    parts += [lender.rows(table, "loans", 100) for _ in range(3)]
    parts.append(parts[2].head(1))
    lender.publish([])
    figure = parts[1].select(pl.selectors.float()).to_series()
    changed = parts[1].with_columns(figure.clone().scatter(50, 2.0))
    parts[:2] = [lender.rows(table, "loans", 4), parts[0].slice(3), changed]
    lender.publish([])
    lender.assert_published()
    waste = Publication(lender.lake).contents().fragmentation[table]
    assert (waste.deleted_rows, waste.small_additions[-1]) == (3 + 1, 4 + 1)

    del parts[-1]  # Deleting this row by its key would also delete the equal row that stays.
    lender.publish([])
    lender.assert_published()


@pytest.mark.slow("many runs")
def test_small_additions_do_not_collect_row_groups(lender):
    for _ in range(9):
        lender.publish([("loans", "scores", 2)])
    lender.assert_published()
    footer = pq.read_metadata(lender.lake.published / SCORES)
    assert footer.row_group(footer.num_row_groups - 1).num_rows == 9 * 2
    with connect(lender.lake.database) as db:
        [(groups,)] = db.sql("select count(distinct row_group_id) from pragma_storage_info('scores')").fetchall()
    assert groups <= 1 + database_file.MAX_SMALL_ADDITIONS


@needs_leases
def test_the_spare_becomes_the_next_publication_until_it_is_pruned_or_holds_a_password(lender, monkeypatch):
    spare_files = lender.inodes("spare")
    copied = []
    copy_ranges = spares._copy_ranges
    monkeypatch.setattr(spares, "_copy_ranges", lambda *given: (copied.append(given[2]), copy_ranges(*given)))
    lender.publish()
    assert lender.inodes("published") == spare_files
    assert len(copied) == 2 and all(start > 0 for ranges in copied for start, _ in ranges)
    lender.assert_published()

    retention.prune(lender.lake, keep_days=0)
    assert len(spares.Spares(lender.lake).files()) == 2
    assert retention.prune(lender.lake, keep_days=0, dry_run=True, spares=True).files == 2
    secret = lender.appended["scores"][0]["entity_id"][0]
    replace_in_publication(lender.lake, lambda text: text.replace(secret, "***"))
    assert not spares.Spares(lender.lake).files()


@needs_leases
@pytest.mark.slow("many runs")
@pytest.mark.parametrize("name", [DATABASE, SCORES])
def test_a_spare_that_is_in_use_or_has_changed_is_left_alone(lender, tmp_path, name):
    spare = lender.lake.root / "spare" / name
    content = spare.read_bytes()
    with spare.open("rb") as reader:
        lender.publish()
        assert reader.read() == content

    content = spare.read_bytes()
    with spare.open("rb") as reader:
        mapped = mmap.mmap(reader.fileno(), 0, access=mmap.ACCESS_READ)
    with mapped:
        lender.publish()
        assert mapped[:] == content

    content = spare.read_bytes()
    os.link(spare, tmp_path / "backup")
    lender.publish()
    assert (tmp_path / "backup").read_bytes() == content

    spare.write_bytes(bytes(spare.stat().st_size))
    lender.publish()
    lender.assert_published()


@needs_leases
@pytest.mark.slow("many runs")
def test_a_run_that_ends_before_the_swap_and_a_write_that_is_not_logged_do_no_harm(lender, monkeypatch):
    lender.build([("loans", "scores", 40)])
    del lender.runs[-1], lender.appended["scores"][-1]
    lender.assert_published()
    with monkeypatch.context() as patch:
        patch.setattr(database_file.DatabaseFile, "written_ranges", lambda _: [(0, 3 * 4096)])
        lender.publish()
    lender.publish()
    lender.assert_published()


@pytest.mark.slow("many runs")
@pytest.mark.parametrize("damage", [slice(30, 900), slice(-300, -8)], ids=["rows", "footer"])
def test_a_damaged_part_is_named_although_it_is_copied_unread(lender, damage):
    lender.publish([])
    part = lender.lake.root / added_rows_file("000000", "loans", "scores")
    content = bytearray(part.read_bytes())
    content[damage] = b"\xff" * len(content[damage])
    part.write_bytes(content)
    lender.lake.database.unlink()
    with pytest.raises(LakeError, match=r"000000.loans.scores\.parquet is missing or damaged"):
        lender.build()


def test_a_footer_is_written_back_as_it_was_read():
    file = io.BytesIO()
    frame = pl.DataFrame({f"column {number}": [number, None, -(2**63)] for number in range(20)})
    pq.write_table(frame.to_arrow(), file, write_page_index=True)
    length = pq.read_metadata(file).serialized_size
    assert thrift.encode(row_groups.read_footer(file)) == file.getvalue()[-8 - length : -8]
