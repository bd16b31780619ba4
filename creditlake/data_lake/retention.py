"""Free the space of what can be made again. Raw inputs, scores, models and the panels behind them always stay."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from creditlake.data_lake.journal import Journal, Run
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import parts_of
from creditlake.data_lake.registry import Registry


@dataclass(frozen=True)
class Pruned:
    files: int
    size_bytes: int


def prune(lake: Lake, keep_days: int, dry_run: bool = False) -> Pruned:
    """Call with the lock held. States go first, so an interruption leaves none that refers to a deleted file."""
    journal = Journal(lake)
    runs = journal.runs()
    portfolios = {name for run in runs for name in run.results}
    needed = {part for parts in parts_of(runs, portfolios).values() for part in parts}
    states: list[Path] = []
    for name in portfolios:
        resumable = journal.resumable(name)
        kept = _worth_keeping(resumable, keep_days)
        states += [lake.runs / run.run_id / name / "state.json" for run in resumable if run.run_id not in kept]
        needed |= {file for run_id in kept for file in journal.state(run_id, name).derived_files()}
        needed |= {Registry(lake, name).manifest(number).panel for number in journal.versions(name)}

    derived = [
        file for folder in ("clean", "runs/current") for file in (lake.root / folder).rglob("*") if file.is_file()
    ]
    unused = [file for file in derived if file.relative_to(lake.root).as_posix() not in needed]
    doomed = list(dict.fromkeys([*states, *unused, *lake.root.rglob(".*.partial")]))  # the last are of killed runs
    pruned = Pruned(len(doomed), sum(file.stat().st_size for file in doomed))
    for file in () if dry_run else doomed:
        file.unlink()
    return pruned


def _worth_keeping(runs: list[Run], keep_days: int) -> Collection[str]:
    """The recent ones; the last to be made; and the last of a backfill, whose scores later runs take over."""
    if not runs:
        return ()
    recent = [run for run in runs if run.as_of > runs[-1].as_of - timedelta(keep_days)]
    replays = [run for run in runs if run.is_replay]
    return {run.run_id for run in (*recent, runs[-1], max(runs, key=lambda run: run.run_id), *replays[-1:])}
