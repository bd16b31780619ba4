"""Split a portfolio's labelled rows, and train its models on one side."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, PERIOD
from creditlake.methods import preprocessing, splits
from creditlake.methods.arrays import Floats
from creditlake.methods.mcar import McarTest
from creditlake.methods.models import MODELS
from creditlake.methods.models.base import Design, FitError, Model, require_both_classes
from creditlake.methods.splits import Split
from creditlake.tasks.job import Job


@dataclass(frozen=True)
class Trained:
    preprocessor: preprocessing.Preprocessor
    design: Design
    mcar: McarTest
    models: dict[str, Model]  # in order of preference
    skipped: dict[str, str]


@dataclass(frozen=True)
class HeldOut:
    rows: pl.DataFrame
    folds: pl.Series
    pd: dict[str, Floats]  # by model
    failures: dict[str, str]  # why a model has no predictions


def choose_split(job: Job, rows: pl.DataFrame) -> Split:
    """Out of time where the periods allow it, else whole entities at random."""
    settings = job.portfolio.validation
    method = job.kind.validation if settings.method == "auto" and not settings.test_from else settings.method
    if method == "folds":
        return splits.folds(rows[ENTITY], settings.folds)
    if method != "holdout":
        # Until test_from has matured, as early in a replay of history, the latest periods stand in.
        if settings.test_from and (rows[PERIOD] >= settings.test_from).any():
            return splits.out_of_time(rows[PERIOD], settings.test_from)
        starts = rows.select(job.period_start(PERIOD)).to_series()
        if starts.n_unique() > 1:
            split = splits.out_of_time(rows[PERIOD], splits.latest_share(starts, settings.test_share))
            if method == "out_of_time" or split.train.mean() >= min(0.5, 1 - 2 * settings.test_share):
                return split
        elif method == "out_of_time":
            raise FitError("validation out of time needs outcomes in two periods")
    return splits.holdout(rows[ENTITY], rows[job.kind.label], settings.test_share, settings.seed)


def train(job: Job, rows: pl.DataFrame, candidates: list[str]) -> Trained:
    """A model that cannot be fitted is skipped, as long as another can."""
    portfolio, target = job.portfolio, job.kind.target(rows)
    if rows.is_empty():
        raise FitError("no row is left to train on")
    if target.is_default:
        require_both_classes(target)
    options = preprocessing.Options(
        cap_percentiles=portfolio.cap_percentiles or job.kind.cap_percentiles,
        max_missing_share=portfolio.missing.max_share,
        seed=portfolio.validation.seed,
        **portfolio.missing.model_dump(exclude={"max_share", "carry_forward_years"}),
    )
    preprocessor, design, mcar = preprocessing.learn(rows.select(candidates), target, options)
    models, skipped = {}, {}
    for name in job.models:
        try:
            models[name] = MODELS[name].fit(design, target)
        except (FitError, np.linalg.LinAlgError) as error:
            skipped[name] = str(error)
    if not models:
        raise FitError("; ".join(dict.fromkeys(skipped.values())))
    return Trained(preprocessor, design, mcar, models, skipped)


def held_out_predictions(job: Job, rows: pl.DataFrame, split: Split, final: Trained, candidates: list[str]) -> HeldOut:
    parts: dict[str, list[Floats]] = {name: [] for name in final.models}
    failures = {}
    for test in split.tests:
        try:
            if not test.any():
                raise FitError("too few rows to hold any out")
            # Where the published model saw these rows, everything is learnt again without them.
            judged = train(job, rows.filter(~test), candidates) if (test & split.train).any() else final
        except FitError as error:
            failures = dict.fromkeys(final.models, str(error))
            break
        design = judged.preprocessor.transform(rows.filter(test))
        failures |= {name: reason for name, reason in judged.skipped.items() if name in parts}
        for name in parts.keys() & judged.models.keys():
            parts[name].append(judged.models[name].predict_pd(design))
    return HeldOut(
        rows=pl.concat(rows.filter(test) for test in split.tests),
        folds=pl.Series(np.repeat(range(len(split.tests)), [test.sum() for test in split.tests])),
        pd={name: np.concatenate(pds) for name, pds in parts.items() if name not in failures},
        failures=failures,
    )
