"""Migration, transition matrices, roll rates and vintages, on simulated books whose truth is known."""

from calendar import monthrange
from collections import Counter
from datetime import date
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from creditlake.columns import ENTITY_NUMBER
from creditlake.config.schema import Portfolio
from creditlake.data_lake.catalogue.migration import TRANSITION_MATRICES
from creditlake.data_lake.state import ModelId
from creditlake.monitoring.migration.entity_steps import Calendar, Statuses, follow_entities
from creditlake.monitoring.migration.roll_rates import arrears_buckets
from creditlake.monitoring.migration.transition_matrices import (
    count_steps,
    steps_between_states,
    transition_matrices_table,
)
from creditlake.portfolios import KINDS
from creditlake.sources.formats.rating_actions import DEFAULTS
from creditlake.starter import simulated_firms, simulation
from creditlake.status.reporting import month_number
from tests.support import Bank, assert_sound, loan_book

SOURCES = {"book": {"path": "in"}}


def month_end(number):
    """Month 0 is January 2020."""
    year, month = divmod(number, 12)
    return date(2020 + year, month + 1, monthrange(2020 + year, month + 1)[1])


def run(root, rows, as_of, **settings):
    bank = Bank(root)
    bank.configure(**{"models": ["logistic"], "horizon_months": 12} | settings)
    bank.deliver("book.csv", rows)
    bank.run(as_of)
    assert_sound(bank, ["vintages"])
    totals = bank.table("transition_matrices").group_by("method", "horizon_months", "from_grade")
    assert totals.agg(pl.sum("probability"))["probability"].to_numpy() == pytest.approx(1)
    return bank


def by_period(bank, to_grade):
    return dict(bank.table("migration", to_grade=to_grade).group_by("period").agg(pl.sum("n")).rows())


def flagged_loans(first_months, step, last_month, seed=0):
    """Rows that stop at a default or a repayment, with a 12-month flag; and the true defaults and exits by date."""
    rng = np.random.default_rng(seed)
    rows = []
    defaults = Counter()
    exits = Counter()
    for loan, first in enumerate(first_months):
        risk = rng.normal()
        default = first + step * rng.geometric(expit(-5 + np.log(step) + risk))
        repayment = first + step * rng.geometric(0.004 * step)
        end = min(default, repayment)
        for month in range(first, min(end, last_month + 1), step):
            bad = int(default == end and default <= month + 12)
            rows.append({"id": f"L{loan}", "month": month_end(month), "risk": risk + rng.normal(0, 0.3), "bad": bad})
        if end <= last_month:
            (defaults if default == end else exits)[month_end(end)] += 1
    return pl.DataFrame(rows), defaults, exits


@pytest.mark.parametrize("frequency", ["month", "year"])
def test_a_twelve_month_flag_gives_each_months_defaults(tmp_path, frequency):
    rows, defaults, exits = flagged_loans([0] * 1000, step=1, last_month=19)
    bank = run(tmp_path, rows, "2021-08-31", frequency=frequency)
    assert by_period(bank, "default") == defaults
    assert by_period(bank, "exit") == exits
    assert by_period(bank, "unknown") == {}
    vintage = bank.table("vintages")
    assert vintage["defaults"].to_list() == [defaults[month_end(month)] for month in range(1, 20)]
    assert vintage["n"].to_list() == [rows.filter(month=month_end(month)).height for month in range(19)]


def test_another_year_end_closes_nobody(tmp_path):
    rows, defaults, exits = flagged_loans([11] * 3000 + [12] * 15, step=12, last_month=48)
    bank = run(tmp_path, rows, "2024-02-15", migration_months=[6, 12, 24])
    for to_grade, truth in {"default": defaults, "exit": exits, "unknown": Counter()}.items():
        assert sum(by_period(bank, to_grade).values()) == truth.total()
    latest = bank.table("migration", period=date(2024, 1, 31))
    assert 0 < latest["n"].sum() <= 15 and set(latest["from_period"]) == {date(2023, 1, 31)}
    matrices = bank.table("transition_matrices", method="cohort", horizon_months=24)
    assert matrices["n"].sum() > 2000 and set(matrices["window_months"]) == {24}


