"""Fit and test each model's term structure: a discrete-time hazard model that extends its PD to other horizons."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
from scipy.special import logit

from creditlake.columns import OUTCOMES, PERIOD
from creditlake.data_lake.catalogue.risk import HAZARD_COEFFICIENTS, TERM_STRUCTURE_TESTS
from creditlake.methods.arrays import Floats
from creditlake.methods.pd_models.hazard import Hazard
from creditlake.methods.training_data import FitError
from creditlake.methods.validation.metrics import best_f1
from creditlake.methods.validation.splits import Split
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows
from creditlake.scoring.term_structure import macro_values
from creditlake.status.reporting import month_number
from creditlake.training.trainer import HeldOut, TrainedModels

_MAX_CUTOFF_ROWS = 50_000  # With more training rows, the cut-offs are learnt on a seeded sample.


@dataclass(frozen=True)
class TermStructures:
    hazards: dict[str, Hazard] = field(default_factory=dict)  # by model
    tables: TableRows = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)  # a sentence for each model that has none
    # For account histories, by model and step: the cumulative PD with the best F1 score on the training rows.
    # There are none if those rows include the test rows, as in cross-validation.
    f1_cutoffs: dict[tuple[str, int], float] = field(default_factory=dict)


def fit_term_structures(
    settings: PortfolioSettings, training: pl.DataFrame, split: Split, trained: TrainedModels, held_out: HeldOut
) -> TermStructures:
    if OUTCOMES not in training.columns:
        return TermStructures()
    step_months, steps = settings.term_steps
    anchor_step = settings.portfolio.horizon_months // step_months
    series = settings.portfolio.term_structure.macro
    outcomes = _outcomes_by_step(training, steps)
    months = training.select(month_number(pl.col(PERIOD))).to_series().to_numpy()
    if split.is_out_of_time:  # The later steps of a training row fall in the test periods, and must not be used.
        first_test_month = held_out.rows.select(month_number(pl.col(PERIOD)).min()).item()
        for step in range(anchor_step, steps):
            outcomes[months + (step + 1) * step_months > first_test_month, step] = np.nan

    test_macro, test_outcomes = macro_and_outcomes(settings, held_out)
    hazards = {}
    failures = []
    coefficients = []
    tests = []
    f1_cutoffs: dict[tuple[str, int], float] = {}
    for name, (positions, pd) in trained.out_of_sample_pd.items():
        # The shift to a long-run rate is taken out first, because the hazard model's intercepts would undo it.
        log_odds = logit(pd) - trained.models[name].shift
        if len(finite := log_odds[np.isfinite(log_odds)]):  # A given PD of 0 or 1 must not decide the slopes.
            log_odds = log_odds.clip(finite.min(), finite.max())
        macro = {code: values[positions] for code, values in macro_values(training, series).items()}
        entities = trained.target.entities[positions]
        start_steps = (months[positions] - 1) // step_months
        try:
            hazard, table = Hazard.fit(
                log_odds, macro, outcomes[positions], entities, step_months, anchor_step, start_steps
            )
        except (FitError, np.linalg.LinAlgError) as error:
            failures.append(f"{name} has no term structure: {error}.")
            continue
        hazard = hazard.at_level(trained.models[name].shift, log_odds)
        hazards[name] = hazard
        coefficients += [{"model": name, **row} for row in table]
        if name in held_out.pd and not split.train.all():
            if settings.kind.has_histories:
                by_step = _f1_cutoffs(hazard, pd, macro, outcomes[positions])
                f1_cutoffs |= {(name, step): cutoff for step, cutoff in by_step.items()}
            results = hazard.test(held_out.pd[name], test_macro, test_outcomes)
            tests += [{"model": name, **row} for row in results]
    tables: TableRows = {HAZARD_COEFFICIENTS: coefficients, TERM_STRUCTURE_TESTS: tests}
    return TermStructures(hazards, tables, failures, f1_cutoffs)


def _f1_cutoffs(hazard: Hazard, pd: Floats, macro: dict[str, Floats], outcomes: Floats) -> dict[int, float]:
    """A cut-off for each step whose known outcomes include a default."""
    sample = np.random.default_rng(0).permutation(len(pd))[:_MAX_CUTOFF_ROWS]
    cumulative_pd = hazard.cumulative(pd[sample], {series: values[sample] for series, values in macro.items()})
    cutoffs = {}
    for step, step_outcomes in enumerate(outcomes[sample].T):
        is_known = ~np.isnan(step_outcomes)
        default = step_outcomes[is_known].astype(np.int64)
        if default.any():
            cutoffs[step] = best_f1(cumulative_pd[is_known, step], default).cutoff
    return cutoffs


def macro_and_outcomes(settings: PortfolioSettings, held_out: HeldOut) -> tuple[dict[str, Floats], Floats]:
    """The test rows' macroeconomic series, and their outcomes by step."""
    series = settings.portfolio.term_structure.macro
    steps = settings.term_steps.number
    outcomes = np.empty((held_out.rows.height, steps), np.float32)
    start = 0
    for test in held_out.tests:
        for rows in test.frames([OUTCOMES]):
            outcomes[start : start + rows.height] = _outcomes_by_step(rows, steps)
            start += rows.height
    return macro_values(held_out.read([PERIOD, *series]), series), outcomes


def _outcomes_by_step(rows: pl.DataFrame, steps: int) -> Floats:
    """A matrix with a column for each horizon: 1 for a default by then, 0 for none, and NaN if it is unknown."""
    return rows.select(
        pl.col(OUTCOMES).list.get(step, null_on_oob=True).cast(pl.Float32).alias(str(step)) for step in range(steps)
    ).to_numpy(writable=True)
