-- Give each statement a default flag, from its firm's legal procedures.
-- The caller then sets the flags that have not matured to null.
--
-- Input:
--   panel: _entity and _period of the statements to flag
--   reported: _entity and _period of every known statement, including quarantined ones
--   procedures: _entity, is_default (null if the procedure is not recognised), began_on (null if undated)
with firm_defaults as (
    select
        _entity,
        -- Ignore procedures that begin after the as-of date. An undated one is taken to begin after every statement.
        min(coalesce(began_on, 'infinity'::date))
            filter (is_default and coalesce(began_on <= $as_of, true)) as default_on,
        bool_or(is_default is null and coalesce(began_on <= $as_of, true)) as has_unknown
    from procedures
    group by _entity
),

last_statements as (
    select _entity, max(_period) as last_before_default
    from reported
    inner join firm_defaults using (_entity)
    where _period < default_on
    group by _entity
)

select
    _entity,
    _period,
    case
        when default_on is null then case when not has_unknown then 0 end
        when $on_firm then 1
        when _period >= default_on then null  -- the firm is already in default
        -- Firms often stop filing before they fail, so the last statement is flagged even if the default is much later.
        else (
            default_on <= add_months(_period, $horizon_months)
            or last_before_default < add_months(_period, $horizon_months)
        )::integer
    end as flag
from panel
left join firm_defaults using (_entity)
left join last_statements using (_entity)
