"""Convert text in any encoding to UTF-8, with a line feed at the end of each line."""

import codecs
import re

import numpy as np

from creditlake.errors import InputError

# UTF-32 is tested first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_BYTES = 4096
_COUNTED_BYTES = 2**18  # at a time; this many fit in the processor's cache

# Decoding with "surrogateescape" turns a byte that is not valid UTF-8, such as 0xE0, into U+DCE0.
_SURROGATE_OFFSET = 0xDC00
_INVALID_BYTE = re.compile("[\udc80-\udcff]")
# A character outside ASCII that was valid UTF-8, such as "à".
_VALID_NON_ASCII = re.compile("[\x80-\ud7ff]")


def to_utf8(data: bytes, file: str, encoding: str | None) -> tuple[bytes, list[str]]:
    """Return the text as UTF-8, and a note if the encoding had to be assumed.

    A byte-order mark overrides `encoding`. If there is neither, the encoding is worked out from the bytes.
    """
    notes = []
    encoding = _encoding_from_mark(data) or encoding or _detect_utf16(data[:_SAMPLE_BYTES])
    if encoding is None and not data.isascii():
        text = data.decode(errors="surrogateescape")
        invalid_count = len(_INVALID_BYTE.findall(text))
        if invalid_count and len(_VALID_NON_ASCII.findall(text)) > invalid_count:
            # The file is mostly UTF-8, so only the invalid bytes are read in another encoding.
            data = _INVALID_BYTE.sub(_as_windows_1252, text).encode()
            notes.append(f"{invalid_count} bytes are not UTF-8, and were read as Windows-1252")
        elif invalid_count:
            encoding = "cp1252"
            notes.append("not UTF-8, so read as Windows-1252; set `encoding` if letters look wrong")
    if encoding is not None:
        data = _recode(data, encoding, file)

    # Some programs pad a file with zero bytes, or end it with the Ctrl-Z of DOS.
    data = data.rstrip(b"\x00\x1a")
    if b"\x00" in data:
        raise InputError(f"{file} is a binary file of a kind that creditlake does not read. Export it as CSV or xlsx.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notes


def count_byte(data: bytes, byte: bytes) -> int:
    """Return `data.count(byte)`, which is ten times slower for a byte that is frequent."""
    values = np.frombuffer(data, np.uint8)
    starts = range(0, len(values), _COUNTED_BYTES)
    return sum(int(np.count_nonzero(values[start : start + _COUNTED_BYTES] == ord(byte))) for start in starts)


def _encoding_from_mark(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _detect_utf16(sample: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark: in Latin text, every second byte is zero."""
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4 and min(even_zeros, odd_zeros) < len(sample) / 20:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _as_windows_1252(invalid_byte: re.Match[str]) -> str:
    return bytes([ord(invalid_byte[0]) - _SURROGATE_OFFSET]).decode("cp1252", errors="replace")


def _recode(data: bytes, encoding: str, file: str) -> bytes:
    try:
        return data.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{file} is not {encoding} text (line {line}). If it is a table, set `encoding` for the source, "
            "or save it again as UTF-8."
        ) from None
