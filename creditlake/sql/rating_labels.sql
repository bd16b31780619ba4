-- The official rating at each year's end, and whether a default followed within $horizon_months.
-- Nothing is known past the last action on file: a rating carried beyond it might be stale.
-- panel: _entity, _period
-- ratings: _entity, _period, agency, notch (null for a withdrawal), in_default
with actions as (
    -- Of an agency's two actions on one day the worse counts, and a withdrawal ends the rating.
    select
        _entity,
        agency,
        _period as acted_on,
        case when count(notch) = count(*) then max(notch) end as notch,
        bool_or(in_default) as in_default
    from ratings
    group by all
),

years as (
    select
        _entity,
        _period,
        add_months(_period, $horizon_months) as horizon_end,
        last_action,
        _period <= least(last_action, $known_to::date) as is_known
    from panel
    cross join (select max(acted_on) as last_action from actions)
),

in_force as (
    select years._entity, years._period, actions.notch, actions.in_default
    from years
    cross join (select distinct agency from actions) as agencies
    asof inner join actions
        on years._entity = actions._entity
        and agencies.agency = actions.agency
        and years._period >= actions.acted_on
    where actions.notch is not null
),

official as (
    -- The second best of three, the worse of two, or the only one.
    select
        _entity,
        _period,
        list_sort(list(notch))[least(count(*), 2)] as notch,
        bool_or(in_default) as in_default
    from in_force
    group by all
)

select
    _entity,
    _period,
    notch as _last_notch,
    case when is_known then notch end as _notch,
    -- A country that is already in default cannot default again.
    case when is_known and horizon_end <= last_action and not in_default then
        exists (
            from actions
            where actions._entity = years._entity
                and actions.in_default
                and actions.acted_on > years._period
                and actions.acted_on <= years.horizon_end
        )::integer
    end as _default
from years
left join official using (_entity, _period)
