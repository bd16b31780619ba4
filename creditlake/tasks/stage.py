"""How a function becomes a stage of the pipeline, and so a Prefect task."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name

from prefect import Task
from prefect.cache_policies import NO_CACHE

from creditlake import progress
from creditlake.data_lake.catalogue.table import Table
from creditlake.data_lake.state import StageCost, State
from creditlake.run.context import PortfolioRun
from creditlake.run.tables import TableStore
from creditlake.tasks import second_process

StageFunction = Callable[[PortfolioRun, State, TableStore], None]


@dataclass(frozen=True)
class Stage:
    name: str
    writes: Sequence[Table]
    function: StageFunction
    # The task takes and returns the portfolio's state, which is small. Rows pass between stages through the lake.
    task: Task[[PortfolioRun, State], State]

    def work(self, run: PortfolioRun, state: State) -> State:
        self.function(run, state, TableStore.of(run, self.writes))
        return state

    def __reduce__(self) -> tuple[Callable[[str], object], tuple[str]]:
        """Another process imports the stage by its name."""
        return resolve_name, (f"{self.function.__module__}:{self.name}",)


def stage(*, writes: Sequence[Table]) -> Callable[[StageFunction], Stage]:
    """Declare a stage. The function updates the state in place, and its store accepts only the tables in `writes`."""

    def declare(function: StageFunction) -> Stage:
        def run_stage(run: PortfolioRun, state: State) -> State:
            with progress.measured(f"{run.name}: {name}") as meter:
                state = second_process.call_where_free(declared.work, run, state)
            state.costs = [*state.costs, StageCost.of(name, meter)]
            return state

        name = function.__name__
        run_stage.__name__ = name  # Prefect tells tasks apart by their functions' names.
        run_stage.__qualname__ = name
        task = Task(
            run_stage,
            description=function.__doc__,
            task_run_name=f"{name} {{run.name}} {{run.as_of}}",
            cache_policy=NO_CACHE,  # The lake decides what is new. Prefect's own cache would go stale.
            persist_result=False,
        )
        declared = Stage(name, writes, function, task)
        return declared

    return declare
