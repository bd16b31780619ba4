"""A few late rows in the next delivery do not withdraw the rest of their period. All loans are simulated."""

from datetime import date

import polars as pl
import pytest

from tests.panel.nights import Nights
from tests.panel.versions.test_corrections import JANUARY, SLOW, YEAR, listed, loans, moved

OCTOBER, NOVEMBER, DECEMBER = (loans(date(2020, month, 28), 1, 40) for month in (10, 11, 12))
LATE, LATER = (loans(date(2020, 10, 28), 1, 2, seed) for seed in (1, 2))
CHANGED = OCTOBER[:1].with_columns(debt=2.0)
DAILY = loans(date(2020, 10, 1), 10, 100)
LATE_DAILY = loans(date(2020, 10, 1), 10, 8, seed=1)

# The parts of each version of the file, and the parts that the lake has in the end.
HISTORIES = {
    "late loans": ([[OCTOBER, NOVEMBER], [LATE, DECEMBER]], [OCTOBER, LATE, NOVEMBER, DECEMBER]),
    "on most days": ([[DAILY], [LATE_DAILY, NOVEMBER]], [DAILY, LATE_DAILY, NOVEMBER]),
    "a corrected loan": ([[OCTOBER], [CHANGED, NOVEMBER]], [CHANGED, OCTOBER[1:], NOVEMBER]),
    "two months late": ([[OCTOBER], [NOVEMBER], [LATE, DECEMBER]], [OCTOBER, LATE, NOVEMBER, DECEMBER]),
    "twice": ([[OCTOBER], [LATE, NOVEMBER], [LATER, DECEMBER]], [OCTOBER, LATE, LATER, NOVEMBER, DECEMBER]),
    "then corrected": ([[OCTOBER], [LATE, NOVEMBER], [LATE[1:], NOVEMBER[1:]]], [OCTOBER, LATE[1:], NOVEMBER[1:]]),
    "then the whole month": ([[OCTOBER], [LATE, NOVEMBER], [OCTOBER[5:]]], [OCTOBER[5:], NOVEMBER]),
    "a month cut from a whole history": (
        [[OCTOBER, NOVEMBER], [OCTOBER, NOVEMBER[:2], DECEMBER]],
        [OCTOBER, NOVEMBER[:2], DECEMBER],
    ),
}


@pytest.mark.parametrize(
    "name", [name if name == "late loans" else pytest.param(name, marks=SLOW) for name in HISTORIES]
)
def test_late_rows_are_added_to_their_period(tmp_path, monkeypatch, name):
    nights = Nights(tmp_path, monkeypatch)
    versions, expected = HISTORIES[name]
    for parts in versions:
        panel = nights.night({"book.csv": pl.concat(parts)})
    assert listed(panel) == listed(*expected)
    if name == "late loans":
        assert "only a few rows dated 2020-10-28" in nights.messages("restatement")
    assert listed(nights.night()) == listed(*expected)  # The superseded versions have now been compacted.


@SLOW
def test_loans_with_a_new_date_and_new_values_are_not_counted_twice_in_silence(tmp_path, monkeypatch):
    nights = Nights(tmp_path, monkeypatch)
    nights.night({"book.csv": pl.concat([moved(YEAR[:50], "-1y").with_columns(pl.col("debt") + 1), YEAR[50:]])})
    nights.night({"book.csv": pl.concat([YEAR, JANUARY])})
    assert "no longer has 50 rows dated 2019-01-01" in nights.messages("restatement")