def test_a_partial_delivery_does_not_end_the_step(tmp_path):
    rows, _, _ = flagged_loans([0] * 400, step=1, last_month=19)
    rows = rows.filter((pl.col("month") < month_end(19)) | (pl.col("id").str.len_chars() == 2))
    assert run(tmp_path, rows, "2021-08-31").table("migration")["period"].max() == month_end(18)


@pytest.mark.slow("many runs")
def test_a_refit_shows_in_migration_but_not_in_the_matrices(tmp_path):
    rows, _, _ = flagged_loans([0] * 400, step=1, last_month=19)
    bank = run(tmp_path, rows.filter(pl.col("month") < month_end(19)), "2021-07-31", migration_months=[1])
    bank.deliver("august.csv", rows.filter(month=month_end(19)))
    bank.run("2021-08-31", "--refit")
    changed = bank.table("migration").filter(pl.col("n_model_changed") > 0)
    assert set(changed["period"]) == {month_end(19)}
    assert changed["n_model_changed"].sum() == rows.filter(month=month_end(19)).height

    grades = bank.table("scores", model_version=2).sort("period")
    moves = grades.select("grade", later=pl.col("grade").shift(-1).over("entity_id")).drop_nulls()
    cells = bank.table("transition_matrices", method="cohort", model_version=2)
    cells = cells.filter(pl.col("n") > 0, pl.col("to_grade") != "default")
    assert {(a, b): n for a, b, n in cells["from_grade", "to_grade", "n"].rows()} == Counter(moves.rows())


def test_applications_have_vintages_without_the_refused_and_no_migration(tmp_path):
    rows = loan_book().with_columns(refused=(pl.col("debt") > 0.6).cast(int))
    bank = run(tmp_path, rows, "2021-01-01", horizon_months=3, reject_inference={"column": "refused"})
    matured = rows.filter(pl.col("month") <= date(2020, 10, 1), refused=0)
    assert bank.table("vintages")["n", "defaults"].sum().row(0) == (matured.height, matured["bad"].sum())
    assert all(bank.table(name).is_empty() for name in ("migration", "transition_matrices", "roll_rates"))


def account_histories(probation):
    """Rows with days past due, and each row's true bucket. The last column is not delivered."""
    rng = np.random.default_rng(1)
    rows = []
    for account in range(300):
        risk = rng.normal()
        late = 0
        months_to_cure = 0
        for month in range(account % 3, min(14, account % 3 + rng.geometric(0.02))):
            late = late + 1 if rng.random() < expit(risk + (0.7 if late else -2)) else 0
            months_to_cure = probation + 1 if late > 3 else max(0, months_to_cure - 1)
            bucket = "default" if months_to_cure else ["current", "1-29 days", "30-59 days", "60-89 days"][late]
            rows.append((f"A{account}", month, risk, max(0, 30 * late - 15), float(rng.integers(-50, 999)), bucket))
    return pl.DataFrame(rows, ["id", "month", "risk", "dpd", "balance", "bucket"], orient="row")


