"""Time the scoring of one record from Python, with its checks and reasons, once the model is loaded.

    python benchmarks/one_record.py [FOLDER]

The portfolios are simulated. Give a FOLDER to keep their workspaces, so that a second measurement needs no run.
"""

import sys
import tempfile
import time
import warnings
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import tomlkit
from support import creditlake, print_whole, write_book

from creditlake import open_workspace
from creditlake.errors import ScoringWarning
from creditlake.starter import simulated_firms, simulation

CALLS = 200
BOOK_ROWS = 30_000  # enough for the largest number of donors that imputation uses by default
MONTHS = [date(2020, month, 1) for month in range(1, 13)]
OWN_SQL = "select *, ratio(x1, abs(x2)) as x1_to_x2, x3 * x4 as x3_by_x4 from features"

LOANS = {"id": "id", "target": "bad", "exclude": ["month"], "sources": {"book": {"path": "loans.csv"}}}
PORTFOLIOS = {
    "loans": LOANS
    | {"models": ["logistic", "scorecard", "gam", "boosting"], "tuning": {"folds": 3, "max_candidates": 3}},
    "own_sql": LOANS | {"models": ["logistic"]},
    "firms": {
        "kind": "corporate",
        "id": "firm",
        "period": "year",
        "target": "bad",
        "models": ["logistic"],
        "term_structure": {"max_months": 0},
        "sources": {"statements": {"path": "firms.csv"}},
    },
    "cards": {
        "kind": "behavioural",
        "id": "card_id",
        "period": "month",
        "horizon_months": 3,
        "models": ["logistic"],
        "term_structure": {"max_months": 0},
        "behaviour": {"status": "months_late", "balance": "balance", "payment": "payment", "limit": "limit"},
        "sources": {"histories": {"path": "cards.csv"}},
    },
}


def create(folder: Path) -> None:
    write_book(folder / "loans.csv", BOOK_ROWS, "2020-12", seed=0)
    firms = simulated_firms.statements(range(2017, 2021))
    firms.with_columns(bad=pl.col("procedure") != "").drop("procedure").write_csv(folder / "firms.csv")
    simulation.cards(MONTHS).write_csv(folder / "cards.csv")
    (folder / "sql/features").mkdir(parents=True)
    (folder / "sql/features/own_sql.sql").write_text(OWN_SQL, encoding="utf-8")
    (folder / "creditlake.toml").write_text(tomlkit.dumps({"portfolios": PORTFOLIOS}), encoding="utf-8")
    creditlake("run", "-w", folder)


def timed(folder: Path, portfolio: str, name: str, requests: list[Any]) -> dict[str, Any]:
    """Return the times of one call, in milliseconds. Each request is a different borrower."""
    model = open_workspace(folder).model(name, portfolio)
    elapsed, processor = [], []
    for request in requests:
        started, used = time.perf_counter(), time.process_time()
        result = model.score(request)
        elapsed.append(1000 * (time.perf_counter() - started))
        processor.append(1000 * (time.process_time() - used))
        assert (result if isinstance(result, dict) else result[-1])["pd"] is not None
    return {
        "portfolio": portfolio,
        "model": name,
        "median_ms": round(np.median(elapsed), 1),
        "p95_ms": round(np.percentile(elapsed, 95), 1),
        "first_ms": round(elapsed[0], 1),
        "processor_ms": round(np.median(processor), 1),
    }


def main(folder: Path) -> None:
    if not (folder / "data_lake").exists():
        create(folder)
    warnings.simplefilter("ignore", ScoringWarning)
    # Every applicant lacks at least one value, which the logistic model imputes from 20,000 donors.
    applicants = pl.read_csv(folder / "loans.csv", n_rows=CALLS).drop("bad").with_columns(id=pl.lit("new"), x0=None)
    statements = pl.read_csv(folder / "firms.csv", n_rows=CALLS).drop("bad")
    histories = pl.read_csv(folder / "cards.csv").partition_by("card_id")[:CALLS]
    requests = {
        "loans": applicants.to_dicts(),
        "own_sql": applicants.to_dicts(),
        "firms": statements.to_dicts(),
        "cards": [history.to_dicts() for history in histories],  # twelve months of one account
    }
    rows = [
        timed(folder, portfolio, model, requests[portfolio])
        for portfolio, settings in PORTFOLIOS.items()
        for model in settings["models"]
    ]
    print_whole(pl.DataFrame(rows))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else temporary))
