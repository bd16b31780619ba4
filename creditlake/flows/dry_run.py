"""Work out what a run would do, without changing the lake.

The data stages run as they do at night, but on a temporary lake whose files are links to those of the real one. No
model is fitted, and nothing is scored, published or sent.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from creditlake.config.workspace import Workspace
from creditlake.data_lake.catalogue.inputs import INPUTS, QUARANTINE
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Alert, State
from creditlake.errors import CreditlakeError, GateError
from creditlake.flows.pipeline import DATA_STAGES
from creditlake.governance.decisions import decision_due
from creditlake.governance.model_inventory import version_alerts
from creditlake.governance.overrides import check_overrides
from creditlake.risk.input_checks import check_risk_inputs
from creditlake.run import lake_repair
from creditlake.run.context import PortfolioRun
from creditlake.run.result import describe_error
from creditlake.run.settings import PortfolioSettings
from creditlake.scoring.due_rows import models_without_history
from creditlake.training.preview import ColumnUse, preview_fit, uses_in_version

_RUN_ID = "999999-check"  # This sorts after the id of every real run, as the next one would.


@dataclass
class Plan:
    """What a run would find and do for one portfolio."""

    portfolio: str
    files: pl.DataFrame = field(default_factory=lambda: INPUTS.empty().with_columns(is_new=True))  # current inputs
    quarantine: pl.DataFrame = field(default_factory=QUARANTINE.empty)
    steps: list[str] = field(default_factory=list)
    columns: list[ColumnUse] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    error: str | None = None  # why the run would fail
    exit_code: int = 0


@dataclass(frozen=True, kw_only=True)
class _DryRun(PortfolioRun):
    scratch: Lake

    @cached_property
    def lake(self) -> Lake:
        return self.scratch


def plan_run(workspace: Workspace, as_of: date, portfolio: str | None, *, refit: bool) -> Iterator[Plan]:
    names = workspace.select(portfolio)
    lake = Lake(workspace.root)
    lake.check_format()
    with _scratch_copy(lake) as scratch:
        for name in names:
            plan = Plan(name)
            run = _DryRun(PortfolioSettings(workspace, name), _RUN_ID, as_of, force_refit=refit, scratch=scratch)
            try:
                _fill_in(plan, run)
            except Exception as error:  # As in a run, one portfolio's failure must not hide the others.
                plan.error = describe_error(error).replace(str(scratch.root), str(lake.root))
                plan.exit_code = error.exit_code if isinstance(error, CreditlakeError) else 1
                if isinstance(error, GateError) and QUARANTINE.name in error.tables:
                    plan.quarantine = scratch.read_frame(error.tables[QUARANTINE.name])
            yield plan


@contextmanager
def _scratch_copy(lake: Lake) -> Iterator[Lake]:
    """Every write to a lake replaces a file, and so replaces only the link."""
    with TemporaryDirectory(prefix="creditlake-check-") as folder:
        scratch = Lake(Path(folder))
        scratch.root.mkdir()
        for source, _, files in os.walk(lake.root, followlinks=True):
            relative = Path(source).relative_to(lake.root)
            if relative.parts[:1] in (("raw",), ("clean",), ("models",), ("runs",)):
                (scratch.root / relative).mkdir()
                for name in files:
                    _link(Path(source, name), scratch.root / relative / name)
        yield scratch


def _link(file: Path, link: Path) -> None:
    try:
        link.symlink_to(file)
    except OSError:  # Windows allows links only to some users.
        shutil.copy2(file, link)


def _fill_in(plan: Plan, run: PortfolioRun) -> None:
    state, previous = Journal(run.lake).state_on(run.as_of, run.name)
    if damaged := lake_repair.damaged_files(run.lake, state, changed_after=previous):
        lake_repair.reset_derived_work(run.lake, state, damaged)
        state.alerts = []
        plan.steps.append(f"rebuild {len(damaged):,} missing or damaged working files from the raw inputs")
    for stage in DATA_STAGES:
        state = stage.task.fn(run, state)
    inputs = run.lake.read_frame(state.tables[INPUTS.name])
    plan.files = inputs.filter(pl.col("status") != "superseded").with_columns(is_new=pl.col("run_id") == _RUN_ID)
    if QUARANTINE.name in state.tables:
        plan.quarantine = run.lake.read_frame(state.tables[QUARANTINE.name])
    plan.alerts = state.alerts
    _plan_models(plan, run, state)
    check_overrides(run)
    check_risk_inputs(run, state)


def _plan_models(plan: Plan, run: PortfolioRun, state: State) -> None:
    rows = run.panel(state).height
    if not run.settings.models:
        plan.steps.append(f"publish {rows:,} rows without scores, because no model is configured")
        return
    decision = decision_due(run, state)
    if decision and decision.action == "refit":
        fit = preview_fit(run, state)
        plan.columns = fit.columns
        plan.steps.append(f"fit {', '.join(run.settings.models)} ({_as_clause(decision.reason)})")
        plan.steps.append(f"train on {fit.train_rows:,} rows and test on {fit.test_rows:,} ({fit.validation})")
        if fit.defaults is not None:
            plan.steps[-1] += f"; {fit.defaults:,} of these rows are defaults"
    else:
        assert state.version is not None
        version = run.registry.load(state.version)
        plan.columns = uses_in_version(run, state, version)
        plan.alerts += version_alerts(run.settings, version.manifest)
        if decision:
            plan.steps.append(f"{decision.action} {decision.model or 'the models'} ({_as_clause(decision.reason)})")
        else:
            plan.steps.append(f"keep version {state.version}, with {state.champion} as the champion")
    if decision:
        plan.steps.append(f"score {rows:,} rows")
        return
    due = ["that are new or changed"] if state.scored_panel != state.panel else []
    if state.models_without_history != models_without_history(run, state):
        due.append("that a challenger now needs and has not yet scored")
    nothing = "score nothing, because no row is new or changed"
    plan.steps.append(f"score those of the {rows:,} rows {', or '.join(due)}" if due else nothing)


def _as_clause(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:].rstrip(".") if sentence[1:2].islower() else sentence.rstrip(".")
