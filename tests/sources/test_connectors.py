"""Downloads and queries, against real servers on loopback."""

import gzip
import json
import math
import re
import sqlite3
import threading
import traceback
from base64 import b64encode
from contextlib import closing
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import duckdb
import polars as pl
import psycopg
import pytest
from polars.testing import assert_frame_equal

from creditlake.columns import READ_FROM
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import ConfigError, UnreachableError
from creditlake.sources import connectors
from creditlake.sources.formats import FORMATS
from tests.support import PASSWORD, loan_book


@pytest.fixture
def web():
    """Run a web server. Each request gets the next reply in `web.faults`, or else `web.answer(request)`.

    A reply is a status, a body and optional headers. It may also be "drop", to close the connection at once, or
    "stall", to send nothing for ten seconds. None in `web.faults` lets one request through to `web.answer`.
    """
    released = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.query = dict(parse_qsl(urlsplit(self.path).query))
            server.requests.append(self)
            fault = server.faults.pop(0) if server.faults else None
            reply = fault or server.answer(self)
            if reply == "drop":
                return
            if reply == "stall":
                released.wait(timeout=10)
                return
            status, body, *optional_headers = reply
            headers = optional_headers[0] if optional_headers else {}
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        server.faults = []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        yield server
        released.set()
        server.shutdown()


def paged(rows, size):
    """Return an `answer` that serves `rows` in pages, as the World Bank's API does. It ignores the requested size."""

    def answer(request):
        page = int(request.query["page"])
        header = {"page": page, "pages": math.ceil(len(rows) / size), "per_page": str(size), "total": len(rows)}
        return 200, json.dumps([header, rows[(page - 1) * size : page * size]]).encode()

    return answer


GROWTH = [
    {"indicator": {"id": "G"}, "country": {"id": country}, "countryiso3code": "", "date": str(year), "value": value}
    for country, year, value in [
        ("IT", 2018, 1.0),
        ("IT", 2019, -2.0),
        ("IT", 2020, 9.0),
        ("NA", 2018, 3.0),
        ("NA", 2019, None),
    ]
]
ERROR = json.dumps([{"message": [{"id": "120", "key": "Invalid value", "value": "No such indicator"}]}]).encode()


def pull(root=Path(), **settings):
    source = Source(retry_wait_seconds=0, retries=2, **settings)
    [remote] = connectors.remotes("s", source)
    return remote.pull(root, {}).data


def series(data):
    source = Source(path="x")
    return FORMATS["macro_series"].read(data, "f", source, Portfolio(sources={"s": source})).frame.drop("_line")


def test_the_recorded_reply_split_into_pages_reads_the_same(web, data):
    recorded = (data / "downloads/worldbank_api_v2/all_NY.GDP.MKTP.CD.json.gz").read_bytes()
    web.answer = paged(json.loads(gzip.decompress(recorded))[1], size=5000)
    assert_frame_equal(series(pull(world_bank=["NY.GDP.MKTP.CD"], url=web.url)).drop(READ_FROM), series(recorded))
    assert [request.query["page"] for request in web.requests] == ["1", "2", "3", "4"]


@pytest.mark.parametrize(
    "fault",
    [
        (503, b""),
        (429, b"", {"Retry-After": 0}),
        (200, b'[{"page": 2, "pa'),
        (200, b"<html>busy</html>"),
        "drop",
        "stall",
    ],
)
def test_a_transient_fault_is_retried_and_the_pull_is_the_same(web, fault):
    web.answer = paged(GROWTH, size=2)
    undisturbed = pull(world_bank=["G"], url=web.url)
    web.faults = [None, fault]
    assert pull(world_bank=["G"], url=web.url, timeout_seconds=2) == undisturbed


def test_retries_back_off_and_wait_as_long_as_the_server_asks(web, monkeypatch):
    waits = []
    monkeypatch.setattr("tenacity.nap.time.sleep", waits.append)
    web.faults = [(500, b""), (500, b""), (429, b"", {"Retry-After": 30}), (500, b""), (500, b"")]
    [remote] = connectors.remotes("s", Source(url=web.url))
    with pytest.raises(UnreachableError, match="HTTP 500, on the last of 5 tries"):
        remote.pull(Path(), {})
    assert [wait for wait in waits if wait >= 1] == [1, 2, 30, 8]


