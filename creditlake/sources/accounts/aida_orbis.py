"""Reshape an AIDA or Orbis export to a row for each firm and year.

An export has a row for each firm, and a column for each combination of item, unit and year.
"""

import polars as pl

from creditlake.columns import ENTITY, EXCLUSION_REASON, LINE, PERIOD, READ_ERROR
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import listing
from creditlake.sources.accounts import aida_accruals
from creditlake.sources.accounts.aida_orbis_columns import ExportColumns, Term, preferred_label
from creditlake.sources.accounts.aida_orbis_figures import CONFLICT, FIRM, FIRM_AND_YEAR, add_up, list_figures
from creditlake.sources.accounts.aida_orbis_labels import Vocabulary
from creditlake.sources.accounts.chart import CURRENCY, NAME, PROCEDURE, PROCEDURE_DATE, SECTOR
from creditlake.sources.accounts.statements import sector_division
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, without_missing_words

# A year counts only if the export has this share of the items of its fullest year. Otherwise a stray column would
# make a statement that is nearly empty, and that would replace the full statement from another file.
_MIN_SHARE_OF_ITEMS = 0.5

_ITALIAN_TAX_CODE_KEYS = ("codicefiscale", "partitaiva", "codicefiscalepartitaiva")
_ITALIAN_TAX_CODE_DIGITS = 11


def to_long(cells: Cells, vocabulary: Vocabulary, source: Source, portfolio: Portfolio) -> Cells:
    """Return a row for each firm and each year of the export. Amounts are in single units of one currency.

    If the firm has no statement for the year, the row has an EXCLUSION_REASON.
    """
    columns = ExportColumns(cells, vocabulary, source, portfolio)
    firms = _one_row_per_firm(cells.frame, columns)
    figures, currency = list_figures(firms, columns, cells, source)
    figures, stray_notes = _without_stray_years(figures, columns)
    statements, accrual_notes = _statements(figures, columns)

    firm_details = firms.select(FIRM, ENTITY, LINE, READ_ERROR, *columns.descriptors)
    statements = statements.join(firm_details, on=FIRM, maintain_order="left")
    missing_date = pl.when(pl.col(PERIOD).is_null()).then(pl.lit("the closing date is missing"))
    statements = statements.with_columns(
        _reason_to_leave_out(columns).alias(EXCLUSION_REASON),
        pl.coalesce(READ_ERROR, CONFLICT, missing_date).alias(READ_ERROR),
        pl.lit(currency, pl.String).alias(CURRENCY),
        *(pl.lit("0").alias(item) for item in vocabulary.absent if item not in statements.columns),
    )
    statements = _without_shared_ids(statements, columns)

    notes = [*cells.notes, *stray_notes, *accrual_notes, *_left_out_notes(statements)]
    if _has_names_as_ids(columns):
        notes.append(f"firms are identified by name; export '{preferred_label(vocabulary.ids)}' for a safer id")
    notes += columns.notes()
    return Cells(cells.file, statements.sort(LINE, PERIOD).drop(FIRM, CONFLICT), "native", notes)


def _one_row_per_firm(frame: pl.DataFrame, columns: ExportColumns) -> pl.DataFrame:
    """Return each firm's row, with FIRM, ENTITY and the descriptors added.

    A field with several values, such as the legal procedures, continues on rows that have no id and no figures.
    """
    id_and_figures = {columns.id.name, *(column.name for column in columns.item_columns())}
    starts_firm = pl.any_horizontal(pl.col(name).is_not_null() for name in id_and_figures)
    frame = frame.with_columns(starts_firm.cum_sum().alias(FIRM))

    descriptors = {name: pl.col(column) for name, column in columns.descriptors.items()}
    for name in (PROCEDURE, PROCEDURE_DATE):
        if name in descriptors:
            lines = descriptors[name].fill_null("").str.join("\n").over(FIRM)
            descriptors[name] = pl.when(lines.str.strip_chars() != "").then(lines)

    ids = without_missing_words(frame[columns.id.name])
    if columns.id.key in _ITALIAN_TAX_CODE_KEYS:
        # Put back the leading zeros that Excel drops.
        is_numeric = ids.str.contains(r"^\d+$").fill_null(False)
        ids = ids.str.zfill(_ITALIAN_TAX_CODE_DIGITS).zip_with(is_numeric, ids)

    firms = frame.with_columns(ids.alias(ENTITY), **descriptors).filter(starts_firm)
    if SECTOR in descriptors:
        divisions = {code: sector_division(code) for code in firms[SECTOR].drop_nulls().unique()}
        firms = firms.with_columns(pl.col(SECTOR).replace(divisions))
    return firms


