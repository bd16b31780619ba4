"""Turn a caller's frame or records into the cells that `creditlake score` would get from a file with those rows."""

from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

import polars as pl

from creditlake.api.cell_values import Categories, ReadColumn, as_texts, read_numbers, read_periods
from creditlake.api.frame_checks import POINT, FrameChecker
from creditlake.api.given_rows import Column, GivenRows
from creditlake.columns import ENTITY, LINE, PERIOD, READ_ERROR
from creditlake.config.dialect import Dialect
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.methods.preprocessing.column_transforms import MISSING, OTHER
from creditlake.panel.row_checks import AROUND_PERCENTAGES
from creditlake.scoring.files.applicants import (
    PLAIN_FORMATS,
    Applicants,
    checked_features,
    key_columns,
    require_columns,
)
from creditlake.scoring.files.loaded_model import LoadedModel
from creditlake.scoring.files.rows_to_score import RowsToScore
from creditlake.scoring.files.source_choice import (
    Choice,
    best_choice,
    borrower_sources,
    describe_settings,
    map_present_columns,
    without_outcome_months,
)
from creditlake.scoring.files.what_if import YEAR_NAMES, changed_countries
from creditlake.sources.cells import Cells, distinct_names, match_column_names, user_columns
from creditlake.sources.formats.wide_history import by_month
from creditlake.sources.parsing.column_types import MAX_CATEGORIES
from creditlake.sources.parsing.missing_and_boolean import canonical, fold_name, without_missing_words
from creditlake.sources.readers.native import as_text

_SIMILARITY = 0.8  # An unknown name that is this similar to an absent column's may be a misspelling of it.
_CACHED_LAYOUTS = 64


@dataclass(frozen=True)
class _Layout:
    """What follows from the names of the columns alone."""

    source: str
    source_settings: Source
    positions: dict[str, int]  # by creditlake's name, the position of each column that it knows
    cautions: list[str]


class FrameReader:
    def __init__(self, loaded: LoadedModel) -> None:
        self._loaded = loaded
        self._categories = _known_categories(loaded)
        self._padded_ids = _padded_ids(loaded)
        # A service sends the same keys every time.
        self._layout = lru_cache(_CACHED_LAYOUTS)(self._find_layout)

    def read(self, given: GivenRows, dialect: Dialect) -> RowsToScore:
        if self._loaded.countries is not None:
            return self._read_what_if(given, dialect, self._loaded.countries)
        settings = self._loaded.settings
        layout = self._layout(given.origin, given.names)
        source = layout.source_settings
        columns = {name: given.column(position) for name, position in layout.positions.items()}
        id_column, period = key_columns(settings)
        ignored = [name for name in settings.unused_columns if name != period]
        cells = _as_cells(given, self._read_columns(columns, source, dialect), ignored=ignored)
        if period and period in columns:
            cells.frame = cells.frame.hstack([cells.frame[period].alias(PERIOD)])
        if source.months:
            ids = without_missing_words(cells.frame[id_column]) if id_column in columns else cells.frame[LINE]
            cells.frame = cells.frame.with_columns(ids.cast(pl.String).alias(ENTITY))
            cells = by_month(cells, source)
        rows = checked_features(self._loaded, Applicants(given.origin, layout.source, source, [cells]), FrameChecker)
        rows.cautions[:0] = layout.cautions
        return rows

    def _find_layout(self, origin: str, names: tuple[str, ...]) -> _Layout:
        loaded, settings = self._loaded, self._loaded.settings
        cells = _header(origin, names)
        choices = [Choice(name, source, [], [cells]) for name, source in borrower_sources(loaded, Dialect()).items()]
        choice = best_choice(loaded, choices)
        source = choice.source
        if source.format not in PLAIN_FORMATS:
            raise InputError(
                f"{origin} has a provider's layout ({source.format}). Pass the path of the provider's file instead, "
                "or give the columns the names of creditlake's items."
            )
        map_present_columns(cells, source)
        monthly = [name for columns in source.monthly.values() for name in columns]
        wanted = [*filter(None, key_columns(settings)), *loaded.profiles, *monthly]
        known = [*wanted, *settings.key_columns, *settings.kind.numeric, *settings.kind.textual]
        cells.frame = match_column_names(cells.frame, known)
        positions = {name: position for position, name in enumerate(cells.names) if name in known}

        unknown = [name for name in cells.names if name not in known]
        expected = {fold_name(source.columns.get(name, name)): name for name in wanted if name not in positions}
        cautions = [
            f"'{name}' is not used. Did you mean '{source.columns.get(expected[match], expected[match])}'?"
            for name in unknown
            for match in get_close_matches(fold_name(name), expected, n=1, cutoff=_SIMILARITY)
        ]
        try:
            require_columns(loaded, _header(origin, (*positions, *source.monthly)))
        except InputError as error:
            raise InputError(" ".join([str(error), *cautions])) from None
        if source.months:
            source = without_outcome_months(source)
            used = {name for columns in source.monthly.values() for name in columns}
            positions = {name: at for name, at in positions.items() if name in used or name not in monthly}
        # Only the unit changes a value that is given as a number or a date.
        if note := describe_settings(choice.name, source, Dialect(decimal=".", date_order="ymd")):
            cautions.insert(0, note)
        return _Layout(choice.name, source, positions, cautions)

    def _read_columns(self, columns: dict[str, Column], source: Source, dialect: Dialect) -> dict[str, ReadColumn]:
        settings, profiles = self._loaded.settings, self._loaded.profiles
        id_column, period = key_columns(settings)
        behaviour = settings.portfolio.behaviour
        series_of = {name: series for series, names in source.monthly.items() for name in names}
        numbers: dict[str, Column] = {}
        read = {}
        for name, column in columns.items():
            series = series_of.get(name, name)
            holds_numbers = profiles[series].type == "number" if series in profiles else series in settings.kind.numeric
            if name == id_column:
                ids = [value if isinstance(value, str) else self._id_of(value) for value in column]
                read[name] = ReadColumn(as_texts(name, ids))
            elif name == period:
                read[name] = read_periods(name, column, dialect.date_order or source.date_order)
            elif series in self._categories:
                read[name] = ReadColumn(self._categories[series].read(column).alias(name))
            elif holds_numbers and not (behaviour.statuses and series == behaviour.status):
                numbers[name] = column
            else:
                read[name] = ReadColumn(as_texts(name, column))
        for name in numbers.keys() & settings.percent_columns:  # They are divided by 100 later.
            if isinstance(values := numbers[name], list):
                numbers[name] = [value.strip(AROUND_PERCENTAGES) if type(value) is str else value for value in values]
        read |= read_numbers(numbers, dialect.decimal or source.decimal)
        # The months of one series are put one under another, so they need one type.
        for names in source.monthly.values():
            if any(read[name].values.dtype == pl.String for name in names if name in read):
                read |= {name: _as_text(read[name]) for name in names if name in read}
        return {name: read[name] for name in columns}

    def _id_of(self, value: object) -> str | None:
        text = as_text(value)
        return text and self._padded_ids.get(text, text)

    def _read_what_if(self, given: GivenRows, dialect: Dialect, countries: pl.DataFrame) -> RowsToScore:
        cells = _header(given.origin, given.names)
        cells.frame = match_column_names(cells.frame, user_columns(countries))
        columns = {name: given.column(position) for position, name in enumerate(cells.names)}
        inputs = {number.name for number in self._loaded.version.preprocessor.recipe.numbers}
        numbers = read_numbers({name: columns[name] for name in columns if name in inputs}, dialect.decimal)
        read = {
            name: _as_text(numbers[name]) if name in numbers else ReadColumn(as_texts(name, column))
            for name, column in columns.items()
        }
        if year := cells.find(*YEAR_NAMES):
            read[year] = _as_text(read_periods(year, columns[year], dialect.date_order))
        return changed_countries(self._loaded, _as_cells(given, read, ignored=[]), POINT)


