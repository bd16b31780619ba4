from itertools import combinations

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import logit
from sklearn.decomposition import PCA

from creditlake.methods import rating_scale
from creditlake.methods.ratings.base import likely_range
from creditlake.methods.ratings.extrapolation import Support, nearest_peers
from creditlake.methods.regression.pca import Components
from creditlake.methods.training_data import Design, FitError, FitSettings
from tests.methods.fitting import fit_rating as fit

MODELS = [
    ("logit_pd", {}),
    ("boosting", {"max_rounds": 80}),
    ("ordinal", {"form": "cumulative"}),
    ("ordinal", {"form": "adjacent"}),
    ("ordinal", {"form": "continuation"}),
    ("ordinal", {"classes": "notches"}),
]
# The sovereign scale as Doretti (2012) published it: each grade with its PD and its highest PD, in percent.
PUBLISHED_SCALE = [
    ("AAA", 0.01, 0.024),
    ("AA+", 0.03, 0.029),
    ("AA", 0.03, 0.034),
    ("AA-", 0.03, 0.039),
    ("A+", 0.05, 0.07),
    ("A", 0.09, 0.11),
    ("A-", 0.13, 0.16),
    ("BBB+", 0.20, 0.24),
    ("BBB", 0.30, 0.37),
    ("BBB-", 0.46, 0.56),
    ("BB+", 0.69, 0.85),
    ("BB", 1.05, 1.29),
    ("BB-", 1.59, 2.98),
    ("B+", 3.99, 4.53),
    ("B", 6.31, 10.43),
    ("B-", 16.03, 17.74),
    ("CCC+", 22.12, 27.32),
    ("CCC", 31.63, 42.07),
    ("CCC-", 45.00, 100),
]


