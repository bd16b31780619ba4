"""Dates are read as their writer meant them, or refused with the setting that settles them."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from babel import dates as babel_dates

from creditlake.errors import InputError
from creditlake.sources.parsing.dates import day_number_epoch, looks_like_day, read_dates

LOCALES = (
    "en_US en_GB en_IN en_CA en_AU en_ZA en_DK en_ZW it_IT it_CH de_DE de_AT de_CH fr_FR fr_CA fr_BE fr_CH "
    "es_ES es_MX es_AR es_CL es_CO es_PE es_PA es_US pt_PT pt_BR"
)
SAS_EPOCH = date(1960, 1, 1)
EXCEL_EPOCH = date(1899, 12, 30)


def read(cells, order=None, name="x"):
    return read_dates(pl.Series(name, cells), order, "book.csv").to_list()


def iso(cells, order=None, name="x"):
    return " ".join(map(str, read(cells.split(), order, name)))


def random_days(seed, count=40, first=date(2015, 1, 1), span=4000):
    return [first + timedelta(days=int(days)) for days in np.random.default_rng(seed).integers(span, size=count)]


def day_numbers(days, epoch):
    return [str((day - epoch).days) for day in days]


@pytest.mark.parametrize(("seed", "locale"), list(enumerate(LOCALES.split())))
def test_what_babel_writes_is_read_back(seed, locale):
    days = random_days(seed)
    moments = [datetime(day.year, day.month, day.day, day.day % 24, 5) for day in days]
    for width in ("short", "medium", "long", "full"):
        cells = [babel_dates.format_date(day, width, locale) for day in days]
        assert read(cells) == days, cells[0]
        assert all(map(looks_like_day, cells))
    for width in ("short", "medium", "long"):
        cells = [babel_dates.format_datetime(moment, width, locale=locale) for moment in moments]
        assert read(cells) == days, cells[0]
    for skeleton, months in {"yMMM": "1mo", "yMMMM": "1mo", "yQQQ": "1q", "yQQQQ": "1q"}.items():
        cells = [babel_dates.format_skeleton(skeleton, moment, locale=locale) for moment in moments]
        assert read(cells) == pl.Series(days).dt.truncate(months).dt.offset_by(months).dt.offset_by("-1d").to_list()


@pytest.mark.parametrize(
    "cells",
    [
        "2023-03-31 00:00:00+01|2023-03-31 23:59:59.123456-05:30|Fri Mar 31 00:00:00 2023 CEST|2023-03-31T00:00Z",
        "31-MAR-23|31-MAR-23 12.00.00.000000 AM|31-MAR-23 01.02.03.000000000 PM EUROPE/ROME|31.03.23 00:00:00,000",
        "31MAR2023:00:00:00|31MAR23:10:30|31MAR2023|MAR2023|MAR23|2023MAR|2023M03|03M2023|2023QI|2023:03|31032023",
        "202303.0|20230331.0|45016.0|45016,75|20231.0|03.2023|3.2023|2023.03|2023_03",
        "1Q23|1T2023|Q1 23|Q1/2023|23Q1|2023-Q1|I trimestre 2023|1° trim. 2023|Qtr 1 2023|1. Quartal 2023",
        "31. März 2023|31. Mrz 23|31. 3. 2023|Freitag, den 31. Maerz 2023|the 31st of March 2023|31/03/2023 14.30",
        "mar/23|março de 2023|mar 31 2023|ven 31 mar 2023|31 MARS  2023",
    ],
)
def test_each_spelling_gives_the_end_of_march(cells):
    assert {cell: read([cell]) for cell in cells.split("|")} == {cell: [date(2023, 3, 31)] for cell in cells.split("|")}


def test_half_years_end_in_june_and_december():
    assert iso("2023H1 S2-2023 1H23") == "2023-06-30 2023-12-31 2023-06-30"


@pytest.mark.parametrize(
    "cell", ["2023.1", "1 jui 2023", "H3 2023", "5Q23", "31 foo 2023", "2023:01:31", "99999", "2023-02-30"]
)
def test_what_is_no_clear_date_is_not_read(cell):
    assert read([cell]) == [None]


def test_fiscal_years_are_not_taken_for_months():
    assert iso("2010/11 2011/12 2012/13") == "None None None"
    assert iso("2011/11 2011/12") == "2011-11-30 2011-12-31"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("23-01-31 23-03-31 23-05-31", "2023-01-31 2023-03-31 2023-05-31"),
        ("98/12/15 99/01/20 01/02/03", "1998-12-15 1999-01-20 2001-02-03"),
        ("31-01-23", "2023-01-31"),
        ("15/03/23", "2023-03-15"),
        ("02-03-23 25-04-24", "2023-03-02 2024-04-25"),
        ("31/02/23 45/03/23 15/03/23", "None None 2023-03-15"),
    ],
)
def test_the_column_shows_whether_the_year_is_first(cells, expected):
    assert iso(cells) == expected


@pytest.mark.parametrize("cells", ["23-01-15", "23-01-15 24-02-15", "23/01/15 23/02/28 24/03/02"])
def test_a_year_that_may_be_first_is_refused_until_the_order_is_set(cells):
    with pytest.raises(InputError, match=r"column 'x'.*date_order = \"ymd\".*--date-order"):
        iso(cells)
    assert (iso(cells, "ymd")[:10], iso(cells, "dmy")[:10]) == ("2023-01-15", "2015-01-23")


def test_one_mistyped_date_does_not_decide_where_the_year_is():
    cells = [f"23-{month:02}-{day}" for month in range(3, 13) for day in (10, 20)]
    for doubtful in ([*cells, "23-02-30"], ["23/01/31"]):
        with pytest.raises(InputError, match="year first or last"):
            read(doubtful)


def test_year_first_applies_only_where_it_can():
    assert iso("23-Jan-15 31/03/2024 2024-05-06", "ymd") == "2023-01-15 2024-03-31 2024-05-06"


@pytest.mark.parametrize(
    ("name", "short_years", "years"),
    [
        ("x", [55], [1955]),
        ("x", [45], [2045]),
        ("x", [55, 23], [1955, 2023]),
        ("x", [26, 35, 48, 54], [2026, 2035, 2048, 2054]),
        ("x", [41, 48, 55, 80, 2], [1941, 1948, 1955, 1980, 2002]),
        ("DateOfBirth", [45, 4], [1945, 2004]),
        ("data_nascita", [38], [1938]),
        ("maturity_date", [55, 99], [2055, 1999]),
        ("Fälligkeit", [60], [2060]),
    ],
)
def test_the_century_follows_the_name_and_the_other_years(name, short_years, years):
    assert read([f"15/03/{year:02}" for year in short_years], name=name) == [date(year, 3, 15) for year in years]


@pytest.mark.parametrize(("epoch", "start"), [("sas", SAS_EPOCH), ("excel", EXCEL_EPOCH)])
def test_day_numbers_are_recognised(epoch, start):
    month_starts = pl.date_range(date(2012, 1, 1), date(2029, 12, 1), "1mo", eager=True)
    month_ends = month_starts.dt.month_end().to_list()
    nightly_files = [[day] for day in random_days(1, first=date(2020, 4, 1), span=3000)]
    for days in (random_days(0), random_days(2, span=200), month_starts.to_list(), month_ends, *nightly_files):
        cells = day_numbers(days, start)
        assert read(cells) == days
        assert day_number_epoch(pl.Series(cells)) == epoch


def test_sas_month_ends_are_recognised_where_excel_has_dates_too():
    days = [date(2029, 12, 31), date(2030, 6, 30), date(2035, 2, 28)]
    assert read(day_numbers(days, SAS_EPOCH)) == days


def test_quarters_and_stray_numbers_are_not_sas_days():
    assert iso("20231") == "2023-03-31"
    assert iso("20231 20232 20233 20235") == "2023-03-31 2023-06-30 2023-09-30 None"
    assert iso("44957 44985 23041") == "2023-01-31 2023-02-28 None"
    assert iso("2023-01-31 2023-02-28 23041") == "2023-01-31 2023-02-28 None"
    assert day_number_epoch(pl.Series([20231, 20232])) is None


@pytest.mark.parametrize("cells", ["20235", "20231 20237", "24000 27000", "20541"])
def test_unclear_day_numbers_are_refused_until_the_epoch_is_set(cells):
    with pytest.raises(InputError, match=r"column 'x'.*date_order = \"sas\" or \"excel\".*--date-order"):
        iso(cells)
    assert day_number_epoch(pl.Series(cells.split())) is None
    for epoch, start in {"sas": SAS_EPOCH, "excel": EXCEL_EPOCH}.items():
        assert day_numbers(read(cells.split(), epoch), start) == cells.split()
