"""Read a listing with a rule under its header, as psql, SQL*Plus, sqlcmd and mysql print it.

     id | name            ID NAME
    ----+------      ------- ----------
      1 | Anna             1 Anna
    (1 row)

The runs of dashes show where the columns are, so a value may hold spaces, commas or quotes.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

from creditlake.errors import InputError
from creditlake.sources.cells import Cells
from creditlake.sources.readers.layout.footer import ROW_COUNT
from creditlake.sources.readers.layout.rows import is_value, without_digits
from creditlake.sources.readers.listings.lines import CellsByLine, another_table_error, as_table, split_lines

_MAX_TITLE_LINES = 60
_PLAIN_BORDERS = str.maketrans("─═│║┼┌┬┐├┤└┴┘↵", "--||++++++++++")
# A rule with at least two runs of dashes, such as "----+---", "+---+---+", "|:--|--:|" or "---- ---".
_RULE = re.compile(r"[ +|]*:?-+:?(?:[ +|,;]+:?-+:?)+[ +|]*")
_DASHES = re.compile(r"[-:]+")
# The first line of psql's expanded output.
_EXPANDED_RECORD = re.compile(r"-\[ RECORD 1 \]")
_ONE_RULE = re.compile(r"-{3,}")


@dataclass(frozen=True)
class _Columns:
    spans: list[tuple[int, int]]
    separator: str  # a space, or what stands between the columns
    has_frame: bool

    def cut(self, line: str) -> list[str] | None:
        """Return the cells, or None if the line does not fit the columns."""
        if self.separator == "|":
            # Wide characters move the bars, and a value may hold a bar, so both ways of cutting are needed.
            cells = (line.strip()[1:-1] if self.has_frame else line).split("|")
            if len(cells) == len(self.spans):
                return cells
        gaps = [line[end:start].strip() for (_, end), (start, _) in pairwise(self.spans)]
        if any(gap != self.separator.strip() for gap in gaps):
            return None
        cells = [line[start:end] for start, end in self.spans]
        if not self.has_frame:
            cells[0] = line[: self.spans[0][1]]
            cells[-1] = line[self.spans[-1][0] :]
        return cells


def read(text: bytes, sample: str, file: str) -> Cells | None:
    """Return the table, or None if `sample`, which is the start of the text, has no header with a rule."""
    if _EXPANDED_RECORD.match(sample.lstrip()):
        raise InputError(f"{file} is psql's expanded output, with a line for each value. Export it with psql --csv.")
    first_lines = "\n".join(sample.split("\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES]).translate(_PLAIN_BORDERS)
    found = _find_rule(split_lines(first_lines)) if "--" in first_lines else None
    if found is None:
        return None
    rule_position, columns = found
    whole_text = text.decode()
    lines = split_lines(whole_text if "--" in sample else whole_text.translate(_PLAIN_BORDERS))
    rows, joined_lines = _cut_lines(lines, rule_position, columns, file)
    return as_table(rows, lines, file, joined_lines)


def _find_rule(lines: list[str]) -> tuple[int, _Columns] | None:
    for position, (header, rule) in enumerate(pairwise(lines), start=1):
        if not header or "--" not in rule or not _RULE.fullmatch(rule):
            continue
        spans = [match.span() for match in _DASHES.finditer(rule)]
        separator = rule[spans[0][1] : spans[1][0]].strip().replace("+", "|") or " "
        columns = _Columns(spans, separator, has_frame=rule.lstrip()[0] in "+|")
        names = columns.cut(header)
        is_padded = "+" in rule or separator in " |" or f" {separator}" in header or f"{separator} " in header
        # Delimited text with quotes is left to the reader that knows them.
        if names is None or not is_padded or '"' in header:
            continue
        if separator == " ":
            is_under_records = position > 1 and bool(lines[position - 2]) and any(map(is_value, header.split()))
            is_under_records |= not all(name.strip() for name in names[1:])
        else:
            is_under_records = any(columns.cut(line) for line in lines[: position - 1] if not _RULE.fullmatch(line))
        if not is_under_records:
            return position, columns
    return None


def _cut_lines(lines: list[str], rule_position: int, columns: _Columns, file: str) -> tuple[CellsByLine, list[int]]:
    """Return the cells of each line, and the numbers of the lines that continue the cells above them."""
    header, rule = lines[rule_position - 1 : rule_position + 1]
    rows: CellsByLine = {rule_position: columns.cut(header) or []}
    titles = {without_digits(line) for line in lines[: rule_position - 1]}
    joined_lines = []
    open_row = None  # the line of the row that has a cell with more lines to come
    has_ended = False
    for number, (line, next_line) in enumerate(pairwise([*lines[rule_position + 1 :], ""]), start=rule_position + 2):
        if not line or line in (header, rule):
            continue
        if _heads_another_table(line, next_line, rule, columns, follows_rule=number == rule_position + 2 or has_ended):
            raise another_table_error(number, file)
        if ROW_COUNT.fullmatch(line.strip()):
            has_ended = True
            rows[number] = [line]
        if has_ended or line.startswith("SQL>"):
            if has_ended and number not in rows and columns.separator != " " and columns.cut(line):
                raise another_table_error(number, file)
            continue
        cells = columns.cut(line)
        if cells is None:
            if without_digits(line) not in titles:
                rows[number] = [line]
            continue
        # psql ends a line of a cell with "+" in place of the space before the bar.
        continues = [
            "+" in rule and cell.endswith("+") and len(cell) == end - start
            for cell, (start, end) in zip(cells, columns.spans, strict=True)
        ]
        cells = [cell[:-1] if is_open else cell for cell, is_open in zip(cells, continues, strict=True)]
        if open_row is None:
            rows[number] = cells
        else:
            rows[open_row] = [f"{old.strip()}\n{new.strip()}" for old, new in zip(rows[open_row], cells, strict=True)]
            joined_lines.append(number)
        open_row = (open_row or number) if any(continues) else None
    return rows, joined_lines


def _heads_another_table(line: str, next_line: str, rule: str, columns: _Columns, *, follows_rule: bool) -> bool:
    if not next_line.startswith(("-", "+", "|")) or columns.has_frame:
        return False
    if not (_RULE.fullmatch(next_line) or _ONE_RULE.fullmatch(next_line)) or "--" not in next_line:
        return False
    # A rule under a record is the rule above a total, or the table's last line.
    return not any(map(is_value, line.split())) and (follows_rule or next_line != rule)