@pytest.mark.parametrize(
    ("retry_after", "seconds"),
    [
        ("Sun, 06 Nov 1994 08:50:07 GMT", 30),
        ("Sunday, 06-Nov-94 08:50:07 GMT", 30),
        ("Sun Nov  6 08:50:07 1994", 30),
        ("Sun, 06 Nov 1994 09:50:07 +0100", 30),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 1),  # in the past, so the usual back-off applies
        ("Mon, 07 Nov 1994 08:00:00 GMT", 120),  # the longest wait
        ("2.5", 2.5),
        ("soon", 1),
    ],
)
def test_retry_after_may_be_a_date_on_the_servers_clock(web, monkeypatch, retry_after, seconds):
    waits = []
    monkeypatch.setattr("tenacity.nap.time.sleep", waits.append)
    monkeypatch.setattr(BaseHTTPRequestHandler, "date_time_string", lambda _: "Sun, 06 Nov 1994 08:49:37 GMT")
    web.faults = [(503, b"", {"Retry-After": retry_after}), (200, b"a\n1")]
    [remote] = connectors.remotes("s", Source(url=web.url))
    assert remote.pull(Path(), {}).data == b"a\n1"
    assert waits[0] == seconds


def test_a_password_may_move_from_a_url_to_the_environment_without_renaming_the_download(web, monkeypatch):
    web.answer = lambda request: (200, b"a\n1")
    monkeypatch.setenv("BOOK_PASSWORD", PASSWORD)
    sources = [
        Source(url=web.url.replace("//", f"//ann@bank.test:{PASSWORD}@") + "/book"),
        Source(url=web.url.replace("//", "//ann@bank.test@") + "/book", password_env="BOOK_PASSWORD"),
    ]
    for source in sources:
        [remote] = connectors.remotes("s", source)
        assert remote.name == web.url.replace("//", "//ann@bank.test:***@") + "/book"
        remote.pull(Path(), {})
    login = b64encode(f"ann@bank.test:{PASSWORD}".encode()).decode()
    assert [request.headers["Authorization"] for request in web.requests] == [f"Basic {login}"] * 2


def test_urls_that_differ_only_in_a_hidden_part_are_different_inputs():
    source = Source(url=["https://bank.test/a?key=one", "https://bank.test/a?key=two"])
    names = [remote.name for remote in connectors.remotes("s", source)]
    assert names == ["https://bank.test/a?key=***", "https://bank.test/a?key=*** (2)"]


@pytest.mark.parametrize("password", ["Zq7/Xk9", "Zq7@Xk9", "Zq7%Xk9", "Zq7 Xk9", "Zq7@127.0.0.1:1/Xk9"])
@pytest.mark.parametrize(
    "address",
    [
        "postgresql://localhost:{}@127.0.0.1:1/db",
        "postgresql://ann@localhost:{}@127.0.0.1:1",
        "host=127.0.0.1 port=1 password={}",
    ],
)
def test_no_error_quotes_a_part_of_a_password_from_the_environment(monkeypatch, address, password):
    def refuse(**parameters):
        raise psycopg.OperationalError(f"connection failed: {parameters}")

    monkeypatch.setattr(psycopg, "connect", refuse)
    monkeypatch.setenv("LOANS_DSN", address.format(password))
    with pytest.raises(UnreachableError) as caught:
        pull(database_env="LOANS_DSN", query="select 1")
    assert not re.search("Zq7|Xk9", "".join(traceback.format_exception(caught.value)))


