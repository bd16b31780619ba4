"""The tables that describe a refit: its metrics, coefficients, features, imputation and test scores."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from creditlake.columns import COMPLETE_SHARE, DEFAULT, ENTITY, PERIOD, REPORTED_SHARE
from creditlake.data_lake.catalogue import analysis, models
from creditlake.data_lake.catalogue.gam import GAM_TABLES
from creditlake.data_lake.catalogue.monitoring import CALIBRATION
from creditlake.data_lake.catalogue.ratings import RESIDUAL_QUANTILES
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.registry import DevelopmentResult, Manifest
from creditlake.methods.arrays import Floats, Integers
from creditlake.methods.pd_models.additive.gam import Gam
from creditlake.methods.pd_models.additive.points import points_tables
from creditlake.methods.pd_models.base import Model
from creditlake.methods.pd_models.scorecard import ScorecardModel
from creditlake.methods.preprocessing.recipe import Recipe
from creditlake.methods.rating_scale import RatingScale
from creditlake.methods.ratings.base import RatingModel
from creditlake.methods.regression.logit import shifted
from creditlake.methods.training_data import Target
from creditlake.methods.validation.comparison import DeLong, hosmer_lemeshow
from creditlake.methods.validation.metrics import Metric
from creditlake.monitoring.calibration import calibration_table
from creditlake.monitoring.metrics import performance_metrics
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableRows, TableStore
from creditlake.scoring.predict import PARTITION_ROWS
from creditlake.training.analysis.empirical_logits import empirical_logit_tables
from creditlake.training.analysis.feature_statistics import feature_statistics_tables
from creditlake.training.analysis.missing_values import missing_value_tables
from creditlake.training.analysis.score_distributions import score_distribution_tables
from creditlake.training.trainer import HeldOut, TrainedModels

# The tables to which a fitted model gives rows. `methods` cannot import the catalogue, so models refer to them by name.
MODEL_TABLES = (
    models.COEFFICIENTS,
    models.POOLED_COEFFICIENTS,
    models.SCORECARD,
    models.INFORMATION_VALUES,
    models.SELECTION_STEPS,
    models.MODEL_TESTS,
    models.TUNING,
    models.LOSS_CURVES,
    models.IMPORTANCES,
    models.TREE_RULES,
    RESIDUAL_QUANTILES,
    *GAM_TABLES,
)
ANALYSIS_TABLES = (
    analysis.FEATURE_SCREENING,
    analysis.FEATURE_CORRELATIONS,
    analysis.FEATURE_DISTRIBUTIONS,
    analysis.TWO_WAY_LOGITS,
    analysis.SCORE_DISTRIBUTIONS,
    analysis.SCORE_HISTOGRAMS,
)
_UNKNOWN_AUC_ERROR = 0.3  # about that of an AUC from a single default
_MODEL_TABLES_BY_NAME = {table.name: table for table in MODEL_TABLES}


def metrics_table(
    trained: TrainedModels, training: pl.DataFrame, held_out: HeldOut, scale: RatingScale | None
) -> list[dict[str, Any]]:
    rows = []
    for name, model in trained.models.items():
        rated = model.rate(trained.design) if isinstance(model, RatingModel) else None
        on_train = performance_metrics(training, trained.fitted_pd[name], rated, scale)
        if name in held_out.pd:
            on_test = performance_metrics(held_out.rows, held_out.pd[name], held_out.rated.get(name), scale)
        else:
            on_test = [Metric(metric.metric, None, held_out.failures[name]) for metric in on_train]

        statistics = model.statistics | trained.reject_inference
        if model.shift:
            statistics["shift"] = model.shift
        for statistic, value in statistics.items():
            if np.isfinite(value):
                on_train.append(Metric(statistic, value))
            else:
                on_train.append(Metric(statistic, None, "a resample left too few rows in a class or level"))
        rows += [{"model": name, "sample": "train", **metric._asdict()} for metric in on_train]
        rows += [{"model": name, "sample": "test", **metric._asdict()} for metric in on_test]
    return rows


def development_results(manifest: Manifest, held_out: HeldOut) -> dict[str, DevelopmentResult]:
    """Each model's AUC on grades and its count by grade, with which later back-tests compare."""
    is_known = held_out.rows[DEFAULT].is_not_null().to_numpy()
    default = held_out.rows[DEFAULT].drop_nulls()
    borrowers = held_out.borrowers[is_known]

    def grade_ranks(model: str, shift: float) -> Integers:
        grades = manifest.grade(shifted(held_out.pd[model], shift), held_out.rated.get(model))["grade"]
        return grades.replace_strict(manifest.grade_ranks).to_numpy()

    results = {}
    for name in held_out.pd:
        # Later periods' mix of grades is compared at the published level.
        counts = np.bincount(grade_ranks(name, manifest.shift_after_validation(name)), minlength=len(manifest.grades))
        results[name] = DevelopmentResult(auc=None, counts=counts.tolist())
        if default.n_unique() == 2:
            delong = DeLong.of(grade_ranks(name, 0)[is_known].astype(float), default.to_numpy(), borrowers)
            results[name].auc = delong.auc
            has_error = min(default.sum(), len(default) - default.sum()) > 1
            results[name].auc_std_error = delong.std_error if has_error else _UNKNOWN_AUC_ERROR
    return results


