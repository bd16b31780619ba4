"""Read secrets from the environment, and keep them out of creditlake.toml.

The drivers are slow to import, so they are asked only about an address that might hold a password.
"""

import os
import re
from collections.abc import Iterator
from typing import Any, NoReturn

from creditlake.config.redaction import HIDDEN, public_address, public_value, url_password
from creditlake.errors import ConfigError

POSTGRES_SCHEMES = ("postgres://", "postgresql://")
KEEP_PASSWORD_OUT = (
    "keep the password out of this file; name an environment variable in password_env or token_env. "
    "Write an @ that is part of a name as %40"
)
_PASSWORD_SETTING = re.compile(r"password\s*=", re.IGNORECASE)


class Secret:
    """A password, a token or a private address. It prints as ***, and cannot be pickled or written as JSON."""

    __slots__ = ("_value",)

    def __init__(self, value: str) -> None:
        self._value = value

    @classmethod
    def from_environment(cls, variable: str, strip: bool = True) -> "Secret":
        """Return an environment variable's value. Raise a ConfigError if it is empty or not set."""
        value = os.environ.get(variable, "")
        if not value.strip():
            name = public_value("_env", variable)
            raise ConfigError(f"The environment variable {name} is not set. Set it where creditlake runs.")
        return cls(value.strip() if strip else value)

    def reveal(self) -> str:
        """Return the value, for the library that needs it. Do not store the result."""
        return self._value

    def __repr__(self) -> str:
        return HIDDEN

    def __getstate__(self) -> NoReturn:
        raise TypeError("A secret cannot be serialised. Read it from the environment where it is needed.")


def require_no_password(*addresses: str) -> None:
    """Raise a ValueError if an address contains a password, because creditlake.toml is shared and copied."""
    if any(map(_must_be_refused, addresses)):
        raise ValueError(KEEP_PASSWORD_OUT)


def postgres_parameters(address: str) -> dict[str, Any] | None:
    """Return the driver's reading of an address, or None if it is malformed or clearly not what the writer meant."""
    import psycopg

    try:
        parameters = psycopg.conninfo.conninfo_to_dict(address)
    except (psycopg.Error, UnicodeError):
        return None
    hosts, ports, database = (str(parameters.get(name, "")) for name in ("host", "port", "dbname"))
    if not re.fullmatch(r"[\d,]*", ports) or any("@" in host[1:] for host in hosts.split(",") if host[:1] != "/"):
        return None
    # A / in a password makes the driver take the real host for part of the database's name.
    return None if url_password(address) and re.search("@.*[/:]", database) else parameters


def web_password(url: str) -> str:
    """Return the password that the HTTP client would send to this URL, if any."""
    import httpx

    return httpx.URL(url).password


def text_values(document: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield each string of a TOML document, with the keys that lead to it."""
    if isinstance(document, str):
        yield path, document
    elif isinstance(document, list):
        for item in document:
            yield from text_values(item, path)
    elif isinstance(document, dict):
        for key, item in document.items():
            yield from text_values(item, (*path, key))


def _must_be_refused(address: str) -> bool:
    if _PASSWORD_SETTING.search(address):
        return True
    if address.startswith(("http://", "https://")):
        return url_password(address) is not None and not _is_usable_url(address)
    if public_address(address) == address:
        return False
    parameters = postgres_parameters(address) if address.startswith(POSTGRES_SCHEMES) or "host=" in address else None
    return parameters is None or "password" in parameters


def _is_usable_url(url: str) -> bool:
    """Whether a URL that seems to hold a password is accepted. That part is hidden wherever the URL is shown."""
    import httpx

    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        return False
    if parsed.password:
        # Release 0.1 accepted a password after an e-mail address, and such a download has to keep working.
        return bool(re.match(r"https?://[^:/]*@", url))
    # The colon may start a port or belong to the path, unless nothing stands between it and the path.
    return not re.match(r"https?://[^:/]*:[/?#]", url)
