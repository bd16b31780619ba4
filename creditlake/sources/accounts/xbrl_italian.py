"""Build yearly statements from an Italian XBRL filing, in the ordinary, abridged or micro form."""

import html
import re
from collections.abc import Sequence

import polars as pl

from creditlake.columns import LINE
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.accounts import xbrl_concepts
from creditlake.sources.accounts.chart import NAME, SECTOR
from creditlake.sources.accounts.statements import sector_division
from creditlake.sources.accounts.xbrl_formulas import (
    DAYS_IN_YEAR,
    Amount,
    Facts,
    Statement,
    compute_items,
    evaluate,
    first_text,
    first_values,
)
from creditlake.sources.parsing.missing_and_boolean import fold_name

TOTAL_ASSETS = "TotaleAttivo"

_TAX_CODE = "DatiAnagraficiCodiceFiscale"
_VAT_NUMBER = "DatiAnagraficiPartitaIva"
# A firm's number, which may lack its leading zeros or have the country's prefix, or else a person's tax code.
_FIRM_CODE = re.compile(r"(?:IT)?0*([1-9]\d{4,10})|([A-Z]{6}[A-Z\d]{10})")
_FIRM_CODE_DIGITS = 11
_ROUNDING_EUROS = 2  # Filings are rounded to whole euros, so a total may differ slightly from the sum of its lines.


def statements(facts: pl.DataFrame, file: str, source: Source, portfolio: Portfolio) -> list[Statement]:
    """Facts are assigned to years by their dates, because the ids of contexts differ between filings."""
    details = first_values(facts)
    firm = _firm_code(details, file, portfolio)
    description: dict[str, Amount] = {
        # Filing software escapes the text once more than XML needs.
        NAME: html.unescape(details.get("DatiAnagraficiDenominazione", "")),
        SECTOR: sector_division(details.get("DatiAnagraficiSettoreAttivitaPrevalenteAteco")),
    }
    total_assets = facts.filter(concept=TOTAL_ASSETS).drop_nulls("end")
    latest_year_end = max(total_assets["end"], default=None)
    result = []
    for assets in total_assets.unique("end", keep="first", maintain_order=True).rows(named=True):
        year_facts = facts.filter(end=assets["end"])
        items = compute_items(xbrl_concepts.XBRL | source.columns, _with_omitted_lines(first_values(year_facts)))
        columns = description | items | dict.fromkeys(xbrl_concepts.NOT_IN_XBRL, 0.0)
        statement = Statement(firm, assets["end"], latest_year_end, assets[LINE], assets["unit"], columns)
        if any((assets["end"] - start).days not in DAYS_IN_YEAR for start in year_facts["start"].drop_nulls().unique()):
            statement.notes.append("the financial year is not twelve months long, and its income is not annualised")
        result.append(statement)
    return result


def _firm_code(details: Facts, file: str, portfolio: Portfolio) -> str:
    """The identifier in the contexts is never used, because it may be the code of the filing software's vendor."""
    # The tax code is preferred, because all the firms of a VAT group have the same VAT number.
    concepts = [_TAX_CODE, _VAT_NUMBER]
    if fold_name(portfolio.id or "") in (fold_name("Partita IVA"), fold_name(_VAT_NUMBER)):
        concepts.reverse()
    for concept in concepts:
        if code := _FIRM_CODE.fullmatch(re.sub(r"[\s.-]", "", details.get(concept, "")).upper()):
            return (code[1] or code[2]).zfill(_FIRM_CODE_DIGITS)
    raise InputError(
        f"{file} does not identify its firm, because it has no valid {_TAX_CODE} or {_VAT_NUMBER}. "
        "Ask for a complete filing, or take it out of the source."
    )


def _with_omitted_lines(reported: Facts) -> Facts:
    """A filing may omit a line that is zero. Add such a line if the other lines add up to their total without it."""
    facts = dict(reported)
    for total, lines in xbrl_concepts.XBRL_TOTALS:
        if _adds_up(total, lines, facts):
            facts = {line.removeprefix("-"): "0" for line in lines} | facts
    # The abridged and micro forms give no debts by creditor, so their debts to banks stay unknown.
    if _adds_up(xbrl_concepts.XBRL["total_debt"], [xbrl_concepts.XBRL_DEBTS_BY_CREDITOR], facts):
        facts = dict.fromkeys(xbrl_concepts.XBRL_CREDITOR_LINES, "0") | facts
    return facts


def _adds_up(total: str, lines: Sequence[str], facts: Facts) -> bool:
    amounts = {line: evaluate(line.removeprefix("-"), facts) for line in (f"-{total}", *lines)}
    if total not in facts or first_text(amounts.values()):
        return False
    known = {line: amount for line, amount in amounts.items() if isinstance(amount, float)}
    return abs(sum(-amount if line.startswith("-") else amount for line, amount in known.items())) <= _ROUNDING_EUROS
