"""One portfolio's settings, with the defaults of its kind applied."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from creditlake.config.base import Frequency
from creditlake.config.memory import MemoryBudget
from creditlake.config.operations import Monitoring
from creditlake.config.schema import MasterScale, NewVersion, Portfolio, Rule
from creditlake.config.workspace import Workspace, read_text
from creditlake.methods.pd_models.external import ExternalOptions
from creditlake.methods.rating_scale import RatingScale
from creditlake.portfolios import kind_of
from creditlake.portfolios.base import PortfolioKind, TermSteps
from creditlake.portfolios.specifications import external_models, implied_rule, scale_of_grades
from creditlake.sources.formats import FORMATS
from creditlake.sources.formats.base import MACRO, RATINGS, Role
from creditlake.sources.parsing.missing_and_boolean import canonical

# These say what a row is and whether it defaulted. A model that was fitted under other values predicts something else.
_OUTCOME_SETTINGS = ("id", "period", "target", "default_value", "good_value", "target_marks")


@dataclass(frozen=True)
class PortfolioSettings:
    workspace: Workspace
    name: str

    @property
    def portfolio(self) -> Portfolio:
        """The portfolio's section of creditlake.toml, as the user wrote it."""
        return self.workspace.settings.portfolios[self.name]

    @property
    def kind(self) -> PortfolioKind:
        return kind_of(self.portfolio)

    @property
    def frequency(self) -> Frequency:
        return self.portfolio.frequency or self.kind.frequency

    @property
    def models(self) -> list[str]:
        return self.kind.models if self.portfolio.models is None else self.portfolio.models

    @property
    def external_models(self) -> dict[str, ExternalOptions]:
        """The options of the listed models that were made elsewhere, by name."""
        return external_models(self.portfolio, self.portfolio.models or ())

    @property
    def external_columns(self) -> list[str]:
        """The columns of the external models, including those of models that have options but are not listed."""
        return [options.column for options in self._all_external_models]

    @property
    def unused_columns(self) -> set[str]:
        """The excluded columns that no model reads. An external model still reads its own."""
        return set(self.portfolio.exclude).difference(self.external_columns)

    @property
    def percent_columns(self) -> list[str]:
        """The columns whose numbers are percentages, with or without the sign."""
        return [options.column for options in self._all_external_models if options.unit == "percent"]

    @property
    def _all_external_models(self) -> list[ExternalOptions]:
        listed = self.external_models
        unlisted = external_models(self.portfolio, [name for name in self.portfolio.options if name not in listed])
        return [*listed.values(), *unlisted.values()]

    @property
    def rules(self) -> dict[str, Rule]:
        """The rules of the quality gate: the user's own, completed by those that external models imply."""
        rules = dict(self.portfolio.rules)
        for options in self.external_models.values():
            own = rules.get(options.column, Rule())
            implied = implied_rule(options, self.portfolio)
            if implied and (own.min, own.max, own.categories) == (None, None, None):
                kept = (
                    own.model_dump(include={"required", "severity"}) if options.column in self.portfolio.rules else {}
                )
                rules[options.column] = implied.model_copy(update=kept)
        return rules

    @property
    def master_scale(self) -> MasterScale:
        if stated := self.portfolio.master_scale or self.workspace.settings.master_scale:
            return stated
        return scale_of_grades(self._own_grades) if self._own_grades else self.kind.master_scale

    @property
    def grade_pds(self) -> list[float] | None:
        """The PD of each grade of the master scale, if an external model states them."""
        own = self._own_grades
        return own.pds if own and own.grades == self.master_scale.grades else None

    @property
    def _own_grades(self) -> ExternalOptions | None:
        """The first listed model, if it is external and its grades keep their stated PDs."""
        first = self.external_models.get(self.models[0]) if self.models else None
        return first if first and first.pds and first.is_as_given else None

    @property
    def rating_scale(self) -> RatingScale | None:
        """The classes of an ordered target, or None for a portfolio that is scored for default."""
        return self.kind.rating_scale(self.portfolio, self.master_scale)

    @property
    def term_steps(self) -> TermSteps:
        return self.kind.term_structure_steps(self.portfolio)

    @property
    def outcome_months(self) -> int:
        """How far ahead the label looks. A rating is known on its own date."""
        return self.portfolio.horizon_months if self.kind.learns_from == "default" else 0

    @property
    def book_months(self) -> int | None:
        """A borrower whose latest row is this much older than the portfolio's has left the book."""
        risk = self.portfolio.risk
        return (risk.book_months if risk else None) or self.kind.book_months

    @property
    def monitoring_thresholds(self) -> Monitoring:
        return self.workspace.settings.monitoring

    @property
    def memory(self) -> MemoryBudget:
        return MemoryBudget(self.workspace.settings.memory_limit)

    @property
    def features_file(self) -> Path:
        """Where the user may put a SQL statement that adds features."""
        return self.workspace.root / "sql" / "features" / f"{self.name}.sql"

    @property
    def features_sql(self) -> str | None:
        return read_text(self.features_file) if self.features_file.is_file() else None

    @property
    def roles(self) -> list[Role]:
        """The distinct roles of the sources: observations of borrowers, macro series or ratings."""
        return list({role.name: role for role in map(self.role_of, self.portfolio.sources)}.values())

    @property
    def key_columns(self) -> list[str]:
        """The columns that give a row's id, period and outcome. They are never inputs."""
        portfolio = self.portfolio
        return [name for name in (portfolio.id, portfolio.period, portfolio.target) if name]

    @property
    def history_columns(self) -> dict[str, str]:
        """By setting, the columns from which the features of an account's history are computed."""
        keys = ("status", "balance", "payment", "limit") if self.kind.has_histories else ()
        return {f"behaviour.{key}": name for key in keys if (name := getattr(self.portfolio.behaviour, key))}

    @property
    def named_columns(self) -> dict[str, str]:
        """The borrowers' columns that a setting other than the lists of features needs, each with that setting."""
        portfolio = self.portfolio
        named = {
            "default_definition.borrower": portfolio.default_definition.borrower,
            "validation.group": portfolio.validation.group,
            "default_definition.past_due_amount": portfolio.default_definition.past_due_amount,
            "reject_inference.column": portfolio.reject_inference.column if portfolio.reject_inference else None,
            "macro.country_column": portfolio.macro.country_column if portfolio.macro else None,
        }
        named |= {f"options.{name}.column": options.column for name, options in self.external_models.items()}
        named |= self.history_columns
        if portfolio.risk and not portfolio.risk.file:
            # The other text settings of `risk` are choices, which have defaults.
            fields = type(portfolio.risk).model_fields
            named |= {f"risk.{key}": value for key, value in portfolio.risk if fields[key].annotation == str | None}
        return dict.fromkeys(portfolio.segments, "segments") | {name: key for key, name in named.items() if name}

    def changed_outcome(self, fitted_with: dict[str, Any]) -> list[str]:
        """The settings that define the outcome and have changed since a model version stored `fitted_with`."""
        return outcome_differences(self.portfolio.model_dump(include=set(_OUTCOME_SETTINGS)), fitted_with)

    def new_version(self, source: str) -> NewVersion:
        """Which rows of its earlier versions a new version of one of this source's files withdraws."""
        return "adds" if self.portfolio.sources[source].keep_absent_rows else self.portfolio.gate.new_version

    def is_wrong_version(self, sha256: str) -> bool:
        return sha256.startswith(tuple(self.portfolio.gate.wrong_versions))

    def ids_are_row_numbers(self, source: str) -> bool:
        return self.portfolio.id is None and self.portfolio.sources[source].format in ("table", "wide_history")

    def role_of(self, source: str) -> Role:
        return FORMATS[self.portfolio.sources[source].format].role

    def publication_lag_months(self, source: str) -> int:
        """How long after its period a row of this source is published."""
        stated = self.portfolio.sources[source].publication_lag_months
        if stated is not None:
            return stated
        role = self.role_of(source)
        if role == RATINGS:
            return 0
        if role == MACRO and self.kind.macro_lag_months is not None:
            return self.kind.macro_lag_months
        return self.portfolio.publication_lag_months


def outcome_differences(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    """The settings in which two definitions of the outcome differ. A setting that is absent has its default value."""

    def meaning(settings: dict[str, Any], key: str) -> Any:
        value = settings.get(key, Portfolio.model_fields[key].default)
        return set(map(canonical, value)) if isinstance(value, list) else value

    return [key for key in _OUTCOME_SETTINGS if meaning(first, key) != meaning(second, key)]
