"""Drive creditlake as a user does, on simulated books."""

import hashlib
import io
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cache
from unittest.mock import patch

import httpx
import numpy as np
import polars as pl
import tomlkit
from polars.testing import assert_frame_equal
from scipy.special import expit

from creditlake.cli import main
from creditlake.data_lake.catalogue import TABLES

PASSWORD = "s3cr3t-pw"
COMMANDS_THAT_RUN = {"run", "demo", "backfill", "promote", "rollback", "approve", "reject", "recalibrate"}


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def csv(self, **options):
        return pl.read_csv(self.out.encode(), **options)

    def refused(self, code, *words):
        """One message, with the cause and the remedy, and no traceback."""
        assert self.code == code, self.out + self.err
        [message] = [line for line in self.err.splitlines() if line.startswith("Error:")]
        assert "Traceback" not in self.err and "Unexpected" not in message, message
        for word in words:
            assert word in message


def wait_for(condition, seconds=180, pause=0.2):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return result


def prefect_api(path, body=None, url=None):
    """None if no server is there. One whose SQLite file is busy answers 503 and is asked again, as its client does."""

    def reply():
        response = httpx.post(f"{url or os.environ['PREFECT_API_URL']}/{path}", json=body or {}, timeout=90)
        return response.status_code != 503 and response

    try:
        response = wait_for(reply)
    except httpx.TransportError:
        return None
    assert response.is_success, response.text
    return response.json()


@cache
def server_is_up():
    assert "PREFECT_API_URL" in os.environ, "a test that needs the Prefect server belongs in tests/end_to_end"
    return wait_for(lambda: prefect_api("flows/count") is not None)


def without_a_server(server, workspace, as_of, **parameters):
    """The same stages, without Prefect's record of them, which costs more than a small run does."""
    from creditlake.flows.pipeline import Request, run_night

    request = Request(as_of or workspace.settings.schedule.local_date(datetime.now(UTC)), **parameters)
    return run_night(workspace, request, lambda task, **arguments: task.fn(**arguments))


def cli(*arguments, orchestrated=False):
    if orchestrated:
        server_is_up()
    elif COMMANDS_THAT_RUN & set(arguments):
        with (
            patch("creditlake.flows.server.prefect_server", nullcontext),
            patch("creditlake.flows.launch.run_now", without_a_server),
        ):
            return _main(arguments)
    return _main(arguments)


def _main(arguments):
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    code = 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
    return Outcome(code, *(stream.buffer.getvalue().decode() for stream in (out, err)))


def own_environment(**extra):
    """For a process that must find or start a Prefect server by itself."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")} | extra


def loan_book(year=2020, months=range(1, 13), n=100, seed=0):
    rng = np.random.default_rng([seed, year, months[0]])
    rows = n * len(months)
    debt, income = rng.beta(2, 4, rows).round(4), rng.lognormal(10, 0.4, rows).round()
    region = rng.choice(["north", "south", "east"], rows, p=[0.5, 0.3, 0.2])
    pd = expit(-2.8 + 4 * debt - 1.2 * (np.log(income) - 10) + 0.5 * (region == "south"))
    return pl.DataFrame(
        {
            "id": [f"{year % 100:03d}{month:02d}{row:03d}" for month in months for row in range(n)],
            "month": [date(year, month, 1) for month in months for _ in range(n)],
            "debt": debt,
            "income": pl.Series(np.where(rng.random(rows) < 0.08, np.nan, income)).fill_nan(None),
            "age": rng.integers(20, 70, rows),
            "region": region,
            "bad": (rng.random(rows) < pd).astype(int),
        }
    )


def change(frame, column, cells):
    """`cells` maps a row's position to its new text."""
    text = pl.Series([None if value is None else str(value) for value in cells.values()], dtype=pl.String)
    return frame.with_columns(frame[column].cast(pl.String).scatter(list(cells), text))


LOANS = {"id": "id", "period": "month", "target": "bad", "horizon_months": 3, "sources": {"book": {"path": "in"}}}


class Bank:
    def __init__(self, root, orchestrated=False):
        self.root, self.orchestrated = root, orchestrated
        self.lake = root / "data_lake"
        root.mkdir(parents=True, exist_ok=True)

    def configure(self, top=None, others=None, **settings):
        loans = {key: value for key, value in (LOANS | settings).items() if value is not None}
        self.write("creditlake.toml", tomlkit.dumps((top or {}) | {"portfolios": {"loans": loans, **(others or {})}}))

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text, encoding="utf-8")
        return self.root / name

    def deliver(self, name, frame):
        return self.write(f"in/{name}", frame.write_csv())

    def copy(self, root, orchestrated=False):
        shutil.copytree(self.root, root)
        return Bank(root, orchestrated)

    def cli(self, *arguments):
        return cli(*arguments, "-w", self.root, orchestrated=self.orchestrated)

    def attempt(self, as_of="2021-01-01", *flags):
        return self.cli("run", *(("--as-of", as_of) if as_of else ()), *flags)

    def run(self, as_of="2021-01-01", *flags):
        outcome = self.attempt(as_of, *flags)
        tracebacks = "".join(path.read_text() for path in self.lake.glob("runs/*/*/traceback.txt"))
        assert outcome.code == 0, outcome.err + tracebacks
        return outcome

    def table(self, name, **equal):
        frame = pl.read_parquet(self.lake / "published" / "parquet" / f"{name}.parquet", glob=False)
        return frame.filter(**equal) if equal else frame

    def metric(self, model, metric, sample="test"):
        return self.table("metrics", model=model, metric=metric, sample=sample).sort("model_version")["value"][-1]

    def alerts(self, kind):
        return self.table("alerts", kind=kind, status="open")

    def figures(self, skip=("runs",)):
        """Every table without what only says when, and in which run or replay, it was made."""
        volatile = ["run_id", "fitted_at", "decided_at", "is_replay"]
        frames = {
            name: self.table(name).drop(volatile, strict=False) for name in TABLES if name not in (*skip, "run_stages")
        }
        return {name: frame.sort(pl.all()) for name, frame in frames.items()}

    def publication(self):
        files = (path for path in (self.lake / "published").rglob("*") if path.is_file())
        return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def assert_sound(bank, filled):
    """These tables have rows; every table keeps its key, and explains its gaps."""
    assert not [name for name in filled if bank.table(name).is_empty()]
    for name, table in TABLES.items():
        assert not (table.grain and bank.table(name).select("portfolio", *table.grain).is_duplicated().any()), name
    for name, figure in {
        "metrics": "value",
        "drift": "psi",
        "mcar_tests": "p_value",
        "coefficients": "std_error",
    }.items():
        assert bank.table(name).filter(pl.col(figure).is_null())["reason"].null_count() == 0, name
    assert bank.table("scores")["pd"].is_between(0, 1).all(ignore_nulls=False)
    champions = bank.table("models", status="champion")["portfolio"]
    assert sorted(champions) == sorted(set(bank.table("runs")["portfolio"]))


def assert_same_figures(first, second, skip=("runs",)):
    ours, theirs = first.figures(skip), second.figures(skip)
    for name in ours:
        try:
            assert_frame_equal(ours[name], theirs[name], rel_tol=1e-9, abs_tol=1e-12)
        except AssertionError as error:
            raise AssertionError(f"{name}: {error}") from None


def command(*arguments):
    """For a process of its own."""
    return [sys.executable, "-m", "creditlake", *map(str, arguments)]


@contextmanager
def background(arguments, **options):
    process = subprocess.Popen(arguments, **{"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
