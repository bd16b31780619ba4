"""Build yearly statements from filings that list one fact in each row: XBRL instances and the SEC's company facts."""

import re
from collections import defaultdict
from datetime import date
from typing import Any

import polars as pl

from creditlake.columns import ENTITY, EXCLUSION_REASON, FILED, LINE, PERIOD, READ_ERROR
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.accounts import xbrl_gaap_ifrs, xbrl_italian
from creditlake.sources.accounts.chart import CURRENCY, NAME
from creditlake.sources.accounts.statements import exchange_rates
from creditlake.sources.accounts.xbrl_formulas import DAYS_IN_YEAR, Statement, firm_totals, first_values, parse_dates
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.dates import add_months
from creditlake.sources.readers.native import as_text

_TOTAL_ASSETS = "Assets"
# The SEC's forms for annual reports, such as "10-K", and their amendments, such as "10-K/A".
_ANNUAL_FORMS = r"^(10-K|10-KT|20-F|40-F)(/A)?$"
# The schemes under which a context's identifier is the firm's own: the SEC's CIK, and the legal entity identifier.
_CIK_SCHEME = re.compile(r"https?://www\.sec\.gov/CIK/?", re.IGNORECASE)
_LEI_SCHEME = re.compile(r"https?://(standards?\.iso\.org/iso/17442|www\.gleif\.org/lei)/?", re.IGNORECASE)
_CIK_DIGITS = 10
_KEY_TYPES = {ENTITY: pl.String, PERIOD: pl.Date, FILED: pl.Date, LINE: pl.Int64}


def is_xbrl(cells: Cells) -> bool:
    return "is_part" in cells.names and "concept" in cells.names


def is_sec(cells: Cells) -> bool:
    return {"cik", "concept", "val", "filed", "form"} <= set(cells.names)


def from_xbrl(filings: list[Cells], file: str, source: Source, portfolio: Portfolio) -> Cells:
    """Return a row for each year in each XBRL instance. A filing holds its own year and the year before."""
    statements = []
    for filing in filings:
        statements += _instance_statements(filing, source, portfolio)
    cells = _as_cells(statements, file, source)
    # Both years became known when the filing was published, because it may restate the earlier year.
    cells.frame = cells.frame.with_columns(add_months(pl.col(FILED), portfolio.publication_lag_months).alias(FILED))
    return cells


def from_sec(filers: list[Cells], file: str, source: Source, portfolio: Portfolio) -> Cells:
    """Return a row for each firm and year, with the figures as they were first filed."""
    statements = []
    for filer in filers:
        if not is_sec(filer):
            remedy = 'Read it with format = "xbrl"' if is_xbrl(filer) else "Take it out of the source"
            raise InputError(f"{filer.file} is not the SEC's company facts. {remedy}.")
        facts = filer.frame.filter(pl.col("form").str.contains(_ANNUAL_FORMS)).rename({"cik": "firm", "val": "value"})
        statements += _annual_statements(parse_dates(facts, "start", "end", "filed"), filer.file, source)
    return _as_cells(statements, file, source)


def _instance_statements(filing: Cells, source: Source, portfolio: Portfolio) -> list[Statement]:
    if not is_xbrl(filing):
        remedy = 'Read it with format = "sec_facts"' if is_sec(filing) else "Take it out of the source"
        raise InputError(f"{filing.file} is not an XBRL filing. {remedy}.")
    facts = firm_totals(filing.frame).drop_nulls("end")
    if xbrl_italian.TOTAL_ASSETS in facts["concept"]:
        return xbrl_italian.statements(facts, filing.file, source, portfolio)
    total_assets = facts.filter(concept=_TOTAL_ASSETS)
    if total_assets.is_empty():
        raise InputError(
            f"{filing.file} reports no total assets, as {xbrl_italian.TOTAL_ASSETS} or {_TOTAL_ASSETS}. "
            "Take it out of the source."
        )
    details = first_values(facts)
    form = details.get("DocumentType")
    if form and not re.match(_ANNUAL_FORMS, form):
        raise InputError(f"{filing.file} is a form {form}, not an annual report. Take it out of the source.")
    name = details.get("EntityRegistrantName") or details.get("NameOfReportingEntityOrOtherMeansOfIdentification")
    facts = facts.with_columns(
        firm=pl.lit(_firm_id(total_assets, filing.file)),
        name=pl.lit(name, pl.String),
        filed=pl.lit(total_assets["end"].max()),
        taxonomy=pl.lit(""),
    )
    return _annual_statements(facts, filing.file, source)


