from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.support import Bank

# By firm, the year of its last statement and the date on which its procedure opened.
LATE_FAILURES = {
    "fresh": (2020, date(2023, 3, 1)),
    "last autumn": (2020, date(2022, 9, 1)),
    "long ago": (2019, date(2020, 6, 1)),
}


@pytest.mark.slow("many runs")
def test_a_fresh_bankruptcy_stays_in_the_book_although_its_last_statement_is_old(tmp_path):
    rng = np.random.default_rng(0)
    firms = {f"good {number}": (2022, None) for number in range(150)} | LATE_FAILURES
    firms |= {f"failed {number}": (2017 + number % 3, date(2018 + number % 3, 6, 1)) for number in range(90)}
    rows = [
        (firm, date(year, 12, 31), 1000, round(rng.normal(0 if opened else 40, 50)), opened and "fallimento", opened)
        for firm, (last_year, opened) in firms.items()
        for year in range(2016, last_year + 1)
    ]
    columns = ["id", "month", "total_assets", "net_income", "procedure", "procedure_date"]
    bank = Bank(tmp_path)
    bank.configure(
        kind="corporate",
        target=None,
        horizon_months=12,
        models=["logistic"],
        features=["roa"],
        risk={"defaults": {"exposure": 1000, "lgd": 0.5}},
    )
    bank.deliver("firms.csv", pl.DataFrame(rows, columns, orient="row", infer_schema_length=None))
    bank.run("2023-06-30")
    assert bank.table("exposures", in_default=True)["entity_id"].to_list() == ["fresh"]
    written_off = bank.table("assumptions", subject="written off").row(0, named=True)
    assert written_off["exposures"] == 92 and "1 of them defaulted in the last 12 months" in written_off["basis"]
