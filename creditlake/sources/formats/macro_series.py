"""Read yearly series by country, from the World Bank or the IMF's World Economic Outlook (WEO).

A file may have a row for each year, or a column for each year.
"""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath

import polars as pl

from creditlake.columns import ENTITY, EXCLUSION_REASON, LINE, PERIOD, READ_ERROR
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError, listing
from creditlake.sources import readers
from creditlake.sources.cells import Cells, distinct_names, stack
from creditlake.sources.formats import imf_layouts, macro_scales
from creditlake.sources.formats.base import leave_out, mapped, with_periods
from creditlake.sources.parsing.countries import with_countries
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, is_one_of
from creditlake.sources.warning_notes import warning

# The names that publishers give to each column, the preferred one first.
_COUNTRY_CODE_COLUMNS = ("Country Code", "ISO", "iso3", "countryiso3code", "ref_area", "Economy (code)", "country.id")
_COUNTRY_NAME_COLUMNS = ("country", "Country Name", "country.value")
_SERIES_COLUMNS = (
    "series",
    "Indicator Code",
    "Series Code",
    "WEO Subject Code",
    "concept",
    "indicator.id",
    "indicator",
)

# A year from 1900 to 2099.
_YEAR = r"((?:19|20)\d\d)"
# The name of a column that holds one year: "2020", "YR2020" or "2020 [YR2020]".
_YEAR_HEADER = re.compile(rf"(?:YR)?{_YEAR}(?: \[YR\d{{4}}\])?")
# The name of a column that holds one series in the World Bank's DataBank, such as "GDP (US$) [NY.GDP.MKTP.CD]".
_SERIES_HEADER = re.compile(r".*\[([\w.]+)\]")
# The code of a governance indicator in the World Bank's API, such as "GOV_WGI_RL.EST" for RL.EST.
_GOVERNANCE_CODE = r"^GOV_WGI_(..)[._]EST$"
# The end of a file's name, such as ".csv" or ".csv.gz".
_FILE_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|xlsx?|json|parquet|gz|zip))+$")

_FORECAST = "forecast or estimate"


def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
    """Return a row for each country, series and year."""
    tables = [imf_layouts.without_labels(_with_header(cells)) for cells in readers.read_members(data, file, source)]
    parts = [mapped(cells, source) for cells in tables if cells.frame.height]
    for part in parts:
        is_weo, edition = imf_layouts.is_weo(part), imf_layouts.edition_year(part)
        # SDMX may give a series' attributes only once, on a row that has no value.
        part.frame = _to_long(part).with_columns(
            pl.col(name).fill_null(pl.col(name).max().over("country", "series")) for name in ("last_actual", "scale")
        )
        macro_scales.to_usual_scales(part, source)
        part.frame = as_macro_rows(part.frame, part.file, source, keep=["last_actual"])
        _leave_out_forecasts(part, is_weo, edition, source)
    return stack(parts, file)


def _with_header(cells: Cells) -> Cells:
    """The header of a file with a single year ends in a number, so the reader may have taken it for a row."""
    names = cells.names
    if cells.frame.height and names == distinct_names([None] * len(names)):
        header = distinct_names(cells.frame.select(names).row(0))
        cells.frame = cells.frame.slice(1).rename(dict(zip(names, header, strict=True)))
        cells.notes = [note for note in cells.notes if "no header" not in note]
    return cells


def _to_long(cells: Cells) -> pl.DataFrame:
    country, series = _country_and_series(cells)
    last_actual_column = cells.find(*imf_layouts.LAST_ACTUAL_YEAR_COLUMNS)
    last_actual = pl.col(last_actual_column) if last_actual_column else pl.lit(None, pl.String)
    id_columns = [
        country.alias("country"),
        # FY2023/24 counts as 2023.
        last_actual.str.extract(_YEAR).cast(pl.Int32).alias("last_actual"),
        macro_scales.stated_scale(cells).alias("scale"),
    ]
    year_by_column = {name: match[1] for name in cells.names if (match := _YEAR_HEADER.fullmatch(name))}
    if year_by_column:
        return years_to_rows(cells.frame, year_by_column, [*id_columns, series.alias("series")])

    year = pl.col(cells.require("the year", "year", "date", "time_period", "time")).alias("year")
    series_by_column = {name: pl.lit(match[1]) for name in cells.names if (match := _SERIES_HEADER.fullmatch(name))}
    if not series_by_column:
        series_by_column = {cells.require("the value", "value", "obs_value"): series}
    return pl.concat(
        cells.frame.select(*id_columns, code.alias("series"), LINE, READ_ERROR, year, value=column)
        for column, code in series_by_column.items()
    )


