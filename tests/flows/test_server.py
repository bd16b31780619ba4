"""The health probe, against small servers on loopback."""

import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from prefect.settings import PREFECT_API_SSL_CERT_FILE, PREFECT_API_TLS_INSECURE_SKIP_VERIFY, temporary_settings

from creditlake.errors import CreditlakeError, UsageError
from creditlake.flows.server import Server


@contextmanager
def serving(statuses, certificate=None):
    class Health(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(statuses.pop(0) if len(statuses) > 1 else statuses[0])
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Health) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        yield Server(f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}/api")
        server.shutdown()


def write_self_signed_certificate(file):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=bank")
    start = datetime.now(UTC) - timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, start, start + timedelta(days=2))
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    pem = serialization.Encoding.PEM
    private_key = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    file.write_bytes(private_key + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return file


def test_the_flow_records_its_parameters_as_prefect_would():
    from prefect import Flow

    from creditlake.data_lake.state import Decision
    from creditlake.flows.nightly import nightly

    decision = Decision(action="refit", reason="new book", since=date(2020, 7, 1))
    parameters = {"workspace": "é", "as_of": date(2021, 1, 1), "portfolio": None, "refit": True, "decision": decision}
    assert nightly.serialize_parameters(parameters) == Flow.serialize_parameters(nightly, parameters)


def test_the_probe_trusts_what_prefect_trusts(tmp_path):
    certificate = write_self_signed_certificate(tmp_path / "bank.pem")
    with serving([200], certificate) as server:
        with pytest.raises(CreditlakeError, match=r"not trusted.*PREFECT_API_SSL_CERT_FILE"):
            server.wait()
        for setting in ({PREFECT_API_SSL_CERT_FILE: str(certificate)}, {PREFECT_API_TLS_INSECURE_SKIP_VERIFY: True}):
            with temporary_settings(setting):
                assert server.answers()
        missing = {PREFECT_API_SSL_CERT_FILE: str(tmp_path / "none.pem")}
        with temporary_settings(missing), pytest.raises(UsageError, match="cannot be read as a certificate"):
            server.wait()


def test_a_server_is_lost_only_after_a_lasting_silence(monkeypatch):
    statuses = [503, 503, 200, 503, 503, 503, 200]
    with serving(statuses) as server:
        # Each request takes eight seconds on this clock.
        monkeypatch.setattr(
            "creditlake.flows.server.time", type("Clock", (), {"monotonic": lambda: -8 * len(statuses)})
        )
        monkeypatch.setattr("creditlake.flows.server._WATCH_PAUSE_SECONDS", 0)
        assert "stopped answering" in str(server.watch(threading.Event()))
    assert statuses == [200]


def test_our_own_server_is_lost_as_soon_as_its_process_ends(tmp_path, monkeypatch):
    monkeypatch.setattr("creditlake.flows.server._WATCH_PAUSE_SECONDS", 0)
    log = tmp_path / "server.log"
    log.touch()
    with serving([200]) as server, subprocess.Popen([sys.executable, "-c", ""]) as process:
        error = Server(server.api_url, process, log).watch(threading.Event())
    assert f"The Prefect server stopped. {log} says why." in str(error)


@pytest.mark.parametrize("login", ["", "ann:pw@", "ann@bank.test:p/w@", "ann:p#w@"])
def test_the_address_is_shown_without_its_login(login):
    assert Server(f"https://{login}prefect.bank.test:4200/api").ui_url == "https://prefect.bank.test:4200"
