"""Choose the source by whose settings `creditlake score` reads a file, so that it reads the file as a run would."""

from pathlib import Path
from typing import NamedTuple

from creditlake.config.dialect import Dialect
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.scoring.files.loaded_model import LoadedModel
from creditlake.sources import readers
from creditlake.sources.cells import Cells
from creditlake.sources.formats import provider_of
from creditlake.sources.formats.base import mapped
from creditlake.sources.paths import find_data_files, is_named_by
from creditlake.sources.table import read_bytes

# These settings change a value without any sign in the file.
_SETTINGS_TO_MENTION = {"decimal", "date_order", "unit"}


class Choice(NamedTuple):
    name: str
    source: Source  # its settings, with the command's options and the format that the file has
    files: list[Path]
    first_tables: list[Cells]  # the first file, or each of its members, as read with those settings


def closest_source(loaded: LoadedModel, path: Path, dialect: Dialect) -> Choice:
    """Return the source whose path holds the file, or else the one whose format and columns fit the file best."""
    sources = borrower_sources(loaded, dialect)
    root = loaded.settings.workspace.root.resolve()
    owners = [
        name for name, source in sources.items() if source.path and is_named_by(path.resolve(), source.path, root)
    ]
    files = find_data_files(str(path), Path(), sources[owners[0]].ignore if owners else ())
    data = read_bytes(files[0])

    tables: dict[str, list[Cells] | InputError] = {}  # by dialect, because most sources share theirs
    choices = []
    for name in owners or sources:
        source = sources[name]
        key = source.model_dump_json(include=set(Dialect.model_fields))
        if key not in tables:
            try:
                tables[key] = readers.read_members(data, str(files[0]), source)
            except InputError as error:
                tables[key] = error
        if isinstance(members := tables[key], list):
            choices.append(Choice(name, source, files, members))
    if not choices:
        raise next(error for error in tables.values() if isinstance(error, InputError))
    return best_choice(loaded, choices)


def borrower_sources(loaded: LoadedModel, dialect: Dialect) -> dict[str, Source]:
    """The sources of borrowers by name, each with the user's options in place of its own settings."""
    options = dialect.model_dump(exclude_none=True)
    return {name: loaded.settings.portfolio.sources[name].model_copy(update=options) for name in loaded.baselines}


def best_choice(loaded: LoadedModel, choices: list[Choice]) -> Choice:
    """Return the choice whose format and columns fit best, with its source adapted to the table's format."""
    choice = max(choices, key=lambda choice: _fit(loaded, choice))
    file_format = _format_of(loaded, choice)
    if choice.source.format == file_format:
        return choice
    adapted = {"format": file_format, "columns": {}, "unit": 1, "months": [], "monthly": {}}
    return choice._replace(source=choice.source.model_copy(update=adapted))


def _format_of(loaded: LoadedModel, choice: Choice) -> str:
    table = choice.first_tables[0]
    if any(table.find(columns[0]) for columns in choice.source.monthly.values()):
        return choice.source.format
    if not loaded.settings.kind.reads_accounts:
        return "table"
    return provider_of(table, complete_only=choice.source.format == "table") or "table"


def _fit(loaded: LoadedModel, choice: Choice) -> tuple[bool, bool, int]:
    """A greater result is a better fit. Its last part counts the source's columns that the file has."""
    source = choice.source
    has_format = source.format == _format_of(loaded, choice)
    first_load = loaded.baselines[choice.name].columns
    names_in_file = {name: name for name in first_load} | source.columns
    found = sum(choice.first_tables[0].find(name) is not None for name in set(names_in_file.values()))
    return has_format, has_format and bool(source.monthly), found


def map_present_columns(cells: Cells, source: Source) -> None:
    """Rename the source's mapped columns. Unlike a delivery, the table may lack one of them, such as the target."""
    present = {ours: theirs for ours, theirs in source.columns.items() if cells.find(theirs)}
    mapped(cells, source.model_copy(update={"columns": present}))


def without_outcome_months(source: Source) -> Source:
    """Leave out the last months of a wide history if only some series have them, because they only give outcomes."""
    count = min(map(len, source.monthly.values()))
    monthly = {series: columns[:count] for series, columns in source.monthly.items()}
    return source.model_copy(update={"months": source.months[:count], "monthly": monthly})


def describe_settings(name: str, source: Source, options: Dialect) -> str | None:
    """Return a note on the source's settings that decide what the file's values mean, or None if there are none."""
    mentioned = _SETTINGS_TO_MENTION - set(options.model_dump(exclude_none=True))
    values = source.model_dump(include=mentioned, exclude_defaults=True)
    if not values:
        return None
    spelt = (
        f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value:.12g}" for key, value in values.items()
    )
    return f"Note: read with the settings of the source '{name}': {', '.join(spelt)}."
