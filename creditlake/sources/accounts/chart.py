"""The chart of items: the standard names for the lines of a financial statement, and the sums that they satisfy.

Costs and taxes are positive. A net item, such as net income, is negative for a loss. docs/accounts.md explains them.
"""

from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

ASSETS = (
    "total_assets",
    "unpaid_capital",
    "accrued_assets",
    "fixed_assets",
    "intangible_assets",
    "tangible_assets",
    "financial_fixed_assets",
    "current_assets",
    "inventory",
    "receivables",
    "securities",
    "cash",
)
FUNDING = (
    "total_funding",
    "equity",
    "share_capital",
    "retained_earnings",
    "other_funding",
    "total_liabilities",
    "provisions",
    "severance_fund",
    "accrued_liabilities",
    "total_debt",
    "current_liabilities",
    "non_current_liabilities",
    "payables",
    "financial_debt",
    "short_term_debt",
    "long_term_debt",
)
INCOME = (
    "sales",
    "production_value",
    "gross_profit",
    "value_added",
    "ebitda",
    "ebit",
    "operating_costs",
    "materials",
    "services",
    "leases",
    "personnel",
    "depreciation",
    "other_operating_costs",
    "net_financial_income",
    "interest_expense",
    "value_adjustments",
    "extraordinary_items",
    "pre_tax_income",
    "taxes",
    "after_tax_items",
    "net_income",
)
AMOUNTS = (*ASSETS, *FUNDING, *INCOME, "market_value")
ITEMS = (*AMOUNTS, "employees")

# Columns that describe a firm. Of these, only the sector is a feature.
NAME = "name"
CURRENCY = "currency"
COUNTRY = "country"
SECTOR = "sector"
PROCEDURE = "procedure"  # a legal procedure, such as bankruptcy
PROCEDURE_DATE = "procedure_date"


@dataclass(frozen=True)
class Sum:
    """An equation between a total and its terms, which every statement should satisfy."""

    identity: str  # assets, funding or income
    total: str
    terms: tuple[str, ...]  # a term that starts with a minus sign is subtracted
    is_subtotal: bool = True  # if False, the sum is only checked, and its total is never rebuilt

    @property
    def formula(self) -> str:
        return f"{self.total} = {' + '.join(self.terms).replace('+ -', '- ')}"


# The order matters: each sum comes before the sums that use its total.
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


class ExpandedTerms(NamedTuple):
    """A sum's terms, written with the items that a file has."""

    signs: dict[str, int]  # by item, 1 if it is added and -1 if it is subtracted
    absent: list[str]  # the terms that the file lacks


def expand_terms(terms: tuple[str, ...], items: Container[str]) -> ExpandedTerms:
    """Write the terms with the file's items. A subtotal that the file lacks is replaced by its own terms."""
    signs: dict[str, int] = {}
    absent: list[str] = []
    for term in terms:
        name = term.removeprefix("-")
        sign = -1 if term.startswith("-") else 1
        if name in items:
            signs[name] = sign
            continue
        inner = expand_terms(terms_of_subtotal(name), items)
        if inner.signs:
            signs.update({item: sign * inner_sign for item, inner_sign in inner.signs.items()})
            absent += inner.absent
        else:
            absent.append(name)
    return ExpandedTerms(signs, absent)


def terms_of_subtotal(name: str) -> tuple[str, ...]:
    """Return the item's terms, or none if it is not a subtotal."""
    return next((equation.terms for equation in SUMS if equation.total == name and equation.is_subtotal), ())
