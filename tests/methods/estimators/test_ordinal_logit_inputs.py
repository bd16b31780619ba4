"""The ordinal logit's weights and labels. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from creditlake import OrdinalLogit

pytestmark = pytest.mark.filterwarnings("error")

N = 300
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 2))
RISK = X @ [1.5, -0.5] + RNG.logistic(size=N)
Y = np.digitize(RISK, [-1.5, 0, 1.5])
COUNTS = RNG.integers(0, 4, N)
GRADES = ["AAA", "A", "BBB", "B"]
RATINGS = pd.Series(pd.Categorical.from_codes(Y, GRADES, ordered=True))


@pytest.mark.parametrize("form", ["cumulative", "adjacent", "continuation"])
@pytest.mark.parametrize(("penalty", "is_clustered"), [(0, False), (5, True)])
def test_counts_give_the_fit_of_repeated_rows(form, penalty, is_clustered):
    rows = np.repeat(np.arange(N), COUNTS)
    groups = np.arange(N) // 3
    weighted = OrdinalLogit(penalty, form=form).fit(X, Y, groups if is_clustered else None, COUNTS)
    repeated = OrdinalLogit(penalty, form=form).fit(X[rows], Y[rows], groups[rows] if is_clustered else None)
    for name in ("coef_", "thresholds_", "std_errors_", "log_likelihood_", "null_log_likelihood_"):
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_relative_weights_of_any_scale_match_statsmodels(scale):
    weights = np.random.default_rng(1).lognormal(size=N)
    ours = OrdinalLogit().fit(X, Y > 1, sample_weight=weights * scale)
    exog = np.column_stack([X, -np.ones(N)])
    theirs = sm.GLM(Y > 1, exog, sm.families.Binomial(), freq_weights=weights / weights.mean()).fit(tol=1e-12)
    np.testing.assert_allclose(np.r_[ours.coef_, ours.thresholds_], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.std_errors_, theirs.bse, rtol=1e-5)


def test_a_class_without_weight_is_left_out():
    assert OrdinalLogit().fit(X, Y, sample_weight=Y != 1).classes_.tolist() == [0, 2, 3]


@pytest.mark.parametrize("scoring", ["neg_log_loss", "roc_auc_ovr", "accuracy"])
@pytest.mark.parametrize("y", [RATINGS, pl.Series(list(RATINGS), dtype=pl.Enum(GRADES))], ids=["pandas", "polars"])
def test_ordered_text_scores_as_codes_do(scoring, y):
    with pytest.warns(UserWarning, match=r"in the order \['A', 'AAA'"):
        as_text = cross_val_score(make_pipeline(OrdinalLogit()), X, y, cv=2, scoring=scoring)
    np.testing.assert_allclose(as_text, cross_val_score(OrdinalLogit(), X, Y, cv=2, scoring=scoring))


def test_columns_follow_classes_in_either_order():
    with pytest.warns(UserWarning, match="'sorted' for scikit-learn's metrics"):
        default = OrdinalLogit().fit(X, RATINGS)
    declared = OrdinalLogit(class_order="declared").fit(X, RATINGS)
    by_label = OrdinalLogit(class_order="sorted").fit(X, RATINGS)
    assert by_label.classes_.tolist() == sorted(GRADES)
    assert default.classes_.tolist() == declared.classes_.tolist() == by_label.ordered_classes_.tolist() == GRADES
    codes = OrdinalLogit().fit(X, Y)
    for model in (default, declared, by_label):
        by_class = pd.DataFrame(model.predict_proba(X), columns=model.classes_)
        np.testing.assert_allclose(by_class[GRADES], codes.predict_proba(X))
        assert model.predict(X).tolist() == [GRADES[code] for code in codes.predict(X)]


def test_a_pickle_without_the_new_attributes_keeps_its_order():
    model = OrdinalLogit(class_order="declared").fit(X, RATINGS)
    expected = model.predict_proba(X)
    del model.class_order, model.ordered_classes_
    loaded = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(loaded.predict_proba(X), expected)
    assert loaded.get_params()["class_order"] == "declared"


def test_text_without_an_order_gets_a_warning():
    with pytest.warns(UserWarning, match="alphabetical order: A < AAA < B < BBB"):
        OrdinalLogit().fit(X, list(RATINGS))


@pytest.mark.parametrize("y", [Y / 2, pd.cut(RISK, [-99, -1.5, 0, 1.5, 99]), pd.array(Y, "Int64"), Y.astype(object)])
def test_other_types_of_class_give_the_fit_of_codes(y):
    np.testing.assert_allclose(OrdinalLogit().fit(X, y).coef_, OrdinalLogit().fit(X, Y).coef_)


@pytest.mark.parametrize("y", [RISK, RISK.round(1), (RISK * 1000).astype(int), RISK.astype(object)])
def test_a_continuous_target_is_refused(y):
    with pytest.raises(ValueError, match="continuous"):
        OrdinalLogit().fit(X, y)


def test_a_missing_class_or_group_is_refused():
    with pytest.raises(ValueError, match="y is missing"):
        OrdinalLogit().fit(X, RATINGS.where(COUNTS > 0))
    with pytest.raises(ValueError, match="none may be missing"):
        OrdinalLogit().fit(X, Y, groups=np.where(COUNTS, COUNTS, np.nan))
