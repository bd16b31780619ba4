"""Find the pairs of features whose interaction explains most of what the shapes leave unexplained.

The search follows FAST (Lou, Caruana, Gehrke and Hooker, 2013): one cut in each of two features gives four quadrants,
and a pair is as strong as its best two cuts. Here the measure is the Wald statistic of the interaction alone, so that a
feature whose own shape is not fully fitted does not appear in every pair.
"""

import numpy as np
from scipy.special import chdtri

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.additive.bins import BinnedFeature
from creditlake.methods.pd_models.additive.booster import Effects, Term
from creditlake.methods.regression.binned_rows import sums_by_pair_of_bins
from creditlake.methods.regression.logit import logistic
from creditlake.methods.training_data import Target

_ORDERED_CELLS = 8
_CELLS = _ORDERED_CELLS + 1  # The last cell has the gaps and the special values.
_MAX_FEATURES = 64  # Only those with the strongest shapes are searched, because the cost grows with their square.
_SHORTLIST = 60
_QUADRANT_RIDGE = 0.5
_CELL_RIDGE = 3
_SIGNIFICANCE_LEVEL = 0.05  # It is divided by the number of pairs and cuts that are tried (Bonferroni).


def strongest_pairs(
    features: list[BinnedFeature], shapes: Effects, target: Target, rows: Integers, count: int
) -> dict[str, list[Term]]:
    """Return two choices: the `strongest` `count` pairs, and the first of them with all others that are `significant`.

    Each chosen pair is fitted roughly before the next is chosen. Otherwise, correlated features would give the same
    interaction several times.
    """
    spreads = [np.std(shapes.tables[j,][feature.bin_of_row[rows]]) for j, feature in enumerate(features)]
    searched = np.sort(np.argsort(np.negative(spreads), kind="stable")[:_MAX_FEATURES])
    cells = np.array([_cells(features[j], shapes.tables[j,])[features[j].bin_of_row[rows]] for j in searched])
    outcomes = target.take(rows)
    log_odds = shapes.log_odds(features, rows)

    def sums_of_all_pairs(values: Floats) -> Floats:
        sums = sums_by_pair_of_bins(cells, [_CELLS] * len(cells), values)
        return sums.reshape(len(cells), _CELLS, len(cells), _CELLS)[first, :, second]

    def sums_of_shortlist(values: Floats) -> Floats:
        sums = [np.bincount(pair_cells, values, _CELLS**2) for pair_cells in shortlist.values()]
        return np.reshape(sums, (-1, _CELLS, _CELLS))

    first, second = np.triu_indices(len(cells), k=1)
    strengths = _strengths(*map(sums_of_all_pairs, _residuals_and_variances(log_odds, outcomes)))
    shortlist = {
        (int(searched[first[k]]), int(searched[second[k]])): cells[first[k]] * _CELLS + cells[second[k]]
        for k in np.argsort(-strengths, kind="stable")[:_SHORTLIST]
    }
    critical_value = chdtri(1, _SIGNIFICANCE_LEVEL / (len(strengths) * _ORDERED_CELLS**2))
    pairs: dict[Term, float] = {}
    while shortlist and len(pairs) < count:
        residuals, variances = map(sums_of_shortlist, _residuals_and_variances(log_odds, outcomes))
        strengths = _strengths(residuals, variances)
        best = int(strengths.argmax())
        pair = list(shortlist)[best]
        log_odds = log_odds + (residuals[best] / (variances[best] + _CELL_RIDGE)).ravel()[shortlist.pop(pair)]
        pairs[pair] = strengths[best]
    significant = [pair for rank, pair in enumerate(pairs) if not rank or pairs[pair] > critical_value]
    return {"significant": significant, "strongest": list(pairs)}


def _residuals_and_variances(log_odds: Floats, outcomes: Target) -> tuple[Floats, Floats]:
    pd = logistic(log_odds)
    return outcomes.weights * (outcomes.values - pd), outcomes.weights * pd * (1 - pd)


def _cells(feature: BinnedFeature, shape: Floats) -> Integers:
    """Return the cell of each bin. Cells have about equal numbers of rows. Levels are in the order of their effects."""
    ordered_bins = np.arange(feature.range_count) if feature.range_count else np.argsort(shape, kind="stable")
    counts = feature.counts[ordered_bins]
    middles = np.cumsum(counts) - counts / 2
    cells = np.full(len(shape), _ORDERED_CELLS)
    cells[ordered_bins] = _ORDERED_CELLS * middles // (counts.sum() + 1)
    return cells


def _strengths(residuals: Floats, variances: Floats) -> Floats:
    """Return each pair's largest Wald statistic. The arguments have the sums by pair, first cell and second cell."""
    information = _quadrant_sums(variances) + _QUADRANT_RIDGE
    low_low, low_high, high_low, high_high = _quadrant_sums(residuals) / information
    statistics = (low_low - low_high - high_low + high_high) ** 2 / (1 / information).sum(axis=0)
    return np.asarray(statistics.max(axis=(1, 2)))


def _quadrant_sums(cell_sums: Floats) -> Floats:
    """Return the sums by quadrant, pair, cut of the first feature and cut of the second."""
    below = cell_sums.cumsum(axis=1).cumsum(axis=2)
    low_low = below[:, :-1, :-1]
    low_high = below[:, :-1, -1:] - low_low
    high_low = below[:, -1:, :-1] - low_low
    return np.array([low_low, low_high, high_low, below[:, -1:, -1:] - low_low - low_high - high_low])
