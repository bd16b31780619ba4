"""The journal, which records every run and the state that it left.

A run is committed when its finished run.json is written. Until then, nothing that the run wrote is used.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from creditlake.data_lake.atomic_files import write_atomically
from creditlake.data_lake.lake import Lake, naming_damaged_file
from creditlake.data_lake.state import Alert, StageCost, State

_STATE_FILE = "state.json"


def now() -> datetime:
    """Return the time in UTC without a time zone attached, because every BI driver can read that form."""
    return datetime.now(UTC).replace(tzinfo=None)


class Result(BaseModel):
    """The result of one run for one portfolio. The default values describe a run that was interrupted."""

    status: Literal["completed", "failed"] = "failed"
    message: str = "The run was interrupted; nothing of it was kept."
    exit_code: int = 1
    worth_publishing: bool = False  # the run completed, or the quality gate has findings to show
    rows: int | None = None
    quarantined_rows: int | None = None
    new_scores: int = 0
    refitted: bool = False  # the run made a new model version
    champion: str | None = None
    model_version: int | None = None
    held_version: int | None = None  # a version that the run made, but did not put into use
    test_auc: float | None = None
    alerts: list[Alert] = []
    opened: list[Alert] = []  # the alerts that are new, or have become more severe
    closed: list[Alert] = []  # earlier alerts that this run no longer raised
    # The files of rows that the run appended. Each is named after its table, as in `metrics` or `scores.00001`.
    added: list[str] = []
    tables: dict[str, str] = {}  # by table, the file that holds the portfolio's current rows
    costs: list[StageCost] = []


class Run(BaseModel):
    """One run of the pipeline, as it is stored in run.json."""

    run_id: str
    as_of: date
    started_at: datetime
    finished_at: datetime | None = None
    configuration: str  # the text of creditlake.toml
    versions: dict[str, str]  # the versions of Python and of the libraries
    results: dict[str, Result]  # by portfolio
    tasks: int = 0  # the number of Prefect tasks that the run started
    publish_cost: StageCost | None = None  # It is added after the publication, which therefore lacks it.
    is_replay: bool = False  # a backfill made the run
    problems: list[str] = []  # failures outside the portfolios, such as a notification that could not be sent

    @property
    def is_published(self) -> bool:
        """Whether the run replaces the publication.

        A run that only failed on bad input leaves the last publication in place. The next one shows that failure.
        """
        return any(result.worth_publishing for result in self.results.values())

    @property
    def exit_code(self) -> int:
        problems_exit_code = 1 if self.problems else 0
        return max(problems_exit_code, *(result.exit_code for result in self.results.values()))


@lru_cache(maxsize=20_000)
def _read_run(path: str, signature: tuple[int, int]) -> Run:
    """This is cached because a run reads the journal many times, and a year of runs is hundreds of files.

    `signature` is part of the cache key, so that a file that has changed is read again.
    """
    with naming_damaged_file(Path(path)):
        return Run.model_validate_json(Path(path).read_bytes())


class Journal:
    """Reads and writes the runs of one lake."""

    def __init__(self, lake: Lake) -> None:
        self.lake = lake

    def runs(self) -> list[Run]:
        """Return all runs, in the order in which they were started."""
        if not self.lake.runs.exists():
            return []
        runs = []
        for folder in sorted(os.scandir(self.lake.runs), key=lambda entry: entry.name):
            path = f"{folder.path}/run.json"
            with suppress(FileNotFoundError, NotADirectoryError):
                status = os.stat(path)  # noqa: PTH116
                runs.append(_read_run(path, (status.st_ino, status.st_ctime_ns)))
        return runs

    def begin(self, as_of: date, portfolios: list[str], configuration: str, versions: dict[str, str]) -> Run:
        """Record a new run and return it. Until it is committed with its results, it is recorded as interrupted.

        The caller must hold the lake's lock. If the previous run was interrupted, its files are deleted.
        """
        earlier_runs = self.runs()
        number = 1
        if earlier_runs:
            previous = earlier_runs[-1]
            if previous.finished_at is None:
                for portfolio in previous.results:
                    shutil.rmtree(self.lake.runs / previous.run_id / portfolio, ignore_errors=True)
            number = int(previous.run_id.split("-")[0]) + 1
        run = Run(
            run_id=f"{number:06d}-{as_of}",
            as_of=as_of,
            started_at=now(),
            configuration=configuration,
            versions=versions,
            results={name: Result() for name in portfolios},
        )
        self.commit(run)
        return run

    def commit(self, run: Run) -> None:
        write_atomically(self.lake.runs / run.run_id / "run.json", run.model_dump_json(indent=1))

    def results(self, portfolio: str) -> Iterator[tuple[Run, Result]]:
        """Yield each run that included the portfolio, with the portfolio's result, oldest first."""
        return ((run, run.results[portfolio]) for run in self.runs() if portfolio in run.results)

    def completed(self, portfolio: str) -> list[Run]:
        """Return the runs in which the portfolio completed, oldest first."""
        return [run for run, result in self.results(portfolio) if result.status == "completed"]

    def model_versions(self, portfolio: str) -> list[int]:
        """Return the numbers of the model versions that committed runs have made."""
        numbers = (
            result.model_version if result.refitted else result.held_version for _, result in self.results(portfolio)
        )
        return [number for number in numbers if number]

    def held_versions(self, portfolio: str) -> set[int]:
        """Return the versions that were made but have never been in use."""
        results = [result for _, result in self.results(portfolio)]
        used = {result.model_version for result in results}
        return {result.held_version for result in results if result.held_version and result.held_version not in used}

    def state_path(self, run_id: str, portfolio: str) -> Path:
        return self.lake.runs / run_id / portfolio / _STATE_FILE

    def save_state(self, run_id: str, portfolio: str, state: State) -> None:
        write_atomically(self.state_path(run_id, portfolio), state.model_dump_json(indent=1))

    def state(self, run_id: str, portfolio: str) -> State:
        """Return the state in which a run left the portfolio. Raise LakeError if its file is missing or damaged."""
        path = self.state_path(run_id, portfolio)
        with naming_damaged_file(path):
            return State.model_validate_json(path.read_bytes())

    def resumable(self, portfolio: str) -> list[Run]:
        """Return the completed runs whose state has not been pruned, in order of as-of date."""
        # Making a Path for each of a year's runs would take longer than looking for the file.
        runs = [
            run
            for run in self.completed(portfolio)
            if os.access(f"{self.lake.runs}/{run.run_id}/{portfolio}/{_STATE_FILE}", os.F_OK)
        ]
        return sorted(runs, key=lambda run: (run.as_of, run.run_id))

    def state_on(self, as_of: date, portfolio: str) -> tuple[State, Run | None]:
        """Return the state from which a run with this as-of date starts, and the run that left that state, if any.

        Runs with a later as-of date are ignored, and so are the models that they fitted.
        """
        earlier_runs = [run for run in self.resumable(portfolio) if run.as_of <= as_of]
        if not earlier_runs:
            completed = self.completed(portfolio)
            if completed and completed[-1].as_of <= as_of:
                # Pruning always keeps the last state, so its file has been lost. Reading it raises the right error.
                self.state(completed[-1].run_id, portfolio)
            return State(first_as_of=as_of), None

        previous = earlier_runs[-1]
        state = self.state(previous.run_id, portfolio).model_copy(update={"alerts": []})
        # A backfill that was run after the previous run has scores that back-tests should use.
        replays = [run for run in earlier_runs if run.is_replay and run.run_id > previous.run_id]
        if replays:
            parts = [*state.replayed_parts, *self.state(replays[-1].run_id, portfolio).score_parts]
            state.replayed_parts = [part for part in dict.fromkeys(parts) if part not in state.score_parts]
        return state, previous
