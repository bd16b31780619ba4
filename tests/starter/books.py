"""Simulated tables of the shapes that lenders export."""

import tomllib
from datetime import date

import numpy as np
import polars as pl
from scipy.special import expit

from tests.support import cli


def init(tmp_path, frame, *options):
    """Run `init` on the frame. Return the command's outcome and the portfolio that it wrote, or None."""
    file = tmp_path / "My Book.csv"
    frame.write_csv(file)
    outcome = cli("init", tmp_path / "w", "--from", file, *options)
    config = tmp_path / "w/creditlake.toml"
    if not config.exists():
        return outcome, None
    [portfolio] = tomllib.loads(config.read_text())["portfolios"].values()
    return outcome, portfolio


def line_of(outcome, column):
    """The column's line in the printed table."""
    [line] = [line for line in outcome.out.splitlines() if line.startswith(f"{column}  ")]
    return " ".join(line.split())


def applications(n=600, seed=0):
    """Loans with a flag, and nothing that was recorded after the outcome."""
    rng = np.random.default_rng(seed)
    debt, amount = rng.beta(2, 4, n).round(3), rng.lognormal(9, 0.7, n).round()
    return pl.DataFrame({"debt": debt, "amount": amount, "bad": (rng.random(n) < expit(-2.5 + 4 * debt)).astype(int)})


def loan_tape(n=600, seed=0):
    """Loans with their latest status, and what has been paid on them since they were granted."""
    rng = np.random.default_rng(seed + 1)
    loans = applications(n, seed)
    is_open = rng.random(n) < 0.3
    is_bad = loans["bad"].to_numpy() == 1
    status = np.where(is_bad, rng.choice(["Charged Off", "Default"], n, p=[0.9, 0.1]), "Fully Paid")
    status = np.where(is_open, rng.choice(["Current", "Late (31-120 days)"], n, p=[0.9, 0.1]), status)
    repaid = (loans["amount"] * np.where(is_open | is_bad, rng.uniform(0.2, 0.95, n), 1)).round(2)
    return loans.drop("bad").with_columns(
        loan_id=pl.int_range(n) * 7 + 1000,
        issue_d=pl.Series([f"{date(2015 + i % 3, 1 + i % 12, 1):%b-%Y}" for i in rng.permutation(n)]),
        last_pymnt_d=pl.Series([f"{date(2018, 1 + i % 12, 1):%b-%Y}" for i in range(n)]),
        loan_status=pl.Series(status),
        total_rec_prncp=repaid,
        out_prncp=(loans["amount"] - repaid) * is_open,
        last_fico_range_high=pl.Series(rng.normal(700 - 60 * is_bad, 40).round()),
    )


def rated_firms(firms=120, seed=0):
    """Agency ratings, a few for each firm on irregular dates."""
    rng = np.random.default_rng(seed)
    firm = np.repeat(np.arange(firms), rng.integers(2, 5, firms))
    leverage = (rng.normal(size=firms)[firm] + rng.normal(0, 0.3, len(firm))).round(3)
    grade = np.digitize(leverage + rng.normal(0, 0.3, len(firm)), [-1, 0, 1])
    return pl.DataFrame(
        {
            "Rating": np.array(["A", "BBB", "BB", "B"])[grade],
            "Name": [f"Simulated {number} Inc." for number in firm],
            "Symbol": [f"S{chr(65 + number % 26)}{chr(65 + number // 26)}" for number in firm],
            "Date": [date.fromordinal(733_000 + day) for day in rng.choice(3000, len(firm), replace=False)],
            "leverage": leverage,
        }
    )


def account_history(accounts=250, months=24, seed=0):
    """Monthly rows. An account that falls behind is 30, 60 and then 90 days late, and stays in default."""
    rng = np.random.default_rng(seed)
    risk = rng.normal(size=accounts)
    falls_behind = rng.geometric(expit(-4.3 + risk))
    account, month = np.divmod(np.arange(accounts * months), months)
    return pl.DataFrame(
        {
            "account_no": account + 1,
            "month": [date(2019 + m // 12, 1 + m % 12, 28) for m in month],
            "risk": risk.round(3)[account],
            "balance": rng.lognormal(7, 0.5, len(month)).round(),
            "dpd": 30 * (month - falls_behind[account] + 1).clip(0),
        }
    )
