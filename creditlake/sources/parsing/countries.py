"""Convert country names and codes to ISO 3166-1 alpha-3. Only exact matches count: nothing is guessed."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache

import polars as pl
import pycountry

from creditlake.columns import ENTITY, EXCLUSION_REASON, READ_ERROR
from creditlake.errors import ConfigError

# Economies that the publishers report and ISO does not list.
_NOT_IN_ISO = {"XKX": "Kosovo", "CHI": "Channel Islands", "ANT": "Netherlands Antilles"}
# The codes from QMA to QZZ, which ISO leaves for users to assign.
_USER_ASSIGNED_CODE = re.compile(r"Q[M-Z][A-Z]")

# Other names and former codes of each country, separated by semicolons.
_ALIASES = {
    "ABW": "Aruba, Kingdom of the Netherlands",
    "AFG": "Afghanistan, Rep. of.; Afghanistan, Islamic Republic of",
    "AND": "ADO",
    "ANT": "Netherlands Antilles (former)",
    "BHS": "Bahamas, The",
    "BRN": "Brunei",
    "CHI": "JG",
    "CIV": "Ivory Coast",
    "COD": "ZAR; Zaire; Congo, Dem. Rep.; Democratic Republic of the Congo; Congo, Democratic Republic of; DR Congo",
    "COG": "Congo, Rep.; Congo, Republic of; Republic of Congo",
    "CPV": "Cape Verde",
    "EGY": "Egypt, Arab Rep.",
    "FSM": "Micronesia; Micronesia, Fed. Sts.",
    "GBR": "UK; Great Britain",
    "GMB": "Gambia, The",
    "HKG": "Hong Kong SAR, China; Hong Kong SAR; Hong Kong Special Administrative Region, People's Republic of China",
    "IRN": "Iran, Islamic Rep.",
    "KOR": "Korea; Korea, Rep.; Republic of Korea",
    "LAO": "Lao PDR; Lao P.D.R.",
    "MAC": "Macau; Macao SAR, China; Macao SAR; Macao Special Administrative Region, People's Republic of China",
    "MAF": "St. Martin (French part)",
    "MKD": "Macedonia; Macedonia, FYR; FYR Macedonia; Macedonia, Former Yugoslav Republic of",
    "MMR": "Burma",
    "NRU": "Republic of Naoero",
    "PRI": "Puerto Rico (US)",
    "PRK": "Korea, Dem. People's Rep.; Korea, Dem. Rep.",
    "PSE": "WBG; West Bank and Gaza; Palestine",
    "ROU": "ROM",
    "RUS": "Russia",
    "SOM": "Somalia, Fed. Rep.",
    "SWZ": "Swaziland",
    "SYR": "Syria",
    "TLS": "TMP; East Timor; Timor-Leste, Dem. Rep. of",
    "TUR": "Turkey",
    "TWN": "Taiwan, China",
    "VEN": "Venezuela, RB; Venezuela, República Bolivariana de",
    "VIR": "Virgin Islands (U.S.)",
    "XKX": "KSV; KOS; UVK; XK; Republic of Kosovo",
    "YEM": "Yemen, Rep.; Yemen, Republic of",
}
# Publishers disagree on which country this is.
_AMBIGUOUS_NAMES = {"congo"}

# An aggregate is a group of countries. These are the World Bank's regions, income groups and lending groups.
_WORLD_BANK_AGGREGATE_CODES = (
    "AFE AFW ARB CEB CSS EAP EAR EAS ECA ECS EMU EUU FCS HIC HPC IBD IBT IDA IDB IDX INX LAC LCN LDC LIC LMC "
    "LMY LTE MEA MIC MNA NAC OED OSS PRE PSS PST SAS SSA SSF SST TEA TEC TLA TMN TSA TSS UMC WLD"
)
# The patterns below are matched against normalised names, which are in lower case.
# The IMF numbers its aggregates, as in "g001" or "gx123".
_IMF_AGGREGATE_CODES = r"gx?\d{3}"
# Names such as "euro area" or "upper middle income".
_AGGREGATE_NAMES = r"european union|euro area|world|not classified|(high|low|(lower |upper )?middle) income"
# Names such as "advanced economies" or "euro area ea", which ends with the IMF's abbreviation.
_IMF_AGGREGATE_NAMES = (
    r"(other |major )?advanced economies.*|emerging .*(economies|asia|europe)|g7|asean 5|middle east and central asia"
    r"|(european union|euro area|latin america and caribbean|sub saharan africa)( [a-z]{2,3})?"
)
# Where the World Bank's API has no three-letter code, it has two characters that include a digit or that ISO has
# not given to a country, such as "z4", "1w" or "xd".
_WORLD_BANK_AGGREGATE_IDS = r"[a-z]\d|\d[a-z]|x[a-jl-z]|z[b-lnoqt]|eu|oe"
_AGGREGATE = re.compile(
    "|".join(
        [
            _IMF_AGGREGATE_CODES,
            _AGGREGATE_NAMES,
            _IMF_AGGREGATE_NAMES,
            _WORLD_BANK_AGGREGATE_IDS,
            *_WORLD_BANK_AGGREGATE_CODES.lower().split(),
        ]
    )
)


def _normalise(name: str) -> str:
    """Remove case, accents, punctuation and "the", and write "&" and "St" in full."""
    decomposed = unicodedata.normalize("NFKD", name)
    without_accents = "".join(character for character in decomposed if not unicodedata.combining(character))
    words = re.findall(r"[a-z0-9]+", without_accents.casefold().replace("&", " and "))
    # By itself, ST is the code of São Tomé and Príncipe.
    if len(words) > 1:
        words = ["saint" if word == "st" else word for word in words]
    return " ".join(word for word in words if word != "the")


@cache
def _codes_by_normalised_name() -> dict[str, str]:
    spellings = [(code, code) for code in _NOT_IN_ISO]
    spellings += [(name, code) for code, name in _NOT_IN_ISO.items()]
    for country in pycountry.countries:
        for field in ("alpha_2", "alpha_3", "name", "official_name", "common_name"):
            spellings.append((dict(country).get(field, country.alpha_3), country.alpha_3))
    spellings += [(alias, code) for code, aliases in _ALIASES.items() for alias in aliases.split("; ")]
    return {_normalise(name): code for name, code in spellings if _normalise(name) not in _AMBIGUOUS_NAMES}


def iso_code(name: str) -> str | None:
    """Return the three-letter code for a country's name or code, or None if it is not known."""
    if _USER_ASSIGNED_CODE.fullmatch(name):
        return name
    codes = _codes_by_normalised_name()
    # The IMF inverts official names, as in "Poland, Republic of".
    place, _, form_of_state = name.partition(",")
    return codes.get(_normalise(name)) or codes.get(_normalise(f"{form_of_state} {place}"))


