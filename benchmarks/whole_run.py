"""The whole run on a simulated book from CSV, against a running Prefect server: time and peak memory.

python benchmarks/whole_run.py ROWS [--refit-only]
python benchmarks/whole_run.py ROWS --nights 365    a book that is exported anew every night, with a few rows changed
"""

import argparse
import shutil
import tempfile
from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path
from statistics import median

import polars as pl
from support import creditlake, write_book

from creditlake.flows.server import prefect_server

TIMED = 5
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
    seconds, memory, processor = creditlake(*arguments)
    print(f"{name}: {seconds:.1f} s, {processor:.0f} s of processor time, {memory:.2f} GB", flush=True)


def gigabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e9


def nights(root: Path, rows: int, refit_only: bool) -> None:
    show("refit night", "run", "-w", root, "--as-of", "2020-12-01")
    report = (root / "data_lake/published/report.html").stat().st_size
    print(
        f"input {gigabytes(root / 'in'):.2f} GB, lake {gigabytes(root / 'data_lake'):.2f} GB, "
        f"report {report / 1e6:.1f} MB"
    )
    show("night with nothing new", "run", "-w", root, "--as-of", "2020-12-02")
    if refit_only:
        return
    write_book(root / "in/2.csv", rows // 20, "2020-11-30", 1)
    show(f"scoring night, {rows // 20:,} new rows", "run", "-w", root, "--as-of", "2020-12-03")
    write_book(root / "in/3.csv", rows, "2020-12-31", 2)
    show(f"scoring night, {rows:,} new rows", "run", "-w", root, "--as-of", "2021-01-01")
    write_book(root / "few.csv", 20, "2021-01-31", 3)
    show("score, 20 rows", "score", root / "few.csv", "-w", root)
    print(f"--help: {min(creditlake('--help')[0] for _ in range(5)):.2f} s")


def export_again(root: Path, night: int) -> date:
    """Changes one row in a thousand, and gives the night's date."""
    book = pl.read_csv(root / "in/1.csv")
    book.with_columns(pl.col("x0") + (pl.int_range(pl.len()) % 1000 == night % 1000)).write_csv(root / "in/1.csv")
    return date(2021, 1, 1) + timedelta(night - 1)


def year(root: Path, count: int) -> None:
    """The last nights are timed in turn with the first ones of a copy, because a machine's speed wanders."""
    from creditlake.flows.nightly import nightly

    for night in range(1, count - TIMED + 1):
        nightly(str(root), export_again(root, night))
        if night == 1:
            shutil.copytree(root, young := root.with_name("young"))
    firsts, seconds = {young: 2, root: count - TIMED + 1}, defaultdict(list)
    for step in range(TIMED):
        for folder, first in firsts.items():
            seconds[folder].append(creditlake("run", "-w", folder, "--as-of", export_again(folder, first + step))[0])
    for folder, first in firsts.items():
        names = ("raw", "clean", "runs", "published")
        sizes = ", ".join(f"{name} {1000 * gigabytes(folder / 'data_lake' / name):.0f} MB" for name in names)
        print(f"nights {first} to {first + TIMED - 1}: median {median(seconds[folder]):.1f} s; {sizes}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", type=int)
    parser.add_argument("--refit-only", action="store_true")
    parser.add_argument("--nights", type=int)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, prefect_server(Path(folder)) as server:
        root = Path(folder, "bank")
        write_book(root / "in/1.csv", options.rows, "2020-01-31", 0)
        (root / "creditlake.toml").write_text(CONFIG)
        server.wait()
        if options.nights:
            year(root, options.nights)
        else:
            nights(root, options.rows, options.refit_only)


if __name__ == "__main__":
    main()
