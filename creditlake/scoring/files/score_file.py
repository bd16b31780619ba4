"""Score rows outside the nightly run, with the same reader, gate and features. Nothing is recorded."""

from pathlib import Path

import polars as pl

from creditlake.config.dialect import Dialect
from creditlake.methods.missing_data.linked_gaps import broken_links
from creditlake.methods.pd_models.external import External
from creditlake.scoring.files.applicant_files import read_applicants
from creditlake.scoring.files.loaded_model import LoadedModel
from creditlake.scoring.files.rows_to_score import RowsToScore
from creditlake.scoring.files.what_if import read_what_if
from creditlake.scoring.predict import design_of


def score_file(loaded: LoadedModel, path: Path, dialect: Dialect) -> tuple[pl.DataFrame, list[str]]:
    """Return one result for each row or statement of the file, in order, and the cautions for the user."""
    read = read_applicants if loaded.countries is None else read_what_if
    rows = read(loaded, path, dialect)
    return score_rows(loaded, rows, str(path)), rows.cautions


def score_rows(loaded: LoadedModel, rows: RowsToScore, origin: str) -> pl.DataFrame:
    """Return one result for each row, in order. A row with a fault has a `reason` in place of a PD."""
    version = loaded.version
    design = design_of(version, rows.features, origin)
    results = loaded.predictor.predict(design, rows.features)
    if support := version.reference.support:
        results = results.drop("decision").with_columns(extrapolation=support.reasons(design))
    if rows.unchanged_features is not None:
        results = _with_rating_change(loaded, rows, rows.unchanged_features, results)

    faults = rows.faults
    # An external model has a PD for a missing value.
    if not isinstance(version.models[loaded.active.model], External) and (design.gap_counts == design.rows.width).any():
        no_input = pl.when(pl.all_horizontal(pl.all().is_null())).then(pl.lit("every input is missing"))
        faults = faults.fill_null(design.rows.with_columns(design.extras).select(no_input).to_series())
    if faults.count():
        kept = ("model", "model_version", "imputed_inputs")
        results = results.with_columns(pl.when(faults.is_null()).then(pl.exclude(kept)).name.keep())
    warnings = pl.lit(rows.warnings, pl.String)
    if links := version.linked_gaps_of(loaded.active.model):
        gaps = pl.lit(broken_links(links, design.rows))
        warnings = pl.concat_str(warnings, gaps, separator="; ", ignore_nulls=True).replace("", None)
    results = results.select(
        pl.exclude("model_pd"),
        reason=faults,
        warning=warnings,
        model_pd=pl.coalesce("model_pd", "pd"),
    )
    return rows.labels.with_row_index("row", offset=1).hstack(results)


def row_cautions(scores: pl.DataFrame) -> list[str]:
    """Say how many of these results have a warning, and how many have no PD."""
    cautions = []
    if unusual_rows := scores["warning"].count():
        cautions.append(
            f"{unusual_rows:,} of {scores.height:,} rows are unlike the data that was first loaded; "
            "the warning column says how."
        )
    if unscored_rows := scores["pd"].null_count():
        cautions.append(f"{unscored_rows:,} of {scores.height:,} rows have no PD; the reason column says why.")
    return cautions


def _with_rating_change(
    loaded: LoadedModel, rows: RowsToScore, unchanged: pl.DataFrame, results: pl.DataFrame
) -> pl.DataFrame:
    """Add the rating and PD without the what-if, for each country that the lake has."""
    scale = loaded.version.manifest.rating_scale
    if scale is None:
        return results
    before = loaded.predictor.predict(design_of(loaded.version, unchanged, loaded.settings.name), unchanged)
    rank = pl.col("rating").replace_strict({name: rank for rank, name in enumerate(scale.classes)})
    changes = before.select(rating_before="rating", pd_before="pd", notches=results.select(rank).to_series() - rank)
    return results.hstack(changes.select(pl.when(rows.labels["period"].is_not_null()).then(pl.all())))
