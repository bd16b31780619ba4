"""Amounts are read as their writer meant them, or not at all."""

import subprocess
import sys
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from babel import numbers as babel_numbers

from creditlake import read_table
from creditlake.errors import InputError
from creditlake.sources.parsing.column_types import infer
from creditlake.sources.parsing.missing_and_boolean import canonical, letters_as_booleans, without_missing_words
from creditlake.sources.parsing.numbers import NumberColumn, looks_like_number, read_numbers

HOME_CURRENCIES = {
    "en_US": "USD", "en_GB": "GBP", "en_IN": "INR", "en_ZA": "ZAR", "en_SE": "SEK", "en_DK": "DKK", "en_KE": "KES",
    "it_IT": "EUR", "it_CH": "CHF", "de_DE": "EUR", "de_AT": "EUR", "de_CH": "CHF", "fr_FR": "EUR", "fr_CA": "CAD",
    "fr_CH": "CHF", "fr_SN": "XOF", "fr_MA": "MAD", "es_ES": "EUR", "es_MX": "MXN", "es_AR": "ARS", "es_PE": "PEN",
    "es_CL": "CLP", "es_PY": "PYG", "es_PA": "PAB", "es_GT": "GTQ", "es_BO": "BOB", "pt_PT": "EUR", "pt_BR": "BRL",
    "pt_AO": "AOA", "pt_MZ": "MZN", "pl_PL": "PLN", "cs_CZ": "CZK", "hu_HU": "HUF",
}  # fmt: skip


def read(cells, style="open", decimal=None, **others):
    columns = [NumberColumn(pl.Series(name, text)) for name, text in {"x": cells, **others}.items()]
    return read_numbers(columns, style, decimal, "book.csv")["x"].values.to_list()


@pytest.mark.parametrize(("seed", "locale"), list(enumerate(HOME_CURRENCIES)))
def test_what_babel_writes_is_read_back(seed, locale):
    rng = np.random.default_rng(seed)
    cents = [123456789, *(rng.choice([-1, 1], 15) * 10 ** rng.uniform(0, 11, 15)).astype(int).tolist()]
    values = [Decimal(number) / 100 for number in cents]

    def money(currency, kind):
        options = {"locale": locale, "format_type": kind, "currency_digits": False}
        return lambda value: babel_numbers.format_currency(value, currency, **options)

    for write in (
        lambda value: babel_numbers.format_decimal(value, locale=locale),
        lambda value: babel_numbers.format_percent(value / 100, locale=locale, decimal_quantization=False),
        money(HOME_CURRENCIES[locale], "standard"),
        money(HOME_CURRENCIES[locale], "accounting"),
        money(str(rng.choice(["USD", "EUR", "JPY", "CAD", "NOK"])), "accounting"),
    ):
        cells = list(map(write, values))
        divisor = 100 if "%" in cells[0] else 1
        assert read(cells) == [float(value / divisor) for value in values], cells


@pytest.mark.parametrize(
    "expected",
    [
        {"1.234,-": 1234, "25.000,-": 25000, "990,-": 990, "12,50": 12.5},
        {"€ 1.234,--": 1234, "990,– €": 990, "-5,-": -5, "12,50-": -12.5},
        {"Fr. 1'200.–": 1200, "CHF 12.-": 12, "12.50": 12.5},
        {"$1.200.-": 1200, "$1.200.000.-": 1200000},
        {"R$ 1.200,50": 1200.5, "-R$ 3,00": -3, "R$ -": 0},
        {"1 200 zł": 1200, "- zł": 0},
        {"kr 1200": 1200, "kr.5": 5, "Kr 7": 7, "8 kr.": 8},
        {"€. 1.200,00": 1200, "5 euro": 5, "6 Euros": 6, "7eur": 7},
        {"1200+": 1200, "5+": 5, "7": 7},
        {"12+": 12, "300-": -300},
        {"TEUR 300": 3e5, "Mio. € 2": 2e6},
        {"$1,200.50 MXN": 1200.5, "$3": 3, "$4 USD": None, "5 MXN": 5},
        {"$-": 0, "$ -   ": 0, "$ (1,200.50)": -1200.5, "$.50": 0.5, "US$ 4": 4, "5 USD": 5, "-": None},
        {"-   €": 0, "\u200e−12,5 €": -12.5},
        {"<1,200.50>": -1200.5, "(5.5)%": -0.055, "2‰": 0.002, "<5": None, "(-5)": None},
        {"12k": 12e3, "1.1m": 1.1e6, "2bn": 2e9, "(3K)": -3e3},
        {"1,5 Mio. €": 1.5e6, "2 Mrd.": 2e9, "300 T€": 3e5, "4 TEUR": 4e3, "5 k€": 5e3, "6 M€": 6e6, "7 mln": 7e6},
        {"R$ 5 mil": 5e3, "R$ 1,2 mi": 1.2e6, "R$ 2 milhões": 2e6},
        {"1.2M": 1.2e6, "3M": 3e6, "$5 mil": None},
        {"1,200.50 CR": -1200.5, "300.00": 300},
        {"1,200.50DR": -1200.5, "1,300.00": 1300},
        {"1.50 CR": None, "2.50 DR": None, "3.50": 3.5},
        {"€ 1": 1, "2 EUR": 2, "$ 3": None, "4": 4},
        {"R 1 200,50": 1200.5, "R 5": 5},
    ],
    ids=lambda expected: next(iter(expected)),
)
def test_amounts_are_read_as_people_write_them(expected):
    assert read(list(expected)) == list(expected.values())


