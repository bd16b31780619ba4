"""Print which columns the models will use, and why the others are left out."""

from collections.abc import Iterable

from rich import box
from rich.table import Table

from creditlake.cli.terminal import console, plain

_STYLE_BY_ROLE = {"left out": "dim", "doubtful feature": "yellow"}
_LAST_ROLES = ["feature", "doubtful feature", "left out"]


def show_columns(columns: Iterable[tuple[str, str, str, str]]) -> None:
    """Each row has a column's name, type, role and a note. The keys come first, and the unused columns last."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in ("column", "type", "role", "note"):
        table.add_column(header, overflow="fold", no_wrap=header in ("type", "role"))
    for row in sorted(columns, key=lambda row: _LAST_ROLES.index(row[2]) if row[2] in _LAST_ROLES else -1):
        table.add_row(*(plain(cell, _STYLE_BY_ROLE.get(row[2], "")) for cell in row))
    screen = console()
    with screen.capture() as printed:
        screen.print(table)
    # In a pipe no line is wrapped, so padding would make every line as long as the longest note.
    screen.file.write("".join(f"{line.rstrip()}\n" for line in printed.get().splitlines()))
