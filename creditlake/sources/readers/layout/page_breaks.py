"""Find what a printed report puts between its rows: repeated headers and titles, page numbers, rules and headings."""

import re
from collections.abc import Sequence

import polars as pl

from creditlake.columns import LINE
from creditlake.errors import InputError
from creditlake.sources.readers.layout.footer import PAGE_NUMBER
from creditlake.sources.readers.layout.header import Header
from creditlake.sources.readers.layout.merged_cells import MergedRange
from creditlake.sources.readers.layout.rows import Row, as_rows, is_label, skipped_note, without_digits, without_lines

# A cell of a rule, such as "-----", "=====" or "----+----". One or two dashes are a missing value.
RULE = r"[-=_*][-=_*+ ]{2,}"


def without_page_breaks(
    body: pl.DataFrame, first_cells: pl.Series, header: Header, merged: Sequence[MergedRange], file: str
) -> tuple[pl.DataFrame, list[str]]:
    """Return the other rows, and notes. `first_cells` holds the first cell of each row that is not empty."""
    names = [name for row in header.rows for name in row.filled]
    is_candidate = first_cells.str.strip_prefix("\ufeff").is_in(names)
    is_candidate |= first_cells.str.contains(f"(?i)^(?:{RULE}|{PAGE_NUMBER})$")
    rules, repeats = [], []
    for row in as_rows(body.filter(is_candidate)):
        if all(re.fullmatch(RULE, cell) for cell in row.filled):
            rules.append(row.line)
        elif re.fullmatch(PAGE_NUMBER, row.text, re.IGNORECASE) or _repeats_header(row, header, file):
            repeats.append(row.line)
    repeats += _repeated_titles(body, repeats, header.titles)
    headings = sorted(set(_merged_headings(body, merged, header)) - {*repeats, *rules})
    notes = [*skipped_note("repeated header", repeats), *skipped_note("dashed", rules)]
    return without_lines(body, [*repeats, *rules, *headings]), notes + skipped_note("heading", headings)


def _repeats_header(row: Row, header: Header, file: str) -> bool:
    # Files that were joined end to end may each start with a byte-order mark.
    cells = [cell and cell.removeprefix("\ufeff").strip('"') for cell in row.cells]
    for names in header.rows:
        if len(names.filled) < 2:
            continue
        if cells == list(names.cells):
            return True
        if len({*row.filled} & {*names.filled}) > max(1, len(names.filled) / 2) and all(map(is_label, row.filled)):
            raise InputError(
                f"{file}: line {row.line} starts another table, whose columns differ from those on line "
                f"{names.line}. Put each table in a file of its own."
            )
    return False


def _repeated_titles(body: pl.DataFrame, repeated_headers: list[int], titles: list[Row]) -> list[int]:
    """Return the lines above each repeated header that repeat a title, apart from its page number or its time."""
    if not titles or not repeated_headers:
        return []
    title_texts = {without_digits(title.text) for title in titles}
    lines = []
    for end in body[LINE].search_sorted(pl.Series(repeated_headers)):
        above = as_rows(body[max(0, end - len(titles)) : end])
        lines += [row.line for row in above if without_digits(row.text) in title_texts and is_label(row.filled[0])]
    return sorted(set(lines) - set(repeated_headers))


def _merged_headings(body: pl.DataFrame, merged: Sequence[MergedRange], header: Header) -> list[int]:
    """Return the lines that hold only one cell, merged across most of the table."""
    named = [position for position, name in enumerate(header.names) if name]
    lines = [
        cells.first_line
        for cells in merged
        if cells.last_column > cells.first_column
        and sum(cells.first_column <= position <= cells.last_column for position in named) > max(1, len(named) / 2)
    ]
    return [row.line for row in as_rows(body.filter(body[LINE].is_in(lines))) if len(row.filled) == 1] if lines else []
