"""Start the nightly flow: at once, or on the workspace's schedule."""

import hashlib
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client, serve
from prefect.client.schemas.filters import FlowRunFilter
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Journal, Run, now
from creditlake.data_lake.lake import Lake
from creditlake.errors import CreditlakeError, UsageError, suggestion
from creditlake.flows.libraries import load_libraries
from creditlake.flows.nightly import RunFailed, nightly
from creditlake.flows.server import Server

_DRAIN_SECONDS = 30
_TASK_PAGE_SIZE = 200  # The server returns at most this many tasks for one request.


def run_now(server: Server, workspace: Workspace, as_of: date | None, **parameters: Any) -> Run:
    """Run the flow at once with these parameters, and return the journal's record of the run."""
    journal = Journal(Lake(workspace.root))
    if server.is_ours and not journal.runs():
        load_libraries()  # The first run needs them, and would otherwise only wait for the server to start.
    started = now()
    try:
        with server.reached():
            state = nightly(str(workspace.root), as_of, **parameters, return_state=True)
        run: Run = state.result()
    except RunFailed as failure:
        run = failure.run
    except httpx.HTTPError:
        lost = f"The Prefect server at {server.ui_url} stopped answering"
        finished = [run for run in journal.runs()[-1:] if run.started_at >= started and run.finished_at]
        if not finished:
            raise CreditlakeError(f"{lost}, and nothing was published. Start it, and run again.") from None
        return finished[0].model_copy(update={"problems": [f"{lost}, so its record of this run is incomplete."]})
    finally:  # Send the remaining logs and events before the server stops.
        if server.answers():
            APILogWorker.drain_all()
            EventsWorker.drain_all()
    if server.is_ours and state.state_details.flow_run_id:
        _await_tasks(state.state_details.flow_run_id, run.tasks)
    return run


def _await_tasks(flow_run_id: UUID, expected: int) -> None:
    """The server stores task records in batches, and would lose the last ones if it were stopped now."""
    deadline = time.monotonic() + _DRAIN_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            tasks = client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [flow_run_id]}))
            finished = sum(task.state is not None and task.state.is_final() for task in tasks)
            if finished >= min(expected, _TASK_PAGE_SIZE):
                return
            time.sleep(0.1)


def serve_schedule(
    server: Server, workspace: Workspace, on_ready: Callable[[], None], on_lost: Callable[[CreditlakeError], None]
) -> None:
    """Register the schedule and run what it fires, until the process is stopped.

    If the server is lost, another thread calls `on_lost`, which must end the process. Prefect would go on retrying
    for many minutes, even while it shuts down.
    """
    deployment = _deployment(workspace)
    with server.reached(), get_client(sync_client=True) as client:
        client.hello()
        deployment_id = deployment.apply()
        if missed := missed_night(workspace, datetime.now(UTC)):
            client.create_flow_run_from_deployment(deployment_id, parameters={"as_of": str(missed)})
    finished = threading.Event()

    def watch() -> None:
        if error := server.watch(finished):
            on_lost(error)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    on_ready()
    try:
        serve(deployment, limit=1, print_starting_message=False, pause_on_shutdown=False)
        _pause_unless_deployed(deployment_id)
    except Exception:
        if not server.answers():
            watcher.join()  # It explains the loss better than Prefect's traceback does.
        raise
    finally:
        finished.set()


def _pause_unless_deployed(deployment_id: UUID) -> None:
    """Nothing would start the scheduled runs from now on, unless `deploy` has given them to a work pool."""
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        if client.read_deployment(deployment_id).work_pool_name is None:
            client.pause_deployment(deployment_id)


def missed_night(workspace: Workspace, moment: datetime) -> date | None:
    """The last scheduled date, if the lake's latest run is older. One run makes up for any number of missed nights."""
    dates = [run.as_of for run in Journal(Lake(workspace.root)).runs() if run.finished_at]
    due = workspace.settings.schedule.last_scheduled_date(moment)
    return due if dates and max(dates) < due else None


def deploy(server: Server, workspace: Workspace, work_pool: str) -> str:
    """Register the schedule on a work pool, whose workers must see the workspace at the same path."""
    with server.reached(), get_client(sync_client=True) as client:
        pools = [pool.name for pool in client.read_work_pools()]
    if work_pool not in pools:
        hint = (
            suggestion(work_pool, pools)
            if pools
            else f"Create one: prefect work-pool create {work_pool} --type process"
        )
        raise UsageError(f"{server.ui_url} has no work pool '{work_pool}'. {hint}")
    deployment = _deployment(workspace, work_pool_name=work_pool, concurrency_limit=1)
    deployment.apply()
    return f"{nightly.name}/{deployment.name}"


def _deployment(workspace: Workspace, **options: Any) -> Any:
    schedule = workspace.settings.schedule
    root = workspace.root
    return nightly.to_deployment(
        # The hash tells apart two workspaces of the same name that share a server.
        f"{re.sub(r'[^A-Za-z0-9_-]', '-', root.name)}-{hashlib.sha256(bytes(root)).hexdigest()[:6]}",
        schedule=Cron(schedule.cron, timezone=schedule.timezone),
        paused=False,  # Otherwise the deployment stays paused, as `serve` left it.
        parameters={"workspace": str(root)},
        entrypoint_type=EntrypointType.MODULE_PATH,
        **options,
    )
