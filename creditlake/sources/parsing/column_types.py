"""Decide the type of each column, and convert its cells. One bad cell never decides a column's type."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from creditlake.columns import ENTITY
from creditlake.config.dialect import Dialect
from creditlake.errors import InputError
from creditlake.expectations.first_load_profile import ColumnType
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.dates import looks_like_day, read_dates
from creditlake.sources.parsing.missing_and_boolean import (
    MISSING,
    NO,
    YES,
    canonical,
    holds_places,
    is_one_of,
    is_yes_or_no,
    letters_as_booleans,
    set_null,
    unify_spellings,
    without_missing_words,
)
from creditlake.sources.parsing.numbers import NumberColumn, Numbers, read_alone
from creditlake.sources.parsing.wide_tables import is_wide, read_number_columns, with_equal_shapes, without_numbers

# A float keeps this many decimal digits exactly.
MAX_NUMBER_DIGITS = 15
_MAX_EXACT_INTEGER = 2**53

_MAJORITY = 0.5
_SAMPLE_ROWS = 1000
_SMALL_SAMPLE_ROWS = 100

# Text with more distinct values than either limit is taken for identifiers, not categories.
MAX_CATEGORIES = 1000
_MAX_CATEGORIES_PER_ROW = 0.8

_MAX_BANDS = 50
_MAX_NUMBER_SHARE_IN_BANDS = 0.95
_MIN_BAND_ROWS = 20

# A cell with a leading zero, such as "007", or with more digits than a float keeps.
_CODE = rf"^(?:0\d+|\d{{{MAX_NUMBER_DIGITS + 1},}})$"
# A word in the name of a column of codes, as in "loan_id" or "ZIP". "cap" is the Italian postcode.
_CODE_COLUMN_NAME = re.compile(r"(?:^|[\W_])(?:id|code|codice|zip|cap)(?:$|[\W_])", re.IGNORECASE)
# The name of a column of identifiers, such as "id", "loan_id", "LoanID" or "ID cliente".
_ID_COLUMN_NAME = re.compile(r"(?i:(?:^|[\W_])id$|^id[\W_])|[a-z]I[Dd]$")
# A month that would lose its zeros as a number: "01.2023" or "2023.10".
_MONTH_WITH_POINT = r"^(?:(?:0[1-9]|1[0-2])\.(?:19|20)\d\d|(?:19|20)\d\d\.(?:0[1-9]|1[0-2]))$"
_MIN_MONTH_ROWS = 3
# A number that may make its column text. A band such as "4+" is one.
_DOUBTFUL_NUMBER = rf"{_CODE}|{_MONTH_WITH_POINT}|\+$"
# A column holds codes if one cell in this many looks like a code.
_ROWS_PER_CODE = 50
# With fewer rows than this, one such cell is enough.
_FEW_ROWS = 10


@dataclass(frozen=True)
class TypedColumns:
    frame: pl.DataFrame
    # For each column with bad cells: their text, and null in the other rows.
    unreadable: dict[str, pl.Series]

    @classmethod
    def gather(cls, parts: list["TypedColumns"], names: Iterable[str]) -> "TypedColumns":
        """Return the columns of these names, in this order. Each is in one of the parts."""
        columns = {column.name: column for part in parts for column in part.frame}
        unreadable = {name: cells for part in parts for name, cells in part.unreadable.items()}
        frame = pl.DataFrame([columns[name] for name in names])
        return cls(frame, {name: unreadable[name] for name in frame.columns if name in unreadable})


def infer(text: pl.Series) -> ColumnType:
    """Return the type that most cells have. Codes such as 007 and bands such as 4+ are text."""
    filled = text.drop_nulls()
    sample = NumberColumn(filled.gather_every(max(1, len(filled) // _SAMPLE_ROWS)))
    if not sample.text.count():
        # The sample holds only words for a missing value, so look at every cell.
        sample = NumberColumn(filled)
    values = sample.text.drop_nulls()
    if values.is_empty():
        return "text" if "NA" in filled and holds_places(text.name) else "empty"
    if sample.readable_share > _MAJORITY:
        holds_labels = _holds_codes(filled, values) or _holds_bands(sample) or _holds_months(values)
        return "text" if holds_labels or _holds_lettered_ids(filled) or _holds_booleans(values) else "number"
    return _date_or_text(values.head(_SMALL_SAMPLE_ROWS).to_list())


def infer_types(columns: list[pl.Series]) -> dict[str, ColumnType]:
    """Return what `infer` gives for each column, by name. This is much faster for many short columns."""
    types: dict[str, ColumnType] = {}
    if is_wide(columns):
        types |= {column.name: "empty" for column in columns if not column.count()}
        for group in with_equal_shapes(columns):
            if len(group) > 1 and _holds_only_amounts(pl.concat(group)):
                types |= {column.name: "number" for column in group if not _ID_COLUMN_NAME.search(column.name)}
        if others := [column for column in columns if column.name not in types]:
            words = without_numbers(others)
            types |= {name: _date_or_text(values[:_SMALL_SAMPLE_ROWS]) for name, values in words if values}
    return {column.name: types.get(column.name) or infer(column) for column in columns}


def _holds_only_amounts(text: pl.Series) -> bool:
    return NumberColumn(text).readable_share == 1 and not text.str.contains(_DOUBTFUL_NUMBER).any()


def _date_or_text(values: list[str]) -> ColumnType:
    return "date" if sum(map(looks_like_day, values)) > _MAJORITY * len(values) else "text"


def _holds_lettered_ids(filled: pl.Series) -> bool:
    """Among ids, A17 is not a bad cell and 12E3 is not 12000."""
    if not _ID_COLUMN_NAME.search(filled.name):
        return False
    lettered = filled.filter(filled.str.contains(r"\p{L}|\d[-/]\d") & filled.str.contains(r"\d"))
    return not lettered.is_empty()


def _holds_months(values: pl.Series) -> bool:
    is_beyond_chance = len(values) >= _MIN_MONTH_ROWS or values.str.starts_with("0").any()
    return is_beyond_chance and values.str.contains(_MONTH_WITH_POINT).all()


def _holds_codes(filled: pl.Series, sample: pl.Series) -> bool:
    """Tell codes from amounts. One amount with a leading zero among hundreds does not make a column of codes."""
    if sample.str.contains(r"[.,]").any():
        return False
    code_count = int(filled.str.contains(_CODE).sum())
    if not code_count:
        return False
    has_fixed_length = filled.str.len_bytes().n_unique() == 1
    has_many_codes = code_count >= max(2, len(filled) / _ROWS_PER_CODE)
    has_code_name = bool(_CODE_COLUMN_NAME.search(filled.name))
    return has_fixed_length or has_many_codes or has_code_name or len(filled) < _FEW_ROWS


def _holds_bands(sample: NumberColumn) -> bool:
    """Bands are a few labels of which many are numbers, such as 1, 2, 3 and 4+, or 2023, 2024 and FY2023/24."""
    if sample.readable_share > _MAX_NUMBER_SHARE_IN_BANDS or sample.text.n_unique() > _MAX_BANDS:
        return False
    return sample.read(".").unreadable.str.contains(r"\d").sum() >= _MIN_BAND_ROWS


def convert(
    cells: Cells,
    types: dict[str, ColumnType],
    dialect: Dialect,
    categories: dict[str, list[str]] | None = None,
    *,
    alone: bool = False,
) -> TypedColumns:
    """Return the columns that `types` names. Numbers become floats, text is cleaned, and the rest is unchanged.

    `categories` holds, by column, the spellings that are already known. Other spellings are changed to match them.
    If the cells come from several files, the numbers of each file are read by that file's decimal mark.
    With `alone`, the cells may lack the file's other columns. A NeedsOtherColumnsError is raised if those matter.
    """
    frame = cells.frame
    categories = categories or {}
    number_columns = [name for name, column_type in types.items() if column_type == "number"]
    numbers = _read_numbers(cells, number_columns, types, dialect, alone) if number_columns else {}
    converted = {}
    for name, column_type in types.items():
        if column_type == "number":
            converted[name] = numbers[name].values
        elif column_type == "text":
            converted[name] = _clean_text(frame[name], categories.get(name, []))
        else:
            converted[name] = frame[name]
    unreadable = {name: parsed.unreadable for name, parsed in numbers.items() if parsed.unreadable.count()}
    return TypedColumns(pl.DataFrame(converted), unreadable)


def _read_numbers(
    cells: Cells, names: list[str], types: dict[str, ColumnType], dialect: Dialect, alone: bool
) -> dict[str, Numbers]:
    files = cells.by_file()
    by_file = [
        {name: read_alone(table.frame[name], table.number_style, dialect.decimal) for name in names}
        if alone
        else _read_numbers_of_file(table, names, types, dialect)
        for table in files.tables
    ]
    return {
        name: Numbers(
            values=files.join([numbers[name].values for numbers in by_file]),
            unreadable=files.join([numbers[name].unreadable for numbers in by_file]),
        )
        for name in names
    }


def _read_numbers_of_file(
    cells: Cells, names: list[str], types: dict[str, ColumnType], dialect: Dialect
) -> dict[str, Numbers]:
    """The file's other amounts help to show its decimal mark, so that a value does not depend on who asks for it."""
    columns = [cells.frame[name] for name in names]
    if dialect.decimal is None and (others := _other_amounts(cells, types)):
        with suppress(InputError):  # A doubt about a column that was not asked for does not matter.
            return read_number_columns(columns + others, cells.number_style, None, cells.file)
    return read_number_columns(columns, cells.number_style, dialect.decimal, cells.file)


