"""Read and write the lake's files. An atomic write either completes or leaves the old file as it was."""

import ctypes
import errno
import io
import os
import sys
from functools import lru_cache
from pathlib import Path
from uuid import uuid4

import polars as pl

_AT_FDCWD = -100  # tells renameat2 that relative paths start from the working directory
_RENAME_EXCHANGE = 2  # RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS have the same value
_EXCHANGE_UNSUPPORTED_ERRORS = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EXDEV)
_MAX_CACHED_FILE_BYTES = 32 << 10
_LARGE_FRAME_ROWS = 100_000
_MAX_DICTIONARY_BYTES = 2**18  # A column with more distinct values is stored value by value.


def write_atomically(path: Path, data: bytes | str) -> None:
    """Write a temporary file, flush it to disk, and rename it to `path`. Missing folders are created."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # The name is unique because several workers may write the same content at the same time.
    partial = path.with_name(f".{uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data.encode() if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def parquet_bytes(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.rechunk().write_parquet(buffer)
    return buffer.getvalue()


def write_parquet(frame: pl.DataFrame, path: Path, quickly: bool, compact: bool = False) -> None:
    """Write a Parquet file, not atomically. With `quickly`, the compression is faster and the file is larger."""
    if compact and frame.height >= _LARGE_FRAME_ROWS:
        # Unlike Polars, PyArrow stores a number that is often repeated only once. Amounts and rates usually are.
        from pyarrow.parquet import write_table

        with path.open("wb") as file:
            write_table(frame.to_arrow(), file, compression="lz4", dictionary_pagesize_limit=_MAX_DICTIONARY_BYTES)
        return
    # Equal frames give identical bytes only if each is one chunk. For a large frame, that is not worth a copy.
    if frame.height < _LARGE_FRAME_ROWS:
        frame = frame.rechunk()
    try:
        with path.open("wb") as file:
            frame.write_parquet(file, compression="lz4" if quickly else "zstd")
    except pl.exceptions.ComputeError as error:  # Polars reports a full disk with this error
        raise OSError(str(error)) from error


def read_parquet(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    # With glob=False, brackets in a folder's name are not read as a wildcard pattern.
    return pl.read_parquet(path, columns=columns, glob=False)


def scan_parquet(path: Path) -> pl.LazyFrame:
    """Return a lazy frame of a Parquet file. A tiny file is read once and then served from memory.

    A year of nightly runs leaves hundreds of tiny files, and opening such a file costs more than reading it.
    """
    status = path.stat()
    if status.st_size > _MAX_CACHED_FILE_BYTES:
        return pl.scan_parquet(path, glob=False)
    return _read_cached(path, (status.st_ino, status.st_ctime_ns, status.st_size)).lazy()


@lru_cache(maxsize=4096)
def _read_cached(path: Path, signature: tuple[int, ...]) -> pl.DataFrame:
    """`signature` is part of the cache key, so that a file that has changed is read again."""
    return pl.read_parquet(path.read_bytes())


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders atomically. Return False if the operating system or the file system cannot do that."""
    if sys.platform not in ("linux", "darwin"):
        return False
    libc = ctypes.CDLL(None, use_errno=True)
    first_path = os.fsencode(first)
    second_path = os.fsencode(second)
    if hasattr(libc, "renameat2"):
        status = libc.renameat2(_AT_FDCWD, first_path, _AT_FDCWD, second_path, _RENAME_EXCHANGE)
    elif hasattr(libc, "renamex_np"):
        status = libc.renamex_np(first_path, second_path, _RENAME_EXCHANGE)
    else:
        return False
    if status == 0:
        return True
    code = ctypes.get_errno()
    if code in _EXCHANGE_UNSUPPORTED_ERRORS:
        return False
    raise OSError(code, os.strerror(code), str(second))
