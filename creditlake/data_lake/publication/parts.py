"""The parts from which a table is assembled. A part is a Parquet file of rows that one run stored for one portfolio."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import polars as pl

from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.journal import Run
from creditlake.data_lake.lake import Lake, naming_damaged_file

_SMALL_PART_BYTES = 1 << 20
_BATCH_ROWS = 250_000


def added_rows_file(run_id: str, portfolio: str, table: str) -> str:
    """Return the name, in the lake, of the file in which a run stores the rows that it adds to a table."""
    return f"runs/{run_id}/{portfolio}/{table}.parquet"


def parts_of(runs: list[Run], configured: Collection[str]) -> dict[str, list[str]]:
    """Return the parts of each table: all that runs have appended to it, then each portfolio's current rows.

    `configured` names the portfolios in creditlake.toml. Other portfolios lose their current rows in the tables that
    follow the configuration.
    """
    parts: dict[str, list[str]] = {name: [] for name in TABLES}
    current_parts: dict[str, dict[str, str]] = defaultdict(dict)  # by portfolio and table
    for run in runs:
        for portfolio, result in run.results.items():
            for file_stem in result.added:
                table = file_stem.partition(".")[0]
                parts[table].append(added_rows_file(run.run_id, portfolio, file_stem))
            # A completed run replaces all current rows. A failed run replaces only the tables that it lists.
            if result.status == "completed":
                current_parts[portfolio].clear()
            current_parts[portfolio].update(result.tables)
    for portfolio, tables in current_parts.items():
        for table, part in tables.items():
            if portfolio in configured or not TABLES[table].follows_configuration:
                parts[table].append(part)
    return parts


def batches(lake: Lake, parts: list[str]) -> Iterator[pl.DataFrame]:
    """Yield the parts' rows in order. Consecutive small parts form one batch, and a large part is split in several."""
    small_parts: list[str] = []
    for part in parts:
        path = lake.root / part
        if not path.exists() or path.stat().st_size < _SMALL_PART_BYTES:
            small_parts.append(part)
            continue
        if small_parts:
            yield lake.scan(small_parts)
            small_parts = []
        with naming_damaged_file(path):
            yield from pl.scan_parquet(path, glob=False).collect_batches(chunk_size=_BATCH_ROWS)
    if small_parts:
        yield lake.scan(small_parts)
