"""Retail portfolios, such as loans and cards. The file's columns are the features, and one column marks defaults."""

from typing import ClassVar

import polars as pl

from creditlake.columns import ENTITY, EVENT_DATE, KNOWN_ON, TARGET
from creditlake.config.base import Frequency
from creditlake.config.schema import Portfolio
from creditlake.data_lake.partitions.chunks import PartitionedRows
from creditlake.errors import ConfigError
from creditlake.portfolios.base import Features, Labels, PortfolioKind
from creditlake.portfolios.flag_labels import labels_from_flags
from creditlake.portfolios.inputs import Inputs
from creditlake.sources.formats import FORMATS
from creditlake.sources.formats.base import MACRO, OBSERVATIONS


class Retail(PortfolioKind):
    roles = (OBSERVATIONS,)
    optional_roles = (MACRO,)
    frequency: ClassVar[Frequency] = "month"
    look_back_months: ClassVar[int | None] = 0
    needs_target: ClassVar[bool] = True

    def check(self, portfolio: Portfolio) -> None:
        if portfolio.target is None and portfolio.models != [] and self.needs_target:
            raise ConfigError("it names no target. Set `target` to the column that marks defaults.")
        if portfolio.reject_inference and portfolio.target is None:
            raise ConfigError("reject_inference needs a `target`. Name one.")
        _check_macro_sources(portfolio)
        _check_key_columns(portfolio)

    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        rows = tables[OBSERVATIONS.name].drop(TARGET, EVENT_DATE, KNOWN_ON, strict=False)
        return Features(rows, cautions=id_cautions(rows[ENTITY]))

    def labels(self, inputs: Inputs, scored: PartitionedRows, portfolio: Portfolio) -> Labels:
        return labels_from_flags(inputs, scored, portfolio)


def id_cautions(ids: pl.Series) -> dict[str, str]:
    if not ids.str.starts_with("0").any():
        return {}
    distinct_ids = ids.unique()
    similar = distinct_ids.filter(distinct_ids.str.strip_chars_start("0").is_duplicated())
    if similar.is_empty():
        return {}
    return {
        "ids": f"{len(similar):,} ids differ only in leading zeros, such as {similar.sort()[0]}, and count as "
        "different borrowers. If a spreadsheet dropped the zeros, export that file again."
    }


def _check_macro_sources(portfolio: Portfolio) -> None:
    sources = portfolio.sources.values()
    if any(source.publication_lag_months is not None and FORMATS[source.format].role != MACRO for source in sources):
        raise ConfigError(
            "only a source of macro series can have its own publication_lag_months. "
            "Move the setting from the borrowers' source to the portfolio."
        )
    has_macro_source = any(FORMATS[source.format].role != OBSERVATIONS for source in sources)
    if bool(portfolio.macro) != has_macro_source:
        raise ConfigError("macro features need both a source of macro series and a `macro` table. Add the missing one.")


def _check_key_columns(portfolio: Portfolio) -> None:
    """Require `period` and `id` where other settings need them. Only plain tables lack fixed columns for these."""
    formats = [FORMATS[source.format] for source in portfolio.sources.values()]
    borrower_formats = [format for format in formats if format.role == OBSERVATIONS]
    if all(format is not FORMATS["table"] for format in borrower_formats):
        return
    settings_that_need_dates = {
        "first_period": portfolio.first_period,
        "outcomes_known_to": portfolio.outcomes_known_to,
        "test_from": portfolio.validation.test_from,
        'method = "out_of_time"': portfolio.validation.method == "out_of_time",
        "macro": portfolio.macro,
        "default_definition": "default_definition" in portfolio.model_fields_set,
        'calibration.target = "recent"': portfolio.calibration.target == "recent",
        "a long-run rate from the data": portfolio.calibration.target == "long_run" and not portfolio.calibration.rate,
        "a table beside a provider's accounts": any(format.recognises for format in borrower_formats),
        'target_marks = "entity"': portfolio.target_marks == "entity",
    }
    for setting, is_used in settings_that_need_dates.items():
        if is_used and portfolio.period is None:
            raise ConfigError(f"{setting} needs dated rows. Set `period` to the column of dates.")
    if portfolio.id is None and (len(borrower_formats) > 1 or portfolio.target_marks == "entity"):
        raise ConfigError("its rows must be matched by borrower. Set `id` to the column that identifies borrowers.")
