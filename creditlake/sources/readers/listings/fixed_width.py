"""Read a listing whose columns show only in the way that they line up."""

import re
from collections import Counter
from itertools import accumulate, pairwise

from creditlake.sources.cells import Cells
from creditlake.sources.readers.layout import HEAD_ROWS
from creditlake.sources.readers.layout.control_records import HEADER_TYPE
from creditlake.sources.readers.layout.footer import ROW_COUNT
from creditlake.sources.readers.layout.rows import is_value
from creditlake.sources.readers.listings import sas
from creditlake.sources.readers.listings.gutters import (
    Span,
    column_spans,
    cut,
    gutters_between,
    ink,
    ink_of_lines,
    ink_of_span,
    spans_of,
)
from creditlake.sources.readers.listings.lines import CellsByLine, as_table, split_lines

_MIN_FITTING_SHARE = 0.8
_MIN_BARE_LINES = 3
# Words with single spaces between them.
_PHRASE = re.compile(r"\S+(?: \S+)*")
_RULE = re.compile(r"[ =_*-]*[=_*-]{3}[ =_*-]*")


def read(text: bytes, sample: str, file: str, *, is_even_on_spaces: bool) -> Cells | None:
    """Return the table, or None if the text does not line up.

    `is_even_on_spaces` says that each line has the same number of words, so that spaces could be the separator.
    """
    # The sample is tried first, so that a long file of another kind is given up quickly.
    first_lines = "\n".join(sample.split("\n", HEAD_ROWS)[:HEAD_ROWS])
    if "  " not in first_lines or _cut_pages(first_lines, file, is_even_on_spaces) is None:
        return None
    whole_text = text.decode()
    rows = _cut_pages(whole_text, file, is_even_on_spaces)
    return None if rows is None else as_table(rows, split_lines(whole_text), file)


def _cut_pages(text: str, file: str, is_even_on_spaces: bool) -> CellsByLine | None:
    """Cut each page by itself, because its columns may have other widths than those of the page before."""
    if rows := sas.cut_lines(split_lines(text), file):
        return rows
    rows = {}
    pages = text.split("\f")
    for page, first_line in zip(pages, accumulate((page.count("\n") for page in pages), initial=1), strict=False):
        lines = enumerate(split_lines(page), start=first_line)
        numbered = {number: line for number, line in lines if line and not _RULE.fullmatch(line)}
        page_rows = _cut_page(numbered, is_even_on_spaces)
        if page_rows is None and numbered and not rows:
            return None
        # The lines of a later page that does not line up are reported as rows with too few cells.
        rows.update(page_rows or {number: [line] for number, line in numbered.items()})
    return rows or None


def _cut_page(numbered: dict[int, str], is_even_on_spaces: bool) -> CellsByLine | None:
    table = _table_lines(numbered) or _lines_of_bare_table(numbered)
    if len(table) < 2:
        return None
    header, *records = table.values()
    spans = column_spans([header], [line for line in records if line != header])
    first_line = min(table)
    rows: CellsByLine = {
        number: cut(line, spans) if number in table else [line]
        for number, line in numbered.items()
        if number >= first_line or HEADER_TYPE.fullmatch(line)
    }
    cells = [cell for number in list(table)[:HEAD_ROWS] for cell in rows[number]]
    # Padded CSV lines up too, and text that is separated by spaces may do so in part.
    if len(spans) < 2 or sum(cell.endswith(",") or cell.startswith((",", '"')) for cell in cells) * 4 > len(cells):
        return None
    if is_even_on_spaces and any("  " in cell or _holds_several_values(cell) for cell in cells):
        return None
    return rows


def _holds_several_values(cell: str) -> bool:
    words = cell.split()
    is_grouped_number = all(re.match(r"\d{3}(?!\d)", word) for word in words[1:])
    return sum(map(is_value, words)) > 1 and not is_grouped_number


def _table_lines(numbered: dict[int, str]) -> dict[int, str]:
    """Return the lines that fit the columns, from the first that fills most of them. Others are titles or notes."""
    table_ink = ink_of_lines(_typical_lines(list(numbered.values())[:HEAD_ROWS]))
    spans = spans_of(table_ink, max_space=1)
    gutters = [ink_of_span(gutter) for gutter in gutters_between(spans)]
    if not gutters:
        return {}
    table: dict[int, str] = {}
    for number, line in numbered.items():
        line_ink = ink(line)
        closes_gutter = any((table_ink | line_ink) & gutter == gutter for gutter in gutters)
        if closes_gutter or ROW_COUNT.fullmatch(line.strip()) or _is_prose(line, gutters):
            continue
        if table or _could_be_header(line, spans):
            table[number] = line
            table_ink |= line_ink
    if not table:
        return {}

    first, last = min(table), max(table)
    # If many lines do not fit, the rest line up by chance.
    inner_count = sum(first <= number <= last for number in numbered)
    is_table = len(table) >= _MIN_FITTING_SHARE * inner_count and len(table) * 3 > len(numbered)
    # A header that does not fit must not pass for a title.
    has_lost_header = len(numbered.get(first - 1, "").split()) >= len(spans) and any(
        map(is_value, _PHRASE.findall(table[first]))
    )
    return table if is_table and not has_lost_header else {}


def _lines_of_bare_table(numbered: dict[int, str]) -> dict[int, str]:
    """Return all the lines, if some are padded and all share a gutter before a column of values."""
    lines = list(numbered.values())
    spans = spans_of(ink_of_lines(lines))
    if len(lines) < _MIN_BARE_LINES or not any("  " in line.strip() for line in lines):
        return {}
    columns = zip(*(cut(line, spans) for line in lines[1:HEAD_ROWS]), strict=True)
    return numbered if any(all(map(is_value, column)) for column in columns) else {}


def _typical_lines(lines: list[str]) -> list[str]:
    """Return the lines that have the most common number of phrases, and of values among them."""
    kinds = [(len(phrases), sum(map(is_value, phrases))) for phrases in map(_PHRASE.findall, lines)]
    counts = Counter(kind for kind in kinds if kind[0] > 1)
    usual_kind = max(counts, key=lambda kind: (counts[kind], kind), default=None)
    return [line for line, kind in zip(lines, kinds, strict=True) if kind == usual_kind]


def _could_be_header(line: str, spans: list[Span]) -> bool:
    """A header has text in most columns, or near them: a name may be aligned left over numbers aligned right."""
    edges = [0, *((start + end) // 2 for start, end in gutters_between(spans)), max(len(line), spans[-1][1])]
    filled_count = sum(bool(ink(line) & ink_of_span(span)) for span in pairwise(edges))
    is_page_title = bool(re.search(r"\d:\d\d [^\W\d]+, ", line))  # as in "14:30 Monday, January 5"
    return min(filled_count, len(line.split())) * 2 > len(spans) and not is_page_title


def _is_prose(line: str, gutters: list[int]) -> bool:
    """A title or a note has single spaces throughout, and runs across a gutter."""
    if "  " in line.strip():
        return False
    extent = ink_of_span((len(line) - len(line.lstrip()), len(line)))
    crossed_count = sum(extent & gutter == gutter for gutter in gutters)
    # So does a record whose values fill their columns, but it reaches the last column.
    words = line.split()
    is_full_record = crossed_count == len(gutters) and (len(words) == len(gutters) + 1 or is_value(words[-1]))
    return crossed_count > 0 and not is_full_record
