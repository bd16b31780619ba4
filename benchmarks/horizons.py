"""Repeat the card study by date and horizon (Baronti, 2025), and compare the results with the published figures.

python benchmarks/horizons.py DATA_FOLDER PUBLISHED_CSV [RUN ...]

The runs fit the study's four models and boosting. The CSV holds the study's figures, in the columns model, t, j, auc,
f1, p and rho.
"""

import sys
import tempfile
from pathlib import Path

import polars as pl
from support import print_whole, run_example, table

from creditlake.portfolios.behavioural import LATER_FEATURES

# The settings that each run changes in the example.
RUNS: dict[str, dict[str, object]] = {
    "the example": {},
    "the study's other models": {
        "models": ["mlp", "knn", "adaboost"],
        "extra_features": [],
        "exclude": list(LATER_FEATURES),
    },
}


def main(data: str, published: str, *chosen: str) -> None:
    results = []
    for name in chosen or RUNS:
        with tempfile.TemporaryDirectory() as folder:
            seconds = run_example(Path(folder), "card-behaviour", data, **RUNS[name])
            print(f"{name}: {seconds:.0f} s", flush=True)
            metrics = table(Path(folder), "horizon_metrics")
        results.append(metrics)

    cells = pl.concat(results).join(pl.read_csv(published), on=["model", "t", "j"], how="left", suffix="_study")
    figures = ["auc", "auc_study", "f1", "tuned_f1", "f1_study", "p", "p_study", "rho", "rho_study"]
    print_whole(cells.select("model", "t", "j", *figures).sort("model", "t", "j"))
    gap = (pl.col("p") - pl.col("p_study")).abs().max().alias("largest p gap")
    print_whole(cells.group_by("model").agg(pl.col(figures).mean(), gap, cells=pl.len()).sort("auc"))


if __name__ == "__main__":
    main(*sys.argv[1:])
