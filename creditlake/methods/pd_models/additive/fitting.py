"""Fit the shapes, then the pairs on top of them, and choose the number of rounds and pairs by cross-validation."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from creditlake.methods.arrays import Floats, Integers, map_in_threads
from creditlake.methods.pd_models.additive.bins import BinnedFeature
from creditlake.methods.pd_models.additive.booster import Effects, Sample, Term, TermBooster
from creditlake.methods.pd_models.additive.pair_search import strongest_pairs
from creditlake.methods.regression.logit import log_likelihood
from creditlake.methods.training_data import Target
from creditlake.methods.validation.cross_validation import Calibration, Candidate, Fold, TuningResult

_SHAPE_TREES = {"num_leaves": 4, "min_data_in_leaf": 5, "lambda_l2": 1, "feature_fraction": 0.3}
_PAIR_TREES = {
    "num_leaves": 20,
    "min_data_in_leaf": 2,
    "lambda_l2": 0.1,
    "max_delta_step": 2,
    "feature_fraction_bynode": 0.5,
}
_ROUNDS_PER_CHECK = 20
# Boosting stops when the cross-validated loss has not been clearly lower for this many rounds, plus this share of the
# rounds so far. The loss falls ever more slowly, and random splits make it noisy.
_PATIENCE_ROUNDS = 40
_PATIENCE_SHARE = 0.1
_CLEARLY_LOWER = 1 - 1e-4
_LEAST_GAIN_OF_PAIRS = 2  # in the cross-validated log-likelihood; a smaller gain is likely to be chance
_AVERAGED_FITS = 3  # They have the same pairs, and differ in their random splits.
_NONE = "none"


class _Trial(NamedTuple):
    settings: Candidate
    calibration: Calibration
    log_odds: Floats  # calibrated and out of fold, fold after fold
    log_likelihood: float


@dataclass(frozen=True)
class Fitter:
    features: list[BinnedFeature]
    target: Target
    folds: list[Fold]
    max_pairs: int
    learning_rate: float
    max_rounds: int
    seed: int

    def tune(self) -> TuningResult:
        """Compare the shapes alone, with the significant pairs, and with as many pairs as are allowed.

        Each fold searches for its own pairs. Pairs that were found with its test rows would always seem to help.
        """
        boosters = [self._shape_booster(*fold) for fold in self.folds]
        shape_rounds = self._best_rounds(boosters)
        shapes = [self._with_prior(booster.effects(shape_rounds)) for booster in boosters]
        scores = [fitted.log_odds(self.features, test) for fitted, (_, test) in zip(shapes, self.folds, strict=True)]
        trials = [self._trial({"shape_rounds": shape_rounds, "pairs": _NONE, "pair_rounds": 0}, scores)]

        if self.max_pairs and len(self.features) > 1:
            found = [
                strongest_pairs(self.features, fitted, self.target, train, self.max_pairs)
                for fitted, (train, _) in zip(shapes, self.folds, strict=True)
            ]
            tried = []
            for choice in found[0]:
                pairs = [of_fold[choice] for of_fold in found]
                if pairs not in tried:
                    tried.append(pairs)
                    rounds, scores = self._cross_validate_pairs(shapes, pairs)
                    trials.append(self._trial(trials[0].settings | {"pairs": choice, "pair_rounds": rounds}, scores))

        best = max(trials, key=lambda trial: trial.log_likelihood)
        if best.log_likelihood < trials[0].log_likelihood + _LEAST_GAIN_OF_PAIRS * self._rows_per_defaulter:
            best = trials[0]
        weight = self.target.weights[self._tested_rows].sum()
        table = [
            {
                "settings": json.dumps(trial.settings),
                "log_loss": -trial.log_likelihood / weight,
                "chosen": trial is best,
            }
            for trial in trials
        ]
        return TuningResult(best.settings, best.calibration, self._tested_rows, best.log_odds, table)

    def fit(self, shape_rounds: int, pairs: str, pair_rounds: int) -> tuple[Effects, Effects]:
        """Return the shapes and the pairs, fitted to all rows with the settings that `tune` chose."""
        rows = np.arange(len(self.target.values))
        # All rows support more rounds than the fewer rows that a fold is fitted on.
        growth = np.sqrt(len(rows) / len(self.folds[0][0]))
        shape_rounds, pair_rounds = (min(round(growth * r), self.max_rounds) for r in (shape_rounds, pair_rounds))
        is_large = len(rows) > len(self._tested_rows)  # Then one fit is steady enough, and more would take long.
        terms: list[Term] = []
        fits = []
        for number in range(1 if is_large else _AVERAGED_FITS):
            fitter = replace(self, seed=self.seed + number)
            shapes = self._with_prior(fitter._shape_booster(rows).fitted(shape_rounds))
            if pairs == _NONE:
                fits.append((shapes, Effects(0, {})))
                continue
            terms = (
                terms or strongest_pairs(self.features, shapes, self.target, self._tested_rows, self.max_pairs)[pairs]
            )
            shapes = self._start_of_pairs(shapes, terms)
            fits.append((shapes, fitter._pair_booster(shapes, terms, rows).fitted(pair_rounds)))
        all_shapes, all_pairs = zip(*fits, strict=True)
        return Effects.mean(all_shapes), Effects.mean(all_pairs)

    @cached_property
    def _tested_rows(self) -> Integers:
        return np.concatenate([test for _, test in self.folds])

    @property
    def _rows_per_defaulter(self) -> float:
        """A default that is the outcome of several rows counts that many times in the log-likelihood."""
        defaulters = self.target.entities[self.target.values == 1]
        return len(defaulters) / len(np.unique(defaulters))

    @cached_property
    def _features_in_pairs(self) -> list[BinnedFeature]:
        return [feature.in_pair for feature in self.features]

    def _cross_validate_pairs(self, shapes: list[Effects], pairs: list[list[Term]]) -> tuple[int, list[Floats]]:
        """Return the best number of rounds, and the log-odds of each fold's test rows. The arguments are by fold."""
        starts = list(map(self._start_of_pairs, shapes, pairs))
        boosters = [
            self._pair_booster(start, terms, *fold)
            for start, terms, fold in zip(starts, pairs, self.folds, strict=True)
        ]
        rounds = self._best_rounds(boosters)
        return rounds, [
            start.log_odds(self.features, test) + booster.effects(rounds).log_odds(self._features_in_pairs, test)
            for start, booster, (_, test) in zip(starts, boosters, self.folds, strict=True)
        ]

    def _best_rounds(self, boosters: list[TermBooster]) -> int:
        """Train the folds' boosters side by side, and return the number of rounds with the lowest loss of them all."""
        step = min(_ROUNDS_PER_CHECK, self.max_rounds)

        def next_loss(booster: TermBooster) -> float:
            booster.train(step)
            return booster.test_loss()

        best_rounds, best_loss = step, np.inf
        for rounds in range(step, self.max_rounds + 1, step):
            loss = sum(map_in_threads(next_loss, boosters, len(boosters) * len(self._tested_rows)))
            if loss < _CLEARLY_LOWER * best_loss:
                best_rounds, best_loss = rounds, loss
            elif rounds - best_rounds >= _PATIENCE_ROUNDS + _PATIENCE_SHARE * best_rounds:
                break
        return best_rounds

    def _trial(self, settings: Candidate, scores_by_fold: list[Floats]) -> _Trial:
        outcomes = self.target.take(self._tested_rows)
        scores = np.concatenate(scores_by_fold)
        calibration = Calibration.learn(scores, outcomes)
        log_odds = calibration(scores)
        return _Trial(settings, calibration, log_odds, log_likelihood(log_odds, outcomes.values, outcomes.weights))

    def _shape_booster(self, *samples: Integers) -> TermBooster:
        """`samples` are the rows to fit on and, in cross-validation, the rows to test on."""
        terms: list[Term] = [(j,) for j in range(len(self.features))]
        starts = [Sample(rows, np.full(len(rows), logit(self.target.default_rate))) for rows in samples]
        return TermBooster(self.features, terms, self.target, self._parameters(_SHAPE_TREES), *starts)

    def _pair_booster(self, shapes: Effects, pairs: list[Term], *samples: Integers) -> TermBooster:
        starts = [Sample(rows, shapes.log_odds(self.features, rows)) for rows in samples]
        return TermBooster(self._features_in_pairs, pairs, self.target, self._parameters(_PAIR_TREES), *starts)

    def _parameters(self, trees: dict[str, Any]) -> dict[str, Any]:
        return trees | {"learning_rate": self.learning_rate, "seed": self.seed}

    def _with_prior(self, shapes: Effects) -> Effects:
        return Effects(shapes.constant + logit(self.target.default_rate), shapes.tables)

    def _start_of_pairs(self, shapes: Effects, pairs: list[Term]) -> Effects:
        """Return the shapes, with a flat one for each feature that has an expected sign and is in a pair.

        Trees can only make the slope of such a feature steeper. So the pairs learn its whole effect again, and can then
        give it a flatter slope for some values of the other feature.
        """
        tables = dict(shapes.tables)
        for j in {j for pair in pairs for j in pair if self.features[j].sign}:
            tables[j,] = np.full_like(tables[j,], np.average(tables[j,], weights=self.features[j].counts))
        return Effects(shapes.constant, tables)
