"""What the benchmarks share: a simulated book, and a command with its time and peak memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit


def features(rows: int, columns: int, missing: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Simulated columns that share five factors, with gaps at random; and defaults that depend on the factors."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng([1, seed])
    factors, loadings = rng.normal(size=(rows, 5)), fixed.normal(size=(5, columns))
    values = (factors @ loadings + rng.normal(size=(rows, columns))).round(3)
    values[rng.random(values.shape) < missing] = np.nan
    return values, (rng.random(rows) < expit(-3.5 + factors @ [0.8, -0.6, 0.4, 0.3, 0])).astype(np.int64)


def write_book(path: Path, rows: int, month: str, seed: int) -> None:
    """An id, a date, 30 numbers with 5% missing, and the outcome."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        for start in range(0, rows, 250_000):
            values, default = features(size := min(250_000, rows - start), 30, 0.05, 1000 * seed + start // 250_000)
            keys = pl.select(id=pl.format("B{}", pl.int_range(start, start + size)), month=pl.lit(month))
            numbers = pl.DataFrame(values, schema=[f"x{j}" for j in range(30)], orient="row").fill_nan(None)
            keys.hstack(numbers).with_columns(bad=default).write_csv(file, include_header=not start)


def measured(*command: object) -> tuple[float, float, float]:
    """Seconds, peak resident gigabytes, and seconds of processor time."""
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        output.seek(0)
        if process.returncode:
            sys.exit(output.read())
        return seconds, usage.ru_maxrss * 1024 / 1e9, usage.ru_utime + usage.ru_stime


def creditlake(*arguments: object) -> tuple[float, float, float]:
    return measured(Path(sys.executable).with_name("creditlake"), *arguments)


def run_example(folder: Path, name: str, data: str, **settings: object) -> float:
    """With other settings for its portfolio, if any are given. Gives the run's seconds."""
    import tomlkit

    creditlake("init", folder, "--example", name, "--data", data)
    config = tomlkit.parse((path := folder / "creditlake.toml").read_text(encoding="utf-8")).unwrap()
    config["portfolios"][name] |= settings
    path.write_text(tomlkit.dumps(config), encoding="utf-8")
    return creditlake("run", "-w", folder)[0]


def table(workspace: Path, name: str) -> pl.DataFrame:
    return pl.read_parquet(workspace / f"data_lake/published/parquet/{name}.parquet")


def print_whole(rows: pl.DataFrame) -> None:
    options = {"tbl_hide_column_data_types": True, "tbl_hide_dataframe_shape": True, "float_precision": 4}
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=220, tbl_formatting="ASCII_MARKDOWN", **options):
        print(rows, flush=True)
