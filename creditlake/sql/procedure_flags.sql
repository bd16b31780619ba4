-- A default flag for each statement from its firm's legal procedures; default_labels.sql then lets it mature.
-- panel, reported: _entity, _period
-- procedures: _entity, is_default (null if the procedure is unknown), began_on (null if undated)
with firms as (
    select
        _entity,
        -- What begins after the as-of date has not happened. An undated procedure follows every statement.
        min(coalesce(began_on, 'infinity'::date)) filter (is_default and coalesce(began_on <= $as_of, true)) as default_on,
        bool_or(is_default is null and coalesce(began_on <= $as_of, true)) as has_unknown
    from procedures
    group by _entity
),

last_statements as (
    select _entity, max(_period) as last_before_default
    from reported
    inner join firms using (_entity)
    where _period < default_on
    group by _entity
)

select
    _entity,
    _period,
    case
        when default_on is null then case when not has_unknown then 0 end
        when $on_firm then 1
        when _period >= default_on then null  -- already in default
        -- Firms stop filing before they fail, so the last statement counts however long before it came.
        else (
            default_on <= add_months(_period, $horizon_months)
            or last_before_default < add_months(_period, $horizon_months)
        )::integer
    end as flag
from panel
left join firms using (_entity)
left join last_statements using (_entity)
