"""Run the four examples on their real files, and print the test figures that docs/examples.md quotes.

python benchmarks/examples.py DATA_FOLDER [NAME ...]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
import tomlkit

from creditlake.starter.examples import names

SHOWN = ["n", "defaults", "auc", "exact_letter", "within_one_letter", "within_two_notches"]
CHALLENGERS = {"us-companies": ["scorecard", "boosting"]}


def creditlake(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "creditlake", *arguments], check=True, capture_output=True)


def main(data: str, chosen: list[str]) -> None:
    for name in chosen or names():
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            creditlake("init", folder, "--example", name, "--data", data)
            if name in CHALLENGERS:
                config = tomlkit.parse((path := Path(folder) / "creditlake.toml").read_text(encoding="utf-8"))
                config["portfolios"][name]["models"] += CHALLENGERS[name]
                path.write_text(tomlkit.dumps(config), encoding="utf-8")
            creditlake("run", "-w", folder)
            print(f"{name}: {time.perf_counter() - start:.0f} s")
            metrics = pl.read_parquet(Path(folder) / "data_lake/published/parquet/metrics.parquet")
        test = metrics.filter(pl.col("metric").is_in(SHOWN), sample="test")
        for (model,), rows in test.group_by("model", maintain_order=True):
            figures = (f"{metric} {round(value, 4):g}" for metric, value in rows["metric", "value"].rows())
            print(f"  {model}: {', '.join(figures)}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
