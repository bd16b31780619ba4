"""Debt, depreciation and firms' ids in invented SEC and Italian XBRL filings."""

import json
import random
from datetime import date

import pytest

from creditlake import read_table
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.formats import FORMATS
from creditlake.sources.warning_notes import is_warning
from tests.support import Bank, cli

CIK = "http://www.sec.gov/CIK"
LEI = "http://standards.iso.org/iso/17442"
VENDOR = "http://www.infocamere.it"
BALANCE_SHEET = {"Assets": 10_000, "AssetsCurrent": 1000, "LiabilitiesAndStockholdersEquity": 10_000}
DEBT_ITEMS = ("short_term_debt", "long_term_debt", "financial_debt")


def read(content, format="xbrl", id=None, **settings):
    source = Source(path="x", **settings)
    return FORMATS[format].read(content, "file", source, Portfolio(sources={"s": source}, id=id))


def figures(cells, *items):
    return tuple(None if text is None else float(text) for text in cells.frame.select(items).row(0))


def company_facts(facts):
    report = {"end": "2023-12-31", "filed": "2024-02-20", "form": "10-K"}
    concepts = {name: {"units": {"USD": [report | {"val": value}]}} for name, value in (BALANCE_SHEET | facts).items()}
    concepts["Revenues"] = {"units": {"USD": [report | {"start": "2023-01-01", "val": 5000}]}}
    return json.dumps({"cik": 42, "entityName": "Invented", "facts": {"us-gaap": concepts}}).encode()


def sec(facts, **settings):
    return read(company_facts(facts), "sec_facts", **settings)


def instance(facts, identifier="42", scheme=CIK, start="2023-01-01", extra=""):
    entity = f'<entity><identifier scheme="{scheme}">{identifier}</identifier></entity>'
    period = f"<period><startDate>{start}</startDate><endDate>2023-12-31</endDate></period>"
    lines = [f'<{name} contextRef="c" unitRef="u" decimals="0">{value}</{name}>' for name, value in facts.items()]
    return (
        f'<xbrl><context id="c">{entity}{period}</context><unit id="u"><measure>iso4217:EUR</measure></unit>'
        f"{extra}{''.join(lines)}</xbrl>"
    ).encode()


def italian(facts, start="2023-01-01", **details):
    details = {f"DatiAnagrafici{name}": value for name, value in (details or {"CodiceFiscale": "00123456789"}).items()}
    return instance({"TotaleAttivo": 1000, **details, **facts}, "09999999990", VENDOR, start)


@pytest.mark.parametrize(
    ("facts", "short", "long", "whole"),
    [
        (
            {"LongTermDebtAndCapitalLeaseObligations": 880, "LongTermDebtAndCapitalLeaseObligationsCurrent": 20},
            *(20, 880, 900),
        ),
        # The notes give the commercial paper at face value, and the balance sheet has it in short-term borrowings.
        ({"ShortTermBorrowings": 498, "CommercialPaper": 500, "LongTermDebtCurrent": 250}, 748, 0, 748),
        ({"ShortTermBorrowings": 500, "CommercialPaper": 200, "LongTermDebtNoncurrent": 70}, 500, 70, 570),
        # These borrowings are too small to hold the commercial paper.
        ({"ShortTermBorrowings": 30, "CommercialPaper": 500}, 530, 0, 530),
        ({"CommercialPaper": 60, "LongTermDebtCurrent": 90, "LongTermDebtNoncurrent": 950}, 150, 950, 1100),
        ({"DebtCurrent": 150, "CommercialPaper": 60, "LongTermDebtCurrent": 90, "LongTermDebt": 1040}, 150, 950, 1100),
        ({"LongTermDebtNoncurrent": 700}, 0, 700, 700),
        ({"LongTermDebt": 700}, 0, 700, 700),
        ({"LongTermDebt": 700, "LongTermDebtCurrent": 100}, 100, 600, 700),
        ({"LongTermDebt": 700, "ConvertibleDebtCurrent": 300}, 300, 700, 1000),
        ({"LongTermDebt": 700, "ConvertibleDebtCurrent": 700, "ConvertibleDebtNoncurrent": 0}, 700, 0, 700),
        ({"ShortTermBorrowings": 40, "LongTermDebtCurrent": 40, "LongTermDebtNoncurrent": 500}, 40, 500, 540),
        ({"ConvertibleDebtNoncurrent": 300, "LongTermLineOfCredit": 50, "NotesPayableCurrent": 5}, 5, 350, 355),
        ({"SecuredDebt": 300, "UnsecuredDebt": 400}, None, None, 700),
        ({"ShorttermBorrowings": 10, "CurrentPortionOfLongtermBorrowings": 20, "LongtermBorrowings": 70}, 30, 70, 100),
        ({"Borrowings": 100, "CurrentPortionOfLongtermBorrowings": 20, "LongtermBorrowings": 100}, 20, 80, 100),
        ({"Borrowings": 100, "LongtermBorrowings": 70}, 30, 70, 100),
        ({"Borrowings": 100}, None, None, 100),
        ({}, 0, 0, 0),
    ],
)
def test_each_debt_counts_once(facts, short, long, whole):
    assert figures(sec(facts), *DEBT_ITEMS) == (short, long, whole)


