"""Build the command-line application from its commands."""

from typing import Annotated

import typer

import creditlake
from creditlake.cli import check, export, init, models, read_only, run
from creditlake.cli.options import WorkspaceOption

app = typer.Typer(
    help="Check a lender's files, refit its credit models, and publish scores and monitoring tables.",
    epilog=(
        "The exit status is 0 on success, 1 if a run or the quality gate failed, "
        "and 2 if the command or the configuration is wrong or an input cannot be read."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(is_requested: bool) -> None:
    if is_requested:
        typer.echo(f"creditlake {creditlake.__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    context: typer.Context,
    workspace: WorkspaceOption = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    context.obj = workspace


for command in (
    init.demo,
    init.init,
    check.check,
    run.run,
    run.backfill,
    run.serve,
    run.deploy,
    run.prune,
    read_only.score,
    export.report,
    export.export,
    read_only.query,
    read_only.inspect,
):
    app.command()(command)
app.add_typer(models.app, name="models")
