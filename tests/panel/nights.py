"""Run only the stages that build the panel, so that a test can follow many deliveries in little time."""

from datetime import date

import polars as pl

from creditlake.columns import ENTITY, PERIOD
from creditlake.config.workspace import Workspace
from creditlake.data_lake.partitions.memo import Memo
from creditlake.data_lake.state import State
from creditlake.expectations import polars_checks
from creditlake.expectations.derived import KEY_CHECKS, ROW_COUNT_CHECK
from creditlake.panel.deliveries import receive_deliveries
from creditlake.panel.restatements import RoleRows
from creditlake.panel.row_checks import RowChecker
from creditlake.panel.staging import stage_deliveries
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.tasks.prepare import prepare
from creditlake.tasks.validate import validate
from tests.support import Bank


def row_checks_only(rows, unreadable, checks):
    """These need no Great Expectations context, which costs more than the rest of a small run."""
    checks = [check for check in checks if check.type not in (*KEY_CHECKS, ROW_COUNT_CHECK)]
    return polars_checks.run_checks(rows, unreadable, checks)


class Nights(Bank):
    """The state passes from night to night as JSON, as it does in a lake. The gate only checks single rows."""

    def __init__(self, root, monkeypatch, **settings):
        super().__init__(root)
        self.lake.mkdir()
        monkeypatch.setattr(RowChecker.run, "__defaults__", (row_checks_only,))
        self.settings = {"target": None, "models": []} | settings
        self.configure()
        self.state = None
        self.count = 0

    def configure(self, **settings):
        super().configure(**self.settings | settings)

    def night(self, files=None, as_of=date(2030, 1, 1)):
        """Deliver these files, run, and return the panel."""
        for name, frame in (files or {}).items():
            self.deliver(name, frame)
        self.count += 1
        run = self._run(as_of)
        state = State.model_validate_json(self.state.model_dump_json()) if self.state else State(first_as_of=as_of)
        state.alerts = []
        receive_deliveries(run, state)
        stage_deliveries(run.settings, run.lake, state)
        self.state = prepare.task.fn(run, validate.task.fn(run, state))
        return run.panel(self.state).read().drop("id", "month", strict=False).rename({ENTITY: "id", PERIOD: "month"})

    def messages(self, kind):
        return " ".join(alert.message for alert in self.state.alerts if alert.kind == kind)

    def restatements(self) -> pl.DataFrame:
        return RoleRows.of(self._run(date.max), self.state, OBSERVATIONS).resolve(Memo()).restatements

    def _run(self, as_of):
        return PortfolioRun(PortfolioSettings(Workspace.load(self.root), "loans"), f"{self.count:06d}-{as_of}", as_of)
