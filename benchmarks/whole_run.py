"""Measure the time and peak memory of whole runs on a simulated CSV of loans, with a running Prefect server.

python benchmarks/whole_run.py ROWS [--refit-only]
python benchmarks/whole_run.py ROWS --nights 365

With --nights, the whole book is exported again every night, with a few rows changed.
"""

import argparse
import shutil
import tempfile
from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path
from statistics import median

import polars as pl
from support import creditlake, gigabytes, write_book

from creditlake.flows.server import prefect_server

TIMED_NIGHTS = 5
CONFIG = """\
retention = { nightly = true, keep_days = 7 }

[portfolios.book]
id = "id"
period = "month"
target = "bad"
horizon_months = 6
models = ["logistic", "lda", "scorecard"]
sources.book.path = "in"
"""


def show(name: str, *arguments: object) -> None:
    """Run a creditlake command, and print its cost."""
    cost = creditlake(*arguments)
    print(
        f"{name}: {cost.seconds:.1f} s, {cost.processor_seconds:.0f} s of processor time, {cost.gigabytes:.2f} GB",
        flush=True,
    )


def nights(root: Path, rows: int, refit_only: bool) -> None:
    """Time each kind of night, and then two commands that a user waits for."""
    show("refit night", "run", "-w", root, "--as-of", "2020-12-01")
    report = (root / "data_lake/published/report.html").stat().st_size
    print(
        f"input {gigabytes(root / 'in'):.2f} GB, lake {gigabytes(root / 'data_lake'):.2f} GB, "
        f"report {report / 1e6:.1f} MB"
    )
    show("night with nothing new", "run", "-w", root, "--as-of", "2020-12-02")
    if refit_only:
        return
    write_book(root / "in/2.csv", rows // 20, month="2020-11-30", seed=1)
    show(f"scoring night, {rows // 20:,} new rows", "run", "-w", root, "--as-of", "2020-12-03")
    write_book(root / "in/3.csv", rows, month="2020-12-31", seed=2)
    show(f"scoring night, {rows:,} new rows", "run", "-w", root, "--as-of", "2021-01-01")
    write_book(root / "few.csv", rows=20, month="2021-01-31", seed=3)
    show("score, 20 rows", "score", root / "few.csv", "-w", root)
    fastest = min(creditlake("--help").seconds for _ in range(5))
    print(f"--help: {fastest:.2f} s")


def export_again(root: Path, night: int) -> date:
    """Change one row in a thousand in the input file, and return the night's date."""
    path = root / "in/1.csv"
    is_changed = pl.int_range(pl.len()) % 1000 == night % 1000
    changed = pl.when(is_changed).then(pl.col("x0") + 1).otherwise("x0")
    pl.read_csv(path).with_columns(x0=changed).write_csv(path)
    return date(2021, 1, 1) + timedelta(night - 1)


def year(root: Path, count: int) -> None:
    """Run `count` nights, and compare the time of the last nights with that of the first.

    A machine's speed varies over time. The first nights are therefore timed on a copy of the young lake, in turn with
    the last nights.
    """
    from creditlake.flows.nightly import nightly

    young = root.with_name("young")
    untimed_nights = count - TIMED_NIGHTS
    for night in range(1, untimed_nights + 1):
        nightly(str(root), export_again(root, night))
        if night == 1:
            shutil.copytree(root, young)

    first_timed_night = {young: 2, root: untimed_nights + 1}
    seconds = defaultdict(list)
    for step in range(TIMED_NIGHTS):
        for folder, first in first_timed_night.items():
            as_of = export_again(folder, first + step)
            seconds[folder].append(creditlake("run", "-w", folder, "--as-of", as_of).seconds)
    for folder, first in first_timed_night.items():
        names = ("raw", "clean", "runs", "published")
        sizes = ", ".join(f"{name} {1000 * gigabytes(folder / 'data_lake' / name):.0f} MB" for name in names)
        print(f"nights {first} to {first + TIMED_NIGHTS - 1}: median {median(seconds[folder]):.1f} s; {sizes}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", type=int)
    parser.add_argument("--refit-only", action="store_true")
    parser.add_argument("--nights", type=int)
    options = parser.parse_args()
    if options.nights is not None and options.nights <= TIMED_NIGHTS:
        parser.error(f"--nights must be more than {TIMED_NIGHTS}")
    with tempfile.TemporaryDirectory() as folder, prefect_server(Path(folder)) as server:
        root = Path(folder, "bank")
        write_book(root / "in/1.csv", options.rows, month="2020-01-31", seed=0)
        (root / "creditlake.toml").write_text(CONFIG)
        server.wait()
        if options.nights:
            year(root, options.nights)
        else:
            nights(root, options.rows, options.refit_only)


if __name__ == "__main__":
    main()
