-- For each account and month, say whether a default occurs within the next 1, 2, ... $steps months.
-- Whether a window has an outcome must not depend on that outcome, or the default rate would be overstated:
--   - A window that ends after $last_closed_month has none, even if it already holds a default.
--   - A gap in the rows loses no outcome. As in the status history, a default begins at the first row that shows it.
--   - An account whose rows end within the window has none, unless $closed_is_good. An account that defaulted might
--     also have left before the end of the window, so it is left out with that probability, if that is over 3%.
--
-- Input, where months are consecutive numbers:
--   history: position, _entity, month
--   defaults: _entity and month of each status in default, up to the end of these rows' windows
--   ended_accounts: _entity, last_status_month, ends_as_good, for the accounts whose statuses end before then
--   loss_rates: month, and loss_rate, the share of its performing accounts that are never seen again
with survival as (
    -- For each month, the probabilities that a performing account is still seen 1, 2, ... $steps months later.
    select month, list(if(probability >= 0.97, 1, probability) order by step) as still_seen
    from (
        select
            months.month,
            step,
            product(1 - coalesce(loss_rate, 0)) over (partition by months.month order by step) as probability
        from (select distinct month from defaults) as months
        cross join range($steps) as steps (step)
        left join loss_rates on loss_rates.month = months.month + step
    )
    group by month
),

next_defaults as (
    select position, min(defaults.month) as default_month
    from history
    inner join defaults on history._entity = defaults._entity and defaults.month - history.month between 1 and $steps
    group by position
),

-- One draw for each default, which is the same in every run and for every order of the rows.
draws as (
    select *, (md5_number(_entity || ' ' || default_month) % 1000000)::double / 1000000 as draw
    from history
    left join next_defaults using (position)
)

select
    defaults.month is not null and not $include_arrears as _in_default,
    default_month - draws.month as months_to_default,
    [
        case
            when _in_default or draws.month + horizon > $last_closed_month then null
            when months_to_default = horizon then 1
            when months_to_default < horizon then case when draw < still_seen[horizon - months_to_default] then 1 end
            when ended_accounts._entity is null or draws.month + horizon <= last_status_month or ends_as_good then 0
        end
        for horizon in range(1, $steps + 1)
    ] as _outcomes
from draws
left join defaults on defaults._entity = draws._entity and defaults.month = draws.month
left join ended_accounts on ended_accounts._entity = draws._entity
left join survival on survival.month = default_month
order by position
