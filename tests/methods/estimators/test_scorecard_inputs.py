"""The scorecard's weights, column types and labels. All data are simulated."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from creditlake import Scorecard
from creditlake.methods.estimators import scorecard_inputs

pytestmark = pytest.mark.filterwarnings("error")

N = 800
RNG = np.random.default_rng(0)
DEBT = RNG.normal(size=N).round(1)
CODE = RNG.integers(1, 6, N)
FLAG = RNG.random(N) < 0.4
Y = (RNG.random(N) < expit(-2 + DEBT + 2 * (CODE % 2 == 0) + FLAG)).astype(int)
LOANS = pd.DataFrame({"debt": DEBT, "code": CODE.astype(str), "flag": FLAG})


def pds(card, X=LOANS):
    return card.predict_proba(X)[:, 1]


@pytest.fixture(scope="module")
def card():
    return Scorecard().fit(LOANS, Y)


@pytest.mark.parametrize("weight", [0.01, 1000])
def test_equal_weights_give_the_unweighted_card(card, weight):
    assert Scorecard().fit(LOANS, Y, np.full(N, weight)).table_.equals(card.table_)


def test_rounding_errors_in_weights_change_nothing(card):
    assert Scorecard().fit(LOANS, Y, np.resize([0.3, 0.1 + 0.2], N)).table_.equals(card.table_)
    counts = np.resize([0, 1, 3], N)
    inexact = np.resize([1e-14, 1, 0.1 * 3 * 10], N)
    assert Scorecard().fit(LOANS, Y, inexact).table_.equals(Scorecard().fit(LOANS, Y, counts).table_)


def test_sampling_weights_for_the_good_loans_keep_the_power_of_the_card():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40_000, 5))
    risk = X @ [0.8, 0.6, 0.4, 0.3, 0.2]
    y = risk + rng.logistic(size=len(X)) > 5
    is_sampled = y | (rng.random(len(X)) < 1 / 40.5)
    card = Scorecard().fit(X[is_sampled], y[is_sampled], np.where(y, 1, 40.5)[is_sampled])
    assert np.corrcoef(card.points(X), risk)[0, 1] < -0.9
    assert card.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean(), rel=0.1)


def test_the_scale_of_relative_weights_does_not_matter():
    weights = np.random.default_rng(1).lognormal(size=N)
    small, large = (pds(Scorecard().fit(LOANS, Y, weights * scale)) for scale in (1e-6, 1e4))
    np.testing.assert_allclose(small, large, rtol=1e-6)
    assert np.average(small, weights=weights) == pytest.approx(np.average(Y, weights=weights), rel=1e-4)


@pytest.mark.parametrize("largest", [1, 4])
def test_counts_give_the_card_of_dropped_and_repeated_rows(largest):
    counts = np.random.default_rng(2).integers(0, largest + 1, N)
    rows = np.repeat(np.arange(N), counts)
    assert Scorecard().fit(LOANS, Y, counts).table_.equals(Scorecard().fit(LOANS.iloc[rows], Y[rows]).table_)


def test_counts_too_large_to_repeat_give_the_card_of_repeated_rows(monkeypatch):
    monkeypatch.setattr(scorecard_inputs, "_MAX_REPEATED_ROWS", 100)
    X = LOANS.assign(debt=DEBT + np.arange(N) / 1e4)
    counts = np.where(DEBT > 0, 90, 10)
    rows = np.repeat(np.arange(N), counts)
    np.testing.assert_allclose(pds(Scorecard().fit(X, Y, counts)), pds(Scorecard().fit(X.iloc[rows], Y[rows])), 1e-4)


def test_amounts_as_weights_get_a_warning(monkeypatch):
    monkeypatch.setattr(scorecard_inputs, "_MAX_REPEATED_ROWS", 100)
    with pytest.warns(UserWarning, match="divide them by their mean"):
        Scorecard().fit(LOANS, Y, CODE * 10_000)


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_an_impossible_weight_is_refused(weight):
    with pytest.raises(ValueError, match="sample_weight"):
        Scorecard().fit(LOANS, Y, np.r_[weight, np.ones(N - 1)])


@pytest.mark.parametrize(
    "X",
    [
        LOANS.assign(code=pd.Categorical(CODE), flag=pd.array(FLAG, "boolean"), debt=pd.array(DEBT, "Float64")),
        LOANS.assign(code=pd.cut(CODE, range(6))),
        LOANS.assign(code=pd.arrays.IntervalArray.from_arrays(CODE - 0.5, CODE + 0.5)),
        pl.from_pandas(LOANS).cast({"code": pl.Enum(list("54321"))}),
        LOANS.to_numpy(),
        LOANS.to_numpy().tolist(),
    ],
    ids=["categorical", "cut", "interval", "enum", "objects", "lists"],
)
def test_every_kind_of_category_gives_the_card_of_text(card, X):
    actual = pds(Scorecard().fit(X, Y), X)
    np.testing.assert_allclose(actual, pds(card))
    assert roc_auc_score(Y, actual) > 0.78


def test_cuts_make_a_categorical_of_numbers_numeric():
    X = pd.DataFrame({"code": pd.Categorical(CODE)})
    assert Scorecard(cuts={"code": [1]}).fit(X, Y).table_["bin"].to_list()[1:3] == ["(-inf, 1]", "(1, inf]"]


@pytest.mark.parametrize(
    "change",
    [
        {"code": CODE, "flag": FLAG.astype(int)},
        {"code": CODE.astype(float), "flag": FLAG.astype(np.float32)},
        {"code": pd.array(CODE, "Int64"), "flag": FLAG.astype(str)},
        {"code": pd.Categorical(CODE * 1.0), "flag": pd.Categorical(FLAG)},
        {"code": [f"0{code}" for code in CODE], "flag": FLAG.astype(object)},
        {"debt": DEBT.astype(str)},
        {"debt": DEBT.astype(np.float32)},
        {"debt": pd.Categorical(DEBT)},
        {"code": pd.to_timedelta(CODE, unit="D")},
        {"debt": [Decimal(str(debt)) for debt in DEBT]},
    ],
)
def test_a_value_gets_the_same_points_in_another_type_and_beside_a_gap(card, change):
    np.testing.assert_array_equal(pds(card, LOANS.assign(**change)), pds(card))
    with_gap = range(N + 1)
    np.testing.assert_array_equal(
        pds(card, LOANS.assign(**change).reindex(with_gap)),
        np.r_[pds(card), pds(card, pl.DataFrame([dict.fromkeys(LOANS)]))],
    )


def test_values_that_the_card_cannot_read_are_reported(card):
    with pytest.warns(
        UserWarning, match=r"800 of 800 values of 'flag', such as 'Y', get the points of the bin \(other"
    ):
        card.points(LOANS.assign(flag="Y"))
    with pytest.raises(ValueError, match="'debt' was numeric in fit, but now holds '1,5'"):
        card.points(LOANS.assign(debt="1,5"))
    with pytest.warns(UserWarning, match="'x0' is text, so each number in it is a separate category"):
        Scorecard().fit(np.column_stack([DEBT + CODE / 100, CODE.astype(str)]), Y)


def test_float32_changes_neither_the_card_nor_the_scores():
    X = np.where(FLAG, 999.99, DEBT)[:, None]
    double, single = (Scorecard(special={"x0": [999.99]}).fit(X.astype(dtype), Y) for dtype in (float, np.float32))
    assert single.table_.equals(double.table_)
    assert single.table_.filter(kind="special")["n"].item() == FLAG.sum()
    np.testing.assert_array_equal(double.points(X.astype(np.float32)), double.points(X))


def test_an_array_must_keep_its_width_and_may_be_one_column():
    card = Scorecard().fit(DEBT, Y)
    np.testing.assert_array_equal(card.points(DEBT), card.points(DEBT[:, None]))
    with pytest.raises(ValueError, match="X has 2 features, but Scorecard is expecting 1"):
        card.points(np.column_stack([CODE, DEBT]))


@pytest.mark.parametrize(
    "y",
    [
        np.where(Y, 1, np.nan),
        [None, *Y[1:]],
        [np.nan, *Y[1:].astype(str)],
        pd.array([None, *Y[1:]], "boolean"),
        pl.Series([None, *Y[1:].astype(str)]),
    ],
)
def test_a_missing_outcome_is_refused(y):
    with pytest.raises(ValueError, match="y is missing"):
        Scorecard().fit(LOANS, y)


@pytest.mark.parametrize("labels", [["good", "bad"], ["Fully Paid", "Charged Off"], ["sano", "fallito"]])
def test_labels_that_invert_the_card_get_a_warning(labels):
    with pytest.warns(UserWarning, match=f"fit on y == '{labels[1]}' instead"):
        card = Scorecard().fit(DEBT, np.array(labels)[Y])
    assert card.classes_.tolist() == labels[::-1]


def test_a_scale_without_odds_is_refused():
    with pytest.raises(ValueError, match="odds must be positive"):
        Scorecard(odds=0).fit(LOANS, Y)


def test_a_handful_of_defaults_gets_a_warning_and_fewer_an_error():
    x = np.arange(40.0)[:, None]
    with pytest.warns(UserWarning, match="only 4 rows"):
        Scorecard().fit(x, x[:, 0] < 4)
    with pytest.raises(ValueError, match="2 defaults"):
        Scorecard().fit(x, x[:, 0] < 2)