def test_a_page_may_come_as_xml_and_governance_has_its_own_source(web):
    row = '<wb:indicator id="GOV_WGI_RL.EST"/><wb:country id="IT"/><wb:date>2020</wb:date><wb:value>0.2</wb:value>'
    page = '\ufeff<?xml version="1.0"?><wb:data xmlns:wb="u" page="1" pages="1" total="1">'
    page += f"<wb:data>{row}</wb:data></wb:data>"
    web.faults = [(200, page.encode())]
    assert series(pull(world_bank=["RL.EST"], url=web.url)).select("_entity", "series").rows() == [("ITA", "RL.EST")]
    assert "GOV_WGI_RL.EST" in web.requests[0].path and web.requests[0].query["source"] == "3"


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ([(200, ERROR)], "Invalid value: No such indicator"),
        ([(200, b'<wb:error xmlns:wb="u"><wb:message>No such indicator</wb:message></wb:error>')], "No such indicator"),
        ([(404, b"")], "HTTP 404"),
        ([(200, b'[{"page": 0, "pages": 0, "total": 0}, null]')], "no rows"),
        ([(200, b'[{"page": 1, "pages": 999999, "total": 1}, [{}]]')], "the limit is 2,000"),
        ([(200, b"x", {"Content-Length": 2**40})], "more than the limit"),
        ([None, (200, b'[{"page": 2, "pages": 3, "total": 6}, [{}]]')], "page 2 does not continue"),
        ([None, None, (200, b'[{"page": 3, "pages": 3, "total": 5}, null]')], "4 rows where 5 were announced"),
    ],
)
def test_a_permanent_fault_is_refused_at_once(web, faults, message):
    web.answer = paged(GROWTH, size=2)
    web.faults = list(faults)
    with pytest.raises(UnreachableError, match=message):
        pull(world_bank=["G"], url=web.url)
    assert len(web.requests) == len(faults)


@pytest.mark.slow("many runs")
def test_macro_series_join_by_country_and_lag_and_survive_an_outage(web, bank):
    web.answer = paged(GROWTH, size=2)
    api = {"world_bank": ["G"], "url": web.url, "retries": 0, "publication_lag_months": 6}
    macro = {"series": {"growth": "G"}, "country_column": "region"}
    bank.configure(sources={"book": {"path": "in"}, "api": api}, macro=macro)
    places = {"north": "Italy", "south": "NA", "east": "Atlantis"}
    book = loan_book().with_columns(pl.col("region").replace(places))
    bank.deliver("2020.csv", book)

    web.faults = [(503, b"")]
    bank.attempt().refused(2, "gave no usable answer", "HTTP 503")
    bank.run()
    [panel] = (bank.lake / "clean/loans/panel").iterdir()
    joined = pl.read_parquet(panel).select("region", "growth", late=pl.col("_period") > date(2020, 6, 30)).unique()
    # The figures of 2019 come out on 30 June 2020. Namibia has none, and keeps those of 2018.
    assert set(joined.rows()) == {
        ("Italy", 1, False),
        ("Italy", -2, True),
        ("NA", 3, False),
        ("NA", 3, True),
        ("Atlantis", None, False),
        ("Atlantis", None, True),
    }
    assert "growth" in bank.table("coefficients")["term"] and "growth" not in bank.table("drift")["feature"]
    assert "Atlantis" in bank.table("alerts", subject="countries")["message"].item()
    scored = bank.cli("score", bank.write("new.csv", book[:50].write_csv())).csv()
    assert scored["pd"].to_list() == pytest.approx(bank.table("current_scores")["pd"][:50].to_list())

    web.faults = [(200, ERROR)]
    assert "nothing new to score" in bank.run("2021-01-02").out
    assert "The pull of 2021-01-01 is used" in bank.alerts("source")["message"].item()
    bank.run("2021-01-03")
    assert bank.alerts("source").is_empty() and bank.table("inputs", source="api").height == 1


def test_macro_series_keep_their_year_when_the_books_period_has_that_name(bank):
    sources = {"book": {"path": "in"}, "macro": {"path": "macro.csv", "format": "macro_series"}}
    bank.configure(period="year", models=[], sources=sources, macro={"series": {"growth": "G"}, "country": "IT"})
    bank.write("macro.csv", "country,series,year,value\nItaly,G,2018,1.5\nItaly,G,2019,-2\n")
    bank.deliver("2020.csv", loan_book(months=[12]).drop("month").with_columns(year=2020))
    bank.run()
    [panel] = (bank.lake / "clean/loans/panel").iterdir()
    assert set(pl.read_parquet(panel)["growth"]) == {-2} and bank.table("quarantine").is_empty()


def assert_no_secret(bank, *outcomes):
    stored = [path for path in bank.lake.rglob("*") if path.is_file()]
    texts = [outcome.out + outcome.err for outcome in outcomes]
    for path in stored:
        texts.append(pl.read_parquet(path).write_json() if path.suffix == ".parquet" else path.read_text("latin-1"))
    assert not [text for text in texts if PASSWORD in text]