def test_debt_is_the_same_whichever_totals_a_filer_adds():
    rng = random.Random(0)
    for _ in range(25):
        paper, loans, maturities, bonds = rng.sample(range(1, 2000), 4)
        facts = {"ShortTermBorrowings": paper + loans, "LongTermDebtCurrent": maturities}
        long_term = [("LongTermDebtNoncurrent", bonds), ("LongTermDebt", bonds + maturities)]
        repeated = [
            ("CommercialPaper", paper),
            ("OtherShortTermBorrowings", loans),
            ("DebtCurrent", paper + loans + maturities),
            ("SeniorLongTermNotes", bonds),
            ("DebtLongtermAndShorttermCombinedAmount", paper + loans + maturities + bonds),
        ]
        facts |= dict(rng.sample(long_term, rng.randint(1, 2)) + rng.sample(repeated, rng.randint(0, 5)))
        short = paper + loans + maturities
        assert figures(sec(facts), *DEBT_ITEMS) == (short, bonds, short + bonds), facts


def test_a_firm_that_pays_interest_is_not_taken_to_have_no_debt():
    facts = {"InterestExpense": 200, "OwnBonds": 4000}
    cells = sec(facts)
    assert figures(cells, *DEBT_ITEMS) == (None, None, None)
    assert [is_warning(note) and "`long_term_debt`" in note for note in cells.notes] == [True]
    mapped = sec(facts, columns={"long_term_debt": "OwnBonds"})
    assert figures(mapped, *DEBT_ITEMS) == (0, 4000, 4000) and not mapped.notes


def test_a_debt_that_is_not_a_number_is_left_for_the_quality_gate():
    assert sec({"LongTermDebtNoncurrent": "much"}).frame["financial_debt"].to_list() == ["much"]


@pytest.mark.parametrize(
    ("facts", "item", "value"),
    [
        ({"Depreciation": 41}, "depreciation", 41),
        ({"Depreciation": 41, "AmortizationOfIntangibleAssets": 13}, "depreciation", 54),
        (
            {"Depreciation": 41, "AmortizationOfIntangibleAssets": 13, "DepreciationAndAmortization": 60},
            "depreciation",
            60,
        ),
        ({"DepreciationDepletionAndAmortization": 49, "DepreciationAndAmortization": 62}, "depreciation", 62),
        ({"DepreciationAndAmortization": 20, "AmortizationOfIntangibleAssets": 90}, "depreciation", 110),
        ({"AdjustmentsForDepreciationAndAmortisationExpense": 11, "DepreciationExpense": 1}, "depreciation", 11),
        ({}, "depreciation", None),
        (
            {"PropertyPlantAndEquipmentAndFinanceLeaseRightOfUseAssetAfterAccumulatedDepreciationAndAmortization": 7},
            *("tangible_assets", 7),
        ),
        ({"Goodwill": 50, "FiniteLivedIntangibleAssetsNet": 8}, "intangible_assets", 58),
        ({"Goodwill": 50, "IntangibleAssetsAndGoodwill": 58}, "intangible_assets", 58),
        ({}, "fixed_assets", 9000),
        ({"ProfitLossBeforeTax": 70, "FinanceCosts": 5}, "ebit", 75),
        ({"ProfitLossBeforeTax": 70, "FinanceCosts": 5, "OperatingIncomeLoss": 60}, "ebit", 60),
    ],
)
def test_other_items(facts, item, value):
    assert figures(sec(facts), item) == (value,)


