import numpy as np
import pytest
from scipy.stats import ks_2samp
from sklearn.metrics import brier_score_loss, log_loss, roc_auc_score

from creditlake.methods.validation.comparison import DeLong
from creditlake.methods.validation.metrics import default_metrics_of_pieces
from creditlake.methods.validation.ranks_in_pieces import PairedRows, PairedSample


def simulated_rows(rng, borrowers):
    """The PDs are rounded, so that many are tied."""
    risk = rng.normal(size=len(borrowers))
    old, new = (np.round(1 / (1 + np.exp(2 - risk - rng.normal(size=len(risk)))), 2) for _ in range(2))
    return PairedRows(old, new, (rng.random(len(risk)) < 1 / (1 + np.exp(2 - risk))).astype(int), borrowers)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("has_repeats", [False, True])
def test_pieces_give_the_test_of_all_rows_at_once(seed, has_repeats):
    rng = np.random.default_rng(seed)
    rows = simulated_rows(rng, rng.integers(0, 150, 600) if has_repeats else 3 * rng.permutation(600))
    cuts = np.sort([0, *rng.integers(0, 600, 4)])
    sample = PairedSample.of(lambda: map(PairedRows, *(np.split(column, cuts) for column in rows)))
    test = sample.test_auc()

    assert test.old_auc == pytest.approx(roc_auc_score(rows.default, rows.old_pd))
    assert test.new_auc == pytest.approx(roc_auc_score(rows.default, rows.new_pd))
    briers = [brier_score_loss(rows.default, pd) for pd in (rows.old_pd, rows.new_pd)]
    assert sample.brier_gain / sample.rows == pytest.approx(briers[0] - briers[1])
    old, new = (DeLong.of(pd, rows.default, rows.borrower) for pd in (rows.old_pd, rows.new_pd))
    assert 2 * min(test.p_value, 1 - test.p_value) == pytest.approx(new.p_value(old))
    assert (test.p_value < 0.5) == (new.auc > old.auc)


def test_models_with_the_same_ranking_are_equally_good():
    rows = simulated_rows(np.random.default_rng(0), np.arange(300))
    assert PairedSample.of(lambda: [rows._replace(new_pd=rows.old_pd / 2)]).test_auc().p_value == 0.5


@pytest.mark.parametrize("seed", range(3))
def test_metrics_of_pieces_are_those_of_all_rows(seed):
    rng = np.random.default_rng(seed)
    pd, _, default, _ = simulated_rows(rng, np.arange(500))
    cuts = np.sort([0, *rng.integers(0, 500, 4)])
    metrics = default_metrics_of_pieces(lambda: zip(np.split(pd, cuts), np.split(default, cuts), strict=True))
    expected = {
        "n": 500,
        "mean_pd": pd.mean(),
        "auc": roc_auc_score(default, pd),
        "ks": ks_2samp(pd[default == 1], pd[default == 0]).statistic,
        "brier": brier_score_loss(default, pd),
        "log_loss": log_loss(default, pd),
    }
    assert {metric.metric: metric.value for metric in metrics if metric.metric in expected} == pytest.approx(expected)
