"""Oversampling must equal a fit on repeated rows, and must leave the PDs and the published counts as observed."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.metrics import log_loss

from creditlake.config.schema import Portfolio
from creditlake.errors import ConfigError
from creditlake.methods.pd_models import MODELS
from creditlake.methods.preprocessing.oversampling import oversample
from creditlake.methods.training_data import Design, FitSettings, Target
from creditlake.methods.validation.cross_validation import tune
from creditlake.portfolios.checks import check_portfolio
from creditlake.training.analysis.oversampled_fit import fit_model

QUICK_OPTIONS = {
    "boosting": {"learning_rate": 0.2, "leaves": 3},
    "genetic": {"generations": 1, "population": 5},
    "mlp": {"layers": [4], "learning_rate": 0.03, "max_epochs": 6},
}


def sample(rows=1200):
    """Exactly one row in ten is a default, and each borrower has two rows. The log-odds are not linear."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 2))
    risk = X[:, 0] + 0.5 * X[:, 1] ** 2 + rng.logistic(size=rows)
    default = (risk > np.quantile(risk, 0.9)).astype(int)
    return Design.of(X, ["a", "b"]), Target("default", default, np.arange(rows) // 2)


def fit(name, share):
    options = MODELS[name].Options(**QUICK_OPTIONS.get(name, {}))
    return fit_model(MODELS[name], *sample(), options, FitSettings(folds=3, max_candidates=1, oversample_to=share))


def test_copies_are_no_evidence_about_a_flag_without_defaults():
    design, target = sample()
    flag = np.isin(np.arange(1200), np.flatnonzero(target.values == 0)[:12])  # One default would be expected.
    design = Design.of(np.column_stack([design.matrix, flag]), ["a", "b", "flag"])
    target = Target("default", target.values, np.arange(1200))
    options = MODELS["logistic"].Options()
    plain, oversampled = (
        fit_model(MODELS["logistic"], design, target, options, FitSettings(oversample_to=share)).coefficients[-1]
        for share in (None, 0.5)
    )
    assert oversampled.estimate == pytest.approx(plain.estimate, abs=0.3)
    assert plain.std_error < oversampled.std_error < 1.5 * plain.std_error


def test_bagging_keeps_the_standard_errors_of_one_oversampled_fit():
    design, target = sample()
    target = Target("default", target.values, np.arange(1200))
    logistic = MODELS["logistic"]
    single, bagged = (
        fit_model(logistic, design, target, logistic.Options(bags=bags), FitSettings(oversample_to=0.5))
        for bags in (1, 3)
    )
    assert [term.std_error for term in bagged.coefficients] == [term.std_error for term in single.coefficients]


def test_logistic_equals_statsmodels_on_repeated_rows_with_the_intercept_corrected():
    design, target = sample()
    rows = np.repeat(np.arange(1200), np.where(target.values, 9, 1))
    X = sm.add_constant(design.matrix)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": target.entities[rows]}}
    repeated = sm.Logit(target.values[rows], X[rows]).fit(disp=False, **clusters)
    corrected = sm.GLM(target.values, X[:, :1], sm.families.Binomial(), offset=X[:, 1:] @ repeated.params[1:]).fit()

    model = fit("logistic", 0.5)
    assert model.estimates() == pytest.approx([*corrected.params, *repeated.params[1:]], abs=1e-6)
    assert [term.std_error for term in model.coefficients] == pytest.approx(repeated.bse, rel=1e-3)
    assert model.statistics["log_likelihood"] == pytest.approx(corrected.llf)
    assert model.statistics["oversampling_factor"] == pytest.approx(9)


@pytest.mark.parametrize("name", ["logistic", "knn", "tree", "mlp", "boosting", "genetic"])
def test_the_pds_are_those_of_the_observed_rows(name):
    design, _ = sample()
    model = fit(name, 0.5)
    assert "oversampled 9.0 times" in model.estimator
    assert model.predict_pd(design).mean() == pytest.approx(0.1, abs=0.02)
    if name == "tree":
        assert np.sum([[row["n"], row["defaults"]] for row in model.tables["tree_rules"]], 0).tolist() == [1200, 120]


def test_held_out_rows_count_once_and_their_borrowers_are_not_in_the_fit():
    design, target = sample()

    def predict(_, folds):
        for train, test in folds:
            assert not set(target.entities[train]) & set(target.entities[test])
        return [design.matrix[test, 0] for _, test in folds]

    tuned = tune([{}], predict, oversample(target, 0.5), FitSettings())
    assert sorted(tuned.rows) == list(range(1200))
    assert tuned.table[0]["log_loss"] == pytest.approx(log_loss(target.values[tuned.rows], expit(tuned.log_odds)))


def test_the_share_allows_for_weights_from_reject_inference():
    _, target = sample()
    weighted = Target("default", target.values, target.entities, np.random.default_rng(0).random(1200))
    assert oversample(weighted, 0.3).default_rate == pytest.approx(0.3)


@pytest.mark.parametrize(("name", "share", "is_reported"), [("lda", 0.5, True), ("logistic", 0.05, False)])
def test_nothing_changes_for_another_type_of_model_or_for_defaults_that_are_common_enough(name, share, is_reported):
    model = fit(name, share)
    assert model.model_dump() == fit(name, None).model_dump()
    assert model.statistics["oversampling_factor"] == 1
    assert any("oversample_to" in caution for caution in model.cautions) == is_reported


@pytest.mark.parametrize("tuning", [{"oversample_to": 0.5}, {"metric": "f1"}])
def test_a_model_of_ratings_refuses_the_settings(tuning):
    sources = {"macro": {"path": "a", "format": "macro_series"}, "ratings": {"path": "b", "format": "rating_actions"}}
    with pytest.raises(ConfigError, match="does not apply to a model of ratings"):
        check_portfolio(Portfolio(kind="sovereign", sources=sources, tuning=tuning))
