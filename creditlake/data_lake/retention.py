"""Free disk space by deleting old files that can be recomputed.

Raw inputs, scores, models and the panels that the models were fitted on are always kept.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from creditlake.data_lake.journal import Journal, Run
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import parts_of
from creditlake.data_lake.publication.spares import Spares
from creditlake.data_lake.registry import Registry

_DERIVED_FOLDERS = ("clean", "runs/current")
_PARTIAL_FILE = re.compile(r"(^|/)\.[^/]*\.partial$")


@dataclass(frozen=True)
class Pruned:
    """The number and the total size of the files that were deleted."""

    files: int
    size_bytes: int


def prune(lake: Lake, keep_days: int, dry_run: bool = False, *, spares: bool = False) -> Pruned:
    """Delete old states and the files that only they need. With `dry_run`, only count those files.

    With `spares`, the spare copies of large published files are deleted too, which makes the next run slower.
    The caller must hold the lake's lock.
    """
    journal = Journal(lake)
    runs = journal.runs()
    portfolios = {name for run in runs for name in run.results}
    needed = {part for parts in parts_of(runs, portfolios).values() for part in parts}
    old_states: list[Path] = []
    for name in portfolios:
        resumable = journal.resumable(name)
        kept = _runs_to_keep(resumable, keep_days)
        old_states += [journal.state_path(run.run_id, name) for run in resumable if run.run_id not in kept]
        needed |= {file for run_id in kept for file in journal.state(run_id, name).derived_files()}
        needed |= {Registry(lake, name).manifest(number).panel for number in journal.model_versions(name)}
    needed = lake.with_members(needed)

    unused = [
        lake.root / name for folder in _DERIVED_FOLDERS for name in _file_names(lake, folder) if name not in needed
    ]
    left_by_killed_runs = [lake.root / name for name in _file_names(lake, ".") if _PARTIAL_FILE.search(name)]
    spare_files = Spares(lake).files() if spares else []
    # States are deleted first, so that an interruption leaves no state that refers to a deleted file.
    to_delete = list(dict.fromkeys([*old_states, *unused, *left_by_killed_runs, *spare_files]))
    pruned = Pruned(files=len(to_delete), size_bytes=sum(file.stat().st_size for file in to_delete))
    if not dry_run:
        for file in to_delete:
            file.unlink()
    return pruned


def _file_names(lake: Lake, folder: str) -> Iterator[str]:
    """Yield the names of all files under a folder. They are text, because making thousands of Paths is slow."""
    root_length = len(f"{lake.root}/")
    for parent, _, files in os.walk(lake.root / folder):
        prefix = f"{parent}/"[root_length:].replace(os.sep, "/")
        yield from (prefix + file for file in files)


def _runs_to_keep(runs: list[Run], keep_days: int) -> set[str]:
    """Return the ids of the runs whose states are kept. `runs` are in order of as-of date."""
    if not runs:
        return set()
    latest_by_date = runs[-1]
    last_started = max(runs, key=lambda run: run.run_id)
    kept = [latest_by_date, last_started]
    kept += [run for run in runs if run.as_of > latest_by_date.as_of - timedelta(days=keep_days)]
    replays = [run for run in runs if run.is_replay]
    if replays:
        kept.append(replays[-1])  # later runs use a backfill's scores in their back-tests
    return {run.run_id for run in kept}
