"""A table as text, before any column has a type."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import polars as pl

from creditlake.columns import LINE, READ_ERROR, READ_FROM, RESERVED
from creditlake.config.dialect import Dialect
from creditlake.errors import InputError, suggestion
from creditlake.sources.parsing.dates import read_dates
from creditlake.sources.parsing.missing_and_boolean import fold_name
from creditlake.sources.parsing.numbers import NumberColumn, NumberStyle

# A date whose meaning depends on the order of its parts, such as "03/04/2024" or "Mon 3.4.24 10:00".
_NUMERIC_DATE = r"^\D*\d\d?[./ -]+\d\d?[./ -]+\d\d"


@dataclass
class Cells:
    """The cells of one table. `frame` has the file's columns, as trimmed text or null, and then LINE and READ_ERROR."""

    file: str
    frame: pl.DataFrame
    number_style: NumberStyle
    notes: list[str] = field(default_factory=list)  # what the reader skipped or had to assume
    remarks: str = ""  # the text above and below the table
    dialect: Dialect | None = None  # the settings with which the file was read; None for a table that was derived
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # by column, what each code stands for
    # True if all rows have the same width and none may be a total, so that each is read without regard to the others.
    is_plain: bool = False

    @property
    def names(self) -> list[str]:
        return user_columns(self.frame)

    def by_file(self) -> "Files":
        """Separate the files that `stack` put together. Their rows may since have been filtered or sorted."""
        if READ_FROM not in self.frame.columns or self.frame.is_empty():
            return Files([self], positions=None)
        rows = self.frame.select(READ_FROM).with_row_index("row").group_by(READ_FROM, maintain_order=True).agg("row")
        tables = []
        for origin, own_rows in zip(rows[READ_FROM], rows["row"], strict=True):
            _, style, file = (origin or f":{self.number_style}:{self.file}").split(":", 2)
            tables.append(Cells(file, self.frame[own_rows], cast(NumberStyle, style)))
        return Files(tables, positions=pl.concat(list(rows["row"])).arg_sort())

    def find(self, *spellings: str) -> str | None:
        """Return the first column that has one of these names, ignoring case and spacing, or None."""
        names = self.names
        by_folded_name = {fold_name(name): name for name in reversed(names)}
        for spelling in spellings:
            if spelling in names:
                return spelling
            if column := by_folded_name.get(fold_name(spelling)):
                return column
        return None

    def require(self, purpose: str, *spellings: str) -> str:
        """Return the column as `find` does. If there is none, raise an InputError that mentions `purpose`."""
        if column := self.find(*spellings):
            return column
        raise InputError(
            f"{self.file} has no column '{spellings[0]}' for {purpose}. {suggestion(spellings[0], self.names)}"
        )


class Files(NamedTuple):
    """The rows of a table, file by file."""

    tables: list[Cells]
    positions: pl.Series | None  # where each of the table's rows is when the files are put end to end

    def join(self, columns: list[pl.Series]) -> pl.Series:
        """Put a column from each file together, in the order of the table's rows."""
        return columns[0] if self.positions is None else pl.concat(columns).gather(self.positions)


def user_columns(frame: pl.DataFrame) -> list[str]:
    """Return the user's columns, without those that the pipeline adds."""
    return [name for name in frame.columns if name not in RESERVED]


def match_column_names(frame: pl.DataFrame, wanted: Iterable[str]) -> pl.DataFrame:
    """Rename each column whose name differs from one in `wanted` only in case or spacing."""
    wanted_names = dict.fromkeys(wanted)
    present = set(frame.columns)
    unmatched = {fold_name(name): name for name in reversed(wanted_names) if name not in present}
    renames = {}
    for name in user_columns(frame):
        if name not in wanted_names and fold_name(name) in unmatched:
            renames[name] = unmatched.pop(fold_name(name))
    return frame.rename(renames)


