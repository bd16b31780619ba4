"""Cross-validation on training rows. It chooses a model's settings, and gives the scores that calibrate its PDs."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel
from scipy.special import expit

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.preprocessing.oversampling import without_copies
from creditlake.methods.regression.logit import log_likelihood, newton, with_intercept
from creditlake.methods.training_data import FitError, FitSettings, Target
from creditlake.methods.validation.metrics import best_f1

Candidate = dict[str, Any]  # one combination of a model's settings
Fold = tuple[Integers, Integers]  # the rows to fit on, and the rows to predict

_MIN_FOLDS = 3
_NOT_SAMPLED = -1
_MIN_SCORE_STD = 1e-12
_CALIBRATION_RIDGE = 0.1  # keeps the slope finite when the score separates the classes


class Calibration(BaseModel):
    """Platt scaling: the log-odds of default are an increasing linear function of a raw score."""

    intercept: float = 0
    slope: float = 1

    @classmethod
    def learn(cls, raw: Floats, target: Target) -> Self:
        """Fit the line. If the score is constant or ranks in the wrong direction, every row gets the default rate."""
        mean = raw.mean()
        std = raw.std()
        if std > _MIN_SCORE_STD:
            X = with_intercept((raw - mean) / std)
            intercept, slope = newton(X, target.values, target.weights, ridge=_CALIBRATION_RIDGE)
            if slope > 0:
                return cls(intercept=intercept - slope * mean / std, slope=slope / std)
        return cls(intercept=np.log(target.default_rate / (1 - target.default_rate)), slope=0)

    def __call__(self, raw: Floats) -> Floats:
        return self.intercept + self.slope * raw


@dataclass(frozen=True)
class TuningResult:
    choice: Candidate
    calibration: Calibration
    rows: Integers  # the positions of the rows that were predicted
    log_odds: Floats  # their calibrated scores, each from a fit that left the row out
    table: list[dict[str, Any]]  # a row for each candidate that was tried


class _Trial(NamedTuple):
    candidate: Candidate
    raw_scores: Floats
    calibration: Calibration
    log_loss: float
    f1: float  # at the best cut-off


def make_folds(target: Target, fit_settings: FitSettings) -> list[Fold]:
    """Return folds that keep each entity's rows together, and share the risky entities evenly.

    If there are more than `fit_settings.max_rows` rows, the folds cover a seeded sample of the entities.
    """
    from sklearn.model_selection import PredefinedSplit

    fold_of_row = _assign_folds(target, fit_settings)
    sampled = np.flatnonzero(fold_of_row != _NOT_SAMPLED)
    return [(sampled[train], sampled[test]) for train, test in PredefinedSplit(fold_of_row[sampled]).split()]


def _assign_folds(target: Target, fit_settings: FitSettings) -> Integers:
    """Return each row's fold number. The entities go to the folds in turn, from the riskiest to the safest."""
    # StratifiedGroupKFold would put the entities in other folds, and is far slower; see benchmarks/libraries.py.
    entities, entity_of_row = np.unique(target.entities, return_inverse=True)
    row_counts = np.bincount(entity_of_row)
    outcome_totals = np.bincount(entity_of_row, weights=target.values)
    shuffled = np.random.default_rng(fit_settings.seed).permutation(len(entities))
    sampled = shuffled[np.cumsum(row_counts[shuffled]) <= fit_settings.max_rows]
    if target.is_default:
        risk = np.sign(outcome_totals[sampled])  # 1 for an entity with a default
        has_good_row = (outcome_totals < row_counts)[sampled]
        fold_count = min(fit_settings.folds, int(risk.sum()), int(has_good_row.sum()))
    else:
        risk = (outcome_totals / row_counts)[sampled]  # the entity's mean rating class
        fold_count = min(fit_settings.folds, len(sampled))
    if fold_count < _MIN_FOLDS:
        raise FitError("too few borrowers with and without a default for cross-validation")
    fold_of_entity = np.full(len(entities), _NOT_SAMPLED)
    fold_of_entity[sampled[np.argsort(-risk, kind="stable")]] = np.arange(len(sampled)) % fold_count
    return fold_of_entity[entity_of_row]


def tune(
    candidates: list[Candidate],
    predict: Callable[[Candidate, list[Fold]], list[Floats]],
    target: Target,
    fit_settings: FitSettings,
) -> TuningResult:
    """Choose the candidate that has the lowest cross-validated log loss after calibration, or the highest F1 score.

    `predict` returns the raw scores of each fold's held-out rows. It may add settings that it chose itself to the
    candidate, such as a number of boosting rounds.

    Held-out rows are never oversampled here, so the calibration also corrects the PDs for any oversampling.
    """
    folds = make_folds(target, fit_settings)
    rows = np.concatenate([held_out for _, held_out in folds])
    outcomes = without_copies(target).take(rows)
    trials = []
    for candidate in candidates[: fit_settings.max_candidates]:
        raw_scores = np.concatenate(predict(candidate, folds))
        calibration = Calibration.learn(raw_scores, outcomes)
        log_odds = calibration(raw_scores)
        log_loss = -log_likelihood(log_odds, outcomes.values, outcomes.weights) / outcomes.weights.sum()
        f1 = best_f1(expit(log_odds), outcomes.values, outcomes.sample_weights).f1
        trials.append(_Trial(candidate, raw_scores, calibration, log_loss, f1))
    best = min(trials, key=lambda trial: (-trial.f1 if fit_settings.metric == "f1" else 0, trial.log_loss))
    table = [
        {
            "settings": json.dumps(trial.candidate),
            "log_loss": trial.log_loss,
            "f1": trial.f1,
            "chosen": trial.candidate is best.candidate,
        }
        for trial in trials
    ]
    return TuningResult(best.candidate, best.calibration, rows, best.calibration(best.raw_scores), table)
