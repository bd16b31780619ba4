"""Find the columns of aligned text from the spaces that all its lines share.

The *ink* of a line is an integer with a bit for each character that is not a space. A *gutter* is a run of positions
in which no line has ink, and a *span* is the run of positions between two gutters.
"""

import re
from collections.abc import Iterable
from functools import reduce
from itertools import pairwise
from operator import or_

from creditlake.sources.readers.layout import HEAD_ROWS
from creditlake.sources.readers.layout.rows import is_value

Span = tuple[int, int]

_INK_DIGITS = bytes(ord("0") if byte == ord(" ") else ord("1") for byte in range(256))


def ink(line: str) -> int:
    return int(b"0" + line.encode("ascii", errors="replace").translate(_INK_DIGITS)[::-1], 2)


def ink_of_lines(lines: Iterable[str]) -> int:
    return reduce(or_, map(ink, lines), 0)


def ink_of_span(span: Span) -> int:
    return (1 << span[1]) - (1 << span[0])


def spans_of(line_ink: int, max_space: int = 0) -> list[Span]:
    """Return the runs of ink. A run continues over a gap of up to `max_space` positions."""
    return [match.span() for match in re.finditer(f"1+(?:0{{0,{max_space}}}1)*", f"{line_ink:b}"[::-1])]


def gutters_between(spans: list[Span]) -> list[Span]:
    return [(end, start) for (_, end), (start, _) in pairwise(spans)]


def cut(line: str, spans: list[Span]) -> list[str]:
    return [line[start:end].strip() for start, end in spans]


def column_spans(header: list[str], records: list[str]) -> list[Span]:
    """Return the columns. A space that all values share by chance, as in "Anna Neri" and "Luca Blu", is no gutter."""
    header_ink, record_ink = ink_of_lines(header), ink_of_lines(records)
    spans = spans_of(header_ink | record_ink)
    has_wide_gutter = any(end - start > 1 for start, end in gutters_between(spans))
    sample = records[:HEAD_ROWS]

    def belong_together(left: Span, right: Span) -> bool:
        named = [bool(header_ink & ink_of_span(span)) for span in (left, right)]
        filled = [bool(record_ink & ink_of_span(span)) for span in (left, right)]
        pairs = [(line[slice(*left)], line[slice(*right)]) for line in (header[-1], *sample)]
        if right[0] - left[1] > 1:
            # A name that is aligned left may not reach its numbers, which are aligned right.
            return named == [True, False] and filled == [False, True]
        if named == [False, True] and left == spans[0] and all(first.strip().isdecimal() for first, _ in pairs[1:]):
            return False  # R and pandas print row numbers without a name.
        if not all(named) or not all(filled):
            # An empty column has a name of its own, unless single spaces stand only between words.
            return has_wide_gutter or not all(named)
        is_one_phrase = all(first[-1:].strip() and second[:1].strip() for first, second in pairs if second.strip())
        has_only_words = all(
            first.replace(" ", "").isalpha() and not is_value(second.strip()) for first, second in pairs
        )
        return has_wide_gutter and is_one_phrase and has_only_words

    columns = spans[:1]
    for span in spans[1:]:
        if belong_together(columns[-1], span):
            columns[-1] = (columns[-1][0], span[1])
        else:
            columns.append(span)
    return columns
