"""Everything that scoring outside a run takes from the workspace, read once and then held in memory."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from creditlake.columns import ENTITY, IN_DEFAULT
from creditlake.config.schema import Rule
from creditlake.data_lake.registry import ModelVersion
from creditlake.expectations.first_load_profile import Baseline, Profile
from creditlake.expectations.suites import Check
from creditlake.methods.pd_models.external import External, ExternalOptions
from creditlake.panel.restatements import current_rows
from creditlake.panel.row_checks import RowChecker, column_profiles, stored_baseline
from creditlake.portfolios.account_labels import is_past_due
from creditlake.run.active_version import ActiveVersion
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.later_rows import OpenDefaults, in_default_when_added, open_defaults
from creditlake.scoring.predict import Predictor
from creditlake.scoring.statuses import borrowers_with_pd_of_one, in_default_by_history, spells_for_other_rows
from creditlake.sources.formats.base import OBSERVATIONS


@dataclass(frozen=True)
class _LoadedSettings(PortfolioSettings):
    """The settings with the workspace's SQL as it was, so that an edit for the next refit changes no score.

    For the same reason, an external model's column is read and checked in the unit that the model was fitted with.
    """

    features_sql: str | None = None
    fitted_external_models: dict[str, ExternalOptions] = field(default_factory=dict)

    @cached_property
    def external_models(self) -> dict[str, ExternalOptions]:
        return super().external_models | self.fitted_external_models

    @cached_property
    def rules(self) -> dict[str, Rule]:
        return super().rules


@dataclass(frozen=True)
class LoadedModel:
    """Scoring with this reads no file, so it is not affected by a later run or by `creditlake prune`."""

    active: ActiveVersion
    baselines: dict[str, Baseline]  # by source of borrowers
    suites: dict[str, list[Check]]  # by source of borrowers, the user's own expectations
    profiles: dict[str, Profile]
    other_tables: dict[str, pl.DataFrame]  # by role, the clean rows that borrowers' features need besides their own
    countries: pl.DataFrame | None  # the panel, if the portfolio is scored by changing its rows
    spells: pl.DataFrame  # see `spells_for_other_rows`
    open_defaults: OpenDefaults | None
    has_borrowers_in_default: bool

    @classmethod
    def load(cls, active: ActiveVersion) -> Self:
        given = active.run.settings
        fitted = {name: model.options for name, model in active.version.models.items() if isinstance(model, External)}
        settings = _LoadedSettings(given.workspace, given.name, given.features_sql, fitted)
        run = replace(active.run, settings=settings)
        lake, state = run.lake, active.state
        sources = {name: s for name, s in settings.portfolio.sources.items() if settings.role_of(name) == OBSERVATIONS}
        baselines = {name: stored_baseline(lake, state.baselines, name) for name in sources}
        other_roles = [role for role in settings.roles if role != OBSERVATIONS]
        known = open_defaults(settings, lake, state)
        return cls(
            active=replace(active, run=run),
            baselines=baselines,
            suites={name: RowChecker(settings, name, baselines[name], sources[name]).user_checks() for name in sources},
            profiles=column_profiles(settings, lake, state.baselines),
            other_tables=current_rows(run, state, other_roles) if sources else {},
            countries=None if sources else run.panel(state).read(),
            spells=spells_for_other_rows(settings, lake, state, known.later_from if known else None),
            open_defaults=known,
            has_borrowers_in_default=len(borrowers_with_pd_of_one(settings, lake, state)) > 0,
        )

    @property
    def settings(self) -> PortfolioSettings:
        return self.active.run.settings

    @property
    def version(self) -> ModelVersion:
        return self.active.version

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.version, self.active.model)

    @cached_property
    def source_inputs(self) -> list[str]:
        """The columns that the model takes as the sources give them, and those that make an account's history."""
        names = [*self.version.inputs_of(self.active.model), *self.version.preprocessor.recipe.extras]
        names += self.settings.history_columns.values()
        return [name for name in dict.fromkeys(names) if name in self.profiles]

    @cached_property
    def _ids_with_spells(self) -> frozenset[str]:
        return frozenset(self.spells[ENTITY].to_list())

    def in_default(self, rows: pl.DataFrame) -> pl.Series:
        """Whether each row's borrower is in default, by the lake's records or by the row itself."""
        portfolio = self.settings.portfolio
        if with_spells := self._ids_with_spells.intersection(rows[ENTITY].to_list()):
            in_default = in_default_by_history(rows, self.spells.filter(pl.col(ENTITY).is_in(with_spells)))
        else:
            in_default = pl.Series(IN_DEFAULT, np.zeros(rows.height, bool))
        if self.open_defaults:
            in_default |= in_default_when_added(rows, self.open_defaults, portfolio)
            in_default |= rows.select(is_past_due(portfolio).fill_null(False)).to_series()
        elif IN_DEFAULT in rows.columns:
            in_default |= rows[IN_DEFAULT]
        return in_default
