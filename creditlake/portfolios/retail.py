"""Retail portfolios, such as loans and cards. The file's columns are the features, and one column marks defaults."""

from datetime import date
from typing import ClassVar

import polars as pl

from creditlake import sql
from creditlake.columns import DEFAULT, ENTITY, EVENT_DATE, IN_DEFAULT, KEY, KNOWN_ON, PERIOD, REFUSED, TARGET
from creditlake.config.base import Frequency
from creditlake.config.schema import Portfolio
from creditlake.errors import ConfigError, DataError, listing, suggestion
from creditlake.methods.arrays import value_counts
from creditlake.portfolios.base import Features, Inputs, Labels, PortfolioKind
from creditlake.sources.cells import user_columns
from creditlake.sources.formats import FORMATS
from creditlake.sources.formats.base import MACRO, OBSERVATIONS
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, canonical, fold
from creditlake.status.early_flags import early_defaults
from creditlake.status.from_flags import ESTIMATED, spells_from_flags
from creditlake.status.reporting import exits
from creditlake.status.spells import apply_definition, place_in_spells


class Retail(PortfolioKind):
    roles = (OBSERVATIONS,)
    optional_roles = (MACRO,)
    frequency: ClassVar[Frequency] = "month"
    needs_target: ClassVar[bool] = True

    def check(self, portfolio: Portfolio) -> None:
        if portfolio.target is None and portfolio.models != [] and self.needs_target:
            raise ConfigError("it names no target. Set `target` to the column that marks defaults.")
        if portfolio.reject_inference and portfolio.target is None:
            raise ConfigError("reject_inference needs a `target`. Name one.")
        _check_macro_sources(portfolio)
        _check_key_columns(portfolio)

    def features(self, tables: dict[str, pl.DataFrame], portfolio: Portfolio) -> Features:
        features = Features(tables[OBSERVATIONS.name].drop(TARGET, EVENT_DATE, KNOWN_ON, strict=False))
        similar_ids = _ids_differing_in_leading_zeros(features.frame[ENTITY])
        if not similar_ids.is_empty():
            features.cautions["ids"] = (
                f"{len(similar_ids):,} ids differ only in leading zeros, such as {similar_ids[0]}, and count as "
                "different borrowers. If a spreadsheet dropped the zeros, export that file again."
            )
        return features

    def labels(self, inputs: Inputs, keys: pl.DataFrame, portfolio: Portfolio) -> Labels:
        rows = inputs.tables[OBSERVATIONS.name]
        rows = rows.select(*KEY, TARGET, _is_refused(rows, portfolio))
        if rows.height != keys.height:
            rows = rows.join(keys, KEY, "semi", nulls_equal=True)
        # A refused applicant got no loan and so has no outcome, whatever the target column says.
        rows = rows.with_columns(pl.when(~pl.col(REFUSED)).then(TARGET))
        rows = rows.with_columns(flag=default_flags(rows[TARGET], portfolio))

        labels, matured = matured_labels(
            rows,
            inputs,
            portfolio,
            null_reason="the applicant was refused, or the target is blank or not a listed value",
        )
        check_classes(matured[TARGET], portfolio, listing(inputs.files, most=3))
        refused = rows.select(*KEY, REFUSED).filter(REFUSED)
        labels.frame = labels.frame.join(refused, KEY, "left", nulls_equal=True)
        labels.frame = labels.frame.with_columns(pl.col(REFUSED).fill_null(False))
        _add_spells(labels, rows, inputs, portfolio)
        _add_early_spells(labels, rows, matured, inputs, portfolio)
        return labels


