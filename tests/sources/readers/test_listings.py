"""Aligned text from psql, SQL*Plus and SAS, and other fixed-width text."""

import numpy as np
import pytest

from creditlake.columns import READ_ERROR
from creditlake.errors import InputError
from tests.sources.readers.layout_support import read, table

PSQL = """\
 id |    name    | amount
----+------------+---------
  1 | Rossi, "M" | 1000.50
  2 | a|b        |
  3 | two       +|    5.00
    | lines      |
(3 rows)
"""

SQL_PLUS = """\
SQL> select id, name,
  2  amount from loans;

        ID NAME                     AMOUNT
---------- -------------------- ----------
\t 1 Anna Neri\t\t    1000.5
         2 Luca De Blu

        ID NAME                     AMOUNT
---------- -------------------- ----------
         3 Total SA                    3.5
                                ----------
sum                                   1004

3 rows selected.

SQL> spool off
"""

SAS = """\
                  The SAS System       14:30 Monday, January 5, 2024   1

                               loan_
       Obs    name            amount    region

         1    Anna Neri     1,000.50    North
         2    Luca Blu           .
\f                  The SAS System       14:30 Monday, January 5, 2024   2

                          loan_
        Obs    name      amount    region

          3    Eva        20.00    South East
                       ========
                       1,020.50

                N = 3
"""

SAS_WITHOUT_ROW_NUMBERS = """\
          The SAS System       14:30 Monday, January 5, 2024   1

       name            amount    region

       Anna Neri     1,000.50    North
       Luca Blu         15.00    South
\f          The SAS System       14:30 Monday, January 5, 2024   2

          name    amount    region

          Eva      20.00    South East
"""

SAS_BY_GROUPS = """\
------ region=North East ------

  Obs    id    amount

    1    L1      10
    2    L2      20

-------- region=South ---------

  Obs    id    amount

    3    L3      35
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PSQL, ["id|name|amount", '1|Rossi, "M"|1000.50', "2|a|b|", "3|two\nlines|5.00"]),
        (SQL_PLUS, ["ID|NAME|AMOUNT", "1|Anna Neri|1000.5", "2|Luca De Blu|", "3|Total SA|3.5"]),
        (SAS, ["Obs|name|loan_amount|region", "1|Anna Neri|1,000.50|North", "2|Luca Blu|.|", "3|Eva|20.00|South East"]),
        (
            SAS_WITHOUT_ROW_NUMBERS,
            ["name|amount|region", "Anna Neri|1,000.50|North", "Luca Blu|15.00|South", "Eva|20.00|South East"],
        ),
        (SAS_BY_GROUPS, ["Obs|id|amount|region", "1|L1|10|North East", "2|L2|20|North East", "3|L3|35|South"]),
        (" amount\n--------\n      1\n      2\n(2 rows)", ["amount", "1", "2"]),
        ("+----+------+\n| id | name |\n+----+------+\n|  1 | Bo B |\n+----+------+", ["id|name", "1|Bo B"]),
        ("ID,NAME      ,AMOUNT\n--,----------,------\n 2,Neri, A   ,   200", ["ID|NAME|AMOUNT", "2|Neri, A|200"]),
        (
            "Loan book at 31 January\n\nLoan id  Full name  Amount EUR\n1        Anna Neri  1 000,50\n"
            "2        Luca Bleu  200,10\n\nSource: the bank",
            ["Loan id|Full name|Amount EUR", "1|Anna Neri|1 000,50", "2|Luca Bleu|200,10"],
        ),
        ("id,  name,  amount\n1,   Anna,  100\n2,   Bo,    200", ["id|name|amount", "1|Anna|100", "2|Bo|200"]),
        (
            "L1 Anna Neri   1000.5 0\nL2 Bo           200.0 1\nL3 Eva De Ross   30.0 0",
            ["column_1|column_2|column_3|column_4", "L1|Anna Neri|1000.5|0", "L2|Bo|200.0|1", "L3|Eva De Ross|30.0|0"],
        ),
        (
            "H20240131LOANS\nid   name        amount\n1    Anna Neri   100\n2    Bo          200\nT0000002",
            ["id|name|amount", "1|Anna Neri|100", "2|Bo|200"],
        ),
        ("a  b c\n1  22 3\n444  5 6", ["a|b|c", "1|22|3", "444|5|6"]),
    ],
)
def test_a_listing_is_read_as_a_person_reads_it(text, expected):
    cells = read(text)
    assert table(cells) == expected
    assert not cells.frame[READ_ERROR].count()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PSQL.replace("(3 rows)", "(4 rows)"), "line 7 counts 4 rows, but the table has 3"),
        (SQL_PLUS.replace("3 rows", "5 rows"), "counts 5 rows"),
        (SAS.replace("N = 3", "N = 9"), "counts 9 rows"),
        (PSQL + PSQL.replace("amount", "income"), "differs from the first one"),
        ("  ID NAME\n---- -----\n  AMOUNT\n--------\n   1 Anna\n      10", "larger LINESIZE"),
        ("Obs    a    b\n\n  1    2    3\n\nObs    c\n\n  1    4", "larger LINESIZE"),
        ("-[ RECORD 1 ]\nid | 1\nname | Anna", "psql --csv"),
    ],
)
def test_a_listing_that_is_cut_short_or_wrapped_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_short_row_between_single_spaces_is_a_fault_because_any_cell_may_be_missing():
    cells = read("a b c d\n10 2 3 4\n1 22 3\n1 2 333 4\n1 2 3\n1 2 3 4")
    assert cells.frame[READ_ERROR].is_not_null().to_list() == [False, True, False, True, False]


@pytest.mark.parametrize("seed", range(40))
def test_fixed_width_text_reads_back_the_same(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 15)
    columns = [
        ["id", *(f"L{number}" for number in range(count))],
        ["name", *rng.choice(["Anna Neri", "Luca Bleu", "Bo", "Rossi, Mario", "Eva De Rossi"], count)],
        ["amount", *(f"{amount:,.2f}" for amount in rng.random(count) * 10.0 ** rng.integers(1, 6, count))],
        ["home town", "Rome", *rng.choice(["New York", "Rome", "San Remo", ""], count - 1)],
        ["default", *map(str, rng.integers(0, 2, count))],
    ]
    gap = " " * rng.integers(2, 5)
    padded = []
    for cells in columns:
        align = str.rjust if cells[0] in ("amount", "default") and seed % 2 else str.ljust
        padded.append([align(cell, max(map(len, cells))) for cell in cells])
    lines = [gap.join(row) for row in zip(*padded, strict=True)]
    title = ["Loans at the end of January", ""] if seed % 3 else []
    footer = ["", "Printed by the risk office"] if seed % 5 == 0 else []
    assert table(read("\n".join([*title, *lines, *footer]))) == ["|".join(row) for row in zip(*columns, strict=True)]
