"""Score a file outside the nightly run, with the same reader, gate and features. Nothing is recorded."""

from pathlib import Path

import polars as pl

from creditlake.config.dialect import Dialect
from creditlake.config.workspace import Workspace
from creditlake.run.active_version import ActiveVersion, load_active_version
from creditlake.scoring.files.applicants import read_applicants
from creditlake.scoring.files.rows_to_score import RowsToScore
from creditlake.scoring.files.what_if import read_what_if
from creditlake.scoring.predict import design_of, predict
from creditlake.sources.formats.base import OBSERVATIONS


def score_file(
    workspace: Workspace, path: Path, portfolio: str | None, model: str | None, dialect: Dialect
) -> tuple[pl.DataFrame, list[str]]:
    """Return one result for each row or statement of the file, in order, and the cautions for the user."""
    active = load_active_version(workspace, portfolio, model)
    version = active.version
    if OBSERVATIONS in active.run.settings.roles:
        rows = read_applicants(active, path, dialect)
    else:
        rows = read_what_if(active, path, dialect)
    design = design_of(version, rows.features, str(path))
    [results] = predict(version, design, [active.model], rows.features)
    if support := version.reference.support:
        results = results.drop("decision").with_columns(extrapolation=support.reasons(design))
    if rows.unchanged_features is not None:
        results = _with_rating_change(active, rows, rows.unchanged_features, results)

    no_input = pl.when(pl.all_horizontal(pl.all().is_null())).then(pl.lit("every input is missing"))
    faults = rows.faults.fill_null(design.rows.hstack(design.extras).select(no_input).to_series())
    results = results.with_columns(
        pl.when(faults.is_null()).then(pl.exclude("model", "model_version", "imputed_inputs")).name.keep(),
        reason=faults,
        warning=pl.lit(rows.warnings, pl.String),
    )
    results = results.select(pl.exclude("model_pd"), model_pd=pl.coalesce("model_pd", "pd"))
    return rows.labels.with_row_index("row", offset=1).hstack(results), rows.cautions


def _with_rating_change(
    active: ActiveVersion, rows: RowsToScore, unchanged: pl.DataFrame, results: pl.DataFrame
) -> pl.DataFrame:
    """Add the rating and PD without the what-if, for each country that the lake has."""
    scale = active.version.manifest.rating_scale
    if scale is None:
        return results
    [before] = predict(active.version, design_of(active.version, unchanged, active.run.name), [active.model], unchanged)
    rank = pl.col("rating").replace_strict({name: rank for rank, name in enumerate(scale.classes)})
    changes = before.select(rating_before="rating", pd_before="pd", notches=results.select(rank).to_series() - rank)
    return results.hstack(changes.select(pl.when(rows.labels["period"].is_not_null()).then(pl.all())))