def _other_amounts(cells: Cells, types: dict[str, ColumnType]) -> list[pl.Series]:
    """Return the number columns with a point or a comma that `types` does not name, except the ids and the periods."""
    others = [cells.frame[name] for name in cells.names if name not in types]
    marked = [column for column in others if column.dtype == pl.String and column.str.contains_any([".", ","]).any()]
    entities = cells.frame.get_column(ENTITY, default=None)
    inferred = infer_types(marked)
    return [
        column
        for column in marked
        if inferred[column.name] == "number"
        and not column.str.contains(_MONTH_WITH_POINT).all()
        and not (entities is not None and column.equals(entities))
    ]


def _clean_text(text: pl.Series, known_categories: list[str]) -> pl.Series:
    """Make the words for a missing value null, and give each category one spelling."""
    if not known_categories and len(text) <= _SMALL_SAMPLE_ROWS and _is_clean(set(text.to_list()) - {None}):
        return text
    distinct = text.unique().drop_nulls()
    # Whether NA is a code depends on the column's other values. A short file shows fewer of them than are known.
    with_known = pl.concat([distinct, pl.Series(known_categories, dtype=pl.String)])
    cleaned = without_missing_words(with_known, always_keep_na="NA" in known_categories).head(len(distinct))
    if cleaned.null_count():
        missing_words = distinct.filter(cleaned.is_null())
        text = set_null(text, text.is_in(missing_words.implode()).fill_null(False))
    # Two identifiers that differ only in case are different, but two such categories are the same.
    if known_categories or cleaned.count() <= min(MAX_CATEGORIES, _MAX_CATEGORIES_PER_ROW * text.count()):
        return unify_spellings(text, known_categories)
    return text


