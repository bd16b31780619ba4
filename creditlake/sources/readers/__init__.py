"""From bytes to cells. The content decides how; the file's name only appears in messages."""

from creditlake.config.schema import Dialect
from creditlake.errors import InputError
from creditlake.sources.cells import Cells, stack
from creditlake.sources.readers import archives, arff, delimited, parquet, records, workbook
from creditlake.sources.readers.encoding import to_utf8


def read(data: bytes, file: str, dialect: Dialect) -> Cells:
    cells = stack([_read_one(member, name, dialect) for name, member in archives.unpack(data, file)], file)
    if cells.frame.is_empty():
        raise InputError(f"{file} has a header but no rows. Export it again, or take it out of the source.")
    return cells


def _read_one(data: bytes, file: str, dialect: Dialect) -> Cells:
    if parquet.recognises(data):
        return parquet.read(data, file)
    if workbook.recognises(data):
        return workbook.read(data, file, dialect.sheet)
    text, notes = to_utf8(data, file, dialect.encoding)
    if not text or text.isspace():
        raise InputError(f"{file} is empty. Export it again, or take it out of the source.")
    if text[:1000].lstrip().lower().startswith((b"<?xml", b"<!doctype", b"<html", b"<table")):
        raise InputError(f"{file} is a web page or XML, not a table. Download it again, or save it as xlsx or CSV.")
    reader = records if records.recognises(text) else arff if arff.recognises(text) else delimited
    cells: Cells = reader.read(text, file)
    cells.notes += notes
    return cells
