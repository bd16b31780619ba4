"""Read the listing of SAS's PROC PRINT, whose rows are numbered in the column Obs."""

import re
from itertools import pairwise

from creditlake.sources.parsing.missing_and_boolean import fold_name
from creditlake.sources.readers.layout.footer import ROW_COUNT
from creditlake.sources.readers.layout.rows import without_digits
from creditlake.sources.readers.listings.gutters import column_spans, cut
from creditlake.sources.readers.listings.lines import CellsByLine, another_table_error

# The header starts with the row number's name, in the language that SAS was set to.
_HEADER = re.compile(r" *(?:Obs|OBS|Oss|Beob)\.?(?= +\S)")
_ROW_NUMBER = re.compile(r" *(\d+)(?: |$)")
# The line that starts a BY group, such as "---- region=North ----", and one of its variables.
_BY_LINE = re.compile(r" *-{2,} \S+=.* -{2,}")
_BY_VARIABLE = re.compile(r"(\S+)=(.*?)(?= \S+=| -{2,}$)")


def cut_lines(lines: list[str], file: str) -> CellsByLine | None:
    """Return the cells of the header and of each record, or None if this is not such a listing."""
    headers = [at for at, (line, below) in enumerate(pairwise(lines)) if _HEADER.match(line) and not below]
    if not headers:
        return None
    titles = {without_digits(line) for line in lines[: headers[0]] if line}
    rows: CellsByLine = {}
    # Each page is cut by itself, because SAS chooses the columns' widths anew on each page.
    for header, next_header in pairwise([*headers, len(lines)]):
        first_name_end = lines[header].index(" ", len(lines[header]) - len(lines[header].lstrip()))
        # A record starts with its number, under the first name. Sums and page titles do not.
        records = {
            at + 1: lines[at]
            for at in range(header + 1, next_header)
            if (number := _ROW_NUMBER.match(lines[at]))
            and number.start(1) < first_name_end
            and without_digits(lines[at]) not in titles
        }
        name_lines = _name_lines(lines, header)
        spans = column_spans(name_lines, list(records.values()))
        # SAS breaks a long name after an underscore.
        parts = zip(*(cut(line, spans) for line in name_lines), strict=True)
        names = [" ".join(filter(None, column)).replace("_ ", "_") for column in parts]
        first_names = rows.setdefault(headers[0] + 1, names)
        if list(map(fold_name, names)) != list(map(fold_name, first_names)):
            raise another_table_error(header + 1, file)
        rows.update({number: cut(line, spans) for number, line in records.items()})

    if any(map(_BY_LINE.fullmatch, lines)):
        return _with_by_variables(rows, lines)
    counts = {at + 1: [lines[at]] for at in range(max(rows), len(lines)) if ROW_COUNT.fullmatch(lines[at].strip())}
    return {**rows, **counts}


def _name_lines(lines: list[str], header: int) -> list[str]:
    """Return the header's last line, and those directly above it, which hold the first parts of long names."""
    top = header
    while top and lines[top - 1] and not _BY_LINE.fullmatch(lines[top - 1]):
        top -= 1
    return lines[top : header + 1]


def _with_by_variables(rows: CellsByLine, lines: list[str]) -> CellsByLine:
    """Add a column for each variable that SAS prints above a BY group and not in its rows."""
    group: dict[str, str] = {}
    extended: CellsByLine = {}
    for number, line in enumerate(lines, start=1):
        if _BY_LINE.fullmatch(line):
            group = dict(_BY_VARIABLE.findall(line))
        elif number in rows:
            extended[number] = [*rows[number], *(group.values() if extended else group)]
    return extended
