"""One-variable screening, and backward selection from all pairwise interactions."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.special import expit

from creditlake.methods.pd_models.logistic import Logistic, LogisticOptions
from creditlake.methods.preprocessing import preprocessor
from creditlake.methods.regression.screening import one_variable_test
from creditlake.methods.training_data import FitError, FitSettings, Target
from tests.methods.fitting import fit, simulate

# Stanghellini (2009): the number of card holders, and of active ones, by home ownership and income class.
CARD_HOLDERS = {
    ("no", "1"): (3747, 1517),
    ("no", "2"): (3811, 1370),
    ("no", "3"): (2134, 758),
    ("yes", "1"): (1420, 576),
    ("yes", "2"): (2065, 708),
    ("yes", "3"): (1972, 634),
}


def card_holders():
    rows = [(*cell, int(i < active)) for cell, (n, active) in CARD_HOLDERS.items() for i in range(n)]
    return pl.DataFrame(rows, schema=["owner", "income", "active"], orient="row")


def fit_frame(rows, y, **options):
    target = Target("default", y, np.arange(len(y)))
    _, design, _ = preprocessor.learn(rows, target, preprocessor.Options())
    return Logistic.fit(design, target, LogisticOptions(**options), FitSettings()), design


def names(model):
    return [term.name for term in model.terms]


def test_the_test_of_a_category_matches_statsmodels_and_ignores_an_absent_level():
    X, y = simulate(0, slopes=(0.3,))
    dummies = np.c_[X < -0.5, X > 0.5].astype(float)
    times = np.arange(800) % 3 + 1
    expected = sm.Logit(y.repeat(times), sm.add_constant(dummies.repeat(times, axis=0))).fit(disp=False)
    test = one_variable_test(np.c_[dummies, np.zeros(800)], Target("default", y, np.arange(800), times * 1.0), None)
    assert test == pytest.approx(
        {"statistic": expected.llr, "df": 2, "p_value": expected.llr_pvalue, "pseudo_r2": expected.prsquared}
    )


def test_screening_removes_weak_features_unless_the_options_name_them():
    X, y = simulate(1, slopes=(1, 0, 0, 0, -0.6))
    model, _ = fit("logistic", X, y, screening_level=0.01, forced=["x2"], selection="backward", splines=["x3"])
    steps = model.tables["selection_steps"]
    assert [(step["step"], step["action"], step["term"]) for step in steps[:2]] == [
        (0, "reject", "x1"),
        (1, "start", None),
    ]
    assert steps[0]["p_value"] == pytest.approx(sm.Logit(y, sm.add_constant(X[:, 1])).fit(disp=False).llr_pvalue)
    assert "x1" not in names(model) and {"x0", "x2", "x4"} <= set(names(model))


def test_repeated_rows_do_not_get_a_feature_through_the_screening():
    X, y = simulate(0, n=300, slopes=(1, 0, 0, 0, 0, 0))
    rows = np.arange(300).repeat(12)
    once, _ = fit("logistic", X, y, screening_level=0.05)
    repeated, _ = fit("logistic", X[rows], y[rows], entities=rows, screening_level=0.05)
    assert names(repeated) == names(once) and len(names(once)) < 3
    for first, second in zip(once.tables["selection_steps"], repeated.tables["selection_steps"], strict=True):
        assert second["p_value"] == pytest.approx(first["p_value"])


def test_a_screening_that_keeps_nothing_says_so():
    X, y = simulate(0, slopes=(0, 0))
    model, _ = fit("logistic", X, y, screening_level=1e-6, all_interactions=True, selection="backward")
    assert not model.terms and "kept no term" in model.cautions[-1]


def test_the_published_grouped_example_needs_no_interaction():
    rows = card_holders()
    options = {"all_interactions": True, "selection": "backward", "criterion": "likelihood_ratio"}
    model, _ = fit_frame(rows.drop("active"), rows["active"].to_numpy(), **options)
    start, drop = model.tables["selection_steps"]
    assert drop["term"] == "owner * income"
    assert drop["criterion"] - start["criterion"] == pytest.approx(2.817, abs=5e-4)
    assert {c.term: c.estimate for c in model.coefficients}["owner = yes"] == pytest.approx(-0.0716, abs=5e-5)


@pytest.mark.parametrize("seed", range(2))
def test_backward_selection_from_all_pairs_matches_a_hierarchical_search_with_statsmodels(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(600, 4))
    y = (rng.random(600) < expit(-1 + X[:, 0] * X[:, 1] + 0.7 * X[:, 2])).astype(int)

    def bic(terms):
        return sm.Logit(y, np.column_stack([np.ones(600), *(X[:, t].prod(axis=1) for t in terms)])).fit(disp=0).bic

    def name(term):
        return " * ".join(f"x{j}" for j in term)

    chosen, path = [*combinations(range(4), 1), *combinations(range(4), 2)], []
    while True:
        free = [term for term in chosen if not any(set(term) < set(other) for other in chosen)]
        value, weakest = min((bic([other for other in chosen if other != term]), term) for term in free)
        if value >= bic(chosen):
            break
        chosen.remove(weakest)
        path.append(name(weakest))
    model, _ = fit("logistic", X, y, all_interactions=True, selection="backward", criterion="bic")
    assert [step["term"] for step in model.tables["selection_steps"][1:]] == path
    assert names(model) == list(map(name, chosen)) and {"x0", "x1", "x0 * x1"} < set(names(model))


def test_cells_without_defaults_do_not_end_the_search_early():
    """Their Wald statistics are close to zero although they matter, so they fill the shortlist of terms to drop."""
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (600, 6)).astype(float)
    is_safe = (X[:, 0] * X[:, 1] + X[:, 2] * X[:, 3] + X[:, 4] * X[:, 5]) > 0
    y = ((rng.random(600) < 0.5) & ~is_safe).astype(int)
    model, _ = fit("logistic", X, y, all_interactions=True, selection="backward", criterion="bic")
    assert [name for name in names(model) if "*" in name] == ["x0 * x1", "x2 * x3", "x4 * x5"]


def test_the_pairs_can_be_limited_to_some_features_and_a_named_pair_is_not_repeated():
    X, y = simulate(0, slopes=(1, 0, 0, 0))
    model, _ = fit("logistic", X, y, all_interactions=["x3", "x0", "x1"], interactions=[("x1", "x0")])
    assert names(model)[4:] == ["x1 * x0", "x0 * x3", "x1 * x3"]


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"all_interactions": True}, "x2 * x1"),
        ({"all_interactions": ["x0", "x1", "x2"]}, "x2 * x1"),
        ({"interactions": [("x1", "x2")]}, "x1 * x2"),
    ],
)
def test_a_pair_can_be_forced_with_its_features_in_either_order(options, kept):
    X, y = simulate(0, slopes=(1, 0, 0, 0))
    model, _ = fit("logistic", X, y, forced=["x2 * x1"], selection="backward", criterion="bic", **options)
    assert names(model) == ["x0", "x1", "x2", kept]


def test_more_terms_than_defaults_are_refused_with_a_remedy():
    with pytest.raises(FitError, match=r"gives 210 terms.*rarer outcome; list fewer features"):
        fit("logistic", *simulate(0, slopes=(0,) * 20), all_interactions=True, selection="backward")


@pytest.mark.parametrize("value", ["all", [["x0", "x1"]]])
def test_all_interactions_takes_true_or_features(value):
    with pytest.raises(ValueError, match="give true, or a list of features"):
        LogisticOptions(all_interactions=value)
