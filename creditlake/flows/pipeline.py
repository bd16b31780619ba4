"""One run: each portfolio goes through its stages, and then everything is published together."""

import platform
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from datetime import date
from functools import partial
from importlib.metadata import version
from typing import Any

from prefect import Task
from threadpoolctl import threadpool_limits

from creditlake import progress
from creditlake.config.workspace import Workspace
from creditlake.data_lake import retention
from creditlake.data_lake.catalogue.results import STATUS_HISTORY
from creditlake.data_lake.journal import Journal, Result, Run, now
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import Publication
from creditlake.data_lake.state import Decision, StageCost, State
from creditlake.errors import CreditlakeError, LakeError
from creditlake.flows import notify
from creditlake.flows.libraries import load_libraries
from creditlake.run import cluster, lake_repair, password_removal
from creditlake.run.context import PortfolioRun
from creditlake.run.result import completed_result, describe_error, discard_output, failed_result
from creditlake.run.settings import PortfolioSettings
from creditlake.tasks import second_process
from creditlake.tasks.fit import fit
from creditlake.tasks.ingest import ingest
from creditlake.tasks.monitor import monitor
from creditlake.tasks.prepare import prepare
from creditlake.tasks.publish import publish
from creditlake.tasks.risk import risk
from creditlake.tasks.score import score
from creditlake.tasks.stage import Stage
from creditlake.tasks.validate import validate

DATA_STAGES = (ingest, validate, prepare)
MODEL_STAGES = (fit, score, risk, monitor)
STAGES = (*DATA_STAGES, *MODEL_STAGES)

_INTERRUPT_CHECK_SECONDS = 0.2
_RECORDED_LIBRARIES = (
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

Listener = Callable[[Run], object]
TaskRunner = Callable[..., Any]  # It takes a task and its parameters by name, and returns the task's result.


@dataclass(frozen=True)
class Request:
    """What a run is asked to do."""

    as_of: date
    portfolio: str | None = None  # None for all portfolios
    refit: bool = False
    replay: bool = False  # whether the run is part of a backfill
    decision: Decision | None = None


def run_night(workspace: Workspace, request: Request, run_task: TaskRunner, listeners: Sequence[Listener] = ()) -> Run:
    """Run the pipeline and return the journal's record of it. The caller holds the lake's lock."""
    with cluster.connect(workspace.settings.dask):
        record, runs = _begin(workspace, request)
        results = _run_portfolios(record, run_task, runs)
    record.results = {run.name: result for run, result in zip(runs, results, strict=True)}
    _commit(workspace, record, runs, run_task)
    _follow_up(workspace, record, listeners)
    return record


def _begin(workspace: Workspace, request: Request) -> tuple[Run, list[PortfolioRun]]:
    lake = Lake(workspace.root)
    names = workspace.select(request.portfolio)
    Publication(lake).recover()
    password_removal.remove_passwords(lake)
    versions = {"python": platform.python_version(), **{name: version(name) for name in _RECORDED_LIBRARIES}}
    record = Journal(lake).begin(request.as_of, names, workspace.public_config, versions)
    record.is_replay = request.replay

    runs = [
        PortfolioRun(
            PortfolioSettings(workspace, name),
            record.run_id,
            request.as_of,
            force_refit=request.refit,
            decision=request.decision,
            is_backfill=request.replay,
        )
        for name in names
    ]
    return record, runs


def _run_portfolios(record: Run, run_task: TaskRunner, runs: list[PortfolioRun]) -> list[Result]:
    """Portfolios run in turn, so that only one is in memory, unless other processes share the work."""
    if second_process.is_started():
        return _run_in_threads(record, run_task, runs, threads=2)
    if cluster.connected_cluster() and len(runs) > 1:
        load_libraries()  # Two threads that import parts of one library at the same time may find it half loaded.
        return _run_in_threads(record, run_task, runs, threads=len(runs))
    return [_run_portfolio(record, run_task, run) for run in runs]


def _run_in_threads(record: Run, run_task: TaskRunner, runs: list[PortfolioRun], threads: int) -> list[Result]:
    """Only the main thread learns of an interruption. The others then stop before their next stage."""
    has_ended = threading.Event()

    def run_next_task(task: Task[..., Any], **parameters: Any) -> Any:
        if has_ended.is_set():
            raise KeyboardInterrupt
        return run_task(task, **parameters)

    # This limit holds for the whole process, so one portfolio must not lift it while another relies on it.
    with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(copy_context().run, _run_portfolio, record, run_next_task, run) for run in runs]
            while wait(futures, timeout=_INTERRUPT_CHECK_SECONDS).not_done:
                pass  # Once Polars is imported, Ctrl-C does not end a wait that has no timeout.
            return [future.result() for future in futures]
        finally:
            has_ended.set()