def fit_tables(settings: PortfolioSettings, manifest: Manifest, trained: TrainedModels, held_out: HeldOut) -> TableRows:
    tables: TableRows = {
        **_model_tables(manifest, trained),
        **missing_value_tables(trained),
        models.MASTER_SCALE: _master_scale_table(manifest),
    }
    if trained.target.is_default:
        tables |= empirical_logit_tables(settings.portfolio.analysis, trained.design.rows, trained.target)
    if settings.portfolio.analysis.describe:
        tables |= feature_statistics_tables(settings, trained)
        if trained.target.is_default:
            tables |= score_distribution_tables(manifest, held_out)
    if held_out.pd:
        tables[CALIBRATION] = _test_calibration(settings, manifest, held_out)
    return tables


def store_test_scores(store: TableStore, manifest: Manifest, held_out: HeldOut) -> None:
    """Write the test scores, in several files if they are many. `stored_test_scores` reads them."""
    if not held_out.pd:
        return
    folds = np.repeat(np.arange(len(held_out.tests), dtype=np.int32), [test.labels.height for test in held_out.tests])
    keys = held_out.rows.select(entity_id=ENTITY, period=PERIOD, fold=folds)
    pieces = (rows for scores in _graded(manifest, held_out, keys) for rows in scores.iter_slices(PARTITION_ROWS))
    is_large = _is_large(held_out)
    for number, rows in enumerate(pieces, 1):
        store.append_rows(
            models.TEST_SCORES, rows, partition=number if is_large else None, model_version=manifest.version
        )


def _test_calibration(settings: PortfolioSettings, manifest: Manifest, held_out: HeldOut) -> pl.DataFrame:
    rows = held_out.rows
    # Outcomes that are not yet complete would show PDs as too high.
    is_complete = pl.col(REPORTED_SHARE) >= COMPLETE_SHARE if REPORTED_SHARE in rows.columns else pl.lit(True)
    keys = rows.select(DEFAULT, period=PERIOD, is_complete=is_complete, sample=pl.lit("test"))
    tables = (
        calibration_table(settings, scores.filter("is_complete"), ["model", "sample"])
        for scores in _graded(manifest, held_out, keys)
    )
    return pl.concat(tables).sort("period", "model", maintain_order=True)


def _graded(manifest: Manifest, held_out: HeldOut, keys: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The keys with each model's held-out PD and grade: for all models at once, or one at a time for many rows."""
    by_model = (
        keys.hstack(manifest.grade(pd, held_out.rated.get(name)).drop("score")).with_columns(model=pl.lit(name))
        for name, pd in held_out.pd.items()
    )
    return by_model if _is_large(held_out) else iter([pl.concat(by_model)])


def _is_large(held_out: HeldOut) -> bool:
    return held_out.rows.height * len(held_out.pd) > PARTITION_ROWS


def _model_tables(manifest: Manifest, trained: TrainedModels) -> TableRows:
    tables: dict[Table, list[dict[str, Any]]] = defaultdict(list)

    def add(table: Table, model: str, rows: list[dict[str, Any]]) -> None:
        tables[table] += [{"model": model, **row} for row in rows]

    for name, model in trained.models.items():
        for table_name, rows in model.tables.items():
            add(_MODEL_TABLES_BY_NAME[table_name], name, rows)
        add(models.COEFFICIENTS, name, [coefficient.model_dump() for coefficient in model.coefficients])
        if isinstance(model, ScorecardModel):
            card = model.card(**manifest.points.model_dump(exclude={"limits"}))
            add(models.SCORECARD, name, [{**row, "levels": _as_json(row.get("levels"))} for row in card])
        if isinstance(model, Gam):
            scale = manifest.points
            for table_name, rows in points_tables(model, scale.score, scale.odds, scale.doubling).items():
                add(_MODEL_TABLES_BY_NAME[table_name], name, rows)
        if trained.target.is_default:
            add(models.MODEL_TESTS, name, [_hosmer_lemeshow_row(trained.fitted_pd[name], trained.target, model)])
    return dict(tables)


def _as_json(levels: list[str] | None) -> str | None:
    return None if levels is None else json.dumps(levels, ensure_ascii=False)


def _hosmer_lemeshow_row(pd: Floats, target: Target, model: Model) -> dict[str, Any]:
    statistic, df, p_value = hosmer_lemeshow(pd, target.values, fitted_on_these=not model.is_as_given)
    reason = "too few distinct PDs" if p_value is None else None
    return {"test": "hosmer_lemeshow", "statistic": statistic, "df": df, "p_value": p_value, "reason": reason}


def _master_scale_table(manifest: Manifest) -> list[dict[str, Any]]:
    bounds = [0, *manifest.master_scale.upper_pd]
    return [
        {
            "grade": grade,
            "grade_rank": rank,
            "lower_pd": None if pd is None else bounds[rank - 1],
            "upper_pd": None if pd is None else bounds[rank],
        }
        for rank, (grade, pd) in enumerate(manifest.grades.items(), 1)
    ]


def features_table(recipe: Recipe, left_out: dict[str, str], notes: dict[str, str]) -> list[dict[str, Any]]:
    """`left_out` gives the reason for each column that the models were not offered."""
    numbers = [
        {
            "feature": number.name,
            "status": "used",
            "missing_share": number.missing_share,
            "lower_cap": number.lower,
            "upper_cap": number.upper,
            "mean": number.mean,
            "std": number.std,
        }
        for number in recipe.numbers
        if number.name in recipe.terms
    ]
    categories = [
        {
            "feature": category.name,
            "status": "used",
            "missing_share": category.missing_share,
            "reference_level": category.levels[0],
        }
        for category in recipe.categories
    ]
    reasons = left_out | {column.name: column.reason for column in recipe.dropped}
    dropped = [{"feature": name, "status": "dropped", "reason": reason} for name, reason in reasons.items()]
    rows: list[dict[str, Any]] = [*numbers, *categories, *dropped]
    return [{**row, "note": notes.get(row["feature"])} for row in rows]
