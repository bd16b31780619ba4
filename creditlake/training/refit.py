"""Refit: train every model, judge each on held-out rows, register the version and publish its tables."""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import logit

from creditlake import progress
from creditlake.columns import DEFAULT, KEY, PERIOD, REFUSED, RESERVED, ROW_COUNT
from creditlake.data_lake.catalogue import inputs, models, monitoring, ratings, risk
from creditlake.data_lake.catalogue.calibration import PD_LEVELS
from creditlake.data_lake.journal import now
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.data_lake.registry import PURGED, DriftReference, Manifest, ModelVersion
from creditlake.data_lake.state import Promotion, State
from creditlake.errors import DataError
from creditlake.methods.arrays import Floats, Mask
from creditlake.methods.ratings.extrapolation import Support
from creditlake.methods.training_data import FitError
from creditlake.methods.validation.psi import Bins
from creditlake.methods.validation.splits import Split
from creditlake.monitoring.drift import mean_contributions
from creditlake.panel.row_checks import column_profiles
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableStore
from creditlake.status.borrowers import BORROWER_IF_ANY
from creditlake.training.borrower_overlap import overlap_metrics
from creditlake.training.calibration import (
    Outcomes,
    calibrate,
    has_late_reports,
    pd_levels_table,
    shifts_to_target,
    unshifted_log_odds,
)
from creditlake.training.fit_alerts import fit_alerts
from creditlake.training.fit_tables import MODEL_TABLES, development_results, features_table, fit_tables, metrics_table
from creditlake.training.holdout import choose_split
from creditlake.training.horizon_metrics import horizon_metrics_table
from creditlake.training.horizons import fit_term_structures
from creditlake.training.leaderboard import cutoffs_by_rule, leaderboard_tables
from creditlake.training.pd_level import LevelTarget, choose_target
from creditlake.training.rating_fit_tables import rating_fit_tables
from creditlake.training.trainer import HeldOut, TrainedModels, Trainer

REFIT_TABLES = (
    *MODEL_TABLES,
    PD_LEVELS,
    models.METRICS,
    models.LEADERBOARD,
    models.CUTOFFS,
    models.CURVES,
    models.TEST_SCORES,
    models.FEATURES,
    models.MASTER_SCALE,
    models.EMPIRICAL_LOGITS,
    monitoring.CALIBRATION,
    inputs.MCAR_TESTS,
    inputs.IMPUTATION_ERRORS,
    inputs.IMPUTATION_DIAGNOSTICS,
    ratings.RATING_VALIDATION,
    ratings.PRINCIPAL_COMPONENTS,
    risk.HAZARD_COEFFICIENTS,
    risk.TERM_STRUCTURE_TESTS,
    risk.HORIZON_METRICS,
)

# These settings take effect at once, or do not affect the model at all.
_NOT_FIT_SETTINGS = {
    "capital",
    "challenger_scores",
    "decisions",
    "description",
    "gate",
    "master_scale",
    "migration_months",
    "overrides",
    "refit_every_days",
    "risk",
    "rules",
    "scenarios",
    "segments",
    "sources",
}
_TINY = 1e-15
_PD_DIGITS = 12  # PDs that agree to this many digits are one value.


class LabelledRows(NamedTuple):
    rows: pl.DataFrame  # the training and test rows, with their features
    split: Split
    samples: pl.DataFrame  # the key and sample of every labelled row, even if `max_train_rows` left it out
    refused: pl.DataFrame
    counts: pl.Series  # how many labelled rows each row stands for


@dataclass(frozen=True)
class Refit:
    manifest: Manifest
    champion: str
    held_out: HeldOut
    is_out_of_time: bool


