"""Copy the published tables to PostgreSQL in one transaction.

No table is ever dropped, so the views that users have built on the tables keep working.
"""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
import psycopg
from psycopg.sql import SQL, Composable, Identifier, Literal

from creditlake.config.operations import Postgres
from creditlake.config.secrets import Secret
from creditlake.data_lake.catalogue import TABLES
from creditlake.data_lake.catalogue.table import Column, Table
from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.publication import Contents, Publication, batches
from creditlake.errors import CreditlakeError
from creditlake.run.password_removal import last_removal
from creditlake.sources.connectors import postgresql

# This table has one row, which describes the publication that was copied last.
_CONTENTS_TABLE = "_creditlake_publication"
# The other types of the catalogue have the same name in DuckDB and in PostgreSQL.
_POSTGRES_TYPES = {"VARCHAR": "text", "DOUBLE": "double precision", "TIMESTAMP": "timestamp without time zone"}
# A column of the first type takes every value of the second. A text column takes every value of any type.
_WIDER_TYPES = {("numeric", "double precision"), ("numeric", "bigint"), ("timestamp without time zone", "date")}
_BATCH_ROWS = 200_000


def publish(lake: Lake, settings: Postgres) -> None:
    """Bring the PostgreSQL schema up to date with the lake's publication. After an error, the schema is unchanged."""
    contents = Publication(lake).contents()
    assert contents is not None
    address = Secret(settings.database) if settings.database else Secret.from_environment(str(settings.database_env))
    password = Secret.from_environment(settings.password_env, strip=False) if settings.password_env else None
    try:
        with postgresql.connection(address, password, autocommit=True) as db, db.transaction():
            _Schema(db, settings.schema_name).update(lake, contents)
    except postgresql.PostgresError as error:
        raise CreditlakeError(
            f"The tables could not be copied, so PostgreSQL keeps its last publication: {error}. "
            "Check [postgres] in creditlake.toml. The next run sends the tables again."
        ) from None


