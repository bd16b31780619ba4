"""The pipeline as a Prefect flow. Deployments name `nightly` by its module path, so it must not move."""

import logging
from datetime import date
from functools import partial
from pathlib import Path

from prefect import flow, get_run_logger, runtime

from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Run
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Decision
from creditlake.errors import CreditlakeError
from creditlake.flows import artifacts, dask_runner
from creditlake.flows.pipeline import Request, run_night
from creditlake.portfolios.checks import check_workspace
from creditlake.run.password_removal import remove_passwords


class RunFailed(CreditlakeError):
    """Marks the flow run as failed. The results of the other portfolios are still published."""

    def __init__(self, run: Run) -> None:
        failures = [f"{name}: {result.message}" for name, result in run.results.items() if result.exit_code]
        super().__init__(" ".join([*failures, *run.problems]))
        self.run = run


@flow(name="creditlake", persist_result=False)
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
    with Lake(loaded.root).lock(), dask_runner.task_runner(loaded.settings.dask) as run_task:
        run = run_night(loaded, request, run_task, listeners=[partial(artifacts.record_results, loaded)])

    for name, result in run.results.items():
        get_run_logger().log(logging.ERROR if result.exit_code else logging.INFO, "%s: %s", name, result.message)
    if run.exit_code:
        raise RunFailed(run)
    return run