@pytest.mark.parametrize(
    "facts", [{"AmortizationOfIntangibleAssets": 13}, {"Depreciation": 13, "FiniteLivedIntangibleAssetsNet": 90}]
)
def test_a_charge_that_may_be_incomplete_has_a_note(facts):
    cells = sec(facts)
    assert figures(cells, "depreciation") == (13,) and "EBITDA may be too low" in cells.notes[0]


def test_an_annual_report_gives_the_same_statement_as_the_company_facts():
    facts = {"LongTermDebtNoncurrent": 4985, "Depreciation": 41}
    rounded = '<LongTermDebtNoncurrent contextRef="c" unitRef="u" decimals="-3">5000</LongTermDebtNoncurrent>'
    report = read(instance(BALANCE_SHEET | facts | {"Revenues": 5000, "DocumentType": "10-K"}, extra=rounded))
    columns = ("_entity", "_period", "total_assets", "sales", "depreciation", *DEBT_ITEMS)
    assert report.frame.select(columns).rows() == sec(facts).frame.select(columns).rows()


def test_a_context_identifies_the_firm_only_by_cik_or_lei():
    lei = "529900INVENTED000042"
    assert read(instance(BALANCE_SHEET, lei, LEI)).frame["_entity"].to_list() == [lei]
    with pytest.raises(InputError, match="is not a CIK or an LEI"):
        read(instance(BALANCE_SHEET, "42", VENDOR))


@pytest.mark.parametrize(
    ("content", "format", "message"),
    [
        (instance(BALANCE_SHEET | {"DocumentType": "10-Q"}), "xbrl", "a form 10-Q, not an annual report"),
        (instance(BALANCE_SHEET), "sec_facts", 'format = "xbrl"'),
        (company_facts({}), "xbrl", 'format = "sec_facts"'),
        (b'<html xmlns:ix="http://www.xbrl.org/2013/inlineXBRL"></html>', "xbrl", r"inline XBRL.*_htm\.xml"),
        (italian({}, Denominazione="Alfa"), "xbrl", "no valid DatiAnagraficiCodiceFiscale or DatiAnagraficiPartitaIva"),
    ],
)
def test_a_filing_that_cannot_be_used_is_refused_with_its_cause(content, format, message):
    with pytest.raises(InputError, match=message):
        read(content, format)


@pytest.mark.parametrize(
    ("details", "id", "firm"),
    [
        ({"PartitaIva": "00123456789"}, None, "00123456789"),
        ({"CodiceFiscale": " ", "PartitaIva": "IT 00123456789"}, None, "00123456789"),
        ({"CodiceFiscale": "00000000000", "PartitaIva": "123456789"}, None, "00123456789"),
        ({"CodiceFiscale": "01111111111", "PartitaIva": "02222222222"}, None, "01111111111"),
        ({"CodiceFiscale": "01111111111", "PartitaIva": "02222222222"}, "Partita IVA", "02222222222"),
    ],
)
def test_an_italian_firm_is_identified_by_its_own_codes(details, id, firm):
    assert read(italian({}, **details), id=id).frame["_entity"].to_list() == [firm]


