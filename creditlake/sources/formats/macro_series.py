"""Yearly series by country from the World Bank or the IMF: a row for each year, or a column for each."""

import re
from pathlib import PurePosixPath

import polars as pl

from creditlake.columns import ENTITY, FAULT, LEFT_OUT, LINE, PERIOD
from creditlake.config.schema import Portfolio, Source
from creditlake.sources.cells import Cells
from creditlake.sources.countries import with_countries
from creditlake.sources.formats.base import leave_out, read_mapped, with_periods
from creditlake.sources.words import MISSING_NUMBER, is_word

_COUNTRY = ("Country Code", "ISO", "iso3", "countryiso3code", "ref_area", "country", "Country Name")
_SERIES = (
    "series",
    "Indicator Code",
    "Series Code",
    "WEO Subject Code",
    "concept",
    "indicator.id",
    "indicator",
)
_LAST_ACTUAL = ("Estimates Start After", "lastactualdate")
_YEAR_COLUMN = re.compile(r"((?:19|20)\d\d)(?: \[YR\d{4}\])?")
_PREFIXES = r"^GOV_WGI_"  # the World Bank's newer governance codes


def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
    cells = read_mapped(data, file, source)
    series, last_actual = cells.find(*_SERIES), cells.find(*_LAST_ACTUAL)
    # A file of one series may name it nowhere but in its own name.
    from_name = re.sub(r"(\.(csv|tsv|txt|xlsx?|json|parquet|gz|zip))+$", "", PurePosixPath(file).name)
    described = [
        pl.col(cells.require("the country", *_COUNTRY)).alias("country"),
        (pl.col(series) if series else pl.lit(from_name)).str.replace(_PREFIXES, "").alias("series"),
        (pl.col(last_actual) if last_actual else pl.lit(None, pl.String)).alias("last_actual"),
    ]
    years = {name: match[1] for name in cells.names if (match := _YEAR_COLUMN.fullmatch(name))}
    if not years:
        year, value = (
            cells.require("the year", "year", "date", "time_period"),
            cells.require("the value", "value", "obs_value"),
        )
        long = cells.frame.select(*described, LINE, FAULT, year=year, value=value)
    else:
        long = years_to_rows(cells.frame, years, described)
    cells.frame = as_macro(long, file, source)
    return cells


def years_to_rows(frame: pl.DataFrame, years: dict[str, str], described: list[pl.Expr]) -> pl.DataFrame:
    """`years` maps a column to the year that it holds."""
    parts = [frame.select(*described, LINE, FAULT, year=pl.lit(year), value=name) for name, year in years.items()]
    return pl.concat(parts).sort(LINE, "year")


def as_macro(long: pl.DataFrame, file: str, source: Source) -> pl.DataFrame:
    """From country, series, year, value and last_actual as text. A gap is no row."""
    long = long.filter(long["value"].is_not_null() & ~is_word(long["value"], MISSING_NUMBER))
    frame = with_periods(with_countries(long, "country", source.countries), "year", file, source)
    # A fiscal year such as FY2023/24 counts as its first year; a series that does not say follows its country.
    last_actual = pl.col("last_actual").str.extract(r"((?:19|20)\d\d)").cast(pl.Int32)
    last_actual = last_actual.fill_null(last_actual.min().over("country"))
    frame = leave_out(frame, pl.col(PERIOD).dt.year() > last_actual, "forecast or estimate")
    return frame.select("country", "series", "year", "value", LINE, FAULT, ENTITY, PERIOD, LEFT_OUT)
