"""Print rows as a table for people, or as CSV or JSON for programs."""

import json
import sys

import polars as pl
import polars.selectors as cs
from rich import box
from rich.console import JustifyMethod
from rich.table import Table

from creditlake.cli.terminal import console, plain
from creditlake.export import spreadsheets

_MAX_ROWS = 1000
_WRAP_WIDTH = 24  # Only a column that is wider than this many characters may be wrapped.
_COLUMN_GAP = 3


def show(frame: pl.DataFrame, max_rows: int = _MAX_ROWS) -> None:
    """Print the frame as a table. If it is too wide for the terminal, print each value on a line of its own."""
    if min(frame.height, max_rows) > _MAX_ROWS:
        write(_aligned_lines(frame.head(max_rows)))
        return
    rows = [[plain(_format_value(value)) for value in row] for row in frame.head(max_rows).rows()]
    widths = [max([len(name), *(len(row[j]) for row in rows)]) for j, name in enumerate(frame.columns)]
    width_when_wrapped = sum(min(width, _WRAP_WIDTH) + _COLUMN_GAP for width in widths) - _COLUMN_GAP
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    if rows and width_when_wrapped > console().width:
        table.add_column("column", no_wrap=True)
        table.add_column("value", overflow="fold")
        for row in rows:
            for name, value in zip(frame.columns, row, strict=True):
                table.add_row(plain(name), value)
            table.add_row()  # A blank line separates the rows.
    else:
        for (name, dtype), width in zip(frame.schema.items(), widths, strict=True):
            justify: JustifyMethod = "right" if dtype.is_numeric() else "left"
            table.add_column(plain(name), justify=justify, overflow="fold", no_wrap=width <= _WRAP_WIDTH)
        for row in rows:
            table.add_row(*row)
    console().print(table)
    if frame.height > max_rows:
        console().print(f"These are the first {max_rows:,} of {frame.height:,} rows. CSV output has all of them.")


def _aligned_lines(frame: pl.DataFrame) -> str:
    """Lay out a long table without wrapping. Rich would take a second for each thousand rows."""
    columns = []
    for column in frame:
        cells = [" ".join(plain(_format_value(value)).plain.split()) for value in (column.name, *column.to_list())]
        width = max(map(len, cells))
        cells.insert(1, "─" * width)
        columns.append([cell.rjust(width) if column.dtype.is_numeric() else cell.ljust(width) for cell in cells])
    return "".join((" " * _COLUMN_GAP).join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def _format_value(value: object) -> object:
    if isinstance(value, float):
        # A large amount gets more digits, so that it is not written with an exponent.
        return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.12g}"
    return "" if value is None else value


def as_csv(frame: pl.DataFrame, for_spreadsheets: bool = True) -> str:
    """Return the frame as CSV. With `for_spreadsheets`, text that looks like a formula is escaped."""
    if for_spreadsheets:
        return spreadsheets.as_csv(frame)
    return spreadsheets.flattened(frame).write_csv()


def as_json(frame: pl.DataFrame) -> str:
    """Return the frame as a JSON list of objects. Decimals become numbers, and NaN and infinity become null."""
    frame = frame.with_columns(
        column.cast(pl.Float64 if column.dtype.scale else pl.Int128)
        for column in frame
        if isinstance(column.dtype, pl.Decimal)
    )
    finite = frame.with_columns(pl.when(cs.float().is_finite()).then(cs.float()).name.keep())
    return json.dumps(finite.rows(named=True), default=str, ensure_ascii=False, indent=1) + "\n"


def write(text: str) -> None:
    """Write the text to standard output as UTF-8, whatever the terminal's code page is."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()
