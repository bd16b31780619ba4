"""Decide which version of each row is current, and record the versions that were replaced or withdrawn.

The latest delivery of a key is current. A new version of a file also replaces the dates that it covers: a row of
those dates that it no longer has is withdrawn. creditlake.panel.versions decides which dates those are.

A replay takes each row from the version that had been received by its as-of date. If the lake has only later versions
of a row, it takes the earliest.
"""

from dataclasses import dataclass

import polars as pl

from creditlake.columns import ENTITY, KEY, KNOWN_ON, LINE, PERIOD, TARGET
from creditlake.data_lake.catalogue.inputs import QUARANTINE
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Delivery, GateResult, State
from creditlake.errors import DataError, listing
from creditlake.panel.versions.coverage import (
    COVERED_BY,
    DELIVERY,
    coverage,
    dates_corrected_later,
    numbered,
    with_coverage,
)
from creditlake.run.context import PortfolioRun
from creditlake.sources.cells import user_columns
from creditlake.sources.formats.base import Role

_CURRENT = "_current"
_LAST_DELIVERY = "_last_delivery"  # the last delivery that repeats one version of a row


@dataclass(frozen=True)
class ResolvedRows:
    current: pl.DataFrame
    reported: pl.DataFrame  # the keys of the current rows and of the quarantined ones
    restatements: pl.DataFrame  # the published table
    changed_in_this_run: int
    withdrawn_in_this_run: int
    compactable: list[tuple[GateResult, pl.DataFrame]]  # superseded versions of files, with the rows still needed


def current_rows(run: PortfolioRun, state: State, roles: list[Role]) -> dict[str, pl.DataFrame]:
    """The current clean rows of each of these roles, by its name."""
    return {role.name: resolve_restatements(run, state, role).current for role in roles}


def resolve_restatements(run: PortfolioRun, state: State, role: Role) -> ResolvedRows:
    """Combine the clean rows of all deliveries that have this role."""
    deliveries = _deliveries_of(run, state, role)
    key = [*KEY, *role.key]
    origins = pl.DataFrame(
        [delivery.model_dump(include={"run_id", "source", "file", "sha256", "received_on"}) for delivery in deliveries]
    ).with_row_index(DELIVERY)
    # A delivery without a row that is known yet has no result, but it may withdraw the rows of an earlier version.
    results = [delivery.gate_result for delivery in deliveries]
    no_rows = pl.DataFrame(schema={ENTITY: pl.String, PERIOD: pl.Date, **dict.fromkeys(role.key, pl.String)})
    frames = [run.lake.scan(result.clean_parts) if result else no_rows for result in results]
    _require_same_types(deliveries, frames)
    held_back = [_quarantined_keys(run.lake, result) if result else no_rows.select(KEY) for result in results]
    has_later_versions = any(delivery.received_on > run.as_of for delivery in deliveries)
    if has_later_versions:
        frames, held_back = _without_later_versions(run, deliveries, frames, held_back, key)
    rows = numbered(frames)
    quarantined = numbered(held_back)

    # Everything is decided on the keys, so that the many columns of values need only be filtered.
    periods = pl.concat(part.select(DELIVERY, PERIOD) for part in (rows, quarantined)).unique()
    covered = coverage(run, deliveries, periods)
    keys = with_coverage(rows.select(*key, DELIVERY, KNOWN_ON), covered)
    quarantined = with_coverage(quarantined, covered)
    shared_periods = periods.filter(pl.col(PERIOD).is_duplicated())[PERIOD].unique()
    rows = rows.hstack([keys[COVERED_BY], _is_current(keys, key, shared_periods)])
    current = rows.filter(_CURRENT).drop(DELIVERY, COVERED_BY, _CURRENT, LINE)

    reported = pl.concat(part.filter(pl.col(COVERED_BY).is_null()).select(KEY) for part in (keys, quarantined))
    if len(shared_periods) or role.key or quarantined.height:  # Only then can a key repeat.
        reported = reported.unique()

    value_columns = user_columns(current)
    if TARGET in rows.columns:
        value_columns.append(TARGET)
    versions = _row_versions(rows, key, value_columns, run.settings.portfolio.target)
    restatements = versions.select(DELIVERY, "status", "row", line=LINE, entity_id=ENTITY, period=PERIOD)
    received_now = origins.filter(pl.col("run_id") == run.run_id)[DELIVERY].implode()
    return ResolvedRows(
        current=current,
        reported=reported,
        restatements=restatements.join(origins, DELIVERY, maintain_order="left").drop(DELIVERY),
        changed_in_this_run=versions.filter(pl.col(DELIVERY).is_in(received_now), status="current").height,
        withdrawn_in_this_run=versions.filter(pl.col(COVERED_BY).is_in(received_now), status="withdrawn").height,
        compactable=[] if has_later_versions else _compactable(deliveries, frames, versions, rows, key),
    )


