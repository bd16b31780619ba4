"""The nightly flow: each portfolio through its stages, then one publication."""

import logging
import platform
from datetime import date
from importlib.metadata import version
from pathlib import Path

from prefect import flow, get_run_logger, runtime

from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Journal, Result, Run, now
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import Publication
from creditlake.errors import CreditlakeError
from creditlake.portfolios import check_workspace
from creditlake.tasks import conclusion
from creditlake.tasks.fit import fit
from creditlake.tasks.ingest import ingest
from creditlake.tasks.job import Job
from creditlake.tasks.monitor import monitor
from creditlake.tasks.prepare import prepare
from creditlake.tasks.publish import publish
from creditlake.tasks.risk import risk
from creditlake.tasks.score import score
from creditlake.tasks.validate import validate

STAGES = (ingest, validate, prepare, fit, score, risk, monitor)

_LIBRARIES = (
    "creditlake",
    "duckdb",
    "great-expectations",
    "numpy",
    "polars",
    "prefect",
    "scipy",
    "scikit-learn",
    "statsmodels",
)

progress = logging.getLogger("creditlake.progress")


class RunFailed(CreditlakeError):
    """Marks the flow run as failed. What the other portfolios produced is published all the same."""

    def __init__(self, run: Run) -> None:
        super().__init__(" ".join(f"{name}: {r.message}" for name, r in run.results.items() if r.exit_code))
        self.run = run


@flow(name="creditlake", persist_result=False)
def nightly(workspace: str, as_of: date | None = None, portfolio: str | None = None, refit: bool = False) -> Run:
    """Check, refit, score, monitor and publish the portfolios of a creditlake workspace."""
    space = Workspace.load(Path(workspace))
    check_workspace(space)
    names = space.select(portfolio)
    # A scheduled run may start a moment early or late, and so on the wrong side of midnight.
    as_of = as_of or space.settings.schedule.day_of(runtime.flow_run.scheduled_start_time)

    lake = Lake(space.root)
    with lake.lock():
        Publication(lake).recover()
        versions = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
        run = Journal(lake).begin(as_of, names, space.public_config, versions)
        jobs = [Job(space, name, run.run_id, as_of, refit) for name in names]
        run.results = {job.name: _run_portfolio(run, job) for job in jobs}
        _conclude(space, run, jobs)

    for name, result in run.results.items():
        get_run_logger().log(logging.ERROR if result.exit_code else logging.INFO, "%s: %s", name, result.message)
    if run.exit_code:
        raise RunFailed(run)
    return run


def _run_portfolio(run: Run, job: Job) -> Result:
    try:
        state = Journal(job.lake).state_on(job.as_of, job.name)
        for stage in STAGES:
            progress.info("%s: %s", job.name, stage.name)
            run.tasks += 1
            state = stage(job, state)
        return conclusion.completed(job, state)
    except Exception as error:  # one portfolio's fault must not stop the others
        return conclusion.failed(job, error)


def _conclude(space: Workspace, run: Run, jobs: list[Job]) -> None:
    run.finished_at = now()
    if run.is_published:
        progress.info("publish")
        run.tasks += 1
        try:
            publish(space, run)
            return
        except Exception as error:
            cause = error if isinstance(error, CreditlakeError) else CreditlakeError(conclusion.explain(error))
            run.results = {job.name: conclusion.failed(job, cause) for job in jobs}
    Journal(Lake(space.root)).commit(run)