@pytest.mark.slow("many runs")
def test_a_url_is_downloaded_only_when_it_has_changed(web, bank, first_night, monkeypatch):
    def answer(request):
        if request.headers["If-None-Match"] == web.tag:
            return 304, b""
        return 200, web.book.write_csv().encode(), {"ETag": web.tag}

    web.answer = answer
    web.tag = '"1"'
    web.book = loan_book()
    monkeypatch.setenv("BOOK_TOKEN", PASSWORD)
    bank.configure(
        sources={"book": {"url": f"{web.url}/book?api_key={PASSWORD}", "token_env": "BOOK_TOKEN", "retries": 0}}
    )
    bank.run()
    assert bank.table("scores")["pd"].equals(first_night.table("scores")["pd"])
    bank.run("2021-01-02")
    assert [request.headers["If-None-Match"] for request in web.requests] == [None, '"1"']
    assert web.requests[0].headers["Authorization"] == f"Bearer {PASSWORD}"

    web.tag = '"2"'
    web.book = loan_book(2021, [1])
    assert "added 200 scores" in bank.run("2021-01-03").out
    web.faults = [(500, b"")]
    # Unlike macro series, borrowers are never taken from an earlier download.
    outcome = bank.attempt("2021-01-04")
    outcome.refused(2, "HTTP 500")
    assert_no_secret(bank, outcome)


@pytest.fixture(scope="module")
def postgres(postgres):
    with psycopg.connect(postgres, password=PASSWORD) as db:
        db.execute(f"drop table if exists loans; {TABLE}")
        db.cursor().executemany(f"insert into loans values ({', '.join(['%s'] * 7)})", loan_book().rows())
    return postgres


TABLE = "create table loans (id text, month date, debt numeric(6, 4), income float8, age int, region text, bad int)"


@pytest.fixture(params=[pytest.param("postgresql", marks=pytest.mark.slow("PostgreSQL")), "sqlite", "duckdb"])
def database(request, tmp_path, monkeypatch):
    if request.param == "postgresql":
        monkeypatch.setenv("LOANS_PASSWORD", PASSWORD)
        return {"database": request.getfixturevalue("postgres"), "password_env": "LOANS_PASSWORD"}
    driver = sqlite3 if request.param == "sqlite" else duckdb
    with closing(driver.connect(tmp_path / "loans #1.db")) as db:
        db.execute(TABLE)
        db.execute("begin")
        db.executemany("insert into loans values (?, ?, ?, ?, ?, ?, ?)", loan_book().cast({"month": pl.String}).rows())
        db.commit()
    monkeypatch.setenv("LOANS_DB", str(tmp_path / "loans #1.db"))
    return {"database_env": "LOANS_DB"}


@pytest.mark.xdist_group("postgres")
@pytest.mark.slow("many runs")
def test_a_query_gives_what_the_file_gives_and_cannot_write(database, bank, first_night):
    bank.configure(
        sources={"book": database | {"query": "select * from loans where region like '%' order by random();"}}
    )
    first = bank.run()
    assert_frame_equal(bank.table("scores"), first_night.table("scores"))
    assert "nothing new" in bank.run("2021-01-02").out and bank.table("inputs").height == 1
    assert_no_secret(bank, first)

    for query in ("delete from loans returning *", "select nothing from loans"):
        with pytest.raises(UnreachableError, match="The query of source 's' failed"):
            pull(**database, query=query)
    endless = "with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n"
    with pytest.raises(UnreachableError, match=r"(?i)interrupt|timeout"):
        pull(**database, query=endless, timeout_seconds=0.3)


@pytest.mark.xdist_group("postgres")
def test_a_secret_comes_from_the_environment_and_never_shows(postgres, bank, monkeypatch):
    with pytest.raises(ConfigError, match="LOANS_DSN is not set"):
        pull(database_env="LOANS_DSN", query="select 1")
    wrong = postgres.replace("risk@", f"risk:not-{PASSWORD}@")
    monkeypatch.setenv("LOANS_DSN", wrong)
    bank.configure(sources={"book": {"database_env": "LOANS_DSN", "query": "select * from loans"}})
    denied = bank.attempt()
    denied.refused(2, "password authentication failed")
    bank.configure(sources={"book": {"database": wrong, "query": "select * from loans"}})
    in_file = bank.attempt()
    in_file.refused(2, "keep the password out of this file")
    assert_no_secret(bank, denied, in_file)
