"""Decide which version of each row is current, and record the versions that were replaced or withdrawn.

The latest delivery of a key is current. A new version of a file also replaces the dates that it covers: a row of
those dates that it no longer has is withdrawn. creditlake.panel.versions decides which dates those are.

A replay takes each row from the version that had been received by its as-of date. If the lake has only later versions
of a row, it takes the earliest.
"""

from dataclasses import dataclass
from datetime import date

import polars as pl

from creditlake.columns import ENTITY, KEY, LINE, PERIOD
from creditlake.config.base import Frequency
from creditlake.data_lake.catalogue.inputs import RESTATEMENTS
from creditlake.data_lake.partitions.chunks import Chunk, Key
from creditlake.data_lake.partitions.memo import Memo, Results, gathered, parts_named
from creditlake.data_lake.partitions.parts import Part
from creditlake.data_lake.state import Delivery, State
from creditlake.errors import DataError, listing
from creditlake.panel.periods import period_start
from creditlake.panel.versions.clean_files import CleanFiles
from creditlake.panel.versions.coverage import COVERED_BY, DELIVERY, coverage, dates_corrected_later, with_coverage
from creditlake.panel.versions.row_versions import DeliveredRows, is_between, resolve_partition
from creditlake.run.context import PortfolioRun
from creditlake.sources.formats.base import OBSERVATIONS, Role


@dataclass(frozen=True)
class ResolvedRows:
    partitions: list[list[Chunk]]  # the current rows; only the borrowers' rows are sorted
    schema: pl.Schema
    held_back: pl.DataFrame  # the keys that are reported only by quarantined rows
    restatements: pl.DataFrame  # the published table
    changed_in_this_run: int
    withdrawn_in_this_run: int
    repeats: list[Part]  # the key and DELIVERY of the rows that later runs need not read

    @property
    def current(self) -> pl.DataFrame:
        """All current rows, in memory at once."""
        frames = (chunk.values.read() for partition in self.partitions for chunk in partition)
        return pl.concat([pl.DataFrame(schema=self.schema), *frames])


@dataclass(frozen=True)
class RoleRows:
    """The clean rows of all deliveries that have one role."""

    run: PortfolioRun
    role: Role
    deliveries: list[Delivery]
    files: CleanFiles

    @classmethod
    def of(cls, run: PortfolioRun, state: State, role: Role, *, keep_packs: bool = False) -> "RoleRows":
        deliveries = _deliveries_of(run, state, role)
        folder = f"clean/{run.name}/packs/{role.name}" if keep_packs else None
        files = CleanFiles.survey(run.lake, deliveries, state, folder)
        # A delivery without a row that is known yet has no result, but it may withdraw the rows of an earlier version.
        if any(delivery.received_on > run.as_of and delivery.gate_result for delivery in deliveries):
            files = _without_later_versions(run, deliveries, files, [*KEY, *role.key])
        return cls(run, role, deliveries, files)

    @property
    def is_large(self) -> bool:
        return self.role == OBSERVATIONS and int(self.files.dates["rows"].sum()) > self.run.settings.memory.chunk_rows

    @property
    def key(self) -> list[str]:
        return [*KEY, *self.role.key]

    def resolve(self, memo: Memo, since: date | None = None) -> ResolvedRows:
        """With `since`, the rows of earlier dates are left out."""
        settings = self.run.settings
        files = self.files
        periods = pl.concat(rows.select(DELIVERY, PERIOD) for rows in (files.dates, files.quarantined)).unique()
        covered = coverage(self.run, self.deliveries, periods).sort(DELIVERY, PERIOD)
        is_current = pl.col(COVERED_BY).is_null()
        held_back = with_coverage(files.quarantined, covered).filter(is_current).select(KEY).unique(maintain_order=True)

        def delivered(first: date | None, last: date | None) -> DeliveredRows:
            within = is_between(first, last)
            height = int(files.dates.filter(within)["rows"].sum())
            loaded, quarantined, covered_within = (rows.filter(within) for rows in (files.loaded, held_back, covered))
            stored = files.stored(within)
            return DeliveredRows(
                first, last, height, stored, loaded, quarantined, covered_within, files.schema, self.key
            )

        chunk_rows = settings.memory.chunk_rows if self.role == OBSERVATIONS else None
        dates = with_coverage(files.dates, covered).filter(pl.col(PERIOD) >= since if since else True)
        spans = _partition_spans(dates, settings.frequency, chunk_rows)
        calls = [(delivered(*span), settings.portfolio.target, chunk_rows, self.run.spill) for span in spans]
        results = memo.map(resolve_partition, calls, local_threads=1)
        for part in parts_named(results, "also_current"):
            held_back = held_back.join(part.read(), KEY, "anti", nulls_equal=True, maintain_order="left")
        return ResolvedRows(
            [_chunks(result) for result in results if "rows" in result],
            pl.Schema({name: dtype for name, dtype in files.schema.items() if name != LINE}),
            held_back,
            *self._restatements(results),
            parts_named(results, "repeats"),
        )

    def _restatements(self, results: list[Results]) -> tuple[pl.DataFrame, int, int]:
        """The published table, and the numbers of rows that this run's deliveries changed and withdrew."""
        if not parts_named(results, "versions"):
            return RESTATEMENTS.empty(), 0, 0
        versions = gathered(results, "versions").sort(*self.key, DELIVERY)
        fields = ("run_id", "source", "file", "sha256", "received_on")
        origins = pl.DataFrame({name: [getattr(delivery, name) for delivery in self.deliveries] for name in fields})
        table = versions.select("status", "row", line=LINE, entity_id=ENTITY, period=PERIOD)
        received_now = (origins["run_id"] == self.run.run_id).arg_true().implode()
        return (
            RESTATEMENTS.conform(table.hstack(origins[versions[DELIVERY]])),
            versions.filter(pl.col(DELIVERY).is_in(received_now), status="current").height,
            versions.filter(pl.col(COVERED_BY).is_in(received_now), status="withdrawn").height,
        )

    def compact(self, repeats: list[Part]) -> None:
        """Remove from the superseded deliveries the rows that only repeat another version.

        A book that is exported in full every night repeats nearly every row. Later runs need not read those repeats.
        """
        if any(delivery.received_on > self.run.as_of for delivery in self.deliveries):
            return
        lake = self.run.lake
        latest = {(delivery.source, delivery.file): delivery for delivery in self.deliveries}
        for number, delivery in enumerate(self.deliveries):
            result = delivery.gate_result
            if result is None or result.is_compacted or latest[delivery.source, delivery.file] is delivery:
                continue
            result.is_compacted = True
            unneeded = [part.read(self.key, pl.col(DELIVERY) == number) for part in repeats]
            if not any(map(len, unneeded)):
                continue
            folder = result.clean_parts[0].rpartition("/")[0]
            keys = pl.concat(unneeded)
            kept = (lake.store(folder, _without(lake.read_frame(part), keys, self.key)) for part in result.clean_parts)
            result.clean_parts = list(dict.fromkeys(kept))  # Those without rows are all the same file.


