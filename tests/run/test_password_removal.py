"""A lake in which release 0.1 stored passwords. That release masked only what `released_masking` does."""

import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest.mock import patch

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.run.password_removal import remove_passwords
from tests.support import Bank, change, loan_book

PIECES = re.compile("Zq7|Xk9|Wv5")


def released_masking(text):
    text = re.sub(r"""([?&][\w-]*key=)[^&\s"']*""", r"\1***", text)
    return re.sub(r"(://[^/@\s:]*:)[^/\s]*@", r"\1***@", text)


def leaks(bank):
    def content(file):
        return pl.read_parquet(file).write_json() if file.suffix == ".parquet" else file.read_text("latin-1")

    files = [file for file in bank.lake.rglob("*") if file.is_file() and "cache" not in file.parts]
    # The report's scripts are a library, in which any three letters may occur.
    return {file.name for file in files if PIECES.search(re.sub("(?s)<script>.*?</script>", "", content(file)))}


@pytest.fixture(scope="module")
def leaky(tmp_path_factory):
    """A lake that was filled from a URL with a password, and then failed to reach a database."""
    book = change(loan_book(n=20), "debt", {3: "x"}).write_csv().encode()

    class Download(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(book)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Download) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        bank = Bank(tmp_path_factory.mktemp("leaky") / "bank")
        url = f"http://ann@bank.test:Zq7<&'Xk9@127.0.0.1:{server.server_port}/book.csv?api_key=a'Wv5"
        bank.configure(models=[], sources={"book": {"url": url}})
        bank.write("sql/views/settings.sql", "select configuration as text from runs")
        with (
            patch("creditlake.config.workspace.public_configuration", released_masking),
            patch("creditlake.sources.connectors.http.public_address", released_masking),
        ):
            bank.run()
        journal = Journal(Lake(bank.root))
        cause = "failed to resolve host 'Xk9@db': unknown"
        problem = f"PostgreSQL keeps its last publication: {cause}. Check [postgres]; the next run sends the tables."
        journal.commit(journal.runs()[0].model_copy(update={"problems": [problem]}))
        assert {"run.json", "state.json", "creditlake.duckdb", "quarantine.parquet", "report.html"} <= leaks(bank)
        yield bank
        server.shutdown()


def test_the_next_run_cleans_the_lake_keeps_its_rows_and_says_to_change_the_password(leaky, tmp_path):
    bank = leaky.copy(tmp_path / "bank")
    outcome = bank.run("2021-01-02")
    assert "Change that password" in outcome.err and not PIECES.search(outcome.out + outcome.err)
    assert leaks(bank) == set()
    assert bank.table("inputs")["run_id"].to_list() == ["000001-2021-01-01"]  # It is still the same download.
    assert bank.alerts("lake")["subject"].to_list() == ["password"]
    assert "password_env" in bank.alerts("configuration")["action"].item()
    assert not remove_passwords(Lake(bank.root))


@pytest.mark.slow("many runs")
def test_the_lake_is_cleaned_although_the_configuration_is_refused(leaky, tmp_path):
    bank = leaky.copy(tmp_path / "bank")
    bank.configure({"postgres": {"database": "postgresql://risk:Zq7/Xk9@127.0.0.1/core"}})
    outcome = bank.attempt("2021-01-02")
    outcome.refused(2, "password_env")
    assert "Change that password" in outcome.err and leaks(bank) == set()
    for name in ("runs", "quarantine", "inputs", "data_quality"):
        assert bank.table(name).schema == leaky.table(name).schema
        assert_frame_equal(*(lake.table(name).drop("configuration", "file", strict=False) for lake in (bank, leaky)))

    def description(lake):
        with duckdb.connect(lake / "published/creditlake.duckdb", read_only=True) as db:
            return db.sql(
                "select table_name, estimated_size, t.comment, column_name, data_type, c.comment "
                "from duckdb_tables() t join duckdb_columns() c using (table_name) order by all"
            ).fetchall()

    assert description(bank.lake) == description(leaky.lake)


@pytest.mark.slow("many runs")
def test_a_removal_that_is_killed_again_and_again_is_finished_by_the_next(leaky, tmp_path):
    class Killed(BaseException):
        pass

    bank = leaky.copy(tmp_path / "bank")
    lake = Lake(bank.root)
    replace = os.replace
    writes_left = 0

    def dying_replace(*paths):
        nonlocal writes_left
        replace(*paths)
        writes_left -= 1
        if not writes_left:
            raise Killed

    kills = 0
    with patch("os.replace", dying_replace):
        while True:  # Each attempt starts from what the last one left, and gets a few writes further.
            writes_left = 2 * kills + 1
            try:
                remove_passwords(lake)
                break
            except Killed:
                kills += 1
            assert bank.table("runs").height == 1
            assert all(map(lake.is_intact, Journal(lake).runs()[0].results["loans"].tables.values()))
    assert kills > 5 and leaks(bank) == set()
    bank.run("2021-01-02")
    bank.run("2021-01-03")
    assert bank.table("alerts", kind="lake").select("subject", "status").rows() == [("password", "closed")]
