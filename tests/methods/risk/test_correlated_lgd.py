"""The covariance of PD and LGD, against numerical integration and against simulated books."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

from creditlake.methods.risk.correlated_lgd import CorrelatedLgd
from creditlake.methods.risk.one_factor import losses


def lgd_of(w, mean, dispersion):
    return ndtr((ndtri(mean) + np.sqrt(dispersion) * w) / np.sqrt(1 - dispersion))


def expectation(function):
    return integrate.quad(lambda w: function(w) * np.exp(-(w**2) / 2) / np.sqrt(2 * np.pi), -10, 10, epsabs=1e-14)[0]


def dispersion_for(mean, std):
    return optimize.brentq(lambda s: expectation(lambda w: (lgd_of(w, mean, s) - mean) ** 2) - std**2, 1e-9, 0.999)


def book_losses(pd, ead, asset_correlation, mean, std, correlation):
    lgd = CorrelatedLgd(np.full(len(pd), mean), np.full(len(pd), std), correlation)
    given = lgd.of_defaults(pd, asset_correlation)

    def amount_at(factor, borrowers):
        return lgd.mean_at(factor, borrowers) * ead[borrowers]

    return losses(pd, ead * given.mean, asset_correlation, [0.99], pd * ead**2 * given.own_variance, amount_at)


@pytest.mark.parametrize(
    ("pd", "asset_correlation", "mean", "std", "correlation"),
    [(0.02, 0.2, 0.45, 0.25, 0.5), (1e-5, 0.9, 0.1, 0.28, 0.9), (0.6, 0.03, 0.9, 0.02, 0.2), (0.05, 0.2, 0.3, 0.2, 0)],
)
def test_the_lgd_of_defaults_matches_integration_over_the_lgds_own_variable(
    pd, asset_correlation, mean, std, correlation
):
    dispersion = dispersion_for(mean, std)
    link = correlation * np.sqrt(asset_correlation)

    def moment(power):
        return expectation(
            lambda w: ndtr((ndtri(pd) + link * w) / np.sqrt(1 - link**2)) / pd * lgd_of(w, mean, dispersion) ** power
        )

    lgd = CorrelatedLgd(np.array([mean]), np.array([std]), correlation)
    given = lgd.of_defaults(np.array([pd]), np.array([asset_correlation]))
    assert (given.mean[0], given.variance[0] + given.mean[0] ** 2) == pytest.approx((moment(1), moment(2)))
    r = link * np.sqrt(dispersion)
    joint = stats.multivariate_normal.cdf(ndtri([pd, mean]), cov=[[1, r], [r, 1]])
    assert pd * given.mean[0] == pytest.approx(joint, rel=1e-4)


def test_lgds_at_the_limits():
    mean, std = np.array([0, 1, 0.4, 0.5]), np.array([0, 0, 0, 0.5])
    given = CorrelatedLgd(mean, std, 0.9).of_defaults(np.array([0, 0.1, 0.1, 1]), np.full(4, 0.2))
    np.testing.assert_allclose([given.mean, given.variance], [mean, std**2], atol=1e-12)
    with pytest.raises(ValueError, match="cannot have a variance"):
        CorrelatedLgd(np.array([0.1]), np.array([0.31]), 0.5)
    with pytest.raises(ValueError, match="correlation must be"):
        CorrelatedLgd(mean, std, -0.1)


@pytest.mark.slow("long simulations")
@pytest.mark.parametrize(
    ("borrowers", "size_dispersion", "years"),
    [(30, 1.5, 400_000), (400, 0.7, 200_000)],
)
def test_a_books_losses_match_a_simulation(borrowers, size_dispersion, years):
    rng = np.random.default_rng(borrowers)
    mean, std, correlation, asset_correlation = 0.4, 0.25, 0.6, 0.2
    ead = rng.lognormal(0, size_dispersion, borrowers)
    grade, pds = rng.integers(0, 3, borrowers), np.array([0.01, 0.04, 0.15])
    result = book_losses(pds[grade], ead, np.full(borrowers, asset_correlation), mean, std, correlation)

    z = ndtri((np.arange(years) + 0.5) / years)
    pd_of_year = ndtr((ndtri(pds) + np.sqrt(asset_correlation) * z[:, None]) / np.sqrt(1 - asset_correlation))
    defaults = [np.flatnonzero(rng.random(years, np.float32) < pd_of_year[:, index]) for index in grade]
    year, borrower = np.concatenate(defaults), np.repeat(np.arange(borrowers), [len(rows) for rows in defaults])
    dispersion = dispersion_for(mean, std)
    w = correlation * z[year] + np.sqrt(1 - correlation**2) * rng.normal(size=len(year))
    loss = np.bincount(year, ead[borrower] * lgd_of(w, mean, dispersion), years)
    assert (result.expected, result.unexpected) == pytest.approx((loss.mean(), loss.std()), rel=0.015)

    # The tail measures use each year's mean LGD.
    amounts = ead[borrower] * lgd_of(z[year], mean, dispersion * correlation**2)
    loss = np.bincount(year, amounts, years)
    var = np.quantile(loss, 0.99)
    assert (result.var[0.99], result.es[0.99]) == pytest.approx((var, loss[loss > var].mean()), rel=0.015)
    in_tail = np.bincount(borrower, amounts * (loss[year] > var), borrowers) / np.sum(loss > var)
    np.testing.assert_allclose(result.contributions["es"], in_tail, atol=0.01 * result.es[0.99])


@pytest.mark.parametrize("borrowers", [1, 5])
def test_a_small_book_against_every_combination_of_defaults(borrowers):
    pd, ead = np.array([0.05, 0.01, 0.15, 0.04, 0.1])[:borrowers], np.array([10, 37, 3, 11, 5.0])[:borrowers]
    result = book_losses(pd, ead, np.full(borrowers, 0.2), mean=0.4, std=0.25, correlation=0.6)

    z = np.linspace(-6, 6, 2401)
    defaults = np.array(list(product([0, 1], repeat=borrowers)))
    p = lgd_of(z[:, None], pd, 0.2)  # The PD given the factor has the same form.
    probability = (np.where(defaults[:, None], p, 1 - p).prod(axis=2) * stats.norm.pdf(z) * (z[1] - z[0])).ravel()
    loss = np.outer(defaults @ ead, lgd_of(z, 0.4, dispersion_for(0.4, 0.25) * 0.6**2)).ravel()
    order = np.argsort(loss)
    var = loss[order][np.searchsorted(np.cumsum(probability[order]), 0.99)]
    assert result.var[0.99] == pytest.approx(var, rel=0.007)
    assert result.es[0.99] == pytest.approx(var + probability @ (loss - var).clip(0) / 0.01, rel=1e-4)


@pytest.mark.slow("long simulations")
def test_many_small_borrowers_lose_the_pd_times_the_lgd_of_the_bad_year():
    pd, ead = np.full(5000, 0.03), np.ones(5000)
    result = book_losses(pd, ead, np.full(5000, 0.15), mean=0.4, std=0.25, correlation=0.6)
    z = ndtri(0.99)
    expected = 5000 * lgd_of(z, 0.03, 0.15) * lgd_of(z, 0.4, dispersion_for(0.4, 0.25) * 0.6**2)
    assert result.fine_grained_var[0.99] == pytest.approx(expected)
    assert result.var[0.99] == pytest.approx(expected, rel=0.01)
