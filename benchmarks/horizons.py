"""The card study by date and horizon (Baronti, 2025): its four models and boosting, beside the published figures.

python benchmarks/horizons.py DATA_FOLDER PUBLISHED_CSV

The CSV has the study's model, t, j, auc, f1, p and rho.
"""

import sys
import tempfile
from pathlib import Path

import polars as pl
from support import print_whole, run_example, table

MODELS = ["logistic", "mlp", "knn", "adaboost", "boosting"]


def main(data: str, published: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        seconds = run_example(Path(folder), "card-behaviour", data, models=MODELS, scenarios={})
        cells = table(Path(folder), "horizon_metrics").join(
            pl.read_csv(published), ["model", "t", "j"], "left", suffix="_study"
        )
    figures = [name + side for name in ("auc", "f1", "p", "rho") for side in ("", "_study")]
    print_whole(cells.select("model", "t", "j", *figures).sort("model", "t", "j"))
    gap = (pl.col("p") - pl.col("p_study")).abs().max().alias("largest p gap")
    print_whole(cells.group_by("model").agg(pl.col(figures).mean(), gap, cells=pl.len()).sort("auc"))
    print(f"{seconds:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
