"""Classify Italian legal procedures, and derive default flags from them."""

import re
from datetime import date

import polars as pl

from creditlake import sql
from creditlake.columns import DEFAULT, ENTITY, EVENT_DATE, KEY, PERIOD, TARGET
from creditlake.config.schema import Portfolio, Procedures
from creditlake.data_lake.catalogue.accounts import PROCEDURES
from creditlake.errors import listing
from creditlake.portfolios.base import Labels
from creditlake.portfolios.corporate.late_reports import allow_for_late_reports
from creditlake.portfolios.inputs import Inputs
from creditlake.portfolios.maturity import Maturity, has_matured, unknown_outcomes
from creditlake.sources.formats.base import OBSERVATIONS
from creditlake.sources.formats.observations import NO_PROCEDURE
from creditlake.sources.parsing.dates import add_months
from creditlake.sources.parsing.missing_and_boolean import plain_words
from creditlake.status.spells import apply_definition, as_spells

CLASS_NAMES = {1: "insolvency", 2: "winding up", 3: "reorganisation", 4: "register"}

# The classes follow Spina (2022). A pattern must match the procedure's whole name, which is first reduced to lower-case
# words without accents or punctuation.
_PATTERNS_BY_CLASS = {
    1: (
        "concordato (preventivo|fallimentare)",
        "fallimento|bancarotta|stato di insolvenza",
        "chiusura (del fallimento|per fallimento( o liquidazione)?)",
        "accord[oi] di ristrutturazione dei debiti",
        "amministrazione (giudiziaria|controllata|straordinaria)",
        "liquidazione (giudiziaria|giudiziale|coatta amministrativa)",
        "sequestro (giudiziario|conservativo di quote)",
        "scioglimento per atto dell autorita",
        "decreto (di )?cancellazione (del )?tribunale",
        "cancellazione per comunicazione (del )?piano di riparto",
        "altre cause|motivo non precisato",
    ),
    2: (
        "liquidazione( volontaria)?",
        "scioglimento( e liquidazione| e messa in liquidazione| senza messa in liquidazione)?",
        "chiusura (della|per) liquidazione|chiusura dell unita locale",
        "cessazione (di ogni attivita|delle attivita nella provincia|d ufficio)",
        "cancellata d ufficio ai sensi (dell )?art 2490 c c.*",
    ),
    3: (
        "fusione( .*)?|scissione|cessione (d |di )?azienda",
        "trasferimento (della )?sede all estero",
        "trasformazione( .*)?",
        "mancata ricostituzione (della )?pluralita dei soci",
    ),
    4: (
        "cessata|cancellata dal registro (delle )?impres[ae]",
        "provvedimento di cancellazione( dal registro.*)?",
        "trasferimento in altra provincia",
        "cancella(ta|zione) d ufficio.*",
    ),
}


def _normalise(name: str) -> str:
    return " ".join(plain_words(name))


def class_of(procedure: str, configured_classes: dict[str, int] | None = None) -> int | None:
    """Return the procedure's class, from 1 to 4, or None if it is not recognised.

    `configured_classes` gives classes by the name of the procedure, and takes priority over the built-in patterns.
    """
    name = _normalise(procedure)
    configured = {_normalise(spelling): number for spelling, number in (configured_classes or {}).items()}
    if name in configured:
        return configured[name]
    for number, patterns in _PATTERNS_BY_CLASS.items():
        if re.fullmatch("|".join(patterns), name):
            return number
    return None


def labels(inputs: Inputs, keys: pl.DataFrame, portfolio: Portfolio) -> Labels:
    """Return the default labels that follow from the firms' legal procedures, with the table `procedures`."""
    rows = inputs.tables[OBSERVATIONS.name]
    events = _classify(_events(rows, portfolio), portfolio.procedures)
    if portfolio.procedures.flag == "year":  # An undated procedure comes after the firm's last statement.
        files_again = pl.col(ENTITY).is_in(inputs.reported_later[ENTITY].implode())
        events = events.with_columns(pl.col("began_on").fill_null(pl.when(files_again).then(date.max)))
    flags = sql.select(
        "procedure_flags",
        {"panel": keys, "reported": inputs.reported, "procedures": events},
        as_of=inputs.as_of,
        horizon_months=portfolio.horizon_months,
        on_firm=portfolio.procedures.flag == "firm",
    )
    maturity = Maturity.on(inputs.as_of, flags[PERIOD], portfolio)
    null_reason = "no procedure is given, it is unknown, or it had already begun"
    result = Labels(
        flags.select(*KEY, pl.when(has_matured(maturity.last_period)).then("flag").alias(DEFAULT)),
        unknown_outcomes(flags.with_columns(rows=1), maturity, null_reason),
        changes_on=inputs.as_of,  # A procedure counts from its first day, so every run must label again.
    )

    begun = events.filter(pl.col("procedure") != NO_PROCEDURE, (pl.col("began_on") <= inputs.as_of).fill_null(True))
    dated = _with_assumed_dates(begun, inputs, portfolio)
    defaults = dated.filter("is_default").group_by(ENTITY).agg(pl.col("began_on").min())
    result.spells = apply_definition(
        as_spells(defaults, "a legal procedure has opened"), rows, portfolio.default_definition
    )
    doubts = dated.filter(pl.col("is_default").is_null()).group_by(ENTITY).agg(since=pl.col("began_on").min())
    result.unknown = doubts.with_columns(basis=pl.lit("it is in a legal procedure that is not recognised"))
    if keys[PERIOD].count():
        allow_for_late_reports(result, begun, inputs, portfolio)

    summary = _procedures_table(begun)
    result.tables[PROCEDURES] = summary
    unrecognised = summary.filter(pl.col("procedure_class").is_null())["procedure"].to_list()
    if unrecognised:
        result.cautions["procedures"] = (
            f"Unknown legal procedures: {listing(unrecognised, most=5)}. The firms in them have no outcome, and are "
            "not used for training. Give each procedure a class under `procedures.classes`."
        )
    return result


