"""Split a large text table into blocks, so that its cells need not all be in memory at once.

Every block repeats the file's first and last lines. It therefore has the same header and footer as the whole file,
and is read in the same way. A file with totals, a count of its rows, page breaks or aligned columns stays whole,
because what its rows mean depends on all the others.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from creditlake.errors import InputError
from creditlake.sources.readers import delimited, statistical
from creditlake.sources.readers.encoding import to_utf8
from creditlake.sources.readers.layout import HEAD_ROWS
from creditlake.sources.readers.layout.footer import PAGE_NUMBER
from creditlake.sources.readers.layout.page_breaks import RULE
from creditlake.sources.readers.layout.total_labels import SUMMARY_WORD

BLOCK_BYTES = 2**28
# The start of delimited text, such as "id,amount": 4,096 bytes that are not binary, and that do not begin as
# Parquet, zip, XML, JSON, ARFF, a code fence or a comment does.
_DELIMITED_TEXT_START = re.compile(rb"(?!PAR1|PK\x03|\s*[<\[{@%`/])[^\x00-\x08]{4096}")
_REPEATED_LINES = HEAD_ROWS + 50  # at each end of the file
_BEYOND_LAST_LINE = 2**62
_SCAN_BYTES = 2**24
# The notes that a block gives just as the whole file does.
_NOTE_ON_FIRST_OR_LAST_LINES = re.compile(r"no header row|\d+ (?:title|header|footer) row")
# Part of a line that may be a total, a rule or a page number.
_UNUSUAL_TEXT = rf"(?i)(?:^|[^a-z0-9_]){SUMMARY_WORD}(?:$|[^a-z0-9_])|^\W?{RULE}|{PAGE_NUMBER}"
_FOOTER_LINE = re.compile(r"(?<=, from line )\d+")


@dataclass(frozen=True)
class Block:
    data: bytes
    own_lines: range  # the numbers, within `data`, of the lines to take from this block and from no other
    line_offset: int  # added to those numbers, it gives the line numbers in the file

    def with_file_lines(self, note: str) -> str:
        """Return a note with the footer's line in the file. Only the last block knows that line."""
        return _FOOTER_LINE.sub(lambda line: str(int(line[0]) + self.line_offset), note)


def split(data: bytes) -> Iterator[Block]:
    """Yield the blocks in order. A file that is small, or that cannot be split safely, is one block."""
    bounds = _middle_bounds(data)
    if bounds is None or _must_stay_whole(data, *bounds):
        yield Block(data, own_lines=range(_BEYOND_LAST_LINE), line_offset=0)
        return
    middle_start, last_newline = bounds
    view = memoryview(data)
    head = view[:middle_start]
    tail = view[last_newline + 1 :]
    start = middle_start
    line_offset = 0
    while start <= last_newline:
        end = _block_end(data, start, last_newline)
        line_count = data.count(b"\n", start, end)
        # The repeated first lines belong to the first block, and the repeated last lines to the last block.
        first_line = 0 if start == middle_start else _REPEATED_LINES + 1
        stop_line = _REPEATED_LINES + line_count + 1 if end <= last_newline else _BEYOND_LAST_LINE
        yield Block(b"".join([head, view[start:end], tail]), range(first_line, stop_line), line_offset)
        start = end
        line_offset += line_count


def _middle_bounds(data: bytes) -> tuple[int, int] | None:
    """Return the positions of the first and last byte between the repeated lines, or None to keep the file whole."""
    if len(data) <= BLOCK_BYTES or not _DELIMITED_TEXT_START.match(data) or statistical.recognises(data):
        return None
    start = 0
    last_newline = len(data)
    for _ in range(_REPEATED_LINES):
        start = data.find(b"\n", start) + 1
        last_newline = data.rfind(b"\n", 0, max(last_newline, 0))
    if not 0 < start < last_newline:
        return None
    # After an odd number of quotes, the boundary would be inside a cell that has several lines.
    if data.count(b'"', 0, start) % 2 or data.count(b'"', last_newline) % 2:
        return None
    return start, last_newline


def _must_stay_whole(data: bytes, middle_start: int, last_newline: int) -> bool:
    """Read the file's first and last lines with any unusual lines between them, and see what the reader makes of it."""
    head, tail = data[:middle_start], data[last_newline + 1 :]
    try:
        ends = delimited.read(to_utf8(head + tail, "", None)[0], "")
        unusual_lines = b"".join(_unusual_lines(data, middle_start, last_newline + 1, ends.names))
        sample = delimited.read(to_utf8(head + unusual_lines + tail, "", None)[0], "")
    except InputError:
        return True
    return not all(_NOTE_ON_FIRST_OR_LAST_LINES.match(note) for note in (*ends.notes, *sample.notes))


def _unusual_lines(data: bytes, start: int, stop: int, names: list[str]) -> Iterator[bytes]:
    """Yield each line that may not be a record, and the line above it."""
    while start < stop:
        end = data.find(b"\n", min(start + _SCAN_BYTES, stop - 1)) + 1
        lines = pl.Series([data[start:end].decode(errors="replace")]).str.split("\n").explode()
        may_repeat_header = lines.str.contains(names[0], literal=True) & lines.str.contains(names[-1], literal=True)
        is_unusual = lines.str.contains(_UNUSUAL_TEXT) | may_repeat_header
        # A line with an odd number of quotes is part of a cell that has several lines.
        chosen = lines.filter(is_unusual | is_unusual.shift(-1, fill_value=False))
        yield from (f"{line}\n".encode() for line in chosen if line.count('"') % 2 == 0)
        start = end


def _block_end(data: bytes, start: int, last_newline: int) -> int:
    """Return the position after the block's last line, which is the first to end outside quotes after BLOCK_BYTES."""
    end = data.find(b"\n", min(start + BLOCK_BYTES, last_newline)) + 1
    quote_count = data.count(b'"', start, end)
    while quote_count % 2 and end <= last_newline:
        next_end = data.find(b"\n", end) + 1
        quote_count += data.count(b'"', end, next_end)
        end = next_end
    return end
