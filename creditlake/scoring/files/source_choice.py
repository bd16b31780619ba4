"""Choose the source by whose settings `creditlake score` reads a file, so that it reads the file as a run would."""

from pathlib import Path
from typing import NamedTuple

from creditlake.config.dialect import Dialect
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.panel.row_checks import stored_baseline
from creditlake.run.active_version import ActiveVersion
from creditlake.sources import readers
from creditlake.sources.cells import Cells
from creditlake.sources.formats import provider_of
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.sources.paths import find_data_files, is_named_by
from creditlake.sources.table import read_bytes

# These settings change a value without any sign in the file.
_SETTINGS_TO_MENTION = {"decimal", "date_order", "unit"}


class Choice(NamedTuple):
    name: str
    source: Source  # its settings, with the command's options and the format that the file has
    files: list[Path]
    first_tables: list[Cells]  # the first file, or each of its members, as read with those settings


def closest_source(active: ActiveVersion, path: Path, dialect: Dialect) -> Choice:
    """Return the source whose path holds the file, or else the one whose format and columns fit the file best."""
    settings = active.run.settings
    sources = {
        name: source.model_copy(update=dialect.model_dump(exclude_none=True))
        for name, source in settings.portfolio.sources.items()
        if settings.role_of(name) == OBSERVATIONS
    }
    root = settings.workspace.root.resolve()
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

    choice = max(choices, key=lambda choice: _fit(active, choice))
    file_format = _format_of(active, choice)
    if choice.source.format == file_format:
        return choice
    adapted = {"format": file_format, "columns": {}, "unit": 1, "months": [], "monthly": {}}
    return choice._replace(source=choice.source.model_copy(update=adapted))


def _format_of(active: ActiveVersion, choice: Choice) -> str:
    table = choice.first_tables[0]
    if any(table.find(columns[0]) for columns in choice.source.monthly.values()):
        return choice.source.format
    if not active.run.settings.kind.reads_accounts:
        return "table"
    return provider_of(table, complete_only=choice.source.format == "table") or "table"


def _fit(active: ActiveVersion, choice: Choice) -> tuple[bool, bool, int]:
    """A greater result is a better fit. Its last part counts the source's columns that the file has."""
    source = choice.source
    has_format = source.format == _format_of(active, choice)
    first_load = stored_baseline(active.run.lake, active.state.baselines, choice.name).columns
    names_in_file = {name: name for name in first_load} | source.columns
    found = sum(choice.first_tables[0].find(name) is not None for name in set(names_in_file.values()))
    return has_format, has_format and bool(source.monthly), found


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
