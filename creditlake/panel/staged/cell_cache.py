"""Decide for how long the cells of a file are kept as text. They can always be read again from the raw folder."""

from pathlib import Path

from creditlake.config.sources import Source
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Delivery, State
from creditlake.run.settings import PortfolioSettings


def cells_folder(settings: PortfolioSettings) -> str:
    return f"cache/cells/{settings.name}"


def has_cells(lake: Lake, delivery: Delivery) -> bool:
    return bool(delivery.cell_parts) and all(lake.is_intact(part) for batch in delivery.cell_parts for part in batch)


def drop_unneeded_cells(settings: PortfolioSettings, lake: Lake, state: State) -> None:
    """Delete the cells that the next runs are unlikely to read, and any that a failed run has left."""
    needed: set[str] = set()
    for versions in state.versions_by_file().values():
        for delivery in versions:
            if delivery.cell_parts and (
                _has_unchecked_rows(delivery) or _awaits_next_version(settings, delivery, versions)
            ):
                needed.update(*delivery.cell_parts)
    for delivery in (*state.deliveries, *state.set_aside):
        if delivery.cell_parts and not all(map(needed.issuperset, delivery.cell_parts)):
            delivery.cell_parts = []
    folder = cells_folder(settings)
    for file in (lake.root / folder).glob("*.parquet"):
        if f"{folder}/{file.name}" not in needed:
            file.unlink()


def is_single_file(source: Source, root: Path) -> bool:
    if source.path:
        return (root / Path(source.path).expanduser()).is_file()
    return len(source.url) < 2


def _has_unchecked_rows(delivery: Delivery) -> bool:
    return delivery.gate_result is None or delivery.gate_result.more_known_on is not None


def _awaits_next_version(settings: PortfolioSettings, delivery: Delivery, versions: list[Delivery]) -> bool:
    """A version with other dates is compared with this one by its values. Most files of a folder never get one."""
    if delivery is not versions[-1] or not delivery.is_still_in_source:
        return False
    source = settings.portfolio.sources[delivery.source]
    is_overwritten = len(versions) > 1 or is_single_file(source, settings.workspace.root)
    return is_overwritten and settings.new_version(delivery.source) != "adds"