def _without_stray_years(figures: pl.DataFrame, columns: ExportColumns) -> tuple[pl.DataFrame, list[str]]:
    """Keep the years for which total assets and enough other items were exported. Return a note on any others.

    The columns decide this, whether their cells are filled or not. It is decided for each firm, because a relative
    year and a named year may be the same for one firm and not for another.
    """

    def is_exported(term: Term) -> pl.Expr:
        return pl.col("header").is_in([column.name for column in term.columns]).any()

    gives_total_assets = pl.any_horizontal(
        pl.all_horizontal(True, *(is_exported(term) for term in terms if term.is_required))
        for terms in columns.alternatives["total_assets"]
    )
    years = figures.group_by(FIRM_AND_YEAR).agg(items=pl.col("label").n_unique(), has_assets=gives_total_assets)
    years = years.filter("has_assets").filter(pl.col("items") >= _MIN_SHARE_OF_ITEMS * pl.col("items").max().over(FIRM))

    stray_figures = figures.join(years, FIRM_AND_YEAR, "anti", nulls_equal=True).drop_nulls("text")
    notes = []
    if stray_figures.height:
        stray_headers = listing(stray_figures["header"].unique().sort())
        notes.append(f"not used for a year that lacks total assets or most other items: {stray_headers}")
    return figures.join(years, FIRM_AND_YEAR, "semi", nulls_equal=True, maintain_order="left"), notes


def _statements(figures: pl.DataFrame, columns: ExportColumns) -> tuple[pl.DataFrame, list[str]]:
    """Add up the figures, with the accruals on their own sides. Return a note on accruals whose side is unclear."""
    statements = add_up(figures, columns.alternatives)
    if not columns.accruals:
        return statements, []

    sides = aida_accruals.assign_sides(columns.accruals, figures, statements)
    alternatives = dict(columns.alternatives)
    for item, side_columns in sides.items():
        alternatives[item] = [*alternatives.get(item, []), [Term(side_columns, is_required=True)]]
    placed = [column for side_columns in sides.values() for column in side_columns]
    notes = []
    if unclear := [column.name for column in columns.accruals if column not in placed]:
        notes.append(f"not used, because the totals do not show if they are assets or liabilities: {listing(unclear)}")
    return add_up(figures, alternatives), notes


def _reason_to_leave_out(columns: ExportColumns) -> pl.Expr:
    """A provider lists every firm of the search, so a year without a statement is ordinary, and not a fault."""
    has_figures = pl.any_horizontal(pl.col(item).is_not_null() for item in columns.alternatives)
    reason = (
        pl.when(has_figures).then(pl.lit("no total assets for the year")).otherwise(pl.lit("no statement for the year"))
    )
    # A row that could not be read may have lost its total assets, so it goes to the quality gate.
    return pl.when(pl.col("total_assets").is_null(), pl.col(READ_ERROR).is_null()).then(reason)


def _left_out_notes(statements: pl.DataFrame) -> list[str]:
    is_left_out = pl.col(EXCLUSION_REASON).is_not_null()
    notes = []
    if count := statements.filter(is_left_out).height:
        notes.append(f"left out {count:,} of {statements.height:,} firm-years with no statement or no total assets")
    if PROCEDURE in statements.columns:
        # A failed firm stops filing, so a file of the latest year alone would hide its default.
        has_procedure = ~pl.col(PROCEDURE).str.to_lowercase().is_in(MISSING_NUMBER)
        if count := statements.filter(is_left_out.all().over(FIRM), has_procedure)[FIRM].n_unique():
            notes.append(
                f"the legal procedures of {count:,} firms are not used, because they have no statement in this file; "
                "make sure that the file with their last statement has these procedures too"
            )
    return notes


def _has_names_as_ids(columns: ExportColumns) -> bool:
    return columns.id.name == columns.descriptors.get(NAME)


def _without_shared_ids(statements: pl.DataFrame, columns: ExportColumns) -> pl.DataFrame:
    """Mark as faulty the statements of different firms that have one id, and remove that id.

    Unrelated firms may have the same name, and the members of a VAT group have the same Partita IVA. Their statements
    would otherwise be taken for one firm's, or would stop the run as duplicates.
    """
    if NAME not in columns.descriptors:
        return statements
    is_statement = pl.col(EXCLUSION_REASON).is_null() & pl.col(ENTITY).is_not_null()
    if _has_names_as_ids(columns):
        is_shared = pl.col(FIRM).filter(is_statement).n_unique().over(ENTITY) > 1
    else:
        is_shared = pl.col(NAME).filter(is_statement).n_unique().over(ENTITY, PERIOD) > 1
    fault = pl.format("several firms have the {} '{}'", pl.lit(columns.id.label), ENTITY)
    return statements.with_columns(
        pl.coalesce(READ_ERROR, pl.when(is_shared).then(fault)).alias(READ_ERROR),
        pl.when(~is_shared).then(ENTITY).alias(ENTITY),
    )
