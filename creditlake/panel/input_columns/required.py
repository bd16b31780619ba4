"""Stop at a file that lacks a column which the portfolio needs, before its rows are scored without it."""

import re
from dataclasses import dataclass
from functools import cached_property

from creditlake.data_lake.state import Alert, AlertKind, Delivery, State
from creditlake.errors import InputError, listing
from creditlake.expectations.first_load_profile import Baseline
from creditlake.panel.input_columns.renames import likely_new_name, mapping_advice
from creditlake.panel.input_columns.targets import has_been_target
from creditlake.run.context import PortfolioRun
from creditlake.sources.cells import Cells
from creditlake.sources.formats.base import OBSERVATIONS

_SQL_COMMENT = re.compile(r"--[^\n]*|/\*.*?\*/", re.DOTALL)


@dataclass(frozen=True)
class RequiredColumns:
    """The columns that the files of one source must have."""

    run: PortfolioRun
    state: State
    source: str
    baseline: Baseline

    def check(self, delivery: Delivery, cells: Cells) -> list[Alert]:
        """Raise an error for a column that is needed. Return an alert for another one that seems to be renamed."""
        settings = self.run.settings
        lacking = [
            name
            for name, profile in self.baseline.columns.items()
            if name not in cells.names and name not in settings.key_columns and profile.type != "empty"
        ]
        if not lacking:
            return []
        earlier = self._earlier_columns(delivery)
        of_first_load = [name for name, profile in self.baseline.columns.items() if not profile.late]
        known = [*settings.key_columns, *earlier, *of_first_load]
        needs = {name: need for name in lacking if (need := self._need(name, delivery, name in earlier))}
        if needs:
            name, *others = needs
            advice = mapping_advice(settings, self.source, name, likely_new_name(name, known, cells.names))
            also = f" The file also lacks {listing(others)}." if others else ""
            raise InputError(
                f"{cells.file} has no column '{name}', which earlier files had. Restore it, or {needs[name]}. "
                f"{advice}{also}"
            )
        alerts = []
        for name in lacking:
            new_name = likely_new_name(name, known, cells.names) if name in earlier else None
            if new_name and name not in settings.portfolio.exclude and not has_been_target(name, self.state.targets):
                advice = mapping_advice(settings, self.source, name, new_name)
                message = f"{delivery.file} has no column '{name}', which the file before it has. {advice}"
                alerts.append(Alert(kind=AlertKind.DATA_QUALITY, subject=f"{delivery.file} ({name})", message=message))
        return alerts

    def _need(self, name: str, delivery: Delivery, was_in_earlier_file: bool) -> str | None:
        """How to do without the column, or None if the file need not have it."""
        settings = self.run.settings
        portfolio = settings.portfolio
        is_late = self.baseline.columns[name].late
        # Only the newest files are held to a column that came late, or that is not a feature by default.
        is_due = delivery.run_id == self._newest_run and (not is_late or (was_in_earlier_file and self._has_history))
        is_due &= settings.role_of(self.source) == OBSERVATIONS
        if is_due and name in settings.named_columns:
            return f"remove it from `{settings.named_columns[name]}`"
        if is_due and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", self._features_sql, re.IGNORECASE):
            return f"remove it from sql/features/{settings.name}.sql and run with --refit"

        is_listed = name in (*(portfolio.features or ()), *portfolio.extra_features)
        is_default_input = not portfolio.features and not has_been_target(name, self.state.targets)
        if name not in portfolio.exclude:
            is_input = is_listed or is_default_input or name in settings.kind.numeric
            if (is_input and not is_late) or (is_listed and is_due):
                return "add it to `exclude` and run with --refit"
        if is_due and name in self._model_inputs:
            return f"run with --refit, because model version {self.state.version} takes it"
        return None

    @cached_property
    def _deliveries(self) -> list[Delivery]:
        return [d for d in self.state.deliveries if d.source == self.source and not d.copy_of]

    @cached_property
    def _newest_run(self) -> str:
        return max(delivery.run_id for delivery in self._deliveries)

    @property
    def _has_history(self) -> bool:
        """The files of a first load come in no known order, so none of them can be said to have lost a column."""
        return any(delivery.run_id != self._newest_run for delivery in self._deliveries)

    def _earlier_columns(self, delivery: Delivery) -> list[str]:
        """The columns of the file's previous version, or else of the delivery before it."""
        position = next(number for number, other in enumerate(self._deliveries) if other is delivery)
        checked = [(other.file, other.gate_result) for other in self._deliveries[:position] if other.gate_result]
        results = [result for file, result in checked if file == delivery.file] or [result for _, result in checked]
        if not results:
            return []
        return [name for name in self.run.lake.columns(results[-1].clean_parts[0]) if name in self.baseline.columns]

    @cached_property
    def _features_sql(self) -> str:
        return _SQL_COMMENT.sub("", self.run.settings.features_sql or "")

    @cached_property
    def _model_inputs(self) -> list[str]:
        """The version in use goes on taking a column that the settings have dropped, until it is refitted."""
        if self.state.version is None or self.run.force_refit or not self.run.settings.models:
            return []
        version = self.run.registry.load(self.state.version)
        is_replaced_now = self.run.settings.changed_outcome(version.manifest.settings)
        return [] if is_replaced_now else version.preprocessor.recipe.inputs
