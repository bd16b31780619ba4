"""The demo, installed as a user installs it and run outside the checkout."""

import os
import shutil
import sqlite3
import subprocess
import sys
import sysconfig
from contextlib import closing
from pathlib import Path

import pytest

from creditlake.data_lake.catalogue import TABLES
from creditlake.starter.simulation import DRIFTING_FEATURE
from tests.support import Bank, assert_sound, cli, own_environment

CHECKOUT = Path(__file__).parents[2]

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")

    def run(*command, **options):
        done = subprocess.run([sys.executable, *command], cwd=folder, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, CHECKOUT)
    [wheel] = folder.glob("*.whl")
    shutil.unpack_archive(wheel, folder / "site", "zip")
    # With -S no .pth file is read, so the checkout cannot make up for a file that the wheel lacks.
    path = os.pathsep.join([str(folder / "site"), sysconfig.get_path("purelib")])
    assert "simulated lender" in run("-S", "-m", "creditlake", "demo", env=own_environment(PYTHONPATH=path))
    return Bank(folder / "creditlake-demo")


def test_every_table_has_something_to_show(demo):
    assert_sound(demo, TABLES)
    assert demo.table("runs")["as_of"].n_unique() == 3
    assert set(demo.table("calibration", portfolio="loans")["sample"]) == {"test", "live"}
    assert set(demo.table("quarantine")["portfolio"]) == {"loans", "firms", "countries"}


def test_only_the_planted_drift_raises_an_alert(demo):
    assert demo.table("alerts", kind="drift").select("portfolio", "subject").rows() == [("loans", DRIFTING_FEATURE)]


def test_a_temporary_server_has_stored_every_task_when_it_stops(demo):
    with closing(sqlite3.connect(demo.root / ".prefect/prefect.db")) as db:
        assert db.execute("select state_type, count(*) from task_run group by 1").fetchall() == [("COMPLETED", 3 * 19)]


def test_a_second_run_refits_nothing_and_adds_no_scores(demo, tmp_path):
    again = demo.copy(tmp_path / "demo")
    assert cli("demo", again.root).code == 0
    assert again.table("runs").height == 12
    assert again.table("scores").equals(demo.table("scores")) and again.table("models").equals(demo.table("models"))


def test_a_country_is_scored_from_a_file_of_indicators(demo, tmp_path):
    names = ",".join(demo.table("features", portfolio="countries", status="used", model_version=2)["feature"])
    assert names == "ln_relative_income,unemployment,savings_to_gdp,public_debt_to_gdp,rule_of_law"
    (tmp_path / "c.csv").write_text(f"country,{names}\nrich,2,4,28,30,1.5\npoor,-2,14,,110,-1.5\n")
    rich, poor = demo.cli("score", tmp_path / "c.csv", "--portfolio", "countries").csv()["grade"]
    assert rich.startswith("AA") and poor.startswith("CCC")


def test_the_demo_never_takes_over_a_real_workspace(bank):
    cli("demo", bank.root).refused(2, "already exists")
