"""Sovereign portfolios. Models learn the agencies' ratings from macro indicators, and also rate unrated countries.

A series is one provider's data, such as NY.GDP.MKTP.CD. A quantity, such as gdp, takes its values from one or more
series. The indicators, which are the models' features, are computed from the quantities.
"""

from datetime import date
from typing import Any, ClassVar

import polars as pl

from creditlake import sql
from creditlake.columns import CARRIED, ENTITY, KEY, LAST_NOTCH, NOTCH, PERIOD
from creditlake.config.schema import Portfolio
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.errors import ConfigError, InputError, listing
from creditlake.portfolios.base import UNSHOCKED_MACRO, Features, Labels, first_stated_setting
from creditlake.portfolios.inputs import Inputs
from creditlake.portfolios.rating_target import Rated
from creditlake.sources.formats.base import MACRO, RATINGS
from creditlake.sources.formats.rating_actions import DEFAULTS, NOTCH_OF
from creditlake.sources.parsing.countries import country_name, iso_code
from creditlake.status.from_ratings import spells_from_ratings

# Few countries report all of these. They add indicators, but never decide which countries and years are rated.
_SUPPLEMENTARY_QUANTITIES = {
    "short_term_debt": ["DT.DOD.DSTC.CD"],
    "short_term_debt_to_reserves": ["DT.DOD.DSTC.IR.ZS"],
    "public_external_debt": ["DT.DOD.DPPG.CD"],
    "net_foreign_assets": ["FM.AST.NFRG.CN"],
    "gdp_in_local_currency": ["NY.GDP.MKTP.CN"],
    "real_exchange_rate": ["PX.REX.REER"],
}
# The indicators that are computed from them, and the series that each needs.
_SUPPLEMENTARY_INDICATORS = {
    "asinh_short_term_debt_to_reserves": "DT.DOD.DSTC.IR.ZS, or DT.DOD.DSTC.CD and reserves",
    "asinh_public_external_debt_to_gdp": "DT.DOD.DPPG.CD and GDP in dollars",
    "asinh_net_foreign_assets_to_gdp": "FM.AST.NFRG.CN and NY.GDP.MKTP.CN",
    "real_exchange_rate_against_mean_10y": "PX.REX.REER",
}
# Each quantity's World Bank and IMF codes, the preferred one first. A series may also be named after its quantity.
QUANTITIES = {
    "gdp": ["NY.GDP.MKTP.CD", "NGDPD"],
    "gdp_per_head": ["NY.GDP.PCAP.CD", "NGDPDPC"],
    "gdp_per_head_ppp": ["NY.GDP.PCAP.PP.CD", "PPPPC"],
    "growth": ["NY.GDP.MKTP.KD.ZG", "NGDP_RPCH"],
    "inflation": ["PCPIPCH", "FP.CPI.TOTL.ZG", "NY.GDP.DEFL.KD.ZG"],
    "deflator": ["NY.GDP.DEFL.KD.ZG"],
    "interest_rate": ["FR.INR.LEND"],
    "exchange_rate": ["PA.NUS.FCRF"],
    "unemployment": ["SL.UEM.TOTL.ZS", "LUR"],
    "savings": ["NGSD_NGDP", "NY.GNS.ICTR.ZS"],
    "investment": ["NID_NGDP", "NE.GDI.TOTL.ZS"],
    "private_credit": ["FS.AST.PRVT.GD.ZS"],
    "exports": ["NE.EXP.GNFS.ZS"],
    "imports": ["NE.IMP.GNFS.ZS"],
    "current_account": ["BCA_NGDPD", "BN.CAB.XOKA.GD.ZS"],
    "reserves": ["FI.RES.TOTL.CD"],
    "direct_investment": ["BX.KLT.DINV.CD.WD"],
    "external_debt": ["DT.DOD.DECT.GN.ZS"],
    "debt_service": ["DT.TDS.DECT.EX.ZS"],
    "cds_spread": [],
    "public_debt": ["GGXWDG_NGDP", "GC.DOD.TOTL.GD.ZS"],
    "budget_balance": ["GGXCNL_NGDP", "GC.NLD.TOTL.GD.ZS"],
    "primary_balance": ["GGXONLB_NGDP"],
    "revenue": ["GGR_NGDP", "GC.REV.XGRT.GD.ZS"],
    "voice_and_accountability": ["VA.EST"],
    "political_stability": ["PV.EST"],
    "government_effectiveness": ["GE.EST"],
    "regulatory_quality": ["RQ.EST"],
    "rule_of_law": ["RL.EST"],
    "control_of_corruption": ["CC.EST"],
    **_SUPPLEMENTARY_QUANTITIES,
}
_UNIT_FACTORS = {"NGDPD": 1e9}  # the IMF reports GDP in billions of dollars, and the World Bank in dollars

