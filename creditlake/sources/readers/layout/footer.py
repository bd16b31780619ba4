"""Find the notes under a table, and check a count of rows that one of them gives.

A last row with few cells is data unless something shows that it is a note, because an applicant's row may be blank
apart from a name.
"""

import re

from creditlake.errors import InputError
from creditlake.sources.readers.layout.rows import (
    SAMPLE_ROWS,
    Row,
    column_sample,
    has_digit,
    is_label,
    shape,
    value_columns,
    value_count,
)
from creditlake.sources.readers.layout.total_labels import TOTAL_LABEL

_MAX_FOOTER_ROWS = 30
# Text is a sentence if it has this many more words than any other cell of its column.
_EXTRA_WORDS_IN_SENTENCE = 2

_ROWS = r"(?:rows?|records?|rig(?:a|he)|zeilen?|datensätze|lignes?|filas?|linhas?|regist?ros?)(?:\(s\))?"
_SELECTED = r"(?:selected|affected|in set.*|selezionat.|interessat.|ausgewählt|betroffen|s[eé]lec\S+|af+ec?t\S+)"
# What database clients and SAS print under a table, such as "(5 rows)", "5 Zeilen ausgewählt." or "N = 5".
ROW_COUNT = re.compile(
    rf"\((\d+) {_ROWS}(?: {_SELECTED})?\)|(\d+) {_ROWS}(?: wurden)? {_SELECTED}\.?"
    rf"|{_SELECTED} (\d+) {_ROWS}\.?|n = (\d+)",
    re.IGNORECASE,
)
# A page number, such as "Page 2 of 3" or "Seite 2". Polars uses this pattern too.
PAGE_NUMBER = r"(?:page|pagina|página|pag\.|seite) \d+(?: ?(?:of|di|von|sur|de|/) ?\d+)?"
# The start of a note, such as "Source: the bank", "Stand: Mai", "Last updated in May", "* estimated" or "SQL> exit".
_NOTE_START = re.compile(
    r"(?:sources?|fonte|fonti|fuente|quelle|notes?|notas?|hinweis|anmerkung|remarque|stand|elapsed|time|completion time"
    rf"|(?:number of |total )?{_ROWS}|(?:row|record) count) ?(?::|$)"
    r"|(?:generated|exported|printed|created|extracted|prepared|generato|estratto|stampato|erstellt|gedruckt|généré"
    r"|imprimé|generado|gerado)(?::|$| (?:on|by|at|from|with|il|da|am|von|le|par|el|por|em|\d\S*)\b)"
    rf"|(?:last updated|data from|end of (?:report|file|data)|{PAGE_NUMBER}|\d+ {_ROWS})\b|sql>|[#*©]"
    r"|(?:confidential|riservato|vertraulich|confidentiel|confidencial)$",
    re.IGNORECASE,
)


def find_footer(last_rows: list[Row], column_count: int) -> list[Row]:
    """Return the notes at the end of `last_rows`, which are the table's last rows that are not empty."""
    first_possible = len(last_rows)
    values = value_columns(last_rows[-2 * SAMPLE_ROWS : -1])
    while first_possible > max(1, len(last_rows) - _MAX_FOOTER_ROWS):
        if not _could_be_note(last_rows[first_possible - 1], last_rows[: first_possible - 1], values, column_count):
            break
        first_possible -= 1
    records = last_rows[:first_possible]
    for position in range(first_possible, len(last_rows)):
        if _starts_footer(last_rows[position], last_rows[position - 1], records):
            return last_rows[position:]
    return []


def footer_note(footer: list[Row]) -> list[str]:
    if not footer:
        return []
    return [f"{len(footer)} footer {'row' if len(footer) == 1 else 'rows'} skipped, from line {footer[0].line}"]


def check_row_count(footer: list[Row], row_count: int, highest_count: int, file: str) -> None:
    """Raise an InputError if a footer such as "(5 rows)" disagrees with the table."""
    for row in footer:
        if match := ROW_COUNT.fullmatch(row.text):
            stated = int(match[match.lastindex or 0])
            if not row_count <= stated <= highest_count:
                raise wrong_count_error(row, stated, row_count, file)


def wrong_count_error(row: Row, stated: int, row_count: int, file: str) -> InputError:
    return InputError(
        f"{file}: line {row.line} counts {stated:,} rows, but the table has {row_count:,}. Export the file again. "
        "If you changed its rows on purpose, correct that line or remove it."
    )


def _could_be_note(row: Row, above: list[Row], values: list[int], column_count: int) -> bool:
    if ROW_COUNT.fullmatch(row.text):
        return True
    first_cell = row.filled[0]
    if column_count < 2 or (len(row.filled) >= column_count and row.filled[0][-1] != ":"):
        return False
    others = column_sample([other for other in above if len(other.filled) > 1], row.first_position)
    if has_digit(first_cell) and shape(first_cell) in map(shape, others):
        return False
    if _NOTE_START.match(first_cell) and first_cell not in others:
        return len(row.filled) <= 2 or not value_count(row, values)
    return not value_count(row, values) and not re.fullmatch(TOTAL_LABEL, first_cell, re.IGNORECASE)


def _starts_footer(row: Row, previous: Row, records: list[Row]) -> bool:
    first_cell = row.filled[0]
    others = column_sample(records, row.first_position)
    if first_cell in others:
        return False
    if ROW_COUNT.fullmatch(row.text) or _NOTE_START.match(first_cell):
        return True
    words = first_cell.split()
    most_words = max((len(other.split()) for other in others), default=1)
    is_long = len(words) > most_words + _EXTRA_WORDS_IN_SENTENCE
    # In a column of names, a short text or one with capital letters may be one more name.
    is_among_names = sum(is_label(other) and not has_digit(other.split()[0]) for other in others) * 2 > len(others)
    may_be_name = is_among_names and ":" not in first_cell
    is_capitalised = sum(not word[0].islower() for word in words) * 2 > len(words)

    follows_empty_line = row.line > previous.line + 1 + sum(cell.count("\n") for cell in previous.filled)
    if follows_empty_line:
        is_short = len(row.filled) * 2 <= max(len(record.filled) for record in records)
        return is_short and (is_long or not may_be_name or not is_capitalised)
    if len(row.filled) > 1 or not is_label(first_cell) or (may_be_name and is_capitalised):
        return False
    has_no_separators = row.width == 1 and len(words) > 1
    is_at_left_edge = row.first_position <= min(record.first_position for record in records)
    is_sentence = is_long or ": " in first_cell or (not is_among_names and len(words) > _EXTRA_WORDS_IN_SENTENCE)
    return has_no_separators or (is_at_left_edge and is_sentence and not (may_be_name and first_cell[0].islower()))
