"""Compare the models on the same held-out rows: their ranking, their curves and the effect of each cut-off."""

from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import DEFAULT
from creditlake.data_lake.catalogue.models import CURVES, CUTOFFS, LEADERBOARD
from creditlake.data_lake.registry import Manifest
from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.regression.logit import shifted
from creditlake.methods.validation import comparison
from creditlake.methods.validation.comparison import DeLong
from creditlake.methods.validation.metrics import default_metrics
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows
from creditlake.training.calibration import moved_cutoff
from creditlake.training.pd_level import LevelTarget, population_weights
from creditlake.training.trainer import HeldOut, TrainedModels

_GRID_ACCEPTANCE_RATES = np.arange(1, 20) / 20


def cutoffs_by_rule(
    settings: PortfolioSettings, trained: TrainedModels, target: LevelTarget
) -> dict[str, dict[str, float]]:
    """By model and rule, the highest PD that is accepted. They are learnt on training rows, at their PDs' level."""
    cutoffs = {}
    for name, (rows, pd) in trained.out_of_sample_pd.items():
        default = trained.target.values[rows]
        weights = population_weights(default, target.rate) if target.name == "population" and target.rate else None
        acceptance_rate = settings.portfolio.cutoff.acceptance_rate
        cutoffs[name] = comparison.cutoffs(pd, default, _cost_ratio(settings), acceptance_rate, weights)
        if trained.models[name].shift:
            cutoffs[name]["default_rate"] = target.rate or float(pd.mean())
    return cutoffs


def leaderboard_tables(
    settings: PortfolioSettings,
    manifest: Manifest,
    held_out: HeldOut,
    cutoffs: dict[str, dict[str, float]],
    champion: str,
) -> TableRows:
    """`cutoffs` and the held-out PDs are at the level of the validation. Cut-offs are published at the final level."""
    default = held_out.rows[DEFAULT].to_numpy()
    borrowers = held_out.borrowers
    rule_in_use = settings.portfolio.cutoff.rule
    level = manifest.level
    assert level is not None

    def decisions(model: str, rule: str, cutoff: float) -> dict[str, Any]:
        change = manifest.shift_after_validation(model)
        published = moved_cutoff(rule, cutoff, change, level.default_rate)
        pd = held_out.pd[model]
        # A population's rate is given, so the published decisions can be tested as they are.
        is_refused = shifted(pd, change) > published if level.target == "population" and rule != "grid" else pd > cutoff
        return {"cutoff": published, **comparison.decision_figures(is_refused, default, _cost_ratio(settings))}

    leaderboard: list[dict[str, Any]] = []
    cutoff_rows = []
    curves = []
    for name, pd in held_out.pd.items():
        champion_pd = None if name == champion else held_out.pd.get(champion)
        leaderboard.append(
            {
                "model": name,
                "is_champion": name == champion,
                **_performance(pd, default, borrowers, champion_pd),
                **decisions(name, rule_in_use, cutoffs[name][rule_in_use]),
            }
        )
        grid = np.unique(np.quantile(pd, _GRID_ACCEPTANCE_RATES, method="inverted_cdf"))
        for rule, cutoff in [*cutoffs[name].items(), *(("grid", cutoff) for cutoff in grid)]:
            cutoff_rows.append(
                {"model": name, "rule": rule, "in_use": rule == rule_in_use, **decisions(name, rule, cutoff)}
            )
        if 0 < default.sum() < len(default):
            curves.append(comparison.downsample_curve(comparison.curve(pd, default)).with_columns(model=pl.lit(name)))

    leaderboard.sort(key=lambda row: -(row["auc"] or 0))
    return {
        LEADERBOARD: [{**row, "rank": rank} for rank, row in enumerate(leaderboard, start=1)],
        CUTOFFS: cutoff_rows,
        CURVES: pl.concat(curves) if curves else [],
    }


def _cost_ratio(settings: PortfolioSettings) -> float:
    return settings.portfolio.cutoff.cost_ratio or settings.kind.cost_ratio


def _performance(pd: Floats, default: Integers, borrowers: Integers, champion_pd: Floats | None) -> dict[str, Any]:
    figures: dict[str, Any] = {metric.metric: metric.value for metric in default_metrics(pd, default.astype(float))}
    statistic, _, p_value = comparison.hosmer_lemeshow(pd, default, fitted_on_these=False)
    figures.update(hosmer_lemeshow=statistic, hosmer_lemeshow_p_value=p_value)
    if min(default.sum(), (1 - default).sum()) < 2:
        return {**figures, "reason": "the test rows hold fewer than two defaults, or two others"}
    delong = DeLong.of(pd, default, borrowers)
    figures["auc_lower"], figures["auc_upper"] = delong.interval()
    figures["auc_p_value"] = None if champion_pd is None else delong.p_value(DeLong.of(champion_pd, default, borrowers))
    return figures
