"""The commands that run the pipeline or maintain the lake: `run`, `backfill`, `serve`, `deploy` and `prune`."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from creditlake.cli.options import AsOf, PortfolioOption, WorkspaceOption, root
from creditlake.errors import CreditlakeError, UsageError, listing
from creditlake.flows.libraries import importing

if TYPE_CHECKING:
    from creditlake.config.workspace import Workspace
    from creditlake.data_lake.journal import Run


def run(
    context: typer.Context,
    as_of: AsOf = None,
    portfolio: PortfolioOption = None,
    refit: Annotated[bool, typer.Option("--refit", help="Refit the models even if they are not due.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Run the pipeline once.

    It checks the files, refits the models that are due, scores, monitors and publishes.
    """
    space = checked_workspace(_without_passwords(root(context, workspace)))
    space.select(portfolio)  # This refuses an unknown name before any server starts.
    with runner(space) as start:
        result = start(as_of.date() if as_of else None, portfolio=portfolio, refit=refit)
    finish(result, space)


def backfill(
    context: typer.Context,
    first: Annotated[
        datetime, typer.Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="The first date to run.")
    ],
    last: Annotated[
        datetime | None,
        typer.Option("--to", formats=["%Y-%m-%d"], metavar="DATE", help="The last date to run. [default: today]"),
    ] = None,
    every: Annotated[
        str,
        typer.Option(
            metavar="1d|1m|1y",
            help="The step between dates: a number of days (d), weeks (w), months (m), quarters (q) or years (y).",
        ),
    ] = "1m",
    portfolio: PortfolioOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Run the pipeline for a series of past dates.

    Each run uses only what was known on its date. To resume after an interruption, give the same command again.
    """
    from creditlake.cli.terminal import say
    from creditlake.data_lake.journal import Journal
    from creditlake.data_lake.lake import Lake
    from creditlake.flows import backfill as replay

    space = checked_workspace(_without_passwords(root(context, workspace)))
    today = space.settings.schedule.local_date(datetime.now(UTC))
    days = replay.dates(first.date(), last.date() if last else today, every)
    if days[-1] > today:
        raise UsageError(
            f"{days[-1]} is still to come, so a run on that date would treat future outcomes as known. "
            f"End with --to {today}."
        )
    remaining_days = replay.still_to_run(Journal(Lake(space.root)), days, space.select(portfolio))
    if not remaining_days:
        say(f"All {len(days):,} dates have been run already.")
        return
    if len(remaining_days) < len(days):
        say(f"Resuming: {len(days) - len(remaining_days):,} of {len(days):,} dates have been run already.", stderr=True)

    succeeded_portfolios = set()
    failed_days = []
    with runner(space) as start:
        for day in remaining_days:
            result = start(day, portfolio=portfolio, replay=True)
            show_progress_line(day, result)
            for name, portfolio_result in result.results.items():
                # The first dates may have too little history for a model, so a failure counts only after a success.
                if not portfolio_result.exit_code:
                    succeeded_portfolios.add(name)
                elif name in succeeded_portfolios and day not in failed_days:
                    failed_days.append(day)
            if result.exit_code == UsageError.exit_code:
                break
    finish(result, space)
    if failed_days:
        raise CreditlakeError(f"The run failed on {listing(failed_days, 5)}; the runs table says why.")


def serve(
    context: typer.Context,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port of the Prefect UI. Only this computer can reach it.")
    ] = 4200,
    workspace: WorkspaceOption = None,
) -> None:
    """Run the pipeline on a schedule until you stop it.

    The schedule is in creditlake.toml. This starts a Prefect server, unless PREFECT_API_URL names one.
    """
    from creditlake.cli.terminal import say
    from creditlake.flows.server import prefect_server

    space = checked_workspace(_without_passwords(root(context, workspace)))
    schedule = space.settings.schedule
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop as cleanly on SIGTERM as on Ctrl-C.
    with prefect_server(space.root, port) as server:
        say("Waiting for the Prefect server", stderr=True)
        from creditlake.flows.launch import serve_schedule

        ready = f"Serving {space.root} on the schedule '{schedule.cron}' ({schedule.timezone}). Stop with Ctrl-C."
        serve_schedule(
            server, space, on_ready=lambda: say(f"{ready}\nPrefect UI: {server.ui_url}"), on_lost=_exit_at_once
        )


def _exit_at_once(error: CreditlakeError) -> None:
    """End the process from any thread. A server that it started stops with it."""
    from creditlake.cli.terminal import print_error

    try:
        print_error(str(error))
    finally:
        os._exit(error.exit_code)


def deploy(
    context: typer.Context,
    work_pool: Annotated[str, typer.Option(metavar="NAME", help="A work pool of the server at PREFECT_API_URL.")],
    workspace: WorkspaceOption = None,
) -> None:
    """Register the schedule on your own Prefect server.

    The server's workers then run the pipeline.
    """
    from creditlake.cli.terminal import say
    from creditlake.flows.server import prefect_server

    space = checked_workspace(_without_passwords(root(context, workspace)))
    if not os.environ.get("PREFECT_API_URL"):
        raise UsageError(
            "Set PREFECT_API_URL to the server's address, or use `creditlake serve`, which starts its own."
        )
    with prefect_server(space.root) as server:
        from creditlake.flows import launch

        name = launch.deploy(server, space, work_pool)
    schedule = space.settings.schedule
    say(f"Deployed {name} to the work pool '{work_pool}', on the schedule '{schedule.cron}' ({schedule.timezone}).")
    say(f"Each worker must have creditlake installed, and must find the workspace at {space.root}.")


def prune(
    context: typer.Context,
    keep_days: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="N", help="Keep the working files of the last N as-of days. [default: retention.keep_days]"
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say how much would be deleted.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Delete old working files.

    Raw inputs, scores, models and the data that the models were fitted on are always kept.
    """
    from creditlake.cli.terminal import say
    from creditlake.config.workspace import Workspace
    from creditlake.data_lake import retention
    from creditlake.data_lake.lake import Lake

    folder = root(context, workspace)
    space = Workspace.load(folder if dry_run else _without_passwords(folder))
    if keep_days is None:
        keep_days = space.settings.retention.keep_days
    lake = Lake(space.root)
    with lake.lock():
        pruned = retention.prune(lake, keep_days, dry_run, spares=True)
    verb = "Would delete" if dry_run else "Deleted"
    say(f"{verb} {pruned.files:,} files, {pruned.size_bytes / 1e6:,.1f} MB in total.")


