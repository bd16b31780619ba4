from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.columns import DEFAULT, ENTITY, IN_DEFAULT, PERIOD
from creditlake.status.from_flags import ESTIMATED
from creditlake.status.spells import place_in_spells
from tests.status.in_memory import spells_from_flags


def panel(step, horizon, seed=0, n=4000):
    """Simulated loans with a constant hazard, whose flag stays 1 during default."""
    defaults = pl.DataFrame({ENTITY: np.arange(n).astype(str), "fails": np.random.default_rng(seed).geometric(0.02, n)})
    rows = defaults.join(pl.DataFrame({"month": range(0, 25, step)}), how="cross")
    period = pl.lit(date(2020, 1, 1)).dt.offset_by(pl.format("{}mo", "month"))
    return rows.with_columns(
        period.alias(PERIOD), (pl.col("fails") <= pl.col("month") + horizon).cast(int).alias(DEFAULT)
    )


@pytest.mark.parametrize(("step", "horizon"), [(1, 3), (1, 6), (1, 12), (3, 12)])
def test_loans_that_are_flagged_from_their_first_row_give_about_the_true_number_of_bad_outcomes(step, horizon):
    rows = panel(step, horizon)
    spells, _ = spells_from_flags(rows, horizon, step, "auto")
    performing = rows.filter(~place_in_spells(rows, spells)[IN_DEFAULT])
    truth = rows.filter(pl.col("month") < pl.col("fails"))
    assert performing[DEFAULT].mean() == pytest.approx(truth[DEFAULT].mean(), rel=0.04)
    assert set(spells.filter(basis=ESTIMATED)[ENTITY]) == set(rows.filter(pl.col("fails") <= horizon)[ENTITY])


def test_no_date_is_estimated_if_the_rows_stop_at_the_default():
    rows = panel(1, 6, n=300).filter(pl.col("month") < pl.col("fails"))
    spells, _ = spells_from_flags(rows, 6, 1, "auto")
    assert ESTIMATED not in spells["basis"]
