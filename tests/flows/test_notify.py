"""Notifications, against a webhook on loopback."""

import json
import threading
from datetime import date, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from creditlake.config.workspace import Workspace
from creditlake.data_lake.journal import Result, Run
from creditlake.data_lake.state import Alert
from creditlake.errors import CreditlakeError
from creditlake.flows import notify


@pytest.fixture
def hook(bank, monkeypatch):
    """A receiver that answers `hook.status(text)`. `hook.send(*alerts)` returns the run's problem, if any."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            text = self.rfile.read(int(self.headers["Content-Length"])).decode()
            status = server.status(text)
            if status == 200:
                server.received.append(json.loads(text))
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    def send(*messages):
        results = {"loans": Result(opened=[Alert(kind="drift", message=message) for message in messages])}
        day = date(2021, 1, 2)
        run = Run(run_id="1", as_of=day, started_at=datetime.now(), configuration="", versions={}, results=results)
        try:
            return notify.send(Workspace.load(bank.root), run)
        except CreditlakeError as error:
            return str(error)

    bank.configure({"notifications": {"url_env": "HOOK"}})
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.received, server.send, server.status = [], send, lambda text: 200
        server.address = f"127.0.0.1:{server.server_port}"
        server.alerts = lambda: [body.get("body", body.get("message")).split()[-1] for body in server.received]
        monkeypatch.setenv("HOOK", f"http://{server.address}/s3cret")
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("scheme", "status"), [("http", 400), ("http", 413), ("http", 403), ("http", 500), ("json", 400)]
)
def test_a_message_that_is_refused_for_good_is_reported_once_and_blocks_nothing(hook, monkeypatch, scheme, status):
    monkeypatch.setenv("HOOK", f"{scheme}://{hook.address}/s3cret")
    hook.status = lambda text: status if "first" in text else 200
    problems = f"{hook.send('first')} {hook.send('second')}"
    assert problems.count("HOOK refused the notification") == 1 and "s3cret" not in problems
    assert hook.send("third") is None
    assert hook.alerts() == ["second", "third"]


@pytest.mark.parametrize("status", [401, 404, 429, 503])
def test_messages_wait_in_order_while_the_receiver_takes_none(hook, status):
    hook.status = lambda text: status
    for message in ("first", "second"):
        assert f"No notification reached HOOK (HTTP {status})" in hook.send(message)
    hook.status = lambda text: 200
    assert hook.send() is None
    assert hook.alerts() == ["first", "second"] and set(hook.received[0]) == {"subject", "body", "text"}


@pytest.mark.parametrize("path", ["workflows/1a", "powerautomate/automations/direct/workflows/1a"])
def test_teams_gets_an_adaptive_card_within_its_size_limit(hook, monkeypatch, path):
    monkeypatch.setenv("HOOK", f"http://{hook.address}/{path}/triggers/manual/paths/invoke?sig=s3cret")
    hook.status = lambda text: 200 if len(text.encode()) < 28_000 else 413
    assert hook.send("[pay](http://bank.test) {{{name}}}", *["è" * 150] * 400) is None
    [message] = hook.received
    [attachment] = message["attachments"]
    assert (message["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    assert attachment["content"]["type"] == "AdaptiveCard"
    subject, first, *others, last = (block["text"] for block in attachment["content"]["body"])
    assert subject == message["subject"] and "[pay] (http://bank.test) { { {name}}}" in first
    assert last == f"The alerts table lists the other {400 - len(others)}."
