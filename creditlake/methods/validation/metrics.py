"""Measure how well PDs rank borrowers, how well they are calibrated, and how well a cut-off detects defaults."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from creditlake.methods.arrays import Floats, Integers, Mask

_METRIC_NAMES = ("n", "defaults", "mean_pd", "auc", "gini", "ks", "brier", "log_loss")
_EPSILON = np.finfo(float).eps  # keeps the log loss of a PD of 0 or 1 finite


class Metric(NamedTuple):
    metric: str
    value: float | None
    reason: str | None = None  # why the value is None


def default_metrics(pd: Floats, default: Floats) -> list[Metric]:
    """Return every metric, computed on the rows whose outcome is known. NaN in `default` marks the other rows."""
    return default_metrics_of_pieces(lambda: [(pd, default)])


def default_metrics_of_pieces(read_pieces: Callable[[], Iterable[tuple[Floats, Floats]]]) -> list[Metric]:
    """As `default_metrics`, for rows that are read twice, a piece at a time. Only the defaults are held together."""
    # scikit-learn gives the same figures, but it is several times slower, and importing it would delay every night.
    bad = _sorted_pds(np.concatenate([[], *(pd[default == 1] for pd, default in read_pieces())]))
    goods = 0
    sums = _sums(bad, likelihoods=bad)
    goods_below_and_up_to = np.zeros((2, len(bad)))
    for pd, default in read_pieces():
        good = _sorted_pds(pd[default == 0])
        goods += len(good)
        sums += _sums(good, likelihoods=1 - good)
        goods_below_and_up_to += _counts_below_and_up_to(bad, good)

    n = len(bad) + goods
    figures = {"n": float(n), "defaults": float(len(bad))}
    reason = "no outcome has matured"
    if n:
        figures["mean_pd"], figures["brier"], figures["log_loss"] = sums / n
        reason = "every row defaulted" if len(bad) else "no row defaulted"
    if len(bad) and goods:
        goods_below, goods_up_to = goods_below_and_up_to / goods
        bads_below, bads_up_to = _counts_below_and_up_to(bad, bad) / len(bad)
        figures["auc"] = (goods_below.mean() + goods_up_to.mean()) / 2
        figures["gini"] = 2 * figures["auc"] - 1
        # The two distributions are furthest apart at a default's PD, or just below it.
        figures["ks"] = max((goods_below - bads_below).max(), (bads_up_to - goods_up_to).max())
    return [
        Metric(name, float(figures[name])) if name in figures else Metric(name, value=None, reason=reason)
        for name in _METRIC_NAMES
    ]


def _sorted_pds(pd: Floats) -> Floats:
    if not ((pd >= 0) & (pd <= 1)).all():
        raise ValueError("every PD must be between 0 and 1")
    return np.sort(pd)


def _sums(pd: Floats, likelihoods: Floats) -> Floats:
    """Return the sums of the PDs, the squared errors and the log losses. `likelihoods` are those of the outcomes."""
    log_loss = -np.log(likelihoods.clip(_EPSILON, 1 - _EPSILON)).sum()
    return np.array([pd.sum(), np.square(1 - likelihoods).sum(), log_loss])


def _counts_below_and_up_to(values: Floats, ordered: Floats) -> Integers:
    """Return, for each value, how many of the sorted array are lower, and how many are not higher."""
    return np.array([np.searchsorted(ordered, values, side="left"), np.searchsorted(ordered, values, side="right")])


class F1Cutoff(NamedTuple):
    cutoff: float  # the highest PD that is accepted
    f1: float


def best_f1(pd: Floats, default: Integers, weights: Floats | None = None) -> F1Cutoff:
    """Return the cut-off that has the highest F1 score for detecting defaults. Of equals, it refuses the fewest rows.

    The rows must include a default. The cut-off is 0 if it is best to refuse them all.
    """
    pds, position = np.unique(pd, return_inverse=True)
    # Element k of these totals is for the cut-off that refuses the k + 1 highest PDs.
    refused = np.bincount(position, weights)[::-1].cumsum()
    defaults_refused = np.bincount(position, default if weights is None else default * weights)[::-1].cumsum()
    f1 = 2 * defaults_refused / (refused + defaults_refused[-1])
    best = int(f1.argmax())
    return F1Cutoff(cutoff=float(np.r_[pds[::-1], 0][best + 1]), f1=float(f1[best]))


def classification_metrics(refused: Mask, default: Integers) -> list[Metric]:
    """Return the accuracy, precision, recall and F1 score of refusals as predictions of default."""
    defaults = int(default.sum())
    refusals = int(refused.sum())
    defaults_refused = int(default[refused].sum())
    no_default = "no row defaulted"

    def share(name: str, part: int, whole: int, reason: str) -> Metric:
        return Metric(name, part / whole) if whole else Metric(name, value=None, reason=reason)

    return [
        Metric("accuracy", float(np.mean(refused == default))),
        share("precision", defaults_refused, refusals, "no PD is above the cut-off"),
        share("recall", defaults_refused, defaults, no_default),
        share("f1", 2 * defaults_refused, refusals + defaults if defaults else 0, no_default),
    ]


def jeffreys_p_value(n: Floats, defaults: Floats, pd: Floats) -> Floats:
    """Return the p-value of the Jeffreys test. It is small when `pd` is too low for the observed defaults."""
    # The test would always reject a PD of exactly 0, which an external model can give, even without any default.
    return np.where((pd == 0) & (defaults == 0), 1, betainc(defaults + 0.5, n - defaults + 0.5, pd))
