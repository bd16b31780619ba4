"""With `challenger_scores = "needed"`, challengers skip old training rows, and no other figure changes."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.special import expit

from tests.support import Bank, assert_same_figures

FIRMS = 200
KEY = ["entity_id", "period", "model", "model_version"]


def year_of_firms(year, seed):
    rng = np.random.default_rng([seed, year])
    x = rng.normal(size=(FIRMS, 2)).round(3)
    return pl.DataFrame({"id": range(FIRMS), "month": date(year, 12, 31), "x": x[:, 0], "z": x[:, 1]}).with_columns(
        pl.when(pl.col("id") % 9 > 0).then("z"), bad=(rng.random(FIRMS) < expit(-2 + x[:, 0])).astype(int)
    )


def assert_only_challengers_differ(needed, everything):
    assert_same_figures(needed, everything, skip=("runs", "scores", "current_scores"))
    # A challenger scores an old row only once it is needed, so the score's date may be later.
    assert_frame_equal(*(bank.table("current_scores").drop("run_id", "as_of") for bank in (needed, everything)))
    ours, theirs = (bank.table("scores").unique(KEY, keep="last") for bank in (needed, everything))
    [(champion, version)] = needed.table("models", status="champion").select("model", "model_version").rows()
    in_use = {"model": champion, "model_version": version}
    assert ours.filter(**in_use).height == theirs.filter(**in_use).height
    pairs = ours.filter(**in_use).join(theirs, KEY)
    np.testing.assert_allclose(pairs["pd"], pairs["pd_right"], rtol=1e-12)


@pytest.mark.slow("many runs")
@pytest.mark.parametrize("seed", [1, 2])
def test_any_sequence_of_nights_gives_the_same_figures(tmp_path, seed):
    banks = [Bank(tmp_path / mode) for mode in ("needed", "all")]
    settings = {"horizon_months": 12, "refit_every_days": 100_000, "default_definition": {"later_rows": "cured"}}
    for bank in banks:
        bank.configure(challenger_scores=bank.root.name, **settings)
        for year in range(2015, 2020):
            bank.deliver(f"{year}.csv", year_of_firms(year, seed))
        bank.run("2020-01-01")
    counts = dict(banks[0].table("scores")["model"].value_counts().rows())
    assert counts["logistic"] == 5 * FIRMS and counts["lda"] <= 2 * FIRMS + FIRMS // 5 * 3
    assert_only_challengers_differ(*banks)

    def withdraw(bank):  # An earlier row of these firms becomes their latest.
        for year in (2018, 2019):
            bank.deliver(f"{year}.csv", year_of_firms(year, seed).head(FIRMS - 20))

    changes = [
        withdraw,
        lambda bank: bank.deliver("2016.csv", year_of_firms(2016, seed).with_columns(x=pl.col("x") + 0.1)),
        lambda bank: bank.deliver("2020.csv", year_of_firms(2020, seed).head(FIRMS - 40)),
        lambda bank: bank.cli("models", "promote", "lda", "--force", "--by", "Risk", "--reason", "test"),
    ]
    for number in np.random.default_rng(seed).permutation(len(changes)):
        for bank in banks:
            changes[number](bank)
            bank.run(None)
        assert_only_challengers_differ(*banks)
    assert banks[0].table("models", status="champion")["model"].item() == "lda"