def _events(rows: pl.DataFrame, portfolio: Portfolio) -> pl.DataFrame:
    """Return a row for each firm and procedure, with the date on which it began if that is known.

    A cell may list several procedures. The n-th line of the firm's date cell then belongs to the n-th procedure.
    """
    dates = pl.col(EVENT_DATE) if EVENT_DATE in rows.columns else pl.lit(None, pl.String)
    rows = rows.drop_nulls(TARGET)
    if any(source.format == "table" for source in portfolio.sources.values()):
        # If a table marks only some of a firm's years, an undated procedure begins just after the first marked year.
        has_unmarked_year = (pl.col(TARGET) == NO_PROCEDURE).any().over(ENTITY)
        day_after_first_mark = (pl.col(PERIOD).min().over(ENTITY, TARGET) + pl.duration(days=1)).cast(pl.String)
        dates = dates.fill_null(pl.when(has_unmarked_year).then(day_after_first_mark))
    else:
        # A provider's export gives the firm's status at the time of the export, so only the latest one counts.
        rows = rows.filter(pl.col(PERIOD) == pl.col(PERIOD).max().over(ENTITY))
    firms = rows.select(ENTITY, TARGET, dates=dates).unique()
    firms = firms.with_columns(pl.col("dates").fill_null("").str.split("\n"))

    events = []
    for entity, procedures, start_dates in firms.rows():
        for position, procedure in enumerate(re.split(r"[\n;]", procedures)):
            if procedure.strip():
                began_on = start_dates[position] if position < len(start_dates) else None
                events.append((entity, procedure.strip(), began_on))
    frame = pl.DataFrame(events, schema=dict.fromkeys([ENTITY, "procedure", "began_on"], pl.String), orient="row")
    return frame.with_columns(pl.col("began_on").str.to_date("%Y-%m-%d", strict=False))


def _classify(events: pl.DataFrame, settings: Procedures) -> pl.DataFrame:
    """Add the columns procedure_class and is_default. Both are null for a procedure that is not recognised."""
    classes = {name: class_of(name, dict(settings.classes)) for name in events["procedure"].unique()}
    procedure_class = pl.col("procedure").replace_strict(classes, default=None, return_dtype=pl.Int64)
    is_default = (
        pl.when(procedure=NO_PROCEDURE).then(False).otherwise(pl.col("procedure_class").is_in(settings.default_classes))
    )
    return events.with_columns(procedure_class=procedure_class).with_columns(is_default=is_default)


def _with_assumed_dates(events: pl.DataFrame, inputs: Inputs, portfolio: Portfolio) -> pl.DataFrame:
    """Date an undated procedure on the day after the firm's last statement.

    If the files run past the as-of date, it may have opened later than that date, so it counts only once the horizon
    of that statement has passed.
    """
    last_statements = inputs.reported.join(events, ENTITY, "semi").group_by(ENTITY).agg(pl.col(PERIOD).max())
    if not inputs.reported_later.is_empty():
        matures_on = add_months(pl.col(PERIOD), portfolio.horizon_months + portfolio.publication_lag_months)
        last_statements = last_statements.filter(matures_on <= inputs.as_of)
    began_on = pl.col("began_on").fill_null(pl.col(PERIOD) + pl.duration(days=1))
    return events.join(last_statements, ENTITY, "left").with_columns(began_on).drop_nulls("began_on")


def _procedures_table(begun: pl.DataFrame) -> pl.DataFrame:
    return (
        begun.group_by("procedure", "procedure_class", "is_default")
        .agg(firms=pl.col(ENTITY).n_unique())
        .sort("procedure_class", "procedure")
        .with_columns(class_name=pl.col("procedure_class").replace_strict(CLASS_NAMES, default="unknown"))
    )