class _Schema:
    """The PostgreSQL schema that receives the tables."""

    def __init__(self, db: psycopg.Connection, name: str) -> None:
        self.db = db
        self.name = self._stored_names([name])[name]

    def update(self, lake: Lake, contents: Contents) -> None:
        self._lock_and_create()
        existing_columns = self._columns_by_table()
        last_copy = self._read_last_copy()
        # Rows can be appended only to a copy that came from this lake and has the same table definitions.
        base = None
        if last_copy and last_copy.catalogue == contents.catalogue and _matches_lake(last_copy, lake):
            base = last_copy

        user_views = [_describe_user_view(lake, name) for name in contents.views]
        tables = [*TABLES.values(), *user_views]
        stored_names = self._stored_names([_CONTENTS_TABLE, *(table.name for table in tables)], "files in sql/views")
        for table in tables:
            columns = existing_columns.get(stored_names[table.name])
            exists = columns is not None
            if exists and last_copy is None:
                raise CreditlakeError(
                    f"The PostgreSQL schema {self.name} already has a table {table.name} that creditlake did not "
                    "create. Choose another schema_name under [postgres]."
                )
            new_parts = contents.added_since(base, table.name) if exists and table.name in TABLES else None
            if new_parts is not None:
                self._copy_rows(table, batches(lake, new_parts))
                continue
            if exists:
                # TRUNCATE would block readers, and show an empty table to those already in a transaction.
                self._execute("delete from {}", table.name)
            if base is None or not exists or table.name not in TABLES:
                self._create_or_update(table, columns)
            self._copy_rows(table, _published_batches(lake, table.name))
        self._execute("delete from {}", _CONTENTS_TABLE)
        self._execute("insert into {} values ({})", _CONTENTS_TABLE, Literal(contents.model_dump_json()))

    def _lock_and_create(self) -> None:
        """Keep other writers out until the transaction ends, and create the schema if it does not exist."""
        self.db.execute("select pg_advisory_xact_lock(hashtext(%s))", [self.name])
        if not self.db.execute("select from pg_namespace where nspname = %s", [self.name]).rowcount:
            self.db.execute(SQL("create schema {}").format(Identifier(self.name)))

    def _stored_names(self, names: list[str], what: str = "names") -> dict[str, str]:
        """Return the name that PostgreSQL keeps for each name. It cuts long ones, in statements as in its catalogue."""
        query = "select n, n::name from unnest(%s::text[]) as n"
        stored: dict[str, str] = dict(self.db.execute(query, [names]).fetchall())
        first_names: dict[str, str] = {}
        for name in names:
            if (other := first_names.setdefault(stored[name], name)) != name:
                raise postgresql.PostgresError(
                    f"it keeps only the first 63 bytes of a name, so it cannot tell the {what} '{other}' and '{name}' "
                    "apart. Shorten one of them"
                )
        return stored

    def _columns_by_table(self) -> dict[str, dict[str, str]]:
        """Return the type of each column of each table in the schema."""
        query = """select table_name, json_object_agg(column_name, data_type) from information_schema.columns
            where table_schema = %s group by 1"""
        return dict(self.db.execute(query, [self.name]).fetchall())

    def _read_last_copy(self) -> Contents | None:
        self._execute("create table if not exists {} (contents text)", _CONTENTS_TABLE)
        row = self._execute("select contents from {}", _CONTENTS_TABLE).fetchone()
        return Contents.model_validate_json(row[0]) if row else None

    def _create_or_update(self, table: Table, existing_columns: dict[str, str] | None) -> None:
        """Create the table with its key, or give the emptied table its present columns. Write its comments too."""
        is_new = existing_columns is None
        if is_new:
            self._execute("create table {} ()", table.name)
        stored_names = self._stored_names([column.name for column in table.columns], f"columns of {table.name}")
        for column in table.columns:
            name = Identifier(column.name)
            new_type = _POSTGRES_TYPES.get(column.type, column.type.lower())
            old_type = (existing_columns or {}).get(stored_names[column.name])
            if old_type is None:
                self._execute("alter table {} add column {} " + new_type, table.name, name)
            elif old_type != new_type:
                self._change_type(table.name, column.name, old_type, new_type)
            self._execute("comment on column {}.{} is {}", table.name, name, Literal(column.meaning))
        self._execute("comment on table {} is {}", table.name, Literal(table.meaning))
        if is_new and table.grain:
            key = SQL(", ").join(map(Identifier, ["portfolio", *table.grain]))
            constraint = SQL("unique" if table.has_blank_keys else "primary key")  # A primary key allows no null.
            self._execute("alter table {} add {} ({})", table.name, constraint, key)

    def _change_type(self, table: str, column: str, old_type: str, new_type: str) -> None:
        """Change a column's type. PostgreSQL refuses that while one of the user's views selects the column."""
        try:
            with self.db.transaction():
                self._execute(
                    "alter table {} alter column {} type " + new_type + " using null", table, Identifier(column)
                )
        except psycopg.errors.FeatureNotSupported as error:
            if old_type != "text" and (old_type, new_type) not in _WIDER_TYPES:
                raise postgresql.PostgresError(
                    f"the column '{column}' of {table} has changed from {old_type} to {new_type}, but "
                    f"{error.diag.message_detail}. Drop that view and create it again after the next run"
                ) from None

    def _copy_rows(self, table: Table, frames: Iterator[pl.DataFrame]) -> None:
        for frame in frames:
            columns = SQL(", ").join(map(Identifier, frame.columns))
            statement = SQL("copy {} ({}) from stdin (format csv)").format(Identifier(self.name, table.name), columns)
            # PostgreSQL's text cannot hold a zero byte.
            frame = frame.with_columns(pl.selectors.string().str.replace_all("\x00", "\ufffd", literal=True))
            with self.db.cursor().copy(statement) as copy:
                copy.write(frame.write_csv(include_header=False))

    def _execute(self, template: str, table: str, *parts: Composable) -> psycopg.Cursor:
        """Run a statement. The table's qualified name fills the first {} of the template, and `parts` fill the rest."""
        return self.db.execute(SQL(template).format(Identifier(self.name, table), *parts))


def _matches_lake(contents: Contents, lake: Lake) -> bool:
    """Return whether this publication was made by a run of the lake, and its rows have not been rewritten since."""
    removal = last_removal(lake)
    if removal and removal.finished_at and removal.finished_at > contents.started_at:
        return False
    return any(run.run_id == contents.run_id and run.started_at == contents.started_at for run in Journal(lake).runs())


def _parquet_file(lake: Lake, table: str) -> Path:
    return lake.published / "parquet" / f"{table}.parquet"


def _published_batches(lake: Lake, table: str) -> Iterator[pl.DataFrame]:
    return iter(pl.scan_parquet(_parquet_file(lake, table), glob=False).collect_batches(chunk_size=_BATCH_ROWS))


def _describe_user_view(lake: Lake, name: str) -> Table:
    """Return the definition of a table that is published from a file in the workspace's sql/views folder."""
    columns = []
    for column, dtype in pl.scan_parquet(_parquet_file(lake, name), glob=False).collect_schema().items():
        if dtype.is_nested():
            raise CreditlakeError(
                f"The column '{column}' of sql/views/{name}.sql is a list or a struct, which cannot be copied to "
                "PostgreSQL. Cast it to text."
            )
        columns.append(Column(column, _sql_type(dtype), f"The column {column} of sql/views/{name}.sql."))
    return Table(name, f"From sql/views/{name}.sql.", (), tuple(columns))


def _sql_type(dtype: pl.DataType) -> str:
    if dtype.is_float():
        return "DOUBLE"
    if dtype.is_numeric():
        return "numeric"
    if dtype == pl.Date:
        return "DATE"
    if dtype == pl.Datetime:
        return "TIMESTAMP"
    if dtype == pl.Boolean:
        return "BOOLEAN"
    return "VARCHAR"
