"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from creditlake.errors import UsageError

if TYPE_CHECKING:
    from creditlake.config.sources import Dialect

WorkspaceOption = Annotated[
    Path | None,
    typer.Option("--workspace", "-w", metavar="DIR", help="The folder with creditlake.toml. [default: .]"),
]
PortfolioOption = Annotated[str | None, typer.Option(metavar="NAME", help="Only this portfolio.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The text encoding, such as cp1252.")]
Decimal = Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark, where 1.234 leaves it open.")]
DateOrder = Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="How to read 03/04/2024.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]


def root(context: typer.Context, workspace: Path | None) -> Path:
    """-w may stand before or after the command."""
    return workspace or context.obj or Path()


def dialect(encoding: str | None, decimal: str | None, date_order: str | None, sheet: str | None) -> "Dialect":
    from creditlake.config.sources import Dialect

    try:
        return Dialect(encoding=encoding, decimal=decimal, date_order=date_order, sheet=sheet)
    except ValueError:
        raise UsageError(f"'{encoding}' is no encoding. Use a name such as utf-8 or cp1252.") from None
