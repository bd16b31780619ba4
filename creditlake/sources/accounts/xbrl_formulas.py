"""Compute the items of a statement from its XBRL facts. xbrl_concepts.py explains the formulas."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cache

import polars as pl

# A value that is not a number stays text, so that the quality gate can report it. None means that none was reported.
Amount = float | str | None
# The reported value of each concept, for one firm and year.
Facts = dict[str, str]

# The lengths in days of a financial year. It may have 52 or 53 weeks.
DAYS_IN_YEAR = range(350, 381)


@dataclass
class Statement:
    """One firm's figures for one year."""

    firm: str
    period: date
    filed: date | None
    line: int
    currency: str | None
    columns: dict[str, Amount]  # the items, and text such as the firm's name
    notes: list[str] = field(default_factory=list)  # what had to be assumed


def parse_dates(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    without_time = pl.col(columns).str.head(len("YYYY-MM-DD"))
    return frame.with_columns(without_time.str.to_date("%Y-%m-%d", strict=False))


def firm_totals(facts: pl.DataFrame) -> pl.DataFrame:
    """Return the facts of an XBRL instance that describe the whole firm, the most precise first.

    The text of a report may repeat a figure of the balance sheet in round numbers.
    """
    precision = pl.col("decimals").cast(pl.Float64, strict=False).fill_null(math.inf)
    totals = facts.filter(is_part="false").with_columns(pl.coalesce("value", "text")).drop_nulls("value")
    return parse_dates(totals.sort(precision, descending=True, maintain_order=True), "start", "end")


def first_values(facts: pl.DataFrame) -> Facts:
    """Map each concept to the value of its first fact."""
    return dict(reversed(facts.select("concept", "value").rows()))


def compute_items(formulas: dict[str, str], facts: Facts) -> dict[str, Amount]:
    return {item: evaluate(formula, facts) for item, formula in formulas.items()}


def evaluate(formula: str, facts: Facts) -> Amount:
    """Add up the concepts of the first alternative that matches any."""
    return total(terms(formula, facts))


def terms(formula: str, facts: Facts) -> list[Amount]:
    """Return the values of the concepts in the first alternative that matches any."""
    for alternative in formula.split("|"):
        pattern = _concept_pattern(alternative)
        if values := [_number_or_text(value) for concept, value in facts.items() if pattern.fullmatch(concept)]:
            return values
    return []


def total(amounts: Iterable[Amount]) -> Amount:
    """Add up the amounts that were reported. If one is not a number, return its text."""
    reported = [amount for amount in amounts if amount is not None]
    if not reported:
        return None
    return first_text(reported) or sum(amount for amount in reported if isinstance(amount, float))


def largest(formulas: Iterable[str], facts: Facts) -> Amount:
    """Return the largest value of these formulas. If one is not a number, return its text."""
    amounts = [evaluate(formula, facts) for formula in formulas]
    return first_text(amounts) or max((amount for amount in amounts if isinstance(amount, float)), default=None)


def first_text(amounts: Iterable[Amount]) -> str | None:
    return next((amount for amount in amounts if isinstance(amount, str)), None)


def _number_or_text(text: str) -> Amount:
    try:
        return float(text)
    except (TypeError, ValueError):
        return text


@cache
def _concept_pattern(alternative: str) -> re.Pattern[str]:
    """For "Cash + Debt*", return a pattern that matches "Cash", "Debt" and "DebtCurrent"."""
    names = [re.escape(name.strip()).replace(r"\*", r"\w*") for name in alternative.split("+")]
    return re.compile("|".join(names))
