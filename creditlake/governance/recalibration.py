"""Recalibrate: make a new version with the same ranking and another level."""

from datetime import date

import polars as pl

from creditlake.columns import DEFAULT, KEY, PERIOD
from creditlake.data_lake.catalogue import models
from creditlake.data_lake.catalogue.calibration import PD_LEVELS
from creditlake.data_lake.catalogue.gam import GAM_SHAPES, GAM_TABLES
from creditlake.data_lake.catalogue.risk import HAZARD_COEFFICIENTS
from creditlake.data_lake.journal import now
from creditlake.data_lake.publication import added_rows_file
from creditlake.data_lake.registry import Manifest, Registry
from creditlake.data_lake.state import State
from creditlake.methods.arrays import Mask
from creditlake.methods.pd_models.scorecard.points import PointsScale
from creditlake.methods.training_data import FitError
from creditlake.run.context import PortfolioRun
from creditlake.run.tables import TableStore
from creditlake.scoring.predict import PARTITION_ROWS
from creditlake.training.calibration import Outcomes, calibrate, pd_levels_table, shifts_to_target, unshifted_log_odds
from creditlake.training.labelled_rows import PanelRows
from creditlake.training.pd_level import choose_target
from creditlake.training.refit import fit_settings, level_in_use

# These tables describe the models, so the new version repeats them. Tables that measured them stay with the old one.
_REPEATED_TABLES = (
    models.COEFFICIENTS,
    models.FEATURES,
    models.MASTER_SCALE,
    models.INFORMATION_VALUES,
    models.IMPORTANCES,
    HAZARD_COEFFICIENTS,
    models.SCORECARD,
    *GAM_TABLES,
)
_LEVEL_SETTINGS = ("calibration", "long_run_default_rate")


def recalibrate(run: PortfolioRun, state: State, store: TableStore, number: int, since: date | None) -> None:
    """Register the version with this number, at the stated target or else at the recent default rate.

    `since` is the period from which on the PDs were too low, if that is the reason.
    """
    assert state.version is not None
    settings = run.settings
    version = run.registry.load(state.version)
    parent = version.manifest
    if parent.rating_scale:
        raise FitError("a rating model's PDs are those of its scale")
    if len(parent.as_given) == len(version.models):
        raise FitError("its PDs are published as given")
    labelled = PanelRows.labelled(settings, run.panel(state))
    rows = labelled.labels
    min_defaults = settings.portfolio.decisions.min_defaults
    if min(rows[DEFAULT].sum(), rows.height - rows[DEFAULT].sum()) < min_defaults:
        raise FitError(f"fewer than {min_defaults} defaults are known")
    is_training = _is_training(run.registry, parent.version, rows)
    outcomes = Outcomes(rows, unshifted_log_odds(version, labelled, run.name), is_training)
    target = choose_target(settings.portfolio, rows, level_in_use(run, state), to_recent=True, since=since)

    manifest = parent.model_copy(deep=True, update={"version": number, "run_id": run.run_id, "fitted_at": now()})
    manifest.fitted_by = parent.fitted_by or parent.run_id
    manifest.calibrated_to = rows[PERIOD][-1]
    current = fit_settings(settings)
    manifest.settings = {key: value for key, value in parent.settings.items() if key not in _LEVEL_SETTINGS}
    manifest.settings |= {key: current[key] for key in _LEVEL_SETTINGS if key in current}
    for name, model in version.models.items():
        if model.is_as_given:
            continue
        manifest.estimators[name] = f"{model.estimator}; version {parent.version} recalibrated"
        if name in manifest.development:
            manifest.development[name].counts = []  # The grades have moved, so their mix can no longer be compared.
    version.manifest = manifest

    shifts = shifts_to_target(settings, target, outcomes) | dict.fromkeys(parent.as_given, 0.0)
    changes = {name: shifts[name] - model.shift for name, model in version.models.items()}
    calibrate(settings, version, target, outcomes, shifts)
    run.registry.save(version, run.registry.samples_in_pieces(parent.version))
    _repeat_tables(store, parent, number, changes)
    figures = [{"model": name, "sample": "train", "metric": "shift", "value": shift} for name, shift in shifts.items()]
    store.append_rows(models.METRICS, figures, model_version=number)
    store.append_rows(PD_LEVELS, pd_levels_table(version), model_version=number)


def _is_training(registry: Registry, version: int, rows: pl.DataFrame) -> Mask:
    """Mark the rows that are in the version's training sample."""
    marks = []
    for keys in rows.select(KEY).iter_slices(PARTITION_ROWS):
        in_entities, in_periods = (pl.col(key.name).is_between(pl.lit(key.min()), pl.lit(key.max())) for key in keys)
        training = registry.samples(version, (pl.col("sample") == "train") & in_periods & in_entities)
        marks.append(keys.join(training, KEY, "left", maintain_order="left")["sample"].is_not_null())
    return pl.concat(marks).to_numpy()


def _repeat_tables(store: TableStore, parent: Manifest, number: int, changes: dict[str, float]) -> None:
    """`changes` are in log-odds, by model. A scorecard or a gam takes its change in the base points."""
    for table in _REPEATED_TABLES:
        part = added_rows_file(parent.run_id, store.portfolio, table.name)
        if not (store.lake.root / part).exists():
            continue
        rows = store.lake.read_frame(part)
        if table in (models.SCORECARD, GAM_SHAPES):
            change = pl.when(kind="base").then(pl.col("model").replace_strict(changes)).otherwise(0)
            rows = rows.with_columns(pl.col("log_odds") + change)
            points = parent.points
            is_whole = points.whole and table == models.SCORECARD  # The points of a gam are never rounded.
            scale = PointsScale(points.score, points.odds, points.doubling, is_whole)
            base_points = pl.Series(scale.base_points(rows["log_odds"].to_numpy()))
            rows = rows.with_columns(points=pl.when(kind="base").then(base_points).otherwise("points"))
        store.append_rows(table, rows, model_version=number, run_id=store.run_id)
