-- For each borrower's row, the latest value of each series that had been published when the row was.
-- borrowers: position, country, known_on
-- macro: _entity, series, value, _known_on
select borrowers.position, wanted.series, macro.value
from borrowers
cross join (select distinct series from macro) as wanted
asof inner join macro
    on borrowers.country = macro._entity
    and wanted.series = macro.series
    and borrowers.known_on >= macro._known_on
where borrowers.known_on < add_months(macro._known_on, 12 * ($max_age + 1))
