"""Refit: train every model, judge each on held-out rows, register the version and publish its tables."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from scipy.special import logit

from creditlake import progress
from creditlake.columns import ENTITY
from creditlake.data_lake.catalogue import inputs, models, monitoring, ratings, risk
from creditlake.data_lake.catalogue.calibration import PD_LEVELS
from creditlake.data_lake.journal import now
from creditlake.data_lake.registry import DriftReference, Manifest, ModelVersion
from creditlake.data_lake.state import Promotion, State
from creditlake.errors import DataError
from creditlake.methods.arrays import Floats, map_in_threads
from creditlake.methods.missing_data.linked_gaps import linked_gaps
from creditlake.methods.ratings.extrapolation import Support
from creditlake.methods.training_data import FitError
from creditlake.methods.validation.psi import Bins
from creditlake.methods.validation.splits import Split
from creditlake.monitoring.drift import mean_contributions
from creditlake.panel.row_checks import column_profiles
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import TableStore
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
from creditlake.training.fit_tables import (
    ANALYSIS_TABLES,
    MODEL_TABLES,
    development_results,
    features_table,
    fit_tables,
    metrics_table,
    store_test_scores,
)
from creditlake.training.horizon_metrics import horizon_metrics_table
from creditlake.training.horizons import fit_term_structures
from creditlake.training.labelled_rows import PanelRows, labelled_rows
from creditlake.training.leaderboard import cutoffs_by_rule, leaderboard_tables
from creditlake.training.pd_level import LevelTarget, choose_target
from creditlake.training.rating_fit_tables import rating_fit_tables
from creditlake.training.trainer import HeldOut, TrainedModels, Trainer

REFIT_TABLES = (
    *MODEL_TABLES,
    *ANALYSIS_TABLES,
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
    from threadpoolctl import threadpool_limits

    # Large samples are divided among threads by block or by column, so each matrix product gets only one.
    with threadpool_limits(1, user_api="blas"):
        return _refit(run, state, store, number, since)


def _refit(run: PortfolioRun, state: State, store: TableStore, number: int, since: date | None) -> Refit:
    settings = run.settings
    rows, split, samples, refused = labelled_rows(run, run.panel(state))
    done = progress.Shares(rows.labels.height)
    target = None
    if settings.kind.learns_from == "default":
        target = choose_target(
            settings.portfolio, rows.labels, level_in_use(run, state), to_recent=since is not None, since=since
        )
    training = rows.where(split.train).read()
    trainer = Trainer(settings, state.candidate_features, refused, target)
    trained = trainer.train(training, rows.labels.select(ENTITY).filter(~split.train))
    done.reach(0.7)
    held_out = trainer.predict_held_out(rows, split, trained, seen=split.train)
    champion = choose_champion(settings.models, list(trained.models), state.promoted)
    term_structures = fit_term_structures(settings, training, split, trained, held_out)
    cutoffs = cutoffs_by_rule(settings, trained, target) if target else {}

    manifest = _new_manifest(run, number, state.panel, split, trained, held_out)
    manifest.hazards = dict(term_structures.hazards)
    manifest.cutoffs = {name: by_rule[settings.portfolio.cutoff.rule] for name, by_rule in cutoffs.items()}
    version = ModelVersion(manifest, trained.preprocessor, trained.models, _drift_reference(trained, training))
    if target:
        _calibrate(settings, version, target, _outcomes(run.name, version, rows, split, trained, held_out), split)
    metrics = metrics_table(trained, training, held_out, settings.rating_scale)
    manifest.test_auc = {r["model"]: r["value"] for r in metrics if r["sample"] == "test" and r["metric"] == "auc"}
    manifest.alerts += fit_alerts(
        trained, split.description, champion, manifest.test_auc[champion], term_structures.failures
    )
    manifest.development = development_results(manifest, held_out)
    run.registry.save(version, samples)

    tables = fit_tables(settings, manifest, trained, held_out) | term_structures.tables
    done.reach(0.95)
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
        tables[risk.HORIZON_METRICS] = horizon_metrics_table(trainer, rows, split, held_out, term_structures)
    for table, content in tables.items():
        store.append_rows(table, content, model_version=number)
    store_test_scores(store, manifest, held_out)
    done.reach(1)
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
    stored["points"] = settings.workspace.settings.points.model_dump(mode="json")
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
        model_types={name: type for name in settings.models if (type := settings.portfolio.model_type(name)) != name},
        as_given=[name for name, model in trained.models.items() if model.is_as_given],
        grade_pds=settings.grade_pds,
    )


def _calibrate(
    settings: PortfolioSettings, version: ModelVersion, target: LevelTarget, outcomes: Outcomes, split: Split
) -> None:
    """Move the models from the level at which they were validated to that of all known outcomes."""
    shifts = {name: model.shift for name, model in version.models.items()}
    # A given long-run rate needs no outcome, and a random test sample has the same level as the training sample.
    keeps_level = target.name == "long_run" and target.rate is not None
    keeps_level |= target.name == "all_outcomes" and not split.is_out_of_time and not has_late_reports(outcomes.rows)
    calibrate(
        settings, version, target, outcomes, shifts if keeps_level else shifts_to_target(settings, target, outcomes)
    )


def _outcomes(
    portfolio: str, version: ModelVersion, rows: PanelRows, split: Split, trained: TrainedModels, held_out: HeldOut
) -> Outcomes:
    """A training row has its cross-validated log-odds where there are any."""
    is_purged = split.purged
    is_test = ~split.train & ~is_purged  # These rows were predicted by the published models. With folds there are none.
    of_purged = unshifted_log_odds(version, rows.where(is_purged), portfolio)
    log_odds: dict[str, Floats] = {}
    for name, model in trained.models.items():
        pd = trained.fitted_pd[name].copy()
        pd[trained.out_of_sample_pd[name].rows] = trained.out_of_sample_pd[name].pd
        log_odds[name] = np.empty(len(is_test))
        log_odds[name][split.train] = logit(pd.clip(_TINY, 1 - _TINY)) - model.shift
        log_odds[name][is_purged] = of_purged.pop(name)
        if is_test.any():
            log_odds[name][is_test] = held_out.log_odds[name]
    return Outcomes(rows.labels, log_odds, split.train)


def _notes(run: PortfolioRun, state: State) -> dict[str, str]:
    """The kind's notes on its features. They do not apply to a user's own column of the same name."""
    in_files = column_profiles(run.settings, run.lake, state.baselines)
    return {name: note for name, note in run.settings.kind.feature_notes.items() if name not in in_files}


def _drift_reference(trained: TrainedModels, training: pl.DataFrame) -> DriftReference:
    features = trained.preprocessor.recipe.inputs
    bins = map_in_threads(Bins.learn, [training[name] for name in features], training.height)
    typical_pd = {
        name: trained.fitted_pd[name] if model.has_typical_training_pds else trained.out_of_sample_pd[name].pd
        for name, model in trained.models.items()
    }
    return DriftReference(
        features=dict(zip(features, bins, strict=True)),
        scores={name: Bins.learn(pl.Series(pd).round_sig_figs(_PD_DIGITS)) for name, pd in typical_pd.items()},
        effects={name: mean_contributions(model, trained.design) for name, model in trained.models.items()},
        support=None if trained.target.is_default else Support.learn(trained.design),
        linked_gaps=linked_gaps(trained.design.rows),
    )