# Economists agree on the direction of these indicators. Any other indicator may have either sign.
_HIGHER_IS_SAFER = (
    "ln_relative_income_ppp",
    "income_against_peak_10y",
    "growth_2y",
    "growth_10y",
    "ln_reserves_in_months_of_imports",
    "ln_relative_reserves",
    "ln_relative_income",
    "ln_relative_size",
    "growth_5y",
    "savings_to_gdp",
    "investment_to_gdp_5y",
    "current_account_to_gdp_3y",
    "ln_reserves_to_gdp",
    "asinh_net_foreign_assets_to_gdp",
    "budget_balance_to_gdp_3y",
    "voice_and_accountability",
    "political_stability",
    "government_effectiveness",
    "regulatory_quality",
    "rule_of_law",
    "control_of_corruption",
)
_HIGHER_IS_RISKIER = (
    "ln_growth_volatility_10y",
    "ln_inflation_5y",
    "ln_inflation_volatility_10y",
    "unemployment",
    "ln_interest_rate",
    "ln_depreciation_5y",
    "ln_exchange_rate_volatility_10y",
    "ln_external_debt_to_income",
    "ln_debt_service_to_exports",
    "asinh_short_term_debt_to_reserves",
    "asinh_public_external_debt_to_gdp",
    "public_debt_to_gdp",
    "public_debt_change_3y",
    "public_debt_to_revenue",
    "interest_to_revenue",
    "ln_cds_spread",
    "unemployment_against_mean_10y",
    "peak_public_debt_to_gdp_10y",
)

# These indicators of sql/country_indicators.sql are named ln_*, but use the inverse hyperbolic sine.
_ASINH_NOTES = {
    "ln_inflation_5y": "Not a logarithm: the five-year mean of asinh(inflation in percent).",
    "ln_inflation_volatility_10y": "Not a logarithm: asinh(ten-year standard deviation of inflation in percent).",
    "ln_interest_rate": "Not a logarithm: asinh(lending interest rate in percent).",
    "ln_direct_investment_to_gdp_5y": (
        "Not a logarithm: the five-year mean of asinh(net inflow of foreign direct investment in percent of GDP)."
    ),
    "ln_depreciation_5y": (
        "Not a logarithm: asinh(five-year mean of the yearly depreciation against the US dollar), where the "
        "depreciation is 100 times the change in the exchange rate's logarithm, roughly in percent."
    ),
    "ln_exchange_rate_volatility_10y": (
        "Not a logarithm: asinh(ten-year standard deviation of the yearly depreciation against the US dollar), where "
        "the depreciation is 100 times the change in the exchange rate's logarithm, roughly in percent."
    ),
    "ln_debt_service_to_exports": "Not a logarithm: asinh(external debt service in percent of exports).",
}

_INAPPLICABLE_SETTINGS = (
    "id",
    "period",
    "target",
    "target_order",
    "rules",
    "categorical",
    "numeric",
    "macro",
    "procedures",
)


