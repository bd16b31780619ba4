"""Turn the bytes of a file into cells. The content decides the reader; the file's name only appears in messages."""

import re

from creditlake.config.dialect import Dialect
from creditlake.errors import InputError, NoRowsError
from creditlake.sources.cells import Cells, stack
from creditlake.sources.readers import (
    archives,
    arff,
    delimited,
    json_records,
    parquet,
    statistical,
    workbook,
    xml_documents,
)
from creditlake.sources.readers.encoding import to_utf8
from creditlake.sources.readers.limits import check_columns

# The first lines of text that was copied from a chat or a wiki, such as "```json" or "// loans".
_CODE_FENCE_OR_COMMENT_LINES = re.compile(rb"(?:\s*(?:```|//)[^\n]*\n)+")


def read(data: bytes, file: str, dialect: Dialect) -> Cells:
    """Return the table in a file. The tables in an archive are put one under another."""
    cells = stack(read_members(data, file, dialect), file)
    check_columns(len(cells.names), file)
    return cells


def read_members(data: bytes, file: str, dialect: Dialect) -> list[Cells]:
    """Return one table for each data file in an archive, or the table of a file that is not an archive."""
    try:
        tables = [_read_member(member.data, member.name, dialect) for member in archives.unpack(data, file)]
    except MemoryError:
        raise InputError(
            f"{file} is too large for the memory that is available. Split it into smaller files."
        ) from None
    for cells in tables:
        check_columns(len(cells.names), cells.file)
        cells.dialect = dialect
    if all(cells.frame.is_empty() for cells in tables):
        raise NoRowsError(f"{file} has a header but no rows. Export it again, or take it out of the source.")
    return tables


def _read_member(data: bytes, file: str, dialect: Dialect) -> Cells:
    if parquet.recognises(data):
        return parquet.read(data, file)
    if statistical.recognises(data):
        return statistical.read(data, file, dialect.encoding)
    if workbook.recognises(data):
        return workbook.read(data, file, dialect.sheet)
    text, encoding_notes = to_utf8(data, file, dialect.encoding)
    text = _without_code_fence(text)
    if not text or text.isspace():
        raise InputError(f"{file} is empty. Export it again, or take it out of the source.")
    cells = _read_text(text, file)
    cells.notes += encoding_notes
    cells.is_plain &= not cells.notes
    return cells


def _without_code_fence(text: bytes) -> bytes:
    opening = _CODE_FENCE_OR_COMMENT_LINES.match(text)
    if opening is None:
        return text
    # Empty lines take the place of the removed ones, so that the rows keep their line numbers.
    empty_lines = b"\n" * opening[0].count(b"\n")
    return empty_lines + text[opening.end() :].rstrip().removesuffix(b"```")


def _read_text(text: bytes, file: str) -> Cells:
    if xml_documents.recognises(text):
        return xml_documents.read(text, file)
    if json_records.recognises(text):
        return json_records.read(text, file)
    if arff.recognises(text):
        return arff.read(text, file)
    return delimited.read(text, file)
