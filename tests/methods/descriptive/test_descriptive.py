"""Box plots, correlations and odds ratios, against SciPy and statsmodels."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit
from statsmodels.stats.contingency_tables import Table2x2

from creditlake.methods.descriptive.box_plots import BoxPlot
from creditlake.methods.descriptive.correlations import pairwise_correlations
from creditlake.methods.descriptive.empirical_logits import CellLogits
from creditlake.methods.training_data import Target


def two_cells(cells, y, entities=None, weights=None):
    return CellLogits(cells, 2, Target("default", y, np.arange(len(y)) if entities is None else entities, weights))


@pytest.mark.parametrize("n", [1, 2, 5, 200])
def test_a_box_plot_follows_tukeys_definition(n):
    values = np.sort(np.random.default_rng(n).standard_t(1, n).round(1))
    lower, median, upper = stats.scoreatpercentile(values, [25, 50, 75])
    inside = values[(values >= lower - 1.5 * stats.iqr(values)) & (values <= upper + 1.5 * stats.iqr(values))]
    whiskers = min(inside.min(), lower), max(inside.max(), upper)
    expected = (values.min(), whiskers[0], lower, median, upper, whiskers[1], values.max(), n - len(inside))
    assert BoxPlot.of(values) == pytest.approx(expected)


def test_correlations_use_the_rows_that_have_both_values():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4)) @ rng.normal(size=(4, 4)) + [0, 1e9, 0, 0]
    X[rng.random(X.shape) < 0.2] = np.nan
    times = rng.integers(1, 4, 60)
    result = pairwise_correlations(X, times.astype(float))
    for j, k in combinations(range(4), 2):
        both = ~np.isnan(X[:, [j, k]]).any(axis=1)
        expected = stats.pearsonr(X[both, j].repeat(times[both]), X[both, k].repeat(times[both])).statistic
        assert result.values[j, k] == result.values[k, j] == pytest.approx(expected)
        assert result.n[j, k] == both.sum()


def test_there_is_no_correlation_without_variation_in_the_shared_rows():
    gap = np.nan
    X = np.array([[1, 2, 3, gap, gap], [0.1, 0.1, 0.1, 7, 9], [gap, 5, 6, gap, gap], [gap] * 5]).T
    assert np.isnan(pairwise_correlations(X, np.ones(5)).values[0, 1:]).all()


@pytest.mark.parametrize("counts", [[[30, 170], [12, 300]], [[0, 25], [4, 9]]])
def test_the_odds_ratio_of_independent_rows_matches_statsmodels(counts):
    table = two_cells(np.repeat([0, 0, 1, 1], np.ravel(counts)), np.repeat([1, 0, 1, 0], np.ravel(counts)))
    expected = Table2x2(np.array(counts) + 0.5)
    assert table.logits[0] - table.logits[1] == pytest.approx(expected.log_oddsratio)
    assert table.interval(0, reference=1) == pytest.approx(expected.log_oddsratio_confint())


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("is_weighted", [False, True])
def test_intervals_of_repeated_or_weighted_rows_match_a_regression_with_clustered_errors(is_weighted):
    rng = np.random.default_rng(0)
    entities = np.arange(6000) if is_weighted else np.repeat(np.arange(1000), 6)
    cells = (rng.normal(size=6000)[entities] + rng.normal(0, 0.3, 6000) > 0).astype(int)
    y = (rng.random(6000) < expit(cells - 1 + rng.normal(0, 3, 6000)[entities])).astype(int)
    weights = rng.lognormal(0, 0.8, 6000) if is_weighted else None
    regression = sm.GLM(y, sm.add_constant(cells), sm.families.Binomial(), var_weights=weights)
    expected = regression.fit(cov_type="cluster", cov_kwds={"groups": entities}).conf_int()
    table = two_cells(cells, y, entities, weights)
    np.testing.assert_allclose([table.interval(0), table.interval(1, reference=0)], expected, atol=0.002)


def test_repeating_the_rows_does_not_narrow_an_interval_even_without_defaults():
    cells, y = np.repeat([0, 1], 50), np.r_[np.zeros(90, int), np.ones(10, int)]
    rows = np.arange(100).repeat(12)
    once, repeated = two_cells(cells, y), two_cells(cells[rows], y[rows], entities=rows)
    for cell in (0, 1):
        assert repeated.interval(cell).upper >= once.interval(cell).upper - 0.05


def test_a_cell_with_the_rows_of_one_borrower_has_no_interval():
    table = two_cells(np.repeat([0, 1], 10), np.tile([0, 1], 10), entities=np.r_[np.zeros(10), np.arange(1, 11)])
    assert table.interval(0) is None and table.interval(1, reference=0) is None and table.interval(1) is not None


@pytest.mark.slow("long simulations")
def test_intervals_cover_the_true_odds_ratio_in_a_panel():
    covered = []
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        cells = rng.integers(0, 2, 300)
        y = (rng.random(300) < expit(-2 + 0.7 * cells)).astype(int)
        rows = np.arange(300).repeat(rng.integers(1, 13, 300))
        intervals = [two_cells(cells[rows], y[rows], entities).interval(1, 0) for entities in (rows, None)]
        covered.append([lower < 0.7 < upper for lower, upper in intervals])
    clustered, independent = np.mean(covered, axis=0)
    assert clustered == pytest.approx(0.95, abs=0.02) and independent < 0.6