def _add_spells(labels: Labels, flags: pl.DataFrame, inputs: Inputs, portfolio: Portfolio) -> None:
    definition = portfolio.default_definition
    step = inputs.step_months
    outcomes = labels.frame.select(*KEY, DEFAULT)
    if step and step < portfolio.horizon_months:
        # A flagged borrower who has left the data has defaulted already, even if the horizon has not passed.
        gone = exits(inputs.reported, step, None)
        if portfolio.target_marks == "entity":  # Such a mark has no horizon, so a gap in the rows shows no default.
            gone = gone.join(inputs.reported_later, ENTITY, "anti")
        last_rows = flags.filter(pl.col(PERIOD) == pl.col(PERIOD).max().over(ENTITY)).join(gone, ENTITY, "semi")
        outcomes = outcomes.update(last_rows.filter(flag=1).select(*KEY, pl.col("flag").alias(DEFAULT)), on=KEY)
    if inputs.reported.height > outcomes.height:  # A quarantined row still shows that the borrower was there.
        outcomes = inputs.reported.join(outcomes, KEY, "left")
    outcomes = outcomes.join(flags.filter(REFUSED), KEY, "anti")  # A refusal neither dates a default nor ends it.
    flagged = spells_from_flags(outcomes, portfolio.horizon_months, step, definition.later_rows)
    labels.spells = apply_definition(flagged.spells, _facilities(inputs, portfolio), definition)
    labels.new_row_ends_default = flagged.later_rows_are_cures and not definition.outlasts_its_cause

    if definition.later_rows == "auto" and not flagged.later_rows_are_cures:
        in_default = place_in_spells(labels.frame, flagged.spells)[IN_DEFAULT]
        if count := labels.frame.filter(in_default)[DEFAULT].count():
            labels.cautions["rows after a default"] = (
                f"{count:,} rows with an outcome come after a default of the same borrower. They are taken to be in "
                'default, and train no model. Confirm it with default_definition.later_rows = "in_default", or set '
                '"cured" if these borrowers are performing again. If the target marks every row of a borrower that '
                'ever defaults, set target_marks = "entity".'
            )
            if estimated := flagged.spells.filter(basis=ESTIMATED).height:
                labels.cautions["rows after a default"] += (
                    f" {estimated:,} borrowers are flagged from their first row, so their defaults are dated in the "
                    "middle of its horizon. For exact dates and outcomes, end each borrower's rows at its default."
                )


def _add_early_spells(
    labels: Labels, flags: pl.DataFrame, matured: pl.DataFrame, inputs: Inputs, portfolio: Portfolio
) -> None:
    is_frequent = inputs.step_months is not None and inputs.step_months < portfolio.horizon_months
    if is_frequent or portfolio.target_marks == "entity":  # There, the end of a borrower's rows shows its default.
        return
    rows = flags.filter(~pl.col(REFUSED)).drop_nulls(PERIOD)
    rows = rows.with_columns(matured=pl.col(PERIOD).is_in(matured[PERIOD].drop_nulls().unique().implode()))
    has_hindsight = inputs.received_later or not inputs.reported_later.is_empty()
    early = early_defaults(rows, portfolio, inputs.as_of, has_hindsight=has_hindsight)
    labels.changes_on = min(labels.changes_on, early.changes_on)
    if not early.spells.is_empty():
        facilities = _facilities(inputs, portfolio)
        labels.early_spells = apply_definition(early.spells, facilities, portfolio.default_definition)
    if early.doubtful:
        labels.cautions["flags within the horizon"] = (
            f"{early.doubtful:,} borrowers are flagged as defaults on rows whose horizon has not passed. The file does "
            "not show that this was known on the as-of date, so these flags give nobody a PD of 1. If the defaults "
            "have happened, leave the target of the other such rows blank until their horizon has passed, and run "
            "with an as-of date that is not earlier than the file."
        )


def _facilities(inputs: Inputs, portfolio: Portfolio) -> pl.DataFrame:
    """The rows to which the definition of default applies. A refused application is no facility."""
    rows = inputs.tables[OBSERVATIONS.name]
    return rows.filter(~_is_refused(rows, portfolio)) if portfolio.reject_inference else rows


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


def _ids_differing_in_leading_zeros(ids: pl.Series) -> pl.Series:
    if not ids.str.starts_with("0").any():
        return ids.clear()
    distinct_ids = ids.unique().sort()
    return distinct_ids.filter(distinct_ids.str.strip_chars_start("0").is_duplicated())


