-- For each account and month, whether a default falls in the next 1, 2, ... $steps months.
-- A window that has not closed is unknown, even if it already holds a default: counting those would overstate the rate.
-- history: position, _entity, month (a running number), status
-- reported: _entity, month of every known row, quarantined ones too
with ahead as (
    select
        position,
        month,
        min(month) filter (status >= $default_from) over later - month as months_to_default,
        -- The months of a window are all on file if the n-th later status is n months later.
        list(month) filter (status is not null) over later as months_seen,
        last_month,
        status >= $default_from as in_default
    from history
    inner join (select _entity, max(month) as last_month from reported group by _entity) using (_entity)
    window later as (partition by _entity order by month range between 1 following and $steps following)
)

select
    coalesce(in_default, false) and not $include_arrears as _in_default,
    [
        case
            when _in_default or month + horizon > $last_closed_month then null
            when months_to_default <= horizon then 1
            when list_sort(months_seen)[horizon] = month + horizon then 0
            when $closed_is_good and last_month < month + horizon and coalesce(len(months_seen), 0) = last_month - month
                then 0
        end
        for horizon in range(1, $steps + 1)
    ] as _outcomes
from ahead
order by position