@pytest.mark.parametrize(("probation", "in_arrears"), [(0, "include"), (2, "exclude")])
def test_accounts_against_a_plain_loop(tmp_path, probation, in_arrears):
    truth = account_histories(probation)
    bank = run(
        tmp_path,
        truth.drop("bucket").with_columns(month=pl.Series(map(month_end, truth["month"]))),
        "2021-03-01",
        kind="behavioural",
        target=None,
        horizon_months=2,
        features=["risk", "dpd"],
        term_structure={"max_months": 2},
        behaviour={"status": "dpd", "balance": "balance", "in_arrears": in_arrears},
        default_definition={"days_past_due": 90, "probation_months": probation},
    )
    buckets = {(account, month): bucket for account, month, bucket in truth["id", "month", "bucket"].rows()}
    grades = {
        (account, day): grade for account, day, grade in bank.table("scores")["entity_id", "period", "grade"].rows()
    }
    rolls = Counter()
    balances = Counter()
    moves = Counter()
    for account, month, bucket, balance in truth.filter(pl.col("month") < 13)[
        "id", "month", "bucket", "balance"
    ].rows():
        end = month_end(month + 1)
        later = buckets.get((account, month + 1), "closed")
        rolls[end, bucket, later] += 1
        balances[end, bucket, later] += max(balance, 0)
        if bucket != "default":
            to_grade = "default" if later == "default" else grades.get((account, end), "exit")
            moves[end, grades[account, month_end(month)], to_grade] += 1

    def cells(table, *columns):
        return {row[:-1]: row[-1] for row in bank.table(table).select("period", *columns).rows()}

    assert cells("migration", "from_grade", "to_grade", "n") == moves
    assert cells("roll_rates", "from_bucket", "to_bucket", "n") == rolls
    assert cells("roll_rates", "from_bucket", "to_bucket", "balance") == balances
    assert set(bank.table("roll_rates", from_bucket="default")["movement"]) == {"same", "cure", "closed"}
    assert bank.table("vintages")["defaults"].sum() == truth.filter(bucket="default")["id"].n_unique()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ["1+ months"]),
        ({"default_definition": {"months_past_due": 3}}, ["1 month", "2 months", "3+ months"]),
        ({"default_definition": {"days_past_due": 10}}, ["1-9 days", "10+ days"]),
        ({"behaviour": {"default_from": 91}}, ["1-30 days", "31-60 days", "61-90 days", "91+ days"]),
    ],
)
def test_buckets_follow_the_unit_and_the_threshold(settings, expected):
    assert list(arrears_buckets(Portfolio(sources=SOURCES, **settings))) == expected


@pytest.mark.slow("many runs")
def test_a_late_procedure_belongs_to_the_last_statement(tmp_path):
    rows = simulated_firms.statements(range(2014, 2022), n=400)
    delay = pl.format("{}mo", 6 + pl.col("firm") % 25)
    rows = rows.with_columns(procedure_date=pl.date("year", 12, 31).dt.offset_by(delay))
    is_failure = pl.col("procedure").str.contains("^(Fall|Conc|Liq)")
    is_reported = is_failure & (pl.col("procedure_date") <= date(2022, 6, 30))
    delivered = rows.with_columns(pl.when(is_reported).then(pl.col("procedure", "procedure_date")))
    bank = run(
        tmp_path,
        delivered,
        "2022-06-30",
        kind="corporate",
        id="firm",
        period="year",
        target=None,
        term_structure={"max_months": 12},
    )
    failures = rows.filter(is_failure, pl.col("year") < 2021).with_columns(end=pl.date(pl.col("year") + 1, 12, 31))
    assert by_period(bank, "default") == Counter(failures.filter(is_reported)["end"])
    still_to_open = Counter(failures.filter(~is_reported)["end"])
    assert still_to_open and still_to_open <= Counter(by_period(bank, "unknown"))
    assert not still_to_open.keys() & by_period(bank, "exit").keys()
    awaited = failures.filter(~is_reported)["firm"].cast(pl.String).implode()
    statuses = bank.table("status_history", is_current=True).filter(pl.col("entity_id").is_in(awaited))
    assert set(statuses["status"]) == {"unknown"}

    # The years whose procedures may still open would understate the default rate.
    last_complete = bank.table("transition_matrices")["period"].max()
    assert last_complete < min(still_to_open)
    assert bank.table("vintages")["defaults"].sum() == failures.filter(pl.col("end") <= last_complete).height


@pytest.mark.slow("many runs")
def test_a_country_defaults_once_and_returns_after_its_cure(tmp_path):
    macro, actions = simulation.countries(range(2012, 2021), 2014, n=40)
    country = actions["country"][0]
    others = pl.col("rating").replace(dict.fromkeys(DEFAULTS, "CC"))
    in_default = (pl.col("country") == country) & pl.col("date").dt.year().is_in([2016, 2017])
    actions = actions.with_columns(rating=pl.when(in_default).then(pl.lit("D")).otherwise(others))
    bank = Bank(tmp_path)
    bank.write("macro.csv", macro.write_csv())
    bank.write("actions.csv", actions.write_csv())
    sources = {
        "macro": {"path": "macro.csv", "format": "macro_series"},
        "ratings": {"path": "actions.csv", "format": "rating_actions"},
    }
    bank.configure(
        kind="sovereign", id=None, period=None, target=None, horizon_months=12, sources=sources, models=["ordinal"]
    )
    bank.run()
    assert_sound(bank, ["vintages", "transition_matrices"])
    assert by_period(bank, "default") == {date(2016, 12, 31): 1}
    followed = dict(bank.table("migration").group_by(pl.col("period").dt.year()).agg(pl.sum("n")).rows())
    assert [followed[year] for year in range(2016, 2020)] == [40, 39, 39, 40]
    assert max(followed) == 2019  # The rating actions do not reach the end of 2020.


