"""Check the settings that depend on a portfolio's kind, which the schema of creditlake.toml cannot check."""

from pathlib import Path

from creditlake.config.schema import Portfolio
from creditlake.config.workspace import CONFIG_FILE, Workspace
from creditlake.errors import ConfigError, suggestion
from creditlake.portfolios import KINDS, kind_of
from creditlake.portfolios.base import PortfolioKind
from creditlake.portfolios.specifications import external_models, specification
from creditlake.sources.formats import FORMATS
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.sources.parsing.countries import iso_code


def check_workspace(workspace: Workspace) -> None:
    """Raise ConfigError if a portfolio's settings are wrong, or if a suite or feature file has a wrong name."""
    for name, portfolio in workspace.settings.portfolios.items():
        try:
            check_portfolio(portfolio)
        except ConfigError as error:
            raise ConfigError(f"{workspace.root / CONFIG_FILE}, [portfolios.{name}]: {error}") from None
    _check_file_names(workspace)


def check_portfolio(portfolio: Portfolio) -> None:
    """Raise ConfigError if the kind, a model or a format is unknown, or if the settings do not suit the kind.

    The message starts in lower case, because the caller puts the portfolio's name before it.
    """
    if portfolio.kind not in KINDS:
        raise ConfigError(f"unknown kind '{portfolio.kind}'. {suggestion(portfolio.kind, KINDS)}")
    kind = kind_of(portfolio)
    _check_models(portfolio, kind)
    _check_sources(portfolio, kind)
    _check_histories_and_term_structure(portfolio, kind)
    _check_default_definition(portfolio, kind)
    kind.check(portfolio)


def _check_models(portfolio: Portfolio, kind: PortfolioKind) -> None:
    listed_models = portfolio.models or []
    for name in [*listed_models, *portfolio.options]:
        specification(portfolio, kind, name)  # raises ConfigError if the type or an option is wrong

    reserved = {portfolio.id: "the id", portfolio.period: "the period", portfolio.target: "the target"}
    reserved |= dict.fromkeys(portfolio.protected, "protected")
    units: dict[str, str] = {}
    for name, options in external_models(portfolio, portfolio.options).items():
        if options.column in reserved:
            raise ConfigError(
                f"options.{name}.column names '{options.column}', which is {reserved[options.column]}. "
                "Name the column that holds the model's PD, score or grade."
            )
        if options.holds != "grade" and options.column in portfolio.categorical:
            raise ConfigError(f"options.{name} needs numbers in '{options.column}'. Remove it from `categorical`.")
        if options.holds == "pd" and units.setdefault(options.column, options.unit) != options.unit:
            raise ConfigError(f"two models read '{options.column}' in different units. Give them the same `unit`.")


def _check_sources(portfolio: Portfolio, kind: PortfolioKind) -> None:
    # Only the providers' formats for company accounts have a `recognises` function.
    allowed_formats = [
        name
        for name, format in FORMATS.items()
        if format.role in kind.roles + kind.optional_roles and (kind.reads_accounts or not format.recognises)
    ]
    for source in portfolio.sources.values():
        if source.format not in allowed_formats:
            hint = suggestion(source.format, allowed_formats)
            raise ConfigError(f"a {portfolio.kind} portfolio takes no source of format '{source.format}'. {hint}")
        if (source.unit != 1 or source.currency) and not kind.amounts:
            raise ConfigError("`unit` and `currency` apply to company accounts only. Remove them.")
    if portfolio.macro and portfolio.macro.country and iso_code(portfolio.macro.country) is None:
        raise ConfigError(f"macro.country '{portfolio.macro.country}' is not a known country. Give its ISO code.")

    supplied_roles = [FORMATS[source.format].role for source in portfolio.sources.values()]
    for role in kind.roles:
        if role not in supplied_roles:
            choices = " or ".join(f'"{name}"' for name in allowed_formats if FORMATS[name].role == role)
            raise ConfigError(f"a {portfolio.kind} portfolio needs a source with format = {choices}. Add one.")


def _check_histories_and_term_structure(portfolio: Portfolio, kind: PortfolioKind) -> None:
    has_wide_history = any(source.months for source in portfolio.sources.values())
    if not kind.has_histories and (has_wide_history or "behaviour" in portfolio.model_fields_set):
        raise ConfigError('account histories need kind = "behavioural". Set it.')
    if "term_structure" in portfolio.model_fields_set and not kind.term_structure_steps(portfolio).months:
        raise ConfigError(
            "`term_structure` applies only to corporate and behavioural portfolios that learn from defaults. Remove it."
        )
    macro_series = portfolio.macro.series if portfolio.macro else {}
    unknown_series = set(portfolio.term_structure.macro) - set(macro_series)
    if unknown_series:
        raise ConfigError(
            f"term_structure.macro names '{min(unknown_series)}', which is not under macro.series. Add it there."
        )


def _check_file_names(workspace: Workspace) -> None:
    """Suites and feature files are found by their names, so one with a wrong name would be silently ignored."""
    portfolios = workspace.settings.portfolios
    suite_names = [name for name, portfolio in portfolios.items() if OBSERVATIONS in KINDS[portfolio.kind].roles]
    suite_names += [f"{name}.{source}" for name, portfolio in portfolios.items() for source in portfolio.sources]
    _check_folder(workspace.root / "expectations", ".json", suite_names)
    _check_folder(workspace.root / "sql" / "features", ".sql", list(portfolios))


def _check_folder(folder: Path, suffix: str, valid_stems: list[str]) -> None:
    for file in folder.glob(f"[!.]*{suffix}"):
        if file.stem not in valid_stems:
            hint = suggestion(file.name, [stem + suffix for stem in valid_stems])
            raise ConfigError(f"{file} is not named after a portfolio or a source, so it would never run. {hint}")


def _check_default_definition(portfolio: Portfolio, kind: PortfolioKind) -> None:
    """A part of the definition that the kind cannot apply must not be ignored in silence."""
    applicable = {"probation_months"}
    if OBSERVATIONS in kind.roles:
        applicable.add("borrower")
    if kind.has_histories:
        applicable |= {"days_past_due", "months_past_due", "past_due_amount", "min_amount", "min_share"}
    elif portfolio.target and kind.learns_from == "default":
        applicable.add("later_rows")
    if inapplicable := portfolio.default_definition.model_fields_set - applicable:
        raise ConfigError(
            f"default_definition.{min(inapplicable)} does not apply to this portfolio, which takes only "
            f'{", ".join(sorted(applicable))}. Remove it. Arrears need kind = "behavioural".'
        )
