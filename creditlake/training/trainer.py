"""Train a portfolio's models on some rows, and predict the rows that were held out."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit

from creditlake.columns import DEFAULT, ENTITY, PERIOD, REPORTED_SHARE
from creditlake.errors import ConfigError, suggestion
from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.methods.missing_data.little_mcar import McarTest
from creditlake.methods.pd_models.base import MIN_ROWS_PER_CLASS, Model, require_both_classes
from creditlake.methods.preprocessing import preprocessor as preprocessing
from creditlake.methods.preprocessing import reject_inference
from creditlake.methods.preprocessing.column_transforms import Dropped
from creditlake.methods.preprocessing.preprocessor import Preprocessor
from creditlake.methods.preprocessing.recipe import Recipe
from creditlake.methods.ratings.base import RatingModel, require_ratings
from creditlake.methods.regression.collinearity import redundant_columns, sample_covariance
from creditlake.methods.regression.logit import shift_to
from creditlake.methods.training_data import Design, FitError, FitSettings, Target
from creditlake.methods.validation.splits import Split
from creditlake.portfolios.specifications import Specification, specification
from creditlake.run.parallel import parallel_map
from creditlake.run.settings import PortfolioSettings
from creditlake.status.borrowers import borrower_ids, borrower_numbers
from creditlake.training.analysis.oversampled_fit import fit_model
from creditlake.training.labelled_rows import PanelRows
from creditlake.training.pd_level import LevelTarget, target_rate

_IMPUTATION_SETTINGS = {"method", "draws", "neighbours", "distance", "max_donors", "exact_rows", "mcar_level", "codes"}


class OutOfSamplePd(NamedTuple):
    """Training rows with the PDs that new rows like them would get: cross-validated, if the model memorises."""

    rows: Integers
    pd: Floats


@dataclass(frozen=True)
class TrainedModels:
    preprocessor: Preprocessor
    design: Design  # of the training rows that have an outcome
    target: Target
    mcar: McarTest
    models: dict[str, Model]  # in order of preference
    skipped: dict[str, str]  # by model, why it could not be fitted
    fitted_pd: dict[str, Floats]
    out_of_sample_pd: dict[str, OutOfSamplePd]
    reject_inference: dict[str, float]  # figures for the metrics table


@dataclass(frozen=True)
class HeldOut:
    """The test rows, with predictions from fits that did not see them."""

    tests: list[PanelRows]  # by fold
    log_odds: dict[str, Floats]  # by model, before its shift
    pd: dict[str, Floats]  # by model
    rated: dict[str, pl.DataFrame]  # by rating model
    failures: dict[str, str]  # by model, why it has no predictions

    @cached_property
    def rows(self) -> pl.DataFrame:
        """The labels of the test rows, one fold after another."""
        return pl.concat(test.labels for test in self.tests)

    @cached_property
    def borrowers(self) -> Integers:
        """A number for each row's borrower."""
        return borrower_numbers(self.rows).to_numpy()

    def read(self, columns: list[str]) -> pl.DataFrame:
        """Further columns of the test rows."""
        return pl.concat(test.read(columns) for test in self.tests)

    def frames_where(self, is_wanted: Mask) -> Iterator[pl.DataFrame]:
        """The wanted test rows with their features, a chunk at a time."""
        ends = np.cumsum([test.labels.height for test in self.tests])
        for test, is_wanted_of_fold in zip(self.tests, np.split(is_wanted, ends[:-1]), strict=True):
            yield from test.where(is_wanted_of_fold).frames()


class _Sample(NamedTuple):
    """What the models are fitted on: the training rows, followed by any that reject inference adds."""

    design: Design
    target: Target
    reject_inference: dict[str, float]


