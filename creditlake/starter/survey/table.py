"""The user's table, with a type for each column."""

from dataclasses import dataclass, field
from typing import Self

import polars as pl

from creditlake.columns import READ_ERROR
from creditlake.config.dialect import Dialect
from creditlake.errors import InputError
from creditlake.expectations.first_load_profile import ColumnType
from creditlake.sources.cells import Cells, stack
from creditlake.sources.parsing.column_types import convert, infer
from creditlake.sources.parsing.dates import read_dates
from creditlake.sources.parsing.missing_and_boolean import without_missing_words
from creditlake.starter.survey import names

_MIN_DATE_SHARE = 0.9
_VALUES_TRIED = 200


@dataclass
class Table:
    cells: Cells  # only the rows that could be read
    types: dict[str, ColumnType]
    values: pl.DataFrame  # numbers as floats, and every other column as text
    dates: dict[str, pl.Series] = field(default_factory=dict)  # the columns that hold days, months or years
    unclear_dates: dict[str, str] = field(default_factory=dict)  # for a column of ambiguous dates, the error message

    @classmethod
    def of(cls, files: list[Cells], path: str, dialect: Dialect, keys: list[str]) -> Self:
        """`keys` are the columns that the user has named as the id, the period or the target. They stay text."""
        cells = stack(files, path)
        cells.frame = cells.frame.filter(pl.col(READ_ERROR).is_null())
        key_columns = {cells.find(key) for key in keys}
        types: dict[str, ColumnType] = {
            name: "text" if name in key_columns else infer(cells.frame[name]) for name in cells.names
        }
        table = cls(cells, types, convert(cells, types, dialect).frame)
        for name in types:
            table._read_dates(name, dialect)
        return table

    @property
    def height(self) -> int:
        return self.cells.frame.height

    def text(self, name: str) -> pl.Series:
        """The column as it is written, without the words for a missing value."""
        return without_missing_words(self.cells.frame[name])

    def holds_dates(self, name: str) -> bool:
        return name in self.dates or name in self.unclear_dates

    def _read_dates(self, name: str, dialect: Dialect) -> None:
        text = self.text(name)
        distinct = text.drop_nulls().unique(maintain_order=True)
        if distinct.is_empty():
            return
        # Many amounts and ids could be read as years or day numbers, so digits are dates only under a date's name.
        is_digits = self.types[name] == "number" or distinct.str.contains(r"^[\d.,]+$").all()
        if is_digits and self.types[name] != "date" and not _names_a_date(name):
            return
        try:
            if len(distinct) > _VALUES_TRIED and not _may_be_dates(distinct.head(_VALUES_TRIED), self.cells.file):
                return
            dates = read_dates(text, dialect.date_order, self.cells.file)
        except InputError as error:
            self.unclear_dates[name] = str(error)
            return
        if self.types[name] == "date" or dates.count() >= _MIN_DATE_SHARE * text.count():
            self.dates[name] = dates


def _names_a_date(name: str) -> bool:
    is_of_event = names.is_decision_date(name) or names.is_start_date(name)
    return names.has_date_word(name) or names.is_reporting_date(name) or (is_of_event and names.has_calendar_word(name))


def _may_be_dates(sample: pl.Series, file: str) -> bool:
    """Dates are parsed one by one, so a long column of other text is ruled out on a sample."""
    try:
        return read_dates(sample, None, file).count() > len(sample) / 2
    except InputError:
        return True