def _without_passwords(folder: Path) -> Path:
    """Clean the workspace's lake, and return the folder. This comes first, because the configuration may be refused."""
    with importing():
        from creditlake.cli.terminal import say
        from creditlake.data_lake.lake import Lake
        from creditlake.run.password_removal import CHANGE_IT, REMOVED, remove_passwords

    if remove_passwords(Lake(folder)):
        say(f"{REMOVED} {CHANGE_IT}", "yellow", stderr=True)
    return folder


def checked_workspace(folder: Path) -> "Workspace":
    """Load the workspace and check its configuration, so that errors are reported before any server starts."""
    from creditlake.config.workspace import Workspace
    from creditlake.portfolios.checks import check_workspace

    workspace = Workspace.load(folder)
    check_workspace(workspace)
    return workspace


@contextmanager
def runner(workspace: "Workspace") -> Iterator[Callable[..., "Run"]]:
    """Yield a function that runs the flow. All calls to it share one lock on the lake and one Prefect server."""
    from creditlake.cli.progress_display import show_progress
    from creditlake.data_lake.lake import Lake
    from creditlake.flows.server import prefect_server

    with Lake(workspace.root).lock(), show_progress("Starting Prefect"), prefect_server(workspace.root) as server:
        # This import must come after the server is set up, because Prefect reads its settings when it is imported.
        with importing():
            from creditlake.flows.launch import run_now

        yield partial(run_now, server, workspace)


def show_progress_line(as_of: date, result: "Run") -> None:
    """Print one line about a run that is part of a series of runs."""
    from creditlake.cli.terminal import say

    messages = [f"{name}: {portfolio_result.message}" for name, portfolio_result in result.results.items()]
    say(f"As of {as_of}: {' '.join(messages)}", stderr=True)


def finish(result: "Run", workspace: "Workspace") -> None:
    """Print the run's summary. If the run failed, exit with its status."""
    from creditlake.cli import run_summary
    from creditlake.data_lake.lake import Lake

    run_summary.show(result, Lake(workspace.root))
    if result.exit_code:
        raise typer.Exit(result.exit_code)
