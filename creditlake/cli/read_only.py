"""The commands that change nothing in the lake: `score`, `query` and `inspect`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from creditlake.cli import options
from creditlake.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

File = Annotated[Path, typer.Argument(metavar="FILE", help="A file, a folder or a pattern such as in/*.csv.")]
_PREVIEW_ROWS = 5
_PREVIEW_CHARACTERS = 30


def score(
    context: typer.Context,
    file: File,
    portfolio: options.PortfolioOption = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="The model to use. [default: the champion]")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the scores to this .csv, .json or .parquet file.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Give each row of a file its PD, score and grade."""
    from creditlake.cli import output_formats
    from creditlake.cli.terminal import say
    from creditlake.config.workspace import Workspace
    from creditlake.data_lake.atomic_files import parquet_bytes, write_atomically
    from creditlake.run.active_version import load_active_version
    from creditlake.scoring.files.loaded_model import LoadedModel
    from creditlake.scoring.files.score_file import row_cautions, score_file

    writers: dict[str, Callable[[Any], str | bytes]] = {
        ".csv": output_formats.as_csv,
        ".json": output_formats.as_json,
        ".parquet": parquet_bytes,
    }
    if out and (out.suffix.lower() not in writers or out.resolve() == file.resolve()):
        raise UsageError(f"--out cannot be {out}. Name a .csv, .json or .parquet file other than the input.")
    space = Workspace.load(options.root(context, workspace))
    dialect = options.dialect(encoding, decimal, date_order, sheet)
    scores, cautions = score_file(LoadedModel.load(load_active_version(space, portfolio, model)), file, dialect)
    if out:
        write_atomically(out, writers[out.suffix.lower()](scores))
        say(f"Wrote {scores.height:,} rows to {out}.", stderr=True)
    elif sys.stdout.isatty():
        output_formats.show(scores)
    else:
        output_formats.write(output_formats.as_csv(scores))
    for caution in (*cautions, *row_cautions(scores)):
        say(caution, "yellow", stderr=True)


def query(
    context: typer.Context,
    sql: Annotated[
        str, typer.Argument(metavar="SQL", help='A query, such as "select * from current_scores" or "show tables".')
    ],
    format: Annotated[Literal["table", "csv", "json"], typer.Option(help="How to print the rows.")] = "table",
    workspace: options.WorkspaceOption = None,
) -> None:
    """Run an SQL query on the published tables. It cannot change them."""
    from creditlake.cli import output_formats
    from creditlake.data_lake.database import query as run_query
    from creditlake.data_lake.lake import Lake

    rows = run_query(Lake(options.root(context, workspace)), sql)
    if format == "table":
        output_formats.show(rows)
    elif format == "csv":
        output_formats.write(output_formats.as_csv(rows))
    else:
        output_formats.write(output_formats.as_json(rows))


def inspect(
    file: File,
    format: Annotated[
        Literal["table", "csv"], typer.Option(help="table prints a summary of each column; csv prints every row.")
    ] = "table",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    workspace: Annotated[Path | None, typer.Option("--workspace", "-w", hidden=True)] = None,
) -> None:
    """Show a file as creditlake reads it."""
    from creditlake.cli import output_formats
    from creditlake.cli.terminal import say
    from creditlake.sources.table import read_typed

    frame, notes, problems = read_typed(file, options.dialect(encoding, decimal, date_order, sheet))
    if format == "csv":
        output_formats.write(output_formats.as_csv(frame, for_spreadsheets=False))
    else:
        say(f"{file}: {frame.height:,} rows, {frame.width:,} columns")
        output_formats.show(_column_summary(frame), max_rows=frame.width)
    for note in notes:
        say(f"Note: {note}.", "dim", stderr=True)
    for problem in problems:
        say(problem, "yellow", stderr=True)


def _column_summary(frame: "pl.DataFrame") -> "pl.DataFrame":
    import polars as pl

    type_names = {pl.Int64(): "integer", pl.Float64(): "number", pl.Date(): "date", pl.Boolean(): "yes/no"}
    rows = []
    for column in frame:
        first_values = column.head(_PREVIEW_ROWS).cast(pl.String).to_list()
        rows.append(
            {
                "column": column.name,
                "type": type_names.get(column.dtype, "text"),
                "missing": column.null_count(),
                "distinct": column.n_unique() - column.has_nulls(),
                "first values": " | ".join((value or "")[:_PREVIEW_CHARACTERS] for value in first_values),
            }
        )
    return pl.DataFrame(rows)
