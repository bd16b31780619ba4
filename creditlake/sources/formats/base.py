"""Define formats and roles, and the steps that several formats share.

A *format* reads one layout of file. A *role* says what the resulting rows are: observations of borrowers, macro series
or ratings. The quality gate and the portfolio kinds depend only on the role.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from creditlake.columns import EXCLUSION_REASON, PERIOD, READ_ERROR
from creditlake.config.dialect import Dialect
from creditlake.config.schema import Portfolio
from creditlake.config.sources import SideFile, Source
from creditlake.errors import InputError
from creditlake.expectations.first_load_profile import ColumnType
from creditlake.sources import readers
from creditlake.sources.cells import Cells, stack
from creditlake.sources.parsing.dates import read_dates


@dataclass(frozen=True)
class Role:
    name: str
    key: tuple[str, ...] = ()  # the columns that identify a row, besides the entity and the period
    types: dict[str, ColumnType] = field(default_factory=dict)  # empty if the types are inferred from the file


OBSERVATIONS = Role("observations")
MACRO = Role("macro", key=("series",), types={"series": "text", "year": "number", "value": "number"})
RATINGS = Role("ratings", key=("agency", "rating"), types={"agency": "text", "rating": "text"})


@dataclass(frozen=True)
class Format:
    """A layout of file. `read` returns its text cells, plus ENTITY, PERIOD and EXCLUSION_REASON."""

    role: Role
    read: Callable[[bytes, str, Source, Portfolio], Cells]
    # Set only for company accounts in a provider's layout. Such a file needs no `id` or `period` setting.
    recognises: Callable[[Cells], bool] | None = None


class MissingColumnError(InputError):
    """A file lacks the column `name`, which a setting names. `in_file` has the columns that it does have."""

    def __init__(self, message: str, name: str, in_file: list[str]) -> None:
        super().__init__(message)
        self.name = name
        self.in_file = in_file

    def __reduce__(self) -> tuple[type, tuple[str, str, list[str]]]:
        """Let the error pass from one Dask worker to another."""
        return type(self), (str(self), self.name, self.in_file)


def read_mapped(data: bytes, file: str, source: Source) -> Cells:
    """Read a file, and rename its columns as the source's `columns` setting says."""
    members = readers.read_members(data, file, source)
    # An archive has a mapped column if any of its members does.
    found = {name for name in source.columns.values() if any(cells.find(name) for cells in members)}
    for cells in members:
        notes = mapped(cells, source).notes
        cells.notes = [note for note in notes if note not in map(unmapped_note, found)]
    return stack(members, file)


def mapped(cells: Cells, source: Source | SideFile) -> Cells:
    """Rename columns in place, as the source's `columns` setting says, and return the same cells.

    A source may have files from before and after a column was renamed, so a file need not have every mapped column.
    """
    renames = {}
    for name, name_in_file in source.columns.items():
        if isinstance(source, Source) and not cells.find(name_in_file):
            cells.notes.append(unmapped_note(name_in_file))
        else:
            renames[cells.require(f"'{name}' under `columns`", name_in_file)] = name
    # A column that already has one of the new names must get another name.
    displaced = [name for name in renames.values() if name in cells.names and name not in renames]
    for name in displaced:
        renames[name] = displaced_name(name)
    cells.frame = cells.frame.rename(renames)
    return cells


def displaced_name(name: str) -> str:
    """The name that a file's column gets when `columns` gives its own name to another column."""
    return f"{name} (not mapped)"


def unmapped_note(name_in_file: str) -> str:
    """The note on a file that lacks a column which `columns` names."""
    return f"`columns` names '{name_in_file}', which this file does not have"


def require_column(cells: Cells, purpose: str, name: str) -> str:
    """Return the column that a setting names, or raise a MissingColumnError."""
    try:
        return cells.require(purpose, name)
    except InputError as error:
        raise MissingColumnError(str(error), name, cells.names) from None


def with_periods(frame: pl.DataFrame, column: str, file: str, dialect: Dialect) -> pl.DataFrame:
    """Set PERIOD from the dates in `column`. A row whose date cannot be read is marked as faulty."""
    periods = read_dates(frame[column], dialect.date_order, file)
    fault = pl.when(periods.is_null()).then(pl.format("'{}' is not a date", column))
    return frame.with_columns(periods.alias(PERIOD), pl.coalesce(READ_ERROR, fault).alias(READ_ERROR))


def leave_out(frame: pl.DataFrame, where: pl.Expr, reason: str) -> pl.DataFrame:
    """Set EXCLUSION_REASON for rows that are valid but not to be used. A row that already has a reason keeps it."""
    return frame.with_columns(
        pl.coalesce(EXCLUSION_REASON, pl.when(where).then(pl.lit(reason))).alias(EXCLUSION_REASON)
    )
