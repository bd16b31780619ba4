"""Company accounts in the layouts of AIDA, Orbis, Italian XBRL and the SEC."""

import json
import re
from datetime import date
from pathlib import Path

import pytest

from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources import readers
from creditlake.sources.accounts import xbrl_concepts
from creditlake.sources.accounts.aida_orbis_labels import AIDA, ORBIS
from creditlake.sources.accounts.chart import ITEMS
from creditlake.sources.formats import FORMATS, provider_of
from tests.sources.accounts_fixtures import abridged, workbook, xbrl


def read(content, format, **settings):
    source = Source(path="x", **settings)
    assert provider_of(readers.read(content, "file", source)) == format
    return FORMATS[format].read(content, "file", source, Portfolio(sources={"s": source}, publication_lag_months=6))


AIDA_ROWS = [
    [
        "",
        "Ragione sociale",
        "Codice fiscale",
        "ATECO 2007\ncodice",
        "TOTALE ATTIVO\nmigl EUR\nAnno - 1",
        "Ricavi vendite e prestazioni\nmil EUR\n2023",
        "TOTALE ATTIVO\nmigl EUR\nUltimo anno disp.",
        "Chiusura bilancio\nUltimo anno disp.",
        "Procedura/Cessazione",
        "Stato giuridico",
        "Dipendenti\n2022",
    ],
    ["1.", "ALFA SRL", "00123456789", "256200", 900.5, 1.234, 1000, date(2023, 12, 31), None, "Attiva", 12],
    ["2.", "BETA SPA", 1234567890, 11110, "1.500,25", "n.d.", "n.s.", date(2022, 6, 30), "Liquidazione", "Cessata", 3],
    [None] * 8 + ["Chiusura del fallimento"],
]


def test_aida_gives_a_row_for_each_year_with_amounts_in_one_unit():
    cells = read(workbook(Sommario=[["Ricerca"]] * 50, Risultati=AIDA_ROWS), "aida")
    assert cells.frame.select("_entity", "_period", "total_assets", "sales", "employees", "sector", "_line").rows() == [
        ("00123456789", date(2022, 12, 31), "900500", None, "12", "25", 2),
        ("00123456789", date(2023, 12, 31), "1000000", "1234000", None, "25", 2),
        ("01234567890", date(2021, 6, 30), "1500250", None, None, "01", 3),
        ("01234567890", date(2022, 6, 30), None, None, "3", "01", 3),
    ]
    assert cells.frame["_target"].to_list() == ["(none)"] * 2 + ["Liquidazione\nChiusura del fallimento"] * 2
    # The legal status describes the firm on the day of the export, so it would reveal the outcome.
    assert "not used: Stato giuridico" in cells.notes[-1]


def test_two_columns_for_one_year_must_agree_and_a_bad_cell_stays_bad():
    header = [
        "Codice fiscale",
        "Chiusura bilancio",
        "TOTALE ATTIVO\nmil EUR\n2023",
        "TOTALE ATTIVO\nmigl EUR\nUltimo anno disp.",
    ]
    rows = [[f"0{i}", "31/12/2023", *figures] for i, figures in enumerate([(1.23, 1234), (5, 1234), ("n.d.", "boh")])]
    frame = read(workbook(Risultati=[header, *rows]), "aida").frame
    assert frame["total_assets"].to_list() == ["1234000", "1234000", "boh"]
    assert frame["_fault"].is_not_null().to_list() == [False, True, False]


def test_relative_years_need_a_closing_date():
    with pytest.raises(InputError, match="Add the column 'Chiusura bilancio'"):
        read(workbook(Risultati=[[row[2], row[4]] for row in AIDA_ROWS[:3]]), "aida")


