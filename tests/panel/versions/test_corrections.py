"""A corrected file replaces its earlier version's rows, and the next delivery under the same name keeps them."""

import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from creditlake.errors import ConfigError
from tests.panel.nights import Nights
from tests.support import change, loan_book

SLOW = pytest.mark.slow("many runs")


def loans(first, days, count, seed=0):
    """Simulated loans, spread evenly over this many days."""
    rng = np.random.default_rng([seed, first.toordinal()])
    return pl.DataFrame(
        {
            "id": [f"L{first:%y%m%d}-{seed}-{number}" for number in range(count)],
            "month": [first + timedelta(number * days // count) for number in range(count)],
            "debt": rng.random(count).round(6),
        }
    )


def moved(rows, by):
    return rows.with_columns(pl.col("month").dt.offset_by(by))


def between(rows, first, last):
    return rows.filter(pl.col("month").is_between(first, last))


def listed(*frames, columns=("id", "month", "debt")):
    return sorted(pl.concat([frame.select(columns) for frame in frames]).rows())


@pytest.fixture
def nights(tmp_path, monkeypatch):
    return Nights(tmp_path, monkeypatch)


YEAR = loans(date(2020, 1, 1), 366, 600)
JANUARY = loans(date(2021, 1, 1), 31, 28)
SNAPSHOT = loans(date(2021, 1, 31), 1, 50)
MARCH = between(YEAR, date(2020, 3, 1), date(2020, 3, 31))
FIFTY = loans(date(2020, 6, 1), 1, 50, seed=1)


def case(*versions, expected=None, slow=True, id):
    return pytest.param(versions, expected or versions[-1:], id=id, marks=[SLOW] if slow else [])


@pytest.mark.parametrize(
    ("versions", "expected"),
    [
        case(moved(SNAPSHOT, "1y"), SNAPSHOT, slow=False, id="a year late"),
        case(moved(SNAPSHOT, "-1y"), SNAPSHOT, id="a year early"),
        case(moved(SNAPSHOT, "1mo"), SNAPSHOT.with_columns(month=date(2021, 1, 31)), id="a month late"),
        case(pl.concat([YEAR, moved(FIFTY, "1y")]), pl.concat([YEAR, FIFTY]), id="some a year late"),
        case(pl.concat([YEAR, moved(FIFTY, "-1y")]), pl.concat([YEAR, FIFTY]), id="some a year early"),
        case(moved(YEAR, "-1y"), YEAR, id="a whole year early"),
        case(moved(SNAPSHOT, "1y"), change(moved(SNAPSHOT, "1y"), "debt", {0: 2}), SNAPSHOT, id="wrong twice"),
        case(SNAPSHOT, moved(SNAPSHOT, "1y"), SNAPSHOT, id="right, wrong and right"),
        case(JANUARY, JANUARY[5:], slow=False, id="the first loans removed"),
        case(JANUARY, JANUARY[:-5], id="the last loans removed"),
        case(JANUARY, pl.concat([JANUARY[:9], JANUARY[14:]]), id="other loans removed"),
        case(YEAR, YEAR.join(MARCH, "id", "anti"), id="a month removed"),
        case(YEAR, YEAR.filter(pl.col("month").dt.month() < 12), id="the last month removed"),
        case(YEAR, pl.concat([YEAR.join(MARCH[:9], "id", "anti"), JANUARY]), id="removed while the file grows"),
        case(JANUARY, JANUARY[2:].with_columns(pl.col("id").str.slice(1)), id="corrected ids"),
        case(YEAR, MARCH[5:], expected=[YEAR.join(MARCH[:5], "id", "anti")], id="one month sent again"),
        case(MARCH, JANUARY, MARCH[5:], expected=[MARCH[5:], JANUARY], id="an older month sent again"),
        case(SNAPSHOT, moved(FIFTY, "7mo30d"), FIFTY, expected=[SNAPSHOT, FIFTY], id="a wrong date hid a month"),
    ],
)
def test_a_correction_replaces_the_rows_of_the_earlier_version(nights, versions, expected):
    for version in versions:
        panel = nights.night({"book.csv": version})
    assert listed(panel) == listed(*expected)
    assert "in/book.csv" in nights.messages("restatement")


OUTLIER = loans(date(2001, 1, 1), 1, 1)


NEXT_DELIVERIES = {
    "weekly": [JANUARY[:7], JANUARY[7:14], JANUARY[14:]],
    "monthly, with a gap": [MARCH, JANUARY],
    "rolling by day": [YEAR, pl.concat([YEAR[20:], JANUARY[:9]]), pl.concat([YEAR[25:], JANUARY[:9]])],
    "rolling, with a stray row": [pl.concat([OUTLIER, YEAR]), pl.concat([OUTLIER, YEAR[51:], JANUARY])],
    "a late row of an old day": [YEAR, pl.concat([YEAR[:2], JANUARY])],
    "accounts that do not change": [SNAPSHOT, moved(SNAPSHOT, "1mo"), moved(SNAPSHOT, "2mo")],
    "rolling accounts that do not change": [
        pl.concat([moved(SNAPSHOT, f"{month}mo") for month in months]) for months in ((0, 1, 2), (1, 2, 3))
    ],
    "an earlier snapshot": [SNAPSHOT, moved(SNAPSHOT, "-1d").with_columns(pl.col("debt") + 1)],
    "yearly": [SNAPSHOT, moved(SNAPSHOT, "1y").with_columns(pl.col("debt") + 1)],
}


@pytest.mark.parametrize(
    "name", [name if name == "weekly" else pytest.param(name, marks=SLOW) for name in NEXT_DELIVERIES]
)
def test_the_next_delivery_keeps_the_history(nights, name):
    for version in NEXT_DELIVERIES[name]:
        panel = nights.night({"book.csv": version})
    assert listed(panel) == sorted(set(listed(*NEXT_DELIVERIES[name])))


def test_rows_that_were_dated_in_the_future_never_appear(nights):
    nights.night({"2020.csv": YEAR, "new.csv": moved(SNAPSHOT, "1y")}, date(2021, 2, 1))
    assert nights.night({"new.csv": SNAPSHOT}, date(2021, 2, 2)).height == 650
    assert "corrects the date of 50 rows dated 2022-01-31" in nights.messages("restatement")
    assert listed(nights.night(as_of=date(2022, 6, 1))) == listed(YEAR, SNAPSHOT)
    assert not nights.messages("restatement")


@SLOW
def test_a_version_that_is_not_yet_known_withdraws_the_wrong_rows(nights):
    nights.night({"2020.csv": YEAR, "new.csv": moved(SNAPSHOT, "-1y")}, date(2021, 1, 2))
    assert nights.night({"new.csv": SNAPSHOT}, date(2021, 1, 3)).height == 600
    assert listed(nights.night(as_of=date(2021, 2, 1))) == listed(YEAR, SNAPSHOT)


@SLOW
def test_loans_that_never_return_were_dated_a_month_early(nights):
    nights.night({"2020.csv": YEAR, "new.csv": moved(SNAPSHOT, "-1mo")})
    assert listed(nights.night({"new.csv": SNAPSHOT})) == listed(YEAR, SNAPSHOT)


@SLOW
def test_a_file_without_ids_is_corrected_by_its_values(nights):
    nights.configure(id=None)
    nights.night({"a.csv": moved(SNAPSHOT, "1y").drop("id"), "b.csv": JANUARY.drop("id")})
    panel = nights.night({"a.csv": SNAPSHOT[3:].drop("id"), "b.csv": JANUARY[5:].drop("id")})
    assert listed(panel, columns=["month", "debt"]) == listed(SNAPSHOT[3:], JANUARY[5:], columns=["month", "debt"])


@SLOW
def test_an_account_history_may_correct_the_day_of_its_month(nights):
    nights.configure(kind="behavioural")
    history = pl.concat(moved(SNAPSHOT, f"-{month}mo") for month in (2, 1)).with_columns(status=0)
    nights.night({"old.csv": history, "new.csv": moved(SNAPSHOT, "-1d").with_columns(status=0)})
    panel = nights.night({"new.csv": SNAPSHOT.with_columns(status=1)})
    assert listed(panel) == listed(history, SNAPSHOT)


@SLOW
def test_a_doubt_is_reported_and_each_setting_settles_it(nights):
    wrong = moved(SNAPSHOT, "1y").with_columns(pl.col("debt") + 1)
    nights.night({"book.csv": wrong})
    assert nights.night({"book.csv": SNAPSHOT}).height == 100
    message = nights.messages("restatement")
    assert "no longer has 50 rows dated 2022-01-31, and the lake keeps them" in message

    nights.configure(gate={"wrong_versions": re.findall(r'add "(\w+)" to gate.wrong_versions', message)})
    assert listed(nights.night()) == listed(SNAPSHOT)
    assert nights.restatements()["status"].to_list() == ["withdrawn"] * 50
    nights.configure(gate={"new_version": "replaces"})
    assert listed(nights.night({"book.csv": JANUARY})) == listed(JANUARY)
    nights.configure(gate={"new_version": "same_dates"})
    assert listed(nights.night({"book.csv": JANUARY[5:]})) == listed(wrong, SNAPSHOT, JANUARY)
    nights.configure(gate={"wrong_versions": ["0123456789ab"]})
    with pytest.raises(ConfigError, match="no file has such a hash"):
        nights.night()


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=SLOW), pytest.param(2, marks=SLOW)])
def test_any_sequence_of_deliveries_and_corrections_leaves_the_lenders_own_book(nights, seed):
    """The lender keeps a true book, and exports a window of it. An export may have faults, which the next mends."""
    rng = np.random.default_rng(seed)
    window = [3, 1, 99][seed % 3]
    book = {}
    for month in range(1, 5 if seed else 3):
        days = 28 if seed % 2 == 0 else 1
        book[month] = loans(date(2021, month, 1), days, 40, seed)
        in_window = [number for number in book if number > month - window]
        faults = ["late", "early", "extra", "value", "unreadable"]
        for fault in rng.choice(faults, rng.integers(1, 3), replace=False) if month > 1 else ():
            rows = book[month]
            if fault in ("late", "early"):
                rows = pl.concat([rows[:-10], moved(rows[-10:], "1y" if fault == "late" else "-1y")])
            elif fault == "extra":
                rows = pl.concat([rows, loans(date(2021, month, 29 if month != 2 else 28), 1, 4, seed + 100)])
            else:
                rows = change(
                    rows,
                    "debt" if fault == "value" else "month",
                    {int(rng.integers(40)): "7" if fault == "value" else "?"},
                )
            export = [*(book[number] for number in in_window[:-1]), rows]
            nights.night({"book.csv": pl.concat(export, how="vertical_relaxed")})
            assert listed(nights.night({"book.csv": pl.concat(book[n] for n in in_window)})) == listed(*book.values())
        panel = nights.night({"book.csv": pl.concat(book[number] for number in in_window)})
        assert listed(panel) == listed(*book.values())