def _firm_id(total_assets: pl.DataFrame, file: str) -> str:
    """Under any other scheme than these two, the identifier may be that of the filer's agent or software."""
    identifiers = total_assets.select("identifier", "scheme").fill_null("").unique().rows()
    if len(identifiers) > 1:
        raise InputError(f"{file} holds the accounts of several firms. Put each firm's filing in a file of its own.")
    [(identifier, scheme)] = identifiers
    if _CIK_SCHEME.fullmatch(scheme) and identifier.strip("0"):
        return str(identifier).zfill(_CIK_DIGITS)
    if _LEI_SCHEME.fullmatch(scheme) and identifier:
        return str(identifier).upper()
    raise InputError(
        f"{file} does not identify its firm, because '{identifier}' in the scheme '{scheme}' is not a CIK or an LEI. "
        "Take it out of the source."
    )


def _annual_statements(facts: pl.DataFrame, file: str, source: Source) -> list[Statement]:
    """Use the facts that cover a whole year or describe its end, in order of filing.

    The dates decide the year. The SEC's fields `fy` and `fp` cannot, because they describe the filing, not the figure.
    """
    days = (pl.col("end") - pl.col("start")).dt.total_days()
    # This is null for a balance-sheet item, which has no start date.
    covers_year = days.is_in(DAYS_IN_YEAR)
    year_ends = facts.filter(covers_year)["end"].implode()
    facts = facts.filter(pl.col("end").is_in(year_ends), covers_year.fill_null(True)).sort("filed", maintain_order=True)
    return [_statement(facts, assets, source) for assets in _first_filed_total_assets(facts, file).rows(named=True)]


def _first_filed_total_assets(facts: pl.DataFrame, file: str) -> pl.DataFrame:
    """Return one fact for each year. It fixes the filing, the currency and the taxonomy of that year's statement."""
    total_assets = facts.filter(concept=_TOTAL_ASSETS)
    if total_assets.is_empty():
        raise InputError(f"{file} has no annual report with total assets. Take it out of the source.")
    # A foreign filer may repeat its last year in dollars, so prefer the currency that it uses most.
    main_currency = total_assets.group_by("unit").len().sort("len", "unit")["unit"][-1]
    in_order_of_preference = total_assets.sort("filed", pl.col("unit") != main_currency, LINE)
    return in_order_of_preference.unique("end", keep="first", maintain_order=True)


def _statement(facts: pl.DataFrame, assets: dict[str, Any], source: Source) -> Statement:
    year_facts = facts.filter(
        pl.col("filed") <= assets["filed"], end=assets["end"], unit=assets["unit"], taxonomy=assets["taxonomy"]
    )
    items, notes = xbrl_gaap_ifrs.statement_items(first_values(year_facts), source.columns)
    columns = {NAME: assets["name"], **items}
    return Statement(assets["firm"], assets["end"], assets["filed"], assets[LINE], assets["unit"], columns, notes)


def _as_cells(statements: list[Statement], file: str, source: Source) -> Cells:
    """Convert the statements to one currency and to text. Of several for one year, only the first filed is used."""
    used: dict[tuple[str, date], Statement] = {}
    rows = []
    for statement in sorted(statements, key=lambda statement: statement.filed or date.max):
        currency, rates = exchange_rates({statement.currency} if statement.currency else set(), source, file)
        rate = rates.get(statement.currency or "", 1)
        is_first = used.setdefault((statement.firm, statement.period), statement) is statement
        row = {
            name: as_text(value * rate if isinstance(value, float) else value)
            for name, value in statement.columns.items()
        }
        keys = {ENTITY: statement.firm, PERIOD: statement.period, FILED: statement.filed, LINE: statement.line}
        reason = None if is_first else "an earlier filing has this year"
        rows.append({**row, **keys, CURRENCY: currency, EXCLUSION_REASON: reason})
    text_columns = [*(name for statement in statements for name in statement.columns), CURRENCY]
    schema = {**dict.fromkeys([*text_columns, READ_ERROR, EXCLUSION_REASON], pl.String), **_KEY_TYPES}
    frame = pl.DataFrame(rows, schema=schema).sort(ENTITY, PERIOD, FILED)
    return Cells(file, frame, "native", _summarise_notes(list(used.values())))


def _summarise_notes(statements: list[Statement]) -> list[str]:
    """Give each note once, with the statements that it concerns."""
    statements_by_note = defaultdict(list)
    for statement in statements:
        for note in statement.notes:
            statements_by_note[note].append(statement)
    notes = []
    for note, (*others, latest) in statements_by_note.items():
        more = f" and {len(others):,} more" if others else ""
        notes.append(f"{note} (the statement of {latest.firm} for {latest.period}{more})")
    return notes
