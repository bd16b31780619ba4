"""Write the condition under which the exported SQL gives a row a PD of 1, as a run and `creditlake score` do."""

from datetime import date
from textwrap import indent

import polars as pl

from creditlake.columns import ENTITY
from creditlake.config.risk import Behaviour
from creditlake.config.schema import Portfolio
from creditlake.data_lake.database import identifier, literal
from creditlake.portfolios.account_labels import past_due_threshold
from creditlake.run.active_version import ActiveVersion
from creditlake.scoring.later_rows import WHOLE_NUMBER_ENDING, OpenDefaults, open_defaults
from creditlake.scoring.statuses import spells_for_other_rows

_ISO_DATE = "[0-9]{4}(-[0-9]{2}){0,2}"  # a year, a month or a day

# A blank status keeps the arrears of the row before. A probation starts at the first row after the arrears.
_LATER_DEFAULTS = """left join (
    with given as (
        select
            k.id,
            k.day,
            max(nullif({borrower}, '')) as borrower,
            bool_and(case when {status} is not null then {is_past_due} end) as is_past_due
        from {table} as t
        {keys}
        where k.id is not null and left(k.day, 7) >= '{later_from:%Y-%m}'
        group by k.id, k.day
    ), known (id, day, borrower, is_past_due) as (
        values
            {known_rows}
    ), history as (
        select *, left(day, 4)::integer * 12 + substr(day, 6, 2)::integer as month_number
        from (
            select * from given
            union all
            select * from known
            where id is not null
                and not exists (select 1 from given as g where g.id = known.id and left(g.day, 7) = left(known.day, 7))
        ) as combined
        where length(day) >= 7
    ), arrears as (
        select
            id,
            day,
            month_number,
            first_value(borrower) over (partition by id order by borrower is null, day desc) as borrower,
            coalesce(max(case when is_past_due then month_number end) over earlier, 0)
                > coalesce(max(case when not is_past_due then month_number end) over earlier, 0) as is_late
        from history
        window earlier as (partition by id order by day)
    ), probations as (
        select *, case when lag(is_late) over (partition by id order by day) then month_number end as probation_start
        from arrears
    ), own_defaults as (
        select
            id,
            day,
            coalesce('borrower ' || borrower, 'facility ' || id) as holder,
            (is_late or month_number < {probation_months}
                + coalesce(max(probation_start) over (partition by id order by day), 0))::integer as own_default
        from probations
    ), changes as (
        select *, own_default - lag(own_default, 1, 0) over (partition by id order by day) as change
        from own_defaults
    ), totals as (
        select id, day, sum(change) over (partition by holder order by left(day || '-31', 10)) as facilities_in_default
        from changes
    )
    select id, day from totals where facilities_in_default > 0
) as n on n.id = k.id and n.day = k.day
"""


def default_condition(active: ActiveVersion, table: str) -> tuple[str, list[str]]:
    """Return a subquery `d` with the column `in_default` for each row of `t`, and the notes that explain it.

    `table` is the quoted name of the table that `t` stands for.
    """
    run = active.run
    portfolio = run.settings.portfolio
    kind = run.settings.kind
    conditions = []
    notes = []
    if kind.has_histories and not kind.scores_borrowers_in_default(portfolio):
        conditions.append(_is_past_due(portfolio))
        notes.append("An account whose own arrears amount to a default gets a PD of 1.")

    keys = ""
    id_column = _id_column(active)
    known = open_defaults(run.settings, run.lake, active.state)
    spells = spells_for_other_rows(run.settings, run.lake, active.state, known.later_from if known else None)
    needs_history = not kind.has_histories or portfolio.default_definition.outlasts_its_cause
    if id_column and needs_history and not spells.is_empty():
        keys = _key_columns(id_column, portfolio.period)
        by_dates = spells.group_by("began_on", "ended_on", "covers_undated").agg(pl.col(ENTITY).sort())
        conditions += [_is_in_spell(*group) for group in by_dates.sort(pl.exclude(ENTITY)).rows()]
        notes.append(
            f"The borrowers listed below were in default as of {run.as_of}, and get a PD of 1 if the table has the "
            "id column. Export again after each run to keep the list up to date."
        )
    if id_column and known:
        keys = _key_columns(id_column, portfolio.period) + _later_defaults(known, portfolio, table, id_column)
        conditions.append("n.id is not null")
        notes.append(f"Probation and contagion carry on through the table's rows from {known.later_from} on.")
    cases = "".join(f"\n        when {condition} then true" for condition in conditions)
    in_default = f"case{cases}\n        else false\n    end" if conditions else "false"
    return f"{keys}cross join lateral (\n    select {in_default} as in_default\n    offset 0\n) as d", notes