def _run_portfolio(record: Run, run_task: TaskRunner, run: PortfolioRun) -> Result:
    """Run the stages. If they meet a damaged file that can be made again, they start once more from the raw inputs."""

    def run_stages(state: State, damaged: list[str]) -> Result:
        if damaged:
            lake_repair.reset_derived_work(run.lake, state, damaged)
        password_removal.add_password_alerts(run, state)
        stages = _stages_of_decision(state) if run.decision and not damaged else STAGES
        for stage in stages:
            record.tasks += 1
            state = run_task(stage.task, run=run, state=state)
        return completed_result(run, state)

    try:
        state, previous = Journal(run.lake).state_on(run.as_of, run.name)
        try:
            damaged = lake_repair.damaged_files(run.lake, state, changed_after=previous)
            return run_stages(state.model_copy(deep=True), damaged)
        except LakeError as error:
            if not lake_repair.is_repairable(run.lake, error):
                raise
            discard_output(run)
            return run_stages(state, lake_repair.damaged_files(run.lake, state) or [str(error.file)])
    except Exception as error:  # One portfolio's failure must not stop the others.
        return failed_result(run, error)


def _stages_of_decision(state: State) -> Sequence[Stage]:
    """A person's decision about a model is carried out on the data of the last run.

    Releases before 0.2 kept no statuses, so their deliveries are prepared again first.
    """
    return MODEL_STAGES if STATUS_HISTORY.name in state.tables else (validate, prepare, *MODEL_STAGES)


def _commit(workspace: Workspace, record: Run, runs: list[PortfolioRun], run_task: TaskRunner) -> None:
    """Publish the run, which also commits it. A run that is not published is only entered in the journal."""
    record.finished_at = now()
    if record.is_published:
        record.tasks += 1
        try:
            with progress.measured("publish") as meter:
                run_task(publish, workspace=workspace, run=record)
            record.publish_cost = StageCost.of("publish", meter)
            return
        except Exception as error:
            cause = error if isinstance(error, CreditlakeError) else CreditlakeError(describe_error(error))
            record.results = {run.name: failed_result(run, cause) for run in runs}
    Journal(Lake(workspace.root)).commit(record)


def _follow_up(workspace: Workspace, record: Run, listeners: Sequence[Listener]) -> None:
    """Copy to PostgreSQL, prune and notify. A failure here leaves the publication as it is; the next run retries."""
    lake = Lake(workspace.root)
    settings = workspace.settings
    steps: list[Callable[[], object]] = []
    if record.publish_cost:
        steps.append(partial(Journal(lake).commit, record))
    if settings.postgres and record.is_published and not record.is_replay:
        from creditlake.export import postgres

        steps.append(partial(postgres.publish, lake, settings.postgres))
    if settings.retention.nightly:
        steps.append(partial(retention.prune, lake, settings.retention.keep_days))
    if not record.is_replay:  # Nobody should be notified of the alerts of past years.
        steps.append(partial(notify.send, workspace, record))
    steps += [partial(listener, record) for listener in listeners]
    for step in steps:
        try:
            step()
        except Exception as error:
            record.problems.append(describe_error(error))
            Journal(lake).commit(record)
