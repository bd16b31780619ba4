"""Run the sovereigns example. Measure its agreement with the agencies, and its imputation of hidden indicators.

The default settings were chosen on these rows, so the published agreement comes from nested_ratings.py.

python benchmarks/ratings.py DATA_FOLDER
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.impute import KNNImputer
from support import print_whole, run_example, table

from creditlake import sql
from creditlake.columns import KEY
from creditlake.config.schema import Missing
from creditlake.config.workspace import Workspace
from creditlake.methods.missing_data.knn import Donors
from creditlake.panel import restatements
from creditlake.portfolios.sovereign import QUANTITIES
from creditlake.run.active_version import load_active_version
from creditlake.sources.formats.base import MACRO

COUNTRY, PERIOD = KEY
DEFAULTS = Missing()
HIDDEN_SHARE = 0.1


def reported_indicators(workspace: Path) -> pl.DataFrame:
    """Return the indicators as reported, with a row for each country and year. Leave out those that are half empty."""
    active = load_active_version(Workspace.load(workspace), None, None)
    first_codes = [(codes[0], name) for name, codes in QUANTITIES.items() if codes]
    series = pl.DataFrame(first_codes, schema=["series", "quantity"], orient="row")
    macro = restatements.current_rows(active.run, active.state, [MACRO])[MACRO.name].join(series, on="series")
    wide = macro.filter(pl.col("year").is_between(2002, 2021)).pivot("quantity", index=KEY, values="value").sort(KEY)
    sparse = [column.name for column in wide.drop(KEY) if column.null_count() >= wide.height / 2]
    return wide.drop(sparse)


def cap_and_standardise(values: np.ndarray) -> np.ndarray:
    lowest, highest = np.nanpercentile(values, [1, 99], axis=0)
    capped = values.clip(lowest, highest)
    return (capped - np.nanmean(capped, axis=0)) / np.nanstd(capped, axis=0)


def carry_forward(keys: pl.DataFrame, values: np.ndarray) -> np.ndarray:
    """Fill gaps with the same country's earlier values, using the pipeline's own SQL."""
    names = [f"x{j}" for j in range(values.shape[1])]
    wide = keys.hstack(pl.DataFrame(values, schema=names, orient="row").fill_nan(None))
    long = wide.unpivot(index=KEY, variable_name="series").drop_nulls().with_columns(year=pl.col(PERIOD).dt.year())
    codes = pl.DataFrame({"series": names, "quantity": names, "preference": 0})
    carried = sql.select("macro_panel", {"macro": long, "series_codes": codes}, max_age=DEFAULTS.carry_forward_years)
    carried = carried.pivot("quantity", index=KEY, values="value")
    return keys.join(carried, on=KEY, how="left", maintain_order="left").select(names).to_numpy()


def imputation_errors(indicators: pl.DataFrame) -> pl.DataFrame:
    """Hide some values from every method, and return each method's root mean squared error in standard deviations."""
    truth = cap_and_standardise(indicators.drop(KEY).to_numpy())
    country_of_row = indicators[COUNTRY].rank("dense").to_numpy() - 1
    rng = np.random.default_rng(0)
    hidden_cells = rng.random(truth.shape) < HIDDEN_SHARE
    hidden_series = rng.random((country_of_row.max() + 1, truth.shape[1])) < HIDDEN_SHARE
    patterns = {"single cells": hidden_cells, "a country's whole series": hidden_series[country_of_row]}

    results = []
    for pattern, hidden in patterns.items():
        rows = np.where(hidden, np.nan, truth)
        is_tested = hidden & ~np.isnan(truth)
        donors = Donors(rows, neighbours=int(DEFAULTS.neighbours), metric=DEFAULTS.distance)
        fills = {
            "default": donors.fill(carry_forward(indicators.select(KEY), rows)),
            "neighbours alone": donors.fill(rows),
            "KNNImputer": KNNImputer().fit_transform(rows),
            "KNNImputer, k 10": KNNImputer(n_neighbors=10).fit_transform(rows),
            "median": np.nanmedian(rows, axis=0),
        }
        errors = {name: np.sqrt(np.mean((filled - truth)[is_tested] ** 2)) for name, filled in fills.items()}
        results.append({"hidden": pattern, "cells": int(is_tested.sum()), **errors})
    return pl.DataFrame(results)


def main(data: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        workspace = Path(folder)
        seconds = run_example(workspace, "sovereigns", data)
        print(f"{seconds:.0f} s")
        latest = table(workspace, "ratings").filter(pl.col("period") == pl.col("period").max())
        print(f"{latest.height} rated for {latest['period'][0]}, {(~latest['is_rated']).sum()} without an agency")
        print_whole(table(workspace, "rating_validation").drop("run_id", "portfolio", "model_version", "reason"))
        print_whole(imputation_errors(reported_indicators(workspace)))


if __name__ == "__main__":
    main(sys.argv[1])
