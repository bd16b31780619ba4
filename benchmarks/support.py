"""Helpers that the benchmarks share: simulated data, and the time and memory of a command."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit

FACTOR_EFFECTS = [0.8, -0.6, 0.4, 0.3, 0]
BOOK_COLUMNS = 30
CHUNK_ROWS = 250_000


class Cost(NamedTuple):
    """The elapsed time, peak resident memory and processor time of a command."""

    seconds: float
    gigabytes: float
    processor_seconds: float


def features(rows: int, columns: int, missing: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return simulated features and default flags, which depend on the same five factors.

    `missing` is the share of values that are missing at random. Every seed samples the same population.
    """
    loadings = np.random.default_rng(0).normal(size=(len(FACTOR_EFFECTS), columns))
    rng = np.random.default_rng([1, seed])
    factors = rng.normal(size=(rows, len(FACTOR_EFFECTS)))
    values = (factors @ loadings + rng.normal(size=(rows, columns))).round(3)
    values[rng.random(values.shape) < missing] = np.nan
    pd = expit(-3.5 + factors @ FACTOR_EFFECTS)
    defaults = (rng.random(rows) < pd).astype(np.int64)
    return values, defaults


def write_book(path: Path, rows: int, month: str, seed: int) -> None:
    """Write a CSV of simulated loans, with an id, a date, 30 numbers of which 5% are missing, and the outcome."""
    path.parent.mkdir(parents=True, exist_ok=True)
    names = [f"x{j}" for j in range(BOOK_COLUMNS)]
    with path.open("wb") as file:
        for chunk, start in enumerate(range(0, rows, CHUNK_ROWS)):
            size = min(CHUNK_ROWS, rows - start)
            values, defaults = features(size, BOOK_COLUMNS, missing=0.05, seed=1000 * seed + chunk)
            keys = pl.select(id=pl.format("B{}", pl.int_range(start, start + size)), month=pl.lit(month))
            numbers = pl.DataFrame(values, schema=names, orient="row").fill_nan(None)
            keys.hstack(numbers).with_columns(bad=defaults).write_csv(file, include_header=chunk == 0)


def measured(*command: object, env: dict[str, str] | None = None) -> Cost:
    """Run a command and return its cost. If it fails, exit with its output."""
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output, env=env)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            sys.exit(output.read())
    return Cost(seconds, gigabytes=usage.ru_maxrss * 1024 / 1e9, processor_seconds=usage.ru_utime + usage.ru_stime)


def gigabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e9


def creditlake(*arguments: object) -> Cost:
    """Run the creditlake command of this Python environment, and return its cost."""
    return measured(Path(sys.executable).with_name("creditlake"), *arguments)


def run_example(folder: Path, name: str, data: str, **settings: object) -> float:
    """Create and run an example, and return the run's time in seconds. `settings` override those of its portfolio."""
    import tomlkit  # The peers' environment imports this module too, and has no tomlkit.

    creditlake("init", folder, "--example", name, "--data", data)
    path = folder / "creditlake.toml"
    config = tomlkit.parse(path.read_text(encoding="utf-8")).unwrap()
    config["portfolios"][name].update(settings)
    path.write_text(tomlkit.dumps(config), encoding="utf-8")
    return creditlake("run", "-w", folder).seconds


def table(workspace: Path, name: str) -> pl.DataFrame:
    """Read a published table."""
    return pl.read_parquet(workspace / f"data_lake/published/parquet/{name}.parquet")


def print_whole(rows: pl.DataFrame) -> None:
    """Print all rows and columns as a Markdown table."""
    with pl.Config(
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=220,
        tbl_formatting="ASCII_MARKDOWN",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
        float_precision=4,
    ):
        print(rows, flush=True)
