"""Open DuckDB connections that never download extensions, and quote names and text for use in SQL."""

from pathlib import Path

import duckdb
import polars as pl

from creditlake.data_lake.lake import DATABASE, Lake
from creditlake.errors import ConfigError, LakeError, UsageError


def connect(read_only_file: Path | None = None) -> duckdb.DuckDBPyConnection:
    """Return a connection to an in-memory database. If `read_only_file` is given, queries read its tables."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("set enable_progress_bar = false")
    if read_only_file is not None:
        connection.execute(f"attach {literal(str(read_only_file))} as creditlake (read_only); use creditlake")
    return connection


def identifier(name: str) -> str:
    """Return the name of a table or column, quoted for SQL."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Return the text as an SQL string literal, for statements that do not accept parameters."""
    return "'" + text.replace("'", "''") + "'"


def error_sentence(error: Exception) -> str:
    """Return DuckDB's error message as one line that ends like a sentence, without the statement that it quotes."""
    text = " ".join(str(error).split("\nLINE ")[0].split())
    return text if text.endswith((".", "?", "!")) else f"{text}."


def user_select(db: duckdb.DuckDBPyConnection, sql: str, file: Path) -> duckdb.DuckDBPyRelation:
    """Return the relation for a workspace's SQL file. Raise ConfigError unless `sql` is exactly one SELECT."""
    statements = db.extract_statements(sql)
    if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
        raise ConfigError(f"{file} must hold exactly one SELECT statement. Remove anything else from it.")
    return db.sql(statements[0])


def open_published(lake: Lake, folder: Path | None = None) -> duckdb.DuckDBPyConnection:
    """Return a read-only connection to the published database, or to one that is still being built in `folder`."""
    lake.check_format()
    file = (folder or lake.published) / DATABASE
    if not file.exists():
        raise UsageError(f"Nothing is published in {lake.root}. Run `creditlake run`, or name a workspace with -w.")
    try:
        return connect(file)
    except duckdb.Error as error:
        raise LakeError(
            f"{file} cannot be opened: {error_sentence(error)} Other programs must open it read-only; "
            "if it is damaged, `creditlake run` writes it again."
        ) from None


def query(lake: Lake, sql: str, parameters: object = None) -> pl.DataFrame:
    """Run a user's query on the published database and return its rows. Raise UsageError if the query fails."""
    db = open_published(lake)
    try:
        with db:
            rows = db.sql(sql, params=parameters)
            if rows is None:
                raise UsageError("The statement returns no rows. Give a query, such as a SELECT.")
            return rows.pl()
    except (duckdb.Error, pl.exceptions.PolarsError) as error:
        raise UsageError(
            f'The query failed: {error_sentence(error)} "show tables" and "describe TABLE" list the names.'
        ) from None
