"""Compute the items of a statement from US GAAP or IFRS facts.

Filers choose their own lines, and report a total beside its parts. Debt and depreciation therefore need rules that add
up the parts only if their total is absent.
"""

from creditlake.sources.accounts import xbrl_concepts
from creditlake.sources.accounts.xbrl_formulas import (
    Amount,
    Facts,
    compute_items,
    evaluate,
    first_text,
    largest,
    terms,
    total,
)
from creditlake.sources.warning_notes import warning

Items = dict[str, Amount]

_DEBT_ITEMS = ("short_term_debt", "long_term_debt", "financial_debt")
# The notes give round figures and face values, which may exceed the same amount in the statements by this factor.
_MAX_NOTE_TO_STATEMENT = 1.1
# Interest above this rate on the known debt, plus this share of the assets, shows that the firm has other debt.
_MAX_INTEREST_RATE = 0.25
_NEGLIGIBLE_INTEREST_TO_ASSETS = 0.001


def statement_items(facts: Facts, own_formulas: dict[str, str]) -> tuple[Items, list[str]]:
    """Return the items, and a note for each assumption. `own_formulas` are the user's, which replace any rule."""
    items = dict.fromkeys(xbrl_concepts.NOT_IN_SEC, 0.0) | compute_items(xbrl_concepts.SEC | own_formulas, facts)
    notes: list[str] = []
    items.setdefault("intangible_assets", _intangible_assets(facts))
    if "depreciation" not in items:
        items["depreciation"] = _depreciation(facts, notes)
    items |= _debt(facts, items, notes)
    if not items.get("sales"):
        # A revenue concept may hold only a part of the revenue, so the largest is taken as the total.
        items["sales"] = largest(xbrl_concepts.SEC_REVENUES, facts)

    # Banks and insurers report no current assets, and their interest is an operating cost.
    if items["ebit"] is None and all(items[name] for name in ("pre_tax_income", "interest_expense", "current_assets")):
        items["ebit"] = total([items["pre_tax_income"], items["interest_expense"]])
        notes.append("no operating income is reported, so EBIT is pre-tax income plus interest expense")
    # The chart has no items for many long-term assets, such as investment property, so they cannot be added up.
    items.setdefault("fixed_assets", _remainder(items["total_assets"], items["current_assets"]))
    # This is the funding that is reported between liabilities and equity.
    items.setdefault("other_funding", _remainder(items["total_funding"], items["equity"], items["total_liabilities"]))
    return items, notes


def _remainder(whole: Amount, *parts: Amount) -> float | None:
    known_parts = [part for part in parts if isinstance(part, float)]
    if not isinstance(whole, float) or len(known_parts) < len(parts):
        return None
    return whole - sum(known_parts)


def _intangible_assets(facts: Facts) -> Amount:
    parts = [evaluate(formula, facts) for formula in xbrl_concepts.SEC_INTANGIBLE_PARTS]
    both = evaluate(xbrl_concepts.SEC_INTANGIBLE_TOTAL, facts)
    return both if None in parts and both is not None else total(parts)


def _depreciation(facts: Facts, notes: list[str]) -> Amount:
    # Filers use these concepts both for the whole charge and for the charge on tangible assets alone.
    whole_charge = largest(xbrl_concepts.SEC_DEPRECIATION_TOTALS, facts)
    amortisation = evaluate(xbrl_concepts.SEC_AMORTISATION, facts)
    if isinstance(whole_charge, float) and isinstance(amortisation, float):
        return _including(whole_charge, amortisation)
    if whole_charge is not None:
        return whole_charge
    depreciation = largest(xbrl_concepts.SEC_DEPRECIATION, facts)
    if depreciation is None:
        with_impairment = evaluate(xbrl_concepts.SEC_DEPRECIATION_WITH_IMPAIRMENT, facts)
        if with_impairment is not None or amortisation is None:
            return with_impairment
        notes.append("amortisation is reported without depreciation, so EBITDA may be too low")
    elif amortisation is None and evaluate(xbrl_concepts.SEC_AMORTISED_ASSETS, facts):
        notes.append("intangible assets are reported without their amortisation, so EBITDA may be too low")
    return total([depreciation, amortisation])


