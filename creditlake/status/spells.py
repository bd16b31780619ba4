"""Default spells: for each default, the date on which it began and, after a cure, the date on which it ended.

A frame of spells has the columns of `SPELL_SCHEMA`. A spell includes its first day and excludes its last.
"""

from datetime import date

import numpy as np
import polars as pl

from creditlake.columns import DEFAULT_ON, ENTITY, IN_DEFAULT, KEY, PERIOD
from creditlake.config.default_definition import DefaultDefinition
from creditlake.errors import ConfigError, suggestion
from creditlake.sources.cells import user_columns
from creditlake.sources.parsing.dates import add_months

SPELL_SCHEMA = pl.Schema({ENTITY: pl.String, "began_on": pl.Date, "ended_on": pl.Date, "basis": pl.String})
CONTAGION = "another facility of the same borrower is in default"
_DAYS_PER_ENTITY = 1 << 23  # more than twice the days from 1970 to any date


def no_spells() -> pl.DataFrame:
    return pl.DataFrame(schema=SPELL_SCHEMA)


def as_spells(frame: pl.DataFrame, basis: str) -> pl.DataFrame:
    """Complete a frame of entities with `began_on`, and perhaps `ended_on`."""
    ended_on = pl.col("ended_on") if "ended_on" in frame.columns else pl.lit(None, pl.Date)
    return frame.with_columns(ended_on=ended_on, basis=pl.lit(basis)).select(SPELL_SCHEMA.names())


def spells_from_rows(rows: pl.DataFrame, is_default: pl.Expr, basis: str) -> pl.DataFrame:
    """A spell runs from a row that is in default to the next row that is not. A null does not end it."""
    marked = rows.select(*KEY, is_default=is_default).drop_nulls()
    marked = marked.join(marked.filter("is_default"), ENTITY, "semi").sort(KEY)
    changes = marked.filter(pl.col("is_default") != pl.col("is_default").shift(fill_value=False).over(ENTITY))
    spells = changes.with_columns(began_on=PERIOD, ended_on=pl.col(PERIOD).shift(-1).over(ENTITY))
    return as_spells(spells.filter("is_default"), basis)


def merge_overlapping(spells: pl.DataFrame) -> pl.DataFrame:
    """Join the spells of an entity that overlap, so that a relapse during probation is not a new default."""
    end = pl.col("ended_on").fill_null(date.max)
    earlier_end = end.cum_max().shift().over(ENTITY)
    ordered = spells.sort(ENTITY, "began_on", pl.col("basis") == CONTAGION)
    is_new = (pl.col("began_on") > earlier_end).fill_null(True)
    merged = ordered.group_by(is_new.cum_sum().alias("spell"), maintain_order=True).agg(
        pl.col(ENTITY, "began_on", "basis").first(), ended_on=end.max()
    )
    return merged.with_columns(pl.when(pl.col("ended_on") < date.max).then("ended_on")).select(SPELL_SCHEMA.names())


def with_further_spells(spells: pl.DataFrame, further: pl.DataFrame) -> pl.DataFrame:
    """Add spells. Those of other entities stay as they are, even if one ends on the day that the next begins."""
    if further.is_empty():
        return spells
    merged = merge_overlapping(pl.concat([spells.join(further, ENTITY, "semi"), further]))
    return pl.concat([spells.join(further, ENTITY, "anti"), merged])


def apply_definition(spells: pl.DataFrame, rows: pl.DataFrame, definition: DefaultDefinition) -> pl.DataFrame:
    """Apply the probation period and contagion to spells that were observed in these rows."""
    if definition.probation_months:
        probation_end = add_months(pl.col("ended_on"), definition.probation_months).dt.month_start()
        # The cure needs a row, because a borrower who has left the data was not seen to complete the probation.
        cure = first_row_from(spells.select(ENTITY, probation_end), rows)
        spells = merge_overlapping(spells.with_columns(ended_on=cure))
    if definition.borrower:
        spells = merge_overlapping(pl.concat([spells, _spread_to_siblings(spells, rows, definition.borrower)]))
    return spells


