"""Countries: macro indicators explain the agencies' ratings, and rate the countries that have none."""

from typing import ClassVar

import numpy as np
import polars as pl

from creditlake import sql
from creditlake.columns import CARRIED, KEY, LAST_NOTCH, NOTCH, PERIOD
from creditlake.config.schema import MasterScale, Portfolio
from creditlake.errors import ConfigError, InputError, listing
from creditlake.methods.arrays import Floats
from creditlake.methods.design import Target
from creditlake.methods.scale import LETTER_OF_NOTCH, NOTCH_UPPER_PD, NOTCHES, grade_index
from creditlake.methods.validation import Metric
from creditlake.portfolios.kind import Features, Inputs, Kind, Labels
from creditlake.sources.countries import country_name
from creditlake.sources.formats.base import MACRO, RATINGS
from creditlake.sources.formats.rating_actions import DEFAULTS, NOTCH_OF

# Each quantity's World Bank and IMF codes, the preferred one first. A series may also bear the quantity's name.
QUANTITIES = {
    "gdp": ["NY.GDP.MKTP.CD", "NGDPD"],
    "gdp_per_head": ["NY.GDP.PCAP.CD", "NGDPDPC"],
    "growth": ["NY.GDP.MKTP.KD.ZG", "NGDP_RPCH"],
    "inflation": ["PCPIPCH", "FP.CPI.TOTL.ZG", "NY.GDP.DEFL.KD.ZG"],
    "unemployment": ["SL.UEM.TOTL.ZS", "LUR"],
    "savings": ["NGSD_NGDP", "NY.GNS.ICTR.ZS"],
    "private_credit": ["FS.AST.PRVT.GD.ZS"],
    "exports": ["NE.EXP.GNFS.ZS"],
    "imports": ["NE.IMP.GNFS.ZS"],
    "current_account": ["BCA_NGDPD", "BN.CAB.XOKA.GD.ZS"],
    "reserves": ["FI.RES.TOTL.CD"],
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
}
_UNITS = {"NGDPD": 1e9}  # the IMF reports billions where the World Bank reports dollars
_NOT_FOR_COUNTRIES = (
    *("id", "period", "target", "target_marks", "default_value", "good_value"),
    *("rules", "categorical", "numeric", "macro", "procedures", "cutoff", "reject_inference", "long_run_default_rate"),
)


class Sovereign(Kind):
    roles = (MACRO, RATINGS)
    learns_from = "rating"
    label = NOTCH
    models: ClassVar[list[str]] = ["ordinal"]
    validation = "folds"
    macro_lag_months = None
    # Unrated countries always differ from the rated ones that train the model; that is no drift.
    comparable = pl.col(LAST_NOTCH).is_not_null()
    master_scale = MasterScale(grades=NOTCHES, upper_pd=NOTCH_UPPER_PD)

    def check(self, portfolio: Portfolio) -> None:
        if stray := [key for key in _NOT_FOR_COUNTRIES if key in portfolio.model_fields_set]:
            raise ConfigError(f"`{stray[0]}` does not apply to countries, whose sources have fixed columns. Remove it.")

    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        quantities = _quantities(tables[MACRO.name], portfolio.missing.carry_forward_years)
        indicators = sql.select("country_indicators", {"quantities": quantities})
        supplied = [column.name for column in indicators.drop(KEY) if column.count()]
        enough = pl.sum_horizontal(0, *(pl.col(name).is_not_null() for name in supplied)) >= len(supplied) / 2
        frame = indicators.join(quantities.drop(indicators.drop(KEY).columns, strict=False), KEY)
        frame = frame.filter(pl.col(PERIOD) >= portfolio.first_period) if portfolio.first_period else frame
        kept = frame.filter(enough)
        return Features(
            kept,
            ingredients=[name for name in QUANTITIES if name not in indicators.columns],
            exclusions={"country-year with fewer than half of the indicators": frame.height - kept.height},
        )

    def labels(self, inputs: Inputs, keys: pl.DataFrame, portfolio: Portfolio) -> Labels:
        ratings = inputs.tables[RATINGS.name].with_columns(
            notch=pl.col("rating").replace_strict(NOTCH_OF, default=None, return_dtype=pl.Int32),
            in_default=pl.col("rating").is_in(DEFAULTS),
        )
        labels = sql.select(
            "rating_labels",
            {"panel": keys, "ratings": ratings},
            horizon_months=portfolio.horizon_months,
            known_to=portfolio.outcomes_known_to,
        )
        return Labels(labels, {"no official rating is known for the year's end": labels[NOTCH].null_count()})

    def target(self, rows: pl.DataFrame) -> Target:
        return super().target(rows.with_columns(pl.col(NOTCH) - 1))

    def metrics(self, pd: Floats, rows: pl.DataFrame) -> list[Metric]:
        rated = rows[NOTCH].is_not_null().to_numpy()
        official, model = rows[NOTCH].drop_nulls().to_numpy() - 1, grade_index(pd[rated], NOTCH_UPPER_PD)
        letters = np.abs(LETTER_OF_NOTCH[model] - LETTER_OF_NOTCH[official])
        hits = {
            "exact_letter": letters == 0,
            "within_one_letter": letters <= 1,
            "within_two_notches": np.abs(model - official) <= 2,
        }
        return super().metrics(pd, rows) + [
            Metric(name, float(hit.mean())) if rated.any() else Metric(name, None, "no row has an official rating")
            for name, hit in hits.items()
        ]

    def tables(self, scored: pl.DataFrame) -> dict[str, pl.DataFrame]:
        notch = pl.Series(grade_index(scored["pd"].to_numpy(), NOTCH_UPPER_PD) + 1)
        symbols = dict(enumerate(NOTCHES, start=1))
        names = {code: country_name(code) for code in scored["entity_id"].unique()}
        ratings = scored.select(
            *("run_id", "entity_id", "period", "model", "model_version", "pd", "sample"),
            country=pl.col("entity_id").replace_strict(names),
            model_rating=notch.replace_strict(symbols),
            official_rating=pl.col(NOTCH).replace_strict(symbols, default=None),
            gap_notches=notch - pl.col(NOTCH),
            agency_rated=pl.col(LAST_NOTCH).is_not_null(),
            carried_values=pl.col(CARRIED).list.len(),
        )
        return {"country_ratings": ratings}


def _quantities(macro: pl.DataFrame, max_age: int) -> pl.DataFrame:
    """A column for each quantity, and CARRIED."""
    codes = pl.DataFrame(
        [(code, name, rank) for name, known in QUANTITIES.items() for rank, code in enumerate([name, *known])],
        schema=["series", "quantity", "preference"],
        orient="row",
    )
    macro = macro.with_columns(pl.col("value") * pl.col("series").replace_strict(_UNITS, default=1.0))
    long = sql.select("macro_panel", {"macro": macro, "series_codes": codes}, max_age=max_age)
    if long.is_empty():
        raise InputError(
            f"None of the macro series ({listing(macro['series'].unique().sort(), 5)}) is one that the indicators "
            f"use. Name each by its World Bank or IMF code, or as one of: {listing(QUANTITIES, 30)}."
        )
    value = pl.col("value")
    return long.group_by(KEY, maintain_order=True).agg(
        *(value.filter(pl.col("quantity") == name).first().alias(name) for name in QUANTITIES),
        pl.col("quantity").filter(pl.col("age") > 0).alias(CARRIED),
    )
