-- Each row's outcome as it was known on $as_of. One that has not matured is null, never good.
-- outcomes: _entity, _period, flag (1 for a default, 0 for none, null if blank)
-- reported: _entity, _period of every row known on $as_of, quarantined ones too
with last_reports as (
    select _entity, max(_period) as last_period
    from reported
    group by _entity
),

windows as (
    select
        _entity,
        _period,
        flag,
        last_period,
        add_months(_period, $horizon_months) as horizon_end
    from outcomes
    inner join last_reports using (_entity)
)

select
    _entity,
    _period,
    add_months(horizon_end, $lag_months) as matures_on,
    -- Undated rows have no clock to wait for.
    _period is null or (
        matures_on <= $as_of
        and _period <= coalesce($known_to::date, _period)
    ) as matured,
    case
        when not matured then null
        -- A flag on the entity says that it failed at some time: after its last report, not before.
        when $marks_entity and flag = 1 then (last_period < horizon_end)::integer
        else flag
    end as _default
from windows
