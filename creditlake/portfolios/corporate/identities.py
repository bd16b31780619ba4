"""Check statements against the three accounting identities (assets, funding and income), and repair wrong subtotals.

Each identity consists of several sums. If a sum fails, its total is rebuilt from its items. The repair is kept only if
every sum then holds and another sum confirms the rebuilt figure. Otherwise the statement is marked for quarantine.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from creditlake.columns import IDENTITY_FAILURES
from creditlake.methods.arrays import Floats, Integers, Mask
from creditlake.portfolios.base import RepairedRows
from creditlake.sources.accounts.chart import SUMS, Sum, expand_terms

# Each item's amounts, with one element for each statement. A missing amount is NaN.
Items = dict[str, Floats]


# Data providers often leave these small items out of their exports.
_MINOR_ITEMS = {
    "unpaid_capital",
    "accrued_assets",
    "financial_fixed_assets",
    "securities",
    "provisions",
    "severance_fund",
    "accrued_liabilities",
    "other_funding",
    "value_adjustments",
    "extraordinary_items",
    "after_tax_items",
}
# Nearly every firm has some of these, so statements that add up without them come from a layout that lacks them.
# The other minor items are zero for most firms, so the statements add up without them even if a few firms have them.
_COMMON_MINOR_ITEMS = {"accrued_assets", "provisions", "severance_fund", "accrued_liabilities"}
# These are minor for most firms, but may be nearly all the assets of a holding company.
_INVESTMENTS = {"financial_fixed_assets", "securities"}
_MAX_MINOR_SHARE = 0.6  # the largest share of the balance sheet that missing minor items may account for
_BALANCE_SHEET_TOTALS = ("total_assets", "total_funding")
_POSSIBLY_NEGATIVE_ITEMS = {"equity", "total_funding"}  # among the items of the balance sheet
_ITEM_NAMES = {name.removeprefix("-") for equation in SUMS for name in (equation.total, *equation.terms)}
_RELATIVE_TOLERANCE = 1e-9  # allows for floating-point error

# Minor items that a source lacks count as zero if enough of its statements add up without them.
_MIN_BALANCED_STATEMENTS = 3
_MIN_BALANCED_SHARE = 0.9
_MIN_BALANCED_SHARE_OF_SMALL_LOAD = 0.75
_SMALL_LOAD_STATEMENTS = 50

_ROUNDING_UNITS = 10.0 ** np.arange(-3, 7)  # from a thousandth to a million
_SMALLEST_ROUNDING_UNIT = 1e-3
_WHOLE_NUMBER_TOLERANCE = 1e-4


class _SumCheck:
    """One sum, applied to the statements of one file.

    A statement that has every term must add up within rounding. One that lacks a term fails only if its other terms
    make the total impossible.
    """

    def __init__(self, equation: Sum, items: Items, rounding_unit: Floats, repair_rules: list[str]) -> None:
        self.sum = equation
        self.signs, self.absent = expand_terms(equation.terms, items)
        # This text is stored in the lake. Among `repair_rules`, it means that the absent terms count as zero.
        self.repair_rule = f"{equation.formula} without {', '.join(self.absent)}"
        total = items[equation.total]
        # Figures may be truncated as well as rounded, so each term may be wrong by one whole rounding unit.
        self.tolerance = rounding_unit * max(len(self.signs), 1) + _RELATIVE_TOLERANCE * np.abs(total)

        is_missing = {name: np.isnan(items[name]) for name in self.signs}
        if self.repair_rule not in repair_rules:
            for name in self.absent:
                is_missing[name] = np.ones(len(total), dtype=bool)

        def has_total_and(names: Iterable[str]) -> Mask:
            return ~np.any([np.isnan(total), *(is_missing[name] for name in names)], axis=0)

        self.has_file_terms = has_total_and(self.signs)  # every term for which the file has a column
        self.has_all_terms = has_total_and(is_missing)
        # Assets and liabilities are never negative, so the known ones cannot exceed their total.
        self.has_upper_bound = has_total_and(is_missing.keys() & _POSSIBLY_NEGATIVE_ITEMS)
        self.has_upper_bound &= equation.identity != "income"
        # If only minor items are missing, the known ones cannot be far below the balance sheet's total.
        self.has_lower_bound = has_total_and(is_missing.keys() - (_MINOR_ITEMS - _INVESTMENTS))
        self.has_lower_bound &= equation.total in _BALANCE_SHEET_TOTALS

    def sum_of_terms(self, items: Items) -> Floats:
        """Return each statement's sum of its known terms."""
        zeros = 0 * self.tolerance  # gives the result its length if the file has none of the terms
        return np.nansum([zeros, *(sign * items[name] for name, sign in self.signs.items())], axis=0)

    def balances(self, items: Items) -> Mask:
        """Return which statements have all the file's terms, and add up within rounding."""
        difference = np.abs(self.sum_of_terms(items) - items[self.sum.total])
        return self.has_file_terms & (difference <= self.tolerance)

    def fails(self, items: Items) -> Mask:
        """Return which statements are certainly wrong. One that lacks a term may neither balance nor fail."""
        total = items[self.sum.total]
        excess = self.sum_of_terms(items) - total
        does_not_add_up = self.has_all_terms & ~self.balances(items)
        is_too_high = self.has_upper_bound & (excess > self.tolerance)
        # If equity is negative, the liabilities exceed the total, and so may the minor ones.
        deficit = np.fmax(-items["equity"], 0) if "equity" in self.signs else 0
        is_too_low = self.has_lower_bound & (-excess > self.tolerance + _MAX_MINOR_SHARE * (np.abs(total) + deficit))
        return does_not_add_up | is_too_high | is_too_low


