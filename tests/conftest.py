import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pytest

from creditlake.flows.server import prefect_server
from tests.support import PASSWORD, Bank, free_port, loan_book


def pytest_sessionstart(session):
    """One real Prefect server for the whole suite, named before any test imports Prefect."""
    stack = ExitStack()
    session.config.add_cleanup(stack.close)
    if hasattr(session.config, "workerinput"):  # a parallel worker inherits the address
        return
    home = stack.enter_context(tempfile.TemporaryDirectory())
    for name in [name for name in os.environ if name.startswith("PREFECT_API")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = home
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores
    stack.enter_context(prefect_server(Path(home)))


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("CREDITLAKE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
    if not folder.is_dir():
        reason = f"no real data in {folder}; set CREDITLAKE_TEST_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def reference(data):
    return lambda name: pl.read_csv(data.parent / "reference" / f"{name}.csv")


@pytest.fixture
def bank(tmp_path):
    """A workspace with a simulated book of loans that has not been run."""
    bank = Bank(tmp_path / "bank")
    bank.configure()
    bank.deliver("2020.csv", loan_book())
    return bank


@pytest.fixture(scope="session")
def first_night(tmp_path_factory):
    """The same after one run. Tests only read it."""
    bank = Bank(tmp_path_factory.mktemp("first night [a'b]") / "bank", orchestrated=True)
    bank.configure()
    bank.deliver("2020.csv", loan_book())
    bank.run("2021-01-01")
    return bank


@pytest.fixture
def running(first_night, tmp_path):
    """A copy of it, in another place, to change."""
    return first_night.copy(tmp_path / "bank")


@pytest.fixture(scope="session")
def postgres():
    """A throw-away cluster that wants a password."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), *filter(None, [shutil.which("initdb")])]
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL's initdb is not installed")
    tools, user = Path(found[0]).parent, "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        port = free_port()
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def run(tool, *arguments):
            subprocess.run(
                [tools / tool, "-D", "db", *arguments], cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL
            )

        run("initdb", "-U", "risk", "-A", "scram-sha-256", "--pwfile", "password", "--no-sync", "-E", "UTF8")
        run("pg_ctl", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start")
        try:
            yield f"postgresql://risk@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")
