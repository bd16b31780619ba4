from itertools import combinations, pairwise

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.special import expit, xlogy
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from creditlake import Scorecard, read_table
from creditlake.methods.preprocessing.monotone_partition import best_partition
from tests.methods.fitting import fit, simulate


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("may_turn", [False, True])
def test_the_partition_is_the_best_of_all(seed, may_turn):
    rng = np.random.default_rng(seed)
    n = rng.integers(20, 200, 9).astype(float)
    bad = rng.binomial(n.astype(int), rng.random(9) * 0.6).astype(float)

    def objective(starts):
        """The log-likelihood, less 1 for each bin and 5 for each change of direction."""
        rows, defaults = (np.add.reduceat(counts, [0, *starts]) for counts in (n, bad))
        rate = defaults / rows
        moves = [1, *np.sign(np.diff(rate))]
        turns = sum(a != b for a, b in pairwise(moves))
        if rows.min() < 100 or turns > may_turn or 0 in moves:
            return -np.inf
        return np.sum(xlogy(defaults, rate) + xlogy(rows - defaults, 1 - rate) - 1) - 5 * turns

    best = max(objective(starts) for count in range(4) for starts in combinations(range(1, 9), count))
    achieved, starts = best_partition(n, bad, 100, 4, 1, may_turn)
    assert achieved == pytest.approx(best) == objective(starts)


def book(seed, n=1500):
    """Return loans with missing values, correlated features, a rare level, a safe level and a special value."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    job = rng.choice(["clerk", "owner", "judge", "odd"], n, p=[0.5, 0.4, 0.097, 0.003])
    y = (rng.random(n) < expit(-1 + x + (job == "owner"))) & (job != "judge")
    columns = {
        "x": np.where(rng.random(n) < 0.1, np.nan, x),
        "twin": x + rng.normal(0, 0.3, n),
        "job": job,
        "age": np.where(y & (rng.random(n) < 0.2), 999, rng.integers(20, 70, n)),
    }
    return pl.DataFrame(columns).fill_nan(None), y.astype(int)


def bin_holds(bin_row, value):
    kind = bin_row["kind"]
    if kind == "base":
        return True
    if value is None:
        return kind == "missing"
    if kind in ("range", "special"):
        low = -np.inf if bin_row["lower"] is None else bin_row["lower"]
        high = np.inf if bin_row["upper"] is None else bin_row["upper"]
        return low < value <= high or low == value == high
    if kind == "levels":
        return value in bin_row["levels"]
    return kind == "other"


def points_by_hand(table, row):
    """Add up a row's points from the table alone. If several bins hold a value, the most specific one counts."""
    precedence = ["base", "missing", "special", "range", "levels", "other"]
    total = 0
    for (feature,), bins in table.group_by("feature"):
        matches = [bin_row for bin_row in bins.rows(named=True) if bin_holds(bin_row, row.get(feature))]
        total += min(matches, key=lambda bin_row: precedence.index(bin_row["kind"]))["points"]
    return total


@pytest.mark.parametrize("seed", range(5))
def test_points_add_up_and_a_safer_bin_never_earns_fewer(seed):
    X, y = book(seed)
    card = Scorecard(special={"age": [999]}, cuts={"twin": [-1, 0, 0.5, 50]}).fit(X, y)
    edges = card.table_.filter(feature="x", kind="range")["upper"].drop_nulls().to_list()
    edge_cases = [
        {"x": x, "twin": 99.0, "job": job, "age": None} for x in (None, -1e9, *edges) for job in ("new", None)
    ]
    rows = pl.concat([X.head(100), pl.DataFrame(edge_cases, schema=X.schema)])
    np.testing.assert_allclose([points_by_hand(card.table_, row) for row in rows.rows(named=True)], card.points(rows))

    for bins in card.table_.drop_nulls("default_rate").partition_by("feature"):
        assert np.all(np.diff(bins.sort("default_rate", "points", descending=[False, True])["points"]) <= 1e-9)
    assert card.table_.filter(feature="x", kind="range")["default_rate"].is_sorted()
    assert card.table_.filter(feature="age", kind="special")["default_rate"].item() == 1
    assert card.table_["points"].is_finite().all()
    assert card.predict_proba(X)[:, 1].sum() == pytest.approx(y.sum(), rel=1e-4)


def test_the_classic_card_is_a_logistic_regression_on_weights_of_evidence():
    X, y = simulate(0, n=5000, slopes=(1, -0.5))
    model, design = fit("scorecard", X, y, ridge=1e-9, freedom=0)
    woe = np.column_stack([binning.transform(design.rows[binning.feature]) for binning in model.binnings])
    np.testing.assert_allclose(
        model.predict_pd(design), sm.Logit(y, sm.add_constant(woe)).fit(disp=False).predict(), atol=1e-5
    )
    bins = [row for row in model.bins if row["feature"] == "x0" and row["n"]]
    goods = np.array([row["n"] - row["defaults"] for row in bins])
    defaults = np.array([row["defaults"] for row in bins])
    good_shares = goods / goods.sum()
    default_shares = defaults / defaults.sum()
    information_value = np.sum((good_shares - default_shares) * np.log(good_shares / default_shares))
    assert sum(row["information_value"] for row in bins) == pytest.approx(information_value, rel=0.03)


def test_works_in_scikit_learn_on_real_data(data):
    rows = read_table(data / "hmeq/hmeq.csv").to_pandas()
    aucs = cross_val_score(clone(Scorecard()), rows.drop(columns="BAD"), rows["BAD"], cv=2, scoring="roc_auc")
    assert aucs.min() > 0.85
    X, y = simulate(0)
    assert set(Scorecard().fit(X, np.array(["good", "overdue"])[y]).predict(X)) == {"good", "overdue"}
