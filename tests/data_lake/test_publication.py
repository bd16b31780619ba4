import json
import subprocess
import sys
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.catalogue.dictionary import markdown
from creditlake.data_lake.database import connect
from tests.support import loan_book

CONTRACT = {
    "runs": "as_of status started_at finished_at message",
    "scores": "entity_id period model model_version pd score grade",
    "current_scores": "entity_id period model model_version pd score grade",
    "models": "model model_version status fitted_at",
    "coefficients": "model model_version term estimate std_error p_value",
    "metrics": "model model_version sample metric value reason",
    "calibration": "model model_version period grade n defaults mean_pd status",
    "drift": "period feature psi status reason",
    "data_quality": "expectation column_name unexpected_count",
    "quarantine": "expectation column_name row file line",
    "mcar_tests": "statistic df p_value",
    "imputations": "column_name method count",
    "alerts": "severity kind message",
}


@contextmanager
def other_process(code, *arguments):
    """Run `code` in another process, which keeps open whatever it opened until the block ends."""
    script = f"import sys\n{code}\nprint('ready', flush=True)\nsys.stdin.read()"
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().strip() == b"ready"
        yield process


def test_the_database_and_the_parquet_files_hold_the_same_described_tables(first_night):
    database = first_night.lake / "published/creditlake.duckdb"
    with connect(database) as db:
        for name, table in TABLES.items():
            rows = db.sql(f"from {name}").pl()
            assert_frame_equal(rows, first_night.table(name))
            assert rows.schema == table.schema
            assert {"run_id", "portfolio", *CONTRACT.get(name, "").split()} <= set(rows.columns)
        described = db.sql("select table_name from duckdb_tables() where comment > ''").fetchall()
        assert {name for (name,) in described} == set(TABLES)
        assert not db.sql("from duckdb_columns() where database_name = 'creditlake' and comment is null").fetchall()
    assert int.from_bytes(database.read_bytes()[12:20], "little") == 64  # the storage version of DuckDB 1.0


@pytest.mark.slow("many runs")
def test_a_growing_table_keeps_its_row_groups_and_reads_alike_everywhere(running, monkeypatch):
    monkeypatch.setattr("creditlake.data_lake.publication.parquet_file.LARGE_PART_ROWS", 100)
    file = running.lake / "published/parquet/scores.parquet"
    groups = []
    for month in (1, 2, 3):
        running.deliver(f"2021-{month}.csv", loan_book(2021, [month]))
        running.run(f"2021-{month:02d}-02")
        groups.append(pq.read_metadata(file).num_row_groups)
    assert groups == [groups[0], groups[0] + 1, groups[0] + 2]
    with connect(running.lake / "published/creditlake.duckdb") as db:
        rows = db.sql("from scores").pl()
        assert rows.height == 2 * 1500
        # The database merges its row groups, because each one takes a block of 256 kB.
        assert db.sql("select max(row_group_id) from pragma_storage_info('scores')").fetchall()[0][0] <= 1
        for read in (pl.read_parquet(file), db.read_parquet(str(file)).pl(), pl.from_arrow(pq.read_table(file))):
            assert_frame_equal(read, rows)
        # DuckDB answers this query from the statistics in the merged footer.
        assert db.read_parquet(str(file)).filter("period >= '2021-02-01'").count("*").fetchall() == [(400,)]


def test_a_view_of_any_type_is_published(running):
    running.write("sql/views/odd.sql", "select sum(model_version) as n, interval 3 day as wait, [1] as l from scores")
    running.run("2021-01-02")
    with connect() as db:
        rows = db.read_parquet(str(running.lake / "published/parquet/odd.parquet")).fetchall()
    assert rows == [(2400, timedelta(3), [1])]


def test_the_data_dictionary_is_up_to_date():
    assert (Path(__file__).parents[2] / "docs/tables.md").read_text(encoding="utf-8") == markdown(), "run `make docs`"


def test_a_figure_that_is_not_finite_cannot_be_published():
    with pytest.raises(ValueError, match="must be finite"):
        TABLES["metrics"].conform([{"value": float("nan")}], model="lda", model_version=1, sample="test", metric="auc")


@pytest.mark.parametrize("read_only", [True, False])
def test_a_run_succeeds_while_another_process_holds_the_database(running, read_only):
    database = running.lake / "published/creditlake.duckdb"
    with other_process(f"import duckdb; db = duckdb.connect(sys.argv[1], read_only={read_only})", database):
        running.run("2021-01-02")
        with duckdb.connect(database, read_only=True) as db:
            assert db.sql("select count(*) from runs").fetchall() == [(2,)]


def test_two_runs_cannot_share_a_lake_and_a_killed_one_leaves_no_lock(running):
    hold = "from pathlib import Path; from creditlake.data_lake.lake import Lake\nlock = Lake(Path(sys.argv[1])).lock()"
    with other_process(f"{hold}; lock.__enter__()", running.root) as process:
        running.attempt("2021-01-02").refused(1, "Another run is using")
        process.kill()
    running.run("2021-01-02")


def test_a_run_that_cannot_publish_does_not_count(running, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    before = running.publication()
    running.deliver("2021.csv", loan_book(2021, [1]))
    with monkeypatch.context() as patch:
        patch.setattr("creditlake.data_lake.publication.database_file.DatabaseFile.rewrite", full_disk)
        running.attempt("2021-01-31", "--refit").refused(1, "No space left")
    assert running.publication() == before
    running.run("2021-01-31")
    assert (running.table("scores").height, running.table("models")["model_version"].max()) == (2600, 1)


def test_an_interrupted_run_and_a_half_done_swap_are_recovered(running, monkeypatch):
    run = json.loads(next((running.lake / "runs").glob("0*/run.json")).read_text())
    running.write(
        "data_lake/runs/000002-x/run.json",
        json.dumps(run | {"run_id": "000002-x", "finished_at": None, "results": {"loans": {}}}),
    )
    running.write("data_lake/runs/000002-x/loans/scores.parquet", "half written")
    (running.lake / "published").rename(running.lake / ".previous")
    running.attempt("2019-01-01")
    assert running.table("scores").height == 2400

    monkeypatch.setattr("creditlake.data_lake.publication.folder.exchange", lambda *_: False)  # as on Windows
    running.run("2021-01-02")
    assert "interrupted" in running.table("runs")["message"][1]
    assert sorted(path.name for path in running.lake.iterdir() if path.is_dir()) == [
        "cache",
        "clean",
        "models",
        "published",
        "raw",
        "runs",
    ]


def test_a_newer_or_damaged_lake_is_refused_by_name(running):
    (running.lake / "models/loans/v0001/logistic.json").write_text("{")
    running.deliver("2021.csv", loan_book(2021, [1]))
    running.attempt("2021-01-02").refused(1, "logistic.json is missing or damaged", "Restore it from a backup")
    running.write("data_lake/lake.json", '{"format_version": 99}')
    for command in (["run"], ["query", "select 1"], ["score", "x.csv"]):
        running.cli(*command).refused(1, "format 99", "Upgrade creditlake")


def test_the_lake_holds_data_only_and_no_path_of_its_own(first_night):
    stored = [
        path
        for folder in ("clean", "models", "runs")
        for path in (first_night.lake / folder).rglob("*")
        if path.is_file()
    ]
    assert {path.suffix for path in stored} == {".json", ".parquet"}
    assert not [path for path in stored if path.suffix == ".json" and first_night.root.parent.name in path.read_text()]
    donors = pl.read_parquet(first_night.lake / "models/loans/v0001/donors.parquet", glob=False)
    assert donors.height == first_night.table("models")["train_rows"][0]
