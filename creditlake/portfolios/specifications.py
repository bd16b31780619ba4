"""The named specifications of models: the type of each, the features that it may use, and its options."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from itertools import pairwise
from math import sqrt
from typing import Any

from pydantic import Field, ValidationError

from creditlake.config.base import Section
from creditlake.config.schema import MasterScale, Portfolio, Rule
from creditlake.config.workspace import explain_validation_error
from creditlake.errors import ConfigError, listing, suggestion
from creditlake.methods.model_registry import FAMILIES
from creditlake.methods.pd_models.base import Model
from creditlake.methods.pd_models.external import CERTAINTY, External, ExternalOptions
from creditlake.portfolios.base import PortfolioKind

EXTERNAL = "external"


class _SharedKeys(Section):
    """The keys that the options of every type of model may have."""

    type: str | None = None
    features: list[str] | None = Field(None, min_length=1)
    exclude: list[str] = []


@dataclass(frozen=True)
class Specification:
    model_class: type[Model]
    options: Any
    features: list[str] | None  # None for all of the portfolio's features
    exclude: list[str]

    @property
    def is_external(self) -> bool:
        return self.model_class is External

    def chosen_from(self, features: Iterable[str]) -> list[str]:
        """Those of the portfolio's features that the model may use."""
        return [name for name in features if name in (self.features or [name]) and name not in self.exclude]


def specification(portfolio: Portfolio, kind: PortfolioKind, name: str) -> Specification:
    """The options are the kind's defaults for the type, overridden by those in creditlake.toml."""
    stated = portfolio.options.get(name, {})
    shared = _validated(_SharedKeys, {key: stated[key] for key in _SharedKeys.model_fields if key in stated}, name)
    model_type = portfolio.model_type(name)
    family = FAMILIES[kind.learns_from]
    if model_type not in family:
        if model_type == EXTERNAL:
            remedy = "An external model is tested against defaults, so it needs a target that marks them."
        else:
            remedy = suggestion(model_type, list(family))
            if shared.type is None:
                remedy += " A model with a name of your own needs a `type` in its options."
        raise ConfigError(
            f"a {portfolio.kind} portfolio that learns from {kind.learns_from}s has no model '{model_type}'. {remedy}"
        )
    if model_type == EXTERNAL and (shared.features or shared.exclude):
        raise ConfigError(f"options.{name} has only its `column` as input. Remove `features` and `exclude` there.")
    own = {key: value for key, value in stated.items() if key not in _SharedKeys.model_fields}
    options = _validated(family[model_type].Options, kind.options.get(model_type, {}) | own, name)
    return Specification(family[model_type], options, shared.features, shared.exclude)


def external_models(portfolio: Portfolio, names: Iterable[str]) -> dict[str, ExternalOptions]:
    """The options of the external models among those of these names."""
    return {
        name: _validated(
            ExternalOptions, {k: v for k, v in portfolio.options.get(name, {}).items() if k != "type"}, name
        )
        for name in names
        if portfolio.model_type(name) == EXTERNAL
    }


def pd_units(options: dict[str, dict[str, Any]]) -> dict[str, str]:
    """By column, the unit of the external PDs that are not fractions. `options` are as in creditlake.toml."""
    return {
        keys["column"]: keys["unit"]
        for name, keys in options.items()
        if keys.get("type", name) == EXTERNAL and keys.get("unit", "fraction") != "fraction"
    }


def implied_rule(options: ExternalOptions, portfolio: Portfolio) -> Rule | None:
    """What the quality gate checks in an external model's column, unless the user has a rule for it."""
    if options.holds == "grade":  # An unlisted grade may mark a default, so its row must not be lost.
        return Rule(categories=options.grades, severity="warn")
    if options.holds == "pd":
        has_codes = options.column in portfolio.missing.codes
        return Rule(min=0, max=CERTAINTY[options.unit], severity="warn" if has_codes else "quarantine")
    return None


def remedy_for_misread_pds(portfolio: Portfolio, columns: Container[str]) -> str | None:
    """What to do if the quality gate refuses many values in one of these columns, and it should hold external PDs."""
    for name, options in external_models(portfolio, portfolio.models or ()).items():
        if options.holds == "pd" and options.column in columns:
            return (
                f'options.{name} takes that column for PDs with unit = "{options.unit}". If the file is right, set '
                f'`unit` to one of {listing(CERTAINTY)}. For a score, set higher_is = "safer" or "riskier" instead. '
                "For grades, list them under `grades`, from the safest."
            )
    return None


def scale_of_grades(options: ExternalOptions) -> MasterScale:
    """A master scale on which each stated PD has its own grade. The bounds are the geometric means of neighbours."""
    bounds = [sqrt(lower * upper) or upper / 2 for lower, upper in pairwise(options.pds)]
    return MasterScale(grades=options.grades, upper_pd=[*bounds, 1])


def _validated(schema: Any, values: dict[str, Any], name: str) -> Any:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        raise ConfigError(explain_validation_error(error, schema, ("options", name))) from None
