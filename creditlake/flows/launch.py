"""Start the nightly flow: at once, or on the workspace's schedule."""

import hashlib
import re
import time
from collections.abc import Callable
from datetime import date
from typing import Any
from uuid import UUID

from prefect import get_client, serve
from prefect.client.schemas.filters import FlowRunFilter
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Run
from creditlake.flows.nightly import RunFailed, nightly
from creditlake.flows.server import Server

_DRAIN_SECONDS = 30


def run_now(
    server: Server,
    workspace: Workspace,
    as_of: date | None,
    portfolio: str | None = None,
    refit: bool = False,
) -> Run:
    server.wait()
    try:
        state = nightly(str(workspace.root), as_of, portfolio, refit, return_state=True)
    finally:  # while the server is still there
        APILogWorker.drain_all()
        EventsWorker.drain_all()
    try:
        run: Run = state.result()
    except RunFailed as failure:
        run = failure.run
    if server.is_ours and state.state_details.flow_run_id:
        _await_tasks(state.state_details.flow_run_id, run.tasks)
    return run


def _await_tasks(flow_run_id: UUID, expected: int) -> None:
    """The server stores task records in batches, and would lose the last ones if it were stopped now."""
    deadline = time.monotonic() + _DRAIN_SECONDS
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            tasks = client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [flow_run_id]}))
            if sum(task.state is not None and task.state.is_final() for task in tasks) >= min(expected, 200):
                return
            time.sleep(0.2)


def serve_schedule(server: Server, workspace: Workspace, on_ready: Callable[[], None]) -> None:
    """Register the schedule and run what it fires, until the process is stopped."""
    server.wait()
    schedule, root = workspace.settings.schedule, workspace.root
    # Two workspaces of one name may share a server.
    name = f"{re.sub(r'[^A-Za-z0-9_-]', '-', root.name)}-{hashlib.sha256(bytes(root)).hexdigest()[:6]}"
    deployment: Any = nightly.to_deployment(
        name,
        schedule=Cron(schedule.cron, timezone=schedule.timezone),
        parameters={"workspace": str(root)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    on_ready()
    serve(deployment, limit=1, print_starting_message=False)
