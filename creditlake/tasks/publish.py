"""The publish stage. It runs once for all portfolios."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from creditlake import report
from creditlake.config.memory import MemoryBudget
from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Journal, Run
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import Publication
from creditlake.run.result import describe_error


@task(task_run_name="publish {run.as_of}", cache_policy=NO_CACHE, persist_result=False)
def publish(workspace: Workspace, run: Run) -> None:
    """Commit the run and publish its tables and report. On failure, the last publication stays as it is."""
    lake = Lake(workspace.root)
    journal = Journal(lake)
    publication = Publication(lake)
    portfolios = list(workspace.settings.portfolios)
    views = sorted((workspace.root / "sql" / "views").glob("[!.]*.sql"))
    try:
        # The tables are built before the commit, so that a run whose tables cannot be written does not count.
        folder = publication.build(
            [*journal.runs()[:-1], run], portfolios, views, MemoryBudget(workspace.settings.memory_limit)
        )
        try:
            report.write(lake, folder, folder / report.FILE, portfolios)
        except OSError:
            raise
        except Exception as error:  # A fault in a chart must not stop the scores from being published.
            run.problems.append(f"The report could not be written. {describe_error(error)}")
        journal.commit(run)
        publication.swap()
    finally:
        publication.recover()
