"""What is true of only some chunks does not change a portfolio's features."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.panel_files import open_panel
from tests.data_lake.partitions.test_rebuild import SMALL_CHUNKS, last_state
from tests.support import Bank, change, loan_book

ACCOUNTS = {
    "kind": "behavioural",
    "target": None,
    "behaviour": {"balance": "balance", "payment": "payment"},
    "term_structure": {"max_months": 3},
}


@pytest.fixture
def bank(tmp_path):
    """Without any file."""
    return Bank(tmp_path)


def accounts(months, count=40):
    rng = np.random.default_rng(0)
    dates = pl.date_range(date(2019, 1, 1), date(2021, 1, 1), "1mo", eager=True).head(months)
    rows = dates.to_frame("month").join(pl.DataFrame({"id": [f"A{n}" for n in range(count)]}), how="cross")

    return rows.with_columns(
        status=(rng.random(rows.height) < 0.1).astype(int),
        debt=rng.random(rows.height).round(3),
        balance=rng.integers(1, 900, rows.height),
        payment=rng.integers(0, 300, rows.height),
    )


def panel_in_chunks(bank):
    panel = open_panel(Lake(bank.root), last_state(bank).panel)
    assert len(panel.chunks) > 1
    return panel.read()


def test_own_sql_may_define_a_feature_whose_built_in_namesake_is_empty(bank):
    bank.configure(SMALL_CHUNKS, **ACCOUNTS, models=[])
    bank.write("sql/features/loans.sql", "select *, balance / 1000 as utilisation from features")
    bank.deliver("all.csv", accounts(6))
    bank.run()
    panel = panel_in_chunks(bank)
    assert panel["utilisation"].to_list() == pytest.approx((panel["balance"] / 1000).to_list())
    assert "utilisation" in last_state(bank).candidate_features


def test_own_sql_may_leave_out_the_mark_of_a_default(bank):
    bank.configure(SMALL_CHUNKS, **ACCOUNTS, models=[])
    bank.write("sql/features/loans.sql", "select * exclude (_in_default), 2 * debt as twice from features")
    bank.deliver("all.csv", accounts(6))
    bank.run()
    panel = panel_in_chunks(bank)
    assert (panel["twice"] == 2 * panel["debt"]).all()


@pytest.mark.slow("many runs")
def test_a_scenario_works_although_a_feature_is_blank_in_all_recent_months(bank):
    bank.configure(
        SMALL_CHUNKS,
        **ACCOUNTS,
        models=["logistic"],
        features=["debt", "ln_payment"],
        missing={"max_share": 0.9},
        risk={"exposure": "balance"},
        scenarios={"worse": {"shocks": {"debt": {"add": 0.1}}}},
    )
    bank.deliver("all.csv", accounts(22).with_columns(pl.when(pl.col("month") < date(2019, 9, 1)).then("payment")))
    bank.run("2020-11-05")
    assert bank.table("scenario_scores", scenario="worse").height


@pytest.mark.slow("many runs")
def test_the_alert_on_an_unknown_country_closes_when_its_row_is_corrected(bank):
    bank.configure(
        SMALL_CHUNKS,
        models=[],
        sources={"book": {"path": "in"}, "macro": {"path": "macro.csv", "format": "macro_series"}},
        macro={"series": {"growth": "g"}, "country_column": "land"},
        missing={"last_known_months": 1},
    )
    bank.write("macro.csv", "country,year,series,value\nItaly,2017,g,1\nItaly,2018,g,2\n")
    last_month = loan_book(months=[7]).with_columns(land=pl.lit("Italy"))
    bank.deliver("1.csv", loan_book(months=range(1, 7)).with_columns(land=pl.lit("Italy")))
    statuses = []
    for day, rows in (("2020-08-01", change(last_month, "land", {0: "Atlantis"})), ("2020-08-02", last_month)):
        bank.deliver("2.csv", rows)
        bank.run(day)
        statuses += bank.table("alerts", subject="countries")["status"].to_list()
    assert statuses == ["open", "closed"]
