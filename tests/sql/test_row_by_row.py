"""Only a statement whose rows do not depend on each other, or on the day, may run on one chunk at a time."""

import pytest

from creditlake import sql


@pytest.mark.parametrize(
    ("statement", "is_row_by_row"),
    [
        ("select *, debt / income as burden, case when age > 30 then ln(age) end as x from features", True),
        ("-- a note\nselect * replace (ratio(debt, 2) as debt) from features;", True),
        ("select *, lag(debt) over (partition by _entity order by _period) as x from features", False),
        ("select *, debt / (select avg(debt) from features) as x from features", False),
        ("with a as (select * from features) select * from a", False),
        ("with features as (select *, rank() over () as r from features) select * from features", False),
        ("select f.* from features f join features g using (_entity, _period)", False),
        ("select _entity, _period, max(debt) as x from features group by all", False),
        ("select *, current_date - _period as x from features", False),
        ("select *, today() - _period as x from features", False),
        ("select *, random() as x from features", False),
        ("select * from features union all select * from features", False),
        ("not sql", False),
    ],
)
def test_a_statement_is_row_by_row_or_not(tmp_path, statement, is_row_by_row):
    (tmp_path / "loans.sql").write_text(statement)
    assert sql.is_row_by_row(tmp_path / "loans.sql") == is_row_by_row
