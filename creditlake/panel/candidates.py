"""Decide which of the panel's columns a model may use as features, and give the reason for each that it may not."""

from operator import attrgetter

from creditlake.config.schema import Portfolio
from creditlake.errors import ConfigError, suggestion
from creditlake.expectations.first_load_profile import Profile
from creditlake.panel.input_columns.targets import has_been_target
from creditlake.portfolios.base import Features
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.cells import user_columns

_EXTERNAL_COLUMN = "holds an external model's result; to let other models use it, list it under extra_features"


def candidate_features(
    settings: PortfolioSettings, features: Features, profiles: dict[str, Profile], targets: list[str]
) -> tuple[list[str], dict[str, str]]:
    """Return the candidate features, and the other columns with their reasons. `targets` has all past targets."""
    portfolio = settings.portfolio
    columns = user_columns(features.frame)
    _check_configured_names(settings, columns, profiles)
    if text := [name for name in portfolio.missing.codes if not features.frame[name].dtype.is_numeric()]:
        raise ConfigError(
            f"portfolios.{settings.name}.missing.codes names '{text[0]}', which holds categories, so each code is a "
            "category of its own. Remove it there, or list the column under `numeric`."
        )
    _check_external_columns(settings, features)
    listed = [*(portfolio.features or ()), *portfolio.extra_features]
    external_columns = settings.external_columns

    candidates = []
    left_out = {}
    for name in dict.fromkeys([*profiles, *columns]):
        if name in features.optional_columns and name not in listed:
            continue
        if name not in listed and name in external_columns:
            left_out[name] = _EXTERNAL_COLUMN
        elif name not in listed and has_been_target(name, targets):
            left_out[name] = "was the target, so it may tell the outcome; to use it, list it under extra_features"
        elif reason := _reason_to_leave_out(name, portfolio, name in listed, features.skipped, profiles.get(name)):
            left_out[name] = reason
        elif name in columns:
            candidates.append(name)
    return candidates, left_out


def _check_configured_names(settings: PortfolioSettings, columns: list[str], profiles: dict[str, Profile]) -> None:
    """A mistyped name under `exclude` would leave a leak in the model."""
    portfolio = settings.portfolio
    all_columns = [*columns, *profiles, *settings.key_columns]
    choices_by_key = {
        "features": columns,
        "extra_features": columns,
        "expected_signs": columns,
        "segments": columns,
        "missing.codes": columns,
        "missing.counts": columns,
        "exclude": all_columns,
        "protected": all_columns,
    }
    for key, choices in choices_by_key.items():
        if unknown := [name for name in attrgetter(key)(portfolio) or () if name not in choices]:
            hint = suggestion(unknown[0], choices)
            raise ConfigError(f"portfolios.{settings.name}.{key} names '{unknown[0]}', which the data lack. {hint}")
    if unknown := [name for name in portfolio.analysis.features if name not in columns]:
        setting = f"portfolios.{settings.name}.analysis.pairs"
        raise ConfigError(f"{setting} names '{unknown[0]}', which is not a feature. {suggestion(unknown[0], columns)}")


def _check_external_columns(settings: PortfolioSettings, features: Features) -> None:
    columns = user_columns(features.frame)
    for model, options in settings.external_models.items():
        names = f"portfolios.{settings.name}.options.{model}.column names '{options.column}'"
        if options.column not in columns:
            raise ConfigError(f"{names}, which the data lack. {suggestion(options.column, columns)}")
        if options.holds != "grade" and not features.frame[options.column].dtype.is_numeric():
            raise ConfigError(f'{names}, which holds text. Set holds = "grade", or list the column under `numeric`.')


def _reason_to_leave_out(
    name: str, portfolio: Portfolio, is_listed: bool, skipped: dict[str, str], profile: Profile | None
) -> str | None:
    if name in portfolio.protected:
        return "protected"
    if portfolio.reject_inference and name == portfolio.reject_inference.column:
        return "marks refused applicants"
    if name == portfolio.borrower_column:
        return "identifies the borrower"
    if portfolio.risk and not portfolio.risk.file and name == portfolio.risk.lgd and not is_listed:
        return "holds the LGD, which may tell the outcome"
    if name in portfolio.exclude:
        return "excluded in creditlake.toml"
    if name in skipped:
        return skipped[name]
    if is_listed:
        return None
    if portfolio.features is not None:
        return "not listed under features"
    if profile is None:
        return None
    if profile.type == "date":
        return "holds dates"
    if profile.type == "empty":
        return "holds no value"
    if profile.late:
        return "not in every file of the first load; list it under extra_features"
    return None