def _debt(facts: Facts, items: Items, notes: list[str]) -> Items:
    """Return the debt items. One that is among `items` already comes from the user's own formula, and is kept."""
    # Equal amounts under different concepts are one debt that is reported twice.
    amounts = {name: total(dict.fromkeys(terms(formula, facts))) for name, formula in xbrl_concepts.SEC_DEBT.items()}
    own_items = {name: items[name] for name in _DEBT_ITEMS if name in items}
    if bad_value := first_text([*amounts.values(), *own_items.values()]):
        return dict.fromkeys(_DEBT_ITEMS, bad_value) | own_items
    lines = {name: amount for name, amount in (amounts | own_items).items() if isinstance(amount, float)}

    short = lines.get("short_term_debt", _short_term_debt(lines))
    long = lines.get("long_term_debt", _long_term_debt(lines, short))
    whole = lines.get("financial_debt", lines.get("all_debt"))
    if whole is None and long is None and "instruments" in lines:
        whole = _including(lines["instruments"], short)
        notes.append("the debt is not divided by maturity, so it is the sum of the kinds of debt that are reported")
    # A filing may give a few figures for an earlier year without its balance sheet.
    has_balance_sheet = short is not None or items["total_funding"] is not None
    if whole is None and long is None and has_balance_sheet:
        if _explains_interest(short or 0.0, items):
            long = 0.0
            notes.append("no long-term debt is reported, so it counts as zero")
        else:
            notes.append(
                warning(
                    "the debt is left blank, because the interest expense is too high for the debt that was found. "
                    "Name the filer's own concept under the source's `columns`, as `long_term_debt`"
                )
            )

    if whole is None and long is not None:
        whole = long + (short or 0.0)
    if whole is not None and short is None and long is not None:
        short = max(whole - long, 0.0)
    if whole is not None and long is None and short is not None:
        long = max(whole - short, 0.0)
    return dict(zip(_DEBT_ITEMS, (short, long, whole), strict=True)) | own_items


def _short_term_debt(lines: dict[str, float]) -> float | None:
    borrowings = _including(lines.get("short_term_borrowings"), lines.get("commercial_paper"))
    maturities = lines.get("current_maturities", lines.get("current_instruments"))
    parts = {part for part in (borrowings, maturities) if part is not None}
    if "all_current_debt" in lines:
        return _including(lines["all_current_debt"], max(parts, default=None))
    return sum(parts) if parts else None


def _including(whole: float | None, part: float | None) -> float | None:
    """Return a total that should include `part`. If it is too small for that, the filer has reported them apart."""
    if whole is None or part is None:
        return part if whole is None else whole
    return whole + part if part > whole * _MAX_NOTE_TO_STATEMENT else whole


def _long_term_debt(lines: dict[str, float], short_term_debt: float | None) -> float | None:
    maturities = lines.get("current_maturities", 0.0)
    if "non_current_debt" in lines:
        debt = lines["non_current_debt"]
        if "all_debt" not in lines:
            return debt
        # Some filers leave the current maturities in this line. It is then too large for their total debt.
        excess = debt + (short_term_debt or 0.0) - lines["all_debt"]
        return debt - maturities if maturities / 2 < excess and maturities <= debt else debt
    non_current = lines.get("non_current_instruments")
    if "all_long_term_debt" not in lines:
        return non_current

    # This line includes the current maturities by definition, but many filers use it for the non-current part alone.
    debt = lines["all_long_term_debt"]
    if "current_maturities" not in lines:
        short = short_term_debt or 0.0
        maturities = lines.get("current_instruments", short)
        if not _is_about(debt, (non_current or 0.0) + maturities):
            maturities = min(lines.get("repayments_next_year", 0.0), short)
    return debt - maturities if maturities <= debt else debt


def _is_about(first: float, second: float) -> bool:
    return max(first, second) <= min(first, second) * _MAX_NOTE_TO_STATEMENT


def _explains_interest(debt: float, items: Items) -> bool:
    interest, assets = items["interest_expense"], items["total_assets"]
    if not isinstance(interest, float) or not isinstance(assets, float):
        return True
    return abs(interest) <= _MAX_INTEREST_RATE * debt + _NEGLIGIBLE_INTEREST_TO_ASSETS * assets
