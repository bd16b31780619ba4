"""Among the rows of one partition, decide which version of each is current, and list those that were restated."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from creditlake.columns import ENTITY, KEY, KNOWN_ON, LINE, PERIOD, TARGET
from creditlake.data_lake.partitions.chunks import Key
from creditlake.data_lake.partitions.memo import Outputs
from creditlake.data_lake.partitions.parts import StoredPart
from creditlake.data_lake.partitions.spill import Spill, sorted_by_key
from creditlake.panel.versions.clean_files import with_columns_of
from creditlake.panel.versions.coverage import COVERED_BY, DELIVERY, with_coverage
from creditlake.sources.cells import user_columns

_CURRENT = "_current"
_LAST_DELIVERY = "_last_delivery"  # the last delivery that repeats one version of a row
_SAMPLED_KEYS_PER_CHUNK = 500


@dataclass(frozen=True)
class DeliveredRows:
    """Every version of the rows from one date to another. Undated rows are in the first partition."""

    first: date | None
    last: date | None
    height: int
    stored: list[tuple[int, StoredPart]]  # files, each with its DELIVERY; they may have other dates too
    loaded: pl.DataFrame
    quarantined: pl.DataFrame  # keys
    covered: pl.DataFrame  # see creditlake.panel.versions.coverage
    schema: pl.Schema
    key: list[str]

    def frames(self, columns: list[str] | None = None) -> Iterator[pl.DataFrame]:
        for number, part in self.stored:
            rows = part.read(columns, is_between(self.first, self.last))
            yield rows.with_columns(pl.lit(number, pl.UInt32).alias(DELIVERY))
        if self.loaded.height:
            yield self.loaded if columns is None else self.loaded.select(*columns, DELIVERY)


def is_between(first: date | None, last: date | None) -> pl.Expr:
    period = pl.col(PERIOD)
    if first is None:
        return period.is_null() if last is None else period.is_null() | (period <= last)
    return period.is_between(first, last)


def resolve_partition(delivered: DeliveredRows, target: str | None, chunk_rows: int | None, spill: Spill) -> Outputs:
    """Yield the current rows and the tables about them. With `chunk_rows`, they are sorted chunks of that size."""
    key = delivered.key
    bounds = _chunk_bounds(delivered, chunk_rows) if chunk_rows else []
    with spill.by_key_range(delivered.frames(), bounds) as groups:
        for group in groups:
            rows = with_coverage(with_columns_of(group, delivered.schema), delivered.covered)
            if not rows[DELIVERY].is_sorted():
                rows = rows.sort(DELIVERY, maintain_order=True)
            rows = rows.with_columns(_is_current(rows.select(*key, DELIVERY, KNOWN_ON, COVERED_BY), key))
            current = rows.filter(_CURRENT).drop(DELIVERY, COVERED_BY, _CURRENT, LINE)
            if chunk_rows:
                current = sorted_by_key(current)
            if current.height:
                yield "rows", current
                yield (
                    "chunks",
                    current.select(
                        pl.col(PERIOD, ENTITY).first().name.prefix("first"),
                        pl.col(PERIOD, ENTITY).last(),
                        rows=pl.len(),
                    ),
                )
            if delivered.quarantined.height:
                yield "also_current", delivered.quarantined.join(current, KEY, "semi", nulls_equal=True)
            if current.height < rows.height:
                versions = _row_versions(rows, key, target)
                yield "versions", versions.select(*key, DELIVERY, COVERED_BY, LINE, "status", "row")
                yield "repeats", _repeats(rows, versions, key)


def _chunk_bounds(delivered: DeliveredRows, chunk_rows: int) -> list[Key]:
    """The keys at which chunks start, after the first. They are estimated from a sample."""
    count = -(-delivered.height // chunk_rows)
    if count < 2:
        return []
    step = 1 + chunk_rows // _SAMPLED_KEYS_PER_CHUNK
    keys = pl.concat(rows.gather_every(step) for rows in delivered.frames(KEY)).select(PERIOD, ENTITY).sort(pl.all())
    return [Key(*keys.row(number * keys.height // count)) for number in range(1, count)]


def _is_current(keys: pl.DataFrame, key: list[str]) -> pl.Series:
    """For each row, whether it is current. A row can be superseded only if its period appears in several deliveries."""
    is_uncovered = pl.col(COVERED_BY).is_null()
    is_current = keys.select(is_uncovered.alias(_CURRENT)).to_series()
    periods = keys.filter(is_uncovered).select(DELIVERY, PERIOD).unique()[PERIOD]
    shared_periods = periods.filter(periods.is_duplicated())
    if shared_periods.is_empty():
        return is_current
    contested = keys.with_row_index("_row").filter(pl.col(PERIOD).is_in(shared_periods.implode(), nulls_equal=True))
    # The row that was published first wins, so that a year's own filing is preferred to the comparative column of
    # the next year's, whatever the files are called. Among those, the latest delivery wins.
    first_known_on = pl.when(is_uncovered).then(KNOWN_ON).min().over(key)
    contested = contested.with_columns(_is_first=is_uncovered & pl.col(KNOWN_ON).eq_missing(first_known_on))
    wins = (pl.col(DELIVERY) == pl.when("_is_first").then(DELIVERY).max().over(key)).fill_null(False)
    return is_current.scatter(contested["_row"], contested.select(wins).to_series())


def _row_versions(rows: pl.DataFrame, key: list[str], target: str | None) -> pl.DataFrame:
    """The distinct versions of the rows that were changed or withdrawn. A row that was only sent again has none."""
    value_columns = user_columns(rows.drop(DELIVERY, COVERED_BY, _CURRENT))
    if TARGET in rows.columns:
        value_columns.append(TARGET)
    hashes = rows.select(*key, _CURRENT, _hash=pl.struct(value_columns).hash())
    is_restated = (pl.col("_hash").min() != pl.col("_hash").max()) | ~pl.col(_CURRENT).any()
    restated = rows.filter(hashes.select(is_restated.over(key)).to_series())
    fields = [pl.col(name).alias(target or name) if name == TARGET else name for name in value_columns]
    versions = (
        restated.select(*key, DELIVERY, COVERED_BY, _CURRENT, LINE, row=pl.struct(fields).struct.json_encode())
        .sort(*key, DELIVERY)
        .group_by(pl.struct(*key, "row").rle_id().alias("version"), maintain_order=True)
        .agg(
            pl.col(*key, DELIVERY, LINE, "row").first(),
            pl.col(COVERED_BY).last(),
            pl.col(_CURRENT).any(),
            pl.col(DELIVERY).last().alias(_LAST_DELIVERY),
            last_line=pl.col(LINE).last(),
        )
    )
    # Until a row first changes, compaction keeps only its latest delivery. A rebuild must name the same one.
    is_original = (pl.col("version") == pl.col("version").min().over(key)) & ~pl.col(_CURRENT)
    versions = versions.with_columns(
        pl.when(is_original).then(last).otherwise(first).alias(first)
        for first, last in ((DELIVERY, _LAST_DELIVERY), (LINE, "last_line"))
    )
    is_last = pl.col("version") == pl.col("version").max().over(key)
    status = (
        pl.when(_CURRENT).then(pl.lit("current")).when(is_last).then(pl.lit("withdrawn")).otherwise(pl.lit("replaced"))
    )
    return versions.with_columns(status=status).filter((~pl.col(_CURRENT)).any().over(key))


def _repeats(rows: pl.DataFrame, versions: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """The key and DELIVERY of each row that is not current, and that neither begins nor ends a version."""
    version_ends = pl.concat(versions.select(*key, pl.col(end).alias(DELIVERY)) for end in (DELIVERY, _LAST_DELIVERY))
    superseded = rows.select(*key, DELIVERY).filter(~rows[_CURRENT])
    return superseded.join(version_ends, [*key, DELIVERY], "anti", nulls_equal=True, maintain_order="left")
