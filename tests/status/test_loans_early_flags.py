from datetime import date
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from creditlake.columns import ENTITY, PERIOD
from creditlake.status.early_flags import early_defaults
from tests.support import Bank

TODAY = date(2022, 1, 2)


def loans(n=100, seed=0, late_shift=0.0):
    """Two years of simulated loans. `final` is the 12-month outcome, and `so_far` what has happened by TODAY."""
    rng = np.random.default_rng(seed)
    months = np.repeat(np.arange(24), n)
    x = rng.normal(size=len(months)).round(3)
    final = rng.random(len(months)) < expit(x - 2.3 + late_shift * (months >= 12))
    so_far = final & (rng.integers(1, 13, len(months)) <= 23 - months)
    columns = {
        "id": [f"L{number}" for number in range(len(months))],
        "customer": [f"C{number}" for number in rng.integers(0, 20 * n, len(months))],
        "month": [date(2020 + month // 12, 1 + month % 12, 1) for month in months],
        "x": x,
        "matured": months < 12,
        "final": final.astype(int),
        "so_far": so_far.astype(int),
    }
    blanks = pl.when(pl.col("matured") | (pl.col("so_far") == 1)).then("so_far")
    return pl.DataFrame(columns).with_columns(pl.col("month").dt.month_end(), blanks=blanks)


def judge(book, flag, has_hindsight=False):
    rows = book.select(pl.col("id").alias(ENTITY), pl.col("month").alias(PERIOD), "matured", flag=flag)
    portfolio = SimpleNamespace(horizon_months=12, publication_lag_months=0)
    flagged = rows.filter(~pl.col("matured"), flag=1).with_columns(last_row=PERIOD)
    return early_defaults(rows.with_columns(rows=1), flagged, portfolio, TODAY, has_hindsight=has_hindsight)


@pytest.mark.parametrize("flag", ["so_far", "blanks"])
def test_flags_that_are_filled_in_as_they_occur_count_unless_the_files_are_newer(flag):
    book = loans(n=200)
    reported = set(book.filter(so_far=1, matured=False)["id"])
    assert set(judge(book, flag).spells[ENTITY]) == reported
    replayed = judge(book, flag, has_hindsight=True)
    assert replayed.spells.is_empty() and replayed.doubtful == len(reported)


@pytest.mark.parametrize("late_shift", [-0.7, 0, 0.7])
def test_final_outcomes_are_not_seen_early(late_shift):
    assert all(judge(loans(200, seed, late_shift), "final").spells.is_empty() for seed in range(10))


def test_flags_that_prove_nothing_are_counted_for_a_warning():
    book = loans(late_shift=0.9)
    early = judge(book, "so_far")
    assert early.spells.is_empty() and early.doubtful == book.filter(so_far=1, matured=False).height
    assert judge(loans(), "final").doubtful == 0


@pytest.mark.slow("many runs")
def test_a_reported_default_has_a_pd_of_one_and_changes_no_outcome(tmp_path):
    book = loans(n=60)
    banks = {"blanks": Bank(tmp_path / "blanks"), "final": Bank(tmp_path / "final")}
    for flag, bank in banks.items():
        bank.configure(
            horizon_months=12, models=["logistic"], features=["x"], default_definition={"borrower": "customer"}
        )
        bank.deliver("book.csv", book.select("id", "customer", "month", "x", bad=flag))
        bank.run(str(TODAY))
    scores = banks["blanks"].table("current_scores").join(book.filter(so_far=1), left_on="entity_id", right_on="id")
    assert scores.select("status", "pd", "decision").unique().rows() == [("default", 1, "refuse")]
    known_customers = set(book.filter(final=1, matured=True)["customer"])
    in_default = banks["final"].table("current_scores", status="default")["entity_id"]
    assert set(in_default) == set(book.filter(pl.col("customer").is_in(known_customers))["id"])
    for table in ("outcomes", "coefficients"):
        assert banks["blanks"].table(table).equals(banks["final"].table(table))
