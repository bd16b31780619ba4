import re
import socket
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import httpx
import pytest

from creditlake.errors import CreditlakeError
from creditlake.flows.server import Server
from tests.support import Bank, command, free_port, own_environment, prefect_api, wait_for

ZONE = "Pacific/Kiritimati"


def test_a_scheduled_run_completes_with_its_tasks_and_takes_its_date_from_the_schedule(running, tmp_path, request):
    running.configure({"schedule": {"cron": "30 0 * * *", "timezone": ZONE}}, refit_every_days=100_000)
    log = tmp_path / "serve.log"
    arguments = command("serve", "-w", running.root, "--port", 0)
    with log.open("w") as output:
        serve = subprocess.Popen(
            arguments, env=own_environment(PREFECT_RUNNER_POLL_FREQUENCY="1"), stdout=output, stderr=output
        )
    try:
        ui = wait_for(lambda: re.search(r"Prefect UI: (http://127.0.0.1:\d+)\n", log.read_text()))[1]
        assert "<html" in httpx.get(ui, follow_redirects=True).text

        def api(path, body=None):
            return prefect_api(path, body, url=f"{ui}/api")

        [deployment] = wait_for(lambda: api("deployments/filter"))
        [schedule] = deployment["schedules"]
        assert (schedule["schedule"]["cron"], schedule["schedule"]["timezone"]) == ("30 0 * * *", ZONE)

        # The scheduler's next run is hours away. The lake is years behind, so one to catch up is due at once.
        wait_for(lambda: any(run["auto_scheduled"] for run in api("flow_runs/filter")))
        [catching_up] = [run for run in api("flow_runs/filter") if not run["auto_scheduled"]]
        assert catching_up["parameters"]["as_of"] >= str(datetime.now(UTC).date() - timedelta(days=1))
        wait_for(lambda: running.table("runs").height == 2)
        missed = (datetime.now(UTC) - timedelta(days=3)).replace(hour=10, minute=30)
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": missed.isoformat()}}
        run = api(f"deployments/{deployment['id']}/create_flow_run", {"state": state})

        this_run = {"flow_runs": {"id": {"any_": [run["id"]]}}}
        wait_for(lambda: api("flow_runs/filter", this_run)[0]["state_type"] in ("COMPLETED", "FAILED", "CRASHED"))
        assert api("flow_runs/filter", this_run)[0]["state_type"] == "COMPLETED", log.read_text()
        wait_for(lambda: [task["state_type"] for task in api("task_runs/filter", this_run)] == ["COMPLETED"] * 8)
        assert missed.astimezone(ZoneInfo(ZONE)).date() == missed.date() + timedelta(days=1)
        assert missed.date() + timedelta(days=1) in running.table("runs")["as_of"]

        # Another workspace is served on the same server, which it is about to lose.
        guest = Bank(tmp_path / "guest")
        guest.configure()
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        environment = own_environment(PREFECT_API_URL=f"{ui}/api")
        guest_serve = subprocess.Popen(command("serve", "-w", guest.root), env=environment, **options)
        request.addfinalizer(guest_serve.kill)
        assert guest_serve.stdout.readline().startswith("Serving")
    finally:
        serve.terminate()
        serve.wait(60)
    assert serve.returncode == 0 and "Traceback" not in log.read_text()
    assert prefect_api("flows/count", url=f"{ui}/api") is None  # its server has gone with it
    _, errors = guest_serve.communicate(timeout=120)
    assert guest_serve.returncode == 1 and "stopped answering" in errors and "Traceback" not in errors, errors


def test_deploy_resumes_the_schedule_that_serve_paused_and_serve_leaves_it_running(running, monkeypatch):
    running.orchestrated = True
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("creditlake.flows.launch.missed_night", lambda *_: None)
    monkeypatch.setattr("creditlake.flows.launch.serve", lambda *_, **__: None)  # as if it were stopped at once
    prefect_api("work_pools/", {"name": "resumed", "type": "process"})

    def is_paused_after(*arguments):
        assert running.cli(*arguments).code == 0
        deployments = prefect_api("deployments/filter")
        [ours] = [found for found in deployments if found["parameters"]["workspace"] == str(running.root)]
        return ours["paused"] or not ours["schedules"][0]["active"]

    assert is_paused_after("serve")
    assert not is_paused_after("deploy", "--work-pool", "resumed")
    assert not is_paused_after("serve")


def test_a_lost_server_and_a_taken_port_are_explained(running, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        running.orchestrated = True
        running.run("2021-01-02")
        monkeypatch.setenv("PREFECT_API_URL", f"http://user:secret@127.0.0.1:{closed.getsockname()[1]}/api")
        outcome = running.attempt("2021-01-03")
        outcome.refused(1, "No Prefect server answers", "unset PREFECT_API_URL")
        assert "secret" not in outcome.err

        monkeypatch.delenv("PREFECT_API_URL")
        monkeypatch.setattr("signal.signal", lambda *_: None)
        running.cli("serve", "--port", taken.getsockname()[1]).refused(2, "cannot be used", "--port")


def test_a_server_that_wants_a_password_is_not_called_lost(running):
    class Locked(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(401)

        do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Locked) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        environment = own_environment(PREFECT_API_URL=f"http://127.0.0.1:{server.server_port}/api")
        done = subprocess.run(command("run", "-w", running.root), env=environment, capture_output=True, text=True)
        server.shutdown()
    assert done.returncode == 2 and "Set PREFECT_API_AUTH_STRING" in done.stderr, done.stderr


@pytest.mark.parametrize(("free", "cause"), [(0, "is full: free space"), (1e9, "server.log says why")])
def test_a_server_that_does_not_start_is_explained(tmp_path, monkeypatch, free, cause):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free))
    with subprocess.Popen([sys.executable, "-c", ""]) as process, pytest.raises(CreditlakeError, match=cause):
        Server(f"http://127.0.0.1:{free_port()}/api", process, tmp_path / "server.log").wait()
