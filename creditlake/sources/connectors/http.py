"""Send HTTP GET requests with a time limit, a size limit, and retries with exponential back-off."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from importlib.metadata import version
from typing import TypeVar

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt

from creditlake.config.redaction import HIDDEN, public_address
from creditlake.config.secrets import Secret
from creditlake.config.sources import Source
from creditlake.errors import UnreachableError
from creditlake.sources.readers import limits

T = TypeVar("T")

_MAX_WAIT_SECONDS = 120
_PAUSE_SECONDS = 0.1  # the SEC allows ten requests a second
_USER_WITHOUT_PASSWORD = re.compile(r"https?://[^:/?#]+(?=@[^@/]*(/|$))")


class TransientError(Exception):
    """A failure that may not happen on the next try. `wait_seconds` is the wait that the server asked for."""

    def __init__(self, cause: str, wait_seconds: float = 0) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


@dataclass(frozen=True)
class Reply:
    status: int
    headers: httpx.Headers
    body: bytes


def get(url: str, source: Source, parse: Callable[[Reply], T], headers: dict[str, str] | None = None) -> T:
    """Return what `parse` makes of the reply, or raise UnreachableError.

    `parse` may raise TransientError to ask for another try, for example if the reply is incomplete.
    """
    headers = {"User-Agent": source.user_agent or f"creditlake/{version('creditlake')}", **(headers or {})}

    def wait_seconds(state: RetryCallState) -> float:
        error = state.outcome.exception() if state.outcome else None
        requested_wait = error.wait_seconds if isinstance(error, TransientError) else 0
        back_off = source.retry_wait_seconds * 2 ** (state.attempt_number - 1)
        return min(_MAX_WAIT_SECONDS, max(requested_wait, back_off))

    retrying = Retrying(
        retry=retry_if_exception_type(TransientError),
        stop=stop_after_attempt(source.retries + 1),
        wait=wait_seconds,
        reraise=True,
    )
    try:
        return retrying(lambda: parse(_get_once(url, headers, source)))
    except TransientError as error:
        raise unreachable(url, f"{error}, on the last of {source.retries + 1} tries") from None


def unreachable(url: str, cause: str) -> UnreachableError:
    """Return the error to raise when a URL gives no usable answer. Its message leaves out secrets in the URL."""
    return UnreachableError(
        f"{public_address(url)} gave no usable answer ({cause}). Check the source, or run again later."
    )


def public_url(url: str, source: Source) -> str:
    """Return the URL without its secrets. The result stays the same when a password moves to `password_env`."""
    if source.password_env and (user := _USER_WITHOUT_PASSWORD.match(url)):
        url = f"{user[0]}:{HIDDEN}{url[user.end() :]}"
    return public_address(url)


def _credentials(url: str, source: Source) -> Callable[[httpx.Request], httpx.Request] | httpx.BasicAuth | None:
    """Return how to sign in with a secret from the environment. Without one, httpx uses any login in the URL."""
    if source.password_env and _USER_WITHOUT_PASSWORD.match(url):
        return httpx.BasicAuth(httpx.URL(url).username, Secret.from_environment(source.password_env).reveal())
    if not source.token_env or httpx.URL(url).userinfo:
        return None
    token = Secret.from_environment(source.token_env)

    def add_token(request: httpx.Request) -> httpx.Request:
        request.headers["Authorization"] = f"Bearer {token.reveal()}"
        return request

    return add_token


def _get_once(url: str, headers: dict[str, str], source: Source) -> Reply:
    timeout_seconds = source.timeout_seconds
    deadline = time.monotonic() + timeout_seconds
    body = bytearray()
    try:
        auth = _credentials(url, source)
        with httpx.stream(
            "GET", url, headers=headers, auth=auth, timeout=timeout_seconds, follow_redirects=True
        ) as response:
            _check_status(response, url)
            content_length = response.headers.get("Content-Length", "")
            declared_bytes = int(content_length) if content_length.isdecimal() else 0
            for block in response.iter_bytes():
                body += block
                if max(len(body), declared_bytes) > limits.MAX_DOWNLOAD_BYTES:
                    raise unreachable(url, f"more than the limit of {limits.MAX_DOWNLOAD_BYTES // 2**20:,} MB")
                # The time limit of httpx starts again with every byte, so it does not limit the whole download.
                if time.monotonic() > deadline:
                    raise TransientError(f"not finished in {timeout_seconds:g} s")
    except httpx.TimeoutException:
        raise TransientError(f"no answer in {timeout_seconds:g} s") from None
    except httpx.ConnectError as error:
        raise TransientError(str(error)) from None
    except (httpx.RequestError, httpx.InvalidURL, UnicodeError) as error:
        # The message of any other error may quote a header with a token, so only the error's type is shown.
        raise TransientError(type(error).__name__) from None
    time.sleep(_PAUSE_SECONDS)
    return Reply(response.status_code, response.headers, bytes(body))


def _check_status(response: httpx.Response, url: str) -> None:
    """Raise TransientError for a status that is worth another try, and UnreachableError for any other failure."""
    status = response.status_code
    is_server_error = status >= HTTPStatus.INTERNAL_SERVER_ERROR
    if is_server_error or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
        raise TransientError(f"HTTP {status}", wait_seconds=_requested_wait_seconds(response.headers))
    if status not in (HTTPStatus.OK, HTTPStatus.NOT_MODIFIED):
        raise unreachable(url, f"HTTP {status}")


def _requested_wait_seconds(headers: httpx.Headers) -> float:
    """Read Retry-After, which is a number of seconds or a date. A date is compared with the server's own clock."""
    retry_after = headers.get("Retry-After", "")
    if re.fullmatch(r"\d+(\.\d+)?", retry_after):
        return float(retry_after)
    retry_at = _http_date(retry_after)
    server_time = _http_date(headers.get("Date", "")) or datetime.now(UTC)
    return max(0, (retry_at - server_time).total_seconds()) if retry_at else 0


def _http_date(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)  # HTTP's oldest form of date names no zone.
