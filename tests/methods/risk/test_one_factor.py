from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from creditlake.methods.risk.one_factor import losses


def given(pd, rho, z):
    return ndtr((ndtri(pd) + np.sqrt(rho) * z[:, None]) / np.sqrt(1 - rho))


def test_a_small_book_against_every_combination_of_defaults():
    pd, amount = np.array([0.002, 0.01, 0.03, 0.05, 0.1, 0.2]), np.array([100, 37, 20, 11, 5, 3.0])
    rho, (z, weights) = np.linspace(0.05, 0.3, 6), np.polynomial.hermite_e.hermegauss(80)
    fails, p = np.array(list(product([0, 1], repeat=6))), given(pd, rho, z)
    chance = np.where(fails[:, None], p, 1 - p).prod(axis=2) @ weights / weights.sum()
    order = np.argsort(loss := fails @ amount)
    found = losses(pd, amount, rho, [0.99, 0.999])
    for level in (0.99, 0.999):
        var = loss[order][np.searchsorted(np.cumsum(chance[order]), level)]
        assert found.var[level] == pytest.approx(var)
        assert found.es[level] == pytest.approx(var + chance @ (loss - var).clip(0) / (1 - level), rel=1e-4)
    assert found.unexpected == pytest.approx(np.sqrt(chance @ (loss - pd @ amount) ** 2), rel=1e-6)
    at_var = amount * np.average(fails[loss == var], axis=0, weights=chance[loss == var])
    assert found.contributions["var"] == pytest.approx(at_var, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(("names", "lumpiness"), [(100, 1.2), (400, 1.8), (400, 0.4)])
def test_a_lumpy_book_against_simulation(names, lumpiness):
    rng = np.random.default_rng(names)
    grade, amount = rng.integers(0, 4, names), rng.lognormal(0, lumpiness, names)
    pds, rhos = np.array([0.003, 0.01, 0.03, 0.1]), np.array([0.22, 0.18, 0.14, 0.1])
    factor = rng.permutation(ndtri((np.arange(300_000) + 0.5) / 300_000))
    fails = np.vstack(
        [rng.random((len(z), names), np.float32) < given(pds, rhos, z)[:, grade] for z in np.split(factor, 60)]
    )
    loss = np.concatenate([part @ amount for part in np.split(fails, 60)])
    found = losses(pds[grade], amount, rhos[grade], [0.99, 0.999])
    for level in (0.99, 0.999):
        error = 3.5 * np.sqrt((1 - level) / len(loss))
        assert np.quantile(loss, level - error) <= found.var[level] <= np.quantile(loss, level + error)
        assert found.es[level] == pytest.approx(loss[loss >= np.quantile(loss, level)].mean(), rel=0.04)
    assert found.unexpected == pytest.approx(loss.std(), rel=0.02)
    in_tail = amount * fails[loss >= found.var[0.99]].mean(axis=0)
    shares = losses(pds[grade], amount, rhos[grade], [0.99]).contributions["es"]
    assert np.bincount(grade, shares) == pytest.approx(np.bincount(grade, in_tail), abs=0.02 * found.es[0.99])


def test_a_fine_book_against_the_large_portfolio_formula():
    found = losses(np.full(100_000, 0.01), np.ones(100_000), np.full(100_000, 0.12), [0.99, 0.999])
    for level, var in found.var.items():
        formula = 100_000 * stats.norm.cdf((ndtri(0.01) + np.sqrt(0.12) * ndtri(level)) / np.sqrt(0.88))
        assert var == pytest.approx(formula, rel=0.004) and found.fine_grained_var[level] == pytest.approx(formula)


def test_independent_equal_names_are_binomial():
    found = losses(np.full(200, 0.05), np.ones(200), np.zeros(200), [0.999])
    assert found.var[0.999] == pytest.approx(stats.binom.ppf(0.999, 200, 0.05))


@pytest.mark.parametrize("seed", range(5))
def test_contributions_add_up_and_no_name_loses_more_than_it_owes(seed):
    rng = np.random.default_rng(seed)
    n = [1, 5, 60, 400, 20_000][seed]
    pd, amount = rng.beta(0.4, 10, n), rng.lognormal(8, 1.5, n)
    pd[1:3] = [0, 1][: n - 1]
    found = losses(pd, amount, rng.uniform(0, 0.3, n), [0.999])
    totals = {"el": found.expected, "ul": found.unexpected, "var": found.var[0.999], "es": found.es[0.999]}
    for name, total in totals.items():
        assert found.contributions[name].sum() == pytest.approx(total)
        assert ((found.contributions[name] >= 0) & (found.contributions[name] <= 1.01 * amount)).all()


def test_sure_outcomes_an_empty_book_and_impossible_inputs():
    found = losses(np.array([0.0, 1.0]), np.array([5.0, 7.0]), np.full(2, 0.2), [0.999])
    assert (found.expected, found.unexpected, found.var[0.999], found.es[0.999]) == (7, 0, 7, 7)
    assert losses(np.empty(0), np.empty(0), np.empty(0), [0.99]).var == {0.99: 0}
    with pytest.raises(ValueError, match="every loss at default must be finite"):
        losses(np.array([0.1]), np.array([-1.0]), np.array([0.1]), [0.99])
