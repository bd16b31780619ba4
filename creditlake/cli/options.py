"""Options that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from creditlake.errors import UsageError

if TYPE_CHECKING:
    from creditlake.config.dialect import Dialect

WorkspaceOption = Annotated[
    Path | None,
    typer.Option("--workspace", "-w", metavar="DIR", help="The folder with creditlake.toml. [default: .]"),
]
PortfolioOption = Annotated[str | None, typer.Option(metavar="NAME", help="Use only this portfolio.")]
AsOf = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Use only what was known on this date. [default: today]"),
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The file's text encoding, such as cp1252.")]
Decimal = Annotated[
    Literal[".", ","] | None, typer.Option(help="The decimal mark, for a file in which 1.234 is ambiguous.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd", "sas", "excel"] | None,
    typer.Option(
        help="The order of day, month and year in a date such as 03/04/24, or whose day numbers the dates are."
    ),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet to read, if the file is a workbook.")]


def root(context: typer.Context, workspace: Path | None) -> Path:
    """Return the workspace's folder. The option -w may come before or after the command's name."""
    return workspace or context.obj or Path()


def dialect(encoding: str | None, decimal: str | None, date_order: str | None, sheet: str | None) -> "Dialect":
    """Return the settings for reading a file, from the options that describe its format."""
    from creditlake.config.dialect import Dialect

    try:
        return Dialect(encoding=encoding, decimal=decimal, date_order=date_order, sheet=sheet)
    except ValueError:
        raise UsageError(f"'{encoding}' is not a known encoding. Use a name such as utf-8 or cp1252.") from None