@dataclass(frozen=True)
class Trainer:
    settings: PortfolioSettings
    candidates: list[str]  # the features that the models may use
    refused: pl.DataFrame  # applicants without an outcome, for reject inference
    level_target: LevelTarget | None  # None for ratings

    def train(self, rows: pl.DataFrame, test: pl.DataFrame) -> TrainedModels:
        """Fit every model on `rows`. One that cannot be fitted is skipped, as long as another can.

        `test` needs only the keys of the test rows. No entity of theirs is used for reject inference.
        """
        target = self._target(rows)
        specifications = {name: self._specification(name) for name in self.settings.models}
        extras = dict.fromkeys(name for wanted in specifications.values() for name in wanted.model_class.extras)
        external = dict.fromkeys(options.column for options in self.settings.external_models.values())
        preprocessor, design, mcar = preprocessing.learn(
            rows.select(self.candidates),
            target,
            self._preprocessing_options(),
            rows.select(name for name in extras if name in rows.columns),
            [rows[name] for name in external],
            [wanted.chosen_from(self.candidates) for wanted in specifications.values() if wanted.model_class.imputes],
        )
        sample = self._with_refused(rows, test, preprocessor, _Sample(design, target, {}))
        models, skipped = self._fit_all(specifications, sample, preprocessor)

        fitted_pd = {}
        out_of_sample_pd = {}
        for name, model in models.items():
            if model.is_as_given:
                fitted_pd[name] = model.predict_pd(design)
                out_of_sample_pd[name] = OutOfSamplePd(np.arange(rows.height), fitted_pd[name])
                continue
            fitted = model.log_odds(sample.design)
            positions = model.tuned.rows if model.memorises else np.arange(len(fitted))
            log_odds = model.tuned.log_odds if model.memorises else fitted
            is_observed = positions < rows.height
            model.shift = self._validation_shift(rows, positions[is_observed], log_odds[is_observed])
            fitted_pd[name] = expit(fitted[: rows.height] + model.shift)
            out_of_sample_pd[name] = OutOfSamplePd(positions[is_observed], expit(log_odds[is_observed] + model.shift))
        return TrainedModels(
            preprocessor=preprocessor,
            design=design,
            target=target,
            mcar=mcar,
            models=models,
            skipped=skipped,
            fitted_pd=fitted_pd,
            out_of_sample_pd=out_of_sample_pd,
            reject_inference=sample.reject_inference,
        )

    def screen(self, rows: pl.DataFrame) -> list[Dropped]:
        """Make the checks that come before any fit, and return the features that these rows cannot support."""
        target = self._target(rows)
        for model in self.settings.models:
            self._specification(model)
        options = self._preprocessing_options()
        has_external = bool(self.settings.external_models)
        return preprocessing.usable_features(rows.select(self.candidates), target, options, may_be_none=has_external)[2]

    def predict_held_out(self, rows: PanelRows, split: Split, final: TrainedModels, seen: Mask) -> HeldOut:
        """Predict each test sample of the split. `seen` marks the rows on which the `final` models were trained."""
        rated: dict[str, list[pl.DataFrame]] = defaultdict(list)
        log_odds: dict[str, list[Floats]] = {name: [] for name in final.models}
        pds: dict[str, list[Floats]] = {name: [] for name in final.models}
        failures = {}
        tests = [rows.where(is_test) for is_test in split.tests]
        for test, is_test in zip(tests, split.tests, strict=True):
            try:
                if not is_test.any():
                    raise FitError("too few rows to hold any out")
                # If the final models saw these rows, everything is learnt again without them.
                trained = self.train(rows.where(~is_test).read(), test.labels) if (is_test & seen).any() else final
            except FitError as error:
                failures = dict.fromkeys(final.models, str(error))
                break
            failures |= {name: reason for name, reason in trained.skipped.items() if name in pds}
            for features in test.frames():
                design = trained.preprocessor.transform(features)
                for name, model in trained.models.items():
                    if name not in pds:
                        continue
                    log_odds[name].append(model.log_odds(design))
                    # A given PD must keep its last digit, because it may equal the bound of a grade.
                    pd = model.predict_pd(design) if model.is_as_given else expit(log_odds[name][-1] + model.shift)
                    pds[name].append(pd)
                    if isinstance(model, RatingModel):
                        rated[name].append(model.rate(design))
        return HeldOut(
            tests=tests,
            log_odds={name: np.concatenate(parts) for name, parts in log_odds.items() if name not in failures},
            pd={name: np.concatenate(parts) for name, parts in pds.items() if name not in failures},
            rated={name: pl.concat(parts) for name, parts in rated.items() if name not in failures},
            failures=failures,
        )

    def _validation_shift(self, rows: pl.DataFrame, positions: Integers, log_odds: Floats) -> float:
        """The level at which the test rows are judged. It is learnt on these training rows alone.

        The test rows of a balanced sample are balanced too, so they are judged at the sample's own level. A default
        rate is that of loans that were granted, so refused applicants do not count.
        """
        target = self.level_target
        if target is None or target.name in ("all_outcomes", "population"):
            return 0
        outcomes = rows.select(name for name in (PERIOD, DEFAULT, REPORTED_SHARE) if name in rows.columns)
        rate, weights = target_rate(target, outcomes[positions], self.settings.portfolio)
        return shift_to(rate, log_odds, weights)

    def _target(self, rows: pl.DataFrame) -> Target:
        """Raise FitError if the rows have too few outcomes of some class."""
        if rows.is_empty():
            raise FitError("no row is left to train on")
        values = rows[self.settings.kind.label].to_numpy().astype(np.int64)
        entities = borrower_numbers(rows).to_numpy()
        if scale := self.settings.rating_scale:
            target = Target("rating", values - 1, entities, scale=scale)
            require_ratings(target)
        else:
            target = Target("default", values, entities)
            # Given PDs need no fit, so they can be tested in a portfolio with very few defaults.
            has_given_pds = any(options.is_as_given for options in self.settings.external_models.values())
            require_both_classes(target, 1 if has_given_pds else MIN_ROWS_PER_CLASS)
        return target

    def _preprocessing_options(self) -> preprocessing.Options:
        portfolio = self.settings.portfolio
        return preprocessing.Options(
            cap_percentiles=portfolio.cap_percentiles or self.settings.kind.cap_percentiles,
            max_missing_share=portfolio.missing.max_share,
            seed=portfolio.validation.seed,
            indicators=portfolio.missing.indicators or self.settings.kind.gap_indicators,
            counts=portfolio.missing.counts,
            **portfolio.missing.model_dump(include=_IMPUTATION_SETTINGS),
        )

    def _specification(self, model: str) -> Specification:
        wanted = specification(self.settings.portfolio, self.settings.kind, model)
        for names, choices in (
            ([*(wanted.features or ()), *wanted.exclude], self.candidates),
            (wanted.options.columns(), wanted.chosen_from(self.candidates)),
        ):
            if unknown := [name for name in names if name not in choices]:
                raise ConfigError(
                    f"portfolios.{self.settings.name}.options.{model} names '{unknown[0]}', which is not a feature. "
                    f"{suggestion(unknown[0], choices)}"
                )
        return wanted

    def _with_refused(
        self, rows: pl.DataFrame, test: pl.DataFrame, preprocessor: Preprocessor, accepted: _Sample
    ) -> _Sample:
        """Add the refused applicants of the training periods, with inferred outcomes."""
        inference = self.settings.portfolio.reject_inference
        if inference is None or inference.method == "none":
            return accepted
        refused = self.refused.filter(pl.col(PERIOD) <= rows[PERIOD].max())
        refused = refused.join(test, ENTITY, "anti", maintain_order="left")
        if refused.is_empty():
            return accepted
        everyone = preprocessor.transform(pl.concat([rows, refused]))
        entities = pl.concat([borrower_ids(rows), borrower_ids(refused)]).rank("dense").to_numpy()
        target = replace(accepted.target, entities=entities[: rows.height])
        inferred = reject_inference.infer(
            everyone, target, entities[rows.height :], inference.method, inference.odds_factor
        )
        figures = {"refused_rows": refused.height, "default_rate_with_refused": inferred.target.default_rate}
        return _Sample(everyone.take(inferred.rows), inferred.target, figures)

    def _fit_all(
        self, specifications: dict[str, Specification], sample: _Sample, preprocessor: Preprocessor
    ) -> tuple[dict[str, Model], dict[str, str]]:
        """Return the fitted models, and the reason for each that was skipped."""
        portfolio = self.settings.portfolio
        signs = self.settings.kind.expected_signs() | portfolio.expected_signs
        points = self.settings.workspace.settings.points
        fit_settings = FitSettings(
            signs=signs,
            seed=portfolio.validation.seed,
            whole_points_doubling=points.doubling if points.whole else None,
            **portfolio.tuning.model_dump(),
        )
        fit = partial(_fit_one, sample.design, sample.target, fit_settings, preprocessor.recipe)
        results = parallel_map(fit, list(specifications.values()), self.settings.workspace.settings.dask)
        by_name = dict(zip(specifications, results, strict=True))
        models = {name: result for name, result in by_name.items() if isinstance(result, Model)}
        skipped = {name: result for name, result in by_name.items() if isinstance(result, str)}
        if not models:
            raise FitError("; ".join(dict.fromkeys(skipped.values())))
        return models, skipped


def _fit_one(
    design: Design, target: Target, fit_settings: FitSettings, recipe: Recipe, wanted: Specification
) -> Model | str:
    """Return the fitted model, or the reason why there is none. It sees only the inputs that it may use."""
    features = [feature.name for feature in recipe.features]
    offered = [wanted.options.column] if wanted.is_external else wanted.chosen_from(features)
    is_restricted = offered != design.rows.columns
    collinear = []
    try:
        design = design.only(offered)
        if recipe.has_collinear_terms and wanted.model_class.imputes and design.terms:
            collinear = [design.terms[j] for j in redundant_columns(sample_covariance(design.matrix))]
            design = design.without(collinear)
        if not wanted.is_external:
            if not (design.terms if wanted.model_class.imputes else offered):
                raise FitError("none of its features is usable")
            if target.is_default:
                require_both_classes(target)
        model = fit_model(wanted.model_class, design, target, wanted.options, fit_settings)
    except (FitError, np.linalg.LinAlgError) as error:
        return str(error)
    model.offered_features = offered if is_restricted else None
    model.collinear_terms = collinear
    if collinear:
        model.cautions.append(f"Left out as collinear with its other features: {', '.join(collinear)}.")
    return model
