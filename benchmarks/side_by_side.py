"""Time each kind of night in this checkout and in an earlier commit, one after the other, on a simulated CSV of loans.

python benchmarks/side_by_side.py ROWS [--against COMMIT | --alone] [--demo] [--models a,b]

Each version runs with the settings that its own `init` writes. Their models differ, unless --models names them.
Both use the libraries of this environment and one running Prefect server. The floor is the time that Polars takes to
read the night's new file and write it as Parquet.
"""

import argparse
import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import polars as pl
from support import Cost, gigabytes, measured, print_whole, write_book

from creditlake.flows.server import prefect_server

REPOSITORY = Path(__file__).parents[1]
WARM_UP_ROWS = 30_000  # enough to need the compiled search for neighbours
FEW_NEW_ROWS = 50_000
MANY_NEW_ROWS = 1_000_000
FLOOR_PROGRAM = """\
import io, sys, time, polars
started = time.perf_counter()
polars.read_csv(sys.argv[1]).write_parquet(io.BytesIO())
print(time.perf_counter() - started)
"""


def extract(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit, "creditlake"], cwd=REPOSITORY, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)
    return folder


def command(code: Path, *arguments: object) -> Cost:
    """Run the command line of the package in this folder."""
    return measured(sys.executable, "-P", "-m", "creditlake", *arguments, env=os.environ | {"PYTHONPATH": str(code)})


def create(code: Path, workspace: Path, files: Path, models: str | None) -> None:
    chosen = ["--models", models] if models else []
    command(code, "init", workspace, "--from", files, "--target", "bad", "--id", "id", "--period", "month", *chosen)


def floor_seconds(file: Path) -> float:
    """Use another process, because a command's peak memory counts that of the process that starts it."""
    timed = subprocess.run([sys.executable, "-c", FLOOR_PROGRAM, file], capture_output=True, text=True, check=True)
    return float(timed.stdout)


def compare(job: str, costs: list[Cost], floor: float | None = None) -> dict[str, object]:
    *earlier, now = costs
    row = {
        "job": job,
        "now, s": round(now.seconds, 1),
        "now, GB": round(now.gigabytes, 2),
        "times the floor": floor and round(now.seconds / floor),
    }
    for then in earlier:
        faster = round(then.seconds / now.seconds, 2)
        row |= {"then, s": round(then.seconds, 1), "then, GB": round(then.gigabytes, 2), "times faster": faster}
    return dict(row)


def nights(versions: dict[str, Path], folder: Path, rows: int, models: str | None) -> list[dict[str, object]]:
    files = folder / "in"
    jobs = [
        ("refit night", "2021-02-01", rows, "2020-01-31"),
        ("night with nothing new", "2021-02-02", 0, ""),
        (f"night with {FEW_NEW_ROWS:,} new rows", "2021-02-03", FEW_NEW_ROWS, "2021-01-31"),
        (f"night with {MANY_NEW_ROWS:,} new rows", "2021-03-01", MANY_NEW_ROWS, "2021-02-28"),
    ]
    results = []
    for seed, (job, as_of, new_rows, month) in enumerate(jobs):
        floor = None
        if new_rows:
            write_book(files / f"{seed}.csv", new_rows, month, seed)
            floor = floor_seconds(files / f"{seed}.csv")
        if seed == 0:
            for name, code in versions.items():
                create(code, folder / name, files, models)
        costs = [command(code, "run", "-w", folder / name, "--as-of", as_of) for name, code in versions.items()]
        results.append(compare(job, costs, floor))
        if seed == 0:
            sizes = (f"{name} {gigabytes(folder / name / 'data_lake'):.2f} GB" for name in versions)
            print(f"The lake after the refit: {', '.join(sizes)}.", flush=True)
    return results


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", type=int)
    parser.add_argument("--against", default="d0283e8")
    parser.add_argument("--alone", action="store_true", help="Time only this checkout.")
    parser.add_argument("--demo", action="store_true")
    parser.add_argument("--models")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        versions = {} if options.alone else {"then": extract(options.against, folder / "code")}
        versions["now"] = REPOSITORY
        results = []
        if options.demo:  # The demo starts a Prefect server of its own, as it does for a new user.
            costs = [command(code, "demo", folder / f"demo-{name}") for name, code in versions.items()]
            results.append(compare("demo", costs))
        with prefect_server(folder) as server:
            server.wait()
            # A small run first compiles whatever a version compiles on its first use.
            write_book(folder / "small.csv", WARM_UP_ROWS, "2020-01-31", seed=0)
            for name, code in versions.items():
                create(code, folder / f"small-{name}", folder / "small.csv", options.models)
                command(code, "run", "-w", folder / f"small-{name}")
            results += nights(versions, folder, options.rows, options.models)
    print_whole(pl.DataFrame(results))


if __name__ == "__main__":
    main()