MICRO = {
    "TotaleAttivoCircolante": 1000,
    "TotaleCrediti": 600,
    "TotaleDisponibilitaLiquide": 400,
    "TotalePassivo": 1000,
    "TotalePatrimonioNetto": 450,
    "TotaleDebiti": 550,
    "DebitiEsigibiliEntroEsercizioSuccessivo": 550,
    "TotaleCostiProduzione": 500,
    "CostiProduzioneServizi": 480,
    "CostiProduzioneOneriDiversiGestione": 20,
}


def test_an_omitted_italian_line_is_zero_only_if_the_others_add_up():
    omitted = ("fixed_assets", "tangible_assets", "inventory", "non_current_liabilities", "depreciation", "personnel")
    cells = read(italian(MICRO))
    assert figures(cells, *omitted) == (0,) * len(omitted)
    # The micro form does not say how much of the debt is owed to banks.
    assert figures(cells, "short_term_debt", "long_term_debt") == (None, None)
    incomplete = read(italian(MICRO | {"TotaleCrediti": 500, "CostiProduzioneServizi": 300}))
    assert figures(incomplete, "inventory", "depreciation") == (None, None)


def test_italian_debts_by_creditor():
    debts = {
        f"DebitiDebitiVerso{creditor}EsigibiliEntroEsercizioSuccessivo": amount
        for creditor, amount in (("Banche", 100), ("SociFinanziamenti", 50), ("Fornitori", 400))
    }
    cells = read(italian({"TotaleDebiti": 550, **debts}))
    items = ("short_term_debt", "long_term_debt", "current_liabilities", "non_current_liabilities")
    assert figures(cells, *items) == (150, 0, 550, 0)


def test_a_short_financial_year_has_a_note():
    assert not read(italian(MICRO)).notes
    assert "not twelve months long" in read(italian(MICRO, start="2023-09-01")).notes[0]


@pytest.mark.slow("many runs")
def test_a_firm_whose_assets_are_mostly_not_on_the_chart_gets_its_ratios(tmp_path):
    facts = {"PropertyPlantAndEquipmentNet": 100, "Goodwill": 100, "StockholdersEquity": 4000}
    facts |= {"LongTermDebtNoncurrent": 3000, "OperatingIncomeLoss": 900, "Depreciation": 100}
    bank = Bank(tmp_path / "workspace")
    file = tmp_path / "facts.json"
    file.write_bytes(company_facts(facts))
    assert cli("init", bank.root, "--from", file).code == 0
    bank.run("2024-06-30")
    assert bank.table("quarantine").is_empty()
    ratios = dict(bank.table("ratios", period=date(2023, 12, 31)).select("ratio", "value").rows())
    assert ratios["financial_debt_to_sales"] == pytest.approx(0.6)


@pytest.mark.slow("many runs")
def test_a_readers_warning_is_an_alert(tmp_path):
    bank = Bank(tmp_path / "workspace")
    file = tmp_path / "facts.json"
    file.write_bytes(company_facts({"InterestExpense": 200, "StockholdersEquity": 4000}))
    assert cli("init", bank.root, "--from", file).code == 0
    bank.run("2024-06-30")
    assert bank.alerts("data_quality")["message"].str.contains("the debt is left blank").any()


@pytest.mark.filterwarnings("error")
def test_a_text_fact_is_not_a_bad_cell(tmp_path):
    code = '<DatiAnagraficiPartitaIva contextRef="c">IT00123456789</DatiAnagraficiPartitaIva>'
    name = '<DatiAnagraficiDenominazione contextRef="c">Alfa</DatiAnagraficiDenominazione>'
    content = instance({"TotaleAttivo": 1000}, extra=code + name)
    (tmp_path / "filing.xbrl").write_bytes(content)
    facts = read_table(tmp_path / "filing.xbrl")
    assert facts.select("value", "text").rows() == [(None, "IT00123456789"), (None, "Alfa"), (1000, None)]
    assert read(content).frame.select("_entity", "name").row(0) == ("00123456789", "Alfa")
