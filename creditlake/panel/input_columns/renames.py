"""Help the user map a renamed column: guess its new name, give the `columns` line, and refuse a mistyped one."""

import json
import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches

from creditlake.columns import RESERVED
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import Delivery, State
from creditlake.errors import InputError, suggestion
from creditlake.expectations.first_load_profile import Baseline
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.formats.base import MissingColumnError, unmapped_note
from creditlake.sources.parsing.missing_and_boolean import fold_name


def likely_new_name(lost: str, known: Iterable[str], in_file: list[str]) -> str | None:
    """Among the file's columns that are not `known`, the one with a similar name, at the same place, or the only one.

    `known` has the columns of the earlier files, in their order.
    """
    earlier = list(dict.fromkeys(map(fold_name, known)))
    present = list(map(fold_name, in_file))
    new = {fold_name(name): name for name in in_file if fold_name(name) not in earlier}
    if similar := get_close_matches(fold_name(lost), new, n=1):
        return new[similar[0]]
    if len(new) == 1:
        return next(iter(new.values()))
    missing = [name for name in earlier if name not in present]
    if len(missing) == len(new) and fold_name(lost) in missing:
        return list(new.values())[missing.index(fold_name(lost))]
    return None


def mapping_advice(settings: PortfolioSettings, source: str, lost: str, new_name: str | None) -> str:
    """A sentence with the source's whole `columns` line, which keeps the columns that are already mapped."""
    columns = settings.portfolio.sources[source].columns
    pairs = ", ".join(
        f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _quoted(name)} = {_quoted(name_in_file)}"
        for name, name_in_file in (columns | {lost: new_name or "NEW NAME"}).items()
    )
    condition = f"If it is now called '{new_name}'" if new_name else "If it has been renamed"
    advice = f"{condition}, put columns = {{ {pairs} }} under [portfolios.{settings.name}.sources.{source}]."
    if lost in columns:
        advice += f" That replaces '{columns[lost]}'; if other files have that name, rename the column in this file."
    return advice


def with_advice(settings: PortfolioSettings, lake: Lake, state: State, source: str, error: InputError) -> InputError:
    """If a file lacks a column that the source's other files have, say how to map its new name."""
    mapping = settings.portfolio.sources[source]
    if not isinstance(error, MissingColumnError):
        return error
    if name_in_file := mapping.columns.get(error.name):
        hint = suggestion(name_in_file, error.in_file)
        return InputError(f"{error} Nor has it '{name_in_file}', which `columns` gives for '{error.name}'. {hint}")
    if source not in state.baselines:
        return error
    profiled = Baseline.model_validate_json(lake.text(state.baselines[source])).columns
    monthly = [name for names in mapping.monthly.values() for name in names]
    known = [*settings.key_columns, *(name for name in profiled if name not in mapping.monthly), *monthly]
    new_name = likely_new_name(error.name, known, error.in_file)
    return InputError(f"{error} {mapping_advice(settings, source, error.name, new_name)}")


def require_mapped_columns(
    settings: PortfolioSettings, source: str, deliveries: list[Delivery], columns_of: Callable[[Delivery], list[str]]
) -> None:
    """An entry of `columns` that applies to no file at all is mistyped."""
    for name, name_in_file in settings.portfolio.sources[source].columns.items():
        note = unmapped_note(name_in_file)
        if deliveries and all(any(line.endswith(note) for line in delivery.notes) for delivery in deliveries):
            names = columns_of(deliveries[-1])
            hint = suggestion(name_in_file, [column for column in names if column not in RESERVED])
            others = ", nor has any other file of the source" if len(deliveries) > 1 else ""
            raise InputError(
                f"{deliveries[-1].file} has no column '{name_in_file}' for '{name}' under `columns`{others}. {hint}"
            )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