@pytest.mark.parametrize(
    "cells",
    [
        [" 36 months", " 60 months"],
        ["10+ years", "< 1 year", "2 years"],
        ["0", "1", "2", "3+"],
        ["2+", "2", "2-", "3+", "3", "3-"],
        ["30+", "60+", "90+"],
        ["50k+", "100k+"],
        ["3M", "6M", "12M"],
        ["1.75m", "1.80m"],
        ["D1", "E2", "F3", "G4"],
        ["L0001", "L0002"],
        ["G47.11", "F41.20", "K64.190"],
        ["PEN-1234", "PEN-1235"],
        ["RM 101", "TOP 10"],
        ["A-", "B-", "D-", "BBB-"],
        ["10-K", "8-K", "10-Q"],
        ["12 km", "30 ft"],
        ["1.50 CR", "2.50 DR"],
    ],
    ids=lambda cells: cells[0],
)
def test_codes_bands_and_terms_stay_text(cells):
    assert infer(pl.Series("x", cells * 30)) == "text"


def test_a_single_cell_is_told_from_a_column_name():
    amounts = ["1200+", "$-", "R$ 1.200,50", "1 200 zł", "990,-", "0.5"]
    names = ["A1", "PAY_0", "Q1 2023", "€", "Sales ($)", "90+", "12M", "EUR"]
    assert list(filter(looks_like_number, amounts + names)) == amounts


def test_points_in_a_comma_separated_file_may_mark_thousands():
    assert read(["1.234 €", "12.500 €", "990 €", "25.000 €"], "point") == [1234, 12500, 990, 25000]
    assert read(["12.500 €", "990 €"], "point", rate=["0.5", "1.25"]) == [12500, 990]
    assert read(["12.500", "1.234.567"], "point") == [12500, 1234567]
    assert read(["12.500", "990.000"], "point") == [12.5, 990]
    assert read(["1.459 €", "1.5 €"], "point") == [1.459, 1.5]
    assert read(["$12,500", "$990"], "point") == [12500, 990]


@pytest.mark.parametrize("cells", [["12.500 €", "1.459 €"], ["12.500", "990"]])
def test_a_doubtful_point_is_refused_until_the_mark_is_set(cells):
    with pytest.raises(InputError, match=r"column 'x'.*Set decimal = .*--decimal"):
        read(cells, "point")
    assert [read(cells, "point", mark)[0] for mark in ".,"] == [12.5, 12500]


def test_words_for_a_missing_number_are_not_bad_cells():
    words = [".", ".A", ".z", "._", "(null)", "k.A.", "#WERT!", "#¡VALOR!", "#NÚM!", "Non renseigné", "sin datos"]
    numbers = NumberColumn(pl.Series(["1", *words])).read(".")
    assert (numbers.values.count(), numbers.unreadable.count()) == (1, 0)


def test_categories_that_resemble_a_missing_value_are_kept():
    categories = pl.Series("form", ["N.V.", "No", "None", "unbekannt", "#¿NOMBRE?"])
    assert without_missing_words(categories).to_list() == ["N.V.", "No", "None", "unbekannt", None]


@pytest.mark.parametrize("words", ["Ja Nein", "WAHR FALSCH", "oui non", "VRAI FAUX", "Sim Não", "VERDADERO FALSO"])
def test_yes_and_no_are_read_in_each_language(words):
    assert list(map(canonical, words.split())) == ["1", "0"]


def test_letters_are_yes_and_no_only_as_a_pair():
    assert letters_as_booleans(pl.Series(["t", "f", None])).to_list() == [True, False, None]
    assert letters_as_booleans(pl.Series(["N", "J"])).to_list() == [False, True]
    assert letters_as_booleans(pl.Series(["S", "F"])) is None
    assert canonical("F") != canonical("0")


def test_norway_and_slovenia_are_not_no_and_yes(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("n,Land,code_pays,País,pays_on_time\n1,SI,SI,SI,SI\n2,NO,NO,NO,NO\n", "utf-8")
    assert read_table(path).row(1) == (2, "NO", "NO", "NO", False)


def test_a_file_with_local_spellings_is_read(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("id;Betrag;Stichtag;Ausfall\nA;1.234,- €;31. März 2023;ja\nB;- €;1. Mai 2023;nein\n", "utf-8")
    assert read_table(path).write_csv(include_header=False) == "A,1234,2023-03-31,true\nB,0,2023-05-01,false\n"


@pytest.mark.slow("Prefect, Dask or processes of their own")
def test_a_tidy_file_does_not_load_babel(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("id,day,grade,amount,rate\nL001,2024-01-31,B2,€ 12.50,5%\nL002,2024-02-29,D1,€ 3.00,6%\n", "utf-8")
    program = "import sys, creditlake; creditlake.read_table(sys.argv[1]); print('babel' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program, path], text=True).strip() == "False"


def test_percentages_are_not_taken_to_be_in_the_thousands():
    assert read(["12.500%", "3.125%", "4%"], style="point") == [0.125, 0.03125, 0.04]


def test_one_month_with_a_leading_zero_is_not_a_number():
    assert infer(pl.Series("month", ["01.2023"])) == "text"
