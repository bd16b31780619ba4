"""Apply a stored model version to rows of features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from creditlake.columns import IN_DEFAULT
from creditlake.data_lake.registry import Manifest, ModelVersion
from creditlake.errors import DataError
from creditlake.methods.arrays import Floats
from creditlake.methods.pd_models.additive.gam import Gam
from creditlake.methods.pd_models.base import Model
from creditlake.methods.pd_models.reason_codes import top_reasons
from creditlake.methods.pd_models.scorecard import ScorecardModel
from creditlake.methods.preprocessing.column_transforms import NumericFeature
from creditlake.methods.ratings.base import RatingModel
from creditlake.methods.training_data import Design

ALREADY_IN_DEFAULT = "already in default"
PARTITION_ROWS = 250_000  # This many rows are scored at a time.


def model_inputs(version: ModelVersion, features: pl.DataFrame, origin: str) -> pl.DataFrame:
    """The columns that the version takes. `origin` names the portfolio or file in an error."""
    recipe = version.preprocessor.recipe
    types = features.schema
    is_numeric = {feature.name: isinstance(feature, NumericFeature) for feature in recipe.features}
    is_numeric |= {column.name: column.is_numeric for column in recipe.external}
    is_numeric |= dict.fromkeys(recipe.extras, True)
    for name, numeric in is_numeric.items():
        dtype = types.get(name)
        if dtype is None or dtype.is_numeric() != numeric:
            problem = "no longer has" if dtype is None else "now has another type for"
            raise DataError(
                f"{origin} {problem} '{name}', which model version {version.manifest.version} takes. "
                "Restore it, or run with --refit."
            )
    return features[list(is_numeric)]


def design_of(version: ModelVersion, features: pl.DataFrame, origin: str) -> Design:
    """The features after the version's preprocessing."""
    return version.preprocessor.transform(model_inputs(version, features, origin))


def predict(version: ModelVersion, design: Design, models: list[str], features: pl.DataFrame) -> list[pl.DataFrame]:
    """For each model, the PD, grade, decision and reasons of each row. `design` must be made from `features`."""
    return [Predictor(version, name).predict(design, features) for name in models]


@dataclass(frozen=True)
class Predictor:
    """One model of a version. What does not depend on the rows is computed once, however often it predicts."""

    version: ModelVersion
    name: str

    @cached_property
    def _medians(self) -> dict[str, float]:
        return self.version.preprocessor.recipe.medians

    @cached_property
    def _at_medians(self) -> dict[str, Floats]:
        return self.version.models[self.name].contributions(self.version.preprocessor.median_design)

    @cached_property
    def _special_values(self) -> dict[str, list[float]]:
        model = self.version.models[self.name]
        binnings = model.binnings if isinstance(model, ScorecardModel | Gam) else []
        return {binning.feature: binning.special for binning in binnings}

    def predict(self, design: Design, features: pl.DataFrame) -> pl.DataFrame:
        """The PD, grade, decision and reasons of each row. `design` must be made from `features`."""
        manifest = self.version.manifest
        is_refused = pl.col("pd") > pl.lit(manifest.cutoffs.get(self.name), pl.Float64)  # null without a cut-off
        graded = grade(self.version, design, self.name).select(
            pl.lit(self.name).alias("model"),
            pl.lit(manifest.version, pl.Int64).alias("model_version"),
            pl.all(),
            decision=pl.when(is_refused).then(pl.lit("refuse")).when(~is_refused).then(pl.lit("accept")),
        )
        model, medians = self.version.models[self.name], self._medians
        reference = self.version.preprocessor.median_design
        contributions = contributions_against(model, design, reference, list(medians), self._at_medians)
        reasons = top_reasons(contributions, design.rows, medians, self._special_values)
        gaps = design.only(self.version.inputs_of(self.name)).gap_counts
        result = graded.hstack([gaps.alias("imputed_inputs"), *reasons])
        result = result.with_columns(model_pd=pl.lit(None, pl.Float64))
        return with_defaults(result, features[IN_DEFAULT], manifest) if IN_DEFAULT in features.columns else result


def with_defaults(scores: pl.DataFrame, in_default: pl.Series, manifest: Manifest) -> pl.DataFrame:
    """Give each borrower in default a PD of 1, the worst grade and a refusal. `model_pd` keeps the model's own PD."""
    if not in_default.any():
        return scores
    replacements: dict[str, pl.Expr] = {
        **{name: pl.lit(value) for name, value in manifest.grade(np.ones(1)).row(0, named=True).items()},
        "model_pd": pl.coalesce("model_pd", "pd"),
        "decision": pl.lit("refuse"),
        "reason_1": pl.lit(ALREADY_IN_DEFAULT),
        "reason_2": pl.lit(None),
        "reason_3": pl.lit(None),
    }
    return scores.with_columns(
        pl.when(in_default).then(value).otherwise(name).alias(name) for name, value in replacements.items()
    )


def grade(version: ModelVersion, design: Design, name: str) -> pl.DataFrame:
    """One model's own PD, score and grade for each row, and its rating if it gives one."""
    model = version.models[name]
    rated = model.rate(design) if isinstance(model, RatingModel) else None
    return version.manifest.grade(model.predict_pd(design), rated)


def contributions_against(
    model: Model, design: Design, reference: Design, numeric: list[str], known: dict[str, Floats] | None = None
) -> dict[str, Floats]:
    """What each feature adds to each row's log-odds. A number is measured from its value in the reference row.

    A reason calls a number high or low against its median, so its contribution must be zero at the median too.
    Give the reference row's own contributions as `known`, if you have them already.
    """
    if isinstance(model, Gam):  # How a pair is split between its two features depends on the reference.
        return model.contributions(design, reference)
    at_reference = known or model.contributions(reference)
    return {
        name: values - at_reference[name][0] if name in numeric and len(values) else values
        for name, values in model.contributions(design).items()
    }
