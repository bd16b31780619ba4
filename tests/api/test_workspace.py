"""An opened workspace reads the publication, and neither disturbs a run nor is disturbed by one."""

import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from creditlake import open_workspace
from creditlake.api import workspace as workspace_module
from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.lake import Lake
from creditlake.errors import ConfigError, LakeError, UsageError
from tests.support import LOANS, loan_book

RECORD = {"id": "new", "debt": 0.5, "income": None, "age": 40, "region": "south"}


def test_tables_and_queries_give_the_publication(first_night):
    workspace = open_workspace(str(first_night.root))
    assert workspace.portfolios == ["loans"]
    assert workspace.tables == sorted(TABLES)
    assert workspace.table("scores").equals(first_night.table("scores"))
    assert workspace.table("models", "loans").equals(first_night.table("models"))
    count = workspace.query("select count(*) from scores where model = ?", ["lda"]).item()
    assert count == first_night.table("scores", model="lda").height > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda workspace: workspace.table("scorse"), "Did you mean 'scores'"),
        (lambda workspace: workspace.table("../parquet/scores"), "no published table"),
        (lambda workspace: workspace.table("scores", "loan"), "Did you mean 'loans'"),
        (lambda workspace: workspace.query("delete from scores"), "The query failed"),
        (lambda workspace: workspace.champion("cards"), "no portfolio 'cards'"),
        (lambda workspace: workspace.model("logistik"), "Did you mean 'logistic'"),
    ],
)
def test_a_wrong_name_is_explained(first_night, call, message):
    with pytest.raises(UsageError, match=message):
        call(open_workspace(first_night.root))


def test_a_workspace_that_is_not_ready_is_explained(bank, tmp_path):
    with pytest.raises(ConfigError, match=r"no creditlake\.toml"):
        open_workspace(tmp_path)
    workspace = open_workspace(bank.root)
    with pytest.raises(UsageError, match="Nothing is published"):
        workspace.table("scores")
    with pytest.raises(UsageError, match="no model yet"):
        workspace.champion()
    bank.configure(others={"cards": LOANS})
    with pytest.raises(UsageError, match="one of: loans, cards"):
        workspace.champion()
    assert not bank.lake.exists()


def test_nothing_is_written_or_locked(running):
    def listing():
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in running.root.rglob("*")}

    with Lake(running.root).lock():
        before = listing()
        for path in before:
            path.chmod(0o555)
        try:
            workspace = open_workspace(running.root)
            assert workspace.table("runs").height == workspace.query("from runs").height == 1
            model = workspace.champion()
            assert 0 < model.score(RECORD)["pd"] < 1
            assert model.is_current() and model.refreshed() is model
            assert listing() == before
        finally:
            for path in before:
                path.chmod(0o755)


def test_a_loaded_model_needs_no_file(running):
    model = open_workspace(running.root).champion()
    expected = open_workspace(running.root).champion().score(loan_book())
    shutil.rmtree(running.root)
    running.write("sql/features/loans.sql", "select * replace (0 as debt) from features")
    assert model.score(loan_book()).equals(expected)
    with pytest.raises(LakeError, match="no longer has a run"):
        model.is_current()


def test_reading_waits_while_the_publication_is_renamed(running, monkeypatch):
    published = running.lake / "published"
    previous = published.rename(running.lake / ".previous")
    monkeypatch.setattr(workspace_module.time, "sleep", lambda _: previous.rename(published))
    assert open_workspace(running.root).table("runs").height == 1


def test_threads_get_the_results_of_one(first_night):
    records = loan_book(2021, months=[1], n=24).to_dicts()
    expected = open_workspace(first_night.root).champion().score(records)
    model = open_workspace(first_night.root).champion()
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(model.score, records)) == [result | {"row": 1} for result in expected]


@pytest.mark.slow("many runs")
def test_a_service_goes_on_through_a_refit_a_promotion_and_pruning(running):
    workspace = open_workspace(running.root)
    model, challenger = workspace.champion(), workspace.model("lda")
    expected = model.score(RECORD)
    is_over = threading.Event()

    def serve():
        run_counts = []
        while not is_over.wait(0.3):
            assert model.score(RECORD) == expected
            run_counts += [workspace.table("runs").height, workspace.query("from runs").height]
        return run_counts

    with ThreadPoolExecutor(2) as pool:
        services = [pool.submit(serve) for _ in range(2)]
        try:
            running.deliver("2021.csv", loan_book(2021, months=[1]))
            running.run("2021-02-01")
            assert model.is_current() and model.refreshed().run_id > model.run_id
            assert running.cli("models", "promote", "lda", "--force", "--reason", "a test").code == 0
            assert challenger.is_current() and not model.is_current() and model.refreshed().name == "lda"
            running.run(None, "--refit")
            assert running.cli("prune", "--keep-days", "1").code == 0
        finally:
            is_over.set()
    for service in services:
        assert service.result() == sorted(service.result()) != []
    assert not challenger.is_current()
    assert (challenger.version, challenger.refreshed().version) == (1, 2)
    assert model.score(RECORD) == expected


@pytest.mark.slow("a process of its own")
def test_neither_prefect_nor_great_expectations_is_imported(running):
    running.write(
        "expectations/loans.json",
        """{"expectations": [
        {"type": "expect_column_values_to_be_between", "kwargs": {"column": "age", "max_value": 80}},
        {"type": "expect_column_mean_to_be_between", "kwargs": {"column": "age", "max_value": 50}}]}""",
    )
    program = f"""
import sys, creditlake
workspace = creditlake.open_workspace(sys.argv[1])
workspace.table("scores"), workspace.query("from runs")
model = workspace.champion()
assert model.score({RECORD})["pd"] and model.score(workspace.root / "in").height
assert model.score({RECORD | {"age": 81}})["reason"] and model.score({RECORD | {"debt": "?!"}})["reason"]
print(sorted({{"prefect", "great_expectations"}} & sys.modules.keys()))
"""
    result = subprocess.run([sys.executable, "-c", program, running.root], capture_output=True, text=True, check=False)
    assert result.stdout.strip() == "[]", result.stderr
