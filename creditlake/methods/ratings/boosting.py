"""Ratings by monotone boosted trees. The trees start from a linear model and learn what it misses."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.base import Array, ModelOptions
from creditlake.methods.pd_models.trees.lightgbm_support import (
    REPRODUCIBLE_PARAMETERS,
    import_lightgbm,
    load_boosters,
    mean_contributions,
    mean_score,
    total_gain,
)
from creditlake.methods.pd_models.trees.tree_arrays import column_share_per_split, importance_table, sum_by_feature
from creditlake.methods.ratings.base import RatingModel, require_ratings
from creditlake.methods.ratings.notch_distribution import NotchDistribution
from creditlake.methods.training_data import Design, FitSettings, Target
from creditlake.methods.validation.cross_validation import Calibration, Fold, TuningResult, make_folds


class Shape(NamedTuple):
    leaves: int
    linear_share: float  # The trees start from the linear model's slopes times this factor.


SHAPES = [Shape(leaves=8, linear_share=0.5), Shape(leaves=32, linear_share=0.5)]
_CHECKPOINTS = 8  # Cross-validation compares this many evenly spaced numbers of rounds.
_RIDGE_PER_ROW = 0.02  # for the linear model
# A leaf needs an eighth of the rows of an average leaf, within these limits.
_LEAF_ROWS_DIVISOR = 8
_LEAF_ROWS_LIMITS = (3, 30)


class RatingBoostingOptions(ModelOptions):
    monotone: bool = True
    learning_rate: float = Field(0.05, gt=0, le=1)
    max_rounds: int = Field(600, ge=1, le=50_000)


class RatingBoosting(RatingModel):
    """The mean of one booster for each tree shape. Its index is the predicted class, as a real number.

    It uses imputed values. Trees that saw missing values would rate a country by which figures it does not report.
    """

    Options: ClassVar = RatingBoostingOptions
    memorises: ClassVar[bool] = True

    intercept: float
    slopes: Array
    boosters: list[str]

    @classmethod
    def fit(cls, design: Design, target: Target, options: RatingBoostingOptions, fit_settings: FitSettings) -> Self:
        require_ratings(target)
        expected_signs = fit_settings.signs if options.monotone else {}
        signs = np.array([expected_signs.get(term, 0) for term in design.terms])
        trainer = BoosterTrainer(design.matrix, target.values.astype(float), signs, options, fit_settings.seed)
        folds = make_folds(target, fit_settings)
        all_rows = np.arange(len(target.values))
        shapes = SHAPES[: fit_settings.max_candidates]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            trials = list(pool.map(lambda shape: trainer.cross_validate(shape, folds), shapes))
            members = list(pool.map(lambda trial: trainer.train(trial.shape, all_rows, trial.rounds), trials))

        held_out_rows = np.concatenate([test for _, test in folds])
        held_out_index = np.mean([trial.predictions for trial in trials], axis=0)
        tuning_table = [trial.table_row() for trial in trials]
        boosters = [member.booster for member in members]
        importances = sum_by_feature(design.feature_of.values(), total_gain(boosters))
        method = "monotone LightGBM" if signs.any() else "LightGBM"
        model = cls(
            estimator=f"{method} on a linear rule, mean of {len(boosters)}",
            scale=target.scale,
            spread=NotchDistribution.learn(held_out_index, target.take(held_out_rows)),
            intercept=np.mean([member.intercept for member in members]),
            slopes=np.mean([member.slopes for member in members], axis=0),
            boosters=[booster.model_to_string() for booster in boosters],
            tables={"tuning": tuning_table, "importances": importance_table(importances)},
        )
        model.tuned = TuningResult(
            choice={},
            calibration=Calibration(),
            rows=held_out_rows,
            log_odds=model.log_odds_at(held_out_index),
            table=tuning_table,
        )
        return model

    @cached_property
    def loaded_boosters(self) -> list[Any]:
        return load_boosters(self.boosters)

    def index(self, design: Design) -> Floats:
        X = self.matrix(design)
        return self.intercept + X @ self.slopes + mean_score(self.loaded_boosters, X)

    def position(self, index: Floats) -> Floats:
        return index.clip(0, len(self.scale.classes) - 1)

    def contributions(self, design: Design) -> dict[str, Floats]:
        design = self.offered(design)
        by_term = design.matrix * self.slopes + mean_contributions(self.loaded_boosters, design.matrix)
        return sum_by_feature(design.feature_of.values(), by_term)


class _Member(NamedTuple):
    """A linear model, and the booster that starts from it."""

    intercept: float
    slopes: Floats
    booster: Any


class _Trial(NamedTuple):
    """The result of cross-validating one shape."""

    shape: Shape
    rounds: int  # the number with the lowest error
    predictions: Floats  # the out-of-fold index, fold after fold
    mean_abs_error: float

    def table_row(self) -> dict[str, Any]:
        settings = {"leaves": self.shape.leaves, "linear_share": self.shape.linear_share, "rounds": self.rounds}
        # Every shape is part of the final mean, so every row counts as chosen.
        return {"settings": json.dumps(settings), "chosen": True, "mean_abs_error": self.mean_abs_error}


@dataclass(frozen=True)
class BoosterTrainer:
    """Fits boosters with different tree shapes to the same data."""

    X: Floats
    y: Floats
    signs: Integers  # the expected sign of each column, or 0
    options: RatingBoostingOptions
    seed: int

    def parameters(self, shape: Shape, row_count: int) -> dict[str, Any]:
        """Return the settings of LightGBM."""
        return {
            **REPRODUCIBLE_PARAMETERS,
            "objective": "l2",
            "learning_rate": self.options.learning_rate,
            "num_leaves": shape.leaves,
            # The years of one entity are nearly equal. Exact thresholds would isolate entities, so use random ones.
            "extra_trees": True,
            "min_data_in_leaf": int(np.clip(row_count // (_LEAF_ROWS_DIVISOR * shape.leaves), *_LEAF_ROWS_LIMITS)),
            "feature_fraction_bynode": column_share_per_split(self.X),
            "max_bin": 63,
            "monotone_constraints": self.signs.tolist(),
            "seed": self.seed,
        }

    def train(self, shape: Shape, rows: Integers, rounds: int) -> _Member:
        X = self.X[rows]
        y = self.y[rows]
        slopes = shape.linear_share * _signed_ridge_slopes(X, y, self.signs)
        intercept = float(np.mean(y - X @ slopes))
        lightgbm = import_lightgbm()
        dataset = lightgbm.Dataset(X, label=y, init_score=intercept + X @ slopes)
        booster = lightgbm.train(self.parameters(shape, len(rows)), dataset, num_boost_round=rounds)
        return _Member(intercept, slopes, booster)

    def cross_validate(self, shape: Shape, folds: list[Fold]) -> _Trial:
        max_rounds = self.options.max_rounds
        checkpoints = np.unique(np.linspace(0, max_rounds, _CHECKPOINTS + 1)[1:].clip(min=1).astype(int))
        predictions_by_fold = []
        for train, test in folds:
            member = self.train(shape, train, max_rounds)
            tree_scores = [
                member.booster.predict(self.X[test], num_iteration=rounds, raw_score=True, num_threads=1)
                for rounds in checkpoints
            ]
            predictions_by_fold.append(member.intercept + self.X[test] @ member.slopes + np.array(tree_scores))
        predictions = np.hstack(predictions_by_fold)  # a row for each checkpoint
        observed = np.concatenate([self.y[test] for _, test in folds])
        errors = np.abs(predictions - observed).mean(axis=1)
        best = int(errors.argmin())
        return _Trial(shape, rounds=int(checkpoints[best]), predictions=predictions[best], mean_abs_error=errors[best])


def _signed_ridge_slopes(X: Floats, y: Floats, signs: Integers) -> Floats:
    """Return the slopes of a ridge regression in which no slope may have the opposite of its expected sign."""
    from scipy.optimize import lsq_linear

    centred = X - X.mean(axis=0)
    cholesky_factor = np.linalg.cholesky(centred.T @ centred + _RIDGE_PER_ROW * len(X) * np.eye(X.shape[1]))
    right_side = np.linalg.solve(cholesky_factor, centred.T @ y)
    lower_bounds = np.where(signs > 0, 0, -np.inf)
    upper_bounds = np.where(signs < 0, 0, np.inf)
    return lsq_linear(cholesky_factor.T, right_side, bounds=(lower_bounds, upper_bounds), method="bvls").x
