"""Measure the agreement with the agencies by nested cross-validation, on the sovereigns example.

The models' default settings were chosen with this example's held-out results in view. Here each of those choices is
made again for every test sample, by cross-validation among its training countries. The candidate with the most
ratings within two notches wins, is fitted on all the training rows, and rates the test rows once.

python benchmarks/nested_ratings.py DATA_FOLDER
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import polars as pl
from support import print_whole, run_example

from creditlake.columns import ENTITY, NOTCH
from creditlake.config.workspace import Workspace
from creditlake.methods.preprocessing import preprocessor
from creditlake.methods.rating_scale import AGENCY_SCALE as SCALE
from creditlake.methods.ratings import RATING_MODELS, boosting
from creditlake.methods.ratings.notch_distribution import NotchDistribution
from creditlake.methods.regression.likelihood import cluster_totals
from creditlake.methods.regression.ordinal_links import FORMS
from creditlake.methods.training_data import Design, FitSettings, Target
from creditlake.methods.validation import splits
from creditlake.methods.validation.rating_agreement import agreement
from creditlake.portfolios.sovereign import Sovereign
from creditlake.run.active_version import load_active_version
from creditlake.training.holdout import latest_periods_split
from creditlake.training.labelled_rows import PanelRows

FOLDS = 5
SIGNS = Sovereign().expected_signs()
# The first version of the model had these indicators. The others were added after its results were known.
FIRST_INDICATORS = """ln_relative_income ln_relative_size growth_5y ln_growth_volatility_10y ln_inflation_5y
    unemployment savings_to_gdp ln_private_credit_to_gdp ln_trade_openness current_account_to_gdp_3y ln_reserves_to_gdp
    public_debt_to_gdp budget_balance_to_gdp_3y interest_to_revenue voice_and_accountability political_stability
    government_effectiveness regulatory_quality rule_of_law control_of_corruption""".split()  # noqa: SIM905
SELECTIONS = {
    "none": {},
    "aic": {"selection": "stepwise", "criterion": "aic", "enforce_signs": True},
    "bic": {"selection": "stepwise", "criterion": "bic", "enforce_signs": True},
}
ROUNDS = (150, 300, 450, 600)


class Inputs(NamedTuple):
    indicators: str  # "first" or "all"
    gap_flags: str  # "auto" or "never"


class Trees(NamedTuple):
    loss: str = "l2"
    linear_start: bool = True
    random_thresholds: bool = True
    monotone: bool = True


class Candidate(NamedTuple):
    model: str
    inputs: Inputs
    settings: Any  # a key of SELECTIONS, or Trees
    finish: Any = None  # what needs no new fit: the rounding of `ordinal`, or the rounds of `boosting`


INPUTS = [Inputs(*choice) for choice in product(("first", "all"), ("auto", "never"))]
# With either loss, the trees have all three refinements, or lack one of them, or have none.
REFINEMENTS = [choice for choice in product((True, False), repeat=3) if sum(choice) != 1]
TREES = [Trees(loss, *choice) for loss in ("l2", "huber") for choice in REFINEMENTS]
FITS = [
    *(Candidate(model, *choice) for model in ("ordinal", "logit_pd") for choice in product(INPUTS, SELECTIONS)),
    *(
        Candidate("boosting", inputs, trees)
        for inputs, trees in product(INPUTS, TREES)
        if inputs.gap_flags == "never" or trees == Trees()
    ),
]
# Each of these gives a row of the result, from the best of the candidates that it admits.
CONTESTS = {
    "any model": lambda candidate: True,
    **{model: lambda candidate, model=model: candidate.model == model for model in RATING_MODELS},
    "monotone boosting": lambda candidate: candidate.model == "boosting" and candidate.settings.monotone,
    "any model, first indicators": lambda candidate: candidate.inputs.indicators == "first",
}


@dataclass(frozen=True)
class TrainerWithChoices(boosting.BoosterTrainer):
    trees: Trees

    def parameters(self, shape: boosting.Shape, row_count: int) -> dict[str, Any]:
        choices = {"objective": self.trees.loss, "extra_trees": self.trees.random_thresholds}
        return super().parameters(shape, row_count) | choices


def boosted_positions(trees: Trees, train: Design, target: Target, test: Design) -> Iterator[tuple[int, np.ndarray]]:
    signs = np.array([SIGNS.get(term, 0) * trees.monotone for term in train.terms])
    y = target.values.astype(float)
    trainer = TrainerWithChoices(train.matrix, y, signs, boosting.RatingBoostingOptions(), seed=0, trees=trees)
    shapes = [shape._replace(linear_share=shape.linear_share * trees.linear_start) for shape in boosting.SHAPES]
    members = [trainer.train(shape, np.arange(len(y)), max(ROUNDS)) for shape in shapes]
    position = np.mean([member.intercept + test.matrix @ member.slopes for member in members], axis=0)
    for start, end in zip((0, *ROUNDS), ROUNDS, strict=False):
        added = [member.booster.predict(test.matrix, start, end - start, True, num_threads=1) for member in members]
        position = position + np.mean(added, axis=0)
        yield end, position


def linear_positions(fit: Candidate, train: Design, target: Target, test: Design) -> Iterator[tuple[Any, np.ndarray]]:
    model_class = RATING_MODELS[fit.model]
    # The 80% ranges do not affect the ratings, and their own cross-validation would take most of the time.
    no_ranges = NotchDistribution(classes=[], slope=0, thresholds=[])
    with patch(f"{model_class.__module__}.held_out_distribution", return_value=no_ranges):
        model = model_class.fit(train, target, model_class.Options(**SELECTIONS[fit.settings]), FitSettings(SIGNS))
    index = model.index(test)
    if fit.model == "logit_pd":
        yield None, model.position(index)
        return
    yield "median", model.position(index)
    # The first version weighted each letter's mean log-odds of default by the letter's probability.
    log_odds = SCALE.log_odds_at(target.values)
    by_letter = [log_odds[np.isin(target.values, classes)].mean() for classes in model.members]
    yield "mean", SCALE.position_of(FORMS[model.form].probabilities(model.thresholds - index[:, None]) @ by_letter)


class Study:
    """Rates the example's rows with every candidate. Two test folds share the inner fit that leaves out both."""

    def __init__(self, workspace: Path) -> None:
        active = load_active_version(Workspace.load(workspace), None, None)
        settings = active.run.settings
        self.rows = PanelRows.labelled(settings, active.run.panel(active.state)).read()
        self.indicators = {"first": FIRST_INDICATORS, "all": active.state.candidate_features}
        self.official = self.rows[NOTCH].to_numpy().astype(np.int64) - 1
        self.folds = splits.folds(self.rows[ENTITY], FOLDS).tests
        self.is_early = latest_periods_split(settings, self.rows).train
        self._prepared = cache(self._prepare)
        self._rated = cache(self._rate)

    def ratings(self, fit: Candidate, is_train: np.ndarray) -> dict[Candidate, np.ndarray]:
        """Fit on the marked rows, and return each finish's rating of the other rows. Training rows get -1."""
        return self._rated(fit, is_train.tobytes())

    def _prepare(self, inputs: Inputs, mask: bytes) -> tuple[Design, Target, Design]:
        is_train = np.frombuffer(mask, bool)
        features = self.rows.select(self.indicators[inputs.indicators])
        target = Target("rating", self.official, self.rows[ENTITY].rank("dense").to_numpy()).take(is_train)
        options = preprocessor.Options(indicators=inputs.gap_flags)
        learnt, train, _ = preprocessor.learn(features.filter(is_train), target, options)
        return train, target, learnt.transform(features.filter(~is_train))

    def _rate(self, fit: Candidate, mask: bytes) -> dict[Candidate, np.ndarray]:
        data = self._prepared(fit.inputs, mask)
        is_boosted = fit.model == "boosting"
        results = {}
        for finish, position in boosted_positions(fit.settings, *data) if is_boosted else linear_positions(fit, *data):
            ratings = np.full(len(self.official), -1)
            ratings[~np.frombuffer(mask, bool)] = SCALE.class_at(position)
            results[fit._replace(finish=finish)] = ratings
        return results

    def ranking(self, is_train: np.ndarray) -> list[Candidate]:
        """Order the candidates by cross-validation among the marked rows alone, the best first."""
        inner_tests = [fold & is_train for fold in self.folds if (fold & is_train).any()]
        official = np.concatenate([self.official[is_test] for is_test in inner_tests])
        losses = {}
        for fit in FITS:
            by_fold = [(self.ratings(fit, is_train & ~is_test), is_test) for is_test in inner_tests]
            for candidate in by_fold[0][0]:
                errors = np.abs(np.concatenate([rated[candidate][is_test] for rated, is_test in by_fold]) - official)
                losses[candidate] = ((errors > 2).mean(), errors.mean())
        return sorted(losses, key=losses.get)

    def measure(self, name: str, tests: list[np.ndarray]) -> Iterator[dict[str, Any]]:
        """Yield each contest's agreement on the test samples, and print what won in each of them."""
        rankings = [self.ranking(~is_test) for is_test in tests]
        is_tested = np.any(tests, axis=0)
        official = self.official[is_tested]
        for contest, admits in CONTESTS.items():
            ratings = np.full(len(is_tested), -1)
            for is_test, ranking in zip(tests, rankings, strict=True):
                winner = next(filter(admits, ranking))
                print(f"{name}, {contest}: {winner}", flush=True)
                ratings[is_test] = self.ratings(winner._replace(finish=None), ~is_test)[winner][is_test]
            shares = agreement(pl.DataFrame({"rating": ratings[is_tested]}), official, SCALE)
            is_close = np.abs(ratings[is_tested] - official) <= 2
            error = clustered_error(is_close, self.rows[ENTITY].filter(is_tested).to_numpy())
            yield {"test": name, "chosen from": contest, "n": len(official), **shares, "within_two_error": error}


def clustered_error(values: np.ndarray, countries: np.ndarray) -> float:
    """Return the standard error of the mean, clustered by country."""
    totals = cluster_totals((values - values.mean())[:, None], countries)
    return float(np.sqrt(len(totals) * totals.var(ddof=1)) / len(values))


def main(data: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run_example(Path(folder), "sovereigns", data, models=["logit_pd"])  # Only the panel is needed.
        study = Study(Path(folder))
    results = [*study.measure("countries held out", study.folds), *study.measure("latest years", [~study.is_early])]
    print_whole(pl.DataFrame(results))


if __name__ == "__main__":
    main(sys.argv[1])
