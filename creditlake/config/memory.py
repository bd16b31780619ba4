"""The setting `memory_limit`, and the sizes that follow from it. No result depends on any of them."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator

DEFAULT_MEMORY_LIMIT = 4 * 10**9

_UNITS = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
# Scoring a row of some dozens of features needs about a fifth of this, and two chunks are scored at a time.
_LIMIT_BYTES_PER_ROW = 16_000
_MIN_CHUNK_ROWS = 50
_MAX_CHUNK_ROWS = 250_000  # Larger chunks are no faster, and a change to one row would touch more.
_MIN_DATABASE_BYTES = 256 * 10**6  # DuckDB cannot load a wide table in less.


def _as_bytes(value: Any) -> int:
    match = re.fullmatch(r"\s*([0-9]{1,9}(?:\.[0-9]+)?)\s*([kmgt]i?b)\s*", str(value).lower())
    if match is None or not float(match[1]):
        raise ValueError('write an amount above zero and its unit, such as "4GB" or "1500MB"')
    return int(float(match[1]) * _UNITS[match[2]])


MemorySize = Annotated[int, BeforeValidator(_as_bytes)]


@dataclass(frozen=True)
class MemoryBudget:
    limit_bytes: int

    @property
    def chunk_rows(self) -> int:
        """How many rows are handled at a time, with all their columns."""
        return min(max(self.limit_bytes // _LIMIT_BYTES_PER_ROW, _MIN_CHUNK_ROWS), _MAX_CHUNK_ROWS)

    @property
    def buffer_bytes(self) -> int:
        """Rows that wait to be sorted or grouped go to disk once they need more than this."""
        return self.limit_bytes // 10

    @property
    def database_bytes(self) -> int:
        """DuckDB's own limit, beyond which it works on disk."""
        return max(self.limit_bytes // 4, _MIN_DATABASE_BYTES)
