"""Apply a stored version to rows of features."""

import polars as pl

from creditlake.data_lake.registry import Version
from creditlake.errors import DataError
from creditlake.methods import reasons
from creditlake.methods.features import Number


def model_inputs(version: Version, features: pl.DataFrame, origin: str) -> pl.DataFrame:
    recipe = version.preprocessor.recipe
    is_numeric = {f.name: isinstance(f, Number) for f in recipe.features} | dict.fromkeys(recipe.extras, True)
    for name, numeric in is_numeric.items():
        dtype = features.schema.get(name)
        if dtype is None or dtype.is_numeric() != numeric:
            problem = "no longer has" if dtype is None else "now has another type for"
            raise DataError(
                f"{origin} {problem} '{name}', which model version {version.manifest.version} takes. "
                "Restore it, or run with --refit."
            )
    return features.select(*is_numeric)


def predict(version: Version, inputs: pl.DataFrame, models: list[str]) -> list[pl.DataFrame]:
    """For each model, a row of results for each row of inputs."""
    manifest, design = version.manifest, version.preprocessor.transform(inputs)
    gaps = design.rows.select(imputed_inputs=pl.sum_horizontal(pl.all().is_null()).cast(pl.Int64))
    typical = {number.name: number.median for number in version.preprocessor.recipe.numbers}
    results = []
    for name in models:
        model = version.models[name]
        refused = pl.col("pd") > pl.lit(manifest.cutoffs.get(name), pl.Float64)
        graded = manifest.grade(model.predict_pd(design)).select(
            pl.lit(name).alias("model"),
            pl.lit(manifest.version, pl.Int64).alias("model_version"),
            pl.all(),
            decision=pl.when(refused).then(pl.lit("refuse")).when(~refused).then(pl.lit("accept")),
        )
        results.append(
            graded.hstack(gaps).hstack(reasons.top_reasons(model.contributions(design), design.rows, typical))
        )
    return results
