"""Simulate a lender's loans, credit cards and countries.

Every distribution is stable over time, except for one feature of the loans, which drifts on purpose. Each function has
a fixed seed, so its data change if its random draws are made in a different order.
"""

from datetime import date, timedelta
from string import ascii_uppercase

import numpy as np
import polars as pl
from scipy.special import expit

from creditlake.methods.arrays import Floats
from creditlake.methods.rating_scale import NOTCHES

DRIFTING_FEATURE = "utilisation"

_RECOVERY_DAYS = (180, 540)  # The days from a default to each of its two payments.
_BURN_IN_MONTHS = 12
_AGENCIES = ("S&P", "Moody's", "Fitch")


def _with_gaps(values: Floats, share: float | Floats, rng: np.random.Generator) -> pl.Series:
    return pl.Series(np.where(rng.random(len(values)) < share, np.nan, values)).fill_nan(None)


def loans(month: date, number: int, drifted: bool, n: int = 600) -> pl.DataFrame:
    """Return `n` loans granted in the month. `number` counts the lender's months from 0, and seeds the draws."""
    rng = np.random.default_rng([1, number])
    age = rng.integers(21, 75, n)
    income = rng.lognormal(10.4, 0.45, n).round(-2)
    amount = rng.lognormal(9, 0.6, n).round(-2)
    debt_to_income = rng.beta(2, 6, n).round(3)
    utilisation = (rng.beta(4, 3, n) if drifted else rng.beta(2, 4, n)).round(3)
    arrears = rng.poisson(0.35, n)
    employed = rng.gamma(2, 4, n).round(1)
    housing = rng.choice(["owner", "mortgage", "tenant"], n, p=[0.25, 0.4, 0.35])
    log_odds = (
        -4.5
        + 5 * debt_to_income
        + 1.5 * utilisation
        + 0.9 * arrears
        - 0.9 * (np.log(income) - 10.4)
        - 0.05 * employed
        + (0.3 + 5 * (debt_to_income - 0.25)) * (housing == "tenant")  # Debt weighs more on tenants.
    )
    # The bureau knows the borrower's debts and arrears, but not this lender's own data.
    bureau_risk = 5 * debt_to_income + 0.9 * arrears + np.random.default_rng([2, number]).normal(0, 0.5, n)
    return pl.DataFrame(
        {
            "loan_id": [f"SIM-{number:02d}{row:04d}" for row in range(n)],
            "granted_on": month,
            "age": age,
            "income": _with_gaps(income, 0.04, rng),
            "amount": amount,
            "debt_to_income": debt_to_income,
            DRIFTING_FEATURE: utilisation,
            "arrears_last_year": arrears,
            # Young borrowers leave this blank more often, so Little's MCAR test should reject.
            "years_employed": _with_gaps(employed, np.where(age < 30, 0.25, 0.05), rng),
            "housing": housing,
            "purpose": rng.choice(["car", "home", "consolidation", "other"], n),
            "defaulted": (rng.random(n) < expit(log_odds)).astype(int),
            "sex": rng.choice(["F", "M"], n),
            "bureau_score": (760 - 30 * bureau_risk).round().astype(int),
        }
    )


def recoveries(default_date: date, n: int = 60) -> pl.DataFrame:
    """Return the cash flows of `n` past defaults, each of which is partly recovered in two payments."""
    rng = np.random.default_rng(5)
    ead = rng.lognormal(9, 0.5, n).round(-2)
    return pl.concat(
        pl.DataFrame(
            {
                "entity": [f"SIM-OLD{case:03d}" for case in range(n)],
                "default_date": default_date,
                "ead": ead,
                "date": default_date + timedelta(days=days),
                "amount": (ead * rng.beta(2, 7, n)).round(),
            }
        )
        for days in _RECOVERY_DAYS
    )


def cards(months: list[date], n: int = 500) -> pl.DataFrame:
    """Return a row for each of `n` credit cards in each month.

    Each holder has a hidden level of financial stress, which follows an AR(1) process. Higher stress raises the balance
    and the probability of arrears. Most arrears are cured.
    """
    rng = np.random.default_rng(6)
    card_ids = [f"SIM-C{card:04d}" for card in range(n)]
    limit = rng.choice([1000, 2500, 5000, 10_000], n)
    stress = rng.normal(size=n)
    months_late = np.zeros(n, dtype=int)
    frames = []
    # The months before step 0 are not recorded. They bring the arrears to their steady state.
    for step in range(-_BURN_IN_MONTHS, len(months)):
        misses_payment = rng.random(n) < expit(-3.6 + stress + 2.2 * (months_late > 0))
        months_late = np.where(misses_payment, months_late + 1, 0)
        stress = 0.9 * stress + 0.44 * rng.normal(size=n)
        balance = (limit * expit(stress + rng.normal(0, 0.6, n))).round()
        payment = np.where(misses_payment, 0, balance * expit(-1 - stress + rng.normal(0, 0.7, n))).round()
        if step >= 0:
            columns = {
                "card_id": card_ids,
                "month": months[step],
                "months_late": months_late,
                "balance": balance,
                "payment": payment,
                "limit": limit,
            }
            frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def countries(years: range, rated_from: int, n: int = 120) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the macro series and the rating actions of `n` countries.

    The country codes are from the range that ISO 3166 leaves for private use. One country in five is never rated, and
    the others are rated in every year from `rated_from` on.
    """
    rng = np.random.default_rng(3)
    codes = [f"Q{second}{third}" for second in "MNOPQ" for third in ascii_uppercase][:n]
    # These hidden factors drive both the series and the ratings. Only the business cycle changes over time.
    strength = rng.normal(size=n)
    cycle = rng.normal(size=n)
    wealth = rng.normal(0, 0.5, n)
    governance = rng.normal(0, 0.5, n)
    debt = rng.normal(0, 0.5, n)
    macro = []
    actions = []
    for year in years:
        cycle = 0.8 * cycle + 0.6 * rng.normal(size=n)
        series = {
            "gdp_per_head": np.exp(9 + strength + wealth + rng.normal(0, 0.2, n)),
            "unemployment": np.exp(2 - 0.2 * strength - 0.2 * cycle + rng.normal(0, 0.2, n)),
            "savings": 22 + 3 * strength + rng.normal(0, 5, n),
            "public_debt": np.exp(4 + debt - 0.15 * cycle),
            "rule_of_law": 0.8 * strength + governance + rng.normal(0, 0.1, n),
        }
        for name, values in series.items():
            value = _with_gaps(values.round(2), 0.05, rng)
            macro.append(pl.DataFrame({"country": codes, "series": name, "year": year, "value": value}).drop_nulls())
        true_notch = 9.5 - 3.2 * strength - 1.5 * wealth - 2 * governance + 2.5 * debt - 0.6 * cycle
        defaults = rng.random(n) < expit(0.6 * (true_notch - 19))
        for month, agency in enumerate(_AGENCIES, start=3):
            notches = np.clip(true_notch + rng.normal(0, 0.8, n), 0, len(NOTCHES) - 1).round().astype(int)
            ratings = np.where(defaults & (agency == "S&P"), "SD", np.array(NOTCHES)[notches])
            action = {"country": codes, "agency": agency, "rating": ratings, "date": date(year, month, 15)}
            actions.append(pl.DataFrame(action).filter(pl.int_range(n) % 5 > 0, year >= rated_from))
    return pl.concat(macro), pl.concat(actions)
