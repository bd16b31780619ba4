"""For account histories, measure each model on held-out accounts for every date `t` and horizon `j`."""

import os
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import DEFAULT, ENTITY, OUTCOMES, PERIOD
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.risk import mixture
from creditlake.methods.training_data import FitError
from creditlake.methods.validation import splits
from creditlake.methods.validation.metrics import best_f1, classification_metrics, default_metrics
from creditlake.methods.validation.splits import Split
from creditlake.run.parallel import parallel_map
from creditlake.run.settings import PortfolioSettings
from creditlake.status.borrowers import borrower_ids
from creditlake.status.reporting import month_number
from creditlake.training.horizons import TermStructures, macro_and_outcomes
from creditlake.training.labelled_rows import PanelRows
from creditlake.training.trainer import HeldOut, Trainer

_MONTH = month_number(pl.col(PERIOD))
_FIXED_CUTOFF = 0.5


def horizon_metrics_table(
    trainer: Trainer, labelled: PanelRows, split: Split, held_out: HeldOut, term_structures: TermStructures
) -> list[dict[str, Any]]:
    if trainer.settings.portfolio.behaviour.by_date:
        return _from_separate_fits(trainer, labelled, split)
    return _from_term_structures(trainer.settings, _months(labelled.panel), held_out, term_structures)


def _months(panel: Panel) -> pl.DataFrame:
    """Each month of the panel in order, with its number `t` from 1, its latest date and its number of rows."""
    counts = pl.concat(rows.group_by(PERIOD).len() for rows in panel.frames([PERIOD]))
    months = counts.group_by(t=_MONTH - _MONTH.min() + 1).agg(pl.max(PERIOD), rows=pl.sum("len"))
    return months.sort("t")


def _from_separate_fits(trainer: Trainer, labelled: PanelRows, split: Split) -> list[dict[str, Any]]:
    """Fit every model again for each date and horizon. The same accounts are held out in all of them."""
    settings = trainer.settings
    validation = settings.portfolio.validation
    labels = labelled.labels
    if split.is_out_of_time:
        split = splits.holdout(borrower_ids(labels), labels[DEFAULT], validation.test_share, validation.seed)
    is_test = pl.col(ENTITY).is_in(labels[ENTITY].filter(split.tests[0]).unique().implode())
    horizons = range(1, settings.term_steps.number + 1)
    # With Dask, the models of each cell already run in parallel on the cluster.
    cores = 1 if settings.workspace.settings.dask else os.cpu_count() or 1
    table = []
    start = 0
    for t, row_count in _months(labelled.panel).select("t", "rows").rows():
        month = labelled.panel.rows_at(np.arange(start, start + row_count)).rechunk().with_columns(_t=t)
        start += row_count
        threads = max(1, min(cores, settings.memory.chunk_rows // row_count))
        cells = [(month, horizon) for horizon in horizons]
        for rows in parallel_map(partial(_fit_cell, trainer, is_test), cells, None, local_threads=threads):
            table += rows
    return table


def _fit_cell(trainer: Trainer, is_test: pl.Expr, cell: tuple[pl.DataFrame, int]) -> list[dict[str, Any]]:
    month, horizon = cell
    labelled = month.with_columns(pl.col(OUTCOMES).list.get(horizon - 1).alias(DEFAULT)).drop_nulls(DEFAULT)
    test = labelled.filter(is_test)
    if test.is_empty():
        return []
    key = {"t": month["_t"][0], "j": horizon, "period": month[PERIOD].max(), "fit": "by_date"}
    try:
        trained = _at_horizon(trainer, horizon).train(labelled.filter(~is_test), test)
    except FitError as error:
        return [{**key, "model": name, "reason": str(error)} for name in trainer.settings.models]
    design = trained.preprocessor.transform(test)
    default = test[DEFAULT].to_numpy()
    fitted = []
    for name, model in trained.models.items():
        rows, training_pd = trained.out_of_sample_pd[name]
        cutoff = best_f1(training_pd, trained.target.values[rows]).cutoff
        fitted.append({**key, "model": name, **_figures(trainer.settings, model.predict_pd(design), default, cutoff)})
    return fitted + [{**key, "model": name, "reason": reason} for name, reason in trained.skipped.items()]


def _at_horizon(trainer: Trainer, months: int) -> Trainer:
    """A stated default rate covers the portfolio's own horizon. Convert it to this one, with a constant hazard rate."""
    target = trainer.level_target
    if target is None or target.rate is None:
        return trainer
    rate = 1 - (1 - target.rate) ** (months / trainer.settings.portfolio.horizon_months)
    return replace(trainer, level_target=replace(target, rate=rate))


def _from_term_structures(
    settings: PortfolioSettings, months: pl.DataFrame, held_out: HeldOut, term_structures: TermStructures
) -> list[dict[str, Any]]:
    hazards = term_structures.hazards
    models = [name for name in hazards if name in held_out.pd]
    if not models:
        return []
    dates: dict[int, date] = dict(months.select("t", PERIOD).rows())
    t_of_row = held_out.rows.select(_MONTH - months.select(_MONTH.min()).item() + 1).to_series().to_numpy()
    macro, outcomes = macro_and_outcomes(settings, held_out)
    table = []
    for name, t in product(models, np.unique(t_of_row)):
        rows = np.flatnonzero(t_of_row == t)
        cumulative_pd = hazards[name].cumulative(
            held_out.pd[name][rows], {series: values[rows] for series, values in macro.items()}
        )
        for step, defaults in enumerate(outcomes[rows].T):
            is_known = ~np.isnan(defaults)
            if is_known.any():
                cutoff = term_structures.f1_cutoffs.get((name, step))
                figures = _figures(settings, cumulative_pd[is_known, step], defaults[is_known].astype(np.int64), cutoff)
                table.append({"model": name, "t": t, "j": step + 1, "period": dates[t], "fit": "pooled", **figures})
    return table


def _figures(settings: PortfolioSettings, pd: Floats, default: Integers, tuned_cutoff: float | None) -> dict[str, Any]:
    """The figures of one cell's held-out accounts. `tuned_cutoff` was learnt on training rows."""
    metrics = {metric.metric: metric for metric in default_metrics(pd, default.astype(float)) if metric.metric == "auc"}
    metrics |= {metric.metric: metric for metric in classification_metrics(pd > _FIXED_CUTOFF, default)}
    if tuned_cutoff is not None:
        metrics |= {f"tuned_{metric.metric}": metric for metric in classification_metrics(pd > tuned_cutoff, default)}
    reasons = [metric.reason for metric in metrics.values() if metric.reason]
    if tuned_cutoff is None:
        reasons.append("no cut-off could be learnt on training rows alone")
    return {
        "n": len(pd),
        "defaults": default.sum(),
        **{name: metric.value for name, metric in metrics.items()},
        "tuned_cutoff": tuned_cutoff,
        "reason": "; ".join(dict.fromkeys(reasons)) or None,
        **mixture.from_pds(pd, settings.portfolio.behaviour.mixture_borrowers),
    }