def country_name(code: str) -> str:
    """Return the common name for a three-letter code, or the code itself if it is not known."""
    country = pycountry.countries.get(alpha_3=code)
    if country is None:
        return _NOT_IN_ISO.get(code, code)
    return dict(country).get("common_name", country.name)


def with_countries(frame: pl.DataFrame, column: str, overrides: Mapping[str, str]) -> pl.DataFrame:
    """Set ENTITY to the code of the country in `column`. `overrides` is the user's own map from names to codes.

    A row for an aggregate of countries is marked as left out, and a row with an unknown name is marked as faulty.
    """
    for code in overrides.values():
        if iso_code(code) is None:
            raise ConfigError(f"'{code}' under `countries` is not an ISO country code. Use one such as \"COD\".")
    override_codes = {_normalise(name): iso_code(code) for name, code in overrides.items()}
    names = frame[column].drop_nulls().unique().to_list()
    codes = {name: override_codes.get(_normalise(name)) or iso_code(name) for name in names}
    aggregates = [name for name in names if codes[name] is None and _AGGREGATE.fullmatch(_normalise(name))]
    entity = pl.col(column).replace_strict(codes, default=None, return_dtype=pl.String)
    fault = pl.format("'{}' is not a known country; map it under `countries`", column)
    return frame.with_columns(
        entity.alias(ENTITY),
        pl.when(pl.col(column).is_in(aggregates)).then(pl.lit("aggregate of countries")).alias(EXCLUSION_REASON),
        pl.coalesce(READ_ERROR, pl.when(entity.is_null()).then(fault)).alias(READ_ERROR),
    )
