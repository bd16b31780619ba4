"""Exchangeable Bernoulli mixtures: borrowers default independently, given a PD that they share."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from scipy.special import bdtrc, betaincinv, betaln, expit, gammainccinv, gammaln, logit, ndtr, ndtri

from creditlake.methods.arrays import Floats

_Z = np.linspace(-8, 8, 4001)
_WEIGHTS = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()


def beta_parameters(p: float, rho: float) -> tuple[float, float]:
    return p * (1 / rho - 1), (1 - p) * (1 / rho - 1)


def beta_binomial_quantile(level: float, borrowers: int, a: float, b: float) -> int:
    k = np.arange(borrowers + 1)
    ways = gammaln(borrowers + 1) - gammaln(k + 1) - gammaln(borrowers - k + 1)
    masses = np.exp(ways + betaln(k + a, borrowers - k + b) - betaln(a, b))
    return int(np.searchsorted(np.cumsum(masses) / masses.sum(), level))


def from_pds(pd: Floats, borrowers: int) -> dict[str, float | None]:
    """This rho says how PDs differ between borrowers, and not how their defaults move together."""
    p = float(pd.mean())
    rho = float(pd.var() / (p * (1 - p))) if 0 < p < 1 else 0.0
    if not 1e-9 < rho < 1:
        return {"p": p, "rho": rho, "var95": _quantile(np.full(len(_Z), p), 0.95, borrowers) if rho < 1 else None}
    a, b = beta_parameters(p, rho)
    return {"p": p, "rho": rho, "a": a, "b": b, "var95": beta_binomial_quantile(0.95, borrowers, a, b)}


def by_moments(borrowers: Floats, defaults: Floats) -> tuple[float, float]:
    """The PD and the default correlation, from the counts of several periods. The correlation may be negative."""
    p = float(np.mean(defaults / borrowers))
    both = float(np.mean(defaults * (defaults - 1) / (borrowers * (borrowers - 1))))
    return p, (both - p**2) / (p - p**2)


def by_likelihood(borrowers: Floats, defaults: Floats) -> tuple[float, float]:
    """The same, by the beta-binomial likelihood."""
    from scipy.optimize import minimize

    def loss(x: Floats) -> float:
        a, b = beta_parameters(*expit(x))
        return float(np.sum(betaln(a, b) - betaln(defaults + a, borrowers - defaults + b)))

    p, rho = by_moments(borrowers, defaults)
    bounds, options = [(-20, 20), (-16, 8)], {"xatol": 1e-7, "fatol": 1e-10}
    start = logit([p, np.clip(rho, 1e-4, 0.9)])
    p, rho = expit(minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options).x)
    return float(p), float(rho) if rho > 1e-6 else 0.0


def joint_default(p: float, rho: float) -> float:
    """The probability that two given borrowers both default."""
    return p**2 + rho * p * (1 - p)


def asset_correlation(p: float, rho: float) -> float:
    """That of the one-factor model with this PD and default correlation."""
    return _solve(lambda r: _probit_normal(p, r), joint_default(p, rho), 0, 0.9999) if rho > 0 else 0.0


def mixing_laws(p: float, rho: float) -> dict[str, Floats]:
    """Four laws of the shared PD with the same first two moments, each as its quantiles on a fixed normal grid."""
    both = joint_default(p, rho)

    def logit_normal(sigma: float) -> Floats:
        return expit(_root(lambda mu: _WEIGHTS @ expit(mu + sigma * _Z) - p, -400, 400) + sigma * _Z)

    theta = _root(lambda t: p * (2 - p**t) ** (-1 / t) - both, 1e-9, 500)
    return {
        "beta": betaincinv(*beta_parameters(p, rho), ndtr(_Z)),
        "probit_normal": _probit_normal(p, asset_correlation(p, rho)),
        "logit_normal": logit_normal(_solve(logit_normal, both, 0, 60)),
        "clayton": np.exp(-gammainccinv(1 / theta, ndtr(_Z)) * np.expm1(min(-theta * np.log(p), 700))),
    }


def default_quantiles(law: Floats, levels: tuple[float, ...], borrowers: int) -> list[int]:
    return [_quantile(law, level, borrowers) for level in levels]


def correlated_tail(n: int, defaults: int, pd: float, correlation: float) -> float:
    """The probability of at least this many defaults under the one-factor model."""
    return _beyond(defaults - 1, n, _probit_normal(pd, correlation)) if defaults else 1.0


def _quantile(law: Floats, level: float, borrowers: int) -> int:
    return bisect_left(range(borrowers), level, key=lambda k: 1 - _beyond(k, borrowers, law))


def _beyond(k: int, n: int, law: Floats) -> float:
    """The probability of more than k defaults. For most values of the shared PD it is plainly 0 or 1."""
    is_open = np.abs(n * law - k) < 8 * np.sqrt(n * law * (1 - law)) + 20
    every = slice(None, None, 1 + min(int(is_open.sum()) // 80, 19))  # the wider the step, the fewer points it needs
    law, is_open, weights = law[every], is_open[every], _WEIGHTS[every]
    tails = (n * law > k).astype(float)
    tails[is_open] = bdtrc(k, n, law[is_open])
    return float(weights @ tails / weights.sum())


def _probit_normal(p: float, correlation: float) -> Floats:
    return ndtr((ndtri(p) + np.sqrt(correlation) * _Z) / np.sqrt(1 - correlation))


def _solve(law: Callable[[float], Floats], second_moment: float, low: float, high: float) -> float:
    return _root(lambda x: _WEIGHTS @ law(x) ** 2 - second_moment, low, high)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Or the nearer bound, if there is none between them."""
    from scipy.optimize import brentq

    return low if rising(low) >= 0 else high if rising(high) <= 0 else float(brentq(rising, low, high, xtol=1e-14))
