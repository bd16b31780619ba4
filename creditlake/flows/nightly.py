"""The nightly flow: each portfolio through its stages, then one publication."""

import logging
import platform
from collections.abc import Callable
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path

from prefect import flow, get_run_logger, runtime

from creditlake.config.workspace import Workspace
from creditlake.data_lake import retention
from creditlake.data_lake.journal import Journal, Result, Run, now
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import Publication
from creditlake.data_lake.state import Decision, State
from creditlake.errors import CreditlakeError, LakeError
from creditlake.flows import announce, cluster, notify
from creditlake.portfolios import check_workspace
from creditlake.tasks import conclusion, mending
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
        super().__init__(
            " ".join([*(f"{n}: {r.message}" for n, r in run.results.items() if r.exit_code), *run.problems])
        )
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
    space = Workspace.load(Path(workspace))
    check_workspace(space)
    names = space.select(portfolio)
    # A scheduled run may start a moment early or late, and so on the wrong side of midnight.
    as_of = as_of or space.settings.schedule.day_of(runtime.flow_run.scheduled_start_time)
    announce.name_run(names, as_of)

    lake = Lake(space.root)
    with lake.lock(), cluster.runner(space.settings.dask) as start:
        Publication(lake).recover()
        versions = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
        run = Journal(lake).begin(as_of, names, space.public_config, versions)
        run.is_replay = replay
        jobs = [Job(space, name, run.run_id, as_of, refit, decision) for name in names]
        results = cluster.each(space.settings.dask, partial(_run_portfolio, run, start), jobs)
        run.results = dict(zip(names, results, strict=True))
        _conclude(space, run, jobs)
        _follow_up(space, run)

    for name, result in run.results.items():
        get_run_logger().log(logging.ERROR if result.exit_code else logging.INFO, "%s: %s", name, result.message)
    if run.exit_code:
        raise RunFailed(run)
    return run


def _run_portfolio(run: Run, start: cluster.Start, job: Job) -> Result:
    def through_stages(state: State, damaged: list[str]) -> Result:
        if damaged:
            mending.forget(job, state, damaged)
        # A decision about a model is taken on the data of the last run.
        for stage in STAGES[STAGES.index(fit) :] if job.decision and not damaged else STAGES:
            progress.info("%s: %s", job.name, stage.name)
            run.tasks += 1
            state = start(stage, job, state)
        return conclusion.completed(job, state)

    try:
        state, parent = Journal(job.lake).state_on(job.as_of, job.name)
        try:
            return through_stages(state.model_copy(deep=True), mending.damaged(job, state, parent))
        except LakeError as error:
            if not mending.can_mend(job, error):
                raise
            conclusion.discard(job)
            return through_stages(state, mending.damaged(job, state, None) or [str(error.file)])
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


def _follow_up(space: Workspace, run: Run) -> None:
    """What fails here leaves the publication as it is, and is tried again by the next run."""
    lake, settings = Lake(space.root), space.settings
    steps: list[Callable[[], object]] = [partial(announce.describe, lake, run)]
    if settings.postgres and run.is_published and not run.is_replay:
        from creditlake.export import postgres

        steps.append(partial(postgres.publish, lake, settings.postgres))
    if settings.retention.nightly:
        steps.append(partial(retention.prune, lake, settings.retention.keep_days))
    if not run.is_replay:  # the alerts of past years are no news
        steps += [partial(announce.emit_events, space, run), partial(notify.send, space, run)]
    for step in steps:
        try:
            step()
        except Exception as error:
            run.problems.append(conclusion.explain(error))
            Journal(lake).commit(run)
