"""Skip a step of a stage when neither its inputs nor the settings have changed."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from creditlake.data_lake.state import AlertKind, State, StepCache
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.run.tables import CurrentRows, TableStore

_VERSION = version("creditlake")
_SHARED_SETTINGS = {"master_scale", "points", "monitoring"}


def fingerprint(*inputs: Any) -> str:
    """A short hash of the inputs and of creditlake's version. Stored work is stale when it changes."""
    text = json.dumps([_VERSION, *inputs], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def settings_fingerprint(settings: PortfolioSettings) -> str:
    shared = settings.workspace.settings.model_dump(mode="json", include=_SHARED_SETTINGS)
    return fingerprint(shared, settings.portfolio.model_dump(mode="json"), settings.features_sql)


@dataclass(frozen=True)
class CachedStep:
    """A function that returns the current rows of some tables, and may add alerts to the state."""

    key: str  # Lakes store this key, so it must never change, even if the function is renamed.
    compute: Callable[[PortfolioRun, State], CurrentRows]

    def run_if_inputs_changed(self, run: PortfolioRun, state: State, store: TableStore, inputs: list[Any]) -> None:
        """Replace the step's tables and alerts, or else raise its earlier alerts again."""
        current = fingerprint(settings_fingerprint(run.settings), *inputs)
        cached = state.step_cache.get(self.key)
        if cached and cached.fingerprint == current:
            state.alerts += cached.alerts
            return

        first_new_alert = len(state.alerts)
        stored = {
            table.name: store.replace_current_rows(table, rows, state.tables.get(table.name))
            for table, rows in self.compute(run, state).items()
        }
        parts = {name: part for name, part in stored.items() if part}
        outdated = cached.tables if cached else []
        state.tables = {name: part for name, part in state.tables.items() if name not in outdated} | parts
        # A restatement is reported only by the run that receives it.
        lasting = [alert for alert in state.alerts[first_new_alert:] if alert.kind != AlertKind.RESTATEMENT]
        state.step_cache[self.key] = StepCache(fingerprint=current, tables=list(parts), alerts=lasting)

    def invalidate(self, state: State) -> None:
        if cached := state.step_cache.get(self.key):
            cached.invalidate()
