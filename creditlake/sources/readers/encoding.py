"""Any text encoding to UTF-8, with one kind of line ending."""

import codecs
import re

from creditlake.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY, _LETTER = re.compile("[\udc80-\udcff]"), re.compile("[\x80-\ud7ff]")


def to_utf8(data: bytes, file: str, encoding: str | None) -> tuple[bytes, list[str]]:
    """Also gives a note where the encoding had to be assumed."""
    notes = []
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:4096])
    if encoding is None and not data.isascii():
        lenient = data.decode(errors="surrogateescape")
        strays = len(_STRAY.findall(lenient))
        if strays and len(_LETTER.findall(lenient)) > strays:
            data = _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), lenient).encode()
            notes.append(f"{strays} bytes are not UTF-8, and were read as Windows-1252")
        elif strays:
            encoding = "cp1252"
            notes.append("not UTF-8, so read as Windows-1252; set `encoding` if letters look wrong")
    if encoding is not None:
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{file} is not {encoding} text (line {line}). If it is a table, set `encoding` for the source, "
                "or save it again as UTF-8."
            ) from None
    data = data.rstrip(b"\x00\x1a")
    if b"\x00" in data:
        raise InputError(f"{file} is binary, and no kind of table that creditlake reads. Export it as CSV or xlsx.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notes


def _unmarked_utf16(head: bytes) -> str | None:
    """Latin text in UTF-16 has a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