def learn_repair_rules(typed: pl.DataFrame, rounding: pl.Series | None) -> list[str]:
    """Return a rule for each sum that most statements satisfy although the source lacks some of its minor items.

    Given such a rule, `repair` counts those items as zero. `rounding` is as for `repair`.
    """
    items = _items(typed)
    rules = []
    for check in _sum_checks(items, rounding, repair_rules=[]):
        if not check.absent or not set(check.absent) <= _MINOR_ITEMS:
            continue
        # An export, which states its rounding, has the items that its user picked. Some firms do have the others.
        if rounding is not None and not _COMMON_MINOR_ITEMS.intersection(check.absent):
            continue
        statements = check.has_file_terms.sum()
        share = _MIN_BALANCED_SHARE_OF_SMALL_LOAD if statements < _SMALL_LOAD_STATEMENTS else _MIN_BALANCED_SHARE
        if check.balances(items).sum() >= max(_MIN_BALANCED_STATEMENTS, statements * share):
            rules.append(check.repair_rule)
    return rules


def repair(typed: pl.DataFrame, rounding: pl.Series | None, repair_rules: list[str]) -> RepairedRows:
    """Return the statements with wrong subtotals rebuilt from their items, and with a record of every check.

    A statement that still does not add up keeps its reported figures, and gets a message in `breaks`. `rounding` is
    the unit to which an export rounds each statement, or None. The figures may show a larger unit.
    """
    reported = _items(typed)
    checks = _sum_checks(reported, rounding, repair_rules)
    rebuilt, was_rebuilt = _rebuild_subtotals(checks, reported)
    is_broken = _cannot_be_repaired(checks, rebuilt, was_rebuilt, typed.height)

    repairs = []
    summaries = []
    messages: dict[str, list[str | None]] = {}  # by the column of each identity, a message for each statement
    for check in checks:
        total = check.sum.total
        repaired_rows = np.flatnonzero(was_rebuilt[total] & ~is_broken if check.sum.is_subtotal else [])
        broken_rows = np.flatnonzero(check.fails(reported) & is_broken)
        amounts = {
            "row": repaired_rows,
            "reported": reported[total][repaired_rows],
            "rebuilt": rebuilt[total][repaired_rows],
        }
        repairs.append(pl.DataFrame(amounts).with_columns(item=pl.lit(total)))
        summaries.append(_summary(check, repaired_count=len(repaired_rows), broken_count=len(broken_rows)))
        identity_messages = messages.setdefault(IDENTITY_FAILURES[check.sum.identity], [None] * typed.height)
        _add_messages(identity_messages, check, reported, broken_rows)

    subtotals = [
        pl.Series(name, np.where(is_broken, reported[name], rebuilt[name])).fill_nan(None) for name in was_rebuilt
    ]
    return RepairedRows(
        frame=typed.with_columns(subtotals),
        breaks=[pl.Series(name, texts, dtype=pl.String) for name, texts in messages.items()],
        repairs=pl.concat(repairs) if repairs else pl.DataFrame(),
        checks=summaries,
    )


