"""Make one name for each column from the rows of a header: groups, names, periods and units."""

import re
from collections.abc import Sequence

from creditlake.sources.parsing.missing_and_boolean import fold
from creditlake.sources.readers.layout.merged_cells import MergedRange
from creditlake.sources.readers.layout.rows import Row, Texts, is_day

_YEAR = r"(?:19|20)\d\d"
# A year, a quarter or a month, such as "2023", "FY2023", "2024E", "Q1 2023", "2023-03" or "03/2023".
_PERIOD = re.compile(
    rf"(?:fy ?)?{_YEAR}(?:\.0|[aef]|[ -]?[qt][1-4]|[/m-]\d\d)?|(?:[qt][1-4][ /-]?|\d\d[./-]){_YEAR}", re.IGNORECASE
)
# A column name without meaning, such as "X1", "var_2", "Column 3" or "Y".
_PLACEHOLDER_NAME = re.compile(r"(?:[xv]|var|col|column|field)[ _]?\d+|y", re.IGNORECASE)
# A word or a sign in a unit. The digits of "EUR 000" and "0/1" are left out.
_UNIT_PART = re.compile(r"[^\W\d_]+|[%‰€$£¥#]")
_UNIT_WORDS = """
    % ‰ € $ £ ¥ # r us euro euros dollar dollars pct percent percentage prozent bp bps pp x ratio rate index
    k m mm mn bn th thousand thousands million millions billion billions migl migliaia mln mld milioni tsd teur keur
    meur kusd musd mio mrd tausend milliers miles millones mil milhares milhões in en em di de of per p a
    year years yr yrs month months day days anni mesi giorni jahre monate tage ans années mois jours años anos meses
    días dias count number num nr n numero número nombre anzahl stück units unit points score currency amount
    text string char integer int float numeric decimal date data datum fecha flag bool boolean code id
    yyyy yy dd gg aaaa tt jjjj jj kg km cm
"""
_UNITS = frozenset(_UNIT_WORDS.split())


def is_period(cell: str | None) -> bool:
    return cell is not None and (bool(_PERIOD.fullmatch(cell)) or is_day(cell))


def is_unit(cell: str | None) -> bool:
    """Return whether a cell is a unit or a type, such as "migl EUR", "% p.a.", "(years)" or "yyyy-mm-dd"."""
    if cell is None or re.search(r"[2-9]|1\d", cell.replace("1000", "")):
        return False
    if fold(cell) in ("yes/no", "y/n", "true/false"):
        return True
    # Babel is imported late, because few files get this far.
    from babel.core import get_global

    parts = _UNIT_PART.findall(cell)
    currencies = get_global("all_currencies")
    return bool(parts) and all(fold(part) in _UNITS or part in currencies for part in parts)


def has_only_placeholders(names: Texts) -> bool:
    return all(_PLACEHOLDER_NAME.fullmatch(name) for name in names if name)


def naming_faults(names: Texts) -> int:
    """Count the columns that have no name or repeat one. The first column may have no name."""
    return len(names) - 1 - len({name for name in names[1:] if name and name != names[0]})


def join_header_rows(rows: Sequence[Row], merged: Sequence[MergedRange]) -> Texts:
    """Return one name for each column.

    Usually one row names the columns, and the others group them or give their units. If no row names every column
    by itself, or if a row gives the periods of several items, the rows are joined.
    """
    if len(rows) == 1:
        return rows[0].cells
    columns = list(zip(*(row.cells for row in rows), strict=True))
    if not _gives_periods_of_items(rows):
        for row in rows:
            names = [name for name, column in zip(row.cells, columns, strict=True) if any(column)]
            if not naming_faults(names) and not (row is rows[0] and has_only_placeholders(names)):
                return [
                    name or next(filter(None, column), None) for name, column in zip(row.cells, columns, strict=True)
                ]
    levels = [_spread_groups(rows, level, merged) for level in range(len(rows))]
    return [" ".join(dict.fromkeys(filter(None, parts))) or None for parts in zip(*levels, strict=True)]


def _gives_periods_of_items(rows: Sequence[Row]) -> bool:
    """Return whether the last row has periods under more than one name."""
    return len({name for name, cell in zip(rows[0].cells, rows[-1].cells, strict=True) if name and is_period(cell)}) > 1


def _spread_groups(rows: Sequence[Row], level: int, merged: Sequence[MergedRange]) -> Texts:
    """Repeat the name of each group over its columns. A merged cell has its text only in its first column."""
    row = rows[level]
    cells = list(row.cells)
    spans = [span for span in merged if span.first_line == row.line and span.last_column > span.first_column]
    group = None
    for position, cell in enumerate(row.cells):
        if cell or any(above.cells[position] for above in rows[:level]):
            group = cell
        elif any(below.cells[position] for below in rows[level + 1 :]) and (
            # Where the sheet has merged cells, they show where each group ends.
            not spans or any(span.first_column <= position <= span.last_column for span in spans)
        ):
            cells[position] = group
    return cells
