"""Compute a portfolio's features: those of its kind, then macro series, then those of the workspace's own SQL."""

import re
from collections.abc import Container, Sequence
from datetime import date
from math import isfinite
from pathlib import Path

import polars as pl
import polars.selectors as cs

from creditlake import sql
from creditlake.columns import CARRIED, ENTITY, IN_DEFAULT, KEY, PERIOD
from creditlake.config.schema import Macro
from creditlake.errors import ConfigError, listing, suggestion
from creditlake.portfolios.base import Features
from creditlake.run.settings import PortfolioSettings
from creditlake.sources.cells import user_columns
from creditlake.sources.formats.base import MACRO, OBSERVATIONS
from creditlake.sources.parsing.countries import iso_code
from creditlake.sources.parsing.dates import add_months


def build_features(
    settings: PortfolioSettings, tables: dict[str, pl.DataFrame], as_of: date, kept: Container[str] = ()
) -> Features:
    """`tables` holds the clean rows of each role. A result that is not finite becomes a missing value.

    A feature that is blank in every row may be left out, unless it is among the `kept`.
    """
    portfolio = settings.portfolio
    features = settings.kind.features(tables, portfolio)
    empty = [name for name in features.dropped_if_empty if name not in kept and not features.frame[name].count()]
    features.frame = features.frame.drop(empty).with_columns(settings.kind.in_default(tables, portfolio))
    return _completed(settings, features, tables, as_of)


def features_of_piece(
    settings: PortfolioSettings, rows: pl.DataFrame, other_tables: dict[str, pl.DataFrame], empty: Sequence[str] = ()
) -> Features:
    """As `build_features`, for some of the borrowers' rows. It marks no default.

    A feature that is blank in these rows is kept, unless it is known to be `empty` in all rows.
    """
    tables = {**other_tables, OBSERVATIONS.name: rows}
    features = settings.kind.features(tables, settings.portfolio)
    features.frame = features.frame.drop(empty, strict=False)
    features.dropped_if_empty = [name for name in features.dropped_if_empty if name not in empty]
    return _completed(settings, features, tables, as_of=None)


def is_named_in_sql(settings: PortfolioSettings, names: Sequence[str]) -> bool:
    """Whether the workspace's own SQL may read or define a column with one of these names."""
    return not set(re.findall(r"\w+", (settings.features_sql or "").lower())).isdisjoint(names)


def look_back_months(settings: PortfolioSettings) -> int | None:
    """How far back a row's features reach in its own entity's rows, or None if any row may bear on them."""
    months = settings.kind.look_back_months
    if months is None or (settings.features_file.is_file() and not sql.is_row_by_row(settings.features_file)):
        return None
    if is_named_in_sql(settings, [IN_DEFAULT]):  # Whether a borrower is in default depends on its other rows.
        return None
    carried_months = settings.portfolio.missing.last_known_months
    return months + carried_months + 1 if carried_months else months


def country_cautions(unknown: list[str]) -> dict[str, str]:
    if not unknown:
        return {}
    return {
        "countries": f"No macro values for rows in {listing(unknown, 5)}: no known country. Map it under `countries`."
    }


def _completed(
    settings: PortfolioSettings, features: Features, tables: dict[str, pl.DataFrame], as_of: date | None
) -> Features:
    portfolio = settings.portfolio
    if months := portfolio.missing.last_known_months:
        _carry_forward(features, months, settings.external_columns)
    if portfolio.macro:
        _check_macro_names(settings.name, portfolio.macro, features.frame, tables[MACRO.name])
        _add_macro_series(settings, portfolio.macro, features, tables[MACRO.name], as_of)
    if (statement := settings.features_sql) is not None:
        _add_user_features(features, settings.features_file, statement, portfolio.protected)
    not_finite = [column.name for column in features.frame if column.dtype.is_float() and not isfinite(column.sum())]
    features.frame = features.frame.with_columns(pl.when(pl.col(name).is_finite()).then(name) for name in not_finite)
    return features


def _carry_forward(features: Features, months: int, external_columns: list[str]) -> None:
    """Fill a missing number with the entity's last known value, if that is at most this many months old."""
    frame = features.frame
    names = [name for name in user_columns(frame) if frame[name].dtype.is_numeric() and frame[name].null_count()]
    names = [name for name in names if name not in external_columns]  # An external model is tested on what it gave.

    def last_known(value: pl.Expr) -> pl.Expr:
        return value.forward_fill().over(ENTITY, order_by=PERIOD)

    def is_carried(name: str) -> pl.Expr:
        last_known_period = last_known(pl.when(pl.col(name).is_not_null()).then(PERIOD))
        return pl.col(name).is_null() & (add_months(last_known_period, months) >= pl.col(PERIOD))

    carried = pl.concat_list(pl.lit(None, pl.String), *(pl.when(is_carried(name)).then(pl.lit(name)) for name in names))
    features.frame = frame.with_columns(
        *(pl.when(is_carried(name)).then(last_known(pl.col(name))).otherwise(name).alias(name) for name in names),
        carried.list.drop_nulls().alias(CARRIED),
    )