def _header(origin: str, names: tuple[str, ...]) -> Cells:
    """Return cells with these columns and no rows."""
    spellings: dict[str, str] = {}
    for name in names:
        folded = " ".join(name.split()).casefold()
        if folded in spellings:
            raise InputError(f"{origin} has both '{spellings[folded]}' and '{name}'. Keep one of them.")
        spellings[folded] = name
    return Cells(origin, pl.DataFrame(schema=dict.fromkeys(distinct_names(names), pl.String)), "native")


def _as_cells(given: GivenRows, columns: dict[str, ReadColumn], ignored: list[str]) -> Cells:
    """A value that is in doubt is a fault of its row, unless its column is one of the `ignored`."""
    faults = [column.faults for name, column in columns.items() if column.faults and name not in ignored]
    first_faults = [next(filter(None, row), None) for row in zip(*faults, strict=True)] or [None] * given.height
    added = [pl.Series(LINE, range(1, given.height + 1)), pl.Series(READ_ERROR, first_faults, pl.String)]
    return Cells(given.origin, pl.DataFrame([*(column.values for column in columns.values()), *added]), "native")


def _as_text(column: ReadColumn) -> ReadColumn:
    return column._replace(values=column.values.cast(pl.String))


def _known_categories(loaded: LoadedModel) -> dict[str, Categories]:
    """The first load records the categories of a column only if they are few. Otherwise the model's own serve."""
    recipe = loaded.version.preprocessor.recipe
    trained = {feature.name: {*feature.levels, *feature.rare} - {MISSING, OTHER} for feature in recipe.categories}
    orders = {source.date_order for source in borrower_sources(loaded, Dialect()).values()}
    order = orders.pop() if len(orders) == 1 else None
    categories = {}
    for name, profile in loaded.profiles.items():
        if profile.type in ("text", "date"):
            known = frozenset(profile.categories or trained.get(name) or ())
            is_unified = len(known) <= MAX_CATEGORIES and len({canonical(text, False) for text in known}) == len(known)
            categories[name] = Categories(name, profile.type, known, bool(profile.categories) or is_unified, order)
    return categories


def _padded_ids(loaded: LoadedModel) -> dict[str, str]:
    """The ids with leading zeros of the borrowers that have been in default, by the number that each would become.

    A frame that holds its ids as numbers has lost those zeros, and the default would otherwise be missed.
    """
    padded = loaded.spells[ENTITY].filter(loaded.spells[ENTITY].str.contains(r"^0\d+$"))
    if padded.is_empty():
        return {}
    ids = loaded.active.run.panel(loaded.active.state).entities.to_frame("id")
    ids = ids.with_columns(number=pl.col("id").str.replace(r"^0+(\d)", "${1}"))
    return dict(ids.filter(pl.col("number").is_unique(), pl.col("id").is_in(padded.implode()))["number", "id"].rows())
