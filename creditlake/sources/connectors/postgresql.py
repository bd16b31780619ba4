"""Connect to PostgreSQL, for a query or a publication, so that no error can quote any part of a password."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from creditlake.config.redaction import HIDDEN, url_password, without_secrets
from creditlake.config.secrets import Secret, postgres_parameters

if TYPE_CHECKING:
    import psycopg

_CONNECT_TIMEOUT_SECONDS = 30
_HOW_TO_WRITE = (
    "Write postgresql://user@host/database, with %40 for an @ in a name, "
    "and name the variable that holds the password in password_env"
)


class PostgresError(Exception):
    """An error from PostgreSQL or its driver, on one line and without any credential."""


@contextmanager
def connection(address: Secret, password: Secret | None, autocommit: bool = False) -> Iterator["psycopg.Connection"]:
    """Yield a connection, and turn every error of the driver into a PostgresError."""
    import psycopg

    parameters = postgres_parameters(address.reveal())
    if parameters is None:
        raise PostgresError(f"the address is malformed. {_HOW_TO_WRITE}")
    # The driver may have read parts of a password as the host or the database, and its errors quote those.
    may_be_misread = url_password(address.reveal()) is not None and (
        "password" not in parameters or "@" in str(url_password(address.reveal()))
    )
    if password:
        parameters["password"] = password.reveal()
    parameters.setdefault("connect_timeout", _CONNECT_TIMEOUT_SECONDS)
    try:
        with closing(psycopg.connect(**parameters, autocommit=autocommit)) as opened:
            may_be_misread = False
            yield opened
    except (psycopg.Error, UnicodeError) as error:
        if may_be_misread:
            raise PostgresError(f"no connection was made, and the address is ambiguous. {_HOW_TO_WRITE}") from None
        message = str(error).split("\nLINE ")[0]
        for name in ("password", "sslpassword"):
            if parameters.get(name):
                message = message.replace(parameters[name], HIDDEN)
        raise PostgresError(without_secrets(" ".join(message.split()))) from None
