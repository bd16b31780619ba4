"""Size limits that are far above real use, so that a damaged or hostile file is refused quickly."""

from creditlake.errors import InputError

MAX_UNPACKED_BYTES = 8 * 2**30
# A table compresses about tenfold. A large archive with a higher ratio than this is taken for a decompression bomb.
MAX_COMPRESSION_RATIO = 500
RATIO_APPLIES_FROM_BYTES = 128 * 2**20
MAX_ARCHIVE_DEPTH = 3
_MIN_BYTES_PER_CELL = 2  # as text: one character and a separator
MAX_COLUMNS = 5000
MAX_NESTING = 32
MAX_DOWNLOAD_BYTES = 2 * 2**30
MAX_PAGES = 2000


def check_columns(count: int, file: str) -> None:
    """Raise an InputError if the file has too many columns."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"{file} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Check its line endings, or export fewer columns."
        )


def nesting_error(file: str) -> InputError:
    """Return the error to raise for JSON, XML or Parquet that is nested too deeply."""
    return InputError(f"{file} nests more than {MAX_NESTING} levels deep. Export it as flat rows.")


def unpacked_limit(packed_bytes: int) -> int:
    """Return the number of bytes to which an archive of this size may unpack."""
    return min(MAX_UNPACKED_BYTES, max(RATIO_APPLIES_FROM_BYTES, packed_bytes * MAX_COMPRESSION_RATIO))


def unpacking_error(file: str, max_bytes: int) -> InputError:
    """Return the error to raise for a compressed file that holds more than its limit."""
    return InputError(
        f"{file} unpacks to more than {max_bytes // 2**20:,} MB, the limit for a compressed file of its size. "
        "If you trust the file, save it without compression or split it."
    )


def max_cells(packed_bytes: int) -> int:
    """Return the number of cells that a Parquet, SAS, Stata or SPSS file of this size may hold."""
    return unpacked_limit(packed_bytes) // _MIN_BYTES_PER_CELL


def check_cells(count: int, packed_bytes: int, file: str) -> None:
    """Raise an InputError if a file declares more cells than its size makes plausible."""
    if count > max_cells(packed_bytes):
        raise InputError(
            f"{file} declares {count:,} cells, and the limit for a file of its size is {max_cells(packed_bytes):,}. "
            "It may be damaged. If you trust the file, save it as CSV or split it."
        )
