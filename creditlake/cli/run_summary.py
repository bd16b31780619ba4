"""Print the summary at the end of a run."""

from rich import box
from rich.table import Table

from creditlake.cli.terminal import console, plain, print_error, say
from creditlake.data_lake.journal import Result, Run
from creditlake.data_lake.lake import Lake
from creditlake.report import run_facts

_MAX_ALERTS_SHOWN = 6
STYLE_BY_SEVERITY = {"critical": "red", "warning": "yellow", "info": "dim"}


def show(run: Run, lake: Lake) -> None:
    """Print each portfolio's results, alerts and errors, and say where the published files are."""
    if any(result.status == "completed" for result in run.results.values()):
        say(f"\nRun {run.run_id}", "bold")
        console().print(_results_table(run, lake))
    for name, result in run.results.items():
        if result.status == "completed":
            _show_message_and_alerts(lake, name, result)

    _show_errors(run)
    if run.is_published:
        say(f"\nReport: {lake.published / 'report.html'}")
        say(f"Tables: {lake.database}")
        say(f"        {lake.published / 'parquet'}")
    else:
        say("Nothing was published. Any tables from earlier runs are unchanged.")


def _show_errors(run: Run) -> None:
    # Portfolios that failed for the same reason share one message.
    portfolios_by_message: dict[str, list[str]] = {}
    for name, result in run.results.items():
        if result.status == "failed":
            portfolios_by_message.setdefault(result.message, []).append(name)
    for message, names in portfolios_by_message.items():
        print_error(f"{', '.join(names)} failed. {message}")
    for problem in run.problems:
        print_error(problem)


def _results_table(run: Run, lake: Lake) -> Table:
    table = Table("portfolio", "status", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    agreements = {
        name: run_facts.rating_agreement(lake, name, result)
        for name, result in run.results.items()
        if result.status == "completed"
    }
    test_header = "test result" if any(agreements.values()) else "test AUC"
    for header in ("rows", "quarantined", "champion", test_header, "alerts"):
        table.add_column(header, justify="left" if header == "champion" else "right")
    for name, result in run.results.items():
        if result.status == "failed":
            table.add_row(name, plain(result.status, "red"))
            continue
        table.add_row(
            name,
            plain(result.status, "green"),
            f"{result.rows:,}",
            f"{result.quarantined_rows:,}",
            f"{result.champion} v{result.model_version}" if result.champion else "none",
            agreements[name] or _test_auc(lake, name, result, is_labelled=any(agreements.values())),
            str(len(result.alerts)),
        )
    return table


def _test_auc(lake: Lake, name: str, result: Result, *, is_labelled: bool) -> str:
    """The AUC of the champion's version or, after a recalibration, that of an earlier version, which is named."""
    if result.test_auc is None or result.model_version is None:
        return "none"
    tested = run_facts.fitted_version(lake, name, result.model_version)
    auc = f"AUC {result.test_auc:.3f}" if is_labelled else f"{result.test_auc:.3f}"
    return auc if tested == result.model_version else f"{auc} (v{tested})"


def _show_message_and_alerts(lake: Lake, name: str, result: Result) -> None:
    say(f"\n{name}: {result.message}")
    for sentence in run_facts.sentences(lake, name, result):
        say(f"  {sentence}")
    for alert in result.alerts[:_MAX_ALERTS_SHOWN]:
        say(f"  {alert.severity} ({alert.kind}): {alert.message}", STYLE_BY_SEVERITY[alert.severity])
    if len(result.alerts) > _MAX_ALERTS_SHOWN:
        say(f"  The alerts table has {len(result.alerts) - _MAX_ALERTS_SHOWN} more.")