def current_rows(
    run: PortfolioRun, state: State, roles: list[Role], borrowers_since: date | None = None
) -> dict[str, pl.DataFrame]:
    """The current clean rows of each of these roles, by its name, in memory."""
    return {
        role.name: RoleRows.of(run, state, role)
        .resolve(Memo(), borrowers_since if role == OBSERVATIONS else None)
        .current
        for role in roles
    }


def _deliveries_of(run: PortfolioRun, state: State, role: Role) -> list[Delivery]:
    sources = [source for source in run.settings.portfolio.sources if run.settings.role_of(source) == role]
    of_role = [delivery for delivery in state.deliveries if delivery.source in sources]
    deliveries = [delivery for delivery in of_role if not delivery.copy_of]
    if not any(delivery.gate_result and delivery.gate_result.clean_rows for delivery in deliveries):
        raise DataError(
            f"{listing([delivery.file for delivery in of_role], 3)} has no usable row that was known on {run.as_of}. "
            "Check --as-of, the period column and publication_lag_months."
        )
    return deliveries


def _partition_spans(
    dates: pl.DataFrame, frequency: Frequency, min_rows: int | None
) -> list[tuple[date | None, date | None]]:
    """The first and last date of each partition. Small periods share one, and a new period moves no earlier bound."""
    periods = dates.group_by(start=period_start(PERIOD, frequency)).agg(
        first=pl.min(PERIOD), last=pl.max(PERIOD), rows=pl.col("rows").filter(pl.col(COVERED_BY).is_null()).sum()
    )
    spans: list[tuple[date | None, date | None]] = []
    height = 0
    for _, first, last, rows in periods.sort("start").rows():
        if spans and (min_rows is None or height + rows <= min_rows):
            spans[-1] = (spans[-1][0], last)
            height += rows
        else:
            spans.append((first, last))
            height = rows
    return spans


def _chunks(result: Results) -> list[Chunk]:
    pieces: list[Part] = [*result["rows"].pieces()]
    extents = result["chunks"].read().rows()
    return [Chunk(Key(*row[:2]), Key(*row[2:4]), row[4], piece, {}) for row, piece in zip(extents, pieces, strict=True)]


def _without_later_versions(
    run: PortfolioRun, deliveries: list[Delivery], files: CleanFiles, key: list[str]
) -> CleanFiles:
    """Remove from each delivery that came after the as-of date the rows and periods that an earlier one has."""
    numbers = range(len(deliveries))
    frames = [files.rows_of(number) for number in numbers]
    quarantined = [files.quarantined.filter(pl.col(DELIVERY) == number).select(KEY) for number in numbers]
    corrected_later = dates_corrected_later(run, deliveries)
    for number, delivery in enumerate(deliveries):
        if delivery.received_on <= run.as_of or delivery.gate_result is None:
            continue
        corrected = pl.DataFrame({PERIOD: corrected_later.get(number, [])}, {PERIOD: pl.Date})
        frames[number] = _without(frames[number], corrected, [PERIOD])
        quarantined[number] = _without(quarantined[number], corrected, [PERIOD])
        replaces_periods = run.settings.new_version(delivery.source) != "adds"
        for earlier, rows, held_back in zip(deliveries, frames, quarantined, strict=True):
            if earlier.received_on >= delivery.received_on or run.settings.is_wrong_version(earlier.sha256):
                continue
            frames[number] = _without(frames[number], rows, key)
            if replaces_periods and (earlier.source, earlier.file) == (delivery.source, delivery.file):
                periods = pl.concat([rows.select(PERIOD), held_back.select(PERIOD)])
                frames[number] = _without(frames[number], periods, [PERIOD])
                quarantined[number] = _without(quarantined[number], periods, [PERIOD])
    return files.replaced_by(frames, quarantined)


def _without(rows: pl.DataFrame, others: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    return rows.join(others.select(key), key, "anti", nulls_equal=True, maintain_order="left")
