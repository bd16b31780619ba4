"""What a user can set on a scorecard, checked against counts made by hand."""

import warnings

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from creditlake import Scorecard
from creditlake.methods.preprocessing.binning import BinLimits, Binning
from creditlake.methods.training_data import Design, Target
from tests.methods.estimators.test_scorecard import book, points_by_hand
from tests.methods.fitting import fit

LIMITS = BinLimits(keeps_rare_flags=True)
X, Y = book(0, n=800)
NEW_ROWS = pl.concat(
    [X.head(60), pl.DataFrame([(None, None, "new", None), (9, -9, None, 999)], X.schema, orient="row")]
)


def by_hand(card, rows=NEW_ROWS):
    return np.array([points_by_hand(card.table_, row) for row in rows.rows(named=True)])


@pytest.fixture(scope="module")
def card():
    """One card with most of the controls."""
    return Scorecard(
        groups={"job": [["clerk", "judge"], ["owner"]]},
        cuts={"x": [-0.5, 0.5]},
        missing={"x": 0, "twin": "riskiest", "job": "owner"},
        whole_points=True,
        score_range=(300, 850),
        default_label="bad",
    ).fit(X, np.where(Y, "bad", "good"))


def test_groups_are_used_as_given(card):
    bins = card.table_.filter(feature="job")
    assert bins["levels"].to_list() == [["clerk", "judge"], ["owner"], None, None]
    assert bins["n"].to_list() == [X["job"].is_in(jobs).sum() for jobs in (["clerk", "judge"], ["owner"], ["odd"], [])]


def test_gaps_share_the_evidence_and_the_points_of_the_chosen_bin(card):
    _, middle, _, missing = card.table_.filter(feature="x").rows(named=True)
    pooled = Y[X["x"].fill_null(0).is_between(-0.5, 0.5, closed="right").to_numpy()]
    assert middle["woe"] == missing["woe"] == pytest.approx(logit(Y.mean()) - logit(pooled.mean()), abs=0.005)
    assert middle["points"] == missing["points"]
    assert missing["bin"] == "(missing) with (-0.5, 0.5]"
    # These features had no gap in training.
    *ranges, gap = card.table_.filter(feature="twin")["points"]
    assert gap == min(ranges) < 0
    _, owner, _, gap = card.table_.filter(feature="job")["points"]
    assert gap == owner != 0


def test_safe_gaps_in_the_riskiest_bin_still_get_the_fewest_points():
    rows = X.select(x=pl.when(pl.Series(Y == 1) | (pl.int_range(pl.len()) % 5 > 0)).then("twin"))
    *ranges, gap = Scorecard(missing="riskiest").fit(rows, Y).table_.filter(feature="x")["points"]
    assert ranges == sorted(ranges, reverse=True)
    assert gap == ranges[-1] < ranges[0]


def test_whole_points_fill_the_range_and_give_the_pd(card):
    table = card.table_
    assert (table["points"] % 1 == 0).all()
    assert table.group_by("feature").agg(low=pl.min("points"), high=pl.max("points")).sum().row(0)[1:] == (300, 850)
    scores = card.points(NEW_ROWS)
    np.testing.assert_array_equal(scores, by_hand(card))
    scale = card.scale_
    odds = scale.odds * 2 ** ((scores - scale.score) / scale.doubling)
    np.testing.assert_allclose(card.predict_pd(NEW_ROWS), 1 / (1 + odds), rtol=1e-9)
    assert len(set(card.points(X))) == len(set(card.predict_pd(X)))
    assert card.predict_pd(X).mean() == pytest.approx(Y.mean())


def test_fractional_points_fill_the_range_too():
    table = Scorecard(score_range=(0, 100)).fit(X.select("x", "job"), Y).table_
    extremes = table.group_by("feature").agg(low=pl.min("points"), high=pl.max("points")).sum().row(0)[1:]
    assert extremes == pytest.approx((0, 100))


def test_transform_looks_up_the_table(card):
    for column in ("woe", "points"):
        values = card.transform(NEW_ROWS, to=column)
        for feature, actual in zip(card.get_feature_names_out(), values.T, strict=True):
            bins = card.table_.filter(feature=feature).with_columns(points=column)
            assert actual.tolist() == [points_by_hand(bins, row) for row in NEW_ROWS.rows(named=True)]


def test_the_default_label_may_sort_first(card):
    assert card.classes_.tolist() == ["bad", "good"]
    np.testing.assert_array_equal(card.predict_proba(X)[:, 0], card.predict_pd(X))
    assert (card.predict(X) == "bad").tolist() == (card.predict_pd(X) > 0.5).tolist()
    assert roc_auc_score(Y, -card.points(X)) > 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": {"job": [["clerk"], ["owner", "clerk"]]}}, "name 'clerk' more than once"),
        ({"groups": {"job": [["Clerk"]]}}, "name none of its levels, which are 'clerk'"),
        ({"groups": {"job": [[]]}}, "at least one category"),
        ({"groups": {"jobs": [["clerk"]]}}, "there is no 'jobs'"),
        ({"missing": "worst"}, 'must be "separate", "riskiest"'),
        ({"missing": {"x": "low"}}, "must be a number"),
        ({"missing": {"job": "pilot"}}, "missing names 'pilot'"),
        ({"missing": "riskiest", "signs": "free"}, "name a value in the bin instead"),
        ({"score_range": (850, 300)}, "the lower first"),
        ({"default_label": "bad"}, "the classes of y are 0 and 1"),
    ],
)
def test_an_option_that_cannot_work_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Scorecard(**options).fit(X, Y)


