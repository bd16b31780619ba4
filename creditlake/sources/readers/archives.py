"""Unpack gzip and zip archives, with limits on their size and depth."""

import copy
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from creditlake.errors import InputError
from creditlake.sources.paths import is_data
from creditlake.sources.readers.limits import (
    MAX_ARCHIVE_DEPTH,
    RATIO_APPLIES_FROM_BYTES,
    unpacked_limit,
    unpacking_error,
)

GZIP_SIGNATURE = b"\x1f\x8b"
ZIP_SIGNATURE = b"PK\x03\x04"
# A zip file with one of these entries is a workbook (xlsx, xlsb or ods), and stays packed.
_WORKBOOK_ENTRIES = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_BLOCK_BYTES = 2**20
# zipfile unpacks all that it has read of a bzip2 or LZMA entry at once, so such an entry is read in small steps.
_SMALL_BLOCK_BYTES = 2**12


class Member(NamedTuple):
    name: str
    data: bytes


def unpack(data: bytes, file: str) -> list[Member]:
    """Return the data files in an archive, in order of name. A file that is not an archive is its own only member."""
    try:
        return _Unpacker(file, unpacked_limit(len(data))).members(data, file, depth=0)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(
            f"{file} cannot be unpacked ({error}). If it is still being copied, wait; otherwise fetch it again."
        ) from None


class _Unpacker:
    """Unpacks one file and the archives inside it, and counts all their bytes against one limit."""

    def __init__(self, file: str, max_bytes: int) -> None:
        self.file = file
        self.max_bytes = max_bytes
        self.unpacked_bytes = 0

    def members(self, data: bytes, name: str, depth: int) -> list[Member]:
        if not data.startswith((GZIP_SIGNATURE, ZIP_SIGNATURE)):
            return [Member(name, data)]
        if depth >= MAX_ARCHIVE_DEPTH:
            raise InputError(f"{self.file} nests archives more than {MAX_ARCHIVE_DEPTH} deep. Unpack it first.")
        if data.startswith(GZIP_SIGNATURE):
            return self.members(self._collect(partial(self._gzip_blocks, data)), name, depth + 1)
        return self._zip_members(data, name, depth)

    def _zip_members(self, data: bytes, name: str, depth: int) -> list[Member]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            # An honest archive is refused by the sizes that it declares, before anything is unpacked.
            self._check(self.unpacked_bytes + sum(entry.file_size for entry in entries), self.max_bytes)
            for entry in entries:
                self._check(entry.file_size, unpacked_limit(entry.compress_size))
            if _WORKBOOK_ENTRIES & set(archive.namelist()):
                # The workbook's reader ignores the declared sizes, so they must be true.
                for entry in entries:
                    self.unpacked_bytes += sum(map(len, self._entry_blocks(archive, entry)))
                return [Member(name, data)]
            data_files = sorted((entry for entry in entries if is_data(entry.filename)), key=attrgetter("filename"))
            if not data_files:
                raise InputError(f"{name} holds no data file. Fetch it again.")
            members = []
            for entry in data_files:
                content = self._collect(partial(self._entry_blocks, archive, entry))
                members += self.members(content, f"{name}/{entry.filename}", depth + 1)
            return members

    def _entry_blocks(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
        # zipfile would stop at the declared size. With room for one more byte, a false size shows.
        extended = copy.copy(entry)
        extended.file_size += 1
        is_bounded = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        size = 0
        with archive.open(extended) as stream:
            while block := stream.read(_BLOCK_BYTES if is_bounded else _SMALL_BLOCK_BYTES):
                size += len(block)
                yield block
        if size > entry.file_size:
            raise zipfile.BadZipFile(f"{entry.filename} is larger than it declares")

    def _gzip_blocks(self, data: bytes) -> Iterator[bytes]:
        """A gzip file declares no total size, so the limit is applied to the part that has been read so far."""
        packed = io.BytesIO(data)
        size = 0
        with gzip.GzipFile(fileobj=packed) as stream:
            while block := stream.read(_BLOCK_BYTES):
                size += len(block)
                self._check(size, unpacked_limit(packed.tell()))
                yield block

    def _collect(self, blocks: Callable[[], Iterator[bytes]]) -> bytes:
        """Join the blocks. A large content is first only measured, so that refusing it takes little memory."""
        kept = []
        size = 0
        for block in blocks():
            size += len(block)
            self._check(self.unpacked_bytes + size, self.max_bytes)
            if size <= RATIO_APPLIES_FROM_BYTES:
                kept.append(block)
        self.unpacked_bytes += size
        if size <= RATIO_APPLIES_FROM_BYTES:
            return b"".join(kept)
        kept.clear()
        content = io.BytesIO()
        content.writelines(blocks())
        return content.getvalue()

    def _check(self, size: int, max_bytes: int) -> None:
        if size > max_bytes:
            raise unpacking_error(self.file, max_bytes)
