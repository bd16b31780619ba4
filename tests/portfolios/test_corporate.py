import json
from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.config.schema import Portfolio
from creditlake.data_lake.catalogue.accounts import PROCEDURES, SECTOR_RATIOS
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.portfolios import KINDS
from creditlake.portfolios.corporate import identities, procedures, ratios
from creditlake.starter import simulated_firms
from tests.sources.accounts_fixtures import abridged, xbrl
from tests.status.in_memory import inputs_of, labels_of
from tests.support import Bank, assert_sound, cli

CORPORATE = KINDS["corporate"]
SETTINGS = Portfolio(sources={"s": {"path": "x"}})


def full_statements(seed, n=80):
    """Return statements in which every subtotal is the sum of its items, before all are rounded to thousands."""
    rng = np.random.default_rng(seed)
    items = {}
    for equation in identities.SUMS:
        terms = [(term.removeprefix("-"), -1 if term.startswith("-") else 1) for term in equation.terms]
        items |= {name: rng.uniform(2e5, 9e6, n) for name, _ in terms if name not in items}
        if equation.total == "total_funding":
            items["equity"] = items["total_assets"] - items["total_liabilities"] - items["other_funding"]
        items[equation.total] = sum(sign * items[name] for name, sign in terms)
    return pl.DataFrame({name: values.round(-3) for name, values in items.items()})


def repair(frame):
    return identities.repair(frame, None, identities.learn_repair_rules(frame, None))


def with_errors(frame, **errors):
    """Add the errors to the named items of the statement in row 3."""
    return frame.with_columns(frame[name].clone().scatter(3, frame[name][3] + error) for name, error in errors.items())


def breaks(repaired):
    return {column.name: column.drop_nulls().to_list() for column in repaired.breaks if column.count()}


@pytest.mark.parametrize("seed", range(3))
def test_rounding_breaks_no_identity(seed):
    frame = full_statements(seed)
    repaired = repair(frame)
    assert repaired.frame.equals(frame)
    assert repaired.repairs.is_empty()
    assert not breaks(repaired)
    assert [check["checked_rows"] for check in repaired.checks] == [80] * len(identities.SUMS)


@pytest.mark.parametrize("item", [equation.total for equation in identities.SUMS if equation.is_subtotal])
def test_any_wrong_subtotal_is_rebuilt(item):
    frame = full_statements(0)
    repaired = repair(with_errors(frame, **{item: 50_000}))
    assert repaired.repairs.select("row", "item").rows() == [(3, item)] and not breaks(repaired)
    assert repaired.frame[item][3] == pytest.approx(frame[item][3], abs=3000)


def test_an_error_that_was_carried_into_the_total_is_rebuilt_too():
    repaired = repair(with_errors(full_statements(0), current_assets=9e5, total_assets=9e5))
    assert repaired.repairs["item"].to_list() == ["current_assets", "total_assets"]


@pytest.mark.parametrize(
    ("item", "identity"), [("cash", "assets"), ("equity", "funding"), ("taxes", "income"), ("net_income", "income")]
)
def test_a_wrong_item_cannot_be_rebuilt(item, identity):
    frame = with_errors(full_statements(0), **{item: 50_000})
    repaired = repair(frame)
    assert list(breaks(repaired)) == [f"_breaks_{identity}"] and repaired.frame.equals(frame)


def test_a_total_is_not_rebuilt_unless_another_sum_confirms_it():
    assets = full_statements(0).select(
        "total_assets", "unpaid_capital", "fixed_assets", "current_assets", "accrued_assets"
    )
    assert list(breaks(repair(with_errors(assets, total_assets=50_000)))) == ["_breaks_assets"]


def test_a_sum_whose_items_were_not_exported_says_so():
    repaired = repair(full_statements(0).drop("accrued_assets", "taxes"))
    assert not breaks(repaired)
    assert [c["reason"] for c in repaired.checks if c["reason"]] == [
        "the file lacks accrued_assets",
        "the file lacks taxes",
    ]


@pytest.mark.parametrize(
    ("change", "is_possible"),
    [({}, True), ({"total_assets": 1.0}, False), ({"total_debt": 6e5}, False), ({"total_assets": 1e4}, False)],
)
def test_a_single_statement_with_few_items_must_still_be_possible(change, is_possible):
    statement = {"total_assets": 1001.0, "current_assets": 500.0, "equity": 200.0, "total_debt": 600.0} | change
    assert (not breaks(repair(pl.DataFrame([statement])))) == is_possible


