-- For each statement, whether a default falls within 1, 2, ... $steps horizons, read from the firm's later statements.
-- From the first horizon without a known outcome, as when a firm leaves the data, nothing is known.
-- labels: _entity, _period, _default
with pairs as (
    select
        earlier._entity,
        earlier._period,
        -- Rounding lets a firm move its closing date.
        1 + round(date_diff('month', earlier._period, later._period) / $step_months)::integer as step,
        max(later._default) as flag
    from labels as earlier
    inner join labels as later on earlier._entity = later._entity and later._period >= earlier._period
    where later._default is not null and step <= $steps and (step > 1 or later._period = earlier._period)
    group by all
),

runs as (
    select
        _entity,
        _period,
        count(*) as steps_known,
        min(step) filter (flag = 1) as default_step
    from (from pairs qualify step = row_number() over (partition by _entity, _period order by step))
    group by all
)

select
    _entity,
    _period,
    [case when default_step <= step then 1 when step <= steps_known then 0 end for step in range(1, $steps + 1)] as _outcomes
from runs