class Sovereign(Rated):
    roles = (MACRO, RATINGS)
    models: ClassVar[list[str]] = ["ordinal", "logit_pd"]
    options: ClassVar[dict[str, dict[str, Any]]] = {
        model: {"selection": "stepwise", "enforce_signs": True} for model in ("ordinal", "logit_pd")
    }
    validation = "folds"
    period_level_features = ("world_public_debt_to_gdp",)
    asset_class = "sovereign"
    book_months = 24
    macro_lag_months = None
    feature_notes: ClassVar[dict[str, str]] = _ASINH_NOTES
    # Rich countries do not report external debt, so an indicator for missing values would reward not reporting.
    gap_indicators = "never"
    # Unrated countries always differ from the rated ones that train the model, so they do not count as drift.
    drift_rows = pl.col(LAST_NOTCH).is_not_null()

    def check(self, portfolio: Portfolio) -> None:
        super().check(portfolio)
        if key := first_stated_setting(portfolio, _INAPPLICABLE_SETTINGS):
            raise ConfigError(f"`{key}` does not apply to countries, whose sources have fixed columns. Remove it.")
        if portfolio.missing.last_known_months:
            raise ConfigError(
                "missing.last_known_months does not apply to countries. Use missing.carry_forward_years instead."
            )

    def expected_signs(self) -> dict[str, int]:
        return dict.fromkeys(_HIGHER_IS_SAFER, -1) | dict.fromkeys(_HIGHER_IS_RISKIER, 1)

    def series_codes(self, name: str) -> list[str]:
        """A shock to a quantity, or to any one of its series, applies to all the series of that quantity."""
        for quantity, codes in QUANTITIES.items():
            if name == quantity or name in codes:
                return [quantity, *codes]
        return [name]

    def entity_id_for(self, name: str, portfolio: Portfolio) -> str:
        configured_codes = {
            spelling.casefold(): code
            for source in portfolio.sources.values()
            for spelling, code in source.countries.items()
        }
        return iso_code(configured_codes.get(name.casefold(), name)) or name

    def entity_names(self, panel: pl.DataFrame) -> pl.Series:
        return panel[ENTITY].replace_strict({code: country_name(code) for code in panel[ENTITY].unique()})

    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        max_age_years = portfolio.missing.carry_forward_years
        quantities = _quantities(tables[MACRO.name], max_age_years)
        peers = _quantities(tables[UNSHOCKED_MACRO], max_age_years) if UNSHOCKED_MACRO in tables else quantities
        indicators = sql.select("country_indicators", {"quantities": quantities, "peers": peers})
        indicator_names = indicators.drop(KEY).columns
        available = [name for name in indicator_names if indicators[name].count()]

        frame = indicators.join(quantities.drop(indicator_names, strict=False), KEY)
        if portfolio.first_period:
            frame = frame.filter(pl.col(PERIOD) >= portfolio.first_period)
        counted = [name for name in available if name not in _SUPPLEMENTARY_INDICATORS]
        known_indicators = pl.sum_horizontal(0, *(pl.col(name).is_not_null() for name in counted))
        kept = frame.filter(known_indicators >= len(counted) / 2)
        return Features(
            kept,
            optional_columns=[name for name in QUANTITIES if name not in indicators.columns],
            skipped={name: _why_skipped(name) for name in indicator_names if name not in available},
            exclusions={"country-year with fewer than half of the indicators": frame.height - kept.height},
        )

    def labels(self, inputs: Inputs, scored: PartitionedRows, portfolio: Portfolio) -> Labels:
        ratings = inputs.tables[RATINGS.name].with_columns(
            notch=pl.col("rating").replace_strict(NOTCH_OF, default=None, return_dtype=pl.Int32),
            in_default=pl.col("rating").is_in(DEFAULTS),
        )
        labels = sql.select(
            "rating_labels",
            {"panel": scored.read(KEY), "ratings": ratings},
            horizon_months=portfolio.horizon_months,
            known_to=portfolio.outcomes_known_to,
        )
        probation_months = portfolio.default_definition.probation_months
        spells, unknown = spells_from_ratings(ratings, probation_months, inputs.as_of)
        return Labels(
            labels,
            exclusions={"no official rating is known for the year's end": labels[NOTCH].null_count()},
            spells=spells,
            unknown=unknown,
            changes_on=inputs.as_of if probation_months else date.max,  # A probation may end on any day.
        )


def _why_skipped(indicator: str) -> str:
    series = _SUPPLEMENTARY_INDICATORS.get(indicator)
    return f"no source has its series: {series}" if series else "no source has its series"


def _quantities(macro: pl.DataFrame, max_age_years: int) -> pl.DataFrame:
    """Return a row for each country and year, with a column for each quantity.

    A missing value is carried forward from up to `max_age_years` earlier, and the CARRIED column names such values.
    """
    series_codes = pl.DataFrame(
        [
            (code, quantity, preference)
            for quantity, codes in QUANTITIES.items()
            for preference, code in enumerate([quantity, *codes])
        ],
        schema=["series", "quantity", "preference"],
        orient="row",
    )
    macro = macro.with_columns(pl.col("value") * pl.col("series").replace_strict(_UNIT_FACTORS, default=1.0))
    values = sql.select("macro_panel", {"macro": macro, "series_codes": series_codes}, max_age=max_age_years)
    is_reported = (pl.col("age") == 0) & ~pl.col("quantity").is_in(list(_SUPPLEMENTARY_QUANTITIES))
    values = values.filter(is_reported.any().over(KEY))
    if values.is_empty():
        raise InputError(
            f"None of the macro series ({listing(macro['series'].unique().sort(), most=5)}) is one that the indicators "
            f"use. Name each by its World Bank or IMF code, or as one of: {listing(QUANTITIES, most=len(QUANTITIES))}."
        )
    return values.group_by(KEY, maintain_order=True).agg(
        *(pl.col("value").filter(pl.col("quantity") == name).first().alias(name) for name in QUANTITIES),
        pl.col("quantity").filter(pl.col("age") > 0).alias(CARRIED),
    )
