"""The commands `report` and `export`, which write published results in other formats."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from creditlake.cli import options
from creditlake.errors import UsageError, suggestion

if TYPE_CHECKING:
    import polars as pl

# These tables have several rows for each borrower, so they are exported only if --table names them.
_LARGE_TABLES = {
    "scores",
    "test_scores",
    "outcomes",
    "imputed_cells",
    "ratios",
    "restatements",
    "term_structure",
    "rating_probabilities",
    "rating_contributions",
    "rating_peers",
    "scenario_scores",
}
# Excel reads a CSV file as UTF-8 only if the file starts with this character.
_BYTE_ORDER_MARK = "\ufeff"


def report(
    context: typer.Context,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write. [default: report.html beside the published tables]"),
    ] = None,
    portfolio: options.PortfolioOption = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Write the HTML report again from the published tables."""
    from creditlake import report as html_report
    from creditlake.cli.terminal import say
    from creditlake.config.workspace import Workspace
    from creditlake.data_lake.lake import Lake

    space = Workspace.load(options.root(context, workspace))
    lake = Lake(space.root)
    if portfolio and not out:
        raise UsageError(
            "A report on one portfolio must not replace the report on all of them. Name a file with --out."
        )
    out = out or lake.published / html_report.FILE
    html_report.write(lake, lake.published, out, space.select(portfolio))
    say(f"Wrote {out}")


def export(
    context: typer.Context,
    format: Annotated[
        Literal["sql", "pmml", "xlsx", "csv"] | None,
        typer.Option(
            help="sql writes a model as one SELECT statement, and pmml a scorecard for a decision engine; xlsx and csv "
            "write published tables. [default: pmml, xlsx or csv if --out has that extension, otherwise sql]"
        ),
    ] = None,
    portfolio: options.PortfolioOption = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The model to write. pmml takes a scorecard; sql also takes gam, logistic and lda. "
            "[default: the champion]",
        ),
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="For sql, the table that the statement reads [default: applicants]. "
            "For xlsx and csv, a published table to export; repeat the option to export several.",
        ),
    ] = None,
    complete_rows: Annotated[
        bool, typer.Option("--complete-rows", help="For sql, accept that a row with a missing number gets no PD.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The file to write. For csv, it can also be a folder.")
    ] = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Write a model as SQL or PMML, or published tables as Excel or CSV."""
    folder = options.root(context, workspace)
    chosen_format = format or _format_from_extension(out)
    if chosen_format in ("sql", "pmml"):
        input_table = table[-1] if table else "applicants"
        _export_model(folder, chosen_format, portfolio, model, input_table, complete_rows, out)
    else:
        _export_tables(folder, chosen_format, table or [], portfolio, out)


def _format_from_extension(out: Path | None) -> str:
    extension = out.suffix.lower().removeprefix(".") if out else ""
    return extension if extension in ("pmml", "xlsx", "csv") else "sql"


def _export_model(
    folder: Path,
    format: str,
    portfolio: str | None,
    model: str | None,
    input_table: str,
    complete_rows: bool,
    out: Path | None,
) -> None:
    from creditlake.cli import output_formats
    from creditlake.cli.terminal import say
    from creditlake.config.workspace import Workspace
    from creditlake.data_lake.atomic_files import write_atomically
    from creditlake.export import pmml, sql
    from creditlake.run.active_version import load_active_version

    used = load_active_version(Workspace.load(folder), portfolio, model)
    text, cautions = pmml.document(used) if format == "pmml" else (sql.select(used, input_table, complete_rows), [])
    if out:
        write_atomically(out, text)
    else:
        output_formats.write(text)
    for caution in cautions:
        say(caution, "yellow", stderr=True)


def _export_tables(folder: Path, format: str, names: list[str], portfolio: str | None, out: Path | None) -> None:
    from creditlake.cli.terminal import say
    from creditlake.config.workspace import Workspace
    from creditlake.data_lake.atomic_files import write_atomically
    from creditlake.export import spreadsheets

    Workspace.load(folder).select(portfolio)  # This refuses an unknown portfolio.
    frames = _read_tables(folder, names, portfolio)
    if not frames:
        raise UsageError(f"No published table has rows for {portfolio or 'any portfolio'}. Do `creditlake run` first.")
    written_tables = list(frames)
    if format == "xlsx":
        out = out or Path("creditlake.xlsx")
        write_atomically(out, spreadsheets.as_workbook(frames.items()))
    elif out and out.suffix.lower() == ".csv":
        if len(names) > 1:
            raise UsageError(f"{out} can hold only one table. Name one --table, or name a folder with --out.")
        written_tables = written_tables[:1]
        write_atomically(out, _BYTE_ORDER_MARK + spreadsheets.as_csv(frames[written_tables[0]]))
    else:
        out = out or Path("creditlake-export")
        for name, frame in frames.items():
            write_atomically(out / f"{name}.csv", _BYTE_ORDER_MARK + spreadsheets.as_csv(frame))
    description = written_tables[0] if len(written_tables) == 1 else f"{len(written_tables)} tables"
    say(f"Wrote {description} to {out}.", stderr=True)


def _read_tables(folder: Path, names: list[str], portfolio: str | None) -> "dict[str, pl.DataFrame]":
    """Return the named tables. Without names, return those that are neither large nor empty, current_scores first."""
    import polars as pl

    from creditlake.data_lake.database import identifier, open_published
    from creditlake.data_lake.lake import Lake

    # Use one connection, so that all the tables come from the same publication.
    with open_published(Lake(folder)) as db:
        catalogue = db.execute("select table_name from duckdb_tables() order by table_name <> 'current_scores', 1")
        published = [name for (name,) in catalogue.fetchall()]
        for name in names:
            if name not in published:
                raise UsageError(f"There is no published table '{name}'. {suggestion(name, published)}")

        selected = names or [name for name in published if name not in _LARGE_TABLES]
        frames = {}
        for name in selected:
            frame = db.sql(f"from {identifier(name)}").pl()
            if portfolio and "portfolio" in frame.columns:
                frame = frame.filter(pl.col("portfolio") == portfolio)
            if names or frame.height:
                frames[name] = frame
    return frames
