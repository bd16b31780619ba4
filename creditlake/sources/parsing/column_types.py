"""Decide the type of each column, and convert its cells. One bad cell never decides a column's type."""

import re
from dataclasses import dataclass

import polars as pl

from creditlake.config.dialect import Dialect
from creditlake.expectations.first_load_profile import ColumnType
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.dates import looks_like_day, read_dates
from creditlake.sources.parsing.missing_and_boolean import (
    NO,
    YES,
    holds_places,
    is_one_of,
    set_null,
    unify_spellings,
    without_missing_words,
)
from creditlake.sources.parsing.numbers import NumberColumn, read_numbers

# A float keeps this many decimal digits exactly.
MAX_NUMBER_DIGITS = 15
_MAX_EXACT_INTEGER = 2**53

_MAJORITY = 0.5
_SAMPLE_ROWS = 1000
_SMALL_SAMPLE_ROWS = 100

# Text with more distinct values than either limit is taken for identifiers, not categories.
_MAX_CATEGORIES = 1000
_MAX_CATEGORIES_PER_ROW = 0.8

_MAX_BANDS = 50
_MAX_NUMBER_SHARE_IN_BANDS = 0.95
_MIN_BAND_ROWS = 20

# A cell with a leading zero, such as "007", or with more digits than a float keeps.
_CODE = rf"^(?:0\d+|\d{{{MAX_NUMBER_DIGITS + 1},}})$"
# A word in the name of a column of codes, as in "loan_id" or "ZIP". "cap" is the Italian postcode.
_CODE_COLUMN_NAME = re.compile(r"(?:^|[\W_])(?:id|code|codice|zip|cap)(?:$|[\W_])", re.IGNORECASE)
# A column holds codes if one cell in this many looks like a code.
_ROWS_PER_CODE = 50
# With fewer rows than this, one such cell is enough.
_FEW_ROWS = 10


@dataclass(frozen=True)
class TypedColumns:
    frame: pl.DataFrame
    # For each column with bad cells: their text, and null in the other rows.
    unreadable: dict[str, pl.Series]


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
        return "text" if _holds_codes(filled, values) or _holds_bands(sample) else "number"
    first_values = values.head(_SMALL_SAMPLE_ROWS)
    date_count = sum(map(looks_like_day, first_values))
    return "date" if date_count > _MAJORITY * len(first_values) else "text"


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
) -> TypedColumns:
    """Return the columns that `types` names. Numbers become floats, text is cleaned, and the rest is unchanged.

    `categories` holds, by column, the spellings that are already known. Other spellings are changed to match them.
    """
    frame = cells.frame
    categories = categories or {}
    number_columns = [NumberColumn(frame[name]) for name, column_type in types.items() if column_type == "number"]
    numbers = read_numbers(number_columns, cells.number_style, dialect.decimal, cells.file)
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


def _clean_text(text: pl.Series, known_categories: list[str]) -> pl.Series:
    """Make the words for a missing value null, and give each category one spelling."""
    distinct = text.unique().drop_nulls()
    cleaned = without_missing_words(distinct, always_keep_na="NA" in known_categories)
    if cleaned.null_count():
        missing_words = distinct.filter(cleaned.is_null())
        text = set_null(text, text.is_in(missing_words.implode()).fill_null(False))
    # Two identifiers that differ only in case are different, but two such categories are the same.
    if known_categories or cleaned.count() <= min(_MAX_CATEGORIES, _MAX_CATEGORIES_PER_ROW * text.count()):
        return unify_spellings(text, known_categories)
    return text


def convert_to_natural_types(cells: Cells, dialect: Dialect) -> TypedColumns:
    """Infer the type of every column and convert it. Unlike `convert`, this also gives integers, dates and booleans."""
    types = {name: infer(cells.frame[name]) for name in cells.names}
    conversions: dict[str, ColumnType] = {
        name: "number" if column_type == "empty" else column_type for name, column_type in types.items()
    }
    typed = convert(cells, conversions, dialect)
    unreadable = dict(typed.unreadable)
    columns = []
    for column in typed.frame:
        column_type = types[column.name]
        if column_type == "number":
            columns.append(as_integers_if_whole(column))
        elif column_type == "date":
            text = cells.frame[column.name]
            dates = read_dates(text, dialect.date_order, cells.file, as_periods=False)
            columns.append(dates)
            if dates.count() < text.count():
                # The same words mean a missing value among dates as among numbers.
                bad_cells = set_null(NumberColumn(text).text, dates.is_not_null())
                if bad_cells.count():
                    unreadable[dates.name] = bad_cells
        elif column_type == "text" and _holds_booleans(column):
            columns.append(set_null(is_one_of(column, YES), column.is_null()))
        else:
            columns.append(column)
    return TypedColumns(pl.DataFrame(columns), unreadable)


def as_integers_if_whole(column: pl.Series) -> pl.Series:
    """Return a column of floats as integers if every value is whole, and otherwise unchanged."""
    # The first rows are tested first, because they usually rule a column out.
    if _is_whole(column.head(_SMALL_SAMPLE_ROWS)) and _is_whole(column):
        return column.cast(pl.Int64)
    return column


def _is_whole(column: pl.Series) -> bool:
    return (column == column.round()).all() and (column.abs() < _MAX_EXACT_INTEGER).all()


def _holds_booleans(text: pl.Series) -> bool:
    if holds_places(text.name) or not is_one_of(text.drop_nulls().head(_SAMPLE_ROWS), YES | NO).all():
        return False
    words = {word.lower() for word in text.drop_nulls().unique()}
    return words <= YES | NO and bool(words & YES) and bool(words & NO)