def test_a_statements_result_does_not_depend_on_the_other_statements():
    frame = with_errors(full_statements(0), current_assets=9e7).drop("other_funding", "securities")
    frame = frame.with_columns((pl.all() / 1e3).round() * 1e3)
    repair_rules = identities.learn_repair_rules(frame, None)
    together = identities.repair(frame, None, repair_rules)
    alone = identities.repair(frame[3], None, repair_rules)
    assert together.frame[3].equals(alone.frame) and breaks(together) == breaks(alone) != {}


def test_the_rounding_that_a_provider_states_is_allowed():
    frame = pl.DataFrame({"total_assets": [2.3e6], "total_funding": [2.2e6]})
    assert breaks(repair(frame)) and not breaks(identities.repair(frame, pl.Series([1e5]), []))


def firms(**items):
    n = len(next(iter(items.values())))
    keys = {"_entity": [f"F{i}" for i in range(n)], "_period": [date(2020, 12, 31)] * n}
    return pl.DataFrame(keys | items).with_columns(pl.col(pl.Int64).cast(pl.Float64))


def features(rows):
    return CORPORATE.features({"observations": rows}, SETTINGS)


STATEMENT = {
    "total_assets": 1000,
    "current_assets": 600,
    "inventory": 100,
    "cash": 50,
    "intangible_assets": 40,
    "equity": 250,
    "share_capital": 100,
    "total_debt": 700,
    "current_liabilities": 400,
    "financial_debt": 300,
    "sales": 1460,
    "production_value": 1500,
    "ebit": 80,
    "depreciation": 60,
    "personnel": 260,
    "services": 355,
    "net_financial_income": -20,
    "extraordinary_items": 10,
    "pre_tax_income": 70,
    "net_income": 45,
    "market_value": 1500,
}


def test_the_catalogue_against_arithmetic_by_hand():
    expected = {
        "roe": 45 / 250,
        "roi": 0.08,
        "ros": 80 / 1460,
        "ebitda_to_sales": 140 / 1460,
        "current_profit_to_sales": 60 / 1460,
        "debt_to_ebitda": 5,
        "retained_earnings_to_assets": 0.15,
        "ln_sales": np.log(1460),
        "ln_assets": np.log(1000),
        "services_to_operating_costs": 0.25,
        "financial_debt_to_sales": 300 / 1460,
        "financial_debt_to_value_added": 0.75,
        "debt_to_value_added": 1.75,
        "self_financing_to_assets": 0.095,
        "tangible_equity_to_funding": 210 / 950,
        "sales_to_assets": 1.46,
        "working_capital_to_assets": 0.2,
        "inventory_days": 25,
        "net_interest_to_sales": 20 / 1460,
        "net_interest_to_assets": 0.02,
        "equity_to_debt": 250 / 700,
        "equity_to_funding": 0.25,
        "equity_to_capital_employed": 250 / 550,
        "fixed_assets_to_assets": 0.4,
        "current_assets_to_assets": 0.6,
        "liabilities_to_assets": 0.75,
        "current_ratio": 1.5,
        "cash_to_current_liabilities": 0.125,
        "cash_flow_to_debt": 0.15,
        "cash_flow_to_current_liabilities": 105 / 400,
        "equity_less_fixed_assets": -150,
        "altman_z": 1.2 * 0.2 + 1.4 * 0.15 + 3.3 * 0.08 + 0.6 * 2 + 1.46,
        "altman_z_prime": 0.717 * 0.2 + 0.847 * 0.15 + 3.107 * 0.08 + 0.42 / 3 + 0.998 * 1.46,
    }
    result = features(firms(**{name: [value] for name, value in STATEMENT.items()}))
    assert result.frame.select(*expected).row(0, named=True) == pytest.approx(expected)
    assert result.skipped["receivable_days"] == "the source lacks receivables"
    # Every column that the SQL gives is declared, with its sign.
    assert set(result.frame.columns) - {"_entity", "_period", *result.optional_columns} <= ratios.catalogue().keys()
    assert [ratios.catalogue()[name].expected_sign for name in ("roe", "debt_to_ebitda")] == [-1, 1]


def test_a_ratio_with_a_negative_denominator_is_null_and_flagged():
    row = features(firms(total_assets=[100], equity=[-20], net_income=[-10], ebitda=[-5])).frame
    assert row.select("roe", "debt_to_ebitda", "negative_equity", "negative_ebitda").row(0) == (None, None, 1, 1)


def test_trends_need_the_year_before():
    days = [date(2021, 1, 2), date(2019, 12, 28), date(2023, 1, 1)]
    rows = firms(total_assets=[1, 1, 1], sales=[150, 100, 300]).with_columns(
        _entity=pl.lit("F"), _period=pl.Series(days)
    )
    assert features(rows).frame["sales_growth"].to_list() == [0.5, None, None]


