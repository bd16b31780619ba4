"""Follow each entity from one reporting date to the next, by its status.

A step is the usual time between two rows of an entity. It runs from the entity's own row, so that borrowers with
different year-ends each have a whole year. Steps are numbered by the calendar: all yearly rows of 2023 share a number.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import polars as pl

from creditlake.columns import DEFAULT_ON, ENTITY, ENTITY_NUMBER, IN_DEFAULT, PERIOD
from creditlake.run.settings import PortfolioSettings
from creditlake.status.history import CLOSED, IN_DEFAULT_STATUS, UNKNOWN
from creditlake.status.reporting import month_number
from creditlake.status.spells import place_in_spells

# The ways in which a step can end, besides IN_DEFAULT_STATUS and UNKNOWN.
GRADED = "graded"
EXIT = "exit"

_ENDINGS = pl.Enum([GRADED, IN_DEFAULT_STATUS, EXIT, UNKNOWN])
_CALENDAR_STEP_MONTHS = (1, 2, 3, 4, 6, 12, 24, 36, 48, 60)


class Statuses(NamedTuple):
    """What the status history says of the entities, by their numbers."""

    spells: pl.DataFrame
    departures: pl.DataFrame

    @classmethod
    def of(cls, history: pl.DataFrame) -> Self:
        """`history` has rows of the table status_history, with each id's number under `entity`."""
        # The panel's own marks will not do, because with in_arrears = "include" it marks no row as in default.
        spells = history.filter(status=IN_DEFAULT_STATUS).select(
            pl.col("entity").alias(ENTITY), began_on="start_date", ended_on="end_date"
        )
        start = pl.col("start_date")
        departures = (
            history.filter(pl.col("status").is_in([CLOSED, UNKNOWN]))
            .group_by("entity")
            .agg(
                closed_on=pl.when(status=CLOSED).then(start).min(),
                unknown_since=pl.when(status=UNKNOWN).then(start).min(),
            )
        )
        return cls(spells, departures)


@dataclass(frozen=True)
class EntitySteps:
    """Some entities' whole histories. Both frames are in order of entity and date.

    `rows` has the panel's rows, without refused applications. `steps` has each step that an entity began as
    performing, with its `row` among those, its `ending`, and with `to_row` if it ends in a grade. In `steps`:

    - `run` numbers the unbroken series of steps. A cured borrower begins a new one.
    - `outcome` is the row's own label, and `is_blank` says that it lacks one although others of its month have one.
    """

    months: int  # the length of a step
    rows: pl.DataFrame
    steps: pl.DataFrame

    def at_start(self, column: str) -> pl.Series:
        return self.rows[column].gather(self.steps["row"])

    def at_end(self, column: str) -> pl.Series:
        """It is null for a step that does not end in a grade."""
        return self.rows[column].gather(self.steps.select(pl.when(ending=GRADED).then("to_row")).to_series())

    def months_seen(self) -> pl.DataFrame:
        """For each month, its latest date, its rows, and how many of them are followed by a row or a default."""
        is_followed_up = of_next_row("row").is_not_null() | pl.col(DEFAULT_ON).is_not_null() | pl.col(IN_DEFAULT)
        rows = self.rows.select("month", "period", followed_up=is_followed_up)
        return rows.group_by("month").agg(pl.max("period"), pl.sum("followed_up"), rows=pl.len())


