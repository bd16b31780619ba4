"""Apply a stored version to rows of features."""

import polars as pl

from creditlake.data_lake.registry import Version
from creditlake.errors import DataError
from creditlake.methods.features import Number


def model_inputs(version: Version, features: pl.DataFrame, origin: str) -> pl.DataFrame:
    for feature in version.preprocessor.recipe.features:
        dtype = features.schema.get(feature.name)
        if dtype is None or dtype.is_numeric() != isinstance(feature, Number):
            problem = "no longer has" if dtype is None else "now has another type for"
            raise DataError(
                f"{origin} {problem} '{feature.name}', which model version {version.manifest.version} takes. "
                "Restore it, or run with --refit."
            )
    return features.select(version.preprocessor.recipe.inputs)


def predict(version: Version, inputs: pl.DataFrame, models: list[str]) -> list[pl.DataFrame]:
    """For each model, a row of results for each row of inputs."""
    design = version.preprocessor.transform(inputs)
    gaps = inputs.select(imputed_inputs=pl.sum_horizontal(pl.all().is_null()).cast(pl.Int64))
    return [
        version.manifest.grade(version.models[name].predict_pd(design))
        .select(
            pl.lit(name).alias("model"),
            pl.lit(version.manifest.version, pl.Int64).alias("model_version"),
            pl.all(),
        )
        .hstack(gaps)
        for name in models
    ]