def _is_clean(values: set[str]) -> bool:
    """A quick test that there is no word for a missing value, and no second spelling of a category."""
    has_missing_word = any(value == "NA" or value.lower() in MISSING for value in values)
    return not has_missing_word and len(set(map(canonical, values))) == len(values)


def convert_to_natural_types(cells: Cells, dialect: Dialect) -> TypedColumns:
    """Infer the type of every column and convert it. Unlike `convert`, this also gives integers, dates and booleans."""
    types = infer_types([cells.frame[name] for name in cells.names])
    conversions: dict[str, ColumnType] = {
        name: "number" if column_type == "empty" else column_type for name, column_type in types.items()
    }
    typed = convert(cells, conversions, dialect)
    unreadable = dict(typed.unreadable)
    files = cells.by_file()
    columns = []
    for column in typed.frame:
        column_type = types[column.name]
        text = cells.frame[column.name]
        if column_type == "number":
            columns.append(as_integers_if_whole(column))
        elif column_type == "date":
            order = dialect.date_order
            dates = files.join(
                [read_dates(table.frame[text.name], order, table.file, as_periods=False) for table in files.tables]
            )
            columns.append(dates)
            if dates.count() < text.count():
                # The same words mean a missing value among dates as among numbers.
                bad_cells = set_null(NumberColumn(text).text, dates.is_not_null())
                if bad_cells.count():
                    unreadable[dates.name] = bad_cells
        elif column_type == "text" and _holds_booleans(_as_spelt(text, column)):
            yes_spellings = [value for value in column.drop_nulls().unique() if canonical(value) == "1"]
            columns.append(column.is_in(yes_spellings))
        elif column_type == "text" and (booleans := letters_as_booleans(column)) is not None:
            columns.append(booleans)
        elif column_type == "text" and _ID_COLUMN_NAME.search(column.name):
            # A run keeps ids as they are spelt: "ab1" and "AB1" are two borrowers, however often each appears.
            columns.append(_as_spelt(text, column))
        else:
            columns.append(column)
    return TypedColumns(pl.DataFrame(columns), unreadable)


def _as_spelt(text: pl.Series, cleaned: pl.Series) -> pl.Series:
    """Return the cells as the file spells them, with null for the words that mean a missing value."""
    return text if cleaned.count() == text.count() else set_null(text, cleaned.is_null())


def as_integers_if_whole(column: pl.Series) -> pl.Series:
    """Return a column of floats as integers if every value is whole, and otherwise unchanged."""
    # The first rows are tested first, because they usually rule a column out.
    first_values = column.head(_FEW_ROWS).to_list()
    if all(value is None or value.is_integer() for value in first_values) and _is_whole(column):
        return column.cast(pl.Int64)
    return column


def _is_whole(column: pl.Series) -> bool:
    values = column.drop_nulls().to_numpy()
    return bool(((values == np.rint(values)) & (np.abs(values) < _MAX_EXACT_INTEGER)).all())


def _holds_booleans(text: pl.Series) -> bool:
    """Words for yes and no may be mixed with 1 and 0, as when one file of a folder has TRUE and another has 1."""
    values = text.drop_nulls()
    if holds_places(text.name) or not all(canonical(value) in ("0", "1") for value in values.head(_FEW_ROWS).to_list()):
        return False
    if not is_one_of(values.head(_SAMPLE_ROWS), YES | NO | {"0", "1"}).all():
        return False
    words = {word.lower() for word in values.unique()}
    return words <= YES | NO | {"0", "1"} and is_yes_or_no(words) and bool(words & (YES | NO))
