"""Find a Prefect server, or start one on loopback. Call this before Prefect is imported."""

import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from creditlake.config.redaction import HIDDEN, public_address
from creditlake.errors import CreditlakeError, UsageError

HOST = "127.0.0.1"
_START_SECONDS = 180
_LOST_SECONDS = 20  # A server that is silent for less than this may only be restarting.
_HUNG_SECONDS = 60  # Our own server shares the processors with the run, so it may be slow while it lives.
_WATCH_PAUSE_SECONDS = 2
_START_BYTES = 20e6  # room for its database
# Only the UI needs the list of block types. Without the second setting, Prefect would note the list as registered.
_WITHOUT_BLOCK_TYPES = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


class Server:
    def __init__(self, api_url: str, process: "subprocess.Popen[bytes] | None" = None, log: Path | None = None) -> None:
        self.api_url = api_url
        self._process = process
        self._log = log

    @property
    def is_ours(self) -> bool:
        """Whether this process started the server, and so will stop it."""
        return self._process is not None

    @property
    def ui_url(self) -> str:
        """The address of the UI, without any credentials."""
        address = re.sub(rf"(?<=://).*{re.escape(HIDDEN)}@", "", public_address(self.api_url))
        return address.removesuffix("/").removesuffix("/api")

    def answers(self) -> bool:
        return _answers(self.api_url)

    def wait(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while (failure := _probe(self.api_url)) is not None:
            if "CERTIFICATE_VERIFY_FAILED" in failure:
                raise CreditlakeError(
                    f"The certificate of the Prefect server at {self.ui_url} is not trusted, or is for another host. "
                    "Set PREFECT_API_SSL_CERT_FILE to the certificate of the authority that signed it."
                )
            if self._process is None:
                raise CreditlakeError(
                    f"No Prefect server answers at {self.ui_url}. Start it, or unset PREFECT_API_URL "
                    "so that creditlake starts its own."
                )
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise CreditlakeError(f"The Prefect server did not start. {self._cause()}")
            time.sleep(0.1)

    def watch(self, finished: threading.Event) -> CreditlakeError | None:
        """Return an error as soon as the server is lost, or None once `finished` is set."""
        last_answer = time.monotonic()
        while not finished.wait(_WATCH_PAUSE_SECONDS):
            if self._process is not None and self._process.poll() is not None:
                return CreditlakeError(f"The Prefect server stopped. {self._cause()} Start `creditlake serve` again.")
            if self.answers():
                last_answer = time.monotonic()
            elif time.monotonic() - last_answer > (_HUNG_SECONDS if self.is_ours else _LOST_SECONDS):
                return CreditlakeError(
                    f"The Prefect server at {self.ui_url} stopped answering. "
                    "Start `creditlake serve` again when it is back."
                )
        return None

    def _cause(self) -> str:
        if self._log and shutil.disk_usage(self._log).free < _START_BYTES:  # The log may then be empty.
            return f"The disk that holds {self._log.parent} is full: free space, and run again."
        return f"{self._log} says why."

    @contextmanager
    def reached(self) -> Iterator[None]:
        """Wait for the server, and raise a clear error if it refuses the credentials of the enclosed requests."""
        self.wait()
        try:
            yield
        except httpx.HTTPStatusError as error:
            if error.response.status_code not in (401, 403):
                raise
            raise UsageError(
                f"The Prefect server at {self.ui_url} refused the credentials. "
                "Set PREFECT_API_AUTH_STRING to its user:password, or PREFECT_API_KEY to its key."
            ) from None


@contextmanager
def prefect_server(workspace: Path, port: int | None = None) -> Iterator[Server]:
    """Use the server that PREFECT_API_URL names, else the one that `creditlake serve` runs, else start a new one.

    With a `port`, a new server has the UI and the scheduler. Without one, it only records the run.
    """
    home = Path(os.environ.setdefault("PREFECT_HOME", str(workspace / ".prefect")))
    home.mkdir(parents=True, exist_ok=True)
    # Failures reach the terminal as one message; the server keeps the tracebacks.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    for name in ("no_proxy", "NO_PROXY"):
        os.environ[name] = ",".join(filter(None, (os.environ.get(name), HOST)))

    address = workspace / ".prefect" / "serving"
    if not os.environ.get("PREFECT_API_URL") and address.exists() and _answers(url := address.read_text()):
        if port is not None:
            raise UsageError(f"This workspace is already served at {Server(url).ui_url}. Stop that process first.")
        os.environ["PREFECT_API_URL"] = url
    if url := os.environ.get("PREFECT_API_URL", ""):
        yield Server(url)
        return

    with _started(home, port) as server:
        if port is not None:
            address.parent.mkdir(exist_ok=True)
            address.write_text(server.api_url)
        try:
            yield server
        finally:
            if port is not None:
                address.unlink(missing_ok=True)


@contextmanager
def _started(home: Path, port: int | None) -> Iterator[Server]:
    number = _free_port(port or 0)
    os.environ["PREFECT_API_URL"] = url = f"http://{HOST}:{number}/api"
    command = [
        sys.executable,
        "-P",
        "-m",
        "creditlake.flows.server_process",
        str(number),
        "full" if port is not None else "brief",
    ]
    environment = os.environ | {"PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"), "PREFECT_UI_API_URL": "/api"}
    if port is None:
        environment = _WITHOUT_BLOCK_TYPES | environment
    with (home / "server.log").open("wb") as log:
        # In a session of its own, so that Ctrl-C reaches us first and the last events still get stored.
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment, start_new_session=True
        )
    try:
        yield Server(url, process, home / "server.log")
    finally:
        del os.environ["PREFECT_API_URL"]
        try:
            process.communicate(timeout=15)  # Closing its input tells it to stop.
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _free_port(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise UsageError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None


def _answers(api_url: str) -> bool:
    return _probe(api_url) is None


def _probe(api_url: str) -> str | None:
    """Return why the server does not answer, or None if it does. A server that wants a password is still there."""
    # Loading the certificates takes longer than the request, so it is done only where they are needed.
    verify = _tls_verification() if api_url.lower().startswith("https") else False
    try:
        status = httpx.get(f"{api_url.rstrip('/')}/health", timeout=10, verify=verify).status_code
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return str(error)
    return None if status < 500 else f"HTTP {status}"


def _tls_verification() -> ssl.SSLContext | bool:
    """Return what Prefect's own client trusts. Its settings may come from the environment, a profile or a file."""
    # Prefect may be imported here, because an https address comes from PREFECT_API_URL, which is therefore set.
    from prefect.settings import get_current_settings

    settings = get_current_settings().api
    if settings.tls_insecure_skip_verify or not settings.ssl_cert_file:
        return not settings.tls_insecure_skip_verify
    try:
        return ssl.create_default_context(cafile=settings.ssl_cert_file)
    except OSError:
        raise UsageError(
            f"{settings.ssl_cert_file} cannot be read as a certificate. Set PREFECT_API_SSL_CERT_FILE to a PEM file."
        ) from None
