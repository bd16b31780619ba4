"""The card study by date and horizon (Baronti, 2025): its four models and boosting, beside the published figures.

python benchmarks/horizons.py DATA_FOLDER PUBLISHED_CSV [RUN ...]

The CSV has the study's model, t, j, auc, f1, p and rho.
"""

import sys
import tempfile
from pathlib import Path

import polars as pl
from support import print_whole, run_example, table

# Each with what it changes in the example. The study uses sex and marital status, which the example protects.
RUNS = {
    "the example": {},
    "the study's other models": {"models": ["mlp", "knn", "adaboost"]},
    "wide": {"models": ["boosting"], "protected": [], "tuning": {"folds": 3, "max_candidates": 3}, "scenarios": {}},
}


def main(data: str, published: str, *chosen: str) -> None:
    found = []
    for name in chosen or RUNS:
        with tempfile.TemporaryDirectory() as folder:
            print(f"{name}: {run_example(Path(folder), 'card-behaviour', data, **RUNS[name]):.0f} s", flush=True)
            found.append(
                table(Path(folder), "horizon_metrics").with_columns(pl.col("model") + ", wide" * (name == "wide"))
            )
    cells = pl.concat(found).join(pl.read_csv(published), ["model", "t", "j"], "left", suffix="_study")
    figures = [name + side for name in ("auc", "f1", "p", "rho") for side in ("", "_study")]
    print_whole(cells.select("model", "t", "j", *figures).sort("model", "t", "j"))
    gap = (pl.col("p") - pl.col("p_study")).abs().max().alias("largest p gap")
    print_whole(cells.group_by("model").agg(pl.col(figures).mean(), gap, cells=pl.len()).sort("auc"))


if __name__ == "__main__":
    main(*sys.argv[1:])
