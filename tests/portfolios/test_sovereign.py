"""The indicators that come from supplementary series."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.columns import ENTITY, KEY, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.portfolios.sovereign import Sovereign

CORE = {
    "NY.GDP.MKTP.CD": dict.fromkeys(range(2015, 2021), 200e9),
    "FI.RES.TOTL.CD": dict.fromkeys(range(2015, 2021), 40e9),
}
SUPPLEMENTARY = {
    "DT.DOD.DSTC.CD": {2020: 10e9},
    "DT.DOD.DSTC.IR.ZS": {2015: 80},
    "DT.DOD.DPPG.CD": {2020: 60e9},
    "FM.AST.NFRG.CN": {2015: -50e12},
    "NY.GDP.MKTP.CN": {year: 1000e12 * 2 ** (year - 2015) for year in range(2015, 2021)},
    "PX.REX.REER": {2019: 80, 2020: 120, 2021: 130},
}


def features(**series_by_country):
    rows = [
        (country, date(year, 12, 31), code, float(value))
        for country, series in series_by_country.items()
        for code, values in series.items()
        for year, value in values.items()
    ]
    macro = pl.DataFrame(rows, schema=[ENTITY, PERIOD, "series", "value"], orient="row")
    portfolio = Portfolio(kind="sovereign", sources={"macro": {"path": "macro.csv", "format": "macro_series"}})
    return Sovereign().features({"macro": macro}, portfolio)


@pytest.fixture(scope="module")
def supplemented():
    return features(IDN=CORE | SUPPLEMENTARY, DEU=CORE)


def test_each_indicator_compares_amounts_of_one_currency(supplemented):
    rows = supplemented.frame.filter(pl.col(ENTITY) == "IDN").sort(PERIOD)
    assert np.sinh(rows["asinh_short_term_debt_to_reserves"].to_numpy()[[0, -1]]) == pytest.approx([80, 25])
    assert np.sinh(rows["asinh_public_external_debt_to_gdp"][-1]) == pytest.approx(30)
    assert rows["real_exchange_rate_against_mean_10y"][-1] == pytest.approx(100 * np.log(1.2))
    # The ratio of 2015 is carried for three years, and is not diluted as GDP in local currency doubles.
    ratios = np.sinh(rows["asinh_net_foreign_assets_to_gdp"].to_numpy())
    np.testing.assert_allclose(ratios, [-5, -5, -5, -5, np.nan, np.nan])


def test_supplementary_series_change_no_other_indicator_and_no_row(supplemented):
    plain = features(IDN=CORE, DEU=CORE)
    assert "NY.GDP.MKTP.CN" in plain.skipped["asinh_net_foreign_assets_to_gdp"]
    indicators = [name for name in plain.frame.columns if name[0] != "_" and plain.frame[name].count()]
    assert (
        supplemented.frame.select(*KEY, *indicators).sort(KEY).equals(plain.frame.select(*KEY, *indicators).sort(KEY))
    )
    assert supplemented.exclusions == plain.exclusions
