"""The figures of a cut-off, the cut-off with the best F1 score, and tuning by F1, against scikit-learn."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn import metrics

from creditlake.methods.training_data import FitSettings, Target
from creditlake.methods.validation.cross_validation import tune
from creditlake.methods.validation.metrics import best_f1, classification_metrics


def highest_f1(pd, default, weights=None):
    precision, recall, _ = metrics.precision_recall_curve(default, pd, sample_weight=weights)
    return np.max(2 * precision * recall / np.maximum(precision + recall, 1e-300))


@pytest.mark.parametrize("seed", range(6))
def test_the_best_cutoff_and_its_figures(seed):
    rng = np.random.default_rng(seed)
    pd = (0.01 + 0.98 * rng.beta(1, 3, 300)).round(1 + seed % 3).clip(0.01)  # with many ties, or with few
    default = (rng.random(300) < pd).astype(int)
    weights = rng.uniform(0.2, 3, 300) if seed % 2 else None
    cutoff, f1 = best_f1(pd, default, weights)
    assert f1 == pytest.approx(highest_f1(pd, default, weights))
    assert f1 == pytest.approx(metrics.f1_score(default, pd > cutoff, sample_weight=weights))
    for name, value, _ in classification_metrics(pd > cutoff, default):
        assert value == pytest.approx(getattr(metrics, f"{name}_score")(default, pd > cutoff))


def test_one_pd_for_all_rows_gives_a_cutoff_that_refuses_them_all():
    assert best_f1(np.full(4, 0.25), np.array([0, 1, 0, 0])) == (0, 0.4)


@pytest.mark.parametrize(
    ("refused", "default", "undefined"),
    [([0, 0], [0, 1], {"precision"}), ([1, 0], [0, 0], {"recall", "f1"})],
)
def test_an_undefined_figure_is_null_with_a_reason(refused, default, undefined):
    figures = classification_metrics(np.array(refused, bool), np.array(default))
    assert {name for name, value, _ in figures if value is None} == undefined
    assert {name for name, _, reason in figures if reason} == undefined


def test_tuning_chooses_by_the_metric():
    """One score is the true log-odds with noise. The other ranks better, but no line calibrates it."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    default = (rng.random(3000) < expit(2 * x - 2)).astype(int)
    scores = {"noisy": x + rng.normal(0, 0.4, 3000), "bent": np.exp(3 * x)}

    def predict(candidate, folds):
        return [scores[candidate["score"]][test] for _, test in folds]

    for metric, best in [("log_loss", "noisy"), ("f1", "bent")]:
        target = Target("default", default, np.arange(3000))
        tuned = tune([{"score": name} for name in scores], predict, target, FitSettings(metric=metric))
        assert tuned.choice == {"score": best}
        assert [row["f1"] for row in tuned.table] == pytest.approx([highest_f1(s, default) for s in scores.values()])