def _check_macro_names(portfolio: str, macro: Macro, rows: pl.DataFrame, series: pl.DataFrame) -> None:
    section = f"portfolios.{portfolio}.macro"
    for name, code in macro.series.items():
        if code not in series["series"]:
            hint = suggestion(code, series["series"].unique())
            raise ConfigError(f"{section} names the series '{code}', which no source has. {hint}")
        if name in rows.columns:
            raise ConfigError(f"{section} names a series '{name}', but a column has that name. Choose another name.")
    if macro.country_column and macro.country_column not in rows.columns:
        hint = suggestion(macro.country_column, user_columns(rows))
        raise ConfigError(f"{section} names the column '{macro.country_column}', which the data lack. {hint}")


def _add_macro_series(
    settings: PortfolioSettings, macro: Macro, features: Features, series: pl.DataFrame, as_of: date | None
) -> None:
    """Give each row the latest value of each series that was published when the row itself was."""
    portfolio = settings.portfolio
    country = pl.col(macro.country_column).cast(pl.String) if macro.country_column else pl.lit(macro.country)
    # A row that is given to `creditlake score` may have no date.
    known_on = add_months(pl.col(PERIOD), portfolio.publication_lag_months).fill_null(pl.lit(as_of, pl.Date))
    borrowers = features.frame.with_columns(known_on.alias(PERIOD)).select(country=country, known_on=PERIOD)
    borrowers = borrowers.with_row_index("position")

    mapped = {name: code for source in portfolio.sources.values() for name, code in source.countries.items()}
    codes = {name: iso_code(mapped.get(name, name)) for name in borrowers["country"].drop_nulls().unique().sort()}
    features.unknown_countries = [name for name, code in codes.items() if code is None]
    features.cautions |= country_cautions(features.unknown_countries)
    borrowers = borrowers.with_columns(pl.col("country").replace_strict(codes, default=None, return_dtype=pl.String))
    values = sql.select(
        "macro_join",
        {"borrowers": borrowers, "macro": series.filter(pl.col("series").is_in(list(macro.series.values())))},
        max_age=portfolio.missing.carry_forward_years,
    )
    features.frame = features.frame.with_columns(
        borrowers.join(values.filter(series=code), "position", "left", maintain_order="left")["value"].alias(name)
        for name, code in macro.series.items()
    )


def _add_user_features(features: Features, file: Path, statement: str, protected: list[str]) -> None:
    """Run the user's statement on the table `features`, which holds no outcome and no protected column."""
    frame = features.frame
    hidden = [*protected, *features.hidden_from_sql]
    result = sql.select_from_workspace(file, {"features": frame.drop(hidden, strict=False)}, statement)
    if not _has_same_keys(result, frame):
        raise ConfigError(
            f"{file} must return each row of `features` once, with {' and '.join(KEY)}. "
            "Start it with `select *,` and leave out any where or group by."
        )
    result = result.select(*KEY, *user_columns(result)).with_columns(
        (cs.numeric() | cs.boolean()).cast(pl.Float64), (cs.enum() | cs.categorical()).cast(pl.String)
    )
    if unusable := result.drop(KEY).select(~(cs.float() | cs.string())).columns:
        raise ConfigError(f"{file} gives '{unusable[0]}' a type that no model takes. Make it a number or text.")
    returned = user_columns(result)
    features.from_workspace_sql = [name for name in returned if name not in frame.columns]
    redefined = set(features.hidden_from_sql).intersection(returned)
    features.optional_columns = [name for name in features.optional_columns if name not in redefined]
    features.frame = frame.drop(returned, strict=False).join(result, KEY, nulls_equal=True, maintain_order="left")
    features.skipped = {name: reason for name, reason in features.skipped.items() if not features.frame[name].count()}


def _has_same_keys(result: pl.DataFrame, features: pl.DataFrame) -> bool:
    if result.height != features.height or any(result.schema.get(name) != features.schema[name] for name in KEY):
        return False
    return features.select(KEY).join(result.select(KEY), KEY, "anti", nulls_equal=True).is_empty()
