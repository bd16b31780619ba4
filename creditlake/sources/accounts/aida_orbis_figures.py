"""List the cells of an AIDA or Orbis export by firm and year, and add them up to the items on the chart."""

import polars as pl

from creditlake.columns import PERIOD, ROUNDING
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.accounts.aida_orbis_columns import Alternative, ExportColumns
from creditlake.sources.accounts.aida_orbis_headers import Column
from creditlake.sources.accounts.chart import AMOUNTS
from creditlake.sources.accounts.statements import exchange_rates, scale_as_text
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.dates import add_months, read_dates
from creditlake.sources.parsing.numbers import NumberColumn, read_numbers
from creditlake.sources.readers.native import column_as_text

# Working columns: the firm's position in the export, and a fault for columns that contradict each other.
FIRM = "_firm"
CONFLICT = "_conflict"
FIRM_AND_YEAR = [FIRM, PERIOD]

# The rounding of these items affects how closely the accounting identities hold.
_ITEMS_IN_IDENTITIES = set(AMOUNTS) - {"market_value", "sales", "ebitda", "value_added"}
# Two columns for the same item and year may differ by this share, because they may be rounded to different units.
_RELATIVE_TOLERANCE = 0.01
_MAX_DECIMALS = 3
_FLOAT_TOLERANCE = 1e-9
_NO_DATE = pl.lit(None, pl.Date)


def list_figures(
    firms: pl.DataFrame, columns: ExportColumns, cells: Cells, source: Source
) -> tuple[pl.DataFrame, str | None]:
    """Return a row for each cell of an item, even an empty one, and the currency of the amounts.

    A row has the firm, the period, the column's header and label, the cell as converted text, and its rounding unit.
    """
    items = columns.item_columns() | dict.fromkeys(columns.accruals, "accrued_assets")
    currency, rates = _currency_and_rates([column for column in items if items[column] in AMOUNTS], source, cells.file)
    number_columns = [NumberColumn(firms[column.name]) for column in items]
    numbers = read_numbers(number_columns, cells.number_style, source.decimal, cells.file)
    closing_dates = _ClosingDates(columns, firms, source)

    def figures_in(column: Column, item: str) -> pl.DataFrame:
        factor = column.unit_factor * rates[column.currency] if column.currency and item in AMOUNTS else 1
        return firms.select(
            FIRM,
            closing_dates.for_column(column).alias(PERIOD),
            header=pl.lit(column.name),
            label=pl.lit(column.key),
            text=scale_as_text(numbers[column.name], factor),
            rounding=pl.lit(factor * _rounding_unit(numbers[column.name].values), pl.Float64),
        )

    # If two columns give the same year, the first is used. The one in the smaller unit is more precise.
    by_unit = sorted(items, key=lambda column: column.unit_factor)
    return pl.concat([figures_in(column, items[column]) for column in by_unit]), currency


class _ClosingDates:
    """Works out the closing date of each firm's statement for the year that a column holds."""

    def __init__(self, columns: ExportColumns, firms: pl.DataFrame, source: Source) -> None:
        def dates_in(column: Column) -> pl.Expr:
            return pl.lit(read_dates(firms[column.name], source.date_order, columns.file))

        self._stated_dates = {column.year_label: dates_in(column) for column in columns.closing_dates}
        last_closing_date = self._stated_dates.get((0, None), _NO_DATE)
        end_of_last_year = dates_in(columns.last_years[0]) if columns.last_years else _NO_DATE
        self._last_date = pl.coalesce(last_closing_date, end_of_last_year)
        # A provider may count a statement that closes early in 2024 as that of 2023.
        day_in_last_year = add_months(last_closing_date, -columns.vocabulary.months_in_previous_year)
        self._last_year = pl.coalesce(end_of_last_year, day_in_last_year).dt.year()

    def for_column(self, column: Column) -> pl.Expr:
        """Use the stated closing date, or else count back from the last statement, or else use 31 December."""
        stated_date = self._stated_dates.get(column.year_label, _NO_DATE)
        if column.year is None:
            return pl.coalesce(stated_date, add_months(self._last_date, -12 * column.years_back))
        year_end = pl.date(column.year, month=12, day=31)
        return pl.coalesce(stated_date, add_months(self._last_date, 12 * (column.year - self._last_year)), year_end)


