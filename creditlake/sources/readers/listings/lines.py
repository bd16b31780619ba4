"""Turn the lines of a listing, once they are cut into cells, into a table."""

from collections.abc import Sequence
from itertools import zip_longest

import polars as pl

from creditlake.columns import LINE
from creditlake.errors import InputError
from creditlake.sources.cells import Cells, trimmed
from creditlake.sources.parsing.numbers import NumberStyle
from creditlake.sources.readers.layout import extract_table
from creditlake.sources.readers.layout.rows import line_list
from creditlake.sources.readers.limits import check_columns

# The cells of each line, by its number. A line that is not part of the table, such as a footer, is one cell.
CellsByLine = dict[int, Sequence[str]]


def split_lines(text: str) -> list[str]:
    """Return the lines, with spaces in place of tabs and without the form feeds that start pages."""
    return [line.replace("\f", "").expandtabs().rstrip() for line in text.split("\n")]


def as_table(rows: CellsByLine, lines: list[str], file: str, joined_lines: Sequence[int] = ()) -> Cells:
    """Return the table. Every other line with text is noted as skipped, unless it is part of one of the rows."""
    widths = [len(cells) for cells in rows.values()]
    check_columns(max(widths), file)
    columns = {f"c{at}": pl.Series(cells, dtype=pl.String) for at, cells in enumerate(zip_longest(*rows.values()))}
    grid = pl.DataFrame(columns).select(trimmed(pl.all()), pl.Series(LINE, list(rows), dtype=pl.Int64))
    # A listing's numbers follow the language of the program that printed them, but most have a decimal point.
    style: NumberStyle = "open" if any("," in line for line in lines) else "point"
    table = extract_table(grid, file, style, pl.Series(widths), keeps_empty_cells=False)
    used_lines = {*rows, *joined_lines}
    skipped = [number for number, line in enumerate(lines, start=1) if line and number not in used_lines]
    if skipped:
        table.notes.insert(0, f"titles, rules and other text skipped, on {line_list(skipped)}")
    table.notes.insert(0, "read as aligned columns")
    return table


def another_table_error(line: int, file: str) -> InputError:
    return InputError(
        f"{file}: the header on line {line} differs from the first one, so the rows are wrapped or the file holds "
        "several tables. Export one table as CSV, or print it with a larger LINESIZE."
    )