def test_a_sector_ratio_uses_the_totals_of_the_statements_that_have_its_items():
    result = features(firms(total_assets=[100, 900, 5000, 10], ebit=[50, 0, None, 1], sector=["a", "a", "a", "b"]))
    table = CORPORATE.published_tables(PartitionedRows.in_memory(result.frame), result)[SECTOR_RATIOS].filter(
        ratio="roi"
    )
    assert table.select("sector", "value", "firms").rows() == [("(all)", 51 / 1010, 3), ("a", 0.05, 2), ("b", 0.1, 1)]


CLASSES = {
    1: "concordato preventivo; concordato fallimentare; FALLIMENTO; chiusura del fallimento; bancarotta; "
    "chiusura per fallimento o liquidazione; stato di insolvenza; accordo di ristrutturazione dei debiti; "
    "amministrazione straordinaria; liquidazione giudiziaria; liquidazione coatta amministrativa; altre cause; "
    "sequestro conservativo di quote; scioglimento per atto dell’autorità; decreto cancellazione tribunale; "
    "motivo non precisato",
    2: "liquidazione; liquidazione volontaria; scioglimento; scioglimento senza messa in liquidazione; "
    "chiusura per liquidazione; chiusura dell'unità locale; cessazione di ogni attivita'; cessazione d'ufficio; "
    "cancellata d'ufficio ai sensi art. 2490 c.c.",
    3: "fusione mediante incorporazione; scissione; cessione azienda; trasferimento sede all'estero; "
    "trasformazione sede legale",
    4: "cessata; cancellata dal registro impresa; trasferimento in altra provincia; "
    "cancellazione d'ufficio a seguito fusione",
    None: "fallimento revocato; composizione negoziata",
}


@pytest.mark.parametrize("number", CLASSES)
def test_procedures_fall_in_their_classes(number):
    assert {procedures.class_of(name) for name in CLASSES[number].split("; ")} == {number}


def labels(procedure, began=None, as_of=date(2030, 1, 1), **settings):
    rows = pl.DataFrame({"_period": [date(year, 12, 31) for year in (2018, 2019, 2020)]})
    rows = rows.with_columns(
        _entity=pl.lit("F"), _target=pl.lit(procedure, pl.String), _event_date=pl.lit(began, pl.String)
    )
    portfolio = Portfolio(sources={"s": {"path": "x"}}, procedures=settings)
    return labels_of(CORPORATE, inputs_of(rows, as_of), portfolio)


@pytest.mark.parametrize(
    ("arguments", "settings", "expected"),
    [
        (["(none)"], {}, [0, 0, 0]),
        ([None], {}, [None] * 3),
        (["Fallimento"], {}, [0, 0, 1]),
        (["Fallimento"], {"flag": "firm"}, [1, 1, 1]),
        (["Liquidazione"], {}, [0, 0, 0]),
        (["Liquidazione"], {"default_classes": [1, 2]}, [0, 0, 1]),
        (["Fallimento", "2020-06-01"], {}, [0, 1, None]),
        (["Scissione\nFallimento", "2019-02-01\n2023-06-01"], {}, [0, 0, 1]),
        (["Fallimento", "2023-06-01", date(2023, 5, 31)], {"flag": "firm"}, [0, 0, 0]),  # it has not happened yet
        (["Composizione negoziata"], {}, [None] * 3),
        (["Composizione negoziata"], {"classes": {"composizione negoziata": 1}}, [0, 0, 1]),
    ],
)
def test_both_default_flags(arguments, settings, expected):
    assert labels(*arguments, **settings).frame.sort("_period")["_default"].to_list() == expected


@pytest.mark.parametrize(("format", "expected"), [("aida", [0, 0, 0]), ("table", [1, None, None])])
def test_a_procedure_on_the_first_statement_only(format, expected):
    """In a provider's export, the latest statement decides. In a table of firm-years, the marked year defaults."""
    rows = pl.DataFrame(
        {"_period": [date(y, 12, 31) for y in (2018, 2019, 2020)], "_target": ["Fallimento", "(none)", "(none)"]}
    )
    rows = rows.with_columns(_entity=pl.lit("F"))
    portfolio = Portfolio(sources={"s": {"path": "x", "format": format}})
    result = labels_of(CORPORATE, inputs_of(rows, date(2030, 1, 1)), portfolio)
    assert result.frame.sort("_period")["_default"].to_list() == expected


def test_an_unknown_procedure_is_reported():
    result = labels("Composizione negoziata")
    assert "Composizione negoziata" in result.cautions["procedures"]
    assert result.tables[PROCEDURES].select("class_name", "firms").rows() == [("unknown", 1)]


