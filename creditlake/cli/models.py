"""The `models` commands: list and show the models, and change the champion."""

import getpass
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from creditlake.cli import options
from creditlake.cli.run import finish, runner
from creditlake.errors import CreditlakeError, UsageError

if TYPE_CHECKING:
    import polars as pl

    from creditlake.run.active_version import ActiveVersion

app = typer.Typer(help="List, show, approve, promote, recalibrate and roll back models.", rich_markup_mode=None)

Reason = Annotated[str | None, typer.Option(metavar="TEXT", help="The reason, for the audit table.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who decides. [default: your login]")]
RequiredBy = Annotated[str, typer.Option(metavar="NAME", help="Who decides.")]
RequiredReason = Annotated[str, typer.Option(metavar="TEXT", help="The reason, for the audit table.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")]


@app.callback(invoke_without_command=True)
def _shared(context: typer.Context, workspace: options.WorkspaceOption = None) -> None:
    context.obj = options.root(context, workspace)
    if context.invoked_subcommand is None:
        list_models(context)


@app.command("list")
def list_models(
    context: typer.Context, portfolio: options.PortfolioOption = None, workspace: options.WorkspaceOption = None
) -> None:
    """List every model of every version, with its status and test AUC."""
    from creditlake.cli import output_formats
    from creditlake.config.workspace import Workspace
    from creditlake.data_lake.database import literal, query
    from creditlake.data_lake.lake import Lake

    loaded = Workspace.load(options.root(context, workspace))
    statement = f"""
        select portfolio, model_version as version, model, status, as_of, train_rows, round(value, 4) as test_auc
        from models
        left join (from metrics where sample = 'test' and metric = 'auc') using (portfolio, model, model_version)
        where portfolio in ({", ".join(map(literal, loaded.select(portfolio)))})
        order by portfolio, version desc, status <> 'champion', model"""
    output_formats.show(query(Lake(loaded.root), statement))


