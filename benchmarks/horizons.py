"""The card study by date and horizon (Baronti, 2025): its four models and boosting, beside the published figures.

python benchmarks/horizons.py DATA_FOLDER PUBLISHED_CSV

The CSV has the study's model, t, j, auc, f1, p and rho.
"""

import sys
import tempfile
from pathlib import Path

import polars as pl
from support import print_whole, run_example, table

RUNS = (["logistic", "boosting"], ["mlp", "knn", "adaboost"])  # the first is the example's own


def main(data: str, published: str) -> None:
    found = []
    for models in RUNS:
        with tempfile.TemporaryDirectory() as folder:
            print(
                f"{', '.join(models)}: {run_example(Path(folder), 'card-behaviour', data, models=models):.0f} s",
                flush=True,
            )
            found.append(table(Path(folder), "horizon_metrics"))
    cells = pl.concat(found).join(pl.read_csv(published), ["model", "t", "j"], "left", suffix="_study")
    figures = [name + side for name in ("auc", "f1", "p", "rho") for side in ("", "_study")]
    print_whole(cells.select("model", "t", "j", *figures).sort("model", "t", "j"))
    gap = (pl.col("p") - pl.col("p_study")).abs().max().alias("largest p gap")
    print_whole(cells.group_by("model").agg(pl.col(figures).mean(), gap, cells=pl.len()).sort("auc"))


if __name__ == "__main__":
    main(*sys.argv[1:])