def test_codes_can_be_grouped_and_an_absent_one_is_reported():
    rows = pl.DataFrame({"code": X["twin"].clip(-1, 1).round() + 2})
    with pytest.warns(UserWarning, match="name '7', which no training row has"):
        card = Scorecard(groups={"code": [[1, 2], [3, 7]]}).fit(rows, Y)
    low, high = card.table_.filter(kind="levels")["woe"]
    assert card.transform(pl.DataFrame({"code": [1, 2, 3, 7]})).ravel().tolist() == [low, low, high, high]


@pytest.mark.parametrize("spelling", ["number", "negative amount", "text"])
@pytest.mark.parametrize(("defaults", "keeps_bin"), [(12, True), (3, False)])
def test_a_rare_flag_keeps_its_bin_only_with_strong_evidence(spelling, defaults, keeps_bin):
    position = np.arange(6000)
    flag = position < 60
    y = np.where(flag, position < 4 * defaults, position % 5 == 0)
    values = {"number": flag * 1, "negative amount": flag * (-1.0 - position), "text": np.where(flag, "yes", "no")}
    binning = Binning.learn(pl.Series("flag", values[spelling]), Target("default", y * 1, position), LIMITS)
    ordinary_rows = sorted(row["n"] for row in binning.table() if row["n"])
    assert ordinary_rows == ([60, 5940] if keeps_bin else [6000])


def test_a_rare_flag_reaches_the_card():
    flag = (np.arange(len(Y)) < 30) & (Y == 1)
    assert 10 <= flag.sum() < 0.02 * len(Y)
    card = Scorecard().fit(pl.DataFrame({"flag": flag}), Y)
    assert card.predict_pd(pl.DataFrame({"flag": [True]}))[0] > 0.6


@pytest.mark.slow("long simulations")
def test_all_of_many_levels_are_grouped_and_levels_of_noise_earn_no_points():
    rng = np.random.default_rng(0)
    n = 30_000
    dealer, noise = rng.integers(0, 400, (2, n))
    log_odds = -1.5 + rng.normal(0, 0.8, 400)[dealer]
    y = rng.random(n) < expit(log_odds)
    rows = pl.DataFrame({"dealer": dealer, "noise": noise}).cast(pl.String).cast(pl.Categorical)
    card = Scorecard().fit(rows[:15_000], y[:15_000])
    assert card.table_.filter(feature="dealer")["levels"].list.len().sum() == 400
    test = slice(15_000, n)
    assert roc_auc_score(y[test], card.predict_pd(rows[test])) > roc_auc_score(y[test], log_odds[test]) - 0.035
    assert card.table_.filter(feature="noise", kind="levels")["points"].abs().le(5).all()
    # The PDs of new rows are not too extreme: the slope of their calibration is about 1.
    slope = sm.Logit(y[test], sm.add_constant(logit(card.predict_pd(rows[test])))).fit(disp=False).params[1]
    assert slope == pytest.approx(1, abs=0.15)


def test_the_cost_of_the_sign_constraint_is_reported_and_can_be_avoided():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(4000, 1)) + rng.normal(0, 0.6, (4000, 2))
    y = (rng.random(4000) < expit(-1 + features @ [2.2, -1.3])).astype(int)
    constrained, design = fit("scorecard", features[:2000], y[:2000], ridge=5, freedom=0.1)
    free, _ = fit("scorecard", features[:2000], y[:2000], ridge=5, freedom=0.1, signs="free")
    assert "sign constraint forbids" in constrained.tables["information_values"][1]["reason"]
    assert 'signs = "free"' in constrained.cautions[0]
    assert not free.cautions
    assert (np.diff(free.effects[1][:-2]) <= 0).all()

    test = Design.of(features[2000:], design.terms)
    true_cost = roc_auc_score(y[2000:], free.log_odds(test)) - roc_auc_score(y[2000:], constrained.log_odds(test))
    assert constrained.statistics["auc_cost_of_signs"] == pytest.approx(true_cost, abs=0.015)
    assert true_cost > 0.03


@pytest.mark.slow("many runs")
def test_a_small_sample_does_not_get_a_far_too_steep_card():
    """With the weak penalty that wins by chance in three of these samples, one PD for everybody would be better."""

    def sample(seed, n):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(n, 8))
        pd = expit(-1.5 + 0.8 * x[:, 0] + 0.4 * np.abs(x[:, 1]) + 0.5 * x[:, 2] * x[:, 3])
        return x, rng.random(n) < pd, pd

    new_rows, _, true_pd = sample(99, 2000)
    for seed in range(20):
        x, y, _ = sample(seed, 120)
        pd = Scorecard().fit(x, y).predict_pd(new_rows)
        assert np.polyfit(logit(pd), logit(true_pd), 1)[0] > 0.5


def test_a_few_lucky_gaps_raise_a_warning_until_they_are_placed():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    y = rng.random(600) < expit(2 * x)
    x[np.flatnonzero(~y)[:6]] = np.nan
    with pytest.warns(
        UserWarning, match=r"fewer than 10 training rows, yet halve the odds of default: 'x' \(missing\)"
    ):
        Scorecard().fit(pl.DataFrame({"x": x}), y)
    with warnings.catch_warnings(action="error"):
        Scorecard(missing={"x": -3}).fit(pl.DataFrame({"x": x}), y)