def _currency_and_rates(amount_columns: list[Column], source: Source, file: str) -> tuple[str | None, dict[str, float]]:
    """Return what `exchange_rates` does. Either every column of amounts must name its currency, or none."""
    currencies = {column.currency for column in amount_columns if column.currency}
    currency, rates = exchange_rates(currencies, source, file)
    for column in amount_columns:
        if currencies and not column.currency:
            raise InputError(
                f"{file}: the header '{column.name}' gives no unit or currency, but other headers do. Export it again."
            )
    return currency, rates


def _rounding_unit(values: pl.Series) -> float:
    """Return the largest of 1, 0.1, 0.01 and 0.001 to which all the values are rounded, or else 0.001."""
    for decimals in range(_MAX_DECIMALS):
        if (values - values.round(decimals)).abs().le(_FLOAT_TOLERANCE).all():
            return 10.0**-decimals
    return 10.0**-_MAX_DECIMALS


def add_up(figures: pl.DataFrame, alternatives: dict[str, list[Alternative]]) -> pl.DataFrame:
    """Return a row for each firm and year of `figures`, with a text column for each item, ROUNDING and CONFLICT."""
    value = pl.col("value")
    terms = (
        figures.drop_nulls("text")
        .join(_uses_of_columns(alternatives), "header", maintain_order="left")
        .with_columns(value=pl.col("text").cast(pl.Float64, strict=False))
        .group_by(*FIRM_AND_YEAR, "item", "alternative", "term")
        .agg(
            pl.first("text", "value", "is_required", "required_terms", "rounding"),
            has_conflict=value.max() - value.min() > _RELATIVE_TOLERANCE * value.abs().max(),
        )
    )
    items = _first_complete_sums(terms)
    fault = pl.format("two columns give {} for this year, and differ", pl.col("item").filter("has_conflict").min())
    details = items.group_by(FIRM_AND_YEAR).agg(
        pl.col("rounding").filter(pl.col("item").is_in(_ITEMS_IN_IDENTITIES)).max().alias(ROUNDING),
        fault.alias(CONFLICT),
    )
    texts = items.pivot("item", on_columns=list(alternatives), index=FIRM_AND_YEAR, values="text")

    statements = figures.select(FIRM_AND_YEAR).unique(maintain_order=True)
    for part in (texts, details):
        statements = statements.join(part, FIRM_AND_YEAR, "left", nulls_equal=True, maintain_order="left")
    return statements


def _uses_of_columns(alternatives: dict[str, list[Alternative]]) -> pl.DataFrame:
    """Return a row for each column and each term that it gives. One column may serve several items."""
    return pl.DataFrame(
        {
            "header": column.name,
            "item": item,
            "alternative": rank,
            "term": position,
            "is_required": term.is_required,
            "required_terms": sum(other.is_required for other in terms),
        }
        for item, item_alternatives in alternatives.items()
        for rank, terms in enumerate(item_alternatives)
        for position, term in enumerate(terms)
        for column in term.columns
    )


def _first_complete_sums(terms: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each firm, year and item, from the first alternative that has all its required terms.

    The column "text" holds the sum of the terms, or else a bad cell's text, so that the quality gate reports it.
    """
    sums = (
        terms.sort("term")
        .group_by(*FIRM_AND_YEAR, "item", "alternative")
        .agg(
            pl.col("value").sum(),
            pl.col("rounding").max(),
            pl.col("has_conflict").any(),
            is_complete=pl.col("is_required").sum() == pl.first("required_terms"),
            bad_cell=pl.col("text").filter(pl.col("value").is_null()).first(),
        )
    )
    total = pl.when("is_complete").then(column_as_text(sums["value"]))
    sums = sums.with_columns(text=pl.coalesce("bad_cell", total)).drop_nulls("text")
    return sums.sort("alternative").unique([*FIRM_AND_YEAR, "item"], keep="first")