@SLOW
def test_withdrawn_rows_leave_every_result_but_a_replay_has_the_version_of_its_date(bank):
    right = loan_book(n=50).with_columns(amount=100)
    late = loan_book(2019, [6], n=50).with_columns(amount=100)
    bank.configure(models=["logistic"], exclude=["amount"], risk={"exposure": "amount", "defaults": {"lgd": 0.5}})
    mistaken = loan_book(2021, [2], n=5).with_columns(amount=100, bad=0)
    wrong = pl.concat([right, mistaken, late.with_columns(month=date(2021, 6, 1))], how="vertical_relaxed")
    bank.deliver("2020.csv", wrong)
    bank.run("2021-12-01")
    assert set(mistaken["id"]) < set(bank.table("exposures")["entity_id"])
    bank.deliver("2020.csv", pl.concat([right, late]))
    bank.run("2021-12-10")
    assert not set(mistaken["id"]) & set(bank.table("exposures")["entity_id"])
    assert bank.table("current_scores").height == bank.table("outcomes").height == 650
    for table in ("current_scores", "outcomes", "backtests"):
        assert bank.table(table)["period"].max() == date(2020, 12, 1)
    assert bank.alerts("restatement")["severity"].item() == "warning"

    bank.run("2021-11-01")
    periods = bank.table("outcomes")["period"]
    assert (len(periods), periods.min(), periods.max()) == (655, date(2020, 1, 1), date(2021, 6, 1))


def test_a_month_that_loses_its_first_days_and_gains_later_ones_gets_a_warning(nights):
    nights.night({"book.csv": JANUARY[:20]})
    assert nights.night({"book.csv": JANUARY[5:]}).height == JANUARY.height
    assert "no longer has 5 rows" in nights.messages("restatement")
