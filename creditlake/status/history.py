"""Build the status history, and mark the panel's rows with it."""

from datetime import date

import polars as pl

from creditlake.columns import DEFAULT, ENTITY, IN_DEFAULT, OUTCOMES, PERIOD, REFUSED
from creditlake.sources.parsing.dates import add_months
from creditlake.status.spells import CONTAGION, place_in_spells

REFUSED_STATUS = "refused"
PERFORMING = "performing"
IN_DEFAULT_STATUS = "default"
CURED = "cured"
CLOSED = "closed"
UNKNOWN = "unknown"

AWAITING_REPORT = "it has stopped filing, and a procedure may still be reported"
UNKNOWN_SCHEMA = pl.Schema({ENTITY: pl.String, "since": pl.Date, "basis": pl.String})
_ROW_BASIS = {
    PERFORMING: "it is reported, and no default is known",
    REFUSED_STATUS: "the application was refused",
    UNKNOWN: "its row has no date, so the row's outcome says nothing about today",
}


def mark_rows(labels: pl.DataFrame, spells: pl.DataFrame, horizon_months: int, step_months: int) -> pl.DataFrame:
    """Add IN_DEFAULT. A row in default has no outcome, and a default by contagion counts as one."""
    marked = labels.with_columns(place_in_spells(labels, spells)[IN_DEFAULT])
    contagions = spells.filter(basis=CONTAGION)
    outcomes = [name for name in (DEFAULT, OUTCOMES) if name in labels.columns]
    if not contagions.is_empty():
        _, contagion_on = place_in_spells(labels, contagions)

        def with_contagion(outcome: pl.Expr, months: int) -> pl.Expr:
            is_within = contagion_on <= add_months(pl.col(PERIOD), months).dt.month_end()
            return pl.when(is_within & outcome.is_not_null()).then(1).otherwise(outcome)

        marked = marked.with_columns(with_contagion(pl.col(DEFAULT), horizon_months).alias(DEFAULT))
        if OUTCOMES in outcomes:
            steps = range(marked.select(pl.col(OUTCOMES).list.len().max()).item() or 1)
            by_step = [with_contagion(pl.col(OUTCOMES).list.get(k), (k + 1) * step_months) for k in steps]
            marked = marked.with_columns(pl.concat_list(by_step).alias(OUTCOMES))
    return marked.with_columns(pl.when(~pl.col(IN_DEFAULT)).then(name) for name in outcomes)


def status_history(
    rows: pl.DataFrame, spells: pl.DataFrame, exits: pl.DataFrame, unknown: pl.DataFrame, undated_period: date
) -> pl.DataFrame:
    """One row for each status that an entity has had, in order.

    `rows` are the keys of the panel. `exits` has each entity that has left, and `unknown` each whose status cannot be
    told from some date on. Neither ends a default. A firm whose default may still be reported is not closed.
    """
    rows = _without_later_refusals(rows)
    spells = spells.join(rows, ENTITY, "semi")
    exits = exits.join(unknown.filter(basis=AWAITING_REPORT), ENTITY, "anti")
    left = exits.select(ENTITY, pl.col("left_on").alias(PERIOD), basis=pl.lit("it is no longer reported"))
    doubts = unknown.select(ENTITY, pl.col("since").alias(PERIOD), "basis")
    cures = spells.drop_nulls("ended_on").join(unknown.select(ENTITY, ended_on="since"), [ENTITY, "ended_on"], "anti")
    cures = cures.with_columns(basis=pl.lit("the default has ended"))
    # Among events of one day, the later in this list comes last.
    events = [
        _row_events(_outside(rows, spells), undated_period),
        _events(spells, "began_on", IN_DEFAULT_STATUS),
        _events(cures, "ended_on", CURED),
        _events(_outside(doubts.join(rows, ENTITY, "semi"), spells), PERIOD, UNKNOWN),
        _events(_outside(left.join(rows, ENTITY, "semi"), spells), PERIOD, CLOSED),
    ]
    history = pl.concat(events).sort("entity_id", "start_date", maintain_order=True)
    is_current = pl.col("entity_id").shift(-1).ne_missing(pl.col("entity_id"))
    position = pl.int_range(pl.len())
    first_position = pl.when(is_current.shift(fill_value=True)).then(position).forward_fill()
    return history.with_columns(
        status_number=position - first_position + 1,
        end_date=pl.when(~is_current).then(pl.col("start_date").shift(-1)),
        is_current=is_current,
    )


def _without_later_refusals(rows: pl.DataFrame) -> pl.DataFrame:
    """A borrower keeps its loan, and so its status, when a further application is refused."""
    if REFUSED not in rows.columns or not rows[REFUSED].any():
        return rows
    first_loan = pl.when(~pl.col(REFUSED)).then(PERIOD).min().over(ENTITY)
    return rows.filter(~(pl.col(REFUSED) & (pl.col(PERIOD) > first_loan)).fill_null(False))


def _outside(rows: pl.DataFrame, spells: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(~place_in_spells(rows, spells)[IN_DEFAULT])


def _row_events(rows: pl.DataFrame, undated_period: date) -> pl.DataFrame:
    """The first row of each entity, and the first accepted row of one that was refused before."""
    is_refused = pl.col(REFUSED) if REFUSED in rows.columns else pl.lit(False)
    status = (
        pl.when(is_refused)
        .then(pl.lit(REFUSED_STATUS))
        .when(pl.col(PERIOD).is_null())
        .then(pl.lit(UNKNOWN))
        .otherwise(pl.lit(PERFORMING))
    )
    events = rows.select(entity_id=ENTITY, start_date=pl.col(PERIOD).fill_null(undated_period), status=status)
    is_change = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in ("entity_id", "status"))
    changes = events.sort("entity_id", "start_date").filter(is_change)
    return changes.with_columns(basis=pl.col("status").replace_strict(_ROW_BASIS, return_dtype=pl.String))


def _events(frame: pl.DataFrame, day: str, status: str) -> pl.DataFrame:
    return frame.select(entity_id=ENTITY, start_date=day, status=pl.lit(status), basis="basis")
