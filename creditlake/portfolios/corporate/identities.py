"""The three accounting identities, and the repair of a wrong subtotal."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from creditlake.columns import BREAKS
from creditlake.methods.arrays import Floats, Mask
from creditlake.portfolios.kind import Mended


@dataclass(frozen=True)
class Sum:
    identity: str
    total: str
    terms: tuple[str, ...]  # a leading minus subtracts
    is_subtotal: bool = True  # else it only tests, and its total is never rebuilt


# Each sum comes before those that use its total.
SUMS = (
    Sum("assets", "fixed_assets", ("intangible_assets", "tangible_assets", "financial_fixed_assets")),
    Sum("assets", "current_assets", ("inventory", "receivables", "securities", "cash")),
    Sum("assets", "total_assets", ("unpaid_capital", "fixed_assets", "current_assets", "accrued_assets")),
    Sum("funding", "total_debt", ("current_liabilities", "non_current_liabilities")),
    Sum("funding", "total_liabilities", ("provisions", "severance_fund", "total_debt", "accrued_liabilities")),
    Sum("funding", "total_funding", ("equity", "total_liabilities", "other_funding")),
    Sum("funding", "total_assets", ("total_funding",), is_subtotal=False),
    Sum(
        "income",
        "operating_costs",
        ("materials", "services", "leases", "personnel", "depreciation", "other_operating_costs"),
    ),
    Sum("income", "ebit", ("production_value", "-operating_costs")),
    Sum("income", "pre_tax_income", ("ebit", "net_financial_income", "value_adjustments", "extraordinary_items")),
    Sum("income", "net_income", ("pre_tax_income", "-taxes", "after_tax_items"), is_subtotal=False),
)
# Exports often leave these out. They count as zero only in a file whose rows then add up.
_MINOR = {
    *("unpaid_capital", "accrued_assets", "financial_fixed_assets", "securities", "provisions", "severance_fund"),
    *("accrued_liabilities", "other_funding", "value_adjustments", "extraordinary_items", "after_tax_items"),
}
_FEW_ROWS = 50


@dataclass
class _Test:
    """A sum in the terms that the file has."""

    sum: Sum
    signs: dict[str, int]
    tolerance: float
    checked: Mask

    def added(self, items: dict[str, Floats]) -> Floats:
        return np.sum([sign * items[name] for name, sign in self.signs.items()], axis=0)

    def fails(self, items: dict[str, Floats]) -> Mask:
        total = items[self.sum.total]
        return self.checked & (np.abs(self.added(items) - total) > self.tolerance + 1e-9 * np.abs(total))


def mend(typed: pl.DataFrame) -> Mended:
    """Rebuild subtotals from their items where the statement then adds up; else mark the row."""
    names = {name.removeprefix("-") for s in SUMS for name in (s.total, *s.terms)}
    reported = {c.name: c.to_numpy() for c in typed if c.name in names and c.dtype.is_numeric() and c.count()}
    tests, untested = _tests(reported)

    items, rebuilt = dict(reported), {}
    for test in tests:
        if test.sum.is_subtotal:
            rebuilt[test.sum.total] = test.fails(items)
            items[test.sum.total] = np.where(rebuilt[test.sum.total], test.added(items), items[test.sum.total])
    broken = _unsound(tests, items, rebuilt, typed.height)

    repairs, checks = [], []
    breaks: dict[str, list[str | None]] = {}
    for test in tests:
        total, fails = test.sum.total, test.fails(reported)
        repaired = np.flatnonzero(rebuilt[total] & ~broken) if test.sum.is_subtotal else np.array([], dtype=int)
        repairs.append(
            pl.DataFrame(
                {"row": repaired, "reported": reported[total][repaired], "rebuilt": items[total][repaired]}
            ).with_columns(item=pl.lit(total))
        )
        checks.append(
            _check(test.sum)
            | {
                "checked_rows": test.checked.sum(),
                "repaired_rows": len(repaired),
                "broken_rows": (fails & broken).sum(),
            }
        )
        messages, added = breaks.setdefault(BREAKS[test.sum.identity], [None] * typed.height), test.added(reported)
        for row in np.flatnonzero(fails & broken):
            against = "its items add to" if test.sum.is_subtotal or len(test.signs) > 1 else "total_funding is"
            messages[row] = (
                messages[row] or f"{total} is {reported[total][row]:,.12g}, but {against} {added[row]:,.12g}"
            )
    mended = [pl.Series(name, np.where(broken, reported[name], items[name])).fill_nan(None) for name in rebuilt]
    return Mended(
        typed.with_columns(mended),
        [pl.Series(name, messages, dtype=pl.String) for name, messages in breaks.items()],
        pl.concat(repairs) if repairs else pl.DataFrame(),
        checks + untested,
    )


def _unsound(tests: list[_Test], items: dict[str, Floats], rebuilt: dict[str, Mask], height: int) -> Mask:
    """A rebuilt figure needs a witness: a sum that holds without having been forced to."""
    unsound = np.zeros(height, dtype=bool)
    witnessed = {name: np.zeros(height, dtype=bool) for name in items}
    for test in tests:
        unsound |= test.fails(items)
        for name in test.signs if test.sum.is_subtotal else (*test.signs, test.sum.total):
            witnessed[name] |= test.checked
    for name, rows in rebuilt.items():
        unsound |= rows & ~witnessed[name]
    return unsound


def _tests(items: dict[str, Floats]) -> tuple[list[_Test], list[dict[str, object]]]:
    tests, untested = [], []
    steps = {name: _rounding(values, items.get("total_assets", values)) for name, values in items.items()}
    for s in (s for s in SUMS if s.total in items):
        signs, absent = _expanded(s.terms, items)
        if not signs or set(absent) - _MINOR:
            untested.append(_check(s) | {"reason": f"the file lacks {', '.join(absent)}"})
            continue
        # Every figure may be off by half of its last digit.
        tolerance = sum(steps[name] for name in (s.total, *signs)) / 2
        test = _Test(s, signs, tolerance, ~np.isnan(np.sum([items[name] for name in (s.total, *signs)], axis=0)))
        rows, failing = test.checked.sum(), test.fails(items).sum()
        if absent and failing >= rows * (0.5 if rows < _FEW_ROWS else 0.1):
            untested.append(_check(s) | {"reason": f"the file lacks {', '.join(absent)}, and does not add up without"})
        else:
            tests.append(test)
    return tests, untested


def _expanded(terms: tuple[str, ...], items: dict[str, Floats]) -> tuple[dict[str, int], list[str]]:
    """The terms with their signs, a subtotal that the file lacks giving way to its items; and those it lacks."""
    signs: dict[str, int] = {}
    absent = []
    for term in terms:
        name, sign = term.removeprefix("-"), -1 if term.startswith("-") else 1
        inner = next((s.terms for s in SUMS if s.total == name and s.is_subtotal), ())
        parts, lacking = ({name: 1}, []) if name in items else _expanded(inner, items)
        signs |= {part: sign * inner_sign for part, inner_sign in parts.items()}
        absent += lacking if parts else [name]
    return signs, absent


def _rounding(values: Floats, assets: Floats) -> float:
    """The unit to which a column seems rounded, at most a hundredth of the typical balance sheet."""
    known, typical = values[~np.isnan(values)], np.nanmedian(np.abs(assets))
    if not known.any():
        return 0
    coarsest = min(6, int(np.floor(np.log10(max(typical, 1) / 100))))
    for power in range(coarsest, -4, -1):
        # A few cells may have been corrected by hand.
        if np.mean(np.abs(known / 10.0**power - np.round(known / 10.0**power)) < 1e-4) >= 0.95:
            return 10.0**power
    # Converted from another currency, the digits say nothing.
    return max(1e-3, 10.0 ** (coarsest - 1))


def _check(s: Sum) -> dict[str, object]:
    formula = " + ".join(s.terms).replace("+ -", "- ")
    return {"identity": s.identity, "formula": f"{s.total} = {formula}"}
