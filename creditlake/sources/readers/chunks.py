"""Split a large text table into blocks, so that its cells need not all be in memory at once.

Every block repeats the file's first and last lines. It therefore has the same header and footer as the whole file,
and is read in the same way. A file with totals, a count of its rows, page breaks or aligned columns stays whole,
because what its rows mean depends on all the others.

The blocks of a file are fixed, because the gate reports on each. A block can be cut again into pieces of any size.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Self

import polars as pl

from creditlake.errors import InputError
from creditlake.sources.readers import delimited, statistical
from creditlake.sources.readers.encoding import count_byte, to_utf8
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
_SCAN_BYTES = 2**22
_SEARCH_BYTES = 2**24
_END_BYTES = 2**16  # This much is read at first, to find out how a file starts or ends.
# The notes that a block gives just as the whole file does.
_NOTE_ON_FIRST_OR_LAST_LINES = re.compile(r"no header row|\d+ (?:title|header|footer) row")
# Part of a line that may be a total, a rule or a page number.
_UNUSUAL_TEXT = rf"(?i)(?:^|[^a-z0-9_]){SUMMARY_WORD}(?:$|[^a-z0-9_])|^\W?{RULE}|{PAGE_NUMBER}"
_FOOTER_LINE = re.compile(r"(?<=, from line )\d+")


@dataclass(frozen=True)
class Block:
    """Some of the lines of a file. It holds only their positions, so that it can be sent to a worker."""

    path: Path
    middle: range = range(0)  # the bytes between the file's repeated lines; empty if the file cannot be cut
    own: range = range(0)  # those of them that this block has
    line_count: int = 0  # in `own`
    line_offset: int = 0  # added to a line's number within the block, it gives its number in the file

    @property
    def is_whole_file(self) -> bool:
        return self.own == self.middle

    @property
    def own_lines(self) -> range:
        """The numbers, within the block, of the lines to take from this block and from no other."""
        # The repeated first lines belong to the first block, and the repeated last lines to the last block.
        first = 1 if self.own.start == self.middle.start else _REPEATED_LINES + 1
        stop = _BEYOND_LAST_LINE if self.own.stop == self.middle.stop else _REPEATED_LINES + self.line_count + 1
        return range(first, stop)

    def file_lines(self) -> range:
        """The numbers in the file of the block's own lines. The block must be a result of `cut`."""
        stop = min(self.own_lines.stop, self.last_line() + 1)
        return range(self.own_lines.start + self.line_offset, stop + self.line_offset)

    def last_line(self) -> int:
        """The number of lines in the block, with the repeated ones. The block must be a result of `cut`."""
        tail = self.ends()[1]
        return _REPEATED_LINES + self.line_count + tail.count(b"\n") + (not tail.endswith(b"\n"))

    def ends(self) -> tuple[bytes, bytes]:
        with self.path.open("rb") as file:
            head = file.read(self.middle.start)
            file.seek(self.middle.stop)
            return head, file.read()

    def read(self) -> bytes:
        if self.is_whole_file:
            return self.path.read_bytes()
        head, tail = self.ends()
        # The bytes are read into their place, because joining them would need twice the memory.
        content = io.BytesIO()
        content.write(head)
        with self.path.open("rb") as file:
            content.writelines(_scan(file, self.own))
        content.write(tail)
        return content.getvalue()

    def cut(self, size: int) -> Iterator[Self]:
        """Yield smaller blocks. Each ends with the first line that ends outside quotes after `size` bytes."""
        start = self.own.start
        line_offset = self.line_offset
        with self.path.open("rb") as file:
            while start < self.own.stop:
                line_count = quote_count = 0
                for data in _scan(file, range(start, min(start + size, self.own.stop - 1))):
                    line_count += count_byte(data, b"\n")
                    quote_count += count_byte(data, b'"')
                for line in file:
                    line_count += 1
                    quote_count += line.count(b'"')
                    if quote_count % 2 == 0 or file.tell() >= self.own.stop:
                        break
                own = range(start, file.tell())
                yield replace(self, own=own, line_count=line_count, line_offset=line_offset)
                start = own.stop
                line_offset += line_count

    def with_file_lines(self, note: str) -> str:
        """Return a note with the footer's line in the file. Only the last block knows that line."""
        return _FOOTER_LINE.sub(lambda line: str(int(line[0]) + self.line_offset), note)


def split(path: Path) -> list[Block]:
    """Return the blocks in order. A file that is small, or that cannot be split safely, is one block."""
    middle = _middle(path)
    whole = Block(path, middle, own=middle)
    if not middle or path.stat().st_size <= BLOCK_BYTES or _must_stay_whole(whole):
        return [whole]
    return list(whole.cut(BLOCK_BYTES))


def _scan(file: BinaryIO, positions: range) -> Iterator[bytes]:
    file.seek(positions.start)
    for start in positions[::_SCAN_BYTES]:
        yield file.read(min(_SCAN_BYTES, positions.stop - start))


def _middle(path: Path) -> range:
    """Return the positions of the bytes between the repeated lines. There are none if the file must stay whole."""
    with path.open("rb") as file:
        first_bytes = file.read(_END_BYTES)
        if not _DELIMITED_TEXT_START.match(first_bytes) or statistical.recognises(first_bytes):
            return range(0)
        file.seek(0)
        head = b"".join(islice(file, _REPEATED_LINES))
        size = file.seek(0, io.SEEK_END)
        tail = b""
        while tail.count(b"\n") < _REPEATED_LINES and len(head) + len(tail) < size:
            file.seek(max(len(head), size - 2 * len(tail) - _END_BYTES))
            tail = file.read()
    before, *last_lines = tail.rsplit(b"\n", _REPEATED_LINES)
    tail = tail[len(before) + 1 :]
    # After an odd number of quotes, the boundary would be inside a cell that has several lines.
    if len(last_lines) < _REPEATED_LINES or head.count(b'"') % 2 or tail.count(b'"') % 2:
        return range(0)
    return range(len(head), size - len(tail))


def _must_stay_whole(whole: Block) -> bool:
    """Read the file's first and last lines with any unusual lines between them, and see what the reader makes of it."""
    head, tail = whole.ends()
    try:
        ends = delimited.read(to_utf8(head + tail, "", None)[0], "")
        unusual_lines = b"".join(_unusual_lines(whole, ends.names))
        sample = delimited.read(to_utf8(head + unusual_lines + tail, "", None)[0], "")
    except InputError:
        return True
    return not all(_NOTE_ON_FIRST_OR_LAST_LINES.match(note) for note in (*ends.notes, *sample.notes))


def _unusual_lines(whole: Block, names: list[str]) -> Iterator[bytes]:
    """Yield each line that may not be a record, and the line above it."""
    with whole.path.open("rb") as file:
        start = file.seek(whole.middle.start)
        while start < whole.middle.stop:
            data = file.read(min(_SEARCH_BYTES, whole.middle.stop - 1 - start)) + file.readline()
            lines = pl.Series([data.decode(errors="replace")]).str.split("\n").explode()
            has_names = lines.str.contains(names[0], literal=True) & lines.str.contains(names[-1], literal=True)
            is_unusual = lines.str.contains(_UNUSUAL_TEXT) | has_names
            chosen = lines.filter(is_unusual | is_unusual.shift(-1, fill_value=False))
            # A line with an odd number of quotes is part of a cell that has several lines.
            yield from (f"{line}\n".encode() for line in chosen if line.count('"') % 2 == 0)
            start += len(data)
