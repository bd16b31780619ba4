"""Find a feature's optimal ranges or groups of levels. It is first cut into small cells, which are then merged."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from creditlake.methods.arrays import Floats, Integers, as_floats, at_precision_of, bin_indices, distinct
from creditlake.methods.preprocessing.monotone_partition import AKAIKE_PENALTY, Partition, best_partition
from creditlake.methods.training_data import Target

_MAX_NUMERIC_CELLS = 50
_MAX_CATEGORY_CELLS = 100
_MIN_RARE_ROWS = 10  # A level or a flag with fewer rows never gets a bin of its own.
# The log-likelihood that a flag must gain to keep a bin below the smallest share: significance at about 0.1%.
_STRONG_EVIDENCE = 5.0
_EXTREME_LEVELS = 5  # Of very many levels, this many of the safest and of the riskiest are cells of their own.
_MAX_EDGE_DIGITS = 12


@dataclass(frozen=True)
class BinLimits:
    min_share: float = 0.02  # of the rows, in each bin
    max_bins: int = 10
    may_turn: bool = False  # whether the default rate may change direction once
    bin_penalty: float = AKAIKE_PENALTY  # the log-likelihood that a further bin must gain
    keeps_rare_flags: bool = False  # whether strong evidence lets a flag or a level have a bin below `min_share`
    max_levels: int | None = _MAX_CATEGORY_CELLS  # Only this many of the commonest levels are grouped.


def count_by_bin(bin_of_row: Integers, target: Target, bins: int) -> tuple[Floats, Floats]:
    """Return the weighted numbers of rows and of defaults in each bin."""
    weights = target.sample_weights
    default_rows = np.flatnonzero(target.values == 1)
    n = np.bincount(bin_of_row, weights, minlength=bins)
    defaults = np.bincount(bin_of_row[default_rows], None if weights is None else weights[default_rows], minlength=bins)
    return n.astype(float), defaults.astype(float)


def optimal_edges(column: pl.Series, special: list[float], target: Target, limits: BinLimits, sign: int) -> list[float]:
    """Return the inclusive upper bounds of the ranges. See `Binning.learn` for the arguments."""
    values = as_floats(column)
    if special:
        values = np.where(np.isin(values, at_precision_of(column, special)), np.nan, values)
    is_ordinary = ~np.isnan(values)
    if not is_ordinary.any():
        return []
    ordered = np.sort(values)[: np.count_nonzero(is_ordinary)]  # NaN is sorted last.
    cell_maxima = distinct(ordered)
    if len(cell_maxima) > _MAX_NUMERIC_CELLS:
        weights = None if target.sample_weights is None else target.weights[is_ordinary][values[is_ordinary].argsort()]
        quantiles = ordered[_cell_ends(len(ordered), weights) - 1]
        # A value that fills several cells, such as an amount of zero, is kept apart from the values below it.
        heavy_starts = np.searchsorted(ordered, quantiles[1:][quantiles[1:] == quantiles[:-1]])
        cell_maxima = np.unique(np.r_[quantiles, ordered[heavy_starts[heavy_starts > 0] - 1]])

    if target.sample_weights is None:
        n = _count_sorted(ordered, cell_maxima)
        defaults = _count_sorted(np.sort(values.compress(target.values == 1)), cell_maxima)
    else:
        cell_of_row = bin_indices(values[is_ordinary], cell_maxima.tolist())
        n, defaults = count_by_bin(cell_of_row, target.take(is_ordinary), len(cell_maxima))

    min_rows = limits.min_share * target.weights.sum()
    may_turn = limits.may_turn and not sign

    def partition(small_bin_penalty: float) -> Partition:
        return max(
            best_partition(
                n, defaults, min_rows, limits.max_bins, direction, may_turn, limits.bin_penalty, small_bin_penalty
            )
            for direction in ([sign] if sign else [1, -1])
        )

    best = partition(np.inf)
    is_flag = n.sum() - n.max() >= _MIN_RARE_ROWS and n.max() > n.sum() / 2  # Most rows have the same value.
    if limits.keeps_rare_flags and is_flag and not best.starts:
        best = partition(_small_bin_penalty(len(n)))
    edges = []
    for start in best.starts:
        last_value = cell_maxima[start - 1]
        next_value = ordered[np.searchsorted(ordered, last_value, side="right")]
        edges.append(_round_number_between(last_value, next_value, column))
    return edges


def _small_bin_penalty(cell_count: int) -> float:
    """The more cells there are, the more likely it is that one of them stands out by chance (Bonferroni)."""
    return _STRONG_EVIDENCE + float(np.log(max(1, cell_count - 1)))


def _cell_ends(row_count: int, weights: Floats | None) -> Integers:
    """Return the number of sorted rows up to the end of each cell. The cells have about equal weights."""
    cells = np.arange(1, _MAX_NUMERIC_CELLS + 1)
    if weights is None:
        return cells * row_count // _MAX_NUMERIC_CELLS
    cumulative = np.cumsum(weights)
    ends = np.searchsorted(cumulative, cells[:-1] * cumulative[-1] // _MAX_NUMERIC_CELLS) + 1
    return np.r_[ends, row_count]


def _count_sorted(ordered: Floats, cell_maxima: Floats) -> Floats:
    return np.diff(np.searchsorted(ordered, cell_maxima, side="right"), prepend=0).astype(float)


def _round_number_between(low: float, high: float, column: pl.Series) -> float:
    """Return a number with as few digits as possible that is at least `low` and less than `high`, two of its values."""
    # A float32 column gives the same number as the decimals that it was read from.
    decimal_low, decimal_high = (float(str(np.float32(x))) if column.dtype == pl.Float32 else x for x in (low, high))
    for digits in range(1, _MAX_EDGE_DIGITS + 1):
        for value in (decimal_low, (decimal_low + decimal_high) / 2):
            rounded = float(f"{value:.{digits}g}")
            if low <= at_precision_of(column, [rounded])[0] < high:
                return rounded
    return float(low)


def optimal_groups(column: pl.Series, target: Target, limits: BinLimits) -> list[list[str]]:
    """Sort the levels by default rate, and merge neighbours. Rare levels are left for the bin of other levels."""
    rows = pl.DataFrame(
        {"level": column.cast(pl.String), "n": target.weights, "defaults": target.weights * target.values}
    )
    levels = (
        rows.drop_nulls()
        .group_by("level")
        .agg(pl.col("n", "defaults").sum())
        .filter(pl.col("n") >= _MIN_RARE_ROWS)
        .sort("n", "level", descending=True)
        .slice(0, limits.max_levels)
    )
    if levels.is_empty():
        return []
    if levels.height <= _MAX_CATEGORY_CELLS:
        levels = levels.sort(pl.col("defaults") / pl.col("n"), "level")
        cell_starts = np.arange(levels.height)
    else:
        levels = levels.sort(_shrunk_rates(levels["n"].to_numpy(), levels["defaults"].to_numpy()), "level")
        extremes = np.arange(-_EXTREME_LEVELS, _EXTREME_LEVELS + 1)
        cell_starts = np.unique(np.r_[extremes, _cell_ends(levels.height, levels["n"].to_numpy())] % levels.height)

    n, defaults = (np.add.reduceat(levels[name].to_numpy(), cell_starts) for name in ("n", "defaults"))
    best = best_partition(
        n,
        defaults,
        least=limits.min_share * target.weights.sum(),
        most=limits.max_bins,
        direction=1,
        bin_penalty=limits.bin_penalty,
        small_bin_penalty=_small_bin_penalty(levels.height) if limits.keeps_rare_flags else np.inf,
    )
    bounds = [0, *cell_starts[best.starts], levels.height]
    return [sorted(levels["level"][start:end]) for start, end in pairwise(bounds)]


def _shrunk_rates(n: Floats, defaults: Floats) -> pl.Series:
    """Return each level's empirical Bayes default rate, which is near the overall rate if the level has few rows.

    The weight of the overall rate is the moment estimate of a beta-binomial model: the less the levels differ beyond
    chance, the larger it is.
    """
    rate = defaults.sum() / n.sum()
    if rate in (0, 1):
        return pl.Series(defaults / n)
    df = len(n) - 1
    chi_square = np.sum((defaults - n * rate) ** 2 / n) / (rate * (1 - rate))
    correlation = np.clip((chi_square - df) / (n.sum() - n @ n / n.sum() - df), 1 / n.sum(), 0.5)
    prior_rows = 1 / correlation - 1
    return pl.Series((defaults + prior_rows * rate) / (n + prior_rows))
