"""Compare models on the same rows, and measure the effect of a cut-off."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import chdtrc, ndtr

from creditlake.methods.arrays import Floats, Integers, Mask, bin_indices, distinct
from creditlake.methods.validation.metrics import best_f1

_CURVE_POINTS = 200
_Z_95 = 1.959964  # half the width of a 95% normal interval, in standard errors
_MIN_VARIANCE = 1e-12


@dataclass(frozen=True)
class DeLong:
    """DeLong's placement values, which give the AUC, its standard error and a paired test."""

    default_placements: Floats  # for each default, the share of good rows with a lower PD
    good_placements: Floats  # for each good row, the share of defaults with a higher PD
    clusters: Integers | None = None  # the borrower of each default and then of each good row, if borrowers repeat

    @classmethod
    def of(cls, pd: Floats, default: Integers, borrowers: Integers | None = None) -> "DeLong":
        """`borrowers` numbers each row's borrower. Standard errors are then clustered by it."""
        default_pds = pd[default == 1]
        good_pds = pd[default == 0]
        clusters = None
        if borrowers is not None and np.bincount(borrowers).max() > 1:
            clusters = np.concatenate([borrowers[default == 1], borrowers[default == 0]])
        return cls(_share_below(default_pds, good_pds), 1 - _share_below(good_pds, default_pds), clusters)

    @property
    def auc(self) -> float:
        return float(self.default_placements.mean())

    @property
    def std_error(self) -> float:
        classes = (self.default_placements, self.good_placements)
        if self.clusters is not None:  # Obuchowski's estimator adds up the influence of each borrower's rows.
            influence = np.concatenate([(placements - self.auc) / len(placements) for placements in classes])
            totals = np.bincount(self.clusters, influence)
            defaulters = len(np.unique(self.clusters[: len(self.default_placements)]))
            return float(np.sqrt(totals @ totals * defaulters / max(defaulters - 1, 1)))
        return float(np.sqrt(sum(placements.var(ddof=1) / len(placements) for placements in classes)))

    def interval(self) -> tuple[float, float]:
        """Return the 95% confidence interval of the AUC."""
        margin = _Z_95 * self.std_error
        return max(0, self.auc - margin), min(1, self.auc + margin)

    def p_value(self, other: "DeLong") -> float:
        """Return the two-sided p-value of the test that two models have the same AUC on the same rows."""
        difference = DeLong(
            self.default_placements - other.default_placements,
            self.good_placements - other.good_placements,
            self.clusters,
        )
        if not difference.std_error:
            return 1.0 if difference.auc == 0 else 0.0
        return float(2 * ndtr(-abs(difference.auc) / difference.std_error))


def _share_below(values: Floats, others: Floats) -> Floats:
    """Return, for each value, the share of `others` that is lower. A tie counts as a half."""
    others = np.sort(others)
    order = np.argsort(values)  # The search is much faster for sorted values.
    ordered = values[order]
    twice_lower = np.searchsorted(others, ordered, side="left")
    twice_lower += np.searchsorted(others, ordered, side="right")
    shares = np.empty(len(values))
    shares[order] = twice_lower
    shares /= 2 * len(others)
    return shares


class ChiSquareTest(NamedTuple):
    statistic: float
    df: int
    p_value: float | None  # None if there are no degrees of freedom


def hosmer_lemeshow(pd: Floats, default: Integers, fitted_on_these: bool, groups: int = 10) -> ChiSquareTest:
    """Return the Hosmer-Lemeshow test of calibration. Rows with the same PD stay in one group.

    The test loses two degrees of freedom if the model was fitted on these rows.
    """
    edges = np.unique(np.quantile(pd, np.arange(1, groups) / groups, method="inverted_cdf"))
    group = bin_indices(pd, edges.tolist())
    has_rows = np.bincount(group) > 0
    n, observed, expected = (np.bincount(group, weights)[has_rows] for weights in (None, default, pd))
    variance = np.maximum(expected * (1 - expected / n), _MIN_VARIANCE)
    statistic = float(np.sum((observed - expected) ** 2 / variance))
    df = len(n) - 2 if fitted_on_these else len(n)
    return ChiSquareTest(statistic, df, float(chdtrc(df, statistic)) if df > 0 else None)


