"""Publish: commit the run and show its tables, or leave the last publication as it is."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Journal, Run
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import Publication


@task(task_run_name="publish {run.as_of}", cache_policy=NO_CACHE, persist_result=False)
def publish(workspace: Workspace, run: Run) -> None:
    lake = Lake(workspace.root)
    journal, publication = Journal(lake), Publication(lake)
    views = sorted((workspace.root / "sql" / "views").glob("[!.]*.sql"))
    try:
        # Built before the commit, so that a run whose tables cannot be written does not count.
        publication.build([*journal.runs()[:-1], run], workspace.settings.portfolios, views)
        journal.commit(run)
        publication.swap()
    finally:
        publication.recover()
