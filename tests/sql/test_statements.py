from datetime import date

import polars as pl
import pytest

from creditlake import sql
from creditlake.config.schema import Portfolio
from creditlake.portfolios import KINDS
from creditlake.sources.parsing.dates import add_months
from tests.status.in_memory import inputs_of, labels_of


def portfolio(**settings):
    return Portfolio(sources={"s": {"path": "x"}}, **settings)


def year_ends(entity, *years):
    return [{"_entity": entity, "_period": date(year, 12, 31)} for year in years]


def default_labels(rows, as_of, quarantined=(), **settings):
    inputs = inputs_of(pl.DataFrame(rows), as_of, quarantined)
    labels = labels_of(KINDS["retail"], inputs, portfolio(id="i", period="p", target="t", **settings))
    return labels.frame.sort("_entity", "_period")["_default"].to_list()


def marked(rows, target):
    return [row | {"_target": target} for row in rows]


def test_an_outcome_is_unknown_until_horizon_and_lag_have_passed():
    rows = marked(year_ends("a", 2017, 2018), "0") + marked(year_ends("b", 2017, 2018), "1")
    assert default_labels(rows, date(2020, 6, 29), publication_lag_months=6) == [0, None, 1, None]
    assert default_labels(rows, date(2020, 6, 30), publication_lag_months=6) == [0, 0, 1, 1]
    assert default_labels(rows, date(2030, 1, 1), outcomes_known_to=date(2017, 12, 31)) == [0, None, 1, None]


def test_a_flag_on_the_firm_marks_its_last_year_only():
    rows = marked(year_ends("a", 2015, 2016, 2017), "1") + marked(year_ends("b", 2015), "0")
    late = date(2030, 1, 1)
    assert default_labels(rows, late, target_marks="entity") == [0, 0, 1, 0]
    assert default_labels(rows, late, target_marks="entity", horizon_months=24) == [0, 1, 1, 0]


def test_a_quarantined_last_statement_does_not_move_the_default_forward():
    rows = marked(year_ends("a", 2015, 2016), "1") + marked(year_ends("b", 2015), "0")
    assert default_labels(rows, date(2030, 1, 1), year_ends("a", 2017), target_marks="entity") == [0, 0, 0]


def test_a_target_value_that_is_not_listed_gives_an_unknown_outcome():
    rows = [year_ends(name, 2015)[0] | {"_target": name} for name in ("Charged Off", "Current", "PAID", "late")]
    settings = {"default_value": ["charged off", "late"], "good_value": "paid"}
    assert default_labels(rows, date(2030, 1, 1), **settings) == [1, None, 0, 1]


@pytest.mark.parametrize("months", [1, 6, 12, 14])
def test_sql_and_polars_add_months_alike(tmp_path, months):
    days = pl.date_range(date(2019, 1, 1), date(2021, 1, 1), eager=True).to_frame("d")
    (tmp_path / "q.sql").write_text(f"select add_months(d, {months}) as d from days order by days.d")
    assert sql.select_from_workspace(tmp_path / "q.sql", {"days": days}).equals(
        days.select(add_months(pl.col("d"), months))
    )


def test_the_official_rating_is_the_second_best_in_force():
    actions = [
        ("S&P", "A", date(2001, 5, 1)),
        ("Moody's", "BAA1", date(2002, 5, 1)),
        ("Fitch", "AA", date(2003, 12, 31)),
        ("S&P", "NR", date(2004, 5, 1)),
        ("Fitch", "RD", date(2005, 5, 1)),
        ("Fitch", "B", date(2006, 5, 1)),
    ]
    ratings = pl.DataFrame(actions, schema=["agency", "rating", "_period"], orient="row").with_columns(
        _entity=pl.lit("X")
    )
    keys = pl.DataFrame(year_ends("X", *range(2000, 2007)))
    inputs = inputs_of(keys, date(2030, 1, 1), other_tables={"ratings": ratings})
    labels = labels_of(KINDS["sovereign"], inputs, portfolio()).frame.sort("_period")
    # By year: no rating yet, one rating, the worse of two, the middle of three, the worse of two after a withdrawal,
    # a default, and a year after the last action on file.
    assert labels["_notch"].to_list() == [None, 6, 8, 6, 8, 19, None]
    assert labels["_default"].to_list() == [None, 0, 0, 0, 1, None, None]


def test_macro_values_come_from_the_preferred_source_and_are_carried_for_a_while():
    values = [("rule_of_law", 2000, 0.5), ("NGDPD", 2000, 3.0), ("NY.GDP.MKTP.CD", 2000, 2e9)]
    values += [("NGDPD", year, 4.0) for year in (2001, 2002, 2003)]
    macro = pl.DataFrame([year_ends("X", year)[0] | {"series": code, "value": value} for code, year, value in values])
    features = KINDS["sovereign"].features({"macro": macro}, portfolio(missing={"carry_forward_years": 2})).frame
    features = features.sort("_period")
    assert features["gdp"].to_list() == [2e9, 4e9, 4e9, 4e9]
    assert features["rule_of_law"].to_list() == [0.5, 0.5, 0.5, None]
    assert features["_carried"].to_list() == [[], ["rule_of_law"], ["rule_of_law"], []]
