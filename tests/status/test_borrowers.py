"""Facilities of one borrower are one observation, on a simulated book in which they are copies of each other."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from tests.support import Bank

FACILITIES = 4


def borrowers(count=600):
    rng = np.random.default_rng(0)
    risk = rng.normal(size=count)
    bad = (rng.random(count) < expit(risk - 1.5)).astype(int)
    return pl.DataFrame({"customer": [f"C{n}" for n in range(count)], "risk": risk, "bad": bad, "month": "2020-01-31"})


def fitted(root, rows, **settings):
    bank = Bank(root)
    bank.configure(target="bad", features=["risk"], models=["logistic", "lda"], **settings)
    bank.deliver("book.csv", rows.with_row_index("id"))
    bank.run("2021-06-30")
    return bank


@pytest.mark.slow("many runs")
def test_copies_of_a_borrower_stay_on_one_side_and_add_no_precision(tmp_path):
    rows = pl.concat([borrowers()] * FACILITIES)
    bank = fitted(tmp_path / "facilities", rows, default_definition={"borrower": "customer"})
    single = fitted(tmp_path / "borrowers", borrowers())

    samples = bank.table("scores", model="logistic").select(pl.col("entity_id").cast(int) % 600, "sample").unique()
    assert samples.height == 600 and set(samples["sample"]) == {"train", "test"}

    def std_error(bank):
        return bank.table("coefficients", model="logistic", term="risk")["std_error"].item()

    assert std_error(bank) == pytest.approx(std_error(single), rel=0.2)
    [comparison] = bank.table("promotion_tests").rows(named=True)
    assert comparison["defaults"] % FACILITIES == 0
