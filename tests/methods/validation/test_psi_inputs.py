"""The PSI of long-tailed categories, and of columns whose type changes. All data are simulated."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

from creditlake import little_mcar, psi
from creditlake.methods.validation.psi import Bins

RNG = np.random.default_rng(0)
CODES = RNG.integers(0, 4, 400)


def long_tail(rng, rows, levels, exponent):
    shares = np.arange(1.0, levels + 1) ** -exponent
    return pl.Series(rng.choice(levels, rows, p=shares / shares.sum())).cast(pl.String)


def exceeds(reference, current):
    stability = Bins.learn(reference).compare(current)
    return stability.psi > stability.critical_value(0.05)


@pytest.mark.parametrize(
    ("levels", "exponent", "n", "m"), [(3000, 1, 1000, 1000), (100, 0, 1000, 1000), (20, 3, 5000, 100)]
)
def test_the_critical_value_holds_its_level_on_a_long_tail(levels, exponent, n, m):
    rng = np.random.default_rng(1)
    rejections = [exceeds(*(long_tail(rng, rows, levels, exponent) for rows in (n, m))) for _ in range(150)]
    assert 0.01 <= np.mean(rejections) <= 0.1


@pytest.mark.parametrize(
    "change",
    [
        pl.when(pl.int_range(pl.len()) < 150).then(pl.lit("new")).otherwise("c"),
        pl.when(pl.col("c").str.len_chars() > 2).then(pl.col("c") + "b").otherwise("c"),
        pl.col("c").replace("0", "1"),
    ],
    ids=["one new category", "a renamed tail", "a merger"],
)
def test_a_real_change_shows_beside_a_long_tail(change):
    rng = np.random.default_rng(2)
    reference, current = (long_tail(rng, 3000, 1000, 1).alias("c").to_frame() for _ in range(2))
    assert psi(reference, current.select(c=change))["psi"].item() > 0.1


def test_a_small_sample_that_is_all_one_rare_category_shows():
    reference = long_tail(np.random.default_rng(4), 50_000, 50, 0)
    assert psi(reference, pl.Series(["7"] * 100))["psi"].item() > 1


def test_the_bins_of_the_release_pool_new_categories_with_the_rare_ones():
    rng = np.random.default_rng(3)
    released = Bins(**Bins.learn(long_tail(rng, 3000, 5000, 1)).model_dump(exclude={"frequencies"}))
    assert released.compare(long_tail(rng, 3000, 5000, 1)).psi < 0.03


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (CODES / 10, (CODES / 10).astype(np.float32)),
        (CODES / 3, (CODES / 3).astype(np.float32).astype(float)),
        (CODES > 1, (CODES > 1).astype(int)),
        (CODES > 1, (CODES > 1).astype(str)),
        ([*CODES.astype(str), None], [*CODES, np.nan]),
        (pd.Categorical(CODES), CODES * 1.0),
        (pd.cut(CODES, 3), pd.cut(CODES, 3).astype(str)),
        (pd.array([*CODES, None], "Int64"), np.array([*CODES, None])),
        (pd.to_datetime(CODES, unit="D"), [date(1970, 1, 1 + day) for day in CODES]),
        ([np.nan] * 9, [None] * 9),
        ([date(2024, 1, 1), np.nan], pd.to_datetime(["2024-01-01", None])),
        (pd.Series(["a", np.nan, pd.NA], dtype=object), pd.array(["a", None, None], "string")),
    ],
)
def test_the_same_values_in_another_type_have_not_moved(one, other):
    one, other = pd.DataFrame({"c": one}), pd.DataFrame({"c": other})
    assert psi(one, other)["psi"].item() == psi(other, one)["psi"].item() == 0


@pytest.mark.parametrize("other", [[np.nan] * 400, [None] * 400, CODES])
def test_text_has_nothing_in_common_with_gaps_or_numbers(other):
    text, other = pd.DataFrame({"c": ["north", "south"] * 200}), pd.DataFrame({"c": other})
    assert psi(other, text)["psi"].item() > 10
    assert psi(text, other)["psi"].item() > 10


def test_arrays_must_have_the_same_width():
    with pytest.raises(ValueError, match="current has 3 columns, but reference has 2"):
        psi(np.ones((5, 2)), np.ones((5, 3)))


def test_littles_test_takes_the_same_types():
    X = pd.DataFrame({"code": CODES, "income": np.where(CODES == 0, np.nan, RNG.normal(size=400))})
    expected = little_mcar(X.to_numpy())
    assert little_mcar(X.astype({"code": "category", "income": "Float64"})) == expected
    assert little_mcar(X.astype(object).to_numpy()) == expected