def matrices(paths, step, horizons):
    """Each path has a grade for each step. A path may end in D for a default, or in X for an exit."""
    rows = []
    statuses = []
    for entity, path in enumerate(paths):
        rows += [(entity, month_end(k * step), "AB".index(grade)) for k, grade in enumerate(path.rstrip("DX"))]
        if status := {"D": "default", "X": "closed"}.get(path[-1]):
            statuses.append((entity, status, month_end((len(path) - 1) * step), None))
    labels = pl.DataFrame(rows, [ENTITY_NUMBER, "period", "rank"], orient="row").sort("period")
    labels = labels.with_columns(month=month_number(pl.col("period")), outcome=pl.lit(None, pl.Int8))
    schema = {"entity": pl.Int64, "status": pl.String, "start_date": pl.Date, "end_date": pl.Date}
    history = pl.DataFrame(statuses, schema, orient="row")
    settings = SimpleNamespace(kind=KINDS["retail"], portfolio=Portfolio(sources=SOURCES, migration_months=horizons))
    followed = follow_entities(settings, step, labels, Statuses.of(history), labels["month"].clear())
    calendar = Calendar.of(settings, step, followed.months_seen(), None, False, "default" in history["status"])
    steps = steps_between_states(settings, followed, 2)
    table = transition_matrices_table(
        settings, calendar, count_steps(steps), [steps], ["A", "B"], ModelId(1, "logistic")
    )
    return TRANSITION_MATRICES.conform(table)


def test_the_three_estimators_on_the_example_of_lando_and_skodeberg():
    table = matrices(["A" * 13] * 9 + ["B" * 13] * 8 + ["A" + "B" * 12, "BB" + "A" * 11, "B" * 6 + "D"], 1, [12])
    expected = {
        "cohort": [0.9, 0.1, 0, 0.1, 0.8, 0.1],
        "duration": [0.908671, 0.086575, 0.004754, 0.089586, 0.816074, 0.094340],
        "aalen_johansen": [0.909091, 0.081818, 0.009091, 0.090909, 0.818182, 0.090909],
    }
    for method, probabilities in expected.items():
        assert table.filter(method=method)["probability"].to_list() == pytest.approx(probabilities, abs=1e-6)
    to_default = table.filter(method="duration", to_grade="default")
    assert to_default["years_at_risk"].to_list() == pytest.approx([9.916667, 9.583333])
    assert to_default["intensity"].to_list() == pytest.approx([0, 0.104348], abs=1e-6)


def test_exits_are_censored():
    table = matrices(["AA"] * 60 + ["AB"] * 20 + ["AD"] * 10 + ["AX"] * 10, 12, [12])
    assert table.filter(method="cohort")["probability"].to_list() == pytest.approx([6 / 9, 2 / 9, 1 / 9])
    # Those that left could have defaulted first, but they got no new grade.
    assert table.filter(method="aalen_johansen")["probability"].to_list() == pytest.approx([0.675, 0.225, 0.1])


@pytest.mark.parametrize("horizon", [6, 36])
def test_a_horizon_that_the_data_do_not_cover_comes_from_one_step(horizon):
    table = matrices(["AA"] * 9 + ["AD"], 12, [horizon])
    assert set(table["method"]) == {"cohort", "duration"}
    cell = table.filter(method="cohort", to_grade="A").row(0, named=True)
    assert (cell["probability"], cell["window_months"]) == (pytest.approx(0.9 ** (horizon / 12)), 12)
