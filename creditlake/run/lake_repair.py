"""Recover from damage in the lake: derived files are made again from the raw inputs, and an alert names them."""

from datetime import UTC
from pathlib import Path

from creditlake.data_lake.journal import Run
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import AlertKind, State
from creditlake.errors import LakeError, listing

_REPAIRABLE_FOLDERS = ("raw", "clean", "runs/current")


def damaged_files(lake: Lake, state: State, changed_after: Run | None = None) -> list[str]:
    """The derived files that do not match their hashes. With `changed_after`, only files touched since are read."""
    trusted_before = 0.0
    if changed_after and changed_after.finished_at:
        trusted_before = changed_after.finished_at.replace(tzinfo=UTC).timestamp()
    return sorted(name for name in lake.with_members(state.derived_files()) if not lake.is_intact(name, trusted_before))


def is_repairable(lake: Lake, error: LakeError) -> bool:
    """Whether the damaged file can be fetched or computed again. Scores and models cannot."""
    if error.file is None:
        return False
    return any(Path(error.file).is_relative_to(lake.root / folder) for folder in _REPAIRABLE_FOLDERS)


def reset_derived_work(lake: Lake, state: State, damaged: list[str]) -> None:
    """Make the stages start again from the raw inputs, and fetch those again where the source still has them."""
    for delivery in state.deliveries:
        delivery.force_reread()
    state.baselines = {source: part for source, part in state.baselines.items() if part not in damaged}
    state.tables = {
        table: part for table, part in state.tables.items() if lake.with_members([part]).isdisjoint(damaged)
    }
    state.packs = {}
    state.memo = {}
    state.entity_parts = []
    state.gate_fingerprint = None
    for cached in state.step_cache.values():
        cached.invalidate()
    files = listing((lake.root / name for name in damaged), 3)
    message = f"{files} was missing or damaged, and has been rebuilt from the raw inputs."
    state.add_alert(AlertKind.LAKE, message, subject="damage")