def _deliveries_of(run: PortfolioRun, state: State, role: Role) -> list[Delivery]:
    of_role = [delivery for delivery in state.deliveries if run.settings.role_of(delivery.source) == role]
    deliveries = [delivery for delivery in of_role if not delivery.copy_of]
    if not any(delivery.gate_result and delivery.gate_result.clean_rows for delivery in deliveries):
        raise DataError(
            f"{listing([delivery.file for delivery in of_role], 3)} has no usable row that was known on {run.as_of}. "
            "Check --as-of, the period column and publication_lag_months."
        )
    return deliveries


def _without_later_versions(
    run: PortfolioRun,
    deliveries: list[Delivery],
    frames: list[pl.DataFrame],
    quarantined: list[pl.DataFrame],
    key: list[str],
) -> tuple[list[pl.DataFrame], list[pl.DataFrame]]:
    """Remove from each delivery that came after the as-of date the rows and periods that an earlier one has."""
    frames = list(frames)
    quarantined = list(quarantined)
    corrected_later = dates_corrected_later(run, deliveries)
    for number, delivery in enumerate(deliveries):
        if delivery.received_on <= run.as_of:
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
    return frames, quarantined


def _without(rows: pl.DataFrame, others: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    return rows.join(others.select(key), key, "anti", nulls_equal=True, maintain_order="left")


def _require_same_types(deliveries: list[Delivery], frames: list[pl.DataFrame]) -> None:
    types: dict[str, pl.DataType] = {}
    for delivery, frame in zip(deliveries, frames, strict=True):
        for name, dtype in frame.schema.items():
            if types.setdefault(name, dtype) != dtype:
                raise DataError(
                    f"'{name}' is a number in one source and text in another ({delivery.file}). "
                    "List it under `numeric` or `categorical`."
                )


def _quarantined_keys(lake: Lake, result: GateResult) -> pl.DataFrame:
    keys = lake.scan([result.tables[QUARANTINE.name]], columns=["entity_id", "period"])
    return keys.rename({"entity_id": ENTITY, "period": PERIOD})


def _is_current(keys: pl.DataFrame, key: list[str], shared_periods: pl.Series) -> pl.Series:
    """For each row, whether it is current. A row can be superseded only if its period appears in several deliveries."""
    is_uncovered = pl.col(COVERED_BY).is_null()
    contested = keys.with_row_index("_row").filter(pl.col(PERIOD).is_in(shared_periods.implode(), nulls_equal=True))
    # The row that was published first wins, so that a year's own filing is preferred to the comparative column of
    # the next year's, whatever the files are called. Among those, the latest delivery wins.
    first_known_on = pl.when(is_uncovered).then(KNOWN_ON).min().over(key)
    contested = contested.with_columns(_is_first=is_uncovered & pl.col(KNOWN_ON).eq_missing(first_known_on))
    wins = (pl.col(DELIVERY) == pl.when("_is_first").then(DELIVERY).max().over(key)).fill_null(False)
    is_current = keys.select(is_uncovered.alias(_CURRENT)).to_series()
    return is_current.scatter(contested["_row"], contested.select(wins).to_series())


def _row_versions(rows: pl.DataFrame, key: list[str], value_columns: list[str], target: str | None) -> pl.DataFrame:
    """The distinct versions of the rows that were changed or withdrawn. A row that was only sent again has none."""
    restated = rows.clear()
    if not rows[_CURRENT].all():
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
        )
    )
    is_last = pl.col("version") == pl.col("version").max().over(key)
    status = (
        pl.when(_CURRENT).then(pl.lit("current")).when(is_last).then(pl.lit("withdrawn")).otherwise(pl.lit("replaced"))
    )
    return versions.with_columns(status=status).filter((~pl.col(_CURRENT)).any().over(key))


def _compactable(
    deliveries: list[Delivery], frames: list[pl.DataFrame], versions: pl.DataFrame, rows: pl.DataFrame, key: list[str]
) -> list[tuple[GateResult, pl.DataFrame]]:
    """The superseded deliveries, each with the rows that are current or that begin or end a version of a row.

    A book that is exported in full every night repeats nearly every row. Later runs need not read those repeats.
    """
    version_ends = pl.concat(versions.select(*key, pl.col(end).alias(DELIVERY)) for end in (DELIVERY, _LAST_DELIVERY))
    latest = {(delivery.source, delivery.file): delivery for delivery in deliveries}
    compactable = []
    for number, (delivery, frame) in enumerate(zip(deliveries, frames, strict=True)):
        result = delivery.gate_result
        if result is None or result.is_compacted or latest[delivery.source, delivery.file] is delivery:
            continue
        is_of_delivery = pl.col(DELIVERY) == number
        current = rows.select(*key, DELIVERY, _CURRENT).filter(is_of_delivery, _CURRENT).drop(_CURRENT)
        needed = pl.concat([version_ends.filter(is_of_delivery), current])
        compactable.append((result, frame.join(needed, key, "semi", nulls_equal=True, maintain_order="left")))
    return compactable
