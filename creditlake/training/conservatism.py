"""The conservative PDs that are published beside the best estimate: with a margin, and with the low-default bound."""

import numpy as np
import polars as pl
from scipy.special import expit, ndtri, stdtrit

from creditlake.columns import DEFAULT
from creditlake.data_lake.registry import ConservativeLevel, Manifest, ModelVersion
from creditlake.methods.arrays import Floats
from creditlake.methods.regression.logit import shift_to
from creditlake.methods.validation.backtests import low_default_bounds
from creditlake.run.settings import PortfolioSettings
from creditlake.status.borrowers import borrower_ids
from creditlake.training.pd_level import LevelTarget, row_counts, target_rate, yearly_default_rates

_MAX_RATE = 0.999
_ROUNDING = 1e-12


def conservative_level(
    settings: PortfolioSettings,
    version: ModelVersion,
    target: LevelTarget,
    rows: pl.DataFrame,
    log_odds: dict[str, Floats],
) -> ConservativeLevel | None:
    """`rows` have an outcome, and `log_odds` are each model's for them before any shift."""
    margin = settings.portfolio.calibration.margin
    if margin is None:
        return None
    long_run = target if target.rate else LevelTarget("long_run")
    rate, weights = target_rate(long_run, rows, settings.portfolio)
    rows_per_default = _rows_per_default(rows)
    estimation_margin = _estimation_margin(rate, rows, rows_per_default, margin.confidence)
    level = ConservativeLevel(
        long_run_rate=rate,
        estimation_margin=estimation_margin,
        conservative_rate=min(rate + margin.data + margin.changes + estimation_margin, _MAX_RATE),
    )
    # The bounds count each default once, and the good rows in the population's proportion.
    counts = row_counts(rows) / rows_per_default
    if target.name == "population":
        factors = weights / row_counts(rows)
        counts *= factors / factors.min()
    for name, model in version.models.items():
        to_long_run = shift_to(rate, log_odds[name], weights)
        is_at_long_run = target.rate and not model.is_as_given  # PDs at a given rate are the long-run PDs.
        long_run_shift = 0 if is_at_long_run else to_long_run - model.shift
        margin_shift = shift_to(level.conservative_rate, log_odds[name], weights) - to_long_run
        level.long_run_shifts[name] = long_run_shift
        level.conservative_shifts[name] = long_run_shift + margin_shift
        pd = expit(log_odds[name] + model.shift)
        if model.is_as_given:  # A given PD may equal the bound of its grade, and rounding must not lift it over.
            pd *= 1 - _ROUNDING
        level.low_default_bounds[name] = _bounds(version.manifest, pd, rows[DEFAULT], counts, margin.confidence)
    return level


def _rows_per_default(rows: pl.DataFrame) -> float:
    """One default is the outcome of several rows where windows overlap, or a borrower has several facilities."""
    flagged = borrower_ids(rows).filter(rows[DEFAULT] == 1)
    return len(flagged) / flagged.n_unique()


def _estimation_margin(rate: float, rows: pl.DataFrame, rows_per_default: float, confidence: float) -> float:
    """The error of the mean of the yearly default rates, and at least the binomial error.

    Both are relative to the data's own rate, so that they also fit a rate that is given.
    """
    data_rate = rows[DEFAULT].to_numpy().mean()
    error = ndtri(confidence) * np.sqrt(data_rate * (1 - data_rate) * rows_per_default / rows.height) / data_rate
    yearly = yearly_default_rates(rows)
    if len(yearly) > 1:
        error = max(
            error, stdtrit(len(yearly) - 1, confidence) * yearly.std(ddof=1) / np.sqrt(len(yearly)) / yearly.mean()
        )
    return float(rate * error)


def _bounds(manifest: Manifest, pd: Floats, default: pl.Series, counts: Floats, confidence: float) -> dict[str, float]:
    ranks = manifest.grade(pd)["grade"].replace_strict(manifest.grade_ranks).to_numpy()
    n = np.bincount(ranks, counts, len(manifest.grades)).astype(float)
    defaults = np.bincount(ranks, counts * default.to_numpy(), len(manifest.grades)).astype(float)
    return dict(zip(manifest.grades, low_default_bounds(n, defaults, confidence).tolist(), strict=True))