@app.command()
def show(
    context: typer.Context,
    model: Annotated[str | None, typer.Argument(metavar="MODEL", help="Its name. [default: the champion]")] = None,
    version: Annotated[int | None, typer.Option(metavar="N", help="Its version. [default: the one in use]")] = None,
    portfolio: options.PortfolioOption = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Show one model: its data, method, results, terms and history."""
    import polars as pl

    from creditlake.cli import output_formats
    from creditlake.cli.terminal import say

    active = _in_use(context, workspace, portfolio, None)
    key = {"model": model or active.model, "model_version": version or active.version.manifest.version}
    found = _table(active, "models").filter(**key)
    if found.is_empty():
        raise UsageError(
            f"{active.run.name} has no {key['model']} in version {key['model_version']}. "
            "`creditlake models list` shows them."
        )
    card = found.row(0, named=True)
    say(f"{active.run.name}: {card['model']}, version {card['model_version']} ({card['status']})", "bold")
    say(f"Fitted as of {card['as_of']} on {card['train_rows']:,} rows: {card['estimator'] or card['reason']}.")
    say(f"Tested on {card['test_rows']:,} rows; {card['validation']}.")
    figures = _table(active, "metrics").filter(**key).drop_nulls("value")
    sections = {
        "Results": figures.pivot("sample", index="metric", values="value"),
        "Coefficients": _table(active, "coefficients").filter(**key).select("term", "estimate", "std_error", "p_value"),
        "Points": _table(active, "scorecard").filter(**key).select("feature", "bin", "n", "default_rate", "points"),
        "Shapes and pairs": _table(active, "gam_terms")
        .filter(**key)
        .select("feature", "second_feature", "mean_absolute_points", "points_range"),
        "Importances": _table(active, "importances").filter(**key).select("feature", "importance"),
        "Level of the PDs": _table(active, "pd_levels").filter(**key).select("target", "default_rate", "n", "shift"),
        "Against the version before": _table(active, "refit_tests").filter(**key).select("evidence"),
        "Against the champion": _table(active, "promotion_tests").filter(**key).select("evidence"),
        "History": _table(active, "model_audit").select(
            "as_of", "who", "action", "model", pl.col("model_version").alias("version"), "reason"
        ),
    }
    for title, rows in sections.items():
        if rows.height:
            say(f"\n{title}", "bold")
            output_formats.show(rows)


@app.command()
def promote(
    context: typer.Context,
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A challenger of the version in use.")],
    reason: Reason = None,
    by: By = None,
    force: Annotated[bool, typer.Option("--force", help="Even if it fails the rule. Needs --reason.")] = False,
    dry_run: DryRun = False,
    portfolio: options.PortfolioOption = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Make a challenger the champion. It must be better on rows that neither was trained on."""
    import polars as pl

    from creditlake.cli import output_formats
    from creditlake.cli.terminal import say

    active = _in_use(context, workspace, portfolio, model)
    if model == active.state.champion:
        raise UsageError(f"{model} is the champion already. `creditlake models list` shows the challengers.")
    test = _table(active, "promotion_tests").filter(model=model).row(0, named=True)
    moves = _table(active, "promotion_moves").filter(model=model)
    say(test["evidence"])
    say(
        f"Of {moves['n'].sum():,} current grades, {test['upgrades']:,} would improve "
        f"and {test['downgrades']:,} would worsen."
    )
    changed = moves.filter(pl.col("from_grade") != pl.col("to_grade")).sort("n", descending=True, maintain_order=True)
    if changed.height:
        output_formats.show(changed.select("from_grade", "to_grade", "n").head(10))
    if dry_run:
        return
    if not test["passes"] and not (force and reason):
        raise CreditlakeError(
            f"{model} was not promoted, because it does not meet the rule. To overrule that, give --force and --reason."
        )
    _decide(active, "promote", by, reason or "It met the rule.", model, test["evidence"])


@app.command()
def rollback(
    context: typer.Context,
    reason: Reason = None,
    by: By = None,
    dry_run: DryRun = False,
    portfolio: options.PortfolioOption = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Return to the champion and version from before the last change."""
    from creditlake.cli.terminal import say

    active = _in_use(context, workspace, portfolio, None)
    if not active.state.former_champions:
        raise UsageError(
            f"{active.run.name} has no earlier champion to return to. `creditlake models show` gives its history."
        )
    version, champion = active.state.former_champions[-1]
    say(f"From {active.model} of version {active.state.version} back to {champion} of version {version}.")
    if not dry_run:
        _decide(active, "rollback", by, reason or "No reason was given.")


@app.command()
def approve(
    context: typer.Context,
    by: RequiredBy,
    reason: RequiredReason,
    portfolio: options.PortfolioOption = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Put the version that awaits approval into use."""
    _settle(_in_use(context, workspace, portfolio, None), "approve", by, reason)


@app.command()
def reject(
    context: typer.Context,
    reason: Reason = None,
    by: By = None,
    portfolio: options.PortfolioOption = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Turn down the version that awaits approval. The version in use stays."""
    _settle(_in_use(context, workspace, portfolio, None), "reject", by, reason or "No reason was given.")


@app.command()
def recalibrate(
    context: typer.Context,
    reason: Reason = None,
    by: By = None,
    portfolio: options.PortfolioOption = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Move the PDs to the stated calibration target, or else to the recent default rate, without a refit."""
    active = _in_use(context, workspace, portfolio, None)
    if active.version.manifest.rating_scale:
        raise UsageError(f"{active.run.name} has rating models, whose PDs are those of their scale. Refit instead.")
    if active.model in active.version.manifest.as_given:
        raise UsageError(
            f"The PDs of {active.model} are published as given. To let creditlake calibrate them, set "
            "recalibrate = true in its options, and run with --refit."
        )
    _decide(active, "recalibrate", by, reason or "No reason was given.")


def _settle(active: "ActiveVersion", action: Literal["approve", "reject"], by: str | None, reason: str) -> None:
    from creditlake.cli.terminal import say

    state = active.state
    if state.candidate_version is None:
        raise UsageError(
            f"No version of {active.run.name} awaits approval. `creditlake models list` shows the versions."
        )
    if not reason.strip() or (by is not None and not by.strip()):
        raise UsageError("The audit table needs a name and a reason. Give them as --by and --reason.")
    say(f"Version {state.candidate_version}: {state.refit_evidence}")
    _decide(active, action, by, reason)


def _in_use(
    context: typer.Context, workspace: options.WorkspaceOption, portfolio: str | None, model: str | None
) -> "ActiveVersion":
    from creditlake.config.workspace import Workspace
    from creditlake.run.active_version import load_active_version

    return load_active_version(Workspace.load(options.root(context, workspace)), portfolio, model)


def _table(active: "ActiveVersion", name: str) -> "pl.DataFrame":
    """The portfolio's rows. A publication of an earlier release may lack the table."""
    from creditlake.data_lake.catalogue import TABLES
    from creditlake.data_lake.database import literal, query

    lake = active.run.lake
    if query(lake, f"from information_schema.tables where table_name = {literal(name)}").is_empty():
        return TABLES[name].empty()
    return query(lake, f"from {name} where portfolio = {literal(active.run.name)}")


def _decide(
    active: "ActiveVersion",
    action: Literal["promote", "rollback", "recalibrate", "approve", "reject"],
    by: str | None,
    reason: str,
    model: str | None = None,
    evidence: str | None = None,
) -> None:
    """Carry out the decision in a run with the last run's date, so that the tables and the report follow at once."""
    from creditlake.data_lake.journal import Journal
    from creditlake.data_lake.state import Decision

    run = active.run
    workspace = run.settings.workspace
    with runner(workspace) as start:
        if Journal(run.lake).resumable(run.name)[-1].run_id != run.run_id:
            raise UsageError(f"The tables of {run.name} are not those of its latest date. Do `creditlake run` first.")
        decision = Decision(action=action, who=by or getpass.getuser(), reason=reason, model=model, evidence=evidence)
        result = start(run.as_of, portfolio=run.name, decision=decision)
    finish(result, workspace)
