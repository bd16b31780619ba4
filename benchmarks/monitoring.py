"""False alarms and power of the nightly run's traffic lights, with default settings, on simulated lenders.

python benchmarks/monitoring.py

Ten lenders fit a model on a year of loans, 5,000 a month with a mean PD of 2%. Each then has 20 stable months,
20 with one of eight features shifted by half a standard deviation, and 20 with twice the default rate. Every month is
judged against the training sample alone, so each counts as the first of its kind.
"""

import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit
from support import creditlake, print_whole, table

LENDERS, BORROWERS, TRAINING = 10, 5000, 12
KINDS = ["training"] * TRAINING + ["stable"] * 20 + ["shifted"] * 20 + ["doubled"] * 20
MONTHS = [date(2010 + number // 12, 1 + number % 12, 1) for number in range(len(KINDS))]
SLOPES = np.array([0.7, -0.5, 0.4, 0.3, -0.2, 0.1, 0, 0])
CONFIG = """
[portfolios.lender{0}]
id = "id"
period = "month"
target = "bad"
horizon_months = 1
models = ["logistic"]
segments = ["region"]
refit_every_days = 99999
sources.book.path = "lender{0}.parquet"
"""


def month(lender: int, number: int) -> pl.DataFrame:
    rng = np.random.default_rng([lender, number])
    X = rng.normal(size=(BORROWERS, len(SLOPES)))
    X[:, number % len(SLOPES)] += 0.5 * (KINDS[number] == "shifted")
    pd = expit(-4.37 + X @ SLOPES) * (1 + (KINDS[number] == "doubled"))
    return pl.DataFrame(X, orient="row").with_columns(
        id=pl.int_range(BORROWERS) + BORROWERS * number,
        month=MONTHS[number],
        region=rng.choice(["north", "east", "south", "west"], BORROWERS),
        bad=(rng.random(BORROWERS) < pd).astype(int),
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (root := Path(folder)).joinpath("creditlake.toml").write_text("".join(map(CONFIG.format, range(LENDERS))))
        for months, as_of in ((TRAINING, MONTHS[TRAINING]), (len(KINDS), date(2020, 1, 1))):
            for lender in range(LENDERS):
                pl.concat(month(lender, n) for n in range(months)).write_parquet(root / f"lender{lender}.parquet")
            creditlake("run", "-w", root, "--as-of", as_of)
        # What raises an alert: any drift that is not green, and a red Jeffreys or AUC test.
        drift, tests = table(root, "drift"), table(root, "backtests")
        tests = tests.filter(pl.col("test").is_in(["jeffreys", "auc"]), sample="live")
    key, status = ["portfolio", "period"], pl.col("status")
    periods = (
        drift.group_by(key)
        .agg(drift_alert=(status != "green").any(), red_drift=(status == "red").any())
        .join(tests.group_by(key).agg(red_backtest=(status == "red").any(), mean_pd=pl.col("expected").first()), key)
        .with_columns(
            any_red=pl.col("red_drift") | pl.col("red_backtest"), kind=pl.col("period").replace_strict(MONTHS, KINDS)
        )
    )
    print_whole(periods.group_by("kind").agg(pl.exclude(key).mean(), periods=pl.len()).sort("kind", descending=True))


if __name__ == "__main__":
    main()