def test_the_sec_filer_gets_ratios_and_altmans_score(tmp_path, data):
    file = data / "sec_companyfacts/snow_facts.json"
    assert "no defaults to learn from" in cli("init", tmp_path, "--from", file).out
    bank = Bank(tmp_path)
    bank.run("2025-03-20")  # the day before the report on 2025 was filed
    assert bank.table("ratios")["period"].max() == date(2024, 1, 31)
    bank.run("2025-03-21")

    def fact(concept):
        rows = json.loads(file.read_text())["facts"]["us-gaap"][concept]["units"]["USD"]
        return next(r["val"] for r in rows if r["end"] == "2025-01-31" and r.get("start", "2024-02-01") == "2024-02-01")

    weighted = 6.56 * (fact("AssetsCurrent") - fact("LiabilitiesCurrent")) + 6.72 * fact("OperatingIncomeLoss")
    weighted += 3.26 * fact("RetainedEarningsAccumulatedDeficit")
    expected = weighted / fact("Assets") + 1.05 * (fact("Assets") / fact("Liabilities") - 1)
    assert bank.table("ratios", ratio="altman_z_double_prime", period=date(2025, 1, 31))[
        "value"
    ].item() == pytest.approx(expected)
    assert bank.table("ratio_catalogue", ratio="altman_z")["reason"].item() == "the source lacks market_value"


@pytest.mark.slow("many runs")
def test_an_aida_export_trains_a_model_that_scores_filings(tmp_path):
    simulated_firms.write_export(tmp_path / "aida.xlsx", range(2018, 2022), date(2024, 1, 1))
    assert cli("init", tmp_path / "w", "--from", tmp_path / "aida.xlsx").code == 0
    bank = Bank(tmp_path / "w")
    config = (
        (bank.root / "creditlake.toml")
        .read_text()
        .replace("refit_every", 'extra_features = ["sales_growth"]\nrefit_every')
    )
    bank.write(
        "creditlake.toml",
        config
        + "[portfolios.aida.options.logistic]\n"
        + 'forced = ["sales_growth", "cash_to_sales", "retained_earnings_to_assets"]\n'
        + '[portfolios.aida.sources.filings]\npath = "filings"\nformat = "xbrl"\n',
    )
    bank.write("sql/features/aida.sql", "select *, ratio(cash, sales) as cash_to_sales from features")
    (bank.root / "filings").mkdir()
    filing = bank.root / "filings/one.xbrl"
    filing.write_bytes(xbrl({2021: abridged(), 2022: abridged(2)}))
    bank.run("2024-01-01")
    assert_sound(bank, ["ratios", "sector_ratios", "repairs", "account_checks", "procedures"])

    truth = simulated_firms.statements(range(2018, 2022)).with_columns(
        entity_id=(pl.col("firm") + 1).cast(pl.String).str.zfill(11)
    )
    outcomes = (
        bank.table("outcomes")
        .with_columns(year=pl.col("period").dt.year().cast(pl.Int32))
        .join(truth, ["entity_id", "year"])
    )
    assert outcomes.height > 3100
    assert (outcomes["defaulted"] == outcomes["procedure"].str.contains("^(Fall|Conc|Liq)")).all()
    repaired = bank.table("repairs").with_columns(year=pl.col("period").dt.year().cast(pl.Int32))
    repaired = repaired.join(truth, ["entity_id", "year"])
    assert (repaired["rebuilt"] == 1000 * repaired["total_assets"]).all() and repaired.height > 5
    assert bank.table("quarantine")["reason"].str.contains("total_funding is .*, but its items add to").any()
    assert bank.table("exclusions", reason="zero total assets")["count"].item() > 0
    assert {"sales_growth", "cash_to_sales"} <= set(bank.table("coefficients")["term"])
    assert bank.table("ratio_catalogue", family="own")["ratio"].to_list() == ["cash_to_sales"]

    nightly = bank.table("scores", entity_id="00123456789", model="logistic")
    outcome = bank.cli("score", filing)
    assert outcome.csv()["pd"].to_list() == pytest.approx(nightly["pd"].to_list()) and nightly.height == 2
    assert "Imputed in every row" in outcome.err


def test_any_table_through_a_column_mapping(bank):
    rows = simulated_firms.statements(range(2018, 2020), n=100).rename({"total_assets": "Attivo", "procedure": "Stato"})
    source = {"path": "firms.csv", "unit": 1000, "columns": {"total_assets": "attivo", "procedure": "Stato"}}
    bank.configure(kind="corporate", id="firm", period="year", target=None, models=[], sources={"book": source})
    bank.write("firms.csv", rows.write_csv())
    bank.run("2024-01-01")
    size = bank.table("ratios", ratio="ln_assets", entity_id="0", period=date(2018, 12, 31))["value"].item()
    assert size == pytest.approx(np.log(1000 * rows["Attivo"][0]))
    assert bank.table("procedures")["firms"].sum() == (rows["Stato"] != "").sum() > 0
