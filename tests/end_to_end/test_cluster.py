"""Work on a real Dask cluster of local processes, of which some are killed."""

import os
import signal
import time
from functools import partial
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

from creditlake import progress
from creditlake.config.operations import Dask
from creditlake.errors import CreditlakeError
from creditlake.run import cluster
from creditlake.run.parallel import parallel_map
from creditlake.sources.formats.base import MissingColumnError
from tests.support import LOANS, loan_book, prefect_api, server_is_up, wait_for

pytestmark = pytest.mark.xdist_group("cluster")


def local_cluster(workers, **options):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
    )


@pytest.fixture(scope="module")
def client():
    """Dask starts a new worker in the place of each one that is killed."""
    from distributed import Client

    with local_cluster(2) as workers, Client(workers, set_as_default=False) as client:
        yield client


@pytest.fixture
def dask(client):
    client.wait_for_workers(2, timeout=120)
    settings = Dask(scheduler=client.scheduler.address)
    with cluster.connect(settings):
        yield settings


@pytest.fixture
def little_patience(monkeypatch):
    from dask import config

    monkeypatch.setattr(cluster, "_WORKER_WAIT_SECONDS", 1)
    monkeypatch.setattr(cluster, "_WATCH_PAUSE_SECONDS", 0.1)
    with config.set({"distributed.comm.timeouts.connect": "3s"}):
        yield


def kill_this_worker_once(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return
    os.kill(os.getpid(), signal.SIGKILL)


def kill_a_worker_that_writes(table, marker):
    """On a worker: the first one to write a partition of this table is killed as it renames the finished file."""
    replace = Path.replace

    def replace_or_die(file, target):
        if target.name.startswith(f"{table}."):
            kill_this_worker_once(marker)
        return replace(file, target)

    Path.replace = replace_or_die


def test_a_run_gives_the_local_tables_even_when_a_worker_is_killed(bank, client, tmp_path):
    settings = {"models": ["logistic", "lda"], "others": {"twin": LOANS | {"models": ["logistic"]}}}
    limit = {"memory_limit": "8MB"}
    bank.configure(limit, **settings)
    local = bank.copy(tmp_path / "local")
    bank.configure(limit | {"dask": {"scheduler": client.scheduler.address, "partition_rows": 200}}, **settings)
    bank.orchestrated = True
    server_is_up()
    client.wait_for_workers(2, timeout=120)
    client.run(kill_a_worker_that_writes, "scores", tmp_path / "killed")
    workers_before = set(client.run(os.getpid).values())
    for each in (bank, local):
        each.run()
        each.deliver("2021.csv", loan_book(2021, [1], n=600))
        each.run("2021-01-15")

    client.wait_for_workers(2, timeout=120)
    assert len(workers_before - set(client.run(os.getpid).values())) == 1
    on_cluster = bank.figures()
    for name, table in local.figures().items():
        assert_frame_equal(on_cluster[name], table, check_exact=True)
    stages = [each.table("run_stages").select("portfolio", "stage", "rows") for each in (bank, local)]
    assert_frame_equal(*stages, check_row_order=False)
    tasks = {"task_runs": {"name": {"like_": "twin 2021-01-15"}, "state": {"type": {"any_": ["COMPLETED"]}}}}
    assert wait_for(lambda: prefect_api("task_runs/count", tasks) >= 7)


def look_up(table, marker, number):
    if number == 7:
        kill_this_worker_once(marker)
    progress.advance(number)
    return table[number]


def test_a_large_function_outlives_a_worker_and_rows_are_counted_once(dask, tmp_path):
    table = os.urandom(3_000_000)
    with progress.measured("score") as meter:
        results = list(parallel_map(partial(look_up, table, tmp_path / "killed"), range(30), dask))
    assert results == list(table[:30]) and meter.rows == sum(range(30)) and (tmp_path / "killed").exists()


def test_only_a_few_items_are_started_ahead_of_the_reader(dask, tmp_path):
    results = parallel_map(lambda number: (tmp_path / str(number)).touch(), range(100), dask)
    next(results)
    results.close()
    assert sorted(file.name for file in tmp_path.iterdir()) == list("01234")


def test_a_map_inside_an_item_stays_on_its_worker(dask):
    def processes(_):
        return {os.getpid(), *parallel_map(lambda _: os.getpid(), range(3), dask, local_threads=2)}

    results = list(parallel_map(processes, range(4), dask))
    assert [len(result) for result in results] == [1] * 4 and {os.getpid()} not in results


@pytest.mark.parametrize(
    "error", [partial(MissingColumnError, "long " * 5000, "bad", ["id"]), partial(OSError, 28, "No space", "scores")]
)
def test_an_error_arrives_unchanged_once_the_other_items_have_ended(dask, tmp_path, error):
    def work(number):
        if number == 0:
            raise error()
        time.sleep(0.2)
        (tmp_path / "ended").touch()

    with pytest.raises(type(error())) as raised:
        list(parallel_map(work, range(2), dask))
    assert (str(raised.value), vars(raised.value)) == (str(error()), vars(error())) and (tmp_path / "ended").exists()


def test_an_item_that_kills_every_worker_is_named_as_the_cause(dask, client):
    client.cluster.scheduler.allowed_failures = 0  # Otherwise four workers have to start and die.
    try:
        with pytest.raises(CreditlakeError, match="died on the same part"):
            list(parallel_map(lambda number: number or os.kill(os.getpid(), signal.SIGKILL), range(2), dask))
    finally:
        client.cluster.scheduler.allowed_failures = 3


@pytest.mark.parametrize(("lost", "words"), [("workers", "no workers left"), ("scheduler", "stopped answering")])
@pytest.mark.usefixtures("little_patience")
def test_a_run_that_loses_its_cluster_fails_and_keeps_the_publication(running, monkeypatch, lost, words):
    before = running.publication()
    running.deliver("2021.csv", loan_book(2021, range(1, 4)))
    with local_cluster(1, processes=False, protocol="tcp") as workers:
        running.configure({"dask": {"scheduler": workers.scheduler_address, "partition_rows": 100}})
        submit = cluster.Cluster._submit

        def lose_and_submit(*arguments):
            if lost == "workers":
                workers.scale(0)
                wait_for(lambda: not workers.scheduler.workers)
            else:
                workers.close()
            return submit(*arguments)

        monkeypatch.setattr(cluster.Cluster, "_submit", lose_and_submit)
        running.attempt("2021-04-15").refused(1, words)
    assert running.publication() == before


@pytest.mark.usefixtures("little_patience")
def test_a_scheduler_that_does_not_answer_is_reported_before_the_run_begins(bank):
    with local_cluster(0) as closed:
        bank.configure({"dask": {"scheduler": closed.scheduler_address}})
    bank.attempt().refused(1, "No Dask scheduler", "remove [dask]")
    assert not list(bank.lake.glob("runs/*"))