def _is_refused(rows: pl.DataFrame, portfolio: Portfolio) -> pl.Expr:
    """Return the REFUSED column, which is true for applicants who were refused a loan."""
    settings = portfolio.reject_inference
    if settings is None:
        return pl.lit(False).alias(REFUSED)
    column = TARGET if settings.column == portfolio.target else settings.column
    if column not in rows.columns:
        hint = suggestion(column, user_columns(rows))
        raise ConfigError(f"reject_inference names the column '{column}', which the data lack. {hint}")
    values = rows[column].cast(pl.String).drop_nulls().unique().sort()
    refused_values = [value for value in values if is_among(value, settings.refused_value)]
    if not refused_values:
        raise DataError(
            f"The column '{settings.column}' never marks a refusal; its values are {listing(values, most=6)}. "
            "Set refused_value to the value that marks refused applicants."
        )
    return pl.col(column).cast(pl.String).is_in(refused_values).fill_null(False).alias(REFUSED)


def matured_labels(
    flags: pl.DataFrame, inputs: Inputs, portfolio: Portfolio, null_reason: str
) -> tuple[Labels, pl.DataFrame]:
    """Return the labels as known on the as-of date, and the rows of `flags` whose outcome has matured.

    An outcome matures when the horizon and the publication lag have passed. `flags` has the KEY columns and `flag`,
    which is 1, 0 or null. `null_reason` explains a null flag in the table exclusions.
    """
    labels = sql.select(
        "default_labels",
        {"outcomes": flags, "reported": inputs.reported, "reported_later": inputs.reported_later},
        as_of=inputs.as_of,
        horizon_months=portfolio.horizon_months,
        lag_months=portfolio.publication_lag_months,
        known_to=portfolio.outcomes_known_to,
        marks_entity=portfolio.target is not None and portfolio.target_marks == "entity",
    )
    matured = flags.join(labels.filter("matured"), KEY, "semi", nulls_equal=True)
    exclusions = {
        "no outcome yet: it has not matured": flags.height - matured.height,
        f"no outcome: {null_reason}": matured["flag"].null_count(),
    }
    next_maturity = labels.select(pl.col("matures_on").filter(pl.col("matures_on") > inputs.as_of).min()).item()
    return Labels(labels.select(*KEY, DEFAULT), exclusions, changes_on=next_maturity or date.max), matured


def default_flags(target: pl.Series, portfolio: Portfolio) -> pl.Series:
    """Return, for each value of the target column, 1 for a default, 0 for a good borrower, or null if unknown."""
    flags = {value: _default_flag(value, portfolio) for value in target.drop_nulls().unique()}
    return target.replace_strict(flags, default=None, return_dtype=pl.Int32)


def _default_flag(value: str, portfolio: Portfolio) -> int | None:
    if is_among(value, portfolio.default_value):
        return 1
    if portfolio.good_value:
        return 0 if is_among(value, portfolio.good_value) else None
    return None if fold(value) in MISSING_NUMBER else 0


def is_among(value: str, configured_values: list[str]) -> bool:
    """Return whether the value is one of the configured ones, ignoring differences of spelling such as case."""
    return canonical(value) in map(canonical, configured_values)


def check_classes(target: pl.Series, portfolio: Portfolio, files: str) -> None:
    """Raise DataError unless the known outcomes include both defaults and good borrowers.

    Several different values may mean a good borrower only if `good_value` lists them. `files` starts the message.
    """
    counts = value_counts(target)
    flags = {value: _default_flag(value, portfolio) for value in counts["value"]}
    good_values = {canonical(value) for value, flag in flags.items() if flag == 0}
    examples = listing((f"'{value}' ({count:,})" for value, count in counts.rows()), most=6)
    subject = f"{files}: the target '{portfolio.target}'"
    if len(good_values) > 1 and 1 not in flags.values():
        raise DataError(
            f"{subject} never equals the default value {listing(portfolio.default_value)}; it has {examples}. "
            "Set default_value (--default-value) to the one that means default."
        )
    if len(good_values) > 1 and not portfolio.good_value:
        raise DataError(
            f"{subject} has more than two classes: {examples}. Correct the file, or list the values under "
            "default_value and good_value; any other value then counts as unknown."
        )
    if len({flag for flag in flags.values() if flag is not None}) == 1:
        raise DataError(
            f"{subject} has only one class among the known outcomes: {examples}. A model needs defaults and good "
            "borrowers; check `target` and `default_value`, or supply more rows."
        )
