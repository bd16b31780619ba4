"""AIDA and Orbis exports as users make them: any items, in any order, and one file for each year."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.portfolios.corporate import identities, ratios
from creditlake.sources import readers
from creditlake.sources.accounts.chart import ITEMS
from creditlake.sources.formats import FORMATS, provider_of
from tests.sources.accounts_fixtures import workbook
from tests.sources.aida_fixtures import (
    ACCRUED_ASSETS,
    ACCRUED_LIABILITIES,
    columns_of,
    debt_labels,
    export,
    statements,
)
from tests.support import Bank, cli

FIRMS = 25
LINES = statements(seed=0, n=FIRMS)


def read(content, format="aida", **settings):
    source = Source(path="x", **settings)
    assert provider_of(readers.read(content, "file", source)) == format
    return FORMATS[format].read(content, "file", source, Portfolio(sources={"s": source}))


def typed(cells):
    items = [pl.col(name).cast(pl.Float64) for name in ITEMS if name in cells.names]
    return cells.frame.filter(pl.col("_left_out").is_null()).select("_entity", "_period", "_rounding", *items)


def checked(rows):
    rules = identities.learn_repair_rules(rows, rows["_rounding"])
    return identities.repair(rows, rows["_rounding"], rules)


def assert_amounts(column, thousands):
    assert column.to_list() == pytest.approx(list(1000 * thousands))


@pytest.mark.parametrize("stray", [["EBITDA"], ["TOTALE ATTIVO"], ["TOTALE ATTIVO", "TOTALE PATRIMONIO NETTO"]])
def test_stray_columns_for_an_earlier_year_make_no_statement(stray):
    cells = read(export(columns_of(statements(1, FIRMS), 2016, stray) + columns_of(LINES, 2020)))
    assert cells.frame["_period"].to_list() == [date(2020, 12, 31)] * FIRMS
    assert_amounts(typed(cells)["ebitda"], LINES["EBITDA"])
    assert f"{stray[0]} migl EUR 2016" in " ".join(cells.notes)


def test_a_firm_without_a_statement_is_left_out_with_its_reason():
    employees = ("Dipendenti\n2020", ["n.d.", 4, *[9] * (FIRMS - 2)])
    cells = read(export([*columns_of(LINES, 2020, not_filed=(0, 1)), employees]))
    assert cells.frame["_left_out"].to_list()[:3] == ["no statement for the year", "no total assets for the year", None]
    assert f"left out 2 of {FIRMS} firm-years" in " ".join(cells.notes)


def test_a_procedure_of_a_firm_without_a_statement_is_pointed_out():
    procedures = ("Procedura/Cessazione", ["Fallimento", None, "Fallimento"])
    cells = read(export([procedures, ("TOTALE ATTIVO\nmigl EUR\n2020", ["n.d.", "n.d.", 5])]))
    assert "the legal procedures of 1 firms are not used" in " ".join(cells.notes)


def test_an_export_in_which_no_firm_has_filed_has_no_statement():
    cells = read(export(columns_of(LINES, 2020, not_filed=range(FIRMS))))
    assert cells.frame["_left_out"].to_list() == ["no statement for the year"] * FIRMS


def test_the_identities_place_the_accruals_in_each_year():
    earlier = statements(1, FIRMS)
    rows = typed(read(export(columns_of(LINES, 2020) + columns_of(earlier, 2019)[::-1])))
    for year, lines in {2020: LINES, 2019: earlier}.items():
        of_year = rows.filter(pl.col("_period").dt.year() == year)
        assert_amounts(of_year["accrued_assets"], lines[ACCRUED_ASSETS])
        assert_amounts(of_year["accrued_liabilities"], lines[ACCRUED_LIABILITIES])
    in_full = {check["formula"].split()[0]: check["checked_rows"] for check in checked(rows).checks}
    assert in_full["total_assets"] == in_full["total_funding"] == 2 * FIRMS


@pytest.mark.parametrize(
    ("omitted", "expected"),
    [
        ([ACCRUED_ASSETS], [None, ACCRUED_LIABILITIES]),
        ([ACCRUED_LIABILITIES], [ACCRUED_ASSETS, None]),
        (["TOTALE FONDI RISCHI"], [ACCRUED_ASSETS, ACCRUED_LIABILITIES]),
        (["TOTALE FONDI RISCHI", ACCRUED_ASSETS], [None, None]),
    ],
)
def test_accruals_are_placed_only_if_the_exported_items_show_their_side(omitted, expected):
    cells = read(export(columns_of(LINES, 2020, [label for label in LINES if label not in omitted])))
    for column, label in zip(typed(cells).select("accrued_assets", "accrued_liabilities"), expected, strict=True):
        if label:
            assert_amounts(column, LINES[label])
        else:
            assert not column.count()
    assert ("assets or liabilities" in " ".join(cells.notes)) == (not any(expected))


def true_ratios(lines):
    assets, sales = lines["TOTALE ATTIVO"], lines["Ricavi vendite e prestazioni"]
    short, long = (sum(lines[label] for label in debt_labels(term)) for term in ("entro", "oltre"))
    return {
        "roi": lines["RISULTATO OPERATIVO"] / assets,
        "roa": lines["UTILE/PERDITA DI ESERCIZIO"] / assets,
        "current_ratio": lines["ATTIVO CIRCOLANTE"] / lines["DEBITI A BREVE"],
        "liabilities_to_assets": 1 - lines["TOTALE PATRIMONIO NETTO"] / assets,
        "long_term_debt_to_assets": long / assets,
        "financial_debt_to_sales": (short + long) / sales,
        "interest_cover": lines["EBITDA"] / lines["TOT Oneri finanziari"],
        "payable_days": 365 * (lines["Fornitori entro"] + lines["Fornitori oltre"]) / lines["COSTI DELLA PRODUZIONE"],
    }


def test_a_full_export_gives_the_ratios_of_its_figures():
    frame = ratios.with_ratios(typed(read(export(columns_of(LINES, 2020))))).frame
    for name, values in true_ratios(LINES).items():
        assert frame[name].to_list() == pytest.approx(list(values)), name


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow("more seeds")) for n in range(4, 12))]
)
def test_any_subset_of_items_passes_the_identities_and_gives_no_wrong_ratio(seed):
    rng = np.random.default_rng(seed)
    lines = statements(seed, n=50)
    always = ("TOTALE ATTIVO", "Ricavi vendite e prestazioni", "TOT. VAL. DELLA PRODUZIONE")
    share = rng.uniform(0.4, 0.95)
    labels = [label for label in rng.permutation(list(lines)) if label in always or rng.random() < share]
    cells = read(export(columns_of(lines, 2020, labels)))
    repaired = checked(typed(cells))
    assert not any(column.count() for column in repaired.breaks) and repaired.repairs.is_empty()
    frame = ratios.with_ratios(repaired.frame).frame
    # A sum of debts holds the lines that were exported. If that is not all of them, a note must name the others.
    notes = [note for note in cells.notes if "may be too low" in note]
    omitted = [label for label in lines if any(f"'{label}'" in note for note in notes)]
    assert not set(omitted) & set(labels)
    for name, values in true_ratios(lines | dict.fromkeys(omitted, 0)).items():
        assert not frame[name].count() or frame[name].to_list() == pytest.approx(list(values)), name


@pytest.mark.parametrize(
    "omitted",
    [
        ["CREDITI VERSO SOCI"],
        ["TOTALE RETTIFICHE ATT. FINANZ."],
        ["TOTALE IMMOB. FINANZIARIE", "TOTALE IMMOBILIZZAZIONI"],
    ],
)
def test_the_few_firms_that_have_an_item_which_was_not_exported_are_not_quarantined(omitted):
    rows = typed(read(export(columns_of(LINES, 2020, [label for label in LINES if label not in omitted]))))
    assert not any(column.count() for column in checked(rows).breaks)


def test_a_sum_that_was_exported_in_part_gets_a_note_or_is_left_empty():
    content = export(columns_of(LINES, 2020, ["TOTALE ATTIVO", "Banche entro l'esercizio"]))
    cells = read(content)
    assert_amounts(typed(cells)["short_term_debt"], LINES["Banche entro l'esercizio"])
    assert "short_term_debt may be too low, because the export lacks 'Obblig.ni entro'" in " ".join(cells.notes)
    strict = read(content, columns={"short_term_debt": "Banche entro l'esercizio + Obblig.ni entro"})
    assert "short_term_debt" not in strict.names and "short_term_debt is left empty" in " ".join(strict.notes)


def test_labels_that_only_look_like_an_item_are_not_taken_for_it():
    columns = [
        ("TOTALE ATTIVO\nmigl EUR\n2020", [100]),
        ("Utile/perdita di esercizio\nmigl EUR\n2020", [3]),  # This is the line of equity, after an interim dividend.
        ("UTILE/PERDITA DI ESERCIZIO\nmigl EUR\n2020", [5]),
        ("EBITDA\n%\n2020", [12]),
        ("C.IV. TOT. DISPON. LIQUIDE\nmigl EUR\n2020", [7]),
        ("Dipendenti\nUltimo anno disp.", [30]),
    ]
    cells = read(export(columns))
    assert cells.frame.select("net_income", "cash", "_fault").rows() == [("5000", "7000", None)]
    assert not {"ebitda", "employees"} & set(cells.names)
    assert "to give their year: Dipendenti Ultimo anno disp." in " ".join(cells.notes)


def test_firms_that_share_a_vat_number_are_faulty_and_not_merged():
    frame = read(export([("TOTALE ATTIVO\nmigl EUR\n2020", [1, 2, 3])], ids=["7", "7", "8"])).frame
    assert frame["_entity"].to_list() == [None, None, "00000000008"]
    assert frame["_fault"][0] == "several firms have the Partita IVA '00000000007'"


def test_orbis_without_totals_or_ids():
    items = ["Fixed assets", "Current assets", "Current liabilities", "Non-current liabilities"]
    amounts = [f"{label}\nth EUR Last avail. yr" for label in [*items, "Of which cash and cash equivalent"]]
    rows = [
        ["", "Company name Latin alphabet", "Last avail. year", *amounts],
        ["1.", "ALPHA", "2021", 60, 40, 30, 45, 8],
        ["2.", "BETA", "2021", 1, 1, 1, 1, 1],
        ["3.", "BETA", "2017", 2, 2, 2, 2, 2],
    ]
    cells = read(workbook(Results=rows), "orbis")
    assert cells.frame["_fault"].is_not_null().to_list() == [False, True, True]
    alpha = ratios.with_ratios(typed(cells).head(1)).frame
    assert alpha.select("total_assets", "equity", "cash_to_assets").row(0) == (100_000, 25_000, 0.08)


def test_orbis_in_italian_is_not_taken_for_aida():
    labels = ["Totale Attivo", "Attività correnti", "Rimanenze", "Passività correnti", "Debiti"]
    header = ["", "Ragione socialeCaratteri latini", "Numero BvD ID", "Data chiusura Ultimo anno disp."]
    header += [f"{label} migl EUR 2023" for label in labels]
    rows = [["1.", "ALFA", "IT1", date(2024, 1, 31), 9, 5, 1, 4, 2], ["2.", "BETA", "IT2", date(2024, 6, 30), *[1] * 5]]
    frame = read(workbook(Risultati=[header, *rows]), "orbis").frame
    assert frame.select("name", "current_assets", "short_term_debt").row(0) == ("ALFA", "5000", "2000")
    # Orbis counts a statement that closes by 31 March as that of the year before.
    assert frame["_period"].to_list() == [date(2024, 1, 31), date(2023, 6, 30)]


def test_a_firm_that_filed_in_thousands_adds_up_within_a_thousand():
    rows = pl.DataFrame({"total_assets": [812_000.0, 812_345.0], "total_funding": [813_000.0, 813_345.0]})
    [funding] = identities.repair(rows, pl.Series([1.0, 1.0]), []).breaks[1:]
    assert funding.is_not_null().to_list() == [False, True]


@pytest.mark.parametrize(
    ("header", "advice"),
    [
        (
            "Ragione sociale;Codice fiscale;Ricavi vendite e prestazioni migl EUR 2023",
            "is an AIDA export that lacks total assets. Export it again with the column 'TOTALE ATTIVO'",
        ),
        ("Company name;BvD ID number;Sales th EUR 2023", "is an Orbis export that lacks total assets"),
    ],
)
def test_init_says_what_an_export_lacks(tmp_path, header, advice):
    file = tmp_path / "export.csv"
    file.write_text(f"{header}\nALFA;00000000011;100\nBETA;00000000022;200\n")
    outcome = cli("init", tmp_path / "w", "--from", file)
    assert outcome.code == 2 and advice in " ".join(outcome.err.split())
    assert provider_of(readers.read(file.read_bytes(), "file", Source(path="x")), complete_only=True) is None


@pytest.mark.slow("many runs")
@pytest.mark.parametrize("years", [(2016, 2017), (2017, 2016)])
def test_yearly_files_give_the_same_statements_in_any_order(tmp_path, years):
    truth = {year: statements(year, n=50) for year in years}
    bank = Bank(tmp_path / "w")
    (tmp_path / "in").mkdir()
    for year in years:
        labels = [label for label in truth[year] if label != "EBITDA"][:: 1 if year % 2 else -1]
        columns = columns_of(truth[year], year, labels, not_filed=range(4))
        columns += columns_of(truth[2016], 2016, ["EBITDA"], not_filed=range(4))
        (tmp_path / f"in/{year}.xlsx").write_bytes(export(columns))
        if year == years[0]:
            assert "46 statements of 46 firms" in cli("init", bank.root, "--from", tmp_path / "in").out
        bank.run("2020-01-01")

    assert bank.table("quarantine").is_empty() and bank.table("restatements").is_empty()
    assert bank.table("exclusions", reason="no statement for the year")["count"].to_list() == [4] * len(years)
    for year in years:
        for name, values in true_ratios(truth[year]).items():
            published = bank.table("ratios", ratio=name, period=date(year, 12, 31)).sort("entity_id")
            assert published["value"].to_list() == pytest.approx(list(values[4:])), (year, name)


def test_the_maturity_of_a_debt_may_be_written_in_either_way():
    labels = debt_labels("entro")
    columns = columns_of(LINES, 2020, ["TOTALE ATTIVO", *labels])
    cells = read(export([(header.replace(" l'esercizio", ""), values) for header, values in columns]))
    assert_amounts(typed(cells)["short_term_debt"], sum(LINES[label] for label in labels))