def first_row_from(dates: pl.DataFrame, rows: pl.DataFrame) -> pl.Series:
    """For each pair of an entity and a date, the period of the entity's first row on or after that date."""
    entity, day = dates.columns
    wanted = dates.select(pl.col(entity).alias(ENTITY), day=day).with_row_index("position")
    periods = rows.select(KEY).drop_nulls().join(wanted, ENTITY, "semi").sort(PERIOD)
    found = (
        wanted.drop_nulls()
        .sort("day")
        .join_asof(periods, left_on="day", right_on=PERIOD, by=ENTITY, strategy="forward", check_sortedness=False)
    )
    return wanted.join(found.select("position", PERIOD), "position", "left", maintain_order="left")[PERIOD]


def place_in_spells(rows: pl.DataFrame, spells: pl.DataFrame) -> pl.DataFrame:
    """For each row, whether it falls in a spell (IN_DEFAULT), and when its entity next defaults (DEFAULT_ON)."""
    if spells.is_empty():
        return pl.DataFrame([pl.repeat(False, rows.height, eager=True).alias(IN_DEFAULT)]).with_columns(
            pl.lit(None, pl.Date).alias(DEFAULT_ON)
        )
    entities = rows[ENTITY]
    if not entities.dtype.is_integer():
        numbers = spells.select(pl.col(ENTITY).unique()).with_row_index("number")
        entities = rows.select(ENTITY).join(numbers, ENTITY, "left", maintain_order="left")["number"]
        spells = spells.join(numbers, ENTITY).with_columns(pl.col("number").alias(ENTITY))

    # Each entity gets a stretch of one line of days, so that one binary search places all the rows.
    def on_line(entity: pl.Expr, day: pl.Expr) -> pl.Expr:
        return entity.cast(pl.Int64) * _DAYS_PER_ENTITY + (day.to_physical() + _DAYS_PER_ENTITY // 2)

    entity = pl.col(ENTITY)
    line = (
        spells.drop_nulls([ENTITY, "began_on"])
        .sort(ENTITY, "began_on")
        .select(
            ENTITY,
            "began_on",
            start=on_line(entity, pl.col("began_on")),
            end=on_line(entity, pl.col("ended_on").fill_null(date.max)).cum_max(),
        )
    )
    places = pl.select(on_line(pl.lit(entities), pl.lit(rows[PERIOD])).fill_null(-1)).to_series().to_numpy()
    begun = np.searchsorted(line["start"].to_numpy(), places, side="right")
    is_inside = places < np.append(-1, line["end"].to_numpy())[begun]
    following = pl.concat([line, line.clear(1)]).select(ENTITY, "began_on")[begun]
    has_next = (following[ENTITY] == entities) & (pl.Series(places) >= 0)
    return following.select(pl.Series(IN_DEFAULT, is_inside), pl.when(has_next).then("began_on").alias(DEFAULT_ON))


def require_borrower_column(name: str, rows: pl.DataFrame) -> None:
    if name not in rows.columns:
        hint = suggestion(name, user_columns(rows))
        raise ConfigError(f"default_definition.borrower names '{name}', which the data lack. {hint}")


def _spread_to_siblings(spells: pl.DataFrame, rows: pl.DataFrame, borrower_column: str) -> pl.DataFrame:
    """Give each spell to the borrower's other facilities that were open during it."""
    require_borrower_column(borrower_column, rows)
    facilities = (
        rows.drop_nulls([borrower_column, PERIOD])
        .group_by(ENTITY)
        .agg(
            borrower=pl.col(borrower_column).sort_by(PERIOD).last(),
            first_period=pl.col(PERIOD).min(),
            last_period=pl.col(PERIOD).max(),
        )
    )
    of_borrowers = spells.join(facilities.select(ENTITY, "borrower"), ENTITY).rename({ENTITY: "source"})
    siblings = of_borrowers.join(facilities, "borrower").filter(
        pl.col(ENTITY) != pl.col("source"), pl.col("first_period") < pl.col("ended_on").fill_null(date.max)
    )
    # With one row for each facility, the data do not show when a facility closes.
    if rows.height > rows[ENTITY].n_unique():
        siblings = siblings.filter(pl.col("last_period") >= pl.col("began_on").dt.month_start())
    return as_spells(siblings.with_columns(began_on=pl.max_horizontal("began_on", "first_period")), CONTAGION)
