"""Run the four examples on their real files, and print the test figures that docs/examples.md quotes.

python benchmarks/examples.py DATA_FOLDER
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from creditlake.starter.examples import names

SHOWN = ["n", "defaults", "auc", "exact_letter", "within_one_letter", "within_two_notches"]


def main(data: str) -> None:
    for name in names():
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            for command in (["init", folder, "--example", name, "--data", data], ["run", "-w", folder]):
                subprocess.run([sys.executable, "-m", "creditlake", *command], check=True, capture_output=True)
            print(f"{name}: {time.perf_counter() - start:.0f} s")
            metrics = pl.read_parquet(Path(folder) / "data_lake/published/parquet/metrics.parquet")
        test = metrics.filter(pl.col("metric").is_in(SHOWN), sample="test")
        for (model,), rows in test.group_by("model", maintain_order=True):
            figures = (f"{metric} {round(value, 3):g}" for metric, value in rows["metric", "value"].rows())
            print(f"  {model}: {', '.join(figures)}")


if __name__ == "__main__":
    main(sys.argv[1])