def refit(run: PortfolioRun, state: State, store: TableStore, number: int, since: date | None = None) -> Refit:
    """Fit, validate, calibrate and register the version with this number. It does not yet go into use.

    `since` is the period from which on the PDs were too low, if that is the reason for the refit.
    """
    settings = run.settings
    rows, split, samples, refused, counts = labelled_rows(run, run.panel(state))
    counted_rows = rows.with_columns(counts)
    target = None
    if settings.kind.learns_from == "default":
        target = choose_target(
            settings.portfolio, counted_rows, level_in_use(run, state), to_recent=since is not None, since=since
        )
    training = rows.filter(split.train)
    trainer = Trainer(settings, state.candidate_features, refused, target)
    trained = trainer.train(training, rows.select(KEY).filter(~split.train))
    held_out = trainer.predict_held_out(rows, split, trained, seen=split.train)
    champion = choose_champion(settings.models, list(trained.models), state.promoted)
    term_structures = fit_term_structures(settings, rows, split, trained, held_out)
    cutoffs = cutoffs_by_rule(settings, trained, target) if target else {}

    manifest = _new_manifest(run, number, state.panel, split, trained, held_out)
    manifest.hazards = dict(term_structures.hazards)
    manifest.cutoffs = {name: by_rule[settings.portfolio.cutoff.rule] for name, by_rule in cutoffs.items()}
    version = ModelVersion(manifest, trained.preprocessor, trained.models, _drift_reference(trained, training))
    if target:
        _calibrate(settings, version, target, counted_rows, split, trained)
    metrics = metrics_table(trained, training, held_out, settings.rating_scale)
    manifest.test_auc = {r["model"]: r["value"] for r in metrics if r["sample"] == "test" and r["metric"] == "auc"}
    manifest.alerts += fit_alerts(
        trained, split.description, champion, manifest.test_auc[champion], term_structures.failures
    )
    manifest.development = development_results(manifest, held_out)
    run.registry.save(version, samples)

    tables = fit_tables(settings, manifest, trained, held_out) | term_structures.tables
    tables[models.FEATURES] = features_table(trained.preprocessor.recipe, state.left_out_features, _notes(run, state))
    tables[models.METRICS] = metrics
    if target:
        tables[PD_LEVELS] = pd_levels_table(version)
        tables |= leaderboard_tables(settings, manifest, held_out, cutoffs, champion)
    else:
        tables |= rating_fit_tables(trainer, rows, split, trained, held_out)
    if target and split.is_out_of_time:
        for name, figures in overlap_metrics(trainer, training, held_out).items():
            metrics += [{"model": name, "sample": "test", **figure._asdict()} for figure in figures]
    if settings.kind.has_histories:
        panel = run.panel(state).read()
        hazards = term_structures.hazards
        tables[risk.HORIZON_METRICS] = horizon_metrics_table(trainer, panel, rows, split, held_out, hazards)
    for table, content in tables.items():
        store.append_rows(table, content, model_version=number)
    progress.advance(rows.height)
    return Refit(manifest, champion, held_out, split.is_out_of_time)


def no_model_error(portfolio: str, cause: FitError) -> DataError:
    return DataError(
        f"No model can be fitted for {portfolio}: {cause}. Supply more rows, or check the target, "
        "the features and the validation settings."
    )


def level_in_use(run: PortfolioRun, state: State) -> LevelTarget | None:
    """The target of the version in use. Releases before 0.2 recorded only that a version was recalibrated."""
    if state.version is None:
        return None
    manifest = run.registry.manifest(state.version)
    if manifest.level:
        return LevelTarget(manifest.level.target, manifest.level.is_stated, since=manifest.level.since)
    return LevelTarget("recent") if manifest.calibrated_to else None


def fit_settings(settings: PortfolioSettings) -> dict[str, Any]:
    """The settings that affect a fit. A version stores them, so that a later change can be reported."""
    stored = settings.portfolio.model_dump(mode="json", exclude=_NOT_FIT_SETTINGS, exclude_defaults=True)
    stored["master_scale"] = settings.master_scale.model_dump()
    stored["points"] = settings.workspace.settings.points.model_dump()
    if settings.features_sql is not None:
        stored["sql/features"] = settings.features_sql
    return stored


def choose_champion(listed: list[str], fitted: list[str], promoted: Promotion | None) -> str:
    """The first listed model that could be fitted, unless another was promoted over it."""
    if promoted and promoted.model in fitted and promoted.first_listed == listed[0]:
        return promoted.model
    return fitted[0]


def _new_manifest(
    run: PortfolioRun, number: int, panel: str, split: Split, trained: TrainedModels, held_out: HeldOut
) -> Manifest:
    settings = run.settings
    return Manifest(
        version=number,
        run_id=run.run_id,
        as_of=run.as_of,
        fitted_at=now(),
        panel=panel,
        settings=fit_settings(settings),
        validation=split.description,
        train_rows=trained.design.rows.height,
        test_rows=held_out.rows.height,
        estimators={name: model.estimator for name, model in trained.models.items()},
        skipped=trained.skipped,
        test_auc={},
        alerts=[],
        master_scale=settings.master_scale,
        points=settings.workspace.settings.points,
        rating_scale=settings.rating_scale,
    )


