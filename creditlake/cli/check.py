"""The command `check`, which shows what a run would do."""

import os
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from creditlake.cli.options import AsOf, PortfolioOption, WorkspaceOption, root
from creditlake.cli.run import checked_workspace

if TYPE_CHECKING:
    from creditlake.config.schema import Settings
    from creditlake.flows.dry_run import Plan

_MAX_FILES = 10
_MAX_FINDINGS = 5


def check(
    context: typer.Context,
    as_of: AsOf = None,
    portfolio: PortfolioOption = None,
    refit: Annotated[bool, typer.Option("--refit", help="Show what `run --refit` would do.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Show what a run would do, without changing the lake.

    It checks the configuration, reads the sources and puts new rows through the quality gate. It fits no model.
    """
    from creditlake.cli.terminal import say

    space = checked_workspace(root(context, workspace))
    from creditlake.flows.dry_run import plan_run

    day = as_of.date() if as_of else space.settings.schedule.local_date(datetime.now(UTC))
    say(f"The configuration is valid. This is what a run as of {day} would do.")
    exit_code = 0
    for plan in plan_run(space, day, portfolio, refit=refit):
        _show(plan)
        exit_code = max(exit_code, plan.exit_code)
    say()
    for variable in _unset_variables(space.settings):
        say(f"The environment variable {variable} is not set, but creditlake.toml names it.", "yellow")
    say("Nothing was written to the lake.")
    if exit_code:
        raise typer.Exit(exit_code)


def _show(plan: "Plan") -> None:
    from creditlake.cli.column_table import show_columns
    from creditlake.cli.run_summary import STYLE_BY_SEVERITY
    from creditlake.cli.terminal import print_error, say

    say(f"\n{plan.portfolio}", "bold")
    files = plan.files.sort("is_new", descending=True, maintain_order=True)
    for file in files.head(_MAX_FILES).rows(named=True):
        facts = ["new" if file["is_new"] else "unchanged", f"{file['rows']:,} rows"]
        if file["quarantined_rows"]:
            facts.append(f"{file['quarantined_rows']:,} more quarantined")
        notes = f" ({file['notes']})" if file["notes"] and file["is_new"] else ""
        say(f"  {file['file']}: {', '.join(facts)}{notes}")
    if files.height > _MAX_FILES:
        say(f"  There are {files.height - _MAX_FILES:,} more files, {files['is_new'][_MAX_FILES:].sum()} of them new.")

    findings = plan.quarantine.partition_by("expectation", "column_name", maintain_order=True)
    for rows in sorted(findings, key=len, reverse=True)[:_MAX_FINDINGS]:
        first = rows.row(0, named=True)
        cell = f", {first['column_name']}" if first["column_name"] else ""
        cell += f" = {first['value']}" if first["value"] else ""
        say(
            f"  Quarantined {rows.height:,} rows, such as {first['file']} line {first['line']}{cell}: {first['reason']}"
        )
    for step in plan.steps:
        say(f"  The run would {step}.")
    for alert in plan.alerts:
        say(f"  {alert.severity} ({alert.kind}): {alert.message}", STYLE_BY_SEVERITY[alert.severity])
    if plan.columns:
        say()
        show_columns(plan.columns)
    if plan.error:
        print_error(f"{plan.portfolio} would fail. {plan.error}")


def _unset_variables(settings: "Settings") -> list[str]:
    """Those that a run needs only after it has published. A source's own variables are tried when it is read."""
    names: list[str | None] = list(settings.notifications.url_env)
    if settings.postgres:
        names += [settings.postgres.database_env, settings.postgres.password_env]
    return [name for name in names if name and not os.environ.get(name)]
