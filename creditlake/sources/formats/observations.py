"""Read any table with a row for each borrower, or for each borrower and period."""

import polars as pl

from creditlake.columns import ENTITY, EVENT_DATE, EXCLUSION_REASON, LINE, PERIOD, READ_ERROR, TARGET
from creditlake.config.schema import Portfolio
from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.accounts.chart import PROCEDURE, PROCEDURE_DATE
from creditlake.sources.cells import Cells, match_column_names
from creditlake.sources.formats.base import read_mapped, require_column, with_periods
from creditlake.sources.parsing.dates import read_dates
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, without_missing_words
from creditlake.sources.readers import chunks

# The value of TARGET for a firm that has no legal procedure.
NO_PROCEDURE = "(none)"
_UNREADABLE_DATE = "?"


def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
    """Return the file's cells, with ENTITY, PERIOD, EXCLUSION_REASON and TARGET added."""
    cells = read_mapped(data, file, source)
    if portfolio.id is not None:
        require_column(cells, "the id", portfolio.id)
    if portfolio.period is not None:
        require_column(cells, "the period", portfolio.period)
    frame = match_column_names(cells.frame, [name for name in (portfolio.id, portfolio.period) if name])
    if portfolio.period:
        frame = with_periods(frame, portfolio.period, file, source)
    else:
        frame = frame.with_columns(pl.lit(None, pl.Date).alias(PERIOD))
    # Without an id, the entity is the row's number. If there are several files, ingest adds the file's name to it.
    entity = without_missing_words(frame[portfolio.id]) if portfolio.id else pl.int_range(1, pl.len() + 1)
    cells.frame = frame.with_columns(
        entity.cast(pl.String).alias(ENTITY), pl.lit(None, pl.String).alias(EXCLUSION_REASON)
    )
    return with_outcome(cells, source, portfolio)


def read_block(block: chunks.Block, file: str, source: Source, portfolio: Portfolio, earlier_rows: int) -> Cells:
    """Return those of the rows that `read` would return which belong to this block of the file."""
    cells = read(block.read(), file, source, portfolio)
    if block.is_whole_file:
        return cells
    # A plain table has its header on the first line, and one row on each further line.
    has_row_on_each_line = cells.frame.height + 1 == cells.frame[LINE][-1] == block.last_line()
    cells.is_plain &= has_row_on_each_line and cells.frame[LINE][0] == 2
    cells.frame = _own_rows(cells.frame, block)
    if not portfolio.id:
        row_numbers = pl.int_range(1, pl.len() + 1) + earlier_rows
        cells.frame = cells.frame.with_columns(row_numbers.cast(pl.String).alias(ENTITY))
    # The note about a footer names a line of the block, which is not its line in the file.
    cells.notes = [block.with_file_lines(note) for note in cells.notes]
    return cells


def is_same_in_pieces(cells: Cells, portfolio: Portfolio) -> bool:
    """Return whether these rows of a piece of a file are read as they would be among all its rows, periods aside."""
    # Whether NA is an id, and how the dates of procedures are written, is decided from the whole column.
    has_doubtful_id = portfolio.id is not None and "NA" in cells.frame[portfolio.id]
    return cells.is_plain and not has_doubtful_id and EVENT_DATE not in cells.frame.columns


def _own_rows(frame: pl.DataFrame, block: chunks.Block) -> pl.DataFrame:
    """Drop the rows that the block only repeats, and give the others their line numbers in the file."""
    start, stop = frame[LINE].search_sorted(pl.Series([block.own_lines.start, block.own_lines.stop]))
    return frame[start:stop].with_columns(pl.col(LINE) + block.line_offset)


def require_one_date_order(periods: pl.DataFrame, file: str, source: Source) -> None:
    """Each block infers the order of day and month by itself, so check that the whole file gives the same dates."""
    texts, dates = periods.get_columns()
    if not read_dates(texts, source.date_order, file).equals(dates, check_names=False):
        raise InputError(
            f"{file}: the dates in column '{texts.name}' can be read in more than one way. "
            "Set date_order for the source."
        )


def with_outcome(cells: Cells, source: Source, portfolio: Portfolio) -> Cells:
    """Set TARGET from the target column, or else from the legal procedures. The cells are changed and returned."""
    frame = match_column_names(cells.frame, [name for name in (portfolio.target, PROCEDURE, PROCEDURE_DATE) if name])
    if portfolio.target:
        require_column(cells, "the target", portfolio.target)
        frame = frame.with_columns(pl.col(portfolio.target).alias(TARGET))
    elif PROCEDURE in frame.columns:
        frame = _with_procedures(frame, cells.file, source)
    else:
        frame = frame.with_columns(pl.lit(None, pl.String).alias(TARGET))
    if portfolio.target not in (None, PROCEDURE) and PROCEDURE in frame.columns:
        cells.notes.append(f"'{PROCEDURE}' is not used, because a target is named")
    # The procedure and its date reveal the outcome, so they must never become features.
    cells.frame = frame.drop({PROCEDURE, PROCEDURE_DATE} - {portfolio.target}, strict=False)
    return cells


def _with_procedures(frame: pl.DataFrame, file: str, source: Source) -> pl.DataFrame:
    """Set TARGET to the firm's legal procedures, and EVENT_DATE to their dates.

    A firm may have several procedures, each on one line of the cell. EVENT_DATE then has the same number of lines,
    each with an ISO date or empty.
    """
    procedure = pl.col(PROCEDURE)
    has_procedure = ~procedure.str.to_lowercase().is_in(MISSING_NUMBER)
    frame = frame.with_columns(pl.when(has_procedure).then(procedure).otherwise(pl.lit(NO_PROCEDURE)).alias(TARGET))
    if PROCEDURE_DATE not in frame.columns:
        return frame

    lines = frame[PROCEDURE_DATE].str.split("\n")
    date_texts = lines.explode().drop_nulls().str.strip_chars().unique()
    date_texts = date_texts.filter(~date_texts.str.to_lowercase().is_in({"", *MISSING_NUMBER}))
    iso_dates = read_dates(date_texts, source.date_order, file).cast(pl.String).fill_null(_UNREADABLE_DATE)
    line_as_iso_date = pl.element().str.strip_chars().replace_strict(date_texts, iso_dates, default="")
    event_dates = lines.list.eval(line_as_iso_date).list.join("\n")
    is_unreadable = event_dates.str.contains(_UNREADABLE_DATE, literal=True)
    fault = pl.when(is_unreadable).then(pl.format("'{}' is not a date", PROCEDURE_DATE))
    return frame.with_columns(event_dates.alias(EVENT_DATE), pl.coalesce(READ_ERROR, fault).alias(READ_ERROR))
