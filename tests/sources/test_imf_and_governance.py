"""Scales, forecasts and country names in invented files with the layouts of the IMF and the governance indicators."""

import polars as pl
import pytest
from pydantic import ValidationError

from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.formats import FORMATS
from creditlake.sources.parsing.countries import iso_code
from creditlake.sources.parsing.numbers import NumberColumn, read_numbers
from creditlake.sources.warning_notes import is_warning
from tests.sources.accounts_fixtures import workbook

API = "STRUCTURE[;],STRUCTURE_ID,ACTION,COUNTRY,INDICATOR,FREQUENCY,TIME_PERIOD,OBS_VALUE"
ITALY = "dataflow,IMF.RES:WEO(9.0.0),R,ITA"
PORTAL = "DATASET,SERIES_CODE,COUNTRY,2023,2024,2025\nIMF.RES:WEO(9.0.0),ITA.LUR.A,Italy,7.7,6.6,6.7"


def read(content, format="macro_series", file="file", **settings):
    source = Source(path="x", format=format, **settings)
    content = content.encode() if isinstance(content, str) else content
    return FORMATS[format].read(content, file, source, Portfolio(sources={"s": source}))


def used_values(cells):
    """Return the values that are not left out, by series and year, parsed as the quality gate parses them."""
    frame = cells.frame.filter(pl.col("_left_out").is_null())
    assert frame["_fault"].null_count() == frame.height
    values = read_numbers([NumberColumn(frame["value"])], cells.number_style, None, cells.file)["value"].values
    return dict(zip(frame.select("series", pl.col("_period").dt.year()).rows(), values, strict=True))


def warnings(cells):
    return [note for note in cells.notes if is_warning(note)]


@pytest.mark.parametrize(
    "text",
    [
        f"{API},SCALE\n{ITALY},NGDPD,A,2023,2300500000000,9",
        f"{API}\n{ITALY},NGDPD,A,2023,2.3005E12",
        "DATAFLOW,COUNTRY: Country,INDICATOR: Indicator,TIME_PERIOD: Time period,OBS_VALUE: Value,SCALE: Scale\n"
        'IMF.RES:WEO(9.0.0),ITA: Italy,"NGDPD: GDP, US dollar",2023,2300500000000,9: Billions',
        "DATAFLOW,REF_AREA,INDICATOR,TIME_PERIOD,OBS_VALUE,UNIT_MULT\nWB:X(1.0),ITA,NGDPD,2023,2300500,6",
        "DATASET,SERIES_CODE,SCALE,2023\nIMF.RES:WEO(9.0.0),ITA.NGDPD.A,Billions,2300.5",
        "DATASET,SERIES_CODE,SCALE,2023\nIMF.RES:WEO(9.0.0),ITA.NGDPD.A,Billions,2300500000000",
        "COUNTRY,INDICATOR,FREQUENCY,TIME_PERIOD,OBS_VALUE,SCALE\n"
        'Italy,"Gross domestic product (GDP), Current prices, US dollar",Annual,2023,2300.5,Billions',
        "ref_area,concept,year,value,scale\nITA,NGDPD,2023,2300.5,9.0",
        "ref_area,concept,year,value,scale\nITA,NGDPD,2023,2300.5,1000000000",
        "country,series,year,value,scale\nITA,NGDPD,2023,2300.5,Units",
        "country;series;year;value;scale\nITA;NGDPD;2023;2.300.500,0;Millions",
        "country,series,year,value\nITA,NGDPD,2023,2300.5",
        "country,series,year,value\nITA,NGDPD,2023,2300500000000",
    ],
)
def test_gdp_is_in_billions_whatever_the_layout(text):
    cells = read(text, last_actual_year=2023)
    assert used_values(cells) == {("NGDPD", 2023): 2300.5} and not warnings(cells)


def test_only_scaled_series_are_converted_and_each_has_a_note():
    rows = ["NGDPD,A,2023,62000000,9", "LP,A,2023,11000,6", "LUR,A,2023,7.125,0"]
    cells = read("\n".join([f"{API},SCALE", *(f"{ITALY},{row}" for row in rows)]), last_actual_year=2023)
    assert used_values(cells) == {("NGDPD", 2023): 0.062, ("LP", 2023): 0.011, ("LUR", 2023): 7.125}
    assert cells.notes == ["NGDPD is converted from units to billions", "LP is converted from units to millions"]


def test_a_world_bank_series_is_in_units_and_an_unknown_one_is_kept():
    cells = read("country,series,year,value,scale\nITA,FI.RES.TOTL.CD,2023,2.5,Billions\nITA,own,2023,4.5,Millions")
    assert used_values(cells) == {("FI.RES.TOTL.CD", 2023): 2.5e9, ("own", 2023): 4.5}
    assert "own is kept in millions" in cells.notes


def test_an_impossible_or_unknown_scale_is_never_silent():
    in_millions = "country,series,year,value\nITA,NGDPD,2023,2300500"
    [warning] = warnings(read(in_millions, last_actual_year=2023))
    assert "not possible in that scale" in warning
    with pytest.raises(InputError, match="the scale 'Crore' of NGDPD is not known"):
        read("country,series,year,value,scale\nIND,NGDPD,2023,350000,Crore")


