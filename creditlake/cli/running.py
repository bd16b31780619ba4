"""`run` and `serve`."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from creditlake.cli.options import PortfolioOption, WorkspaceOption, root

if TYPE_CHECKING:
    from creditlake.config.workspace import Workspace
    from creditlake.data_lake.journal import Run


def run(
    context: typer.Context,
    as_of: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="DATE",
            help="Use only what was known on this date. [default: today]",
        ),
    ] = None,
    portfolio: PortfolioOption = None,
    refit: Annotated[bool, typer.Option("--refit", help="Refit the models even if they are not due.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Check the files, refit what is due, score, monitor and publish."""
    space = checked_workspace(root(context, workspace))
    space.select(portfolio)
    with runner(space) as start:
        result = start(as_of.date() if as_of else None, portfolio, refit)
    finish(result, space)


def serve(
    context: typer.Context,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port of the Prefect UI, on loopback.")] = 4200,
    workspace: WorkspaceOption = None,
) -> None:
    """Run on the schedule in creditlake.toml until stopped.

    Starts a Prefect server, unless PREFECT_API_URL names one.
    """
    from creditlake.cli.terminal import say
    from creditlake.flows.server import prefect_server

    space = checked_workspace(root(context, workspace))
    schedule = space.settings.schedule
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as cleanly as on Ctrl-C
    with prefect_server(space.root, port) as server:
        say("Waiting for the Prefect server", stderr=True)
        from creditlake.flows.launch import serve_schedule

        ready = f"Serving {space.root} at '{schedule.cron}' ({schedule.timezone}). Stop with Ctrl-C."
        serve_schedule(server, space, on_ready=lambda: say(f"{ready}\nPrefect UI: {server.ui_url}"))


def checked_workspace(folder: Path) -> "Workspace":
    """Faults in the configuration show at once, before any server starts."""
    from creditlake.config.workspace import Workspace
    from creditlake.portfolios import check_workspace

    workspace = Workspace.load(folder)
    check_workspace(workspace)
    return workspace


@contextmanager
def runner(workspace: "Workspace") -> Iterator[Callable[..., "Run"]]:
    """Gives a function that runs the flow. Several calls share one lock and one server."""
    from creditlake.cli.terminal import progress
    from creditlake.data_lake.lake import Lake
    from creditlake.flows.server import prefect_server

    with Lake(workspace.root).lock(), progress("Starting Prefect"), prefect_server(workspace.root) as server:
        # Only now, because Prefect reads its settings when it is imported.
        from creditlake.flows.launch import run_now

        yield partial(run_now, server, workspace)


def finish(result: "Run", workspace: "Workspace") -> None:
    from creditlake.cli import summary
    from creditlake.data_lake.lake import Lake

    summary.show(result, Lake(workspace.root))
    if result.exit_code:
        raise typer.Exit(result.exit_code)