def simulate(seed, n=600, curvature=0):
    """Return five features and the notch of each row. `curvature` gives x2 a quadratic effect."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5))
    position = 9 + X @ [3, -2, 0.5, 0, 0] + curvature * (X[:, 2] ** 2 - 1) + rng.normal(0, 1.5, n)
    return X, position.round().clip(0, 18).astype(int)


def term_names(model):
    return [term.name for term in model.terms]


def test_the_scale_is_the_published_one():
    published = pl.DataFrame(PUBLISHED_SCALE, schema=["grade", "pd_pct", "upper_pct"], orient="row")
    assert published["grade"].to_list() == rating_scale.NOTCHES
    assert (published["upper_pct"] / 100).to_list() == pytest.approx(rating_scale.NOTCH_UPPER_PD)
    differs = ~np.isclose(published["pd_pct"] / 100, rating_scale.NOTCH_PD)
    # The source rounds these two PDs to values outside their own intervals.
    assert published["grade"].filter(differs).to_list() == ["AA+", "AA-"]


def test_logit_pd_is_least_squares_with_clustered_errors_and_residual_tests():
    X, notches = simulate(0)
    countries = np.arange(600) // 6
    model, _ = fit("logit_pd", X, notches, entities=countries)
    y = logit(rating_scale.NOTCH_PD[notches])
    theirs = sm.OLS(y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds={"groups": countries})
    np.testing.assert_allclose(
        [(c.estimate, c.std_error) for c in model.coefficients], np.c_[theirs.params, theirs.bse]
    )
    assert model.statistics["r2"] == pytest.approx(theirs.rsquared)
    expected = [test(theirs.resid).pvalue for test in (stats.shapiro, stats.jarque_bera, stats.normaltest)]
    assert [test["p_value"] for test in model.tables["model_tests"][:3]] == pytest.approx(expected)


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_a_rating_comes_with_probabilities_a_calibrated_range_and_contributions_that_add_up(name, options):
    model, design = fit(name, *simulate(1), **options)
    X, official = simulate(2, n=4000)
    new = Design.of(X, design.terms)
    rated = model.rate(new)
    index = model.index(new)
    np.testing.assert_allclose(model.distribution(index).sum(axis=1), 1)
    assert rated.select(pl.col("rating").is_between("best", "worst").all()).item()
    assert 0.75 <= np.mean((rated["best"].to_numpy() <= official) & (official <= rated["worst"].to_numpy())) <= 0.85
    grades = rating_scale.grade_index(model.predict_pd(new), rating_scale.NOTCH_UPPER_PD)
    assert list(grades) == rated["rating"].to_list()
    typical, notches = model.notch_contributions(new)
    np.testing.assert_allclose(typical + sum(notches.values()), model.position(index), atol=1e-4)
    assert type(model).model_validate_json(model.model_dump_json()).rate(new).equals(rated)


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_a_class_with_two_members_or_none_does_not_break_a_fit(name, options):
    X, notches = simulate(3, n=150)
    notches = np.where((notches >= 7) & (notches <= 9), 10, notches.clip(1))
    notches[np.argsort(X[:, 0])[:2]] = 0
    model, design = fit(name, X, notches, **options)
    probabilities = model.distribution(model.index(design))
    assert np.isfinite(probabilities).all() and not probabilities[:, 7:10].any()
    assert np.abs(model.rate(design)["rating"].to_numpy() - notches).mean() < 2


@pytest.mark.parametrize(
    ("criterion", "penalty_per_term"), [("aic", 2), ("bic", np.log(600)), ("hannan_quinn", 2 * np.log(np.log(600)))]
)
@pytest.mark.parametrize("direction", ["forward", "backward", "stepwise"])
def test_a_selection_finds_the_best_subset(direction, criterion, penalty_per_term):
    X, notches = simulate(4)

    def criterion_value(subset):
        ols = sm.OLS(logit(rating_scale.NOTCH_PD[notches]), sm.add_constant(X[:, subset])).fit()
        return penalty_per_term * len(subset) - 2 * ols.llf

    best = min((subset for size in range(1, 6) for subset in combinations(range(5), size)), key=criterion_value)
    model, _ = fit("logit_pd", X, notches, selection=direction, criterion=criterion)
    assert term_names(model) == [f"x{j}" for j in best]


@pytest.mark.parametrize("name", ["ordinal", "logit_pd"])
def test_a_feature_with_the_wrong_sign_is_dropped_and_a_forced_one_is_kept(name):
    fit_settings = FitSettings(signs={"x0": 1, "x1": 1})
    model, _ = fit(name, *simulate(5), fit_settings, selection="stepwise", enforce_signs=True, forced=["x4"])
    assert {"x0", "x4"} <= set(term_names(model)) and "x1" not in term_names(model)


def test_a_spline_is_kept_only_for_a_non_linear_effect():
    model, _ = fit("ordinal", *simulate(6, curvature=1.5), splines=["x0", "x2"])
    assert {name.split()[0] for name in term_names(model) if "spline" in name} == {"x2"}


def test_boosting_is_monotone():
    model, design = fit("boosting", *simulate(7, curvature=1.5), FitSettings(signs={"x2": 1}), max_rounds=80)
    X = np.repeat(design.matrix[:40], 30, axis=0)
    X[:, 2] = np.tile(np.linspace(-3, 3, 30), 40)
    assert np.diff(model.index(Design.of(X, design.terms)).reshape(40, 30)).min() >= -1e-12


def test_principal_components_match_scikit_learn_and_can_replace_the_features():
    X, notches = simulate(8)
    X = stats.zscore(np.c_[X, X[:, :2] + 0.3 * simulate(9)[0][:, :2]])
    ours = Components.of(X)
    theirs = PCA().fit(X)
    np.testing.assert_allclose(ours.variances / 7, theirs.explained_variance_ratio_)
    loadings = [abs(row["loading"]) for row in ours.table(list("abcdefg")) if row["component"] == 1]
    assert loadings == pytest.approx([abs(np.corrcoef(x, theirs.transform(X)[:, 0])[0, 1]) for x in X.T])
    model, _ = fit("logit_pd", X, notches, components=True)
    assert term_names(model) == [f"component {k + 1}" for k in range(ours.kept)]
    assert model.statistics["r2"] > 0.7


def test_the_range_is_the_run_of_classes_nearest_to_80_percent():
    probabilities = np.array([[0.02, 0.1, 0.5, 0.29, 0.09], [0.97, 0.03, 0, 0, 0]])
    best, worst, mass = likely_range(probabilities, np.array([2, 0]))
    assert (list(best), list(worst), list(mass)) == ([2, 0], [3, 0], pytest.approx([0.79, 0.97]))


def test_peers_are_the_nearest_other_rated_rows():
    X, _ = simulate(9, n=40)
    is_rated = np.arange(40) % 3 > 0
    rows, peers, _ = nearest_peers(X, is_rated, count=3)
    for row in range(40):
        order = np.argsort(np.linalg.norm(X - X[row], axis=1))
        assert list(peers[rows == row]) == [other for other in order if is_rated[other] and other != row][:3]


def test_extrapolation_is_a_value_or_a_combination_that_training_never_saw():
    x = np.random.default_rng(10).normal(size=(500, 2)) @ [[1, 1], [0, 0.1]]
    support = Support.learn(Design.of(x, ["a", "b"]))
    inside, out_of_range, unusual = support.reasons(Design.of(np.array([[1, 1], [9, 9], [1, -1.0]]), ["a", "b"]))
    assert inside is None
    assert out_of_range.startswith("a is above")
    assert unusual.startswith("its combination")


def test_too_few_rated_entities_are_refused():
    with pytest.raises(FitError, match="9 rated countries or borrowers are too few"):
        fit("ordinal", *simulate(11), entities=np.arange(600) % 9)