def _calibrate(
    settings: PortfolioSettings,
    version: ModelVersion,
    target: LevelTarget,
    rows: pl.DataFrame,
    split: Split,
    trained: TrainedModels,
) -> None:
    """Move the models from the level at which they were validated to that of all known outcomes."""
    shifts = {name: model.shift for name, model in trained.models.items()}
    # A given long-run rate needs no outcome, and a random test sample has the same level as the training sample.
    keeps_level = target.name == "long_run" and target.rate is not None
    keeps_level |= target.name == "all_outcomes" and not split.is_out_of_time and not has_late_reports(rows)
    outcomes = _outcomes(settings, version, rows, split, trained)
    calibrate(
        settings, version, target, outcomes, shifts if keeps_level else shifts_to_target(settings, target, outcomes)
    )


def _outcomes(
    settings: PortfolioSettings, version: ModelVersion, rows: pl.DataFrame, split: Split, trained: TrainedModels
) -> Outcomes:
    """A training row has its cross-validated log-odds where there are any."""
    of_others = unshifted_log_odds(version, rows.filter(~split.train), settings.name)
    log_odds: dict[str, Floats] = {}
    for name, model in trained.models.items():
        pd = trained.fitted_pd[name].copy()
        pd[trained.out_of_sample_pd[name].rows] = trained.out_of_sample_pd[name].pd
        log_odds[name] = np.empty(rows.height)
        log_odds[name][split.train] = logit(pd.clip(_TINY, 1 - _TINY)) - model.shift
        log_odds[name][~split.train] = of_others[name]
    return Outcomes(rows, log_odds, split.train)


def labelled_rows(run: PortfolioRun, panel: Panel) -> LabelledRows:
    """Split on the labels alone, and then read the features of only the rows that are used."""
    settings = run.settings
    validation = settings.portfolio.validation
    labels = panel.read([name for name in panel.columns if name in RESERVED])
    labelled = labels.with_row_index("row").drop_nulls(settings.kind.label)
    if labelled.is_empty() and settings.rating_scale:
        raise FitError("no row has an official rating")
    if labelled.is_empty():
        raise DataError(
            f"No outcome of {run.name} is known on {run.as_of}, so nothing can be fitted. An outcome counts once "
            f"horizon_months ({settings.portfolio.horizon_months}) and the publication lag have passed; supply older "
            "rows with their outcomes, correct those settings, or set models = [] to publish without scores."
        )
    split = choose_split(settings, labelled)
    sample = pl.Series(["test", "train", PURGED]).gather(split.train + 2 * split.purged)
    samples = labelled.select(*KEY, BORROWER_IF_ANY, sample=sample)
    is_training = split.train
    is_used, split = split.limit_training_rows(validation.max_train_rows, validation.seed)
    rows = panel.rows_at(labelled["row"].to_numpy()[is_used])
    refused = rows.clear()
    if settings.portfolio.reject_inference:
        refused = panel.rows_at(labels[REFUSED].arg_true().to_numpy())
    counts = _rows_represented(labelled, is_training, is_used)
    return LabelledRows(rows, split, samples, refused, counts)


def _rows_represented(labelled: pl.DataFrame, is_training: Mask, is_used: Mask) -> pl.Series:
    """For each row that is used, how many labelled rows it stands for. Each year keeps its own default rate."""
    rows = labelled.select(DEFAULT, year=pl.col(PERIOD).dt.year(), is_training=is_training, is_used=is_used)
    count = pl.col("is_used").cast(pl.Float64)
    # The second pass makes up for years in which no default was drawn.
    for group in (["is_training", DEFAULT, "year"], ["is_training", DEFAULT]):
        rows = rows.with_columns(count=(count * (pl.len() / count.sum()).over(group)).fill_nan(0))
        count = pl.col("count")
    return rows.filter("is_used")["count"].alias(ROW_COUNT)


def _notes(run: PortfolioRun, state: State) -> dict[str, str]:
    """The kind's notes on its features. They do not apply to a user's own column of the same name."""
    in_files = column_profiles(run.settings, run.lake, state.baselines)
    return {name: note for name, note in run.settings.kind.feature_notes.items() if name not in in_files}


def _drift_reference(trained: TrainedModels, training: pl.DataFrame) -> DriftReference:
    return DriftReference(
        features={name: Bins.learn(training[name]) for name in trained.preprocessor.recipe.inputs},
        scores={
            name: Bins.learn(pl.Series(scored.pd).round_sig_figs(_PD_DIGITS))
            for name, scored in trained.out_of_sample_pd.items()
        },
        effects={name: mean_contributions(model, trained.design) for name, model in trained.models.items()},
        support=None if trained.target.is_default else Support.learn(trained.design),
    )
