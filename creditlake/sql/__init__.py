"""Run SQL statements on Polars frames with DuckDB.

Each .sql file of this package holds one SELECT, whose opening comment lists the tables that it reads. The functions in
the `macros` folder are available to every statement, including a workspace's own.
"""

import json
import os
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from creditlake.config.workspace import read_text
from creditlake.data_lake.database import connect, error_sentence, user_select
from creditlake.errors import ConfigError

_MAX_SHARED_ROWS = 1000


def select(name: str, tables: Mapping[str, pl.DataFrame], **parameters: Any) -> pl.DataFrame:
    """Run this package's `<name>.sql` on `tables`, and return its rows. `parameters` fill its $placeholders."""
    with _database(tables) as db:
        return db.sql(statement(name), params=parameters).pl()


def select_from_workspace(file: Path, tables: Mapping[str, pl.DataFrame], text: str | None = None) -> pl.DataFrame:
    """Run a workspace's SQL file, or its `text`, on `tables`, and return its rows. Raise ConfigError if it fails.

    The statement may not read files, so it cannot see any data from after the as-of date.
    """
    with _database(tables) as db:
        db.execute("set enable_external_access = false")
        try:
            return user_select(db, read_text(file) if text is None else text, file).pl()
        except duckdb.Error as error:
            raise ConfigError(f"{file} failed: {error_sentence(error)} Correct or remove the file.") from None


def is_row_by_row(file: Path) -> bool:
    """Whether the file is one plain SELECT from `features`, in which each row's result depends on that row alone."""
    with connect() as db:
        [(text,)] = db.execute("select json_serialize_sql(?::varchar)", [read_text(file)]).fetchall()
        changing = db.sql("select function_name from duckdb_functions() where stability != 'CONSISTENT'").fetchall()
    queries = [query["node"] for query in json.loads(text).get("statements", [])]
    if len(queries) != 1 or queries[0].get("from_table", {}).get("table_name") != "features":
        return False
    [query] = queries
    clauses = ("modifiers", "where_clause", "group_expressions", "having", "qualify", "sample")
    if any(map(query.get, clauses)) or query["cte_map"]["map"] or query["aggregate_handling"] != "STANDARD_HANDLING":
        return False
    # Today's date can be written like a column.
    forbidden = {"window", "subquery", "current_date", "current_timestamp", "localtimestamp", "age"}
    forbidden.update(name for (name,) in changing)
    return not query["from_table"].get("sample") and forbidden.isdisjoint(_names_in(query["select_list"]))


def _names_in(node: Any) -> Iterator[str]:
    """The classes of the expressions in a syntax tree, their functions, and the columns that are special names."""
    if isinstance(node, dict):
        yield from (str(node[key]).lower() for key in ("class", "function_name") if key in node)
        yield from (
            name.lower() for name in node.get("column_names", ()) if name.lower().startswith(("current_", "local"))
        )
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _names_in(child)


def statement(name: str) -> str:
    """Return the text of this package's `<name>.sql`."""
    return (files(__name__) / f"{name}.sql").read_text(encoding="utf-8")


def _database(tables: Mapping[str, pl.DataFrame]) -> duckdb.DuckDBPyConnection:
    """A connection that alone sees these tables. For a few rows, making a database takes longer than the statement."""
    is_small = sum(frame.height for frame in tables.values()) <= _MAX_SHARED_ROWS
    db = _shared_database(os.getpid()).cursor() if is_small else _new_database()
    for name, frame in tables.items():
        db.register(name, frame.to_arrow())
    return db


@cache
def _shared_database(process: int) -> duckdb.DuckDBPyConnection:
    """A forked process must not use its parent's database."""
    db = _new_database()
    db.execute("set threads = 1")
    return db


def _new_database() -> duckdb.DuckDBPyConnection:
    db = connect()
    for macro in sorted(entry.name for entry in (files(__name__) / "macros").iterdir()):
        db.execute(statement(f"macros/{macro.removesuffix('.sql')}"))
    return db
