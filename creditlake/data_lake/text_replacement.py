"""Replace text in the files of a lake. Each file is replaced atomically, and only if it changes."""

import json
import re
import shutil
from collections.abc import Callable
from html import escape, unescape
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from creditlake.data_lake.atomic_files import parquet_bytes, read_parquet, write_atomically
from creditlake.data_lake.database import connect, error_sentence, identifier, literal
from creditlake.data_lake.lake import DATABASE, Lake
from creditlake.data_lake.publication import Publication
from creditlake.data_lake.publication.contents import CONTENTS_FILE
from creditlake.data_lake.publication.database_file import attach_statement
from creditlake.data_lake.publication.spares import Spares, link_or_copy
from creditlake.errors import LakeError

Replace = Callable[[str], str]

# Only a cell that matches this can hold an address, or an error about one. It saves looking at every borrower's id.
_CANDIDATE = "[@=]|connection|port|is not set"
_PAGE_PART = re.compile(r"<script.*?</script>|<[^>]*>|(?P<text>[^<]+)", re.DOTALL)


def replaced_content(file: Path, replace: Replace) -> pl.DataFrame | str | None:
    """Return what a Parquet, JSON or text file holds after the replacement, or None if it would not change."""
    try:
        if file.suffix == ".parquet":
            return _replaced_rows(file, replace)
        text = file.read_bytes().decode()
        if file.suffix == ".json":
            document = json.loads(text)
            replaced = _replace_in_document(document, replace)
            return None if replaced == document else json.dumps(replaced, indent=1, ensure_ascii=False)
    except (ValueError, pl.exceptions.PolarsError):
        return None  # The run that needs a damaged file reports it.
    new_text = _replace_in_page(text, replace) if file.suffix == ".html" else replace(text)
    return None if new_text == text else new_text


def replace_in_file(file: Path, replace: Replace) -> None:
    content = replaced_content(file, replace)
    if content is not None:
        write_atomically(file, content if isinstance(content, str) else parquet_bytes(content))


def _replace_in_document(document: Any, replace: Replace) -> Any:
    """Return a JSON document with the replacement applied to each string."""
    if isinstance(document, dict):
        return {replace(key): _replace_in_document(value, replace) for key, value in document.items()}
    if isinstance(document, list):
        return [_replace_in_document(value, replace) for value in document]
    return replace(document) if isinstance(document, str) else document


def replace_in_publication(lake: Lake, replace: Replace) -> None:
    """Swap the publication for a copy in which the text is replaced. Its figures and columns stay the same."""
    publication = Publication(lake)
    publication.recover()
    Spares(lake).delete()
    if not lake.published.exists():
        return
    folder = publication.new_folder
    left_out = shutil.ignore_patterns(f"{DATABASE}*", ".*.partial")
    shutil.copytree(lake.published, folder, ignore=left_out, copy_function=link_or_copy)
    if contents := publication.contents():
        # The files are about to change, so the next publication must reuse none, and none may become a spare.
        write_atomically(folder / CONTENTS_FILE, contents.model_dump_json(exclude={"files", "differences"}))
    for file in list(folder.rglob("*")):
        if file.suffix in (".parquet", ".json", ".html"):
            replace_in_file(file, replace)
    try:
        if lake.database.exists():
            _copy_database(lake.database, folder / DATABASE, replace)
    except duckdb.Error as error:
        raise LakeError(
            f"{lake.database} cannot be rewritten: {error_sentence(error)} Close any program that writes to it, "
            "or delete it, and run again."
        ) from None
    publication.swap()


def _replaced_rows(file: Path, replace: Replace) -> pl.DataFrame | None:
    rows = pl.scan_parquet(file, glob=False)
    schema = rows.collect_schema()
    texts = {
        name: pl.selectors.by_name(name).as_expr().cast(pl.String)
        for name, dtype in schema.items()
        if dtype in (pl.String, pl.Categorical, pl.Enum)
    }
    candidates = rows.select(text.filter(text.str.contains(_CANDIDATE)).unique().implode() for text in texts.values())
    columns = []
    for found in candidates.collect():
        if changes := _changes(found.item().to_list(), replace):
            dtype = schema[found.name]
            if isinstance(dtype, pl.Enum):
                dtype = pl.Enum(list(dict.fromkeys(map(replace, dtype.categories))))
            columns.append(texts[found.name].replace(changes).cast(dtype))
    return read_parquet(file).with_columns(columns) if columns else None


def _copy_database(old: Path, new: Path, replace: Replace) -> None:
    """The rows go to a new file, because an update would leave the old text in the file's free blocks."""
    with connect(old) as db:
        db.execute(attach_statement(new, "fresh"))
        db.execute("copy from database creditlake to fresh (schema)")
        query = """select table_name, list((column_name, data_type) order by column_index) from duckdb_columns()
            join duckdb_tables() as t using (database_name, table_name)
            where database_name = 'creditlake' and t.estimated_size > 0 group by table_name"""
        for table, columns in db.execute(query).fetchall():
            expressions = []
            for name, data_type in columns:
                column = expression = identifier(name)
                if data_type == "VARCHAR":
                    candidates = f"select distinct {column} from {identifier(table)} where regexp_matches({column}, ?)"
                    changes = _changes([text for (text,) in db.execute(candidates, [_CANDIDATE]).fetchall()], replace)
                    if cases := " ".join(f"when {literal(old)} then {literal(new)}" for old, new in changes.items()):
                        expression = f"case {column} {cases} else {column} end"
                expressions.append(expression)
            rows = f"select {', '.join(expressions)} from {identifier(table)}"
            db.execute(f"insert into fresh.{identifier(table)} {rows}")


def _replace_in_page(page: str, replace: Replace) -> str:
    """Replace the text between a page's tags. Scripts stay as they are, because the page lists their hashes."""

    def replaced(text: str) -> str:
        new_text = replace(unescape(text))
        return text if new_text == unescape(text) else escape(new_text)

    return _PAGE_PART.sub(lambda part: replaced(part["text"]) if part["text"] else part[0], page)


def _changes(texts: list[str], replace: Replace) -> dict[str, str]:
    return {text: replaced for text in texts if (replaced := replace(text)) != text}
