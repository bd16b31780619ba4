"""A run on a Prefect worker."""

import sys

from tests.support import background, prefect_api, wait_for


def test_a_worker_runs_what_deploy_registered(running, tmp_path):
    from prefect.workers.process import ProcessWorker

    running.orchestrated = True
    running.configure({"schedule": {"cron": "0 0 29 2 *"}})
    running.cli("deploy", "--work-pool", "nightly").refused(2, "no work pool 'nightly'", "work-pool create")
    prefect_api(
        "work_pools/",
        {"name": "nightly", "type": "process", "base_job_template": ProcessWorker.get_default_base_job_template()},
    )
    assert running.cli("deploy", "--work-pool", "nightly").code == 0
    [deployment] = prefect_api("deployments/filter", {"work_pools": {"name": {"any_": ["nightly"]}}})
    request = {"parameters": {"as_of": "2021-01-05"}, "state": {"type": "SCHEDULED"}}
    run = prefect_api(f"deployments/{deployment['id']}/create_flow_run", request)

    def ending():
        [found] = prefect_api("flow_runs/filter", {"flow_runs": {"id": {"any_": [run["id"]]}}})
        return found["state_type"] in ("COMPLETED", "FAILED", "CRASHED") and found["state"]

    with background(
        [sys.executable, "-m", "prefect", "worker", "start", "--pool", "nightly", "--run-once"], cwd=tmp_path
    ):
        assert (state := wait_for(ending))["type"] == "COMPLETED", state
    assert str(running.table("runs")["as_of"][-1]) == "2021-01-05"