def _country_and_series(cells: Cells) -> tuple[pl.Expr, pl.Expr]:
    series_column = cells.find(*_SERIES_COLUMNS)
    if series_column and cells.frame[series_column].str.contains(imf_layouts.SERIES_KEY).all():
        key = pl.col(series_column)
        return key.str.extract(imf_layouts.SERIES_KEY, group_index=1), key.str.extract(
            imf_layouts.SERIES_KEY, group_index=2
        )
    spellings = _COUNTRY_CODE_COLUMNS + _COUNTRY_NAME_COLUMNS
    country_columns = [name for spelling in spellings if (name := cells.find(spelling))]
    if not country_columns:
        raise InputError(
            f"{cells.file} has no column of countries. Name it under the source's `columns`, as `country`."
        )
    return pl.coalesce(country_columns), _series_code(cells, series_column)


def _series_code(cells: Cells, series_column: str | None) -> pl.Expr:
    if series_column:
        series = pl.col(series_column).str.replace(_GOVERNANCE_CODE, "${1}.EST")
        # The IMF's data portal gives the names of the series, unless their codes are chosen for the download.
        return series.replace(imf_layouts.CODES_BY_NAME) if cells.find("FREQUENCY", "DATASET") else series
    subject_column = cells.find("Subject Descriptor")
    units_column = cells.find("Units")
    if subject_column and units_column:
        units = pl.col(units_column).str.replace("Annual percent", "Percent")
        return pl.format("{} ({})", subject_column, units).replace(imf_layouts.CODES_BY_NAME)
    # A file with a single series may give its code only in the file's name.
    return pl.lit(_FILE_EXTENSIONS.sub("", PurePosixPath(cells.file).name))


def years_to_rows(frame: pl.DataFrame, year_by_column: dict[str, str], id_columns: list[pl.Expr]) -> pl.DataFrame:
    """Turn a column for each year into a row for each year, with `id_columns`, LINE, READ_ERROR, year and value."""
    parts = [
        frame.select(*id_columns, LINE, READ_ERROR, year=pl.lit(year), value=column)
        for column, year in year_by_column.items()
    ]
    return pl.concat(parts).sort(LINE, "year")


def as_macro_rows(long: pl.DataFrame, file: str, source: Source, keep: Sequence[str] = ()) -> pl.DataFrame:
    """Add ENTITY, PERIOD and EXCLUSION_REASON to the text columns country, series, year and value.

    Rows without a value are dropped, and so are the other columns except those in `keep`.
    """
    frame = long.filter(long["value"].is_not_null() & ~is_one_of(long["value"], MISSING_NUMBER))
    frame = with_countries(frame, "country", source.countries)
    frame = with_periods(frame, "year", file, source)
    if source.last_actual_year is not None:
        frame = leave_out(frame, pl.col(PERIOD).dt.year() > source.last_actual_year, _FORECAST)
    columns = ("country", "series", "year", "value", LINE, READ_ERROR, ENTITY, PERIOD, EXCLUSION_REASON)
    return frame.select(*columns, *keep)


def _leave_out_forecasts(cells: Cells, is_weo: bool, edition: int | None, source: Source) -> None:
    """Mark the years after each series' last actual year, in place. Add a note if the file does not state that year."""
    year = pl.col(PERIOD).dt.year()
    # If a series states no last actual year, use its country's earliest.
    last_actual = pl.coalesce("last_actual", pl.col("last_actual").min().over("country"))
    frame = cells.frame.with_columns(last_actual)
    frame = leave_out(frame, year > pl.col("last_actual"), _FORECAST)

    may_be_forecast = pl.lit(is_weo) | pl.col("series").is_in(imf_layouts.WEO_CODES)
    is_in_doubt = may_be_forecast & pl.col("last_actual").is_null()
    in_doubt = frame.filter(is_in_doubt, pl.col(EXCLUSION_REASON).is_null(), pl.col(READ_ERROR).is_null())
    if in_doubt.height and source.last_actual_year is None:
        series = listing(in_doubt["series"].drop_nulls().unique().sort(), most=3)
        if edition is None:
            last_year = in_doubt.select(year.max()).item()
            cells.notes.append(
                warning(
                    f"no last actual year is stated for {series}, so all years up to {last_year} are used, although "
                    "the last ones may be forecasts. Set `last_actual_year` for the source"
                )
            )
        else:
            frame = leave_out(frame, is_in_doubt & (year >= edition), _FORECAST)
            cells.notes.append(
                f"where no last actual year is stated for {series}, the year before the edition, {edition - 1}, is "
                "assumed. Set `last_actual_year` for the source to choose another"
            )
    cells.frame = frame.drop("last_actual")
