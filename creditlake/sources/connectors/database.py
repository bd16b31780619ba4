"""Run a read-only query on PostgreSQL, SQLite or DuckDB. Its result is kept as Parquet."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from creditlake.config.redaction import without_secrets
from creditlake.config.secrets import POSTGRES_SCHEMES, Secret
from creditlake.config.sources import Source
from creditlake.data_lake.atomic_files import parquet_bytes
from creditlake.data_lake.database import connect, error_sentence
from creditlake.errors import InputError, UnreachableError
from creditlake.sources.cells import distinct_names
from creditlake.sources.connectors import postgresql
from creditlake.sources.connectors.base import Pull, Remote
from creditlake.sources.readers.native import as_text

_ROWS_PER_BATCH = 50_000
_SQLITE_SIGNATURE = b"SQLite"


def remotes(name: str, source: Source) -> list[Remote]:
    return [Remote(f"query {name}", partial(_pull, name, source))]


def _pull(name: str, source: Source, workspace: Path, validators: dict[str, str]) -> Pull:
    address = Secret.from_environment(source.database_env) if source.database_env else Secret(str(source.database))
    try:
        with _open_cursor(address, workspace, source) as cursor:
            cursor.execute(source.query)
            rows = _fetch_as_text(cursor)
    except (sqlite3.Error, duckdb.Error, postgresql.PostgresError) as error:
        raise UnreachableError(
            f"The query of source '{name}' failed: {without_secrets(error_sentence(error))} "
            "Check the query, the database and timeout_seconds."
        ) from None
    if rows.is_empty():
        raise InputError(f"The query of source '{name}' returned no rows. Check the query and the database.")
    # Sort the rows, so that the same rows in another order are not taken for a restatement.
    return Pull(parquet_bytes(rows.sort(rows.columns)))


def _fetch_as_text(cursor: Any) -> pl.DataFrame:
    names = distinct_names(column[0] for column in cursor.description or ())
    schema = dict.fromkeys(names, pl.String)
    frames = [pl.DataFrame(schema=schema)]
    while schema and (batch := cursor.fetchmany(_ROWS_PER_BATCH)):
        frames.append(pl.DataFrame([[as_text(value) for value in row] for row in batch], schema=schema, orient="row"))
    return pl.concat(frames)


def _open_cursor(address: Secret, workspace: Path, source: Source) -> AbstractContextManager[Any]:
    if address.reveal().startswith(POSTGRES_SCHEMES) or any(key in address.reveal() for key in ("host=", "dbname=")):
        return _postgresql_cursor(address, source)
    return _file_cursor(address, workspace, source)


@contextmanager
def _postgresql_cursor(address: Secret, source: Source) -> Iterator[Any]:
    password = Secret.from_environment(source.password_env) if source.password_env else None
    with postgresql.connection(address, password) as connection:
        connection.read_only = True
        timeout_milliseconds = str(round(1000 * source.timeout_seconds))
        connection.execute("select set_config('statement_timeout', %s, true)", [timeout_milliseconds])
        # A named cursor streams its rows, and accepts only a single query.
        with connection.cursor("creditlake") as cursor:
            yield cursor


@contextmanager
def _file_cursor(address: Secret, workspace: Path, source: Source) -> Iterator[Any]:
    """Open a SQLite or DuckDB file. A query that exceeds the source's time limit is interrupted."""
    path = workspace / Path(address.reveal().removeprefix("sqlite:///").removeprefix("duckdb:///")).expanduser()
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises an error that quotes a name that is too long
        # An address from the environment may be a secret, so the message names only the variable.
        subject = f"The value of {source.database_env}" if source.database_env else path
        raise InputError(f"{subject} is neither a database file nor a postgresql:// address. Correct it.")
    with path.open("rb") as file:
        is_sqlite = file.read(len(_SQLITE_SIGNATURE)) == _SQLITE_SIGNATURE
    connection: Any = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True) if is_sqlite else connect(path)
    timer = threading.Timer(source.timeout_seconds, connection.interrupt)
    timer.start()
    try:
        if is_sqlite:
            yield connection.cursor()
        else:
            connection.execute("set enable_external_access = false")
            yield connection
    finally:
        timer.cancel()
        connection.close()