def curve(pd: Floats, default: Integers) -> pl.DataFrame:
    """Return the points of the ROC and CAP curves: the shares of rows that have a PD above each cut-off.

    The first point refuses nobody, and the last point refuses everybody.
    """
    # A cut-off accepts the PD that equals it, so it refuses the rows that are higher.
    ordered = np.sort(pd)
    thresholds = distinct(ordered)
    rows_accepted = np.r_[0, np.flatnonzero(np.diff(ordered)) + 1, len(pd)]
    defaults_accepted = np.r_[0, np.searchsorted(np.sort(pd[default == 1]), thresholds, side="right")]
    defaults_refused = (defaults_accepted[-1] - defaults_accepted)[::-1]
    goods_refused = (len(pd) - rows_accepted)[::-1] - defaults_refused
    return pl.DataFrame(
        {
            "cutoff": np.maximum(np.r_[thresholds[::-1], -np.inf], 0),
            "share_refused": (defaults_refused + goods_refused) / len(pd),
            "goods_refused": goods_refused / max(goods_refused[-1], 1),
            "defaults_refused": defaults_refused / max(defaults_refused[-1], 1),
        }
    )


def downsample_curve(points: pl.DataFrame) -> pl.DataFrame:
    """Return about 200 points that are evenly spaced along the ROC curve, including both ends."""
    distance = (points["goods_refused"] + points["defaults_refused"]).to_numpy()
    evenly_spaced = np.linspace(0, distance[-1], _CURVE_POINTS + 1)
    return points[np.unique(np.searchsorted(distance, evenly_spaced))]


def cutoffs(
    pd: Floats, default: Integers, cost_ratio: float, acceptance_rate: float, weights: Floats | None = None
) -> dict[str, float]:
    """Return, for each cut-off rule, the highest PD that it accepts. `weights` turn a sample into its population."""
    points = curve(pd, default)
    youden_index = points["defaults_refused"].to_numpy() - points["goods_refused"].to_numpy()
    return {
        "cost": 1 / (1 + cost_ratio),
        "acceptance": float(np.quantile(pd, acceptance_rate, method="inverted_cdf", weights=weights)),
        "roc": points["cutoff"][int(youden_index.argmax())],
        "f1": best_f1(pd, default, weights).cutoff,
        "default_rate": float(default.mean()),
    }


def decision_figures(refused: Mask, default: Integers, cost_ratio: float) -> dict[str, float | None]:
    """Return the confusion table and the figures that follow from it. A figure that is undefined is None.

    Refusing a good borrower costs 1, and accepting one who defaults costs `cost_ratio`.
    """
    n = len(default)
    defaults = int(default.sum())
    goods = n - defaults
    defaults_refused = int(np.count_nonzero(refused & (default == 1)))
    goods_refused = int(np.count_nonzero(refused)) - defaults_refused
    defaults_accepted = defaults - defaults_refused
    accepted = n - defaults_refused - goods_refused
    errors = defaults_accepted + goods_refused
    hit_rate = 1 - errors / n

    # The hit rate is tested against that of the same number of refusals made at random.
    random_hit_rate = (defaults * (n - accepted) + goods * accepted) / n**2
    z = None
    if 0 < random_hit_rate < 1:
        z = (hit_rate - random_hit_rate) / np.sqrt(random_hit_rate * (1 - random_hit_rate) / n)
    return {
        "acceptance_rate": accepted / n,
        "bad_rate": defaults_accepted / accepted if accepted else None,
        "goods_accepted": goods - goods_refused,
        "goods_refused": goods_refused,
        "defaults_accepted": defaults_accepted,
        "defaults_refused": defaults_refused,
        "good_error_rate": goods_refused / goods if goods else None,
        "default_error_rate": defaults_accepted / defaults if defaults else None,
        "f1": 2 * defaults_refused / (2 * defaults_refused + errors) if defaults else None,
        "cost": cost_ratio * defaults_accepted + goods_refused,
        "hit_rate": hit_rate,
        "hit_rate_z": z,
        "hit_rate_p_value": None if z is None else float(ndtr(-z)),
    }
