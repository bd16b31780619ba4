"""A generalised additive model (GAM) with a few pairs: a row's log-odds are the sum of one cell of each table."""

from collections import defaultdict
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from creditlake.methods.arrays import Floats, Integers, map_in_threads
from creditlake.methods.pd_models.additive.bins import BinnedFeature
from creditlake.methods.pd_models.additive.fitting import Fitter
from creditlake.methods.pd_models.additive.terms import Table
from creditlake.methods.pd_models.additive.tidying import tidy
from creditlake.methods.pd_models.base import Model, ModelOptions, require_both_classes
from creditlake.methods.preprocessing.binning import Binning
from creditlake.methods.training_data import Design, FitError, FitSettings, Target
from creditlake.methods.validation.cross_validation import TuningResult, make_folds

_FITTED_ROWS_PER_TUNING_ROW = 4


class GamOptions(ModelOptions):
    max_pairs: int = Field(10, ge=0, le=10)
    max_bins: int = Field(64, ge=2, le=250)
    special: dict[str, list[float]] = {}
    monotone: bool = True
    learning_rate: float = Field(0.1, gt=0, le=1)
    max_rounds: int = Field(2000, ge=1, le=50_000)

    def columns(self) -> list[str]:
        return list(self.special)


class Gam(Model):
    """The tables include the calibration, so that scoring needs neither LightGBM nor anything but a sum."""

    Options: ClassVar = GamOptions
    imputes: ClassVar[bool] = False
    memorises: ClassVar[bool] = True

    intercept: float
    terms: list[Table]  # the shapes, and then the pairs
    signs: dict[str, int]  # the expected signs that the model follows

    @classmethod
    def fit(cls, design: Design, target: Target, options: GamOptions, fit_settings: FitSettings) -> Self:
        require_both_classes(target)
        categories = [column.name for column in design.rows if not column.dtype.is_numeric()]
        if misnamed := [name for name in options.special if name in categories]:
            raise FitError(f"'{misnamed[0]}' is a category, and cannot have special values")
        signs = fit_settings.signs if options.monotone else {}

        sample = _OutcomeSample(target, _FITTED_ROWS_PER_TUNING_ROW * fit_settings.max_rows, fit_settings.seed)
        sampled = target.take(sample.rows)
        features = map_in_threads(
            lambda column: BinnedFeature.learn(
                column[sample.rows], options.max_bins, options.special.get(column.name, []), signs.get(column.name, 0)
            ),
            design.rows,
            len(sample.rows),
        )
        features = [feature for feature in features if np.count_nonzero(feature.counts) > 1]
        if not features:
            raise FitError("no feature has two bins with enough rows")
        folds = make_folds(sampled, fit_settings)
        fitter = Fitter(
            features, sampled, folds, options.max_pairs, options.learning_rate, options.max_rounds, fit_settings.seed
        )
        tuned = fitter.tune()
        shapes, pairs = (effects.scaled(tuned.calibration.slope) for effects in fitter.fit(**tuned.choice))
        shapes = shapes._replace(constant=shapes.constant + tuned.calibration.intercept - sample.excess_log_odds)
        intercept, terms = tidy(features, shapes, pairs, design.rows, target)
        if not terms:
            raise FitError("in cross-validation, it ranks the training rows no better than chance")

        pair_count = sum(len(table.binnings) == 2 for table in terms)
        return cls(
            estimator=f"additive model, boosted by LightGBM (shapes {len(terms) - pair_count}, pairs {pair_count})",
            intercept=intercept,
            terms=terms,
            signs={feature.binning.feature: feature.sign for feature in features if feature.sign},
            tuned=sample.typical_of_all_rows(tuned),
            tables={"tuning": tuned.table},
            cautions=[
                f"It cannot follow the expected sign of '{name}', which is a category and has no order."
                for name in categories
                if name in signs
            ],
        )

    @property
    def binnings(self) -> list[Binning]:
        return [binning for table in self.terms for binning in table.binnings]

    @property
    def has_typical_training_pds(self) -> bool:
        """Rows in the same bins share a PD. The fits of cross-validation have other steps, and would show as drift."""
        return True

    def log_odds(self, design: Design) -> Floats:
        total = np.full(design.rows.height, self.intercept)
        for table in self.terms:
            total += table.log_odds(design.rows)
        return total

    def contributions(self, design: Design, reference: Design | None = None) -> dict[str, Floats]:
        """Return the features' Shapley values, which add up to a row's log-odds minus those of a typical borrower.

        That borrower has the numbers of the one row of `reference`, if it is given. Otherwise, and for categories, it
        is the average over the training rows of each feature.
        """
        totals: dict[str, Floats] = defaultdict(lambda: np.zeros(design.rows.height))
        for table in self.terms:
            parts = table.contributions(design.rows, reference.rows if reference else None)
            for feature, part in zip(table.features, parts, strict=True):
                totals[feature] += part
        return dict(totals)


class _OutcomeSample:
    """At most `size` training rows, of which the rarer outcome may fill half.

    Sampling by outcome keeps most of the information, and changes only the intercept of a logistic model.
    """

    def __init__(self, target: Target, size: int, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.outcomes = target.values
        counts = np.bincount(target.values)
        sizes = np.minimum(counts, np.maximum(size // 2, size - counts[::-1]))
        self.fractions = sizes / counts  # of the good rows, and of the defaults
        self.rows = self._draw(target.values, self.fractions)
        self.excess_log_odds = float(np.log(self.fractions[1] / self.fractions[0]))

    def typical_of_all_rows(self, tuned: TuningResult) -> TuningResult:
        """Return the cross-validated rows and log-odds as they would be if the sample had been a plain random one."""
        rows = self.rows[tuned.rows]
        kept = self._draw(self.outcomes[rows], self.fractions.min() / self.fractions)
        return replace(tuned, rows=rows[kept], log_odds=tuned.log_odds[kept] - self.excess_log_odds)

    def _draw(self, outcomes: Integers, fractions: Floats) -> Integers:
        """Return the positions of a random fraction of the rows of each outcome, in ascending order."""
        by_outcome = [self.rng.permutation(np.flatnonzero(outcomes == outcome)) for outcome in (0, 1)]
        drawn = [rows[: round(fraction * len(rows))] for rows, fraction in zip(by_outcome, fractions, strict=True)]
        return np.sort(np.concatenate(drawn))
