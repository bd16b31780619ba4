from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.columns import DEFAULT, ENTITY, IN_DEFAULT, PERIOD
from creditlake.config.default_definition import DefaultDefinition
from creditlake.status.from_ratings import spells_from_ratings
from creditlake.status.spells import apply_definition, place_in_spells, spells_from_rows
from tests.status.in_memory import exits, reporting_step, spells_from_flags


def month(number):
    return date(2020 + number // 12, 1 + number % 12, 1)


def frame(rows, *columns):
    return pl.DataFrame([(str(e), month(m), *rest) for e, m, *rest in rows], [ENTITY, PERIOD, *columns], orient="row")


@pytest.mark.parametrize("probation", [0, 1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_probation_and_contagion_agree_with_a_month_by_month_count(probation, seed):
    is_late = np.random.default_rng(seed).random((40, 24)) < 0.08
    rows = frame([(e, m, is_late[e, m].item(), str(e // 2)) for e, m in np.ndindex(40, 24)], "late", "customer")
    definition = DefaultDefinition(probation_months=probation, borrower="customer")
    spells = apply_definition(spells_from_rows(rows, pl.col("late"), "late"), rows, definition)

    own = np.array([[is_late[e, max(0, m - probation) : m + 1].any() for m in range(24)] for e in range(40)])
    expected = np.repeat(own.reshape(20, 2, 24).any(axis=1), 2, axis=0)
    assert place_in_spells(rows, spells)[IN_DEFAULT].to_list() == expected.ravel().tolist()


@pytest.mark.parametrize(("step", "horizon"), [(1, 12), (3, 12), (12, 12), (1, 3)])
@pytest.mark.parametrize("keeps_rows", [False, True])
def test_forward_flags_give_the_true_default_dates(step, horizon, keeps_rows):
    """With `keeps_rows`, a borrower in default stays in the file with a flag of 1."""
    rng = np.random.default_rng(step)
    default_month = step * rng.integers(horizon // step + 1 if keeps_rows else 1, 96 // step, 200)
    rows = [
        (entity, m, int(m + horizon >= fails))
        for entity, fails in enumerate(default_month)
        for m in range(0, 60, step)
        if keeps_rows or m < fails
    ]
    labels = frame(rows, DEFAULT)
    assert reporting_step(labels) == step
    spells, are_cures = spells_from_flags(labels, horizon, step, "auto")
    found = {entity: (began, ended) for entity, began, ended, _ in spells.rows()}
    assert not are_cures and len(found) == spells.height
    for entity, fails in enumerate(default_month):
        if fails < 60:
            assert found[str(entity)] == (month(int(fails)), None)
        elif fails >= 60 + horizon:
            assert str(entity) not in found


def test_borrowers_that_carry_on_after_a_flag_are_cured():
    flags = np.random.default_rng(0).random((500, 6)) < 0.1
    labels = frame([(e, 12 * year, int(flags[e, year])) for e, year in np.ndindex(500, 6)], DEFAULT)
    spells, are_cures = spells_from_flags(labels, 12, 12, "auto")
    assert are_cures and spells.height == flags.sum() and not place_in_spells(labels, spells)[IN_DEFAULT].any()
    assert spells["ended_on"].null_count() == flags[:, -1].sum()


def test_a_few_repeat_customers_make_no_panel_and_a_partial_delivery_closes_nobody():
    loans = frame([(100 * m + n, m) for m in range(12) for n in range(50)] + [(1, 7), (2, 9)])
    assert reporting_step(loans) is None and exits(loans, None, None).is_empty()
    panel = frame([(e, m) for e in range(100) for m in range(6) if e or m < 3] + [(e, 6) for e in range(1, 10)])
    for book_months in (None, 1):
        assert exits(panel, reporting_step(panel), book_months).rows() == [("0", month(3))]


def test_a_sold_portfolio_is_closed_once_the_smaller_book_is_reported_again():
    panel = frame([(e, m) for e in range(100) for m in range(8) if e < 10 or m < 6])
    assert exits(panel, 1, 1)["left_on"].to_list() == [month(6)] * 90


@pytest.mark.parametrize(
    ("actions", "ended_on", "is_unknown"),
    [
        ([("S&P", 5, 10), ("Moody's", 2, 17)], 5, False),  # Only the agency's own later rating ends its default.
        ([("S&P", 5, None), ("Moody's", 2, 17), ("Moody's", 9, 16)], 9, False),
        ([("S&P", 70, None)], None, False),
        ([("S&P", 5, None)], 65, True),
        ([], None, False),
    ],
)
def test_a_default_rating_stands_until_another_rating_replaces_it(actions, ended_on, is_unknown):
    rows = [("X", 0, "S&P", 19, True), ("Y", 100, "S&P", 3, False)]
    rows += [("X", m, agency, notch, False) for agency, m, notch in actions]
    spells, unknown = spells_from_ratings(frame(rows, "agency", "notch", "in_default"), 0, month(200))
    assert spells["began_on", "ended_on"].rows() == [(month(0), ended_on and month(ended_on))]
    assert unknown.height == is_unknown
