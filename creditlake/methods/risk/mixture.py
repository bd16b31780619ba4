"""Exchangeable Bernoulli mixtures: borrowers share one random PD, and default independently given that PD.

Here `p` is the mean PD and `rho` is the default correlation. A mixing distribution, which is the distribution of the
shared PD, is held as an array of its quantiles on a fixed grid of standard normal values.
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from scipy.special import bdtrc, betaincinv, betaln, expit, gammainccinv, logit, ndtr, ndtri

from creditlake.methods.arrays import Floats

_GRID = np.linspace(-8, 8, 4001)
_GRID_WEIGHTS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()

_VAR_LEVEL = 0.95
_MIN_BETA_RHO = 1e-9  # Below this, the number of defaults is taken to be binomial.
_MIN_ESTIMATED_RHO = 1e-6  # A lower maximum-likelihood estimate is reported as zero.
_MAX_ASSET_CORRELATION = 0.9999
_MAX_EXPONENT = 700  # exp() overflows just above this.

# A binomial tail is taken as 0 or 1 when the count is further from the mean than this many standard deviations, plus
# this many defaults.
_TAIL_MARGIN_STDS = 8
_TAIL_MARGIN_DEFAULTS = 20
_TAIL_POINTS = 80  # The grid is thinned to about this many points within that margin.
_MAX_GRID_STRIDE = 20


def beta_parameters(p: float, rho: float) -> tuple[float, float]:
    """Return the parameters a and b of the beta mixing distribution."""
    return p * (1 / rho - 1), (1 - p) * (1 / rho - 1)


def beta_binomial_quantile(level: float, borrowers: int, a: float, b: float) -> int:
    """Return the smallest number of defaults whose cumulative probability reaches `level`."""
    # betabinom.ppf gives the same quantile, but is slower than one cumulative sum; see benchmarks/libraries.py.
    defaults = np.arange(borrowers + 1)
    log_combinations = -np.log(borrowers + 1) - betaln(borrowers - defaults + 1, defaults + 1)
    probabilities = np.exp(log_combinations + betaln(defaults + a, borrowers - defaults + b) - betaln(a, b))
    return int(np.searchsorted(np.cumsum(probabilities) / probabilities.sum(), level))


def from_pds(pd: Floats, borrowers: int) -> dict[str, float | None]:
    """Fit a beta distribution to individual PDs, and give the 95% quantile of the defaults among `borrowers`.

    This `rho` measures how much PDs differ between borrowers, not how their defaults move together. The result has
    `a` and `b` only if a beta distribution fits.
    """
    p = float(pd.mean())
    rho = float(pd.var() / (p * (1 - p))) if 0 < p < 1 else 0.0
    if rho >= 1:
        return {"p": p, "rho": rho, "var95": None}
    if rho <= _MIN_BETA_RHO:
        return {"p": p, "rho": rho, "var95": _default_quantile(np.full(len(_GRID), p), _VAR_LEVEL, borrowers)}
    a, b = beta_parameters(p, rho)
    return {"p": p, "rho": rho, "a": a, "b": b, "var95": beta_binomial_quantile(_VAR_LEVEL, borrowers, a, b)}


def by_moments(borrowers: Floats, defaults: Floats) -> tuple[float, float]:
    """Estimate `p` and `rho` from the counts of several periods, by the method of moments. `rho` may be negative."""
    p = float(np.mean(defaults / borrowers))
    joint_pd = float(np.mean(defaults * (defaults - 1) / (borrowers * (borrowers - 1))))
    return p, (joint_pd - p**2) / (p - p**2)


def by_likelihood(borrowers: Floats, defaults: Floats) -> tuple[float, float]:
    """Estimate `p` and `rho` from the counts of several periods, by maximising the beta-binomial likelihood."""
    from scipy.optimize import minimize

    def negative_log_likelihood(logits: Floats) -> float:
        a, b = beta_parameters(*expit(logits))
        return float(np.sum(betaln(a, b) - betaln(defaults + a, borrowers - defaults + b)))

    p, rho = by_moments(borrowers, defaults)
    result = minimize(
        negative_log_likelihood,
        x0=logit([p, np.clip(rho, min=1e-4, max=0.9)]),
        method="Nelder-Mead",
        bounds=[(-20, 20), (-16, 8)],  # of the logits of p and rho
        options={"xatol": 1e-7, "fatol": 1e-10},
    )
    p, rho = expit(result.x)
    return float(p), float(rho) if rho > _MIN_ESTIMATED_RHO else 0.0


def joint_default(p: float, rho: float) -> float:
    """Return the probability that two given borrowers both default."""
    return p**2 + rho * p * (1 - p)


def asset_correlation(p: float, rho: float) -> float:
    """Return the asset correlation of the one-factor model that has this PD and default correlation."""
    if rho > 0:
        return _match_joint_default(
            lambda correlation: _probit_normal(p, correlation), joint_default(p, rho), highest=_MAX_ASSET_CORRELATION
        )
    return 0.0


def mixing_laws(p: float, rho: float) -> dict[str, Floats]:
    """Return four mixing distributions by name. They all have the same first two moments."""
    joint_pd = joint_default(p, rho)
    return {
        "beta": betaincinv(*beta_parameters(p, rho), ndtr(_GRID)),
        "probit_normal": _probit_normal(p, asset_correlation(p, rho)),
        "logit_normal": _logit_normal(p, joint_pd),
        "clayton": _clayton(p, joint_pd),
    }


def default_quantiles(law: Floats, levels: tuple[float, ...], borrowers: int) -> list[int]:
    """Return the quantiles of the number of defaults, under one of the distributions from `mixing_laws`."""
    return [_default_quantile(law, level, borrowers) for level in levels]


def correlated_tail(n: int, defaults: int, pd: float, correlation: float) -> float:
    """Return the probability of at least this many defaults, under the one-factor model with this asset correlation."""
    if not defaults:
        return 1.0
    return _probability_above(defaults - 1, n, _probit_normal(pd, correlation))


def _default_quantile(shared_pds: Floats, level: float, borrowers: int) -> int:
    def cumulative_probability(defaults: int) -> float:
        return 1 - _probability_above(defaults, borrowers, shared_pds)

    return bisect_left(range(borrowers), level, key=cumulative_probability)


def _probability_above(defaults: int, n: int, shared_pds: Floats) -> float:
    """Return the probability of more than this many defaults among `n` borrowers."""
    # For most values of the shared PD, the binomial tail is 0 or 1 and need not be computed.
    margin = _TAIL_MARGIN_STDS * np.sqrt(n * shared_pds * (1 - shared_pds)) + _TAIL_MARGIN_DEFAULTS
    is_uncertain = np.abs(n * shared_pds - defaults) < margin

    # The more slowly the tail rises from 0 to 1, the coarser the grid can be.
    stride = min(1 + int(is_uncertain.sum()) // _TAIL_POINTS, _MAX_GRID_STRIDE)
    shared_pds = shared_pds[::stride]
    is_uncertain = is_uncertain[::stride]
    weights = _GRID_WEIGHTS[::stride]

    tails = (n * shared_pds > defaults).astype(float)
    tails[is_uncertain] = bdtrc(defaults, n, shared_pds[is_uncertain])
    return float(weights @ tails / weights.sum())


def _probit_normal(p: float, correlation: float) -> Floats:
    return ndtr((ndtri(p) + np.sqrt(correlation) * _GRID) / np.sqrt(1 - correlation))


def _logit_normal(p: float, joint_pd: float) -> Floats:
    def with_mean_p(sigma: float) -> Floats:
        mu = _find_root(lambda mu: _GRID_WEIGHTS @ expit(mu + sigma * _GRID) - p, lowest=-400, highest=400)
        return expit(mu + sigma * _GRID)

    return with_mean_p(_match_joint_default(with_mean_p, joint_pd, highest=60))


def _clayton(p: float, joint_pd: float) -> Floats:
    """Return the mixing distribution of a Clayton copula, whose common factor has a gamma distribution."""
    theta = _find_root(lambda theta: p * (2 - p**theta) ** (-1 / theta) - joint_pd, lowest=1e-9, highest=500)
    return np.exp(-gammainccinv(1 / theta, ndtr(_GRID)) * np.expm1(min(-theta * np.log(p), _MAX_EXPONENT)))


def _match_joint_default(distribution: Callable[[float], Floats], joint_pd: float, highest: float) -> float:
    """Return the parameter, from 0 to `highest`, at which the distribution's second moment is `joint_pd`."""
    return _find_root(
        lambda parameter: _GRID_WEIGHTS @ distribution(parameter) ** 2 - joint_pd, lowest=0, highest=highest
    )


def _find_root(increasing: Callable[[float], float], lowest: float, highest: float) -> float:
    """Return the root of an increasing function, or the nearer bound if there is no root between the bounds."""
    from scipy.optimize import brentq

    if increasing(lowest) >= 0:
        return lowest
    if increasing(highest) <= 0:
        return highest
    return float(brentq(increasing, lowest, highest, xtol=1e-14))
