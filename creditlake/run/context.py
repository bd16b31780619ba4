"""One portfolio in one run: which run it is, and what it was asked to do."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.panel_files import Panel, open_panel
from creditlake.data_lake.partitions.spill import Spill
from creditlake.data_lake.registry import Registry
from creditlake.data_lake.state import Decision, State
from creditlake.run.settings import PortfolioSettings


@dataclass(frozen=True)
class PortfolioRun:
    """Only a function that needs the run's date or identity takes this. Others take the settings or the lake."""

    settings: PortfolioSettings
    run_id: str
    as_of: date
    force_refit: bool = False
    decision: Decision | None = None  # a person's decision about a model, which this run carries out
    is_backfill: bool = False

    @property
    def name(self) -> str:
        return self.settings.name

    @cached_property
    def lake(self) -> Lake:
        return Lake(self.settings.workspace.root)

    @property
    def registry(self) -> Registry:
        return Registry(self.lake, self.name)

    @property
    def spill(self) -> Spill:
        return Spill(self.lake.root, self.settings.memory)

    def panel(self, state: State) -> Panel:
        return open_panel(self.lake, state.panel)

    @cached_property
    def is_replay(self) -> bool:
        """Whether the run looks back at a past date, so that the sources may hold what was unknown on it."""
        return self.is_backfill or any(run.as_of > self.as_of for run in Journal(self.lake).completed(self.name))