def _items(typed: pl.DataFrame) -> Items:
    """Return the file's columns that appear in a sum and have at least one value."""
    return {
        column.name: column.to_numpy()
        for column in typed
        if column.name in _ITEM_NAMES and column.dtype.is_numeric() and column.count()
    }


def _sum_checks(items: Items, rounding: pl.Series | None, repair_rules: list[str]) -> list[_SumCheck]:
    """Return a check for each sum whose total the file has. Without total assets, nothing is checked."""
    if "total_assets" not in items:
        return []
    rounding_unit = _infer_rounding_unit(items)
    if rounding is not None:
        # A firm may have filed in a larger unit than the export has, or in another currency.
        rounding_unit = np.fmax(rounding_unit, rounding.to_numpy())
    return [_SumCheck(equation, items, rounding_unit, repair_rules) for equation in SUMS if equation.total in items]


def _rebuild_subtotals(checks: list[_SumCheck], reported: Items) -> tuple[Items, dict[str, Mask]]:
    """Return the items with each failing subtotal replaced by its terms' sum, and where each one was replaced."""
    items = dict(reported)
    was_rebuilt = {}
    for check in checks:
        if check.sum.is_subtotal:
            total = check.sum.total
            was_rebuilt[total] = check.fails(items)
            items[total] = np.where(was_rebuilt[total], check.sum_of_terms(items), items[total])
    return items, was_rebuilt


def _cannot_be_repaired(checks: list[_SumCheck], rebuilt: Items, was_rebuilt: dict[str, Mask], row_count: int) -> Mask:
    """Return which statements still fail a sum, or have a rebuilt figure that no other sum confirms."""
    is_broken = np.zeros(row_count, dtype=bool)
    is_confirmed = {name: np.zeros(row_count, dtype=bool) for name in rebuilt}
    for check in checks:
        is_broken |= check.fails(rebuilt)
        # A rebuilt subtotal always equals the sum of its own terms, so that sum cannot confirm it.
        confirmed_items = list(check.signs)
        if not check.sum.is_subtotal:
            confirmed_items.append(check.sum.total)
        balances = check.balances(rebuilt)
        for name in confirmed_items:
            is_confirmed[name] |= balances
    for name, rows in was_rebuilt.items():
        is_broken |= rows & ~is_confirmed[name]
    return is_broken


def _summary(check: _SumCheck, repaired_count: int, broken_count: int) -> dict[str, object]:
    """Return the check's row of the table account_checks."""
    reason = None
    if check.absent and not check.has_all_terms.any():
        reason = f"the file lacks {', '.join(check.absent)}"
    return {
        "identity": check.sum.identity,
        "formula": check.sum.formula,
        "checked_rows": check.has_all_terms.sum(),
        "repaired_rows": repaired_count,
        "broken_rows": broken_count,
        "reason": reason,
    }


def _add_messages(messages: list[str | None], check: _SumCheck, reported: Items, broken_rows: Integers) -> None:
    """Explain the failure of each broken row, unless an earlier sum of the same identity has already done so."""
    total = check.sum.total
    sum_of_terms = check.sum_of_terms(reported)
    comparison = "total_funding is" if list(check.signs) == ["total_funding"] else "its items add to"
    for row in broken_rows:
        if messages[row] is None:
            messages[row] = f"{total} is {reported[total][row]:,.12g}, but {comparison} {sum_of_terms[row]:,.12g}"


def _infer_rounding_unit(items: Items) -> Floats:
    """Return, for each statement, the largest power of ten that divides all its figures, up to 1% of its assets."""
    figures = np.array(list(items.values()))
    largest_unit = np.nan_to_num(np.abs(items["total_assets"])) / 100
    # If no power of ten fits, as after a conversion of currency, allow 0.1% of the assets.
    rounding_unit = largest_unit / 10
    for unit in _ROUNDING_UNITS:
        has_remainder = np.abs(figures / unit - np.round(figures / unit)) > _WHOLE_NUMBER_TOLERANCE
        fits = ~has_remainder.any(axis=0) & (unit <= np.maximum(largest_unit, _SMALLEST_ROUNDING_UNIT))
        rounding_unit = np.where(fits, unit, rounding_unit)
    return rounding_unit
