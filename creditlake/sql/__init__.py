"""Ratios, panels and labels: one SELECT a file, run by DuckDB over frames."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from creditlake.config.workspace import read_text
from creditlake.data_lake.database import complaint, connect, user_select
from creditlake.errors import ConfigError


def select(name: str, tables: Mapping[str, pl.DataFrame], **parameters: Any) -> pl.DataFrame:
    """Run the statement in `<name>.sql`."""
    with _database(tables) as db:
        return db.sql(statement(name), params=parameters).pl()


def select_own(file: Path, tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Run a workspace's statement. It sees these tables and no file, so it cannot see past the as-of date."""
    with _database(tables) as db:
        db.execute("set enable_external_access = false")
        try:
            return user_select(db, read_text(file), file).pl()
        except duckdb.Error as error:
            raise ConfigError(f"{file} failed: {complaint(error)} Mend or remove the file.") from None


def statement(name: str) -> str:
    return (files(__name__) / f"{name}.sql").read_text(encoding="utf-8")


def _database(tables: Mapping[str, pl.DataFrame]) -> duckdb.DuckDBPyConnection:
    db = connect()
    for macro in sorted(entry.name for entry in (files(__name__) / "macros").iterdir()):
        db.execute(statement(f"macros/{macro.removesuffix('.sql')}"))
    for name, frame in tables.items():
        db.register(name, frame.to_arrow())
    return db