def _id_column(active: ActiveVersion) -> str | None:
    """A provider's accounts have no id column of the user's, and row numbers identify nobody in another table."""
    settings = active.run.settings
    if settings.portfolio.id:
        return settings.portfolio.id
    formats = {source.format for source in settings.portfolio.sources.values()}
    return None if formats & {"table", "wide_history"} else "entity_id"


def status_number(behaviour: Behaviour) -> str:
    """Return the account's days or months in arrears. The table has the status as the files spell it."""
    column = f"t.{identifier(behaviour.status)}"
    if not behaviour.statuses:
        return f"{column}::float8"
    cases = " ".join(f"when lower({literal(word)}) then {number!r}" for word, number in behaviour.statuses.items())
    return f"(case lower(trim({column}::text)) {cases} end)::float8"


def _is_past_due(portfolio: Portfolio) -> str:
    definition = portfolio.default_definition
    behaviour = portfolio.behaviour
    terms = [f"{status_number(behaviour)} >= {past_due_threshold(portfolio)!r}"]
    amount = definition.past_due_amount or behaviour.balance
    if amount and definition.min_amount:
        terms.append(f"coalesce(t.{identifier(amount)}::float8 >= {definition.min_amount!r}, true)")
    if amount and behaviour.balance and definition.min_share:
        limit = f"{definition.min_share!r}::float8 * t.{identifier(behaviour.balance)}::float8"
        terms.append(f"coalesce(t.{identifier(amount)}::float8 >= {limit}, true)")
    return " and ".join(terms)


def _key_columns(id_column: str, period_column: str | None) -> str:
    """Read the id and the date through JSON, so that a table without these columns still works."""
    period = f"left(to_json(t) ->> {literal(period_column or 'period')}, 10)"
    return f"""cross join lateral (
    select
        (to_json(t) ->> {literal(id_column)}) as id,
        case when {period} similar to '{_ISO_DATE}' then {period} end as day
    offset 0  -- Without this, PostgreSQL would convert the row to JSON again for each use of the id or the day.
) as k
"""


def _later_defaults(known: OpenDefaults, portfolio: Portfolio, table: str, id_column: str) -> str:
    """Join `n`, which has the later rows that are in default. It is the SQL form of `in_default_when_added`."""
    definition = portfolio.default_definition
    borrower = "null::text"
    if definition.borrower:
        borrower = f"regexp_replace(to_json(t) ->> {literal(definition.borrower)}, '{WHOLE_NUMBER_ENDING}', '')"
    # The row of nulls gives the columns their types, and keeps the list from being empty.
    values = ["(null::text, null::text, null::text, null::boolean)", *(_values(*row) for row in known.rows.rows())]
    return _LATER_DEFAULTS.format(
        table=table,
        keys=indent(_key_columns(id_column, portfolio.period), " " * 8).strip(),
        borrower=borrower,
        status=status_number(portfolio.behaviour),
        is_past_due=_is_past_due(portfolio),
        later_from=known.later_from,
        known_rows=",\n            ".join(values),
        probation_months=definition.probation_months,
    )


def _values(entity: str, period: date, borrower: str | None, is_past_due: bool | None) -> str:
    arrears = "null" if is_past_due is None else str(is_past_due).lower()
    return f"({literal(entity)}, '{period}', {literal(borrower) if borrower else 'null'}, {arrears})"


def _is_in_spell(began_on: date, ended_on: date | None, covers_undated: bool, ids: list[str]) -> str:
    dates = f"k.day >= left('{began_on}', length(k.day)::integer)"
    if ended_on:
        dates += f" and k.day < left('{ended_on}', length(k.day)::integer)"
    return f"coalesce({dates}, {str(covers_undated).lower()}) and k.id in ({', '.join(map(literal, ids))})"
