import numpy as np
import polars as pl
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit, logit
from sklearn.ensemble import AdaBoostClassifier
from sklearn.metrics import roc_auc_score
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier

from creditlake.methods.pd_models import MODELS, knn, mlp
from creditlake.methods.pd_models.trees import adaboost
from creditlake.methods.pd_models.trees.tree_arrays import Tree
from creditlake.methods.preprocessing import preprocessor as preprocessing
from creditlake.methods.training_data import Design, FitError, FitSettings, Target
from creditlake.methods.validation.cross_validation import make_folds
from tests.methods.fitting import fit, simulate
from tests.support import loan_book

# Altman's score needs financial statements, which the simulated loans do not have.
NAMES = [name for name in MODELS if name not in ("altman", "external")]
QUICK_OPTIONS = {
    "gam": {"learning_rate": 0.3},
    "adaboost": {"rounds": 20},
    "genetic": {"generations": 3},
    "boosting": {"learning_rate": 0.15},
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_a_model_ranks_is_calibrated_and_survives_storage(name, weighted):
    train = loan_book()
    new = loan_book(seed=1, n=400)
    weights = np.where(train["bad"], 2.0, 1.0) if weighted else None
    target = Target("default", train["bad"].to_numpy(), train["id"].to_numpy(), weights)
    preprocessor, design, _ = preprocessing.learn(train.drop("id", "month", "bad"), target, preprocessing.Options())
    options = MODELS[name].Options(**QUICK_OPTIONS.get(name, {}))
    model = MODELS[name].fit(design, target, options, FitSettings(folds=3))
    pd = model.predict_pd(preprocessor.transform(new))
    assert roc_auc_score(new["bad"], pd) > 0.63  # The true PDs have an AUC of 0.72.
    assert pd.mean() == pytest.approx(target.default_rate, abs=0.03)
    assert pd.min() > 0 and pd.max() < 1

    stored = MODELS[name].model_validate_json(model.model_dump_json())
    np.testing.assert_array_equal(stored.predict_pd(preprocessor.transform(new)), pd)
    np.testing.assert_allclose(stored.predict_pd(preprocessor.transform(new[7])), pd[7:8], rtol=1e-9)


@pytest.mark.parametrize("name", [*NAMES, "altman"])
def test_too_few_rows_are_refused_with_a_reason(name):
    with pytest.raises(FitError):
        fit(name, simulate(0)[0][:4], [0, 1, 0, 1])


def test_folds_keep_entities_whole_and_stay_within_the_budget():
    y = simulate(0, n=3000)[1]
    folds = make_folds(Target("default", y, np.arange(3000) // 3), FitSettings(max_rows=900))
    assert sum(len(test) for _, test in folds) == 900 and len(folds) == 5
    assert not any(set(train // 3) & set(test // 3) for train, test in folds)


def test_stored_trees_and_networks_predict_as_scikit_learn_does():
    X, y = simulate(0)
    with_gaps = np.where(np.random.default_rng(1).random(X.shape) < 0.1 + 0.3 * y[:, None], np.nan, X)
    tree = DecisionTreeClassifier(max_depth=6, random_state=0).fit(with_gaps, y)
    stored = Tree.model_validate_json(Tree.from_sklearn(tree.tree_, tree.tree_.value[:, 0, 1]).model_dump_json())
    np.testing.assert_array_equal(stored.predict(with_gaps), tree.predict_proba(with_gaps)[:, 1])

    booster = AdaBoostClassifier(n_estimators=15, random_state=0).fit(X, y)
    votes = sum(tree.predict(X) for tree in adaboost.voting_trees(booster))
    np.testing.assert_allclose(2 * votes / booster.estimator_weights_.sum(), booster.decision_function(X))

    network = MLPClassifier(hidden_layer_sizes=(6, 9, 9, 4), activation="logistic", random_state=0)
    network.partial_fit(X, y, classes=[0, 1])
    raw = mlp.forward_pass(list(zip(network.coefs_, network.intercepts_, strict=True)), "logistic", X)
    np.testing.assert_allclose(expit(raw), network.predict_proba(X)[:, 1])


def test_knn_uses_the_three_distances_and_weights_its_neighbours():
    X, y = simulate(0, n=200)
    X[:, 1] += X[:, 0]
    w = fit("logistic", X, y)[0].estimates()[1:]
    metrics = {
        "euclidean": np.eye(3),
        "mahalanobis": np.linalg.inv(np.cov(X.T)),
        "henley_hand": np.eye(3) + 4 * np.outer(w, w) / (w @ w),
    }
    for name, metric in metrics.items():
        projected = X @ knn.distance_projection(X, Target("default", y, np.arange(200)), name, stretch=4)
        expected_distances = cdist(X, X, "mahalanobis", VI=metric)
        np.testing.assert_allclose(cdist(projected, projected), expected_distances, rtol=0.03, atol=1e-6)

    model, _ = fit("knn", X, y, distance="euclidean", neighbours=9)
    distance = cdist([[0, 0, 0]], X)[0]
    votes = np.maximum(1 - (distance / np.sort(distance)[9]) ** 2, 0)
    expected = logit((votes @ y + y.mean()) / (votes.sum() + 1))
    origin = Design.of(np.zeros((1, 3)), ["x0", "x1", "x2"])
    assert model.raw_score(origin)[0] == pytest.approx(expected, rel=1e-4)


def test_boosting_obeys_monotone_constraints_and_its_reasons_add_up():
    X, y = simulate(0)
    fit_settings = FitSettings(signs={"x0": 1, "x2": -1}, folds=3, max_candidates=2)
    model, design = fit("boosting", X, y, fit_settings, monotone=True, learning_rate=0.2)
    for column, sign in ((0, 1), (2, -1)):
        for row in X[:10]:
            sweep = np.tile(row, (50, 1))
            sweep[:, column] = np.linspace(-3, 3, 50)
            assert np.all(sign * np.diff(model.predict_pd(Design.of(sweep, design.terms))) >= 0)
    assert np.ptp(model.log_odds(design) - sum(model.contributions(design).values())) < 1e-6


def test_the_genetic_search_finds_the_exponents():
    rng = np.random.default_rng(0)
    X = rng.random((4000, 2))
    y = (rng.random(4000) < expit(-1 + 5 * X[:, 0] ** 3 - 3 * X[:, 1] ** 0.5)).astype(int)
    model, _ = fit("genetic", X, y, FitSettings(folds=3), generations=8)
    assert model.exponents == pytest.approx([3, 0.5], rel=0.3)


def test_the_network_keeps_its_best_epoch():
    model, _ = fit("mlp", *simulate(0), FitSettings(folds=3), penalty=0.1)
    curve = pl.DataFrame(model.tables["loss_curves"])
    assert curve["chosen"].arg_true().item() == curve["validation_loss"].arg_min()


def test_altman_keeps_its_ranking_and_has_a_pd_for_firms_without_a_score():
    X, y = simulate(0, slopes=(-1,))
    z = pl.Series("altman_z_double_prime", 3 + 2 * X[:, 0]).scatter(range(40), None)
    design = Design(pl.DataFrame({"x": X[:, 0]}), feature_of={}, build=lambda: X, extras=z.to_frame())
    target = Target("default", y, np.arange(800))
    model = MODELS["altman"].fit(design, target, MODELS["altman"].Options(), FitSettings())
    pd = model.predict_pd(design)
    assert np.all(np.diff(pd[40:][np.argsort(X[40:, 0])]) <= 0)
    assert pd[40:].sum() == pytest.approx(y[40:].sum())
    assert pd[0] == pytest.approx(y[:40].mean(), abs=0.02)