def test_orbis_with_units_and_currencies_by_column():
    header = [
        "",
        "Company name Latin alphabet",
        "BvD ID number",
        "Country ISO code",
        "Last avail. yr",
        "Total assets\nth USD Year - 1",
        "Total assets\nm USD Last avail. yr",
        "Our equity\nth EUR Last avail. yr",
    ]
    rows = [
        header,
        ["1.", "Gamma Ltd", "NA001", "NA", 2022, 2500, 3.1, 1000],
        ["2.", "Delta", "GB2", "GB", 2020, "n.a.", 7, "n.a."],
    ]
    content = workbook(Search_summary=[["Product name", "Orbis"]] * 40, Results=rows)
    with pytest.raises(InputError, match=r"EUR and USD.*exchange_rates"):
        read(content, "orbis", columns={"equity": "Our equity"})
    frame = read(content, "orbis", columns={"equity": "Our equity"}, currency="USD", exchange_rates={"EUR": 1.1}).frame
    assert frame.select("country", "_period", "total_assets", "equity", "currency").rows() == [
        ("NA", date(2021, 12, 31), "2500000", None, "USD"),
        ("NA", date(2022, 12, 31), "3100000", "1100000", "USD"),
        ("GB", date(2019, 12, 31), None, None, "USD"),
        ("GB", date(2020, 12, 31), "7000000", None, "USD"),
    ]
    assert frame["_left_out"].to_list() == [None, None, "no statement for the year", None]


def test_xbrl_is_read_by_dates_and_tag_names_in_the_abridged_and_ordinary_forms():
    ordinary = {name: value for name, value in abridged(2).items() if "Esigibili" not in name}
    ordinary |= {
        f"DebitiDebitiVerso{creditor}EsigibiliEntroEsercizioSuccessivo": 100 for creditor in ("Banche", "Fornitori")
    }
    frame = read(xbrl({2022: abridged(), 2023: ordinary}), "xbrl").frame
    assert frame.select("_period", "total_assets", "current_liabilities", "short_term_debt", "_filed").rows() == [
        (date(2022, 12, 31), "8000021", "3000002", None, date(2024, 6, 30)),
        (date(2023, 12, 31), "16000042", "200", "100", date(2024, 6, 30)),
    ]
    assert frame.select("_entity", "name", "sector").row(0) == ("00123456789", "Società Inventata", "25")


def test_sec_facts_are_chosen_by_their_dates_and_from_the_earliest_filing():
    def facts(*rows):
        keys = ("start", "end", "val", "filed", "form")
        records = [{key: value for key, value in zip(keys, row, strict=True) if value} for row in rows]
        # The fiscal year is wrong on purpose, because the reader must not use it.
        return {"units": {"EUR": [{**record, "fy": 2099} for record in records]}}

    year_start = "2021-01-01"
    year_end = "2021-12-31"
    first = ("2022-03-01", "20-F")
    later = ("2023-03-01", "20-F")
    ifrs = {
        "Assets": facts((None, year_end, 111, *later), (None, year_end, 100, *first), (None, "2021-06-30", 5, *first)),
        "Revenue": facts((year_start, year_end, 80, *first), ("2021-10-01", year_end, 999, *first)),
        "RevenueFromContractsWithCustomers": facts((year_start, year_end, 30, *first)),
        "Equity": facts((None, year_end, 40, *later)),
    }
    document = {"cik": 42, "entityName": "Invented", "facts": {"ifrs-full": ifrs}}
    frame = read(json.dumps(document).encode(), "sec_facts").frame
    assert frame.select("_entity", "_filed", "total_assets", "sales", "equity", "currency").rows() == [
        ("0000000042", date(2022, 3, 1), "100", "80", None, "EUR")
    ]


def test_every_mapped_item_is_on_the_documented_chart():
    mapped_items = {*AIDA.items, *AIDA.absent, *ORBIS.items, *ORBIS.absent, *xbrl_concepts.XBRL, *xbrl_concepts.SEC}
    assert mapped_items <= set(ITEMS)
    page = (Path(__file__).parents[2] / "docs/accounts.md").read_text(encoding="utf-8")
    assert set(ITEMS) <= set(re.findall(r"`(\w+)`", page))
