"""Deliver a simulated book every month, and measure each night's time and peak memory as the history grows.

python benchmarks/monthly.py ROWS [--months 30] [--refit]

The models are fitted once, as soon as outcomes are known. With --refit, a last run refits them on the whole history.
A machine's speed varies over time, so month 13 is timed on a copy of the young lake, just before the last month.
"""

import argparse
import shutil
import tempfile
from datetime import date, timedelta
from pathlib import Path

from support import Cost, creditlake, gigabytes, write_book

from creditlake.flows.server import prefect_server

HORIZON_MONTHS = 6
COMPARED_MONTH = 13
CONFIG = f"""\
retention = {{ nightly = true, keep_days = 7 }}

[portfolios.book]
id = "id"
period = "month"
target = "bad"
horizon_months = {HORIZON_MONTHS}
models = ["logistic", "lda"]
challenger_scores = "needed"
refit_every_days = 3000
sources.book.path = "in"
"""


def day_after(month: int) -> date:
    """Months are counted from 1."""
    return date(2020 + month // 12, month % 12 + 1, 1)


def deliver(root: Path, month: int, rows: int) -> None:
    write_book(root / f"in/{month:02d}.csv", rows, str(day_after(month) - timedelta(days=1)), seed=month)


def run(root: Path, month: int, *flags: str) -> Cost:
    """Run the night after a month. The lake keeps its own copy of each file, so all but the latest are deleted."""
    cost = creditlake("run", "-w", root, "--as-of", day_after(month), *flags)
    for file in sorted((root / "in").iterdir())[:-1]:
        file.unlink()
    print(
        f"month {month}{', refit' if flags else ''}: {cost.seconds:.1f} s, {cost.gigabytes:.2f} GB, "
        f"lake {gigabytes(root / 'data_lake'):.1f} GB",
        flush=True,
    )
    return cost


def night(root: Path, month: int, rows: int) -> Cost:
    deliver(root, month, rows)
    return run(root, month)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", type=int)
    parser.add_argument("--months", type=int, default=30)
    parser.add_argument("--refit", action="store_true")
    options = parser.parse_args()
    if options.months <= COMPARED_MONTH:
        parser.error(f"--months must be more than {COMPARED_MONTH}")
    with tempfile.TemporaryDirectory() as folder, prefect_server(Path(folder)) as server:
        root, young = Path(folder, "bank"), Path(folder, "young")
        for month in range(1, HORIZON_MONTHS + 1):  # No model can be fitted before an outcome is known.
            deliver(root, month, options.rows)
        (root / "creditlake.toml").write_text(CONFIG)
        server.wait()
        for month in range(HORIZON_MONTHS + 1, options.months):
            if month == COMPARED_MONTH - 1:
                # The first night of a copy checks and copies all its files, so it is not the one that is timed.
                shutil.copytree(root, young, ignore=shutil.ignore_patterns("spare"))
                night(young, month, options.rows)
            night(root, month, options.rows)
        earlier = night(young, COMPARED_MONTH, options.rows)
        shutil.rmtree(young)
        last = night(root, options.months, options.rows)
        ratio = last.seconds / earlier.seconds
        print(f"Month {options.months} takes {ratio:.2f} times as long as month {COMPARED_MONTH}.")
        if options.refit:
            run(root, options.months, "--refit")


if __name__ == "__main__":
    main()
