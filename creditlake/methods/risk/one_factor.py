"""A portfolio's expected and unexpected loss, VaR and expected shortfall under the one-factor Gaussian model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from creditlake.methods.arrays import Floats
from creditlake.methods.risk.basel import conditional_pd
from creditlake.methods.risk.loss_distribution import AmountAt, LossDistribution

_MAX_CORRELATION = 0.9


@dataclass(frozen=True)
class Losses:
    expected: float
    unexpected: float  # the standard deviation
    var: dict[float, float]  # value at risk, by confidence level
    es: dict[float, float]  # expected shortfall, by confidence level
    fine_grained_var: dict[float, float]  # the VaR if every borrower were split into infinitely many small ones
    # Each borrower's part of "el", "ul", "var" and "es", which add up to the figures above. Those of VaR and expected
    # shortfall are at the highest confidence level.
    contributions: dict[str, Floats]


def losses(
    pd: Floats,
    amount: Floats,
    correlation: Floats,
    levels: list[float],
    lgd_variance: Floats | float = 0,
    amount_at: AmountAt | None = None,
) -> Losses:
    """Return the portfolio's risk measures at the confidence `levels`. The arrays have a value for each borrower.

    `amount` is the loss if the borrower defaults, and `correlation` is the asset correlation. `lgd_variance` is the
    variance that an uncertain LGD adds to the borrower's loss; it affects only the unexpected loss.

    With `amount_at`, the loss at default rises with the factor. `amount` must then be its mean given a default, and
    `lgd_variance` must leave out what the factor explains. A borrower with a PD of 1 still loses `amount`.
    """
    _check_range("PD", pd, highest=1)
    _check_range("loss at default", amount, highest=np.inf)
    _check_range("correlation", correlation, highest=_MAX_CORRELATION)
    levels = sorted(levels)

    # Borrowers who are already in default add a certain loss.
    certain_loss = np.where(pd >= 1, amount, 0)
    var = dict.fromkeys(levels, float(certain_loss.sum()))
    es = var.copy()
    var_contributions = certain_loss.copy()
    es_contributions = certain_loss.copy()
    covariances = np.zeros(len(pd)) + lgd_variance

    uncertain = np.flatnonzero((pd > 0) & (pd < 1) & (amount > 0))
    if len(uncertain):
        of_uncertain = (lambda factor, subset: amount_at(factor, uncertain[subset])) if amount_at else None
        distribution = LossDistribution(pd[uncertain], amount[uncertain], correlation[uncertain], of_uncertain)
        for level in var:
            tail = distribution.tail(level)
            var[level] += tail.var
            es[level] += tail.es
        contributions = distribution.contributions(levels[-1])
        covariances[uncertain] += contributions.covariance
        var_contributions[uncertain] += contributions.var
        es_contributions[uncertain] += contributions.es

    def fine_grained_var(level: float) -> float:
        at_level = amount.copy()
        if amount_at:
            at_level[uncertain] = amount_at(ndtri([level]), uncertain)[0]
        return float(at_level @ conditional_pd(pd, correlation, level))

    unexpected = float(np.sqrt(covariances.sum()))
    return Losses(
        expected=float(pd @ amount),
        unexpected=unexpected,
        var=var,
        es=es,
        fine_grained_var={level: fine_grained_var(level) for level in levels},
        contributions={
            "ul": covariances / unexpected if unexpected else covariances,
            "var": var_contributions,
            "es": es_contributions,
            "el": pd * amount,
        },
    )


def _check_range(name: str, values: Floats, highest: float) -> None:
    if not (np.isfinite(values) & (values >= 0) & (values <= highest)).all():
        raise ValueError(f"every {name} must be finite and from 0 to {highest}")