def distinct_names(headers: Iterable[str | None]) -> list[str]:
    """Return a column name for each header.

    The names differ in more than case, as SQL requires, and none is the name of a column that the pipeline adds.
    """
    taken = set(RESERVED)
    names = []
    for position, header in enumerate(headers, start=1):
        base_name = " ".join((header or "").replace("\ufeff", "").split())
        # Polars would read the names ^...$ and * as patterns.
        base_name = base_name.removeprefix("^").strip()
        if base_name in ("", "*"):
            base_name = f"column_{position}"
        name = base_name
        copy_number = 1
        while name.casefold() in taken:
            copy_number += 1
            name = f"{base_name}_{copy_number}"
        taken.add(name.casefold())
        names.append(name)
    return names


def with_line_numbers(frame: pl.DataFrame, lines: Iterable[int]) -> pl.DataFrame:
    """Add LINE, and a READ_ERROR column that is null in every row."""
    return frame.with_columns(pl.Series(LINE, lines, dtype=pl.Int64), pl.lit(None, pl.String).alias(READ_ERROR))


def trimmed(column: pl.Expr) -> pl.Expr:
    """Remove the spaces around each cell, and make empty cells null."""
    return column.str.strip_chars().replace("", None)


def stack(parts: list[Cells], file: str) -> Cells:
    """Put tables one under another. Columns are matched by name, and may be in any order.

    No part's spelling of numbers or dates decides how another part is read.
    """
    if len(parts) == 1:
        return parts[0]
    names: dict[str, None] = {}
    aligned = []
    for place, part in enumerate(parts):
        frame = match_column_names(part.frame, names)
        aligned.append(replace(part, frame=frame.with_columns(_origin(part, place))))
        names |= dict.fromkeys(user_columns(frame))
    _reconcile_dates(aligned)
    frame = pl.concat([part.frame for part in aligned], how="diagonal").select(*names, pl.exclude(names))
    styles = {part.number_style for part in parts}
    return Cells(
        file,
        frame,
        number_style=styles.pop() if len(styles) == 1 else "open",
        notes=[f"{part.file}: {note}" for part in parts for note in part.notes],
        dialect=parts[0].dialect,
        value_labels={name: labels for part in parts for name, labels in part.value_labels.items()},
    )


def _origin(part: Cells, place: int) -> pl.Expr:
    """The value of READ_FROM. A part that is itself a stack keeps the distinction between its files."""
    own = pl.lit(f":{part.number_style}:{part.file}")
    origin = pl.coalesce(READ_FROM, own) if READ_FROM in part.frame.columns else own
    return (pl.lit(f"{place}.") + origin).alias(READ_FROM)


def _reconcile_dates(parts: list[Cells]) -> None:
    """Write dates as 2024-03-31 in each column that would be read differently as a whole than file by file.

    The dates of a file that does not show its order stay as they are. The other files then give no hint about them,
    so whoever reads the column asks for `date_order`.
    """
    parts_by_column: dict[str, list[Cells]] = {}
    for part in parts:
        if part.dialect is not None:
            for name in _columns_of_numeric_dates(part):
                parts_by_column.setdefault(name, []).append(part)

    for name, dated in parts_by_column.items():
        if len(dated) == 1:
            continue
        own_dates = [_dates_if_clear(part.frame[name], part.dialect) for part in dated]
        clear = [(part, dates) for part, dates in zip(dated, own_dates, strict=True) if dates is not None]
        if len(clear) == len(dated):
            together = _dates_if_clear(pl.concat([part.frame[name] for part in dated]), dated[0].dialect)
            if together is not None and together.equals(pl.concat([dates for _, dates in clear])):
                continue
        for part, dates in clear:
            text = part.frame[name]
            # Among codes such as 12-03-45, a few look like dates by chance.
            if dates.count() > NumberColumn(text).text.count() / 2:
                part.frame = part.frame.with_columns(dates.cast(pl.String).fill_null(text).alias(name))


def _columns_of_numeric_dates(part: Cells) -> list[str]:
    text_columns = [name for name in part.names if part.frame[name].dtype == pl.String]
    has_dates = part.frame.select(text_columns).select(pl.all().str.contains(_NUMERIC_DATE).any())
    return [column.name for column in has_dates if column.item()]


def _dates_if_clear(text: pl.Series, dialect: Dialect | None) -> pl.Series | None:
    with suppress(InputError):
        return read_dates(text, dialect.date_order if dialect else None, "", as_periods=False)
    return None
