-- Each country's value of each quantity in each year in which it reported anything.
-- A gap takes the last known value, at most $max_age years old; `age` says how old.
-- macro: _entity, _period, series, value
-- series_codes: series, quantity, preference (1 first)
with reported as (
    select
        _entity,
        year(_period) as year,
        quantity,
        arg_min(value, preference) as value
    from macro
    inner join series_codes using (series)
    where value is not null
    group by all
),

wanted as (
    select _entity, year, quantity
    from (select distinct _entity, year from reported)
    cross join (select distinct quantity from reported)
)

select
    wanted._entity,
    make_date(wanted.year, 12, 31) as _period,
    wanted.quantity,
    reported.value,
    wanted.year - reported.year as age
from wanted
asof inner join reported
    on wanted._entity = reported._entity
    and wanted.quantity = reported.quantity
    and wanted.year >= reported.year
where wanted.year - reported.year <= $max_age
order by all
