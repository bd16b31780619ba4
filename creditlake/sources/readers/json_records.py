"""Read JSON and JSON Lines. Nested objects become columns with names such as `country.id`."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from creditlake.errors import InputError
from creditlake.sources.cells import Cells, distinct_names, with_line_numbers
from creditlake.sources.readers.limits import MAX_NESTING, check_columns, nesting_error
from creditlake.sources.readers.native import as_text

# The start of an object, or of a list of objects or lists: {"  {}  [{  [[  or  [].
_JSON_START = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]])')
_NOT_SPACE = re.compile(r"\S")

Record = dict[str, Any]


def recognises(text: bytes) -> bool:
    return bool(_JSON_START.match(text))


def parse_documents(text: bytes, file: str) -> list[tuple[int, Any]]:
    """Return the line on which each JSON value in the text starts, and the value."""
    content = text.decode()
    decoder = json.JSONDecoder()
    documents = []
    position = 0
    line = 1
    try:
        while next_character := _NOT_SPACE.search(content, position):
            start = next_character.start()
            line += content.count("\n", position, start)
            document, position = decoder.raw_decode(content, start)
            documents.append((line, document))
            line += content.count("\n", start, position)
    except RecursionError:
        raise nesting_error(file) from None
    except ValueError as error:
        raise InputError(f"{file} is not valid JSON: {error}. Correct that line, or export it again.") from None
    return documents


def read(text: bytes, file: str) -> Cells:
    numbered_rows = parse_documents(text, file)
    if len(numbered_rows) == 1:
        # If one document holds all the rows, a row's line is its position.
        [(_, document)] = numbered_rows
        numbered_rows = list(enumerate(_find_rows(document, file), start=1))
    for line, row in numbered_rows:
        if not isinstance(row, dict):
            raise InputError(f'{file}: row {line} is not a JSON object. Write each row as {{"column": value}}.')
    return from_records([row for _, row in numbered_rows], [line for line, _ in numbered_rows], file)


def from_records(records: list[Record], lines: list[int], file: str) -> Cells:
    """Return a table with a row for each record, and a column for each key that any record has."""
    rows = [dict(_flatten(record, file)) for record in records]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    if not keys:
        raise InputError(f"{file} holds no rows. Export it again, or take it out of the source.")
    check_columns(len(keys), file)
    columns = [
        pl.Series(name, [row.get(key) for row in rows], dtype=pl.String)
        for key, name in zip(keys, distinct_names(keys), strict=True)
    ]
    return Cells(file, with_line_numbers(pl.DataFrame(columns), lines), "native")


def world_bank_error_text(reply: list[Any]) -> str:
    """Return the text of an error, which the World Bank sends as `[{"message": [{"key": ..., "value": ...}]}]`."""
    messages = [message for message in reply[0]["message"] if isinstance(message, dict)]
    return "; ".join(f"{message.get('key')}: {message.get('value')}" for message in messages)


def _find_rows(document: Any, file: str, depth: int = 0) -> list[Any]:
    """Return the rows of a document that has one of the shapes that APIs and pandas write."""
    if depth > MAX_NESTING:
        raise nesting_error(file)
    if isinstance(document, list):
        return _rows_of_list(document, file)
    if "cik" in document and "facts" in document:
        return _sec_company_facts(document, file)
    return _rows_of_object(document, file, depth)


def _rows_of_list(document: list[Any], file: str) -> list[Any]:
    if len(document) == 1 and isinstance(document[0], dict) and isinstance(document[0].get("message"), list):
        error = world_bank_error_text(document)
        raise InputError(f"{file} is an error from the World Bank ({error}). Download it again.")
    # The World Bank sends [header, rows], where the rows may be null.
    if len(document) == 2 and isinstance(document[0], dict) and not isinstance(document[1], dict):
        return document[1] or []
    # [["a", "b"], [1, 2], [3, 4]]
    if document and all(isinstance(row, list) for row in document):
        return _as_records(document[0], document[1:], file)
    return document


def _rows_of_object(document: Record, file: str, depth: int) -> list[Any]:
    # {"columns": ["a", "b"], "data": [[1, 2], [3, 4]]}
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        if all(isinstance(row, list) for row in document["data"]):
            return _as_records(document["columns"], document["data"], file)
        return document["data"]

    # {"count": 2, "rows": [{"a": 1}, {"a": 3}]}
    table_keys = [key for key, value in document.items() if _is_list_of_objects(value)]
    if len(table_keys) > 1:
        raise InputError(f"{file} holds several tables ({', '.join(table_keys)}). Export one to a file.")
    if table_keys:
        return document[table_keys[0]]

    values = list(document.values())
    if not values:
        return [document]
    # {"a": [1, 3], "b": [2, 4]}
    if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        return _as_records(list(document), list(zip(*values, strict=True)), file)
    if all(isinstance(value, dict) for value in values):
        # {"result": {...}}, which only wraps the real document
        if len(values) == 1 and any(isinstance(inner, list | dict) for inner in values[0].values()):
            return _find_rows(values[0], file, depth + 1)
        # {"0": {"a": 1}, "1": {"a": 3}}
        if all(key.isdecimal() for key in document):
            return values
        # {"a": {"0": 1, "1": 3}, "b": {"0": 2, "1": 4}}
        if all(key.isdecimal() for column in values for key in column):
            return [{name: column.get(row) for name, column in document.items()} for row in values[0]]
    # Any other object is a single row.
    return [document]


def _is_list_of_objects(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict)


def _sec_company_facts(document: Record, file: str) -> list[Record]:
    """Return a row for each value that the company reported."""
    try:
        return [
            {
                "cik": f"{int(document['cik']):010d}",
                "name": document.get("entityName"),
                "taxonomy": taxonomy,
                "concept": concept,
                "unit": unit,
                "start": None,  # a balance-sheet item has only an end date
                **fact,
            }
            for taxonomy, concepts in document["facts"].items()
            for concept, details in concepts.items()
            for unit, facts in details["units"].items()
            for fact in facts
        ]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{file} does not have the layout of the SEC's company facts. Download it again.") from None


def _as_records(names: list[Any], rows: list[Any], file: str) -> list[Record]:
    for number, row in enumerate(rows, start=1):
        if len(row) != len(names):
            raise InputError(f"{file}: row {number} does not have {len(names)} values. Export it again.")
    return [dict(zip(map(str, names), row, strict=True)) for row in rows]


def _flatten(record: Record, file: str, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, str | None]]:
    """Yield the column name and the text of each value, including the values in nested objects."""
    if depth > MAX_NESTING:
        raise nesting_error(file)
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, file, f"{prefix}{key}.", depth + 1)
        else:
            if isinstance(value, list):
                _check_nesting(value, file, depth + 1)
            yield f"{prefix}{key}", as_text(value)


def _check_nesting(container: list[Any] | Record, file: str, depth: int) -> None:
    """A list stays in its cell as text, but the limit on nesting applies inside it too."""
    if depth > MAX_NESTING:
        raise nesting_error(file)
    for value in container.values() if isinstance(container, dict) else container:
        if isinstance(value, list | dict):
            _check_nesting(value, file, depth + 1)