def test_a_file_without_a_last_actual_year_warns_until_the_user_gives_one():
    cells = read(PORTAL)
    [warning] = warnings(cells)
    assert len(used_values(cells)) == 3 and "up to 2025" in warning and "`last_actual_year`" in warning
    cells = read(PORTAL, last_actual_year=2023)
    assert used_values(cells) == {("LUR", 2023): 7.7} and not cells.notes


def test_the_warning_concerns_only_series_that_may_hold_forecasts():
    assert warnings(read("country,series,year,value\nITA,NGDP_RPCH,2023,0.7"))
    assert not read("country,series,year,value\nITA,NY.GDP.MKTP.KD.ZG,2023,0.7").notes
    one_country_lacks_it = "SERIES_CODE,LATEST_ACTUAL_ANNUAL_DATA,2023,2024\nITA.X.A,2023,1.5,2\nFRA.Y.A,,1.5,2"
    assert "stated for Y," in warnings(read(one_country_lacks_it))[0]


@pytest.mark.parametrize(
    ("text", "file"),
    [
        (PORTAL, "WEOOct2024all.xls"),
        (PORTAL.replace("WEO(9.0.0)", "WEO_2024_OCT_VINTAGE(1.0.0)"), "file"),
        (PORTAL.replace("COUNTRY", "PUBLICATION_DATE").replace("Italy", "2024-10-22T13:00:00Z"), "file"),
    ],
)
def test_the_edition_gives_the_last_actual_year_with_a_note(text, file):
    cells = read(text, file=file)
    assert used_values(cells) == {("LUR", 2023): 7.7} and "the year before the edition, 2023," in cells.notes[0]
    assert len(used_values(read(text, file=file, last_actual_year=2024))) == 2


def test_the_setting_never_admits_a_year_that_the_file_calls_a_forecast():
    rows = ["LUR,A,,,2023", "LUR,A,2023,7.7,", "LUR,A,2024,6.6,"]
    text = "\n".join([f"{API},LATEST_ACTUAL_ANNUAL_DATA", *(f"{ITALY},{row}" for row in rows)])
    assert used_values(read(text, last_actual_year=2024)) == {("LUR", 2023): 7.7}


def test_the_setting_is_refused_where_it_would_do_nothing():
    with pytest.raises(ValidationError, match="last_actual_year applies only"):
        Source(path="x", last_actual_year=2023)


def test_an_sdmx_reply_in_xml():
    cells = read(
        '<m:StructureSpecificData xmlns:m="urn:m"><m:Header><m:Structure structureID="IMF.RES_WEO_9_0_0"/></m:Header>'
        '<m:DataSet><Group INDICATOR="NGDPD" UNIT="USD"/>'
        '<Group INDICATOR="NGDPD" COUNTRY="ITA" LATEST_ACTUAL_ANNUAL_DATA="2023"/>'
        '<Series COUNTRY="ITA" INDICATOR="NGDPD" FREQUENCY="A" SCALE="9">'
        '<Obs TIME_PERIOD="2023" OBS_VALUE="2300500000000"/><Obs TIME_PERIOD="2024" OBS_VALUE="2400000000000"/>'
        "</Series></m:DataSet></m:StructureSpecificData>"
    )
    assert used_values(cells) == {("NGDPD", 2023): 2300.5} and not warnings(cells)


def test_the_imfs_names_of_countries_and_groups():
    codes = {
        "Poland, Republic of": "POL",
        "China, People's Republic of": "CHN",
        "Congo, Democratic Republic of the": "COD",
        "Korea, Democratic People's Republic of": "PRK",
        "Kosovo, Republic of": "XKX",
        "Aruba, Kingdom of the Netherlands": "ABW",
        "China, Republic of": None,
    }
    assert {name: iso_code(name) for name in codes} == codes
    groups = ["Advanced Economies", "Emerging and Developing Europe", "Euro Area (EA)", "ASEAN-5"]
    cells = read("country,year,value\n" + "".join(f"{name},2023,1.5\n" for name in groups))
    assert cells.frame["_left_out"].to_list() == ["aggregate of countries"] * len(groups)


def test_a_governance_sheet_with_a_word_above_its_codes():
    precision = [0.1, 9, 70.5, 60.5, 80.5]
    rows = [
        ["Control of Corruption"],
        [],
        ["Basic", "Basic", *[2021] * 6, *[2022] * 6],
        ["Country/Territory", "Code", *["Estimate", "StdErr", "NumSrc", "Rank", "Lower", "Upper"] * 2],
        ["Italy", "ITA", 0.51, *precision, 0.53, *precision],
        ["France", "FRA", 1.31, *precision, 1.26, *precision],
    ]
    cells = read(workbook(ControlofCorruption=rows), "governance")
    assert cells.frame.filter(year="2022").select("_entity", "series", "value").rows() == [
        ("ITA", "CC.EST", "0.53"),
        ("FRA", "CC.EST", "1.26"),
    ]


def test_where_gdp_is_in_units_against_its_scale_the_other_series_are_too():
    rows = ["ITA,NGDPD,2023,2300000000000,9", "ITA,LP,2023,59000000,6", "ITA,BCA,2023,11000000000,9"]
    cells = read("\n".join(["COUNTRY,INDICATOR,TIME_PERIOD,OBS_VALUE,SCALE", *rows]))
    assert used_values(cells) == pytest.approx({("NGDPD", 2023): 2300, ("LP", 2023): 59, ("BCA", 2023): 11})