@dataclass(frozen=True)
class Calendar:
    """What is known of each month, over all entities. The expressions apply to steps that begin in a `month`."""

    months: int  # the length of a step
    dates: pl.DataFrame  # the latest `period` of each `month`
    frontier: pl.Expr  # the month up to which the entities that report in the same months have been delivered
    is_over: pl.Expr  # whether the rows and the defaults at the step's end have been delivered
    is_complete: pl.Expr  # whether no more of its defaults are expected to be reported late
    shows_defaults: bool  # false for a target of classes, none of which is a default

    @classmethod
    def of(
        cls,
        settings: PortfolioSettings,
        months: int,
        months_seen: pl.DataFrame,
        last_labelled: int | None,
        has_late_reports: bool,
        has_defaults: bool,
    ) -> Self:
        """`last_labelled` is the latest month with an outcome."""
        month = pl.col("month")
        cohorts = months_seen.group_by(month).agg(pl.max("period"), followed_up=pl.sum("followed_up") / pl.sum("rows"))
        age = month.max() - month
        # A few early rows do not end the step for everyone else.
        is_open = (age < months) | ((age < 2 * months) & (pl.col("followed_up") < 0.5))
        cohorts = cohorts.with_columns(frontier=pl.when(is_open).then(month).otherwise(month.max()))
        frontiers = dict(cohorts.group_by(month % months).agg(pl.min("frontier")).rows())
        frontier = (month % months).replace_strict(frontiers, return_dtype=pl.Int32)

        is_over = month + months <= frontier
        is_complete = pl.lit(True)
        if has_late_reports:  # Firms whose procedures may still be reported end as unknown.
            is_complete = month <= (last_labelled or 0)
        elif last_labelled is not None:
            is_complete = month + months <= last_labelled + max(settings.portfolio.horizon_months, months)
            is_over &= is_complete
        return cls(months, cohorts, frontier, is_over, is_complete, last_labelled is not None or has_defaults)

    def date_of(self, month: pl.Expr) -> pl.Expr:
        """The latest date among the rows of a month, or the month's last day if it has no rows."""
        month_end = pl.date((month - 1) // 12, (month - 1) % 12 + 1, 1).dt.month_end()
        return month.replace_strict(self.dates["month"], self.dates["period"], default=None).fill_null(month_end)


def calendar_step(step_months: int) -> int:
    """Irregular rows may have a usual gap of, say, 11 months, which the calendar cannot number."""
    return min(_CALENDAR_STEP_MONTHS, key=lambda length: abs(length - step_months))


def follow_entities(
    settings: PortfolioSettings, months: int, rows: pl.DataFrame, statuses: Statuses, months_with_outcomes: pl.Series
) -> EntitySteps:
    """`rows` are all those of some entities in order of date, with ENTITY_NUMBER, period, month and outcome."""
    rows = rows.rename({ENTITY_NUMBER: "entity"}).sort("entity", maintain_order=True).with_row_index("row")
    keys = rows.select(pl.col("entity").alias(ENTITY), pl.col("period").alias(PERIOD))
    rows = (
        rows.hstack(place_in_spells(keys, statuses.spells))
        .hstack(rows.select("entity").join(statuses.departures, "entity", "left", maintain_order="left").drop("entity"))
        .with_columns(
            number=(pl.col("month") - 1) // months,
            is_blank=pl.col("outcome").is_null() & pl.col("month").is_in(months_with_outcomes.implode()),
        )
    )
    return EntitySteps(months, rows, _fill_gaps(_endings(settings, rows, months), months))


def of_next_row(column: str) -> pl.Expr:
    """The value in the entity's next row, or null in its last."""
    return pl.when(pl.col("entity").shift(-1) == pl.col("entity")).then(pl.col(column).shift(-1))


def is_first_of_entity() -> pl.Expr:
    return pl.col("entity").ne_missing(pl.col("entity").shift())


def _endings(settings: PortfolioSettings, rows: pl.DataFrame, months: int) -> pl.DataFrame:
    """For each performing row, what came next (`ending`), and after how many steps (`length`)."""
    kind = settings.kind
    default_on = pl.col(DEFAULT_ON)
    next_period = of_next_row("period")
    defaults = default_on.is_not_null() & (default_on <= next_period).fill_null(True)
    months_to_default = (month_number(default_on) - pl.col("month")).clip(1)
    if kind.reads_accounts and kind.learns_from == "default":
        # Firms stop filing long before a procedure opens. As in the label, it belongs to the last statement.
        months_to_default = months_to_default.clip(upper_bound=months)
    else:
        defaults &= (default_on <= pl.col("closed_on")).fill_null(True)
    has_left = pl.col("closed_on").is_not_null() & pl.col("unknown_since").is_null()
    if not kind.has_histories:  # Only the flag tells a repayment from a default.
        has_left &= ~pl.col("is_blank")

    performing = rows.filter(~pl.col(IN_DEFAULT), (pl.col("period") < pl.col("unknown_since")).fill_null(True))
    last_in_step = performing.filter(defaults | of_next_row("number").ne_missing(pl.col("number")))
    ending = (
        pl.when(defaults)
        .then(pl.lit(IN_DEFAULT_STATUS, _ENDINGS))
        .when(next_period.is_not_null())
        .then(pl.lit(GRADED, _ENDINGS))
        .when(has_left)
        .then(pl.lit(EXIT, _ENDINGS))
        .otherwise(pl.lit(UNKNOWN, _ENDINGS))
    )
    steps_to_default = (months_to_default + months - 1) // months
    steps_to_next_row = of_next_row("number") - pl.col("number")
    return last_in_step.select(
        "row",
        "entity",
        "month",
        "number",
        "outcome",
        "is_blank",
        ending=ending,
        length=pl.when(defaults).then(steps_to_default).otherwise(steps_to_next_row.fill_null(1)),
        to_row=of_next_row("row"),
        to_month=pl.when(~defaults).then(of_next_row("month")),
        default_month=pl.when(defaults).then(pl.col("month") + months_to_default),
        run=(ending != GRADED).shift(fill_value=False).cum_sum(),
    )


def _fill_gaps(endings: pl.DataFrame, months: int) -> pl.DataFrame:
    """Give one row for each step. An entity that skips a row keeps its grade until the next."""
    skipped = pl.col("skipped")
    is_final = skipped == pl.col("length") - 1
    month = pl.col("month") + skipped * months
    steps = endings.with_columns(skipped=pl.int_ranges("length", dtype=pl.Int32)).explode("skipped")
    return steps.with_columns(
        month=month,
        number=pl.col("number") + skipped,
        ending=pl.when(is_final).then("ending").otherwise(pl.lit(GRADED, _ENDINGS)),
        to_row=pl.when(is_final).then("to_row").otherwise("row"),
        to_month=pl.when(is_final).then("to_month").fill_null(month + months),
        months_at_risk=pl.min_horizontal(pl.col("default_month") - month, months),
    ).drop("skipped", "length", "default_month")
