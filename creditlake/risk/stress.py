"""Compute what a scenario's shocks to inputs or macro series do to the champion's PDs."""

from datetime import date

import numpy as np
import polars as pl
from scipy.special import expit, logit

from creditlake.columns import ENTITY, KEY, PERIOD
from creditlake.config.risk import Shock
from creditlake.data_lake.registry import ModelVersion
from creditlake.data_lake.state import AlertKind, State
from creditlake.errors import ConfigError, suggestion
from creditlake.methods.arrays import Floats
from creditlake.methods.preprocessing.preprocessor import without_codes
from creditlake.panel.features import build_features, features_of_piece, look_back_months
from creditlake.panel.restatements import current_rows
from creditlake.portfolios.base import UNSHOCKED_MACRO
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.predict import design_of
from creditlake.sources.cells import user_columns
from creditlake.sources.formats.base import MACRO, OBSERVATIONS
from creditlake.sources.parsing.dates import add_months

_NO_CHANGE = 1e-9  # in log-odds


def shocked_pd(
    run: PortfolioRun, state: State, version: ModelVersion, champion: str, borrowers: pl.DataFrame, scenario: str
) -> Floats:
    """Each borrower's PD after the shocks. The change is added to its final log-odds, so an override moves too."""
    rows = run.panel(state).rows_at(borrowers["row"].to_numpy())
    shocked = shocked_features(run, state, rows, scenario)
    model = version.models[champion]
    change = model.log_odds(design_of(version, shocked, run.name)) - model.log_odds(design_of(version, rows, run.name))
    if len(change) and np.abs(change).max() < _NO_CHANGE:
        message = f"The shocks of '{scenario}' move no PD: {champion} does not use what they change, or caps it."
        state.add_alert(AlertKind.CONFIGURATION, message, subject=f"scenario {scenario}")
    return expit(logit(borrowers["pd"].to_numpy()) + change)


def shocked_features(run: PortfolioRun, state: State, rows: pl.DataFrame, scenario: str) -> pl.DataFrame:
    """A shock to a source's column or series changes its latest period, and so every feature that is made from it."""
    settings = run.settings
    macro = settings.portfolio.macro
    feature_of_series = {code: feature for feature, code in macro.series.items()} if macro else {}
    shocks = settings.portfolio.scenarios[scenario].shocks
    shocks = {feature_of_series.get(name, name): shock for name, shock in shocks.items()}

    since = _first_needed_date(settings, state, rows)
    tables = current_rows(run, state, settings.roles, since)
    # A shock must not turn a code for a missing value into a number.
    rows = without_codes(rows, settings.portfolio.missing.codes)
    if MACRO.name in tables:
        tables[UNSHOCKED_MACRO] = tables[MACRO.name]
    feature_shocks = {}
    for name, shock in shocks.items():
        if not _shock_source(settings, tables, name, shock):
            feature_shocks[name] = shock
    shocked = rows
    if len(feature_shocks) < len(shocks):
        if since:  # A feature may be blank in the recent rows, although the model has learnt from it.
            features = features_of_piece(settings, tables[OBSERVATIONS.name], tables, state.empty_features).frame
        else:
            features = build_features(settings, tables, run.as_of).frame
        features = features.with_columns(pl.col(PERIOD).fill_null(state.first_as_of))
        shocked = rows.select(KEY).join(features, KEY, "left", maintain_order="left")

    numeric = [name for name in user_columns(rows) if rows[name].dtype.is_numeric()]
    if unknown := [name for name in feature_shocks if name not in numeric]:
        raise ConfigError(
            f"portfolios.{run.name}.scenarios.{scenario} shocks '{unknown[0]}', which is not a numeric column, "
            f"feature or series. {suggestion(unknown[0], numeric)}"
        )
    return shocked.with_columns(_shocked(pl.col(name), shock).alias(name) for name, shock in feature_shocks.items())


def _first_needed_date(settings: PortfolioSettings, state: State, rows: pl.DataFrame) -> date | None:
    """In a large portfolio, the history before the rows' look-back window is not read."""
    months = look_back_months(settings)
    if months is None or not state.entity_parts or settings.portfolio.period is None:
        return None
    return rows.select(add_months(pl.col(PERIOD).min(), -months).dt.month_start()).item()


def _shock_source(settings: PortfolioSettings, tables: dict[str, pl.DataFrame], name: str, shock: Shock) -> bool:
    """Apply the shock in `tables`, and return whether a source has such a column or series."""
    rows = tables.get(OBSERVATIONS.name)
    if rows is None:
        is_named = pl.col("series").is_in(settings.kind.series_codes(name))
        is_latest = is_named & (pl.col(PERIOD) == pl.col(PERIOD).max().over(ENTITY, is_named))
        value = pl.when(is_latest).then(_shocked(pl.col("value"), shock)).otherwise("value")
        tables[MACRO.name] = tables[MACRO.name].with_columns(value=value)
        return not tables[MACRO.name].filter(is_named).is_empty()

    if name not in user_columns(rows) or not rows[name].dtype.is_numeric():
        return False
    rows = without_codes(rows, {name: settings.portfolio.missing.codes.get(name, [])})
    rows = rows.with_columns(_scorable_period=pl.when(settings.kind.is_scorable(settings.portfolio)).then(PERIOD))
    is_latest = pl.col(PERIOD).eq_missing(pl.col("_scorable_period").max().over(ENTITY))
    value = pl.when(is_latest).then(_shocked(pl.col(name), shock)).otherwise(name)
    tables[OBSERVATIONS.name] = rows.with_columns(value.alias(name)).drop("_scorable_period")
    return True


def _shocked(value: pl.Expr, shock: Shock) -> pl.Expr:
    return value * shock.multiply + shock.add if shock.set is None else pl.lit(shock.set, pl.Float64)
