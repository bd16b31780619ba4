"""The pipeline as a Prefect flow. Deployments name `nightly` by its module path, so it must not move."""

import logging
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec

from prefect import Flow, Task, get_run_logger, runtime
from prefect.utilities.annotations import opaque, quote
from pydantic_core import to_jsonable_python

from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Run
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Decision
from creditlake.errors import CreditlakeError
from creditlake.flows import artifacts
from creditlake.flows.pipeline import Request, run_night
from creditlake.portfolios.checks import check_workspace
from creditlake.run.password_removal import remove_passwords

Parameters = ParamSpec("Parameters")


class RunFailed(CreditlakeError):
    """Marks the flow run as failed. The results of the other portfolios are still published."""

    def __init__(self, run: Run) -> None:
        failures = [f"{name}: {result.message}" for name, result in run.results.items() if result.exit_code]
        super().__init__(" ".join([*failures, *run.problems]))
        self.run = run


class _QuickFlow(Flow[Parameters, Run]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Prefect's own method gives the same, but imports all of FastAPI to do so."""
        return {name: to_jsonable_python(value) for name, value in parameters.items()}


def _flow(function: Callable[Parameters, Run]) -> Flow[Parameters, Run]:
    return _QuickFlow(function, name="creditlake", persist_result=False)


@_flow
def nightly(
    workspace: str,
    as_of: date | None = None,
    portfolio: str | None = None,
    refit: bool = False,
    replay: bool = False,
    decision: Decision | None = None,
) -> Run:
    """Check, refit, score, monitor and publish the portfolios of a creditlake workspace."""
    remove_passwords(Lake(Path(workspace)))  # This comes first, because the configuration may be refused.
    loaded = Workspace.load(Path(workspace))
    check_workspace(loaded)
    # The scheduled time gives the date, because a run may start a moment early, on the wrong side of midnight.
    as_of = as_of or loaded.settings.schedule.local_date(runtime.flow_run.scheduled_start_time)
    artifacts.name_flow_run(loaded.select(portfolio), as_of)
    request = Request(as_of, portfolio=portfolio, refit=refit, replay=replay, decision=decision)
    with Lake(loaded.root).lock():
        run = run_night(loaded, request, _run_task, listeners=[partial(artifacts.record_results, loaded)])

    for name, result in run.results.items():
        get_run_logger().log(logging.ERROR if result.exit_code else logging.INFO, "%s: %s", name, result.message)
    if run.exit_code:
        raise RunFailed(run)
    return run


def _run_task(task: Task[..., Any], **parameters: Any) -> Any:
    """Run a task with parameters that Prefect will not search.

    Prefect searches each parameter to any depth, and links two tasks in its graph wherever they share an object. Only
    the state should link tasks, and a year's state is slow to search.
    """
    annotated = {name: opaque(value) if name == "state" else quote(value) for name, value in parameters.items()}
    return task(**annotated)
